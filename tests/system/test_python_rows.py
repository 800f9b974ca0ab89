"""Typed rows from and to dicts and DataFrames, which need no pyarrow."""

import datetime
import math
import os
import subprocess
import sys
import tracemalloc
import zoneinfo
from datetime import date, timedelta
from decimal import Decimal

import numpy
import pandas
import pytest
from pandas.testing import assert_frame_equal

import yakjob
from harness import ROOT

pytestmark = pytest.mark.release

UTC, OSLO = datetime.timezone.utc, zoneinfo.ZoneInfo("Europe/Oslo")
# Each type, with values in rising order.
VALUES = {
    "text": ["", "\1\0", "NA", 'x,"y"\r\n', "é"],
    "bytes": [b"", b"\0", b"\1a\0\0", b"\\x41", b"\xff"],
    "bool": [False, True],
    "i64": [-(2**63), 0, 2**53 + 1, 2**63 - 1],
    "f64": [-math.inf, 5e-324, 0.1 + 0.2, 1e300],
    "decimal(38,2)": [Decimal("-1.10"), Decimal("0.00"), Decimal("9" * 36 + ".99")],
    "date": [date.min, date(1969, 12, 31), date(1970, 1, 1), date.max],
    "time": [datetime.datetime(year, 1, 2, 3, 4, 5, 6, UTC) for year in (1, 1969, 9999)],
    "time(us,Europe/Oslo)": [
        datetime.datetime(2024, 10, 27, 2, 30, tzinfo=OSLO, fold=fold) for fold in (0, 1)
    ],
    "localtime": [datetime.datetime.min, datetime.datetime(1970, 1, 1), datetime.datetime.max],
    "duration": [timedelta(microseconds=-1), timedelta(), timedelta(10**6, 1, 1)],
    "json": [{"a": [1, None, 0.1 + 0.2, "é\ud83d"]}, [], "text", 2**70, False],
}


def shown(values):
    """Equality would pass 1 for True, 1.1 for 1.10, and one zone for another."""
    return list(map(repr, values))


