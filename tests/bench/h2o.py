"""Jobs and pulls on columns, in the H2O db-benchmark's shape, beside DuckDB and Polars."""

import functools
import random
import statistics
import subprocess

import duckdb
import polars
import polars.testing
import pyarrow.parquet

import h2o_data
import yakjob
from h2o_questions import FILTERED, JOINS, OTHER_GROUP_BYS, SIX
from harness import BIN, example
from rig import HERE, MB, OUTPUT, row_key, timed

PUTS = 1000
# A contender gets no further round once it has had this many seconds.
ENOUGH = 2
# Of a longer result, the count and this many rows are compared.
COMPARED_ROWS = 500_000


def repeated(rounds, run):
    times = [run()]
    while len(times) < rounds and sum(times) < ENOUGH:
        times.append(run())
    return statistics.median(times)


def assert_same(first, second):
    second = second.rename(dict(zip(second.columns, first.columns, strict=True)))
    polars.testing.assert_frame_equal(first, second.cast(first.schema), rel_tol=1e-9, abs_tol=1e-12)


class Peers:
    """DuckDB with typed tables on disk, and Polars with frames in memory."""

    def __init__(self, rig):
        self.rounds = rig.rounds
        self.duck = duckdb.connect(rig.work / "h2o.db", config={"threads": 2})
        self.duck.execute("SET enable_progress_bar = false")
        self.frames = {}
        self.answers = {}

    def add(self, name, frame, categories):
        self.duck.register("given", frame.to_arrow())
        self.duck.execute(f"CREATE TABLE {name} AS FROM given; CHECKPOINT")
        self.duck.unregister("given")
        as_categories = {column: polars.Categorical for column in categories if column in frame}
        self.frames[name] = frame.cast(as_categories).rechunk().lazy()

    def in_duckdb(self, sql):
        self.duck.execute("DROP TABLE IF EXISTS result; CHECKPOINT")
        return timed(lambda: self.duck.execute(f"CREATE TABLE result AS {sql}; CHECKPOINT"))

    def in_polars(self, question):
        """The seconds of the quicker of its two engines, and the result."""
        if question.in_polars:
            query = question.in_polars(self.frames)
        else:
            query = polars.SQLContext(self.frames).execute(question.sql)
        results = {}

        def run(engine):
            results.clear()
            return timed(lambda: results.update(last=query.collect(engine=engine)))

        times = [repeated(self.rounds, lambda: run(way)) for way in ("in-memory", "streaming")]
        return min(times), results["last"]

    def answer(self, question):
        """Their times, and the count and first rows on which they agree."""
        if question.sql not in self.answers:
            times = {"duckdb": repeated(self.rounds, lambda: self.in_duckdb(question.sql))}
            times["polars"], result = self.in_polars(question)
            rows = result.head(COMPARED_ROWS).cast({polars.Categorical: polars.String})
            assert self.duck.sql("SELECT count(*) FROM result").fetchone() == (len(result),)
            assert_same(rows, self.duck.sql(f"FROM result LIMIT {COMPARED_ROWS}").pl())
            self.answers[question.sql] = times, len(result), rows.rechunk()
        return self.answers[question.sql]


class Bench:
    def __init__(self, rig):
        self.rig = rig
        self.rows = round(10_000_000 * rig.scale)
        self.peers = Peers(rig)

    def command(self, *arguments):
        server = ["-s", self.rig.daemon.endpoint]
        subprocess.run([BIN / "yakjob", *arguments, "-q", *server], check=True)

    def load(self, name, frame, *options, ending="csv"):
        path = self.rig.work / f"h2o.{ending}"
        frame.write_csv(path) if ending == "csv" else frame.write_ndjson(path)
        self.command("load", name, path, *options)
        path.unlink()
        return self.rig.client.find(name)

    @functools.cached_property
    def groups(self):
        frame = h2o_data.for_group_bys(self.rows)
        self.peers.add("groups", frame, ["id1", "id2", "id3"])
        return frame

    @functools.cached_property
    def csv_table(self):
        return self.load("csv", self.groups)

    def json_table(self):
        return self.load("json", self.groups, ending="jsonl")

    def declared_table(self):
        self.command("create", "declared", h2o_data.DECLARED)
        return self.load("declared", self.groups)

    def put_table(self):
        """The first row brings the columns, and the others come by puts in random order."""
        table = self.load("put", self.groups.head(1))
        lines = self.groups.select(line=polars.concat_str(polars.all(), separator=","))
        numbered = lines.cast(polars.Binary).with_row_index(offset=1).slice(1)
        for part in numbered.sample(fraction=1, shuffle=True, seed=1).iter_slices(10000):
            keys = map(row_key, part["index"].to_list())
            self.rig.client.put(table, zip(keys, part["line"].to_list()))
        return table

    def scatter_puts(self, table):
        """They change no value, so that the results stay comparable."""
        [(last, _)] = self.rig.client.scan(table, limit=1, invert=True)
        rows = int.from_bytes(last, "big")
        numbers = random.Random(1).sample(range(1, rows + 1), min(PUTS, rows))
        keys = [row_key(number) for number in numbers]
        self.rig.client.put(table, zip(keys, self.rig.client.get(table, *keys)))

    def start_afresh(self, table):
        """Leaves no column copy of the table, and no compiled mapper."""
        self.rig.daemon.stop()
        for copy in self.rig.folder(table).glob("*.copy"):
            copy.unlink()
        self.rig.restart()
        self.rig.client.get(table, row_key(1))
        self.rig.await_quiet()

    def run(self, question, table, **params):
        code = example(str(HERE / "mappers/h2o" / question.mapper))
        self.scatter_puts(table)
        return self.rig.run(code, table, params={**question.params, **params})

    def ask(self, question, table, first=True, again=True, **params):
        peers, count, rows = self.peers.answer(question)
        times = dict(peers)
        run = functools.partial(self.run, question, table, **params)
        if first:
            self.start_afresh(table)
            times["first"] = run()
        if again:
            times["ours"] = repeated(self.rig.rounds, run)
        with yakjob.Client(self.rig.daemon.endpoint) as client:
            assert len(client.table(OUTPUT)) == count
            assert_same(rows, polars.DataFrame(client.table(OUTPUT).pull(limit=COMPARED_ROWS)))
        return times

    def disk(self, table):
        """Its size without and with the copies of all columns, which the six read between them."""
        for question in SIX.values():
            self.run(question, table)
        files = list(self.rig.folder(table).iterdir())
        whole = sum(file.stat().st_blocks * 512 for file in files)
        bare = whole - sum(file.stat().st_blocks * 512 for file in files if file.suffix == ".copy")
        return [f"{bare / MB:.0f}", f"{whole / MB:.0f}", f"{whole / bare - 1:.0%}"]


