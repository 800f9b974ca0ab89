"""`select` and `where` in Python's pulls."""

import pytest

import yakjob
import yakjob.dask

ODD = 'a, "b"'
ROWS = [{"n": n, ODD: f"it's {n % 3}", "x": n / 2 if n % 4 else None} for n in range(12)]


def test_a_pull_gives_the_chosen_columns_of_the_rows_that_pass(db):
    table = db.table("t")
    table.load(ROWS, key="n")
    where = '"a, ""b""" = \'it\'\'s 1\' AND NOT x < 1'
    expected = [{"x": 3.5, "n": 7}, {"x": 5.0, "n": 10}]
    assert list(table.pull(select=["x", "n"], where=where, chunk_size=1).rows()) == expected
    frame = table.pull(select=["x", "n"], where=where).to_pandas()
    assert (list(frame.columns), frame.to_dict("records")) == (["x", "n"], expected)
    assert list(table.rows(8, select=ODD, where=where)) == [{ODD: "it's 1"}]
    assert list(table.pull(select=[], where=where).rows()) == [{}, {}]
    assert table.pull(select=[], where=where).to_pandas().shape == (2, 0)
    assert list(table.pull(select=["x"], where="FALSE").to_pandas().columns) == ["x"]
    assert list(table.pull(where=where, limit=1)) == list(table.pull(7, 8))
    consumer = db.consume(table.push(select=["x", "n"], where=where).apid)
    assert list(consumer.rows()) == expected

    with pytest.raises(yakjob.BadRequest, match="nope"):
        table.pull(select=["nope"])
    with pytest.raises(yakjob.BadRequest, match="where"):
        table.pull(where="x >")
    with pytest.raises(yakjob.Error, match="with select= read it as rows"):
        list(table.pull(select=["x"]))


def test_on_a_cluster(cluster):
    table = cluster.table("t")
    table.load(ROWS, key="n")
    expected = [{"x": 0.5, "n": 1}, {"x": 5.5, "n": 11}]
    chosen = {"select": ["x", "n"], "where": "x < 1 OR x > 5"}
    assert list(table.rows(**chosen)) == expected
    frame = yakjob.dask.read_table(cluster, "t", **chosen).compute(scheduler="sync")
    assert (list(frame.columns), frame.to_dict("records")) == (["x", "n"], expected)
    bag = yakjob.dask.read_table(cluster, "t", where=chosen["where"])
    assert bag.count().compute(scheduler="sync") == 2
    for read in (table.rows, lambda select: yakjob.dask.read_table(cluster, "t", select=select)):
        with pytest.raises(yakjob.BadRequest, match="no column 'nope'"):
            list(read(select=["nope"]))


def test_dask_selects_from_the_columns_of_its_snapshot(db):
    table = db.table("t")
    table.load(ROWS, key="n")
    frame = yakjob.dask.read_table(db, "t", select=["x"], where="n = 1")
    table.alter(rename={"x": "y"})
    assert frame.compute(scheduler="sync").to_dict("records") == [{"x": 0.5}]
