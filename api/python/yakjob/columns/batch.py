"""A batch that the server has sent, and its cells as Python's values."""

import datetime
import decimal
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from ..chunk import items_of
from ..wire import Frame, number_of, text_of
from .batching import Array, batch_frames, naming
from .schema import UNITS, WITH_UNITS, Schema, split_type
from .times import EPOCH, duration_at, time_at, zone_of

Row = dict[str, Any]

STRINGS = ("text", "bytes", "json")
DECIMAL_BYTES = 16


def _bits(data: Frame, count: int) -> Iterable[bool]:
    return map("1".__eq__, format(number_of(data), f"0{count}b")[::-1][:count])


def is_long(array: Array, count: int) -> bool:
    """Times that 64 bits of their unit cannot hold come as 128 bits of nanoseconds."""
    return split_type(array.type)[0] in WITH_UNITS and len(array.data) > 8 * count


def _stored(name: str, array: Array, count: int) -> Iterable[Any]:
    """The cells as bytes or as numbers, with anything in the place of a null."""
    data = memoryview(array.data)
    if name in STRINGS:
        return items_of(memoryview(array.offsets).cast("I"), data)
    if name == "bool":
        return _bits(data, count)
    if name == "decimal" or is_long(array, count):
        cells = (data[at : at + DECIMAL_BYTES] for at in range(0, len(data), DECIMAL_BYTES))
        return (int.from_bytes(cell, "little", signed=True) for cell in cells)
    return data.cast({"f64": "d", "date": "i"}.get(name, "q")).tolist()


def _converter(stated: str, in_nanoseconds: bool) -> Callable[[Any], Any] | None:
    name, first, second = split_type(stated)
    if name in WITH_UNITS:
        unit = 1 if in_nanoseconds else UNITS[first]
        zone = zone_of(second) if name == "time" else None
        if name == "duration":
            return lambda count: duration_at(count * unit)
        return lambda count: time_at(count * unit, zone)
    converters: dict[str, Callable[[Any], Any]] = {
        "text": bytes.decode,
        "json": json.loads,
        "decimal": lambda digits: decimal.Decimal(f"{digits}e-{second}"),
        "date": lambda days: EPOCH.date() + datetime.timedelta(days),
    }
    return text_of if stated == "raw" else converters.get(name)


def cells_of(array: Array, count: int) -> list[Any]:
    cells = _stored(split_type(array.type)[0], array, count)
    convert = _converter(array.type, is_long(array, count))
    if not array.validity:
        return list(map(convert, cells) if convert else cells)
    pairs = zip(cells, _bits(array.validity, count))
    return [(convert(cell) if convert else cell) if is_there else None for cell, is_there in pairs]


class Batch:
    """Its arrays are views of the frames."""

    def __init__(self, frames: Sequence[Frame]) -> None:
        schema = Schema.parse(text_of(bytes(frames[0])))
        self.frames = list(frames)
        self.count = number_of(frames[1])
        self.arrays = {
            column.name: Array(column._stated, *frames[2 + 3 * index : 5 + 3 * index])
            for index, column in enumerate(schema.columns)
        }

    @classmethod
    def empty(cls, schema: Schema) -> "Batch":
        def array_of(index: int) -> Array:
            stated = schema.columns[index]._read_as
            return Array(stated, b"", bytes(4 * (stated in STRINGS)), b"")

        return cls(batch_frames(schema.names, 0, array_of))

    def convert(self, function: Callable[[Array, int], Any]) -> dict[str, Any]:
        """What the function makes of each array and the count of rows, by the column's name."""
        converted = {}
        for name, array in self.arrays.items():
            with naming(name):
                converted[name] = function(array, self.count)
        return converted

    def rows(self) -> Iterator[Row]:
        columns = self.convert(cells_of)
        rows = zip(*columns.values()) if columns else [()] * self.count
        return (dict(zip(columns, cells)) for cells in rows)
