"""A dataset's life: its columns, its snapshots, and its pulls' ends."""

import datetime
import functools
import json
import math
import operator
import pickle
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset
import pytest

import yakjob
from harness import until
from test_python_catalog import load_raw
from test_python_rows import run_script
from yakjob.columns.schema import Schema

N = pc.field("n")


def ask(ds, query):
    with duckdb.connect() as duck:
        duck.register("ds", ds)
        return duck.sql(query).fetchall()


def test_pyarrows_methods(db, tmp_path):
    rows = pa.table({"n": range(100), "s": list("abcde") * 20})
    db.table("t").load(rows, key="n")
    ds = db.table("t").dataset()
    assert ds.to_table() == rows == pickle.loads(pickle.dumps(ds)).to_table()
    assert (ds.count_rows(), ds.count_rows(N < 7), ds.count_rows(N * 2 < 7)) == (100, 7, 4)
    assert (ds.head(2), ds.take([3, 9])) == (rows[:2], rows.take([3, 9]))
    assert ds.to_table({"twice": N * 2}, N < 2).to_pydict() == {"twice": [0, 2]}
    assert ds.head(2, {"twice": N * 2}, N > 4).to_pydict() == {"twice": [10, 12]}
    assert (ds.head(0), ds.head(3, filter=N < 0), ds.head(101)) == (rows[:0], rows[:0], rows)
    assert [len(batch) for batch in ds.to_batches(["s"], batch_size=60)] == [60, 40]
    assert ds.to_table(["s"], pc.field(0) == 1).to_pydict() == {"s": ["b"]}
    assert db.table("t").dataset(10, 20).count_rows(N > 16) == 3

    few = pickle.loads(pickle.dumps(ds.filter(N < 20).filter(N * 2 > 20)))
    assert ask(few, "SELECT n FROM ds WHERE s = 'b'") == [(11,), (16,)]
    assert few.to_polars().filter(s="b").collect()["n"].to_list() == [11, 16]

    pa.dataset.write_dataset(ds, tmp_path / "out", format="parquet")
    assert pa.dataset.dataset(tmp_path / "out").to_table() == rows
    with pytest.raises(OSError, match="use its to_table"):
        pa.dataset.dataset([ds, ds]).to_table()
    with pytest.raises(ValueError, match="no column 'nope'"):
        ds.to_table(["nope"])
    with pytest.raises(ValueError, match="no column 'nope'"):
        ds.to_table(filter=pc.field("nope") > 1)
    with pytest.raises(ValueError, match="cannot apply.*multiply"):
        db.table("t").pull(where=N * 2 < 7)


def test_a_filter_beyond_the_servers_limits_is_applied_in_the_client(db):
    db.table("t").load([{"n": n, "day": datetime.date(2024, 1, 1 + n)} for n in range(9)])
    ds = db.table("t").dataset()
    deep = functools.reduce(lambda test, n: (test | (N == -n)) & (N > 0), range(70), N < 5)
    assert ds.count_rows(deep) == 4
    assert ds.count_rows(functools.reduce(operator.or_, (N == 7 + n for n in range(300)))) == 2
    assert ask(ds, "SELECT count(*) FROM ds WHERE day < '20000-01-01' AND n > 5") == [(3,)]


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_duckdb_filters_nanoseconds_as_it_shows_them(db, zone):
    counts = [-1001, -1000, -999, 0, 1, 999, 1000, 1001, 5001]
    db.table("t").load(pa.table({"t": pa.array(counts, pa.timestamp("ns", zone))}))
    times = [f"'1970-01-01 00:00:00.00000{digits}Z'" for digits in ("0", "0001", "1")]
    times += ["'1969-12-31 23:59:59.999999Z'", "'infinity'", "'-infinity'"]
    tests = [f"WHERE t {sign} {time}" for sign in "= <> < <= > >=".split() for time in times]
    if zone is None:
        tests.append(f"WHERE t IN ({', '.join(times)})")
    with duckdb.connect() as duck:
        duck.register("ds", db.table("t").dataset())
        duck.sql("CREATE TABLE own AS FROM ds")
        for test in [*tests, "JOIN (FROM own ORDER BY t DESC LIMIT 1) USING (t)"]:
            ours, own = (duck.sql(f"SELECT count(*) FROM {name} {test}") for name in ("ds", "own"))
            assert ours.fetchall() == own.fetchall(), test


