"""Dask's frames on pandas 3, where it would take every column of objects for text."""

import datetime
import decimal

from pandas.testing import assert_frame_equal

import yakjob.dask
from harness import EXAMPLES
from test_dask import pytestmark  # noqa: F401


def test_the_example_of_the_manual(cluster):
    cluster.table("lines").load({"1": "yak yak", "2": "a yak"})
    yakjob.dask.map_reduce(cluster, EXAMPLES / "wordcount.c", "lines", "counts")
    frame = yakjob.dask.read_table(cluster, "counts", frame=True, keys=str)
    assert frame.compute().values.tolist() == [["a", 1], ["yak", 3]]


def test_a_frame_is_what_to_pandas_gives(db):
    db.table("pairs").load({b"a": b"b", b"\xff": b"\xfe"})
    row = {"s": "é", "b": b"\xff", "d": datetime.date.max, "x": decimal.Decimal("1.10"), "j": [1]}
    db.table("rows").load([row, {}])
    for name in ("pairs", "rows"):
        frame = yakjob.dask.read_table(db, name, frame=True).compute().reset_index(drop=True)
        assert_frame_equal(frame, db.table(name).pull().to_pandas())
