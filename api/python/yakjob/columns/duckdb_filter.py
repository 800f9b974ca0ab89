"""
DuckDB gives its filters as pyarrow expressions, and does not apply them again. In a few cases Arrow
takes them in another sense than DuckDB has, which would lose rows. This says what DuckDB means.
"""

import functools
import importlib
import operator
from typing import Any

from .arrow_filter import SIGNS, ArrowFilter, pa, pc
from .condition import kind_of

OPPOSITES = {"greater": "less_equal", "greater_equal": "less"}


def _in_microseconds(function: str, column: Any, value: Any) -> Any:
    """DuckDB sees times with a zone cut to microseconds, towards 1970."""
    ends = value.value - 999 * (value.value <= 0), value.value + 999 * (value.value >= 0)
    low, high = (pa.scalar(max(-(2**63), min(end, 2**63 - 1)), value.type) for end in ends)
    before, after = column < low, column > high
    tests = {"less": before, "greater": after, "not_equal": before | after}
    tests |= {"greater_equal": ~before, "less_equal": ~after, "equal": ~(before | after)}
    return tests[function]


@functools.cache
def _applies_is_null_itself() -> bool:
    """If so, the only tests for null that this DuckDB hands over are hints."""
    with importlib.import_module("duckdb").connect() as duck:
        duck.register("probe", pa.table({"n": [1, None]}))
        return "FILTER" in str(duck.sql("EXPLAIN FROM probe WHERE n IS NULL").fetchall())


def _test(function: str, field: Any, *rest: Any) -> Any:
    column, kind = pc.field(field.name), kind_of(field.type)
    has_nanoseconds = kind in ("time", "localtime") and field.type.unit == "ns"
    if function == "is_in":
        values = rest[0]["value_set"].values
        if has_nanoseconds:
            # The list has lost them. It is only a hint, which DuckDB does apply again.
            return pc.scalar(True)
        if kind == "float":
            tests = (column == x if x == x else column.is_nan() for x in values.to_pylist())
            return functools.reduce(operator.or_, tests)
        return column.isin(values)
    if function == "is_null":
        # For ORDER BY ... NULLS FIRST LIMIT, it is all that is left of "null, or among the best".
        return pc.scalar(True) if _applies_is_null_itself() else column.is_null()
    if function in SIGNS and kind == "time" and has_nanoseconds:
        return _in_microseconds(function, column, *rest)
    if function in OPPOSITES and kind == "float":
        # NaN is above all numbers.
        return ~getattr(pc, OPPOSITES[function])(column, *rest)
    return getattr(pc, function)(column, *rest)


def as_duckdb_means(expression: Any, schema: Any) -> Any:
    def call(function: str, *operands: Any) -> Any:
        if isinstance(operands[0], pa.Field):
            return _test(function, *operands)
        return pc.Expression._call(function, list(operands))

    meant = ArrowFilter.of(expression).fold(schema.field, call)
    return meant if isinstance(meant, pc.Expression) else expression
