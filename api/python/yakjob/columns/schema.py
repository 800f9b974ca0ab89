"""A table's columns, and their form as text."""

import dataclasses
from collections.abc import Iterable

from ..errors import Error
from ..wire import escape, unescape

# In the order of their numbers in a declared row's tags.
TYPES = ("text", "i64", "f64", "time")
VALUE_ROLES = ("last", "sum", "min", "max", "mean")
# What the text form calls the type of a precise column.
PRECISE_NAMES = {"i64": "wide", "time": "nanos"}


@dataclasses.dataclass(frozen=True)
class Column:
    name: str
    # text, i64, f64 or time.
    type: str
    # key or last; declared rows also have desc, sum, min, max and mean.
    role: str = "last"
    # It has an integer that a double would round, or a time with nanoseconds.
    _is_precise: bool = dataclasses.field(default=False, compare=False, repr=False)

    @property
    def is_key(self) -> bool:
        return self.role in ("key", "desc")


def cell_type(column: Column) -> str:
    """The type that it is read as."""
    return "f64" if (column.type, column.role) == ("i64", "mean") else column.type


def stated_type(column: Column) -> str:
    """As in the text form."""
    return PRECISE_NAMES[column.type] if column._is_precise else column.type


def stated_column(name: str, stated: str, role: str) -> Column:
    kind = next((kind for kind, word in PRECISE_NAMES.items() if word == stated), stated)
    return Column(name, kind, role, kind != stated)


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
            columns.append(stated_column(unescape(name), kind, role))
        return cls(layout, tuple(columns))

    def __str__(self) -> str:
        lines = [
            f"{stated_type(column)} {column.role} {escape(column.name)}" for column in self.columns
        ]
        return "\n".join([self.layout, *lines])

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]


# What a load gives records that have no columns, but row numbers for keys.
NUMBERED = Schema("numbered", ())


def widen(a: str, b: str) -> str:
    """The narrowest stated type that holds the cells of both, where cells are stored as text."""
    if a == b:
        return a
    if (a, b) in PRECISE_NAMES.items() or (b, a) in PRECISE_NAMES.items():
        return PRECISE_NAMES.get(a, a)
    return "f64" if {a, b} == {"i64", "f64"} else "text"


def _join_two(a: Schema, b: Schema) -> Schema:
    if str(a) == str(b):
        return a
    if not (a.layout == b.layout == "json" or a.layout == b.layout == "csv" and a.names == b.names):
        raise Error(f"the columns {str(a)!r} do not fit the columns {str(b)!r}")
    if not a.columns or not b.columns:
        return Schema(a.layout, ())
    joined = {column.name: column for column in a.columns}
    for column in b.columns:
        known = joined.get(column.name, column)
        role = known.role if known.role == column.role else "last"
        stated = widen(stated_type(known), stated_type(column))
        joined[column.name] = stated_column(column.name, stated, role)
    return Schema(a.layout, tuple(joined.values()))


def join(schemas: Iterable[Schema | None]) -> Schema | None:
    """What describes a table's records on all shards. None if no shard has columns."""
    joined: Schema | None = None
    for schema in filter(None, schemas):
        joined = schema if joined is None else _join_two(joined, schema)
    return joined
