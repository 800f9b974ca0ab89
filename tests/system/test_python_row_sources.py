"""Frames and dicts that are empty, indexed or mixed lose no cell and no row."""

import datetime
import math
import random
from decimal import Decimal

import numpy
import pandas
import pytest

pytestmark = pytest.mark.release


def cells(table):
    return [tuple(row.values()) for row in table.rows()]


def test_an_index_is_dropped_only_where_a_column_repeats_it(db):
    table = db.table("t")
    frame = pandas.DataFrame({"who": ["b", "a", "b"], "n": [1, 2, 3]})
    with pytest.raises(ValueError, match="index 'who' differs from the column"):
        table.load(frame.groupby("who").agg({"who": "count"}))
    table.load(frame.set_index("who", drop=False))
    assert cells(table) == [("b", 1), ("a", 2), ("b", 3)]
    table.load(frame.set_index("who", drop=False).set_index("n", append=True), replace=True)
    assert cells(table) == [(1, "b"), (2, "a"), (3, "b")]


def test_a_frame_names_the_rows_to_delete(db):
    table = db.table("t").create("word text key, n i64")
    table.upsert({"word": word, "n": 1} for word in ("a", "b", "c", "n", "word"))
    table.delete_rows(pandas.DataFrame({"n": [5], "word": ["a"]}))
    table.delete_rows(table.pull("b", "c"))
    table.delete_rows(pandas.Series(["c"]))
    with pytest.raises(TypeError, match="lacks the key column 'word'"):
        table.delete_rows(pandas.DataFrame({"n": [1]}))
    assert cells(table) == [("n", 1), ("word", 1)]


def test_a_created_table_keeps_its_columns_when_its_rows_are_replaced(db):
    table = db.table("t").create("id i64 key, key text")
    columns = table.columns
    table.load(pandas.DataFrame({"id": [1, 2], "key": ["C", "C"]}), replace=True)
    assert (table.columns, cells(table)) == (columns, [(1, "C"), (2, "C")])
    for nothing in ([], iter([]), pandas.DataFrame()):
        table.upsert([{"id": 3}])
        table.load(nothing, replace=True)
        assert (table.columns, cells(table)) == (columns, [])
    table.upsert(pandas.DataFrame())


def test_an_upsert_takes_together_what_it_takes_one_by_one(db):
    table = db.table("t").create("id i64 key, x f64, at localtime")
    table.upsert([{"id": 1, "x": Decimal("1e30")}, {"id": 2, "x": Decimal("1e-20")}])
    times = [pandas.Timestamp(1), datetime.datetime(9999, 1, 1)]
    table.upsert([{"id": id, "at": time} for id, time in enumerate(times, 3)])
    assert [row["x"] for row in table.rows(1, 3)] == [1e30, 1e-20]
    assert table.count() == 4


@pytest.mark.parametrize("way", ["upsert", "load"])
@pytest.mark.parametrize("form", [list, lambda rows: pandas.DataFrame(rows, dtype=object)])
def test_no_value_takes_its_spelling_from_its_neighbours(db, way, form):
    table = db.table("t").create("id i64 key, price text, note text, size text, n i64")
    given = {
        "price": [Decimal("1.5"), Decimal("1.25"), None, 7],
        "note": ["caf\udce9", 1, 10**15, True],
        "size": [10**15, 0.5, 7.0, "x"],
        "n": [2.0**60, "5", 6, 7],
    }
    rows = [{"id": id, **dict(zip(given, row))} for id, row in enumerate(zip(*given.values()))]
    getattr(table, way)(form(rows))
    assert {name: [row[name] for row in table.rows()] for name in given} == {
        "price": ["1.5", "1.25", None, "7"],
        "note": ["caf\udce9", "1", "1000000000000000", "true"],
        "size": ["1000000000000000", "0.5", "7", "x"],
        "n": [2**60, 5, 6, 7],
    }


def test_no_key_takes_its_spelling_from_its_neighbours(db):
    table = db.table("t").create("code text key")
    table.upsert({"code": code} for code in ("1.5", "1.50", "1.25"))
    table.delete_rows([Decimal("1.5"), Decimal("1.25")])
    assert list(table.rows()) == [{"code": "1.50"}]


def test_a_value_of_numpy_that_nanoseconds_cannot_give_is_refused(db):
    for value in (numpy.timedelta64(1, "M"), numpy.datetime64(1500, "ps")):
        with pytest.raises(ValueError, match="column 'at'.* nanoseconds"):
            db.table("t").load([{"at": value}])
    db.table("t").load([{"at": numpy.datetime64(2000, "ps")}])
    assert db.table("t").row(1)["at"].nanosecond == 2


def test_strings_and_integers_share_a_batch(db):
    table = db.table("t").create("note text")
    assert table.load([{"note": n % 2 or "NA"} for n in range(100)]).statistics["chunks"] == 1
    assert [row["note"] for row in table.rows(1, 3)] == ["NA", "1"]


def test_mixed_values_choose_their_type_if_they_replace_the_columns(db):
    table = db.table("t").create("a text")
    table.load([{"a": 1, "b": 1}, {"a": 2.5, "b": 1}], replace=True)
    assert cells(table) == [(1, 1), (2.5, 1)]


def test_strings_and_floats_share_a_batch_and_the_spelling_of_the_server(db):
    dice = random.Random(1)
    floats = [0.0, -0.0, 7.0, 1e-4, 1e-5, 1e15, 1e16, 2.0**60, 5e-324, math.inf, math.nan]
    floats += [dice.uniform(-1, 1) * 10 ** dice.randrange(-30, 30) for _ in range(200)]
    alone, mixed = (db.table(name).create("note text") for name in ("alone", "mixed"))
    alone.load({"note": number} for number in floats)
    job = mixed.load({"note": note} for number in floats for note in (number, "NA"))
    assert cells(mixed)[::2] == cells(alone)
    assert job.statistics["chunks"] == 1
