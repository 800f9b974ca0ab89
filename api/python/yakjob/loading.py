"""What load() takes, as records with their columns."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .columns.schema import Schema, join
from .errors import Error
from .wire import Key, Value

if TYPE_CHECKING:
    from .table import Table

Records = Mapping[Any, Any] | Iterable[tuple[Key, Value]]


def _is_pandas(data: Any, kind: str) -> bool:
    return "pandas" in sys.modules and isinstance(data, getattr(sys.modules["pandas"], kind))


def _pairs(keys: Any, values: Any) -> Iterable[tuple[Key, Value]]:
    """Integer keys are row numbers, as to_pandas(keys=int) gives them."""
    if keys.dtype.kind in "iu":
        return zip((key.to_bytes(8, "big") for key in keys.tolist()), values.tolist())
    return zip(keys.tolist(), values.tolist())


def _has_only_records(frame: Any) -> bool:
    return list(frame.columns) == ["key", "value"]


def records_of(records: Any) -> Iterable[tuple[Key, Value]]:
    if _is_pandas(records, "DataFrame"):
        if not _has_only_records(records):
            raise TypeError("only load() takes a DataFrame of other columns than key and value")
        return _pairs(records["key"], records["value"])
    if _is_pandas(records, "Series") and not all(isinstance(x, (tuple, list)) for x in records):
        return _pairs(records.index, records)
    pairs: Iterable[tuple[Key, Value]] = (
        records.items() if isinstance(records, Mapping) else records
    )
    return pairs


def _next_row_number(parts: Sequence["Table"]) -> int:
    last = max([b"", *(part._edge_key(last=True) for part in parts)])
    if last and (len(last) != 8 or last[0] != 0):
        raise Error(f"the table's last key, {last!r}, is no row number; give key= or replace=True")
    return int.from_bytes(last, "big") + 1


def has_row_numbers(schema: Schema | None) -> bool:
    """Of the columns that prepare() gives."""
    return schema is not None and not any(column.is_key for column in schema.columns)


def prepare(
    data: Any, key: str | None, joined: Sequence["Table"]
) -> tuple[Iterable[tuple[Key, Value]], Schema | None]:
    """`joined` is the table on each shard, unless its records are to be replaced."""
    is_frame = _is_pandas(data, "DataFrame")
    if key is None and (not is_frame or _has_only_records(data)):
        return records_of(data), None
    if not is_frame:
        raise TypeError("key= names a column of a DataFrame")

    from .columns.from_frame import FrameRecords

    filled = [part for part in joined if part._edge_key()]
    frame = FrameRecords(data, key, join(part._schema() for part in filled))
    return frame.records(_next_row_number(filled if frame.key is None else [])), frame.schema
