"""The map jobs beside DuckDB: on a table as it was loaded, and on one that is being written."""

import math
import struct

from files import make_files
from harness import example, identity, numbered
from rig import COLUMNS, HERE, MB, OUTPUT, REGIONS, SHUFFLED, TEXT, VISITS, DuckDB
from rig import in_turn, make_regions, peak_memory

VISITS_CSV, VISITS_JSON = 22, 23


def as_int(value):
    return b"%d" % struct.unpack("<q", value)


def same_sum(value, text):
    return math.isclose(*struct.unpack("<d", value), float(text), rel_tol=1e-9)


def key_texts(key):
    """Of a declared row whose key columns are all text."""
    return [text[1:] for text in key.split(b"\0\0")[:-1]]


def same_row_sum(key, value, row):
    return key_texts(key) == row[:1] and same_sum(value[1:], row[1])


# The mapper, its table and parameters, DuckDB's query, and whether a record equals a row of that.
JOBS = {
    "word count": (
        "wordcount.c",
        TEXT,
        {},
        "SELECT word, count(*) FROM (SELECT unnest(regexp_extract_all(lower(line), '[a-z]+')) "
        "AS word FROM text) GROUP BY word ORDER BY word",
        lambda key, value, row: [key, as_int(value)] == row,
    ),
    "grep": (
        "grep.c",
        VISITS,
        {"pattern": "abcd"},
        "SELECT key, line FROM visits WHERE contains(line, 'abcd') ORDER BY key",
        lambda key, value, row: [b"%d" % struct.unpack(">Q", key), value] == row,
    ),
    "sum by IP": (
        "sum_by_group.c",
        VISITS,
        {},
        "SELECT field[1] AS ip, sum(field[4]::DOUBLE) FROM (SELECT string_split(line, ',') "
        "AS field FROM visits) GROUP BY ip ORDER BY ip",
        lambda key, value, row: key == row[0] and same_sum(value, row[1]),
    ),
    "re-key by URL": (
        "rekey.c",
        VISITS,
        {},
        "SELECT split_part(line, ',', 2) AS url, line FROM visits ORDER BY url",
        lambda key, value, row: [key, value] == row,
    ),
    "median by IP": (
        "median_by_group.c",
        VISITS,
        {},
        "SELECT field[1] AS ip, median(field[4]::DOUBLE) FROM (SELECT string_split(line, ',') "
        "AS field FROM visits) GROUP BY ip ORDER BY ip",
        lambda key, value, row: key == row[0] and same_sum(value, row[1]),
    ),
    "join, by region": (
        "count_by_region.c",
        VISITS,
        {"yak.lookup": REGIONS, "regions": REGIONS},
        "SELECT region, count(*) FROM visits JOIN regions ON split_part(line, ',', 1) = ip "
        "GROUP BY region ORDER BY region",
        lambda key, value, row: [key, as_int(value)] == row,
    ),
}
SUM_BY_NAME = str(HERE / "mappers/sum_by_name.c")
FIELD_JOBS = {
    "sum by IP, CSV columns by name": (
        SUM_BY_NAME,
        VISITS_CSV,
        {},
        JOBS["sum by IP"][3],
        same_row_sum,
    ),
    "sum by IP, JSON members by name": (
        SUM_BY_NAME,
        VISITS_JSON,
        {},
        "SELECT field[1] AS ip, sum(field[2]::DOUBLE) FROM (SELECT json_extract_string(line, "
        "['$.ip', '$.revenue']) AS field FROM json_visits) GROUP BY ip ORDER BY ip",
        same_row_sum,
    ),
    "count by two groups of a pattern": (
        str(HERE / "mappers/count_by_pattern.c"),
        VISITS,
        {},
        "SELECT part.month, part.browser, count(*) FROM (SELECT regexp_extract(line, "
        r"',(\d{4}-\d\d)-\d\d,[\d.]+,(\w+)/', ['month', 'browser']) AS part FROM visits) "
        "GROUP BY ALL ORDER BY ALL",
        lambda key, value, row: [*key_texts(key), as_int(value[1:9])] == row,
    ),
}
TYPED_SUM = "SELECT ip, sum(revenue) FROM typed GROUP BY ip ORDER BY ip"


