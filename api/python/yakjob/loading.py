"""What load() takes, as records with their columns."""

import itertools
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .columns.schema import NUMBERED, Schema, join
from .keys import Key
from .wire import Value

if TYPE_CHECKING:
    from .table import Table

KEYS_A_REQUEST = 10000

Records = Mapping[Any, Any] | Iterable[tuple[Key, Value]]


def _is_pandas(data: Any, kind: str) -> bool:
    return "pandas" in sys.modules and isinstance(data, getattr(sys.modules["pandas"], kind))


def _has_only_records(frame: Any) -> bool:
    return list(frame.columns) == ["key", "value"]


def _sides(records: Any) -> tuple[Any, Any] | None:
    """The keys and the values, if pandas has them apart."""
    if _is_pandas(records, "DataFrame"):
        if not _has_only_records(records):
            raise TypeError("only load() takes a DataFrame of other columns than key and value")
        return records["key"], records["value"]
    if _is_pandas(records, "Series") and not all(isinstance(x, (tuple, list)) for x in records):
        return records.index, records
    return None


def _has_integer_keys(records: Any) -> bool:
    sides = _sides(records)
    return sides is not None and sides[0].dtype.kind in "iu"


def records_of(records: Any, is_typed: Callable[[], bool]) -> Iterable[tuple[Key, Value]]:
    """Unless the table's key is typed, pandas' integer keys are row numbers, as with keys=int."""
    if (sides := _sides(records)) is not None:
        keys, values = (side.tolist() for side in sides)
        if _has_integer_keys(records) and not is_typed():
            keys = [key.to_bytes(8, "big") for key in keys]
        return zip(keys, values)
    pairs: Iterable[tuple[Key, Value]] = (
        records.items() if isinstance(records, Mapping) else records
    )
    return pairs


def stored_keys(keys: Sequence[Key], parts: Sequence["Table"]) -> list[bytes]:
    """
    `parts` is the table on the shards that have records. Text can spell a value in several ways,
    and only the shard that has such a key knows its spelling.
    """
    stored = parts[0]._stored_keys(keys)
    if len(parts) > 1 and parts[0].describe(count=False).key_order == "value":
        for part in parts[1:]:
            own = part._stored_keys(keys)
            stored = [mine if has else key for key, mine, has in zip(stored, own, part._has(own))]
    return stored


def with_stored_keys(
    records: Iterable[tuple[Key, Value]], parts: Sequence["Table"]
) -> Iterator[tuple[bytes, Value]]:
    rest = iter(records)
    while batch := list(itertools.islice(rest, KEYS_A_REQUEST)):
        keys, values = zip(*batch)
        yield from zip(stored_keys(keys, parts), values)


def has_row_numbers(schema: Schema | None) -> bool:
    """Whether the rows that prepare() gave are yet to be numbered."""
    return schema is not None and schema != NUMBERED and not any(c.is_key for c in schema.columns)


def prepare(
    data: Any, key: str | None, joined: Sequence["Table"]
) -> tuple[Iterable[tuple[Key, Value]], Schema | None]:
    """`joined` is the table on each shard, unless its records are to be replaced."""
    is_frame = _is_pandas(data, "DataFrame")
    filled = list(filter(None, joined))
    if key is None and (not is_frame or _has_only_records(data)):
        if filled and filled[0]._key_type() is not None:
            return with_stored_keys(records_of(data, lambda: True), filled), None
        is_numbered = not filled and _has_integer_keys(data)
        return records_of(data, lambda: False), NUMBERED if is_numbered else None
    if not is_frame:
        raise TypeError("key= names a column of a DataFrame")

    from .columns.from_frame import FrameRecords

    frame = FrameRecords(data, key, join(part._schema() for part in filled))
    return frame.records(), frame.schema
