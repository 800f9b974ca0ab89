"""A pull as an Arrow stream."""

from concurrent.futures import ThreadPoolExecutor

import duckdb
import pyarrow as pa
import pytest

import yakjob
from harness import f64, until
from test_python_catalog import load_raw
from test_python_rows import run_script
from yakjob.columns import to_arrow


def read(source):
    table = pa.table(source)
    table.validate(full=True)
    types = ", ".join(f"{field.name} {field.type}" for field in table.schema)
    return types, [list(row.values()) for row in table.to_pylist()]


def test_keys_and_values(db):
    table = db.table(1).open()
    assert read(table.pull()) == ("key string, value string", [])
    table.load({"a": "", "é": "ü", "z": "x"})
    rows = [["a", ""], ["z", "x"], ["é", "ü"]]
    assert read(table.pull(chunk_size=1)) == ("key string, value string", rows)
    assert read(table.pull().to_arrow(binary=True))[0] == "key binary, value binary"
    assert read(table.pull().to_arrow(keys=bytes))[0] == "key binary, value string"
    with pytest.raises(yakjob.Error, match="not every key is the 8 bytes"):
        read(table.pull().to_arrow(keys=int))

    # Together these two values are UTF-8.
    table.load({bytes(7) + b"\1": b"\xc3", bytes(6) + b"\1\0": b"\xa9"}, replace=True)
    assert read(table.pull())[0] == "key binary, value binary"
    numbered = ("key uint64, value binary", [[1, b"\xc3"], [256, b"\xa9"]])
    assert read(table.pull().to_arrow(keys=int)) == numbered
    for operator, number, name in [("INT64ADD", -(2**63), "int64"), ("DADD", 0.5, "double")]:
        db.table(operator).open(MergeOperator=operator).put({"odd": number})
        assert read(db.table(operator).pull()) == (f"key string, value {name}", [["odd", number]])


def test_columns_of_every_layout(db, client):
    records = [(b"1", b"a,nan,-7"), (b"2", b'\xff,,'), (b"3", b'"",0.5,1')]
    load_raw(client, 1, "csv\ntext last s\nf64 last x\ni64 last n", records)
    types, rows = read(db.table(1).pull(chunk_size=1))
    assert types == "s binary, x double, n int64"
    assert str(rows) == r"[[b'a', nan, -7], [b'\xff', None, None], [b'', 0.5, 1]]"
    assert read(db.table(1).pull(limit=0)) == ("s string, x double, n int64", [])
    assert read(db.table(1).pull().to_arrow(columns=False))[0] == "key string, value binary"

    objects = [(b"1", b'{"n": 9007199254740993, "s": "a"}'), (b"2", b'{"x": 0.5}')]
    expected = ("n int64, s string, x double", [[2**53 + 1, "a", None], [None, None, 0.5]])
    for schema in ("json", "json\ni64 last n\ntext last s\nf64 last x"):
        load_raw(client, 1, schema, objects)
        assert read(db.table(1).pull(chunk_size=1)) == expected
    load_raw(client, 1, "plain\ni64 key \\xff\nf64 last x", [(bytes(7) + b"\2", f64(1.5))])
    assert read(db.table(1).pull()) == (r"\xff int64, x double", [[2, 1.5]])


def test_a_table_is_whole_or_an_error(db, monkeypatch):
    monkeypatch.setattr(to_arrow, "SAMPLE_BYTES", 1000)
    table = db.table("t")
    table.load(pa.table({"n": range(20000), "s": ["text"] * 20000}))
    pull = table.pull(chunk_size=100)
    other = pa.RecordBatchReader.from_stream(pull)
    with duckdb.connect() as duck:
        assert duck.sql("SELECT sum(n) FROM pull WHERE n > 0").fetchall() == [(sum(range(20000)),)]
    for again in (pull, pull.to_arrow(), other):
        with pytest.raises((yakjob.Error, pa.ArrowException), match="has been read"):
            pa.table(again)

    table.upsert([{"s": "\udcff"}])
    with pytest.raises(pa.ArrowException, match="column 's' began as text.*binary=True"):
        pa.table(table.pull(chunk_size=1000))
    assert read(table.pull(chunk_size=1000).to_arrow(binary=True))[1][-1] == [None, b"\xff"]

    pull = table.pull(chunk_size=10)
    stream = pa.RecordBatchReader.from_stream(pull)
    pull.job.cancel()
    for _ in range(2):
        with pytest.raises(pa.ArrowException, match="cancel"):
            stream.read_all()

    # A consumer that stops early frees the snapshot, and its arrays outlive all else.
    pull = table.pull(chunk_size=10)
    job, stream = pull.job, pa.RecordBatchReader.from_stream(pull)
    first = stream.read_next_batch()
    del pull, stream
    until(lambda: job.status().outcome)
    assert first["n"].to_pylist() == list(range(10))


SCRIPT = """
import duckdb, yakjob
from yakjob.columns import to_arrow
to_arrow.SAMPLE_BYTES = 1
pull = yakjob.Client().table("t").pull(chunk_size=500)
print(duckdb.%s)
"""


@pytest.mark.parametrize("runs", [2, pytest.param(30, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "query, answer",
    [
        ("sql('select count(*) from pull where g = 3').fetchall()[0]", 60000),
        ("sql('from pull where g = 3 limit 1').fetchall()[0]", 3),
        ("execute('from pull where g = 3').fetchone()", 3),
    ],
    ids=["all read", "released early", "never released"],
)
def test_a_script_exits_whatever_the_threads_of_its_consumer_are_doing(
    db, daemon, query, answer, runs
):
    db.table("t").load(pa.table({"g": list(range(5)) * 60000}))
    with ThreadPoolExecutor(2) as threads:
        printed = list(threads.map(run_script, [daemon] * runs, [SCRIPT % query] * runs))
    # DuckDB may have printed a progress bar.
    assert [lines[-1] for lines in printed] == [f"({answer},)"] * runs


def test_a_time_that_nanoseconds_cannot_hold_fails_the_stream(db):
    table = db.table("t").create("id i64 key, at time(ns)")
    table.upsert([{"id": 1, "at": "9999-12-31"}])
    with pytest.raises(ValueError, match="'at'.*1677 to 2262"):
        table.pull().__arrow_c_stream__()
