"""What is loaded from pyarrow, Polars, DuckDB and pandas comes back as it was."""

import datetime
import math
from decimal import Decimal

import duckdb
import pandas
import polars
import pyarrow as pa
import pytest

from test_python_rows import VALUES, shown

NUMBERS = [-(2**63) + 1, None, 0, 2**63 - 1]
UNITS = ("s", "ms", "us", "ns")
KEPT = {
    "text": pa.array([None, *VALUES["text"][:3]]),
    "bytes": pa.array([None, *VALUES["bytes"][2:]]),
    "bool": pa.array([True, None, False, True]),
    "i64": pa.array(NUMBERS),
    "f64": pa.array([None, -0.0, math.inf, 5e-324]),
    "decimal(10,2)": pa.array([None, 0, Decimal("-1.10"), 10**7], pa.decimal128(10, 2)),
    "date": pa.array([-(2**31), None, 0, 2**31 - 1], pa.date32()),
    "time": pa.array(NUMBERS, pa.timestamp("us", "UTC")),
    "time(ns,Europe/Oslo)": pa.array(NUMBERS, pa.timestamp("ns", "Europe/Oslo")),
    "time(ms,-03:30)": pa.array(NUMBERS, pa.timestamp("ms", "-03:30")),
    "localtime(s)": pa.array(NUMBERS, pa.timestamp("s")),
    "duration(ns)": pa.array(NUMBERS, pa.duration("ns")),
    "json": pa.array(['{"a": 1.10}', None, "[1e400]", '"x"'], pa.json_()),
}


def test_each_type_comes_back(db):
    given = pa.concat_tables([pa.table(KEPT)] * 700)
    table = db.table("t")
    for source in (given.combine_chunks()[3:], given[1:10], given[:0]):
        table.load(source, replace=True)
        assert [column.type for column in table.columns] == list(KEPT)
        back = pa.table(table.pull(chunk_size=999))
        back.validate(full=True)
        assert back.equals(source)


def test_nan_is_not_null(db):
    db.table("t").load(pa.table({"x": [math.nan, None]}))
    assert shown(pa.table(db.table("t").pull())["x"].to_pylist()) == ["nan", "None"]
    assert shown(row["x"] for row in db.table("t").rows()) == ["nan", "None"]


def test_other_layouts_give_their_values(db):
    day = datetime.date(2024, 3, 1)
    cases = [
        (pa.uint64(), 2**63 - 1),
        (pa.int8(), -1),
        (pa.float16(), 0.5),
        (pa.large_string(), "é"),
        (pa.string_view(), "longer than twelve bytes"),
        (pa.binary(2), b"\0\xff"),
        (pa.dictionary(pa.int8(), pa.string()), "a"),
        (pa.run_end_encoded(pa.int32(), pa.string()), "a"),
        (pa.decimal32(4, 1), Decimal("1.5")),
        (pa.decimal256(38, 0), Decimal(10**37)),
        (pa.date64(), day),
        (pa.null(), None),
        (pa.list_(pa.float64(), 1536), [n / 7 for n in range(1536)]),
        (pa.struct({"n": pa.uint64(), "s": pa.list_(pa.string())}), {"n": 2**64 - 1, "s": [None]}),
        (pa.map_(pa.string(), pa.bool_()), {"a": True}),
    ]
    arrays = {str(kind): pa.array([value, None, value], kind)[1:] for kind, value in cases}
    db.table("t").load(pa.table(arrays))
    nulls, values = db.table("t").rows()
    assert set(nulls.values()) == {None}
    assert shown(values.values()) == shown(value for _, value in cases)

    digits = Decimal("0.12345678901234567890123456789")
    db.table("t").load(pa.table({"c": [[{"d": digits, "on": day}]]}), replace=True)
    expected = [f'[{{"d":{digits},"on":"2024-03-01"}}]']
    assert pa.table(db.table("t").pull())["c"].to_pylist() == expected


def test_any_other_type_is_refused_by_its_name(db):
    for cells in [
        pa.array([], pa.time64("us")),
        pa.array([[datetime.time()]]),
        pa.array([(1, 0, 0)], pa.month_day_nano_interval()),
        pa.array([[(0, 1, 0)]], pa.list_(pa.month_day_nano_interval())),
        pa.array([1], pa.decimal256(39, 0)),
        pa.array([bytes(16)], pa.uuid()),
        pa.array([0] * 5000 + [2**63], pa.uint64()),
    ]:
        with pytest.raises((TypeError, ValueError), match="column 'odd': "):
            db.table("t").load(pa.table({"odd": cells}))
    unknown = pa.field("odd", pa.int64(), metadata={"ARROW:extension:name": "some.months"})
    for source in [
        pa.table([[1]], schema=pa.schema([unknown])),
        polars.DataFrame({"odd": polars.Series([1], dtype=polars.Int128)}),
        polars.DataFrame({"odd": polars.Series([object()], dtype=polars.Object)}),
    ]:
        with pytest.raises(TypeError, match="column 'odd': "):
            db.table("t").load(source)
    assert db.tables() == []


