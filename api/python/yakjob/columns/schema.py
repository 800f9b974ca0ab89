"""A table's columns, and their form as text."""

import dataclasses
from collections.abc import Iterable

from ..errors import Error
from ..wire import escape, unescape

# In the order of their numbers in a declared row's tags.
TYPES = ("text", "i64", "f64", "time")
VALUE_ROLES = ("last", "sum", "min", "max", "mean")


@dataclasses.dataclass(frozen=True)
class Column:
    name: str
    # text, i64, f64 or time.
    type: str
    # key or last; declared rows also have desc, sum, min, max and mean.
    role: str = "last"

    @property
    def is_key(self) -> bool:
        return self.role in ("key", "desc")


def cell_type(column: Column) -> str:
    """The type that it is read as."""
    return "f64" if (column.type, column.role) == ("i64", "mean") else column.type


@dataclasses.dataclass(frozen=True)
class Schema:
    layout: str
    # Empty for JSON that may have any members.
    columns: tuple[Column, ...]

    @classmethod
    def parse(cls, text: str) -> "Schema":
        layout, *lines = text.split("\n")
        columns = []
        for line in filter(None, lines):
            kind, role, name = line.split(" ", 2)
            columns.append(Column(unescape(name), kind, role))
        return cls(layout, tuple(columns))

    def __str__(self) -> str:
        lines = [f"{column.type} {column.role} {escape(column.name)}" for column in self.columns]
        return "\n".join([self.layout, *lines])

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]


def widen(a: str, b: str) -> str:
    """The narrowest type that holds the cells of both, where cells are stored as text."""
    if a == b:
        return a
    return "f64" if {a, b} == {"i64", "f64"} else "text"


def _join_two(a: Schema, b: Schema) -> Schema:
    if a == b:
        return a
    if not (a.layout == b.layout == "json" or a.layout == b.layout == "csv" and a.names == b.names):
        raise Error(f"the columns {str(a)!r} do not fit the columns {str(b)!r}")
    if not a.columns or not b.columns:
        return Schema(a.layout, ())
    joined = {column.name: column for column in a.columns}
    for column in b.columns:
        known = joined.get(column.name, column)
        role = known.role if known.role == column.role else "last"
        joined[column.name] = Column(column.name, widen(known.type, column.type), role)
    return Schema(a.layout, tuple(joined.values()))


def join(schemas: Iterable[Schema | None]) -> Schema | None:
    """What describes a table's records on all shards. None if no shard has columns."""
    joined: Schema | None = None
    for schema in filter(None, schemas):
        joined = schema if joined is None else _join_two(joined, schema)
    return joined
