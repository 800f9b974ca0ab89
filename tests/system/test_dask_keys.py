"""Typed keys and ranges reach the right shards."""

import datetime

import dask.bag
import pandas
import pytest

import yakjob
import yakjob.dask
from harness import identity, mapper
from test_dask import pytestmark as dask_marks
from test_python_keys import BY_DAY, DAYS, DECLARING, load_as_csv, ns

pytestmark = [*dask_marks, pytest.mark.slow]


def read(cluster, table, **bounds):
    with yakjob.dask.Snapshot(cluster, table) as snapshot:
        return sorted(snapshot.to_frame(9, **bounds).compute().n.dropna())


@pytest.mark.parametrize("key", [None, "n"], ids=["row numbers", "integers as text"])
def test_numbers(cluster, key):
    table = cluster.table("t")
    load_as_csv(table, DAYS, key)
    assert all(table.parts)
    for n in range(1, 31):
        assert table[n] == table[str(n)] == table[n + 0.0] and table[n].endswith(b",%d" % n)
    assert ns(table.rows(3, "25")) == read(cluster, "t", start=3, end="25") == list(range(3, 25))
    assert read(cluster, "t") == list(range(1, 31))
    assert yakjob.dask.map_reduce(cluster, identity(), "t", "out", start=9, end=12).records_in == 3

    new = {n: f"2027-01-01,{n}" for n in (0, 5, 15, 25, 100, 200, 300)}
    for write in [
        table.put,
        table.load,
        table.update,
        lambda records: yakjob.dask.write_table(
            dask.bag.from_sequence(records.items(), npartitions=2), cluster, "t"
        ),
    ]:
        for form in (int, str):
            write({form(n): value for n, value in new.items()})
            assert ns(table.rows()) == [*range(31), 100, 200, 300]
            assert all(table[n] == value.encode() for n, value in new.items())
            for n in new:
                del table[n]


def test_a_key_is_found_however_its_shard_spells_it(cluster):
    table = cluster.table("t")
    load_as_csv(table, pandas.DataFrame({"x": DAYS.n + 0.0, "n": DAYS.n}), "x")
    table.put({n: f"{n}.0,{-n}" for n in range(1, 31)})
    assert [table[str(n)] for n in range(1, 31)] == [b"%d.0,%d" % (n, -n) for n in range(1, 31)]
    assert len(table) == 30


def test_times_in_declared_rows(cluster):
    cluster.table("days").load(DAYS)
    yakjob.dask.map_reduce(cluster, mapper(BY_DAY), "days", "t")
    table = cluster.table("t")
    assert all(day in table for day in DAYS.day)
    bounds = {"start": datetime.date(2026, 12, 3), "end": "2026-12-28T00:00:00Z"}
    assert ns(table.rows(**bounds)) == read(cluster, "t", **bounds) == list(range(3, 28))
    with pytest.raises(yakjob.Refused):
        list(table.rows("soon"))


def test_partitions_have_the_null_keys_only_if_the_whole_range_has(cluster):
    cluster.table("days").load(pandas.DataFrame({"day": DAYS.day[0], "n": range(9000)}))
    code = DECLARING % ("k i64 key, n i64", "yak_if(n > 0, n), n")
    yakjob.dask.map_reduce(cluster, mapper(code), "days", "t")
    assert read(cluster, "t") == list(range(9000))
    assert read(cluster, "t", start=5) == ns(cluster.table("t").rows(5)) == list(range(5, 9000))


def test_row_numbers_without_columns_reach_a_shard_that_was_empty(cluster):
    cluster.settle_cuts("t", [n.to_bytes(8, "big") for n in (10, 20)])
    table = cluster.table("t", str)
    table.load(pandas.Series(["a"], [1]))
    table.load({"25": "c"})
    table[15] = "b"
    assert [len(part) for part in table.parts] == [1, 1, 1]
    assert [value for _, value in table.records(2, "100")] == ["b", "c"]


def test_shards_that_disagree_on_the_keys_type_take_no_range(cluster):
    table = cluster.table("t").open()
    table.parts[0].load(DAYS, key="n")
    table.parts[1].load({"100": "x"})
    for use in [
        lambda: list(table.records("1", "2")),
        lambda: yakjob.dask.read_table(cluster, "t", end="2"),
        lambda: yakjob.dask.map_reduce(cluster, identity(), "t", "out", end="2"),
    ]:
        with pytest.raises(yakjob.Error, match=r"keys of different types \(i64, text\)"):
            use()