def test_duckdbs_top_rows_with_nulls_first(db):
    db.table("t").load(pa.table({"id": range(5), "n": [3, None, 1, 2, None]}))
    ds = db.table("t").dataset()
    for rest, ids in {
        "ORDER BY n NULLS FIRST, id LIMIT 3": [1, 4, 2],
        "WHERE id > 1 ORDER BY n DESC NULLS FIRST LIMIT 2": [4, 3],
        "WHERE n IS NULL ORDER BY n NULLS FIRST, id LIMIT 3": [1, 4],
        "WHERE n IS NULL": [1, 4],
        "WHERE n IS NOT DISTINCT FROM NULL": [1, 4],
        "WHERE n IS NOT DISTINCT FROM NULL OR n = 1": [1, 2, 4],
    }.items():
        assert ask(ds, f"SELECT id FROM ds {rest}") == [(id,) for id in ids], rest


def test_a_large_float_does_not_stand_for_its_shortest_digits(db):
    db.table("t").load(pa.table({"n": [2**62, int(Decimal(repr(2.0**62)))]}))
    assert db.table("t").dataset().to_table(filter=N.isin([2.0**62]))["n"].to_pylist() == [2**62]


def test_an_empty_list_has_no_value(db):
    table = db.table("t")
    table.load(pa.table({"n": [1, None]}))
    assert list(table.rows(where=N.isin([]))) == []
    assert list(table.rows(where=~N.isin([]))) == [{"n": 1}, {"n": None}]
    assert list(table.rows(where=N.isin(pa.array([None], pa.int64())))) == [{"n": None}]
    lazy = table.dataset().to_polars()
    assert lazy.filter(~pl.col("n").is_in([None])).collect()["n"].to_list() == [1]


def test_a_long_list_that_the_server_has_no_room_for_is_applied_in_the_client(launch):
    with yakjob.Client(launch("--transfer-mb", "8").endpoint) as db:
        table, test = db.table("t"), N.isin(range(1, 20000))
        table.load(pa.table({"n": range(3)}))
        with table.pull(where=test):
            with pytest.raises(yakjob.Busy):
                table.pull(where=test)
            assert table.dataset().count_rows(test) == 2


def test_polars_has_the_server_compare_decimals(db):
    db.table("t").create("price decimal(10,2)").upsert({"price": f"1.{n}5"} for n in range(10))
    lazy = db.table("t").dataset().to_polars()
    assert len(lazy.filter(pl.col("price") > Decimal("1.7")).collect()) == 3
    assert db.history(type="pull")[0].statistics["records_out"] == 3
    assert len(lazy.filter(pl.col("price").cast(pl.Decimal(38, 0)) == 1).collect()) == 5


def test_json_and_bytes_in_text_are_tested_in_the_client(db):
    table = db.table("t").create("n i64 key, doc json, x f64, s text")
    table.upsert([{"n": 1, "doc": [1], "x": math.nan, "s": "a"}, {"n": 2, "doc": "[1]", "x": 1.0}])
    ds = table.dataset()
    assert ask(ds, "SELECT n, doc->>0 FROM ds WHERE doc = '[1]' AND x > 0") == [(1, "1")]
    assert ds.to_polars().filter(doc='"[1]"').collect()["n"].to_list() == [2]
    table.upsert([{"n": 3, "s": "\udcff"}])
    assert ask(ds, "SELECT s FROM ds WHERE n = 1") == [("a",)]
    with pytest.raises(duckdb.Error, match=r"column 's' has bytes.*binary=True"):
        ask(ds, "SELECT s FROM ds")
    assert ask(table.dataset(binary=True), r"SELECT n FROM ds WHERE s > 'a'") == [(3,)]


def test_tables_without_columns(db, client):
    counts = db.table("counts").open(MergeOperator="INT64ADD")
    counts.put({"a": 1, "b": 2, "c": 3})
    assert ask(counts.dataset(), "SELECT key FROM ds WHERE value > 1") == [("b",), ("c",)]
    load_raw(client, 9, "json", [(b"1", b'{"n": 1, "s": "a"}'), (b"2", b'{"n": 2}')])
    assert ask(db.table(9).dataset(), "SELECT s FROM ds WHERE n < 3") == [("a",), (None,)]
    load_raw(client, 9, "csv\ni64 last \\xff", [(b"1", b"1"), (b"2", b"2")])
    assert ask(db.table(9).dataset(), r'FROM ds WHERE "\xff" = 2') == [(2,)]
    with pytest.raises(yakjob.NoTable):
        db.table("nope").dataset()


def test_each_scan_sees_the_table_as_it_is_or_as_a_pull_has_it(db):
    table = db.table("t").create("n i64 key, a i64, b i64, c i64")
    table.upsert([{"n": 1, "a": 1, "b": 1, "c": 1}])
    with table.pull() as moment:
        ds, then = table.dataset(), table.dataset(snapshot=moment)
        table.upsert([{"n": 2, "a": 2}])
        assert (ds.count_rows(), then.count_rows(), then.count_rows(N > 0)) == (2, 1, 1)
    with pytest.raises(yakjob.Refused):
        then.count_rows()

    table.alter(add="d text", drop="b", type={"c": "text"})
    assert ds.schema.names == ["n", "a", "b", "c"]
    assert ask(ds, "SELECT a FROM ds WHERE n > 1") == [(2,)]
    for query, cause in [("b FROM ds", "'b' has gone"), ("n FROM ds WHERE c > 0", "'c' has bec")]:
        with pytest.raises(duckdb.Error, match=f"{cause}.*call dataset"):
            ask(ds, f"SELECT {query}")
    assert ask(table.dataset(), "FROM ds WHERE c = '1'") == [(1, 1, "1", None)]


