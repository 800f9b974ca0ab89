"""
A chunk's cells, a whole column at a time. Whatever is unusual or wrong raises ValueError or
OverflowError, and the chunk is then read by rows.py.
"""

import dataclasses
import functools
import json
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy

from ..chunk import Chunk
from ..wire import text_of
from .json_object import JsonObject
from .rows import (
    EXACT_INTEGERS,
    INVERTED,
    KEY_NULL,
    KEY_PRESENT,
    SIGN_BIT,
    TAG_NULL,
    Cell,
    decode_object,
    decode_row,
    has_wide_sum,
    is_double,
    json_cell,
    parse_cell,
    tag_of,
)
from .schema import Column, Schema

Array = Any

# json.loads makes it the integer 0.
MINUS_ZERO = re.compile(rb"-0[\s,}]")
# The longest number that is read here.
MAX_WIDTH = 40
# Seconds from 1970 that pandas' nanoseconds can hold.
MAX_SECONDS = 9_200_000_000
TIME_FORM: Array = numpy.frombuffer(b"0000-00-00T00:00:00.000000000", "u1")


def _require(condition: Any) -> None:
    if not numpy.all(condition):
        raise ValueError("the chunk needs reading row by row")


@dataclasses.dataclass(frozen=True)
class Numbers:
    """Times are nanoseconds."""

    numbers: Array
    is_null: Array


@dataclasses.dataclass(frozen=True)
class Spans:
    """Texts, as ascending ranges of `data`."""

    data: bytes
    starts: Array
    ends: Array
    is_null: Array

    def texts(self) -> list[Any]:
        spans = zip(self.starts.tolist(), self.ends.tolist())
        texts: list[Any]
        if self.data.isascii():
            whole = self.data.decode()
            texts = [whole[start:end] for start, end in spans]
        else:
            data = self.data
            texts = [data[start:end].decode("utf-8", "surrogateescape") for start, end in spans]
        for row in numpy.flatnonzero(self.is_null).tolist():
            texts[row] = None
        return texts


Cells = Numbers | Spans | list[Cell]


def _large_rows(doubles: Array) -> Any:
    """Those that may be rounded integers."""
    return numpy.flatnonzero(abs(doubles) >= EXACT_INTEGERS).tolist()


def _nanoseconds(digits: Array) -> Array:
    """From rows of bytes less TIME_FORM. numpy 1.24's own cast crashes on a malformed time."""

    def number(start: int, end: int, least: int, most: int) -> Array:
        numbers = digits[:, start:end] @ 10 ** numpy.arange(end - start)[::-1]
        _require((numbers >= least) & (numbers <= most))
        return numbers

    _require(digits <= 9 * (TIME_FORM == ord("0")))
    months = ((number(0, 4, 1679, 2260) - 1970) * 12 + number(5, 7, 1, 12) - 1).view("M8[M]")
    days = months.astype("M8[D]") + (number(8, 10, 1, 31) - 1)
    _require(days.astype("M8[M]") == months)
    minutes = (days.view("i8") * 24 + number(11, 13, 0, 23)) * 60 + number(14, 16, 0, 59)
    return (minutes * 60 + number(17, 19, 0, 60)) * 10**9 + number(20, 29, 0, 10**9)


class _Side:
    """The keys or the values of a chunk, with a position in each."""

    def __init__(self, offsets: memoryview, data: memoryview) -> None:
        self.data = bytes(data) + bytes(MAX_WIDTH)
        self.bytes: Array = numpy.frombuffer(self.data, "u1")
        self.offsets: Array = numpy.asarray(offsets).astype("i8")
        self.at, self.ends = self.offsets[:-1], self.offsets[1:]

    def windows(self, starts: Array, width: int) -> Array:
        """A copy, with a row of bytes from each start."""
        return numpy.lib.stride_tricks.sliding_window_view(self.bytes, width)[starts]

    def skip(self, sizes: Any) -> None:
        self.at = self.at + sizes
        _require(self.at <= self.ends)

    def take(self, code: str, where: Any = True) -> Array:
        """A number from each; it moves on only `where` there is one."""
        size = numpy.dtype(code).itemsize
        numbers = self.windows(self.at, size).view(code)[:, 0]
        self.skip(size * where)
        return numbers

    def _numbers(self, kind: str, starts: Array, ends: Array) -> Array:
        width = int((ends - starts).max(initial=1))
        _require(width <= MAX_WIDTH)
        strings = self.windows(starts, width)
        is_used = numpy.arange(width) < (ends - starts)[:, None]
        _require(not strings[is_used].tobytes().translate(None, b"0123456789+-.eEinfa"))
        # Python's parsers are exact, and quicker than numpy's cast.
        texts = (strings * is_used).view(f"S{width}")[:, 0].tolist()
        if kind == "f64":
            doubles = numpy.fromiter(map(float, texts), "f8", len(texts))
            for row in _large_rows(doubles):
                parse_cell(kind, texts[row].decode())
            return doubles
        return numpy.fromiter(map(int, texts), "i8", len(texts))

    def _times(self, starts: Array, ends: Array) -> Array:
        """Nanoseconds. A zone is Z or like +01:00."""
        zones = self.windows(numpy.maximum(ends - 6, 0), 6)
        signs = (zones[:, 0] == ord("+")).astype("i8") - (zones[:, 0] == ord("-"))
        signs *= (ends - starts >= 22) & (zones[:, 3] == ord(":"))
        digits = zones[:, [1, 2, 4, 5]] - ord("0")
        _require(digits[signs != 0] <= 9)
        offsets = signs * (digits @ [36000, 3600, 600, 60])
        sizes = ends - starts - 6 * abs(signs) - ((zones[:, 5] == ord("Z")) & (ends - starts > 16))

        _require((sizes == 10) | (sizes == 16) | (sizes == 19) | ((sizes > 20) & (sizes <= 29)))
        is_used = numpy.arange(len(TIME_FORM)) < sizes[:, None]
        strings = numpy.where(is_used, self.windows(starts, len(TIME_FORM)), TIME_FORM)
        strings[strings[:, 10] == ord(" "), 10] = ord("T")
        return _nanoseconds(strings - TIME_FORM) - offsets * 10**9

    def parse(self, kind: str, starts: Array, ends: Array) -> Cells:
        """Numbers or times from their text."""
        is_null = starts == ends
        starts, ends = starts[~is_null], ends[~is_null]
        cells = numpy.zeros(len(is_null), "f8" if kind == "f64" else "i8")
        if kind == "time":
            cells[~is_null] = self._times(starts, ends)
        else:
            cells[~is_null] = self._numbers(kind, starts, ends)
        return Numbers(cells, is_null)


