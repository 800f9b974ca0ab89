"""
One record as Python values, without numpy. This defines how the layouts are read: arrays.py is a
quicker way to the same values, and leaves to this whatever is unusual or wrong.
"""

import datetime
import json
import re
import struct
from collections.abc import Callable
from typing import Any

from ..errors import Error
from ..wire import text_of
from .json_object import JsonObject
from .schema import TYPES, VALUE_ROLES, Column, Schema

Cell = str | int | float | datetime.datetime | None
Row = dict[str, Cell]

EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
SIGN_BIT = 1 << 63
# Up to here, a double holds every integer.
EXACT_INTEGERS = 1 << 53
KEY_PRESENT, KEY_NULL, TAG_NULL = 1, 2, 0x20

INTEGER = re.compile(r"\s*[+-]?\d+\s*")
CSV_CELL = re.compile(r'"([^"]*(?:""[^"]*)*)"(?=,|\Z)|(?!")([^,]*)')
ISO_TIME = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)"
    r"(?:[Tt ](\d\d):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(?:[Zz]|UTC|([+-])(\d\d):?(\d\d)?)?)?"
)


class PreciseTime(datetime.datetime):
    """With the digits that a datetime has no room for, and a DataFrame has."""

    nanosecond = 0


def _parse_time(text: str) -> datetime.datetime:
    found = ISO_TIME.fullmatch(text.strip())
    if found is None:
        raise ValueError(f"{text!r} is not an ISO 8601 time")
    year, month, day, hour, minute, second = (int(part or 0) for part in found.groups()[:6])
    fraction, sign, zone_hours, zone_minutes = found.groups("")[6:]
    offset = datetime.timedelta(hours=int(zone_hours or 0), minutes=int(zone_minutes or 0))
    if second > 60:
        raise ValueError(f"{text!r} has more seconds than a minute")
    # Seconds are added, since a leap second is number 60.
    seconds = datetime.timedelta(seconds=second, microseconds=int(fraction[:6].ljust(6, "0")))
    local = datetime.datetime(year, month, day, hour, minute, tzinfo=datetime.timezone.utc)
    time = local + seconds + (offset if sign == "-" else -offset)
    if len(fraction) > 6:
        time = PreciseTime.combine(time.date(), time.timetz())
        setattr(time, "nanosecond", int(fraction[6:9].ljust(3, "0")))
    return time


def is_double(integer: int) -> bool:
    """Whether a column of f64 can hold it."""
    return -SIGN_BIT <= integer < SIGN_BIT and float(integer) == integer


def _parse_double(text: str) -> float:
    number = float(text)
    if abs(number) >= EXACT_INTEGERS and INTEGER.fullmatch(text) and int(text) != number:
        raise ValueError(f"{text} is an integer that a double would round")
    return number


def parse_cell(kind: str, text: str) -> Cell:
    if kind == "text":
        return text
    if not text:
        return None
    if kind == "time":
        return _parse_time(text)
    if "_" in text or not text.isascii():
        raise ValueError(f"{text!r} is not a number")
    if kind == "f64":
        return _parse_double(text)
    if not -SIGN_BIT <= (number := int(text)) < SIGN_BIT:
        raise ValueError(f"{text} does not fit 64 bits")
    return number


def _split_csv(line: str) -> list[str | None]:
    """An empty cell is None, unless it is in quotes."""
    if '"' not in line:
        return [cell or None for cell in line.split(",")]
    cells: list[str | None] = []
    at = 0
    while at <= len(line):
        found = CSV_CELL.match(line, at)
        if found is None:
            raise ValueError("a quote is not closed at the end of its cell")
        quoted, bare = found.groups()
        cells.append((bare or None) if quoted is None else quoted.replace('""', '"'))
        at = found.end() + 1
    return cells


def _csv_row(schema: Schema, key: bytes, value: bytes) -> Row:
    cells = _split_csv(text_of(value))
    if len(cells) != len(schema.columns):
        raise ValueError(f"it has {len(cells)} cells, not {len(schema.columns)}")
    return {
        column.name: None if cell is None else parse_cell(column.type, cell)
        for column, cell in zip(schema.columns, cells)
    }


def json_cell(kind: str, record: JsonObject, name: str) -> Cell:
    member = record.members.get(name)
    if kind == "f64" and isinstance(member, float):
        return member
    text = record.text(name)
    return None if text is None else parse_cell(kind, text)


def _json_object(value: bytes) -> JsonObject:
    text = text_of(value)
    return JsonObject(text, json.loads(text))


