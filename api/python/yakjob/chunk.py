"""Records as columns."""

import array
import io
import itertools
import operator
from collections.abc import Iterator, Sequence

from .wire import Frame


def items_of(offsets: memoryview, data: memoryview) -> list[bytes]:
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
        return items_of(self.key_offsets, self.key_data)

    def values(self) -> list[bytes]:
        return items_of(self.value_offsets, self.value_data)