def _csv_column(side: _Side, quotes: Array, kind: str, starts: Array, ends: Array) -> Cells:
    quote_counts = quotes.searchsorted(ends) - quotes.searchsorted(starts)
    is_quoted = quote_counts > 0
    _require(side.bytes[starts[is_quoted]] == ord('"'))
    _require(side.bytes[ends[is_quoted] - 1] == ord('"'))
    if kind != "text":
        return side.parse(kind, starts + is_quoted, ends - is_quoted)
    spans = Spans(side.data, starts + is_quoted, ends - is_quoted, starts == ends)
    if (quote_counts <= 2).all():
        return spans
    texts = spans.texts()
    for row in numpy.flatnonzero(quote_counts > 2).tolist():
        if '"' in texts[row].replace('""', ""):
            raise ValueError("a quote is not doubled")
        texts[row] = texts[row].replace('""', '"')
    return texts


def _csv(schema: Schema, chunk: Chunk) -> list[Cells]:
    side = _Side(chunk.value_offsets, chunk.value_data)
    quotes = numpy.flatnonzero(side.bytes == ord('"'))
    commas = numpy.flatnonzero(side.bytes == ord(","))
    _require(quotes.searchsorted(side.offsets) % 2 == 0)
    commas = commas[quotes.searchsorted(commas) % 2 == 0]
    commas_a_row = len(schema.columns) - 1
    _require(numpy.diff(commas.searchsorted(side.offsets)) == commas_a_row)
    commas = commas.reshape(len(chunk), commas_a_row).T
    return [
        _csv_column(side, quotes, column.type, starts, ends)
        for column, starts, ends in zip(
            schema.columns, [side.at, *(commas + 1)], [*commas, side.ends]
        )
    ]


def _json_column(kind: str, members: list[Any]) -> Cells | None:
    """None if the members' values do not tell the cells."""
    found = set(map(type, members)) - {type(None)}
    if kind == "time" and found <= {str}:
        chunk = Chunk.of([(b"", (member or "").encode()) for member in members])
        side = _Side(chunk.value_offsets, chunk.value_data)
        return side.parse(kind, side.at, side.ends)
    if (kind == "i64" and found <= {int}) or (kind == "f64" and found <= {int, float}):
        is_null = numpy.array([member is None for member in members], bool)
        numbers = [0 if member is None else member for member in members]
        array = numpy.array(numbers, "i8" if kind == "i64" else "f8")
        if kind == "f64":
            _require([float(numbers[row]) == numbers[row] for row in _large_rows(array)])
        return Numbers(array, is_null)
    return members if kind == "text" and found <= {str} else None


def _json(schema: Schema, chunk: Chunk) -> list[Cells]:
    values = chunk.values()
    joined = b"[" + b",".join(values) + b"]"
    objects = json.loads(text_of(joined))
    _require(len(objects) == len(chunk) and set(map(type, objects)) <= {dict})

    @functools.cache
    def records() -> list[JsonObject]:
        return list(map(JsonObject, map(text_of, values), objects))

    @functools.cache
    def has_minus_zero() -> bool:
        return MINUS_ZERO.search(joined) is not None

    def cells_of(column: Column) -> Cells:
        members = [record.get(column.name) for record in objects]
        may_lose_sign = column.type == "f64" and 0 in members and has_minus_zero()
        cells = None if may_lose_sign else _json_column(column.type, members)
        if cells is None:
            return [json_cell(column.type, record, column.name) for record in records()]
        return cells

    return list(map(cells_of, schema.columns))


