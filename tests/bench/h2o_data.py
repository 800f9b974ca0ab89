"""Seeded tables in the shapes of the H2O db-benchmark, without nulls and in no order."""

import numpy
import polars

K = 100
DECLARED = "id1 text, id2 text, id3 text, id4 i64, id5 i64, id6 i64, v1 i64, v2 i64, v3 f64"


def as_text(column, digits=0):
    return "id" + polars.col(column).cast(polars.String).str.zfill(digits)


def for_group_bys(rows):
    random = numpy.random.default_rng(1)
    many = max(rows // K, 1)
    highest = dict(id1=K, id2=K, id3=many, id4=K, id5=K, id6=many, v1=5, v2=15)
    columns = {name: random.integers(1, top + 1, rows) for name, top in highest.items()}
    frame = polars.DataFrame({**columns, "v3": random.uniform(0, 100, rows).round(6)})
    return frame.with_columns(id1=as_text("id1", 3), id2=as_text("id2", 3), id3=as_text("id3", 10))


def for_joins(rows):
    """
    The left table `x`, and three right ones. The last integer id of each is unique in it, the ids
    of text repeat the integers, and the two sides have nine tenths of their ids in common.
    """
    random = numpy.random.default_rng(2)
    sizes = [max(rows // 10**6, 10), max(rows // 1000, 10), rows]
    pools = [random.permutation(size + size // 10) + 1 for size in sizes]
    left = [pool[:size] for pool, size in zip(pools, sizes)]
    right = [pool[-size:] for pool, size in zip(pools, sizes)]

    def table(ids, value):
        count = len(ids[-1])
        numbers = {
            f"id{n}": random.permutation(numpy.resize(pool, count)) for n, pool in enumerate(ids, 1)
        }
        texts = {f"id{n + 3}": as_text(name) for n, name in enumerate(numbers, 1)}
        values = polars.Series(value, random.uniform(0, 100, count).round(6))
        return polars.DataFrame(numbers).with_columns(**texts).with_columns(values)

    return {
        "x": table(left, "v1"),
        "small": table(right[:1], "v2"),
        "medium": table(right[:2], "v2"),
        "big": table(right, "v2"),
    }
