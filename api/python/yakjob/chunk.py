"""Records as columns."""

import array
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from .wire import Frame, decode_value


def _items(offsets: memoryview, data: memoryview) -> list[bytes]:
    whole = bytes(data)
    return [whole[start:end] for start, end in itertools.pairwise(offsets)]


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

    def column(offsets: memoryview, data: memoryview, kind: type, integer: str) -> Any:
        if kind in (bytes, str):
            items = _items(offsets, data)
            return numpy.array(
                [decode_value(kind, item) for item in items] if kind is str else items, dtype=object
            )
        if (numpy.diff(offsets) != 8).any():
            raise ValueError(f"not every item is an 8-byte {kind.__name__}")
        return numpy.frombuffer(data, "<f8" if kind is float else integer).astype(kind)

    keys, values = [], []
    for chunk in itertools.chain([Chunk.of([])], chunks):
        keys.append(column(chunk.key_offsets, chunk.key_data, key_kind, ">u8"))
        values.append(column(chunk.value_offsets, chunk.value_data, value_kind, "<i8"))
    all_keys = numpy.concatenate(keys)
    if key_kind is int and (all_keys < 0).any():
        all_keys = all_keys.view("u8")
    return pandas.DataFrame({"key": all_keys, "value": numpy.concatenate(values)})