HEADING = ["DuckDB", "Polars", "yakjob", "First run", "Speed over DuckDB's", "Over Polars'"]
DISK_HEADING = ["MB without copies", "MB with copies", "Growth"]


def cells(times):
    names = ("duckdb", "polars", "ours", "first")
    seconds = [f"{times[name]:.3f}" for name in names if name in times]
    ours = times.get("ours") or times["first"]
    return [*seconds, *(f"{times[peer] / ours:.2f}x" for peer in ("duckdb", "polars"))]


def geometric_mean(results):
    return {name: statistics.geometric_mean(r[name] for r in results) for name in results[0]}


def report_questions(report, title, results, heading=HEADING):
    results["Geometric mean"] = geometric_mean(list(results.values()))
    rows = [[name, *cells(times)] for name, times in results.items()]
    report.table(f"{title}, in seconds", ["Question", *heading], rows)


def measure_six(bench, report):
    table = bench.csv_table
    results = {name: bench.ask(question, table) for name, question in SIX.items()}
    report_questions(report, "Six group-bys over a table loaded from CSV", results)
    report.table("That table's disk", DISK_HEADING, [bench.disk(table)])


def measure_layouts(bench, report):
    rows = []
    for name, make in [
        ("Loaded from JSON Lines", bench.json_table),
        ("Declared", bench.declared_table),
        ("CSV, written by random puts", bench.put_table),
    ]:
        table = make()
        bench.start_afresh(table)
        disk = bench.disk(table)
        results = [bench.ask(question, table, first=False) for question in SIX.values()]
        rows.append([name, *cells(geometric_mean(results)), *disk])
        bench.rig.client.truncate(table)
    title = "The geometric mean of the six over other tables, in seconds"
    heading = [name for name in HEADING if name != "First run"]
    report.table(title, ["Table", *heading, *DISK_HEADING], rows)


def measure_group_bys(bench, report):
    table = bench.csv_table
    results = {name: bench.ask(question, table) for name, question in OTHER_GROUP_BYS.items()}
    report_questions(report, "The other group-bys", results)


def measure_joins(bench, report):
    """Their results are as large as their input, so they get a fifth of the rows, and one run."""
    frames = h2o_data.for_joins(bench.rows // 5)
    for name, frame in frames.items():
        bench.peers.add(name, frame, ["id4", "id5"])
    left = bench.load("x", frames["x"])
    results = {}
    for name, question in JOINS.items():
        right, key = question.lookup
        lookup = {"yak.lookup": bench.load(right, frames[right], "--key", key, "--replace")}
        results[name] = bench.ask(question, left, again=False, **lookup)
    heading = [name for name in HEADING if name != "yakjob"]
    title = f"Joins of {len(frames['x']):,} rows, each with its whole result sorted"
    report_questions(report, title, results, heading)


def measure_pulls(bench, report):
    rig, number = bench.rig, bench.csv_table
    path = rig.work / "h2o.parquet"
    bench.peers.duck.execute(f"COPY groups TO '{path}'")
    duck = duckdb.connect(config={"threads": 2})

    def query(source):
        duck.register("groups", source)
        return duck.sql(FILTERED.sql).to_arrow_table()

    def compare(name, from_file, from_table):
        results = {}

        def run(read, *arguments):
            results[read] = None
            return timed(lambda: results.update({read: read(*arguments)}))

        def ours():
            bench.scatter_puts(number)
            return run(from_table, client.table(number))

        theirs = repeated(rig.rounds, lambda: run(from_file))
        bench.start_afresh(number)
        with yakjob.Client(rig.daemon.endpoint) as client:
            first, later = ours(), repeated(rig.rounds, ours)
        assert_same(*map(polars.DataFrame, results.values()))
        return [name, *(f"{seconds:.3f}" for seconds in (theirs, later, first)), later / theirs]

    rows = [
        compare(
            "DuckDB: max(v3) by id2 where id5 < 4",
            lambda: query(duck.read_parquet(str(path))),
            lambda table: query(table.dataset()),
        ),
        compare(
            "All rows into pyarrow",
            lambda: pyarrow.parquet.read_table(path),
            lambda table: pyarrow.table(table.pull()),
        ),
    ]
    heading = ["What", "Parquet file", "yakjob", "First run", "Time over the file's"]
    report.table("Pulls, in seconds", heading, rows)


PARTS = {
    "six": measure_six,
    "layouts": measure_layouts,
    "group-bys": measure_group_bys,
    "joins": measure_joins,
    "pulls": measure_pulls,
}


def measure(rig, report, parts):
    bench = Bench(rig)
    print(f"\n{bench.rows:,} rows; DuckDB {duckdb.__version__}, Polars {polars.__version__}.")
    for part in parts:
        PARTS[part](bench, report)
