"""Records as a DataFrame of their keys and values."""

import io
import struct
from collections.abc import Callable, Iterable
from typing import Any

import numpy
import pandas

from ..chunk import Chunk
from .arenas import Arenas

Array = Any

# Objects are made this much at a time, so that a new arena is noticed while most of it is unused.
STEP_BYTES, MIN_STEP_ITEMS, OBJECT_OVERHEAD = 80 << 10, 128, 48
ITERATES_OBJECTS = numpy.lib.NumpyVersion(numpy.__version__) >= "1.23.0"
# struct's code for bytes of each size, all of one width.
SIZE_CODES: Array = numpy.array([b"%03ds" % size for size in range(1000)]).view("u4")


def _splitter(offsets: memoryview, data: memoryview, kind: type) -> Callable[[int, int], Array]:
    """Gives the objects of a range of items, without a step of the interpreter for each."""
    sizes = numpy.diff(offsets)
    if kind is bytes and sizes.min() == sizes.max() > 0:
        records = numpy.frombuffer(data, f"V{sizes[0]}")
        return lambda start, end: records[start:end].astype(object)
    codes = SIZE_CODES[sizes] if sizes.max() < len(SIZE_CODES) else None

    def split(start: int, end: int) -> Array:
        part = data[offsets[start] : offsets[end]]
        items: Iterable[Any]
        if codes is not None:
            items = struct.Struct(codes[start:end].tobytes()).unpack(part)
        else:
            items = map(io.BytesIO(part).read, sizes[start:end].tolist())
        if kind is str:
            items = map(bytes.decode, items)
        return numpy.fromiter(items, object, end - start) if ITERATES_OBJECTS else list(items)

    return split


class _Column:
    """Grows in place, since joining parts at the end would visit every object twice more."""

    def __init__(self, kind: type, integer_code: str, arenas: Arenas) -> None:
        self._kind = kind
        self._arenas = arenas
        self._code = "<f8" if kind is float else integer_code
        self.cells: Array = numpy.empty(0, object if kind in (bytes, str) else kind)

    def _grow(self, count: int) -> Array:
        """Gives the new cells."""
        start = len(self.cells)
        self.cells.resize(start + count, refcheck=False)
        return self.cells[start:]

    def _extend_objects(self, offsets: memoryview, data: memoryview) -> None:
        count = len(offsets) - 1
        added, split = self._grow(count), _splitter(offsets, data, self._kind)
        step = max(STEP_BYTES // (len(data) // count + OBJECT_OVERHEAD), MIN_STEP_ITEMS)
        for start in range(0, count, step):
            end = min(start + step, count)
            added[start:end] = split(start, end)
            self._arenas.prepare_after(added[end - 1])

    def extend(self, offsets: memoryview, data: memoryview) -> None:
        if self._kind in (bytes, str):
            self._extend_objects(offsets, data)
        elif (numpy.diff(offsets) == 8).all():
            self._grow(len(offsets) - 1)[:] = numpy.frombuffer(data, self._code)
        else:
            raise ValueError(f"not every item is an 8-byte {self._kind.__name__}")


def to_pair_frame(chunks: Iterable[Chunk], key_kind: type, value_kind: type) -> Any:
    """Keys of the kind int are int64 if they all fit, and else uint64."""
    arenas = Arenas()
    keys, values = _Column(key_kind, ">u8", arenas), _Column(value_kind, "<i8", arenas)
    for chunk in filter(len, chunks):
        keys.extend(chunk.key_offsets, chunk.key_data)
        values.extend(chunk.value_offsets, chunk.value_data)
    if key_kind is int and (keys.cells < 0).any():
        keys.cells = keys.cells.view("u8")
    # Without a dtype, pandas 3 would infer one that depends on the cells.
    sides = {"key": keys.cells, "value": values.cells}
    columns = {
        name: pandas.Series(cells, dtype=cells.dtype, copy=False) for name, cells in sides.items()
    }
    return pandas.DataFrame(columns, copy=False)
