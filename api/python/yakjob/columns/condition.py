"""
Parts of a `where`, made of Arrow's values, for the translators of other libraries' filters.

What has no translation becomes UNKNOWN, which lets every row through. A condition with such a part
is not exact, so the client applies the whole filter again to the rows that it gets.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

from .batching import value_text
from .schema import UNITS, Schema, quoted
from .times import UTC, duration_at, time_at
from .to_arrow import arrow_field, pa

# Besides those of its own kind, the values that a column is compared with exactly.
COMPARABLE = {("integer", "float"), ("float", "integer"), ("decimal", "integer")}


def kind_of(arrow_type: Any) -> str | None:
    """Types of one kind differ only in width, unit or zone."""
    if pa.types.is_timestamp(arrow_type):
        return "time" if arrow_type.tz else "localtime"
    if arrow_type in (pa.string(), pa.large_string(), pa.string_view()):
        return "text"
    if arrow_type in (pa.binary(), pa.large_binary(), pa.binary_view()):
        return "bytes"
    if pa.types.is_floating(arrow_type):
        return "float"
    names = ("integer", "decimal", "boolean", "date32", "duration")
    return next((name for name in names if getattr(pa.types, f"is_{name}")(arrow_type)), None)


@dataclasses.dataclass(frozen=True)
class Condition:
    text: str
    is_exact: bool = True
    # AND or OR, if that is between its parts.
    joint: str | None = None

    def inverted(self) -> "Condition":
        return Condition(f"NOT ({self.text})") if self.is_exact else UNKNOWN


TRUE, FALSE, UNKNOWN = Condition("TRUE"), Condition("FALSE"), Condition("TRUE", is_exact=False)


def joined(joint: str, *parts: Condition) -> Condition:
    texts = (part.text if part.joint in (None, joint) else f"({part.text})" for part in parts)
    return Condition(f" {joint} ".join(texts), all(part.is_exact for part in parts), joint)


def _string(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


@dataclasses.dataclass(frozen=True)
class Subject:
    """A column that the server can test. Of one without a kind, it can only tell the nulls."""

    name: str
    kind: str | None
    # Of a decimal.
    scale: int | None = None

    def test(self, words: str) -> Condition:
        return Condition(f"{quoted(self.name)} {words}")

    def bare(self) -> Condition:
        return self.test("= TRUE") if self.kind == "boolean" else UNKNOWN

    def is_nan(self) -> Condition:
        return self.test("= 'nan'") if self.kind == "float" else UNKNOWN

    def _literal(self, scalar: Any) -> str | None:
        kind = kind_of(scalar.type)
        if not kind or not (kind == self.kind or (self.kind, kind) in COMPARABLE):
            return None
        if not scalar.is_valid:
            return "NULL"
        try:
            if kind in ("time", "localtime", "duration"):
                count = scalar.value * UNITS[scalar.type.unit]
                zone = UTC if kind == "time" else None
                value = duration_at(count) if kind == "duration" else time_at(count, zone)
            else:
                value = scalar.as_py()
        except (OverflowError, UnicodeDecodeError):
            return None
        # From here on, a float's shortest digits are not its value.
        if (self.kind, kind) == ("integer", "float") and not abs(scalar.as_py()) < 2**53:
            return None
        text = str(value) if kind == "text" else value_text(value)
        is_number = kind in ("integer", "float", "decimal") and text[-1].isdigit()
        return text if is_number else _string(text)

    def compared(self, sign: str, scalar: Any) -> Condition:
        literal = self._literal(scalar)
        return UNKNOWN if literal is None else self.test(f"{sign} {literal}")

    def among(self, scalars: Sequence[Any]) -> Condition:
        """Nulls in the list do not count. It is null for a null, as in SQL."""
        literals = [self._literal(scalar) for scalar in scalars if scalar.is_valid]
        if None in literals:
            return UNKNOWN
        if not literals:
            return self.test(f"<> {quoted(self.name)}")
        return self.test(f"IN ({', '.join(map(str, literals))})")

    def starting_with(self, prefix: str) -> Condition:
        pattern = prefix.replace("!", "!!").replace("%", "!%").replace("_", "!_") + "%"
        return self.test(f"LIKE {_string(pattern)} ESCAPE '!'") if self.kind == "text" else UNKNOWN


def subjects_of(columns: Schema, shown: Any = None) -> dict[str, Subject]:
    """By their names in Arrow. If a reader is `shown` a schema, its kinds must be the table's."""
    kinds = {field.name: kind_of(field.type) for field in shown or ()}
    subjects = {}
    for column in columns.columns:
        field = arrow_field(column.name, column._read_as)
        kind = kind_of(field.type)
        is_same = kinds.get(field.name, kind) == kind and column.type != "json"
        scale = field.type.scale if kind == "decimal" else None
        subjects[field.name] = Subject(column.name, kind if is_same else None, scale)
    return subjects
