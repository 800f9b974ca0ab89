"""A Polars expression as a `where`. Polars has the server's rules for nulls and NaN."""

import dataclasses
import importlib
import json
from collections.abc import Mapping
from typing import Any

from .condition import UNKNOWN, Condition, Subject, joined

polars: Any = importlib.import_module("polars")

SIGNS = {"Eq": "=", "NotEq": "<>", "Lt": "<", "LtEq": "<=", "Gt": ">", "GtEq": ">="}
JOINTS = {"And": "AND", "LogicalAnd": "AND", "Or": "OR", "LogicalOr": "OR"}
BETWEEN = {"Both": (">=", "<="), "Left": (">=", "<"), "Right": (">", "<="), "None": (">", "<")}


def _subject(node: Any, subjects: Mapping[str, Subject]) -> Subject | None:
    match node:
        case {"Column": str(name)}:
            return subjects.get(name)
        # Polars gives a decimal all the digits that it may have, and then compares it.
        case {"Cast": {"expr": column, "dtype": {"Literal": {"Decimal": [38, scale]}}}}:
            subject = _subject(column, subjects)
            return subject if subject and subject.scale == scale else None
    return None


def _test(subject: Subject, operation: Any, values: list[Any]) -> Condition:
    match operation, values:
        case str(), [value] if operation in SIGNS:
            return subject.compared(SIGNS[operation], value)
        case {"Boolean": "IsNull"}, []:
            return subject.test("IS NULL")
        case {"Boolean": "IsNotNull"}, []:
            return subject.test("IS NOT NULL")
        case {"Boolean": "IsNan"}, []:
            return subject.is_nan()
        case {"Boolean": {"IsBetween": {"closed": closed}}}, [_, _]:
            return joined("AND", *map(subject.compared, BETWEEN[closed], values))
        case {"Boolean": {"IsIn": {"nulls_equal": False}}}, [value] if hasattr(value, "values"):
            return subject.among(value.values or [])
        case {"StringExpr": "StartsWith"}, [value] if isinstance(value.as_py(), str):
            return subject.starting_with(value.as_py())
    return UNKNOWN


def _translate(expression: Any, node: Any, subjects: Mapping[str, Subject]) -> Condition:
    """`node` is the expression's JSON, which tells its operations but loses some of its values."""
    match node:
        case {"BinaryExpr": {"left": left, "op": operation, "right": right}}:
            nodes = [left, right]
        case {"Function": {"input": [_, *_] as nodes, "function": operation}}:
            pass
        case _:
            subject = _subject(node, subjects)
            return subject.bare() if subject else UNKNOWN
    inputs = expression.meta.pop()[::-1]
    parts = (_translate(one, its_node, subjects) for one, its_node in zip(inputs, nodes))
    if isinstance(operation, str) and operation in JOINTS:
        return joined(JOINTS[operation], *parts)
    if operation == {"Boolean": "Not"}:
        return next(parts).inverted()
    subject = _subject(nodes[0], subjects)
    if subject is None or not all("Scalar" in one.get("Literal", ()) for one in nodes[1:]):
        return UNKNOWN
    values = [polars.select(one).to_series().to_arrow()[0] for one in inputs[1:]]
    return _test(subject, operation, values)


@dataclasses.dataclass(frozen=True)
class PolarsFilter:
    expression: Any

    @property
    def names(self) -> list[str]:
        return list(self.expression.meta.root_names())

    def condition(self, subjects: Mapping[str, Subject]) -> Condition:
        try:
            tree = json.loads(self.expression.meta.serialize(format="json"))
            return _translate(self.expression, tree, subjects)
        except (polars.exceptions.PolarsError, RecursionError):
            return UNKNOWN

    def applied(self, batch: Any) -> Any:
        frame = polars.from_arrow(batch)
        return batch.filter(frame.with_columns(kept=self.expression)["kept"].to_arrow())