def test_a_renamed_member_is_no_column_of_nulls(db, client):
    load_raw(client, 1, "json\ni64 last a", [(b"1", b'{"a": 1}')])
    table = db.table(1)
    with table.pull() as moment:
        ds = table.dataset()
        table.alter(rename={"a": "b"})
        assert ask(table.dataset(snapshot=moment), "SELECT a FROM ds WHERE a = 1") == [(1,)]
    with pytest.raises(yakjob.Error, match="'a' has gone"):
        ds.to_table()


def test_a_snapshot_outlasts_the_servers_lease(launch, monkeypatch):
    monkeypatch.setattr(yakjob.streams, "RENEWAL_SECONDS", 0.05)
    with yakjob.Client(launch("--lease-ms", "1500").endpoint) as db:
        table = db.table("t")
        table.load([{"n": 1}])
        with table.pull() as moment:
            ds = table.dataset(snapshot=moment)
            assert table.pull().job.status(wait=30).outcome == "expired"
            assert ds.count_rows() == 1


def test_a_cluster(cluster):
    table = cluster.table("t")
    table.load([{"n": n, "s": str(n % 3)} for n in range(3000)], key="n")
    query = "SELECT count(*), min(n), max(n) FROM ds WHERE s = '1'"
    assert ask(table.dataset(), query) == [(1000, 1, 2998)]
    assert ask(table.dataset(10, 2000), query) == [(664, 10, 1999)]


def test_shards_whose_json_has_different_members(cluster):
    table = cluster.table("t")
    table.load({"a": "", "m": "", "z": ""})
    for part, row in zip(table.parts, [{"n": 1}, {"n": 2.5, "s": "b"}, {"n": 3}]):
        kind = "f64" if "s" in row else "i64"
        columns = f"json\n{kind} last n" + "\ntext last s" * ("s" in row)
        with part._start_load(True, schema=Schema.parse(columns)) as load:
            load.add([(str(row["n"]), json.dumps(row))])
            load.commit()
    assert ask(table.dataset(), "FROM ds WHERE n > 2") == [(2.5, "b"), (3.0, None)]
    assert table.dataset().count_rows(pc.field("s").is_null()) == 2
    assert list(table.rows(select="s", where="n > 2")) == [{"s": "b"}, {"s": None}]


@pytest.fixture
def long_table(db):
    db.table("t").load(pa.table({"g": list(range(5)) * 120000}))
    return db.table("t")


def test_no_pull_outlives_its_query(db, long_table):
    ds = long_table.dataset()
    with duckdb.connect() as duck:
        for query in [
            lambda: duck.sql("FROM ds LIMIT 1").fetchall(),
            lambda: duck.sql("FROM ds a, ds b WHERE a.g = 1 LIMIT 1").fetchall(),
            lambda: ds.head(1),
            lambda: next(ds.to_batches()),
            lambda: ds.to_polars().head(1).collect(),
            lambda: ds.to_polars().filter(g=3).head(1).collect(engine="streaming"),
            lambda: pl.scan_pyarrow_dataset(ds).head(1).collect(),
        ]:
            duck.register("ds", ds)
            assert len(query()) > 0
            until(lambda: not db.history(outcome="live", type="pull"))
    with long_table.pull():
        assert db.history(outcome="live", type="pull")


SCRIPT = """
import duckdb, polars, yakjob
ds = yakjob.Client().table("t").dataset()
result = %s
print("done")
"""


@pytest.mark.parametrize("runs", [1, pytest.param(10, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "query",
    [
        "duckdb.sql('from ds where g = 3 limit 1').fetchall()",
        "duckdb.execute('from ds where g < 4').fetchone()",
        "next(batches := ds.to_batches())",
        "ds.to_polars().filter(g=3).head(1).collect(engine='streaming')",
        "next(frames := ds.to_polars().collect_batches(chunk_size=1))",
        "polars.scan_pyarrow_dataset(ds).head(1).collect()",
    ],
)
def test_a_script_exits_and_leaves_no_pull(db, daemon, long_table, query, runs):
    with ThreadPoolExecutor(2) as threads:
        printed = list(threads.map(run_script, [daemon] * runs, [SCRIPT % query] * runs))
    assert [lines[-1] for lines in printed] == ["done"] * runs
    assert not db.history(outcome="live", type="pull")
