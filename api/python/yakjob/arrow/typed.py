"""A table's columns as Arrow arrays. This needs numpy, but not pandas."""

import dataclasses
import datetime
from typing import Any

import numpy

from ..chunk import Chunk
from ..columns.arrays import Cells, Numbers, Spans, decode_columns
from ..columns.rows import EPOCH, SIGN_BIT
from ..columns.schema import Column, Schema, cell_type, stated_type
from ..errors import Error
from ..wire import bytes_of
from .c_data import F64, I64, MICROS, NANOS, Array
from .pairs import strings

FORMATS = {"i64": I64, "f64": F64, "time": MICROS, "nanos": NANOS}
MICROSECOND = datetime.timedelta(microseconds=1)


def _offsets(sizes: Any) -> Any:
    offsets = numpy.zeros(len(sizes) + 1, "i4")
    numpy.cumsum(sizes, out=offsets[1:])
    return offsets


def _gathered(spans: Spans, binary: bool) -> Array:
    edges = numpy.column_stack([spans.starts, numpy.where(spans.is_null, spans.starts, spans.ends)])
    # The lengths of the gaps and of the texts, in turn.
    runs = numpy.diff(edges.ravel(), prepend=0)
    is_used = numpy.repeat(numpy.tile([False, True], len(edges)), runs)
    data = numpy.frombuffer(spans.data, "u1", len(is_used))[is_used]
    return strings(_offsets(runs[1::2]), data, binary=binary)


def _encoded(text: str) -> bytes:
    try:
        return bytes_of(text)
    except UnicodeEncodeError:
        # JSON can spell half of a surrogate pair.
        return text.encode(errors="surrogatepass")


def _of_values(kind: str, cells: list[Any], binary: bool) -> Array:
    if kind == "text":
        items = [_encoded(cell or "") for cell in cells]
        return strings(_offsets(list(map(len, items))), b"".join(items), binary=binary)
    numbers = [0 if cell is None else cell for cell in cells]
    return _of_numbers(kind, numpy.array(numbers, "f8" if kind == "f64" else "i8"))


def _of_numbers(kind: str, numbers: Any) -> Array:
    native = numpy.ascontiguousarray(numbers, "f8" if kind == "f64" else "i8")
    return Array(FORMATS[kind], len(native), [None, native])


def column_array(kind: str, cells: Cells, binary: bool) -> Array:
    if isinstance(cells, Spans):
        array, is_null = _gathered(cells, binary), cells.is_null
    elif isinstance(cells, Numbers):
        array, is_null = _of_numbers(kind, cells.numbers), cells.is_null
    else:
        array = _of_values(kind, cells, binary)
        is_null = numpy.array([cell is None for cell in cells], bool)
    if not is_null.any():
        return array
    buffers = [numpy.packbits(~is_null, bitorder="little"), *array.buffers[1:]]
    return dataclasses.replace(array, buffers=buffers, null_count=int(is_null.sum()))


def _nanoseconds(times: list[Any]) -> Numbers:
    """As Python's integers, since they may not fit 64 bits."""
    numbers = [
        0 if time is None else (time - EPOCH) // MICROSECOND * 1000 + getattr(time, "nanosecond", 0)
        for time in times
    ]
    return Numbers(numpy.array(numbers, object), numpy.array([not time for time in times], bool))


def _time_array(column: Column, cells: Any, chunk: Chunk) -> Array:
    times = cells if isinstance(cells, Numbers) else _nanoseconds(cells)
    kind = stated_type(column)
    if kind == "nanos":
        numbers = times.numbers
        is_misfit = (numbers < -SIGN_BIT) | (numbers > SIGN_BIT - 1)
        cause = "has nanoseconds, which reach from 1677 to 2262, but this time is outside"
    else:
        numbers, is_misfit = times.numbers // 1000, times.numbers % 1000 != 0
        cause = "is in microseconds, but this time has nanoseconds; read it with to_pandas()"
    misfits = numpy.flatnonzero(is_misfit & ~times.is_null)
    if len(misfits):
        key = chunk.keys()[misfits[0]]
        raise Error(f"the record with key {key!r} does not fit: column {column.name!r} {cause}")
    return column_array(kind, Numbers(numbers, times.is_null), binary=False)


def column_arrays(chunk: Chunk, schema: Schema, binary: bool) -> list[Array]:
    return [
        _time_array(column, cells, chunk)
        if column.type == "time"
        else column_array(cell_type(column), cells, binary)
        for column, cells in zip(schema.columns, decode_columns(schema, chunk))
    ]
