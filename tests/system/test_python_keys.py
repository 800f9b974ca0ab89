"""Keys and ranges of tables with row numbers or a typed key."""

import datetime

import numpy
import pandas
import pytest

import yakjob
from harness import identity, mapper, numbered
from yakjob.columns.schema import Column, Schema
from yakjob.ranges import even_cuts

pytestmark = pytest.mark.release

DECEMBER = pandas.date_range("2026-12-01", periods=30, tz="UTC")
DAYS = pandas.DataFrame({"day": DECEMBER, "n": range(1, 31)})
DECLARING = """
#include <yakjob/fields.h>
YAK_COLUMNS("%s");
MAP {
    int64_t n = 0, day = 0;
    yak_to_i64(yak_field("n"), &n);
    yak_to_time(yak_field("day"), NULL, &day);
    yak_row(%s);
    return 0;
}"""
BY_DAY = DECLARING % ("day time key, n i64", "day, n")


def load_as_csv(table, frame, key=None):
    """As the command stores a file, on one server or on a cluster."""
    types = {"i": "i64", "f": "f64", "M": "time", "O": "text"}
    roles = {name: "key" if name == key else "last" for name in frame}
    columns = (Column(name, types[frame[name].dtype.kind], roles[name]) for name in frame)
    schema = Schema("csv", tuple(columns))
    lines = frame.to_csv(index=False, header=False, date_format="%FT%TZ").encode().splitlines()
    keys = [(n + 1).to_bytes(8, "big") for n in range(len(lines))]
    if key is not None:
        keys = [line.split(b",")[list(frame).index(key)] for line in lines]
    parts, shares = [table], [zip(keys, lines)]
    if isinstance(table, yakjob.ClusterTable):
        table.cluster.settle_cuts(table.number, even_cuts([(key, 1) for key in keys], 3))
        parts, shares = table.parts, table._share_out(zip(keys, lines))
    for part, share in zip(parts, shares):
        with part._start_load(schema=schema) as load:
            load.add(share)
            load.commit()


def ns(rows):
    return sorted(row["n"] for row in rows)


def test_row_numbers(db):
    table = db.table("t")
    load_as_csv(table, DAYS)
    assert table[3] == table["3"] == table[numpy.int64(3)] == table[(3).to_bytes(8, "big")]
    assert 3 in table and 31 not in table and table.get(31) is None
    assert ns(table.rows(9, 12)) == [9, 10, 11] and table.count(end=11) == 10
    table.copy_to("copy", 29).wait()
    db.run(identity(), "t", "mapped", start=0, end=3).wait()
    assert (len(db.table("copy")), len(db.table("mapped"))) == (2, 2)
    for wrong in ("three", 2.5, datetime.date(2026, 1, 1)):
        with pytest.raises(yakjob.Refused):
            table.delete_range(None, wrong)
    with pytest.raises(TypeError, match="cannot be a bool"):
        table.delete_range(True)
    table.delete_range(None, "3")
    table.delete([30])
    del table[29]
    table[100] = "2027-01-01,100"
    table.put({101: "2027-01-01,101"})
    table.load({102: "2027-01-01,102", "103": "2027-01-01,103"})
    table.load([(104, "2027-01-01,104")])
    assert ns(table.rows()) == [*range(3, 29), *range(100, 105)]
    assert [int.from_bytes(key, "big") for key in table] == ns(table.rows())


def test_a_series_with_integers_for_keys_has_row_numbers(db):
    table = db.table("t", str)
    table.load(pandas.Series(["a", "", "c"], [1, 2, 10]))
    assert (table[2], table.get(3), table.describe().key_type) == ("", None, "row")
    table.delete_range(None, "3")
    assert list(table.values()) == ["c"]
    sums = db.table("sums").open(MergeOperator="INT64ADD")
    sums.load(pandas.Series([5, 6], [1, 2]), replace=True)
    assert sums[2] == 6


def test_numbers_that_are_stored_as_text(db):
    table = db.table("t")
    load_as_csv(table, DAYS, "n")
    table.put(pandas.Series(["2027-01-01,100"], [100]))
    assert table[100] == table[100.0] == b"2027-01-01,100"
    table.delete_range(None, 9)
    assert ns(table.rows()) == [*range(9, 31), 100]


@pytest.mark.parametrize("is_declared", [False, True])
def test_times(db, is_declared):
    table = db.table("t")
    if is_declared:
        db.table("days").load(DAYS)
        db.run(mapper(BY_DAY), "days", "t").wait()
    else:
        load_as_csv(table, DAYS, "day")
    east = datetime.timezone(datetime.timedelta(hours=2))
    for day in [
        datetime.date(2026, 12, 20),
        datetime.datetime(2026, 12, 20),
        datetime.datetime(2026, 12, 20, 2, tzinfo=east),
        pandas.Timestamp("2026-12-20T00:00:00Z"),
    ]:
        assert day in table and ns(table.rows(day)) == list(range(20, 31))
    table.delete_range(None, "2026-12-15T00:00:00Z")
    assert ns(table.rows()) == list(range(15, 31))


def test_a_key_of_several_columns(db):
    db.table("days").load(DAYS)
    code = DECLARING % ("parity text key, n i64 key, day time", 'n % 2 ? "odd" : "even", n, day')
    db.run(mapper(code), "days", "t").wait()
    table = db.table("t")
    assert ("odd", 3) in table and ("odd", 4) not in table
    assert ns(table.rows(("even", 8), ("even", 13))) == [8, 10, 12]
    assert ns(table.rows("odd")) == list(range(1, 31, 2))
    for wrong in [9, ("odd", 1, 2), ("",), (None, 1), ("a\0b", 1)]:
        with pytest.raises((TypeError, ValueError)):
            table.delete_range(None, wrong)
    assert len(table) == 30


def test_a_table_of_plain_keys_takes_no_numbers(db):
    table = db.table("t")
    table.load(numbered(3))
    for use in [
        lambda: table.delete_range(9),
        lambda: table.delete_range(datetime.date(2026, 1, 1)),
        lambda: table.put({1: "v"}),
        lambda: table.load({1: "v"}),
        lambda: table.pull(prefix=1),
        lambda: db.run(identity(), "t", "t", start=0, replace=True),
    ]:
        with pytest.raises(TypeError, match="keys are bytes or str"):
            use()
    assert list(table.items()) == numbered(3)