def run_script(daemon, script):
    variables = {"PYTHONPATH": str(ROOT / "api/python"), "YAKJOB_SERVER": daemon.endpoint}
    done = subprocess.run(
        [sys.executable, "-c", script],
        env={**os.environ, **variables},
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert (done.stderr, done.returncode) == ("", 0)
    return done.stdout.splitlines()


def test_rows_are_created_written_read_and_deleted(db):
    table = db.table("orders").create("id i64 key, customer text, amount f64")
    assert list(table.rows()) == [] and table.row(7) is None
    table.upsert([{"id": 7, "customer": "ann", "amount": 9.5}, {"id": 10}, {"id": -1, "amount": 1}])
    table.upsert([{"id": 7, "amount": None}, {"customer": "bo", "id": "10"}])
    table.upsert([])
    ann = {"id": 7, "customer": "ann", "amount": None}
    assert table.row(7) == table.row(7.0) == ann and list(table.rows(0, 10)) == [ann]
    assert table.row(10)["customer"] == "bo" and shown([table.row(-1)["amount"]]) == ["1.0"]

    for wrong, cause in [({"id": 2, "amount": "n/a"}, "amount.*n/a"), ({"id": 2, "x": 1}, '"x"')]:
        with pytest.raises(yakjob.Refused, match=cause):
            table.upsert([{"id": 1}, wrong])
    for use in [lambda: table.upsert({"id": 1}), table.row, lambda: table.delete_rows({"id": 7})]:
        with pytest.raises(TypeError):
            use()
    with pytest.raises(yakjob.AlreadyExists):
        table.create("id text key")
    table.delete_rows([ann, -1, 99])
    assert [row["id"] for row in table.rows()] == [10]

    table.upsert(pandas.DataFrame({"id": [10, 11], "amount": [0.5, None]}))
    table.load([{"amount": 2, "id": 12}])
    expected = [[10, "bo", 0.5], [11, None, None], [12, None, 2]]
    assert [list(row.values()) for row in table.rows()] == expected


def test_each_type_comes_back_from_dicts_and_from_objects_in_a_frame(db):
    table = db.table("t")
    for kind, values in VALUES.items():
        cells = [None, *values] * 3
        rows = [{"c": cell} for cell in cells]
        for source in (rows, iter(rows), pandas.DataFrame({"c": pandas.Series(cells, dtype="O")})):
            table.load(source, replace=True)
            assert table.columns == (yakjob.Column("c", kind),)
            assert shown(row["c"] for row in table.pull(chunk_size=9).rows()) == shown(cells)
        db.table("again").load(table.pull().to_pandas(), replace=True)
        assert [row["c"] is None for row in db.table("again").rows()] == [c is None for c in cells]
        assert shown(table.row(2).values()) == shown(values[:1])


def test_a_key_may_have_any_type(db):
    for number, (kind, keys) in enumerate(VALUES.items()):
        if kind == "json":
            continue
        table = db.table(number).create(f"k {kind} key, n i64")
        table.upsert({"k": key, "n": n} for n, key in enumerate(keys))
        for n, key in enumerate(keys):
            assert table.row(key)["n"] == n
            if key not in ("", b"", "\1\0"):
                assert [row["n"] for row in table.rows(key)] == list(range(n, len(keys)))
                assert (key,) in table and table.count(None, (key,)) == n
        table.delete([(keys[-1],)])
        table.delete_rows(keys[1:-1])
        assert shown(row["k"] for row in table.rows()) == shown(keys[:1])


def test_a_load_takes_a_key_of_several_columns(db):
    table = db.table("t")
    rows = [{"n": n, 'a, "b"': date(2024, 1, 1 + n % 2), "x": Decimal(n) / 2} for n in range(6)]
    table.load(rows, key=['a, "b"', "x"])
    assert table.row(date(2024, 1, 2), Decimal("1.5")) == rows[3] == table.row("2024-01-02", 1.5)
    second = date(2024, 1, 2)
    assert list(table.rows((second, 1), (second, Decimal("2.5")))) == [rows[3]]
    table.delete_rows([rows[0], (second, 0.5)])
    assert [row["n"] for row in table.rows()] == [2, 4, 3, 5]
    with pytest.raises(yakjob.Refused):
        table.row(second)
    with pytest.raises(yakjob.Error, match="nope"):
        table.load(rows, key="nope", replace=True)
    db.table("copy").load(table.pull())
    assert db.table("copy").columns == table.columns and db.table("copy") == table


def test_a_type_is_chosen_from_all_the_rows(db):
    def rows():
        row = {"x": 1, "none": None}
        for row["n"] in range(5000):
            yield row
        yield {"x": 0.5, "n": 2**53 + 1, "late": numpy.float32(0.5), "none": pandas.NA}

    table = db.table("t")
    table.load(rows())
    assert [column.type for column in table.columns] == ["f64", "text", "i64", "f64"]
    assert table.row(2) == {"x": 1, "none": None, "n": 1, "late": None}
    table.load([{"none": date(2024, 3, 1), "x": math.nan}])
    assert table.row(5002)["none"] == date(2024, 3, 1) and math.isnan(table.row(5002)["x"])

    table.load([{"c": 0.5}, {"c": 2**53 + 1}], replace=True)
    assert [row["c"] for row in table.rows()] == [0.5, 2**53 + 1]
    nested = {1: [Decimal("0.12345678901234567890123"), date(2024, 3, 1), numpy.arange(2)]}
    table.load([{"c": nested}], replace=True)
    assert b'{"1":[0.12345678901234567890123,"2024-03-01",[0,1]]}' in table[1]


def test_nanoseconds_pass_through_dicts(db):
    at, wait = pandas.Timestamp(-1, tz="Europe/Oslo"), pandas.Timedelta(-1)
    db.table(1).load([{"at": at, "wait": wait, "local": numpy.datetime64(1, "ns")}], key="at")
    table = db.table(2)
    table.load(db.table(1).rows(), key=["at", "wait"])
    frame = table.pull().to_pandas()
    assert list(frame.iloc[0]) == [at, wait, pandas.Timestamp(1)]
    row = table.row(at, wait)
    assert (row["at"], row["wait"]) in table and (at.floor("us"), wait) not in table


def test_a_frame_keeps_its_types(db):
    frame = pandas.DataFrame(
        {
            "ok": pandas.array([True, None, False], "boolean"),
            "n": pandas.array([2**63 - 1, None, 0], "Int64"),
            "x": [0.1 + 0.2, None, math.inf],
            "price": [Decimal("1.10"), None, Decimal("2.20")],
            "wait": pandas.to_timedelta(["1h", None, "-1ns"]),
            "day": [date(2024, 3, 1), None, date.max],
            "naive": pandas.to_datetime(["2024-03-01 02:00", None, "1969-12-31 23:59"]),
            "zoned": pandas.to_datetime([0, None, 1], utc=True).tz_convert("Asia/Kolkata"),
            "offset": pandas.to_datetime([0, None, 1], utc=True).tz_convert("-03:30"),
            "blob": [b"\xff", None, b""],
            "nested": [{"a": [1]}, None, [[]]],
        }
    )
    table = db.table("t")
    table.load(frame)
    for size in (1, 100):
        assert_frame_equal(table.pull(chunk_size=size).to_pandas(), frame, check_exact=True)
    assert table.pull(limit=0).to_pandas().dtypes.equals(frame.dtypes)
    assert set(table.row(2).values()) == {None}
    typed = list(frame.columns[frame.dtypes != object])
    table.load(frame[typed][:0], replace=True)
    assert table.pull().to_pandas().dtypes.equals(frame[typed].dtypes)


def test_a_frame_of_narrower_types_keeps_its_values(db):
    vectors = [numpy.arange(1536) / 7, numpy.array([0.123456789012345])]
    given = {
        "v": vectors,
        "ok": [True, False],
        "small": numpy.array([255, 0], "u1"),
        "single": numpy.array([0.1, math.nan], "f4"),
        "words": pandas.Categorical(["b", None], ["a", "b"]),
        "ids": pandas.Categorical([None, 2**53 + 1]),
        "days": pandas.Categorical([date(2024, 3, 1), None]),
        "string": pandas.array([None, ""], "string"),
    }
    db.table("t").load(pandas.DataFrame(given))
    first, second = (shown(row.values()) for row in db.table("t").rows())
    single, day = float(numpy.float32(0.1)), date(2024, 3, 1)
    assert first == shown([vectors[0].tolist(), True, 255, single, "b", None, day, None])
    assert second == shown([vectors[1].tolist(), False, 0, None, None, 2**53 + 1, None, ""])


def test_a_name_need_not_be_utf_8(db):
    db.table("t").load([{"\udcff": 1}])
    assert db.table("t").pull().to_pandas().to_dict("records") == [{"\udcff": 1}]


def test_any_other_type_is_refused_by_its_name(db):
    aware = datetime.datetime.now(UTC)
    objects = [[1j], [{1}], [[object()]], [datetime.time()], [aware, aware.replace(tzinfo=None)]]
    objects += [["a", date.min], [Decimal("1e38")], [Decimal("Infinity")]]
    typed = [pandas.period_range("2024", periods=1), pandas.cut([1], 1), numpy.array([2**63], "u8")]
    typed += [numpy.array([1], numpy.longdouble) / 3]
    sources = [[{"odd": cell} for cell in cells] for cells in objects]
    sources += [pandas.DataFrame({"fine": 1, "odd": cells}) for cells in objects + typed]
    for source in sources:
        with pytest.raises((TypeError, ValueError), match="column 'odd': "):
            db.table("t").load(source)
    assert db.tables() == []


def test_dicts_are_loaded_in_bounded_memory(db):
    tracemalloc.start()
    try:
        db.table("t").load({"s": f"{n:2000}"} for n in range(50_000))
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    assert db.table("t").row(50_000) == {"s": f"{49_999:2000}"}


WITHOUT = """
import sys
sys.modules.update(dict.fromkeys(["numpy", "pandas", "pyarrow"]))
import yakjob
table = yakjob.Client().table("t")
table.load([{"id": 1, "tags": ["a"]}], key="id")
table.upsert([{"id": 2}])
print(table.row(1), list(table.rows(2)))

class Frame:
    __arrow_c_stream__ = None

for use in (table.pull().__arrow_c_stream__, lambda: table.load(Frame())):
    try:
        use()
    except ImportError as error:
        print("pip install pyarrow" in str(error))
"""


def test_only_arrow_needs_more_than_pyzmq(daemon):
    rows = "{'id': 1, 'tags': ['a']} [{'id': 2, 'tags': None}]"
    assert run_script(daemon, WITHOUT) == [rows, "True", "True"]


def test_far_times_stay_readable_in_a_column_of_nanoseconds(db):
    table = db.table("t").create("id i64 key, at time")
    far, near = (datetime.datetime(year, 12, 31, tzinfo=UTC) for year in (9999, 1960))
    fine = pandas.Timestamp("2024-01-01T00:00:00.000000001Z")
    times = [near, None, far, fine, None]
    for number, time in enumerate(times):
        table.upsert([{"id": number, "at": time}])
    assert table.columns[1].type == "time(ns)" and table.row(2)["at"] == far
    copy = db.table("copy")
    copy.load(table.pull(), key="id")
    for found in [[row["at"] for row in one.rows()] for one in (table, copy)]:
        assert found[:3] + found[4:] == [near, None, far, None] and found[3].nanosecond == 1
    assert table.pull().to_pandas()["at"][2] == far


def test_records_are_reached_by_any_text_and_by_null(db):
    table = db.table("t").create("k text key, b bytes key")
    keys = [("\1a", None), ("\2a", b""), (None, b"\2"), (None, None), ("a", None), ("a", b"")]
    table.upsert({"k": k, "b": b} for k, b in keys)
    one = db.table("one").create("k text key")
    one.upsert({"k": k} for k in ["", "\1a", "\2a", None])
    for table, keys in [(table, keys), (one, ["", "\1a", "\2a", (None,)])]:
        for left, key in enumerate(keys):
            assert len(table) == len(keys) - left and table[key] == b""
            del table[key]
            assert key not in table


@pytest.mark.parametrize("text", ["\1a\0\0", "\2"])
def test_text_is_not_taken_for_a_stored_key(db, text):
    table = db.table("t").create("k text key")
    table.upsert([{"k": text}, {"k": "b"}])
    for use in [table.rows, table.count, table.get, lambda key: table.delete_range("b", (key,))]:
        with pytest.raises(ValueError, match="stored (key|form)"):
            use(text)
    assert table.row(text) == {"k": text} and table.count(next(iter(table))) == 2

    plain = db.table("plain")
    plain.load({text: b"v"})
    assert plain.get(text) == b"v"