def _plain_column(column: Column, side: _Side) -> Cells:
    is_null = numpy.zeros(len(side.at), bool)
    if column.type == "text":
        return Spans(side.data, side.at, side.ends, is_null)
    if column.type == "time":
        return side.parse("time", side.at, side.ends)
    _require(side.ends - side.at == 8)
    code = (">" if column.is_key else "<") + ("i8" if column.type == "i64" else "f8")
    return Numbers(side.take(code), is_null)


def _plain(schema: Schema, chunk: Chunk) -> list[Cells]:
    keys = _Side(chunk.key_offsets, chunk.key_data)
    values = _Side(chunk.value_offsets, chunk.value_data)
    return [_plain_column(column, keys if column.is_key else values) for column in schema.columns]


def _stored_numbers(kind: str, numbers: Array, is_null: Array) -> Numbers:
    """Times are given as seconds."""
    if kind == "time":
        _require(is_null | ((numbers > -MAX_SECONDS) & (numbers < MAX_SECONDS)))
        numbers = numbers * 10**9
    return Numbers(numbers, is_null)


def _key_column(column: Column, keys: _Side) -> Cells:
    marks = keys.take("u1")
    is_null = marks == KEY_NULL
    _require(is_null | (marks == KEY_PRESENT))
    side = keys
    if column.role == "desc":
        side = _Side(memoryview(keys.offsets), memoryview(keys.data.translate(INVERTED)))
    if column.type == "text":
        starts = keys.at
        nuls = numpy.flatnonzero(side.bytes == 0)
        ends = numpy.where(is_null, starts, nuls[nuls.searchsorted(starts)])
        # Otherwise the text itself has a NUL.
        _require(is_null | (side.bytes[ends + 1] == 0))
        keys.skip((ends - starts + 2) * ~is_null)
        return Spans(side.data, starts, ends, is_null)
    words = side.windows(keys.at, 8).view(">u8")[:, 0].astype("u8")
    keys.skip(8 * ~is_null)
    sign = numpy.uint64(SIGN_BIT)
    if column.type == "f64":
        return Numbers(numpy.where(words & sign, words ^ sign, ~words).view("f8"), is_null)
    return _stored_numbers(column.type, (words ^ sign).view("i8"), is_null)


def _value_column(column: Column, values: _Side) -> Cells:
    tags = values.take("u1")
    is_null = tags == tag_of(column) | TAG_NULL
    _require(is_null | (tags == tag_of(column)))
    if column.type == "text":
        sizes = values.take("<u4")
        values.skip(sizes)
        return Spans(values.data, values.at - sizes, values.at, is_null)
    numbers = values.take("<f8" if column.type == "f64" else "<i8")
    if has_wide_sum(column):
        _require(values.take("<i8") == numbers >> 63)
    if column.role != "mean":
        return _stored_numbers(column.type, numbers, is_null)
    counts = values.take("<i8") + is_null
    _require(counts > 0)
    if column.type == "time":
        return _stored_numbers("time", numbers // counts, is_null)
    return Numbers(numbers / counts, is_null)


def _declared(schema: Schema, chunk: Chunk) -> list[Cells]:
    keys = _Side(chunk.key_offsets, chunk.key_data)
    values = _Side(chunk.value_offsets, chunk.value_data)
    if not any(column.is_key for column in schema.columns):
        _require(keys.take("u1") == KEY_PRESENT)
    columns = [
        _key_column(column, keys) if column.is_key else _value_column(column, values)
        for column in schema.columns
    ]
    _require((keys.at == keys.ends) & (values.at == values.ends))
    return columns


LAYOUTS: dict[str, Callable[[Schema, Chunk], list[Cells]]] = {
    "csv": _csv,
    "json": _json,
    "plain": _plain,
    "rows": _declared,
}


def decode_columns(schema: Schema, chunk: Chunk) -> list[Cells]:
    if not len(chunk):
        return [[] for _ in schema.columns]
    try:
        return LAYOUTS[schema.layout](schema, chunk)
    except (ValueError, OverflowError):
        rows = [decode_row(schema, key, value) for key, value in chunk]
        return [[row[name] for row in rows] for name in schema.names]


def _inferred(records: list[JsonObject], name: str) -> tuple[str, list[Cell]]:
    """As `yakjob load` chooses: the narrowest type that holds all of the cells."""
    cells = [record.members.get(name) for record in records]
    found = set(map(type, cells)) - {type(None)}
    integers = [cell for cell in cells if type(cell) is int]
    if found == {int} and -SIGN_BIT <= min(integers) and max(integers) < SIGN_BIT:
        return "i64", cells
    if found in ({float}, {int, float}) and all(map(is_double, integers)):
        return "f64", [json_cell("f64", record, name) for record in records]
    return "text", [record.text(name) for record in records]


def infer_columns(chunks: Iterable[Chunk]) -> dict[str, tuple[str, list[Cell]]]:
    """The type and the cells of each member, for JSON that may have any."""
    records = [decode_object(key, value) for chunk in chunks for key, value in chunk]
    names = dict.fromkeys(name for record in records for name in record.members)
    return {name: _inferred(records, name) for name in names}