def varied(name, table=None, query=None, flags=()):
    file, usual_table, params, usual_query, is_same = JOBS[name]
    return file, table or usual_table, params, query or usual_query, is_same, flags


VARIANTS = {
    "grep, table written by random puts": varied("grep", table=SHUFFLED),
    "sum by IP, table written by random puts": varied("sum by IP", table=SHUFFLED),
    "join, index on disk": varied("join, by region", flags=["--lookup-memory-mb", 0]),
    "sum by IP, DuckDB on typed columns": varied("sum by IP", query=TYPED_SUM),
}


def check_agreement(rig, duck, is_same):
    path = rig.work / "result.tsv"
    duck.run(f"COPY result TO '{path}' (DELIMITER '\t', HEADER false, QUOTE '')")
    with open(path, "rb") as rows:
        for (key, value), row in zip(rig.client.records(OUTPUT), rows, strict=True):
            assert is_same(key, value, row.rstrip(b"\n").split(b"\t")), (key, value, row)
    path.unlink()


def measure_job(rig, file, table, params, query, is_same, flags=()):
    code = example(file)
    if table != SHUFFLED:
        rig.load(table)

    def live():
        rig.rewrite_some(table, 1000)
        rig.await_quiet()
        return rig.run(code, table, params=params)

    with DuckDB(rig.work) as duck:
        times = in_turn(
            rig.rounds,
            duckdb=lambda: duck.create("result", query),
            first=lambda: rig.first_run(code, table, params=params, flags=flags),
            live=live,
        )
        duck_peak = duck.peak
        check_agreement(rig, duck, is_same)
    rig.restart(*flags)
    rig.await_quiet()
    peak = peak_memory(rig.daemon, lambda: rig.run(code, table, params=params))
    return {**times, "peak_mb": peak / MB, "duckdb_peak_mb": duck_peak / MB}


def prepare(rig):
    regions = rig.work / "regions.csv"
    make_regions(regions, rig.lines[VISITS] // 5)
    rig.load(REGIONS, regions)
    rig.put_in_random_order(SHUFFLED, rig.files[VISITS])
    with DuckDB(rig.work) as duck:
        duck.load("text", rig.files[TEXT])
        duck.load("visits", rig.files[VISITS])
        duck.create("regions", f"SELECT key AS ip, value AS region FROM '{regions}'")
        duck.create("typed", f"SELECT * FROM read_csv('{rig.files[VISITS]}', names={COLUMNS})")
    paths = make_files(rig)
    for table, kind in ((VISITS_CSV, "csv"), (VISITS_JSON, "jsonl")):
        rig.files[table], rig.lines[table] = paths[kind], rig.lines[VISITS]
    with DuckDB(rig.work) as duck:
        duck.load("json_visits", paths["jsonl"])


def measure(rig, report):
    prepare(rig)
    jobs = {**JOBS, **FIELD_JOBS, **VARIANTS}
    results = {name: measure_job(rig, *job) for name, job in jobs.items()}
    for table in (SHUFFLED, VISITS_CSV, VISITS_JSON):
        rig.truncate(table)
    for table in (VISITS_CSV, VISITS_JSON):
        rig.files.pop(table).unlink()
    report.table(
        "Map jobs, in seconds, with 2 workers or threads",
        ["Job", "DuckDB", "First run", "Live", "Speed over DuckDB's", "Peak MB", "DuckDB's MB"],
        [
            [
                name,
                r["duckdb"],
                r["first"],
                r["live"],
                f"{r['duckdb'] / r['first']:.2f}x, {r['duckdb'] / r['live']:.2f}x",
                f"{r['peak_mb']:.0f}",
                f"{r['duckdb_peak_mb']:.0f}",
            ]
            for name, r in results.items()
        ],
    )
    report.chart_rows = {name: results[name] for name in JOBS}

    rig.truncate(8)
    rig.client.put(8, numbered(10))
    small = in_turn(
        3 * rig.rounds,
        first=lambda: rig.first_run(example("wordcount.c"), 8),
        repeated=lambda: rig.run(example("wordcount.c"), 8),
        other=lambda: rig.run(identity(), 8),
    )
    report.table(
        "A job over 10 records, submit to Terminated, in ms",
        ["First after start-up", "Same mapper again", "Another mapper"],
        [[f"{seconds * 1000:.0f}" for seconds in small.values()]],
    )
