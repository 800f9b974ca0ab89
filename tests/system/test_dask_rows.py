"""Typed rows on a cluster."""

import datetime
from decimal import Decimal

import dask.bag
import pytest

import yakjob
import yakjob.dask
from harness import identity, mapper
from test_dask import assert_no_scratch, pytestmark, read_frame  # noqa: F401

FIRST = datetime.date(2024, 1, 1)


def write_bag(pairs, cluster):
    yakjob.dask.write_table(dask.bag.from_sequence(pairs), cluster, "t")


def test_rows_of_any_type_are_shared_out_by_their_keys(cluster, shards):
    days = [FIRST + datetime.timedelta(n // 2) for n in range(60)]
    rows = [{"day": days[n], "odd": n % 2 == 1, "x": Decimal(n), "late": None} for n in range(60)]
    table = cluster.table("t")
    table.load(reversed(rows), key=["day", "odd"])
    assert all(table.parts) and list(table.rows()) == rows
    assert all(table.row(row["day"], row["odd"]) == row for row in rows)
    assert list(table.rows((FIRST, True), datetime.date(2024, 1, 30))) == rows[1:58]

    new = [{"odd": False, "day": day, "late": [1]} for day in ("2023-01-01", "2025-01-01")]
    for wrong, cause in [({**new[1], "x": "n/a"}, "n/a"), (new[0], "2023-01-01")]:
        with pytest.raises(yakjob.Error, match=cause):
            table.load([*new, wrong])
    assert len(table) == 60
    table.load(new)
    assert [part.columns[3].type for part in table.parts] == ["json"] * 3
    yakjob.dask.map_reduce(cluster, identity(), "t", "t", replace=True)
    frame = read_frame(cluster, "t")
    assert frame.late.tolist() == [[1], *[None] * 60, [1]] and frame.x[1:-1].sum() == Decimal(1770)
    assert_no_scratch(shards)


def test_runs_and_raw_writes_go_into_a_table_of_loaded_rows(cluster):
    table = cluster.table("t")
    table.load([{"id": n, "s": "old"} for n in range(9)], key="id")
    code = """
    #include <yakjob/fields.h>
    YAK_COLUMNS("id i64 key, s text");
    MAP { yak_row(yak_field("id"), "new"); return 0; }"""
    cluster.table("in").load([{"id": n} for n in (0, 8, 9)])
    yakjob.dask.map_reduce(cluster, mapper(code), "in", "t", append=True)
    for write in (table.load, lambda pairs: write_bag(pairs, cluster)):
        write([(4, table[0])])
        with pytest.raises(yakjob.JobFailed, match="does not fit"):
            write([(1, table[0]), (7, "no row")])
    assert [row["id"] for row in table.rows() if row["s"] == "new"] == [0, 4, 8, 9]


def test_a_member_that_one_shard_has_is_a_column_of_all(cluster):
    cluster.settle_cuts("t", [b"h", b"p"])
    for shard, key in zip(cluster.clients, "aiz"):
        schema = yakjob.columns.schema.Schema.parse("json\ntext key k\ni64 last n")
        with shard.table("t")._start_load(schema=schema) as load:
            load.add([(key, '{"k": "%s", "n": 1}' % key)])
            load.commit()
    cluster.table("t").put({"i": '{"k": "i", "n": 0.5, "ok": true}'})
    assert [row["ok"] for row in cluster.table("t").rows()] == [None, True, None]
    frame = read_frame(cluster, "t")
    assert frame.n.tolist() == [1, 0.5, 1] and frame.ok.isna().tolist() == [True, False, True]


def test_a_created_table_is_written_by_row_and_keeps_its_columns(cluster):
    table = cluster.table("t").create("id i64 key, amount decimal(10,2), visits i64 sum")
    columns = table.columns
    with pytest.raises(yakjob.AlreadyExists):
        table.create("other text")
    for replace in (False, True):
        table.load([{"id": n, "amount": n, "visits": 1} for n in range(30)], replace=replace)
        assert all(part and part.columns == columns for part in table.parts)
    table.upsert({"id": n, "visits": n} for n in (40, 0, 15, 29, 15))
    table.delete_rows([*range(1, 15), *({"id": n} for n in range(16, 29))])
    rows = [(0, 0, 1), (15, 15, 31), (29, 29, 30), (40, None, 40)]
    assert [tuple(row.values()) for row in table.rows()] == rows
    with pytest.raises(yakjob.Error, match="cannot be altered"):
        table.alter(add="note text")
    with pytest.raises(yakjob.Error, match="no key column"):
        cluster.table("log").create("line text").upsert([{"line": "a"}])
    with pytest.raises(yakjob.Error, match="JSON may change"):
        cluster.table("docs").create("id i64 key, doc json").upsert(table.parts[0].pull())
