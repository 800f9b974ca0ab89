"""Random queries over table.dataset(), against the same queries over the rows in memory."""

import datetime
import math
import operator
import random
import zoneinfo
from decimal import Decimal

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import yakjob

OSLO = zoneinfo.ZoneInfo("Europe/Oslo")
NOON = datetime.datetime(2024, 2, 29, 12)
ODD = "it's \"a\" OR b,\nfield_ref: 'n'"
TEXTS = ["", "a", "a%", "a_b", "a!", "A", " a ", "é", "x' OR 1=1 --", '"n"', "\\x41", "a\0b"]
STEPS = [datetime.timedelta(milliseconds=n) for n in (-1000, -1, 0, 1, 500, 1000, 86400000)]
# Each column's type, and the values for its cells and for the tests of them.
COLUMNS = {
    "n": (pa.int64(), [-(2**63), -1, 0, 1, 2, 2**53 + 1, 2**63 - 1]),
    "x": (pa.float64(), [-math.inf, -1e300, -0.0, 0.0, 0.1, 1e-7, 2.0**63, math.inf, math.nan]),
    "s": (pa.string(), TEXTS),
    ODD: (pa.string(), TEXTS),
    "raw": (pa.binary(), [b"", b" ", b"\0", b"a", b"'", b"\\", b"\\x41", b"A", b"\xff"]),
    "ok": (pa.bool_(), [False, True]),
    "price": (pa.decimal128(38, 2), list(map(Decimal, ["-0.01", "0.00", "1.50", f"{10**30}.01"]))),
    "day": (pa.date32(), [datetime.date.min, datetime.date(1969, 12, 31), NOON.date()]),
    "at": (pa.timestamp("ms", "Europe/Oslo"), [NOON.replace(tzinfo=OSLO) + by for by in STEPS]),
    "wall": (pa.timestamp("ns"), [NOON + by for by in STEPS]),
    "took": (pa.duration("us"), STEPS),
}
COMPARISONS = [operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge]
ROWS, QUERIES = 300, 120


@pytest.fixture
def plain(db):
    chance = random.Random(0)
    cells = {
        name: pa.array(chance.choices([*values, None], k=ROWS), kind)
        for name, (kind, values) in COLUMNS.items()
    }
    rows = pa.table({"id": range(ROWS), **cells})
    db.table("t").load(rows, key="id")
    return rows.cast(db.table("t").dataset().schema)


@pytest.fixture
def sent(monkeypatch):
    """A function that gives the count of rows that the server has sent since its last call."""
    jobs, pull = [], yakjob.Table.pull

    def spy(*arguments, **options):
        jobs.append((started := pull(*arguments, **options)).job)
        return started

    def count():
        statuses = [jobs.pop().status(wait=10) for _ in list(jobs)]
        return sum(status.statistics["records_out"] for status in statuses)

    monkeypatch.setattr(yakjob.Table, "pull", spy)
    return count


def tree(chance, leaf, depth=2):
    """An expression of pyarrow's or Polars', and whether the server can apply all of it."""
    if depth == 0 or chance.random() < 0.3:
        return leaf(chance, *chance.choice(list(COLUMNS.items())))
    (a, is_exact), (b, is_also) = tree(chance, leaf, depth - 1), tree(chance, leaf, depth - 1)
    are_exact = is_exact and is_also
    return chance.choice([(a & b, are_exact), (a | b, are_exact), (~a, is_exact)])


def arrow_leaf(chance, name, column):
    (kind, values), field = column, pc.field(name)
    value, some = chance.choice([*values, None]), chance.sample([*values, None], 2)
    compare, scalar = chance.choice(COMPARISONS), pc.scalar(pa.scalar(value, kind))
    return chance.choice(
        [
            (compare(field, scalar), value == value),
            (compare(scalar, field), value == value),
            (field.isin(pa.array(some, kind)), name != "x"),
            (field.is_null(), True),
            (field.is_valid(), True),
            (chance.choice([pc.field("ok"), pc.field("x").is_nan(), pc.field("x") > 0]), True),
            (field.is_null(nan_is_null=True), False),
            (pc.utf8_length(pc.field("s")) > 1, False),
        ]
    )


def polars_leaf(chance, name, column):
    (_, values), field = column, pl.col(name)
    low, high = chance.choices(values, k=2)
    closed = chance.choice(["both", "left", "right", "none"])
    # For a time in another unit, Polars may convert the column.
    is_exact = name not in ("wall", "price")
    return chance.choice(
        [
            (chance.choice(COMPARISONS)(field, pl.lit(low)), is_exact),
            (field.is_between(pl.lit(low), pl.lit(high), closed), is_exact),
            (field.is_in([low, high, None]), True) if is_exact else (field.is_null(), True),
            (field.is_in([low, None], nulls_equal=True) if is_exact else field == low, False),
            (field.is_not_null(), True),
            (pl.col(ODD).str.starts_with(chance.choice(TEXTS)), True),
            (chance.choice([pl.col("ok"), pl.col("x").is_nan()]), True),
            (pl.col("s").str.len_chars() > 1, False),
        ]
    )


