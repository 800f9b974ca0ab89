"""What load() takes: records, or rows that go as batches."""

import dataclasses
import functools
import itertools
import re
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from .columns.batch import Batch
from .columns.batching import Frames, arrow_batches, naming, need_pyarrow, no_such_type
from .columns.from_values import TypeOf, change_batches, dict_batches
from .columns.schema import NUMBERED, Column, Schema
from .keys import Key
from .streams import Reader
from .wire import Value

if TYPE_CHECKING:
    from .table import Table

KEYS_A_REQUEST = 10000

Item = TypeVar("Item")
Records = Mapping[Any, Any] | Iterable[tuple[Key, Value]]
KeyNames = str | Sequence[str] | None


class ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


RowSource = Iterable[Mapping[str, Any]] | ArrowStream


@dataclasses.dataclass(frozen=True)
class Rows:
    batches: Iterator[Frames]
    key: Sequence[str]


def _is_pandas(data: Any, kind: str) -> bool:
    return isinstance(data, getattr(sys.modules.get("pandas"), kind, ()))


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
    records: Iterable[tuple[Key, Item]], parts: Sequence["Table"]
) -> Iterator[tuple[bytes, Item]]:
    rest = iter(records)
    while batch := list(itertools.islice(rest, KEYS_A_REQUEST)):
        keys, values = zip(*batch)
        yield from zip(stored_keys(keys, parts), values)


def _types_of(columns: Callable[[], Sequence[Column]], replaces: bool = False) -> TypeOf:
    """Few rows need them, so the server is asked only then. Other names replace them all."""
    columns = functools.cache(columns)

    def find(name: str) -> Column | None:
        alike = [one for one in columns() if one.name.lower() == name.lower()]
        return min(alike, key=lambda one: one.name != name) if alike else None

    def type_of(name: str, names: Collection[str]) -> str | None:
        column = None if replaces and not all(map(find, names)) else find(name)
        return None if column is None or column._stated == "empty" else column.type

    return type_of


def _batches_of(data: Any, type_of: TypeOf) -> Iterator[Frames] | None:
    """None unless it is a table of some library's, or a pull with columns."""
    if _is_pandas(data, "DataFrame"):
        from .columns.from_pandas import frame_batches

        # A frame that was made of an empty list is like that list.
        return None if data.shape == (0, 0) else frame_batches(data, type_of)
    if isinstance(data, Reader):
        has_columns = data._view.choose(None, None) is not None
        return (batch.frames for batch in data._batches()) if has_columns else None
    if not hasattr(data, "__arrow_c_stream__") or _is_pandas(data, "Series"):
        return None
    # Polars exports an Object as its address, and 128-bit integers in a way of its own.
    schema = getattr(data, "schema", None)
    for name, dtype in schema.items() if isinstance(schema, Mapping) else ():
        if re.search(r"\b(Object|U?Int128)\b(?!')", str(dtype)):
            with naming(name):
                raise no_such_type(f"Polars' {dtype}")
    pyarrow = need_pyarrow()
    try:
        return arrow_batches(pyarrow.RecordBatchReader.from_stream(data))
    except pyarrow.ArrowInvalid:
        if schema is not None or hasattr(data, "columns"):
            raise
        raise TypeError(
            f"a {type(data).__name__} is one column, so make a table of it, as with to_frame()"
        ) from None


def changes_of(rows: Any, table: "Table") -> Frames:
    """The batches of one request."""
    type_of = _types_of(lambda: table.columns)
    batches = _batches_of(rows, type_of) or change_batches(rows, type_of)
    return [frame for batch in batches for frame in batch]


def rows_in(data: Any) -> Iterator[Any]:
    """A library's table, or a pull, as dicts; iterating over it would give something else."""
    is_table = hasattr(data, "columns") or isinstance(data, Reader)
    batches = _batches_of(data, lambda *_: "bytes") if is_table else None
    if batches is None:
        yield from data
    else:
        yield from (row for frames in batches for row in Batch(frames).rows())


def _pairs_of(
    data: Any, bound: Sequence["Table"]
) -> tuple[Iterable[tuple[Key, Value]], Schema | None]:
    if bound and bound[0]._key_type() is not None:
        return with_stored_keys(records_of(data, lambda: True), bound), None
    is_numbered = not bound and _has_integer_keys(data)
    return records_of(data, lambda: False), NUMBERED if is_numbered else None


def prepare(
    data: Any, key: KeyNames, joined: Sequence["Table"], created: Sequence[Column] = ()
) -> Rows | tuple[Iterable[tuple[Key, Value]], Schema | None]:
    """
    `joined` is the table on each shard, unless its records are to be replaced. `created` has the
    columns that it keeps even then.
    """
    bound = [part for part in joined if part._is_bound()]
    names = [key] if isinstance(key, str) else list(key or ())

    def columns() -> Sequence[Column]:
        return bound[0].columns if bound else created

    if key is None and _is_pandas(data, "DataFrame") and "key" in data.columns:
        present = [column.name for column in columns()]
        if _has_only_records(data) and present != ["key", "value"]:
            return _pairs_of(data, bound)
        names = [] if present else ["key"]
    type_of = _types_of(columns, replaces=not joined)
    batches = _batches_of(data, type_of)
    if batches is None and not isinstance(data, Mapping) and not _is_pandas(data, "Series"):
        head = list(itertools.islice(rest := iter(data), 1))
        data = data if isinstance(data, Sequence) else itertools.chain(head, rest)
        if not head:
            return Rows(iter(()), names) if created else _pairs_of(data, bound)
        batches = dict_batches(data, type_of) if isinstance(head[0], Mapping) else None
    if batches is not None:
        # The first batch is made now, so that most mistakes show before a job has started.
        return Rows(itertools.chain([next(batches)], batches), names)
    if names:
        raise TypeError("key= names columns, which a DataFrame, an Arrow stream or dicts have")
    return _pairs_of(data, bound)
