"""The four map jobs beside DuckDB and the floor."""

import math
import struct

from harness import example, identity, numbered
from rig import MB, OUTPUT, TEXT, VISITS, DuckDB, in_turn, peak_memory


def as_int(value):
    return b"%d" % struct.unpack("<q", value)


def same_sum(value, text):
    return math.isclose(*struct.unpack("<d", value), float(text), rel_tol=1e-9)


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
}


def check_agreement(rig, duck, is_same):
    path = rig.work / "result.tsv"
    duck.run(f"COPY result TO '{path}' (DELIMITER '\t', HEADER false, QUOTE '')")
    with open(path, "rb") as rows:
        for (key, value), row in zip(rig.client.records(OUTPUT), rows, strict=True):
            assert is_same(key, value, row.rstrip(b"\n").split(b"\t")), (key, value, row)
    path.unlink()


def measure_job(rig, name):
    file, table, params, query, is_same = JOBS[name]
    code = example(file)
    with DuckDB(rig.work) as duck:
        times = in_turn(
            rig.rounds,
            duckdb=lambda: duck.create("result", query),
            floor=lambda: rig.iterate(table, 2),
            first=lambda: rig.first_run(code, table, params=params),
            repeated=lambda: rig.await_quiet() or rig.run(code, table, params=params),
        )
        duck_peak = duck.peak
        check_agreement(rig, duck, is_same)
    rig.restart()
    peak = peak_memory(rig.daemon, lambda: [rig.run(code, table, params=params) for _ in range(2)])
    return {**times, "peak_mb": peak / MB, "duckdb_peak_mb": duck_peak / MB}


def measure(rig, report):
    with DuckDB(rig.work) as duck:
        duck.load("text", rig.files[TEXT])
        duck.load("visits", rig.files[VISITS])
    results = {name: measure_job(rig, name) for name in JOBS}
    report.table(
        "Map jobs, in seconds, with 2 workers or threads",
        [
            "Job",
            "DuckDB",
            "Floor",
            "First run",
            "Repeated",
            "Speed over DuckDB's",
            "First run / floor",
            "Peak MB",
            "DuckDB's peak MB",
        ],
        [
            [
                name,
                r["duckdb"],
                r["floor"],
                r["first"],
                r["repeated"],
                f"{r['duckdb'] / r['first']:.2f}x, {r['duckdb'] / r['repeated']:.2f}x",
                f"{r['first'] / r['floor']:.2f}",
                f"{r['peak_mb']:.0f}",
                f"{r['duckdb_peak_mb']:.0f}",
            ]
            for name, r in results.items()
        ],
    )
    report.chart_rows = results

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
