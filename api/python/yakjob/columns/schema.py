"""A table's columns, and their form as text."""

import dataclasses
from collections.abc import Iterable, Sequence

from ..refusals import BadRequest, Misfit
from ..wire import unescape
from .batching import MAX_PRECISION, escape

# The words by which the text form tells more of a column than its type.
TRAITS = {"wide": "i64", "empty": "text", "raw": "text", "spelt": "text"}
# Those for the packed numbers in Tarantool's tuples.
TRAITS |= dict.fromkeys(["u8", "u16", "u32", "i8", "i16", "i32"], "i64")
TRAITS |= {"u64": "decimal(20,0)", "f32": "f64"}
# The nanoseconds in each unit.
UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
WITH_UNITS = ("time", "localtime", "duration")

Names = str | Sequence[str]


def name_list(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def split_type(stated: str) -> tuple[str, str, str]:
    """The name; then the unit and the zone, or a decimal's precision and scale."""
    name, _, parameters = TRAITS.get(stated, stated).rstrip(")").partition("(")
    first, _, second = parameters.partition(",")
    return name, first or "us", second or "UTC"


def quoted(name: str) -> str:
    """As a declaration has it."""
    return '"' + name.replace('"', '""') + '"'


@dataclasses.dataclass(frozen=True)
class Column:
    name: str
    # As it is declared, such as i64, decimal(10,2) or time(ns,Europe/Oslo).
    type: str
    # key, desc, last, sum, min, max or mean.
    role: str = "last"
    _trait: str | None = dataclasses.field(default=None, compare=False, repr=False)

    @classmethod
    def _of(cls, name: str, stated: str, role: str) -> "Column":
        return cls(name, TRAITS.get(stated, stated), role, stated if stated in TRAITS else None)

    @property
    def _stated(self) -> str:
        return self._trait or self.type

    @property
    def _read_as(self) -> str:
        """A mean of numbers is an f64, and a sum has room to grow."""
        name, _, scale = split_type(self.type)
        if self.role == "mean" and name not in WITH_UNITS:
            return "f64"
        is_widened = (self.role, name) == ("sum", "decimal")
        return f"decimal({MAX_PRECISION},{scale})" if is_widened else self.type

    @property
    def is_key(self) -> bool:
        return self.role in ("key", "desc")


@dataclasses.dataclass(frozen=True)
class Schema:
    layout: str
    # Empty for JSON that may have any members.
    columns: tuple[Column, ...]

    @classmethod
    def parse(cls, text: str) -> "Schema":
        layout, *lines = text.split("\n")
        words = (line.split(" ", 2) for line in lines if line)
        columns = (Column._of(unescape(name), stated, role) for stated, role, name in words)
        return cls(layout, tuple(columns))

    def __str__(self) -> str:
        lines = [f"{column._stated} {column.role} {escape(column.name)}" for column in self.columns]
        return "\n".join([self.layout, *lines])

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def known(self, names: Iterable[str]) -> list[str]:
        """Those that it has. A member of JSON may be known to only some shards."""
        return list(filter(set(self.names).__contains__, names))

    def selected(self, names: Names | None) -> "Schema":
        if names is None:
            return self
        known = dict(zip(self.names, self.columns))
        if unknown := [name for name in name_list(names) if name not in known]:
            raise BadRequest(f"select: there is no column {unknown[0]!r} among {self.names}")
        return Schema(self.layout, tuple(known[name] for name in name_list(names)))


# What a load gives records that have no columns, but row numbers for keys.
NUMBERED = Schema("numbered", ())


def widen(a: str, b: str) -> str | None:
    """The stated type that holds the cells of both, if they are of one kind."""
    if a == b or "empty" in (a, b):
        return b if a == "empty" else a
    (name, unit, zone), (other_name, other_unit, other_zone) = split_type(a), split_type(b)
    if name == other_name == "i64":
        return "wide"
    if name != other_name or name not in WITH_UNITS:
        return None
    finer = min(unit, other_unit, key=UNITS.__getitem__)
    return f"{name}({finer},{zone})" if zone == other_zone != "UTC" else f"{name}({finer})"


def _join_two(a: Schema, b: Schema) -> Schema:
    misfit = Misfit(f"the columns {str(a)!r} do not fit the columns {str(b)!r}")
    if a.layout != b.layout or (a.layout != "json" and a.names != b.names):
        raise misfit
    if not a.columns or not b.columns:
        return Schema(a.layout, ())
    joined = {column.name: column for column in a.columns}
    for column in b.columns:
        known = joined.get(column.name, column)
        stated = widen(known._stated, column._stated)
        if a.layout not in ("csv", "json") and (stated is None or known.role != column.role):
            raise misfit
        stated = stated or ("f64" if {known._stated, column._stated} == {"i64", "f64"} else "text")
        role = known.role if known.role == column.role else "last"
        joined[column.name] = Column._of(column.name, stated, role)
    return Schema(a.layout, tuple(joined.values()))


def join(schemas: Iterable[Schema | None]) -> Schema | None:
    """What describes a table's records on all shards. None if no shard has columns."""
    joined: Schema | None = None
    for schema in filter(None, schemas):
        joined = schema if joined is None else _join_two(joined, schema)
    return joined
