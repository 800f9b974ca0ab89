"""Records as columns."""

import array
import io
import itertools
import operator
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from .wire import Frame


def _items(offsets: memoryview, data: memoryview) -> list[bytes]:
    """Reading makes them without a step of the interpreter for each, which slicing takes."""
    sizes = map(operator.sub, offsets[1:], offsets)
    return list(map(io.BytesIO(data[offsets[0] :]).read, sizes))


class Chunk:
    """
    Four buffers in the layout of two Arrow binary arrays. They are views of the received message,
    so `numpy.frombuffer` and `pyarrow.py_buffer` take them without a copy.
    """

    def __init__(self, frames: Sequence[Frame], number: int = 0) -> None:
        self.key_offsets = memoryview(frames[0]).cast("I")
        self.key_data = memoryview(frames[1])
        self.value_offsets = memoryview(frames[2]).cast("I")
        self.value_data = memoryview(frames[3])
        self.number = number

    @classmethod
    def of(cls, records: Sequence[tuple[bytes, bytes]]) -> "Chunk":
        frames = []
        for side in (0, 1):
            items = [record[side] for record in records]
            offsets = array.array("I", itertools.accumulate(map(len, items), initial=0))
            frames += [offsets.tobytes(), b"".join(items)]
        return cls(frames)

    @property
    def frames(self) -> list[Frame]:
        return [
            self.key_offsets.cast("B"),
            self.key_data,
            self.value_offsets.cast("B"),
            self.value_data,
        ]

    def __len__(self) -> int:
        return len(self.key_offsets) - 1

    def __iter__(self) -> Iterator[tuple[bytes, bytes]]:
        return zip(self.keys(), self.values())

    def keys(self) -> list[bytes]:
        return _items(self.key_offsets, self.key_data)

    def values(self) -> list[bytes]:
        return _items(self.value_offsets, self.value_data)


def to_frame(chunks: Iterable[Chunk], key_kind: type, value_kind: type) -> Any:
    """
    A pandas DataFrame with the columns `key` and `value`. Keys of the kind int are int64 if they
    all fit, and else uint64.
    """
    import numpy
    import pandas

    if key_kind not in (bytes, str, int, float, numpy.uint64):
        raise TypeError(f"keys must be bytes, str or int, not {key_kind!r}")

    def cells(offsets: memoryview, data: memoryview, kind: type, integer: str) -> Any:
        sizes = numpy.diff(offsets)
        are_words = (sizes == 8).all()
        if kind not in (bytes, str):
            if not are_words:
                raise ValueError(f"not every item is an 8-byte {kind.__name__}")
            return numpy.frombuffer(data, "<f8" if kind is float else integer).astype(kind)
        if kind is bytes and are_words:
            return numpy.frombuffer(data, "V8").astype(object)
        items: Any = map(io.BytesIO(data).read, sizes.tolist())
        if kind is str:
            items = map(bytes.decode, items)
        return numpy.array(list(items), object)

    def extend(column: Any, more: Any) -> None:
        """In place, since joining the parts at the end would visit every object twice more."""
        start = len(column)
        column.resize(start + len(more), refcheck=False)
        column[start:] = more

    keys: Any = numpy.empty(0, object if key_kind in (bytes, str) else key_kind)
    values: Any = numpy.empty(0, object if value_kind in (bytes, str) else value_kind)
    for chunk in chunks:
        extend(keys, cells(chunk.key_offsets, chunk.key_data, key_kind, ">u8"))
        extend(values, cells(chunk.value_offsets, chunk.value_data, value_kind, "<i8"))
    if key_kind is int and (keys < 0).any():
        keys = keys.view("u8")
    return pandas.DataFrame({"key": keys, "value": values}, copy=False)