def test_pyarrow(db, plain, sent):
    dataset = db.table("t").dataset()
    for seed in range(QUERIES):
        chance = random.Random(seed)
        test, is_exact = tree(chance, arrow_leaf)
        names = chance.sample(plain.column_names, 2)
        expected = plain.filter(test).select(names)
        found = dataset.to_table(columns=names, filter=test)
        assert found.schema == expected.schema
        assert str(found.to_pylist()) == str(expected.to_pylist()), test
        assert sent() == len(expected) or not is_exact, test
        if is_exact:
            assert len(list(db.table("t").rows(select=[], where=test))) == len(expected) == sent()


def test_polars(db, plain, sent):
    lazy, frame = db.table("t").dataset().to_polars(), pl.from_arrow(plain)
    for seed in range(QUERIES):
        chance = random.Random(seed)
        test, is_exact = tree(chance, polars_leaf)
        engine = chance.choice(["in-memory", "streaming"])
        expected = frame.filter(test)["id"].to_list()
        found = lazy.filter(test).select("id").collect(engine=engine)
        assert found["id"].to_list() == expected, test
        assert sent() == len(expected) or not is_exact, test
    for query in [
        lambda rows: rows.head(20).filter(pl.col("n") > 0).select("id"),
        lambda rows: rows.filter(pl.col("n") > 0).head(20).select("id"),
        lambda rows: rows.filter(pl.col("id") < 0),
        lambda rows: rows.head(0),
        lambda rows: rows.select(pl.len()),
        lambda rows: rows.sort("n", "id").head(3).select("id"),
        lambda rows: rows.join(rows, on="n").select(pl.len()),
    ]:
        for engine in ("in-memory", "streaming"):
            assert query(lazy).collect(engine=engine).equals(query(frame.lazy()).collect())


def test_polars_own_way(db, plain, sent):
    lazy = pl.scan_pyarrow_dataset(db.table("t").dataset())
    test = (pl.col("n") > 0) & pl.col("s").is_in(["a", "x' OR 1=1 --"])
    expected = pl.from_arrow(plain).filter(test).select("day", "id")
    assert lazy.filter(test).select("day", "id").collect().equals(expected)
    assert 0 < sent() == len(expected)


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


def sql_test(chance, values):
    """Its values are added to the list."""
    name, (_, choices) = chance.choice(list(COLUMNS.items()))
    # DuckDB itself turns `x <= NaN` into a filter that keeps the nulls.
    choices = [value for value in choices if value == value]
    signs = ["= ?", "<> ?", "< ?", "<= ?", "> ?", ">= ?", "BETWEEN ? AND ?", "IS NULL"]
    # It needs pytz for a list of times.
    form = chance.choice(signs if name == "at" else [*signs, "IN (?, ?, ?)"])
    finer = datetime.timedelta(microseconds=chance.choice([0, 1]))
    for value in chance.choices(choices, k=form.count("?")):
        values.append(str(value + finer) if name == "at" else value)
    return f"{quoted(name)} {form}"


def test_duckdb(db, plain, sent):
    with duckdb.connect() as duck:
        duck.register("ds", db.table("t").dataset())
        duck.register("plain", plain)
        duck.sql("CREATE TABLE own AS FROM plain")

        def same(query, values=()):
            found, expected = (
                duck.execute(query.replace("@", name), values).fetchall() for name in ("ds", "own")
            )
            assert found == expected, (query, values)
            return len(found)

        for seed in range(QUERIES):
            chance, values = random.Random(seed), []
            tests = [sql_test(chance, values) for _ in range(chance.randint(1, 3))]
            joint = chance.choice([" AND ", " AND ", " OR "])
            same(f"SELECT id FROM @ WHERE {joint.join(tests)} ORDER BY id", values)
        for name in set(COLUMNS) - {"at"}:
            on = f"a.{quoted(name)} = b.{quoted(name)} AND b.id < 6"
            same(f"SELECT a.id, b.id FROM @ a JOIN @ b ON {on} ORDER BY ALL")
        for query in ["count(*) FROM @", "id FROM @ LIMIT 3", "id FROM @ ORDER BY n, id LIMIT 3"]:
            same(f"SELECT {query}")
        sent()
        late = "\"at\" > '2024-02-29 11:00:00Z'"
        for test in ["x > 0", "x = 'nan'", "x IN (0, 'nan')", "s LIKE 'a%' AND n < 2", late]:
            assert 0 < same(f"SELECT id FROM @ WHERE {test}") == sent()