def test_polars(db):
    table = db.table("t")
    people = [{"name": "ann", "city": "Oslo"}, {"name": "bob", "city": "Rome"}]
    table.load(polars.DataFrame(people))
    assert list(table.rows()) == people
    frame = polars.DataFrame(
        {
            "name": ["a", "b", "c"],
            "n": [1, None, 3],
            "price": polars.Series([Decimal("1.10"), None, None], dtype=polars.Decimal(9, 2)),
            "at": polars.Series([1, 2, None], dtype=polars.Datetime("ms", "Asia/Tokyo")),
            "wait": polars.Series([1, 2, None], dtype=polars.Duration("ns")),
        }
    )
    table.load(frame.cast({"name": polars.Categorical}), key="name", replace=True)
    back = polars.DataFrame(table.pull())
    assert back.equals(frame) and back.schema == frame.schema
    table.load([{"name": "ann", "tags": ["x"]}], replace=True)
    assert polars.DataFrame(table.pull()).rows() == [("ann", '["x"]')]


def test_duckdb(db):
    query = """
        SELECT range id, range % 2 = 0 even, (range / 4)::DECIMAL(9, 2) price, DATE '2024-03-01' d,
               TIMESTAMP '2024-03-01 02:00' naive, TIMESTAMPTZ '2024-03-01 02:00:00Z' zoned,
               INTERVAL '1 day 2 us' wait, '\\xff'::BLOB b FROM range(5000)"""
    with duckdb.connect() as duck:
        db.table("t").load(duck.sql(query), key="id")
        duck.register("pull", db.table("t").pull())
        duck.sql("CREATE TABLE back AS FROM pull")
        assert duck.sql("FROM back").types == duck.sql(query).types
        assert duck.sql(f"{query} EXCEPT FROM back").fetchall() == []


def test_dates_do_not_move_with_the_zone_of_the_reader(db):
    frame = {"d": [datetime.date(2024, 3, 1)], "naive": pandas.to_datetime(["2024-03-01 02:00"])}
    db.table("t").load(pandas.DataFrame(frame))
    with duckdb.connect() as duck:
        duck.register("pull", db.table("t").pull())
        duck.sql("SET TimeZone = 'America/New_York'")
        found = duck.sql("SELECT d::date::varchar, month(d), naive::varchar FROM pull").fetchall()
    assert found == [("2024-03-01", 3, "2024-03-01 02:00:00")]


def test_a_frame_whose_columns_arrow_holds(db, tmp_path):
    (tmp_path / "in.csv").write_text("day,n,s\n2024-03-01,1,a\n,,\n")
    frame = pandas.read_csv(tmp_path / "in.csv", engine="pyarrow", dtype_backend="pyarrow")
    db.table("t").load(pandas.concat([frame, frame]).assign(plain=["x", None] * 2))
    first = {"day": datetime.date(2024, 3, 1), "n": 1, "s": "a", "plain": "x"}
    assert list(db.table("t").rows()) == [first, dict.fromkeys(first)] * 2

    times = pandas.DataFrame({u: pandas.Series([1, None], dtype=f"M8[{u}]") for u in UNITS})
    db.table("t").load(times, replace=True)
    pandas.testing.assert_frame_equal(db.table("t").pull().to_pandas(), times)


def test_a_stream_is_loaded_in_bounded_memory_and_whole_or_not_at_all(db):
    def batches(is_broken):
        for number in range(40):
            assert pa.total_allocated_bytes() - before < 20e6
            yield pa.record_batch({"s": [f"{number:2000}"] * 1000})
        if is_broken:
            raise OSError("the source broke")

    schema, before = pa.schema({"s": pa.string()}), pa.total_allocated_bytes()
    db.table("t").load(pa.RecordBatchReader.from_batches(schema, batches(False)))
    with pytest.raises(OSError, match="the source broke"):
        db.table("t").load(pa.RecordBatchReader.from_batches(schema, batches(True)))
    assert len(db.table("t")) == 40_000


def test_a_lone_column_is_refused_with_the_way_to_make_a_table_of_it(db):
    for column in (polars.Series("n", [1]), pa.chunked_array([[1]])):
        with pytest.raises(TypeError, match="is one column, .* to_frame"):
            db.table("t").load(column)
    db.table("t").load(polars.Series([{"n": 1}]))
    assert list(db.table("t").rows()) == [{"n": 1}]
