"""The H2O db-benchmark's questions, and one with a filter, as mappers and as SQL."""

from collections import namedtuple

import polars

# `mapper` is in mappers/h2o/. Polars runs the SQL too, unless `in_polars` is a quicker way.
Question = namedtuple("Question", "mapper sql in_polars lookup params", defaults=(None, None, {}))


def grouped(mapper, keys, results, where="", in_polars=None):
    sql = f"SELECT {keys}, {results} FROM groups {where} GROUP BY {keys} ORDER BY {keys}"
    return Question(mapper, sql, in_polars)


def joined(mapper, how, table, key, columns, **more):
    added = ", ".join(f"r.{column} AS right_{column}" for column in columns.split())
    sql = f"SELECT x.*, {added} FROM x {how} JOIN {table} r ON x.{key} = r.{key} ORDER BY x.id3"
    return Question(mapper, sql, lookup=(table, key), **more)


def largest_two(tables):
    two = tables["groups"].group_by("id6").agg(polars.col("v3").top_k(2)).sort("id6")
    return two.select("id6", a=polars.col("v3").list.max(), b=polars.col("v3").list.min())


FILTERED = grouped("max_where.c", "id2", "max(v3) a", "WHERE id5 < 4")
SIX = {
    "sum(v1) by id1": grouped("sum.c", "id1", "sum(v1) a"),
    "sum(v1) by id1, id2": grouped("sum_by_two.c", "id1, id2", "sum(v1) a"),
    "sum(v1), mean(v3) by id3": grouped("sum_and_mean.c", "id3", "sum(v1) a, avg(v3) b"),
    "three means by id4": grouped("three_means.c", "id4", "avg(v1) a, avg(v2) b, avg(v3) c"),
    "three sums by id6": grouped("three_sums.c", "id6", "sum(v1) a, sum(v2) b, sum(v3) c"),
    "max(v3) by id2 where id5 < 4": FILTERED,
}
OTHER_GROUP_BYS = {
    "median and deviation of v3 by id4, id5": grouped(
        "median.c", "id4, id5", "median(v3) a, stddev(v3) b"
    ),
    "max(v1) - min(v2) by id3": grouped("range.c", "id3", "max(v1) - min(v2) a"),
    "largest two v3 by id6": grouped(
        "largest_two.c", "id6", "max(v3, 2)[1] a, max(v3, 2)[2] b", in_polars=largest_two
    ),
    "squared correlation of v1, v2 by id2, id4": grouped(
        "correlation.c", "id2, id4", "pow(corr(v1, v2), 2) a"
    ),
    "sum(v3), count by id1 to id6": grouped(
        "sum_by_six.c", "id1, id2, id3, id4, id5, id6", "sum(v3) a, count(*) b"
    ),
}
JOINS = {
    "small, inner, on an integer": joined("join_small.c", "INNER", "small", "id1", "id4 v2"),
    "medium, inner, on an integer": joined(
        "join_medium.c", "INNER", "medium", "id2", "id1 id4 id5 v2"
    ),
    "medium, outer, on an integer": joined(
        "join_medium.c", "LEFT", "medium", "id2", "id1 id4 id5 v2", params={"outer": "yes"}
    ),
    "medium, inner, on a text": joined("join_text.c", "INNER", "medium", "id5", "id1 id2 id4 v2"),
    "big, inner, on an integer": joined(
        "join_big.c", "INNER", "big", "id3", "id1 id2 id4 id5 id6 v2"
    ),
}