def _json_row(schema: Schema, key: bytes, value: bytes) -> Row:
    record = _json_object(value)
    if not schema.columns:
        return {
            name: member if type(member) in (int, float) else record.text(name)
            for name, member in record.members.items()
        }
    return {column.name: json_cell(column.type, record, column.name) for column in schema.columns}


def _plain_cell(column: Column, data: bytes) -> Cell:
    if column.type in ("text", "time"):
        return parse_cell(column.type, text_of(data))
    if len(data) != 8:
        raise ValueError(f"{column.name!r} has {len(data)} bytes, not 8")
    code = (">" if column.is_key else "<") + ("q" if column.type == "i64" else "d")
    number: int | float = struct.unpack(code, data)[0]
    return number


def _plain_row(schema: Schema, key: bytes, value: bytes) -> Row:
    return {
        column.name: _plain_cell(column, key if column.is_key else value)
        for column in schema.columns
    }


def tag_of(column: Column) -> int:
    return TYPES.index(column.type) + 4 * VALUE_ROLES.index(column.role)


def has_wide_sum(column: Column) -> bool:
    return column.type != "f64" and column.role in ("sum", "mean")


class _Bytes:
    """What is left of a key or a value."""

    def __init__(self, data: bytes) -> None:
        self.rest = data

    def take(self, size: int) -> bytes:
        if size > len(self.rest):
            raise ValueError("it is too short")
        taken, self.rest = self.rest[:size], self.rest[size:]
        return taken

    def integer(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little", signed=True)


INVERTED = bytes(reversed(range(256)))


def _integer_cell(column: Column, number: int) -> Cell:
    return EPOCH + datetime.timedelta(seconds=number) if column.type == "time" else number


def _key_cell(column: Column, key: _Bytes) -> Cell:
    mark = key.integer(1)
    if mark == KEY_NULL:
        return None
    if mark != KEY_PRESENT:
        raise ValueError(f"the key lacks {column.name!r}")
    flip = INVERTED if column.role == "desc" else None
    if column.type == "text":
        size = key.rest.translate(flip).find(b"\0\0")
        if size < 0:
            raise ValueError(f"{column.name!r} has no end")
        return text_of(key.take(size + 2)[:-2].translate(flip).replace(b"\0\xff", b"\0"))
    word = int.from_bytes(key.take(8).translate(flip), "big")
    if column.type != "f64":
        return _integer_cell(column, word - SIGN_BIT)
    word ^= SIGN_BIT if word & SIGN_BIT else 2 * SIGN_BIT - 1
    number: float = struct.unpack(">d", word.to_bytes(8, "big"))[0]
    return number


def _value_cell(column: Column, value: _Bytes) -> Cell:
    tag = value.integer(1)
    if tag & ~TAG_NULL != tag_of(column):
        raise ValueError(f"{column.name!r} has another type or role")
    if column.type == "text":
        text = text_of(value.take(int.from_bytes(value.take(4), "little")))
        return None if tag & TAG_NULL else text
    number: Any
    if column.type == "f64":
        (number,) = struct.unpack("<d", value.take(8))
    else:
        number = value.integer(16 if has_wide_sum(column) else 8)
    count = value.integer(8) if column.role == "mean" else 1
    if tag & TAG_NULL:
        return None
    if count <= 0:
        raise ValueError(f"{column.name!r} is the mean of nothing")
    if column.type == "f64" or (column.type, column.role) == ("i64", "mean"):
        return float(number) / count
    if not -SIGN_BIT <= number // count < SIGN_BIT:
        raise ValueError(f"the sum in {column.name!r} does not fit 64 bits; declare it as f64")
    return _integer_cell(column, number // count)


def _declared_row(schema: Schema, key: bytes, value: bytes) -> Row:
    keys, values = _Bytes(key), _Bytes(value)
    row = {
        column.name: _key_cell(column, keys) if column.is_key else _value_cell(column, values)
        for column in schema.columns
    }
    if values.rest or (keys.rest and not keys.rest == key == b"\1"):
        raise ValueError("it is too long")
    return row


LAYOUTS: dict[str, Callable[[Schema, bytes, bytes], Row]] = {
    "csv": _csv_row,
    "json": _json_row,
    "plain": _plain_row,
    "rows": _declared_row,
}


def _misfit(key: bytes, cause: Exception) -> Error:
    return Error(f"the record with key {key!r} cannot be read as the table's columns: {cause}")


def decode_row(schema: Schema, key: bytes, value: bytes) -> Row:
    try:
        return LAYOUTS[schema.layout](schema, key, value)
    except (ValueError, OverflowError) as cause:
        raise _misfit(key, cause) from None


def decode_object(key: bytes, value: bytes) -> JsonObject:
    try:
        return _json_object(value)
    except ValueError as cause:
        raise _misfit(key, cause) from None
