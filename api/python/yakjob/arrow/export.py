"""Settles the Arrow types of a pull, and gives its records to the first stream that reads."""

import collections
import functools
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

from ..chunk import Chunk
from ..columns.schema import Schema
from ..errors import Error
from ..wire import escape
from .c_data import BYTES, TEXT, Array, export_stream, width_of
from .pairs import pair_arrays

# Arrow states its types first, so this much is read to tell text from bytes.
SAMPLE_BYTES = 12 << 20
ALREADY_READ = "this pull has been read or closed; start another"


class Records(Protocol):
    def chunks(self) -> Iterator[Chunk]: ...

    def close(self) -> None: ...


def _field_name(name: str) -> bytes:
    has_bytes = any(letter == "\0" or "\ud800" <= letter <= "\udfff" for letter in name)
    return (escape(name) if has_bytes else name).encode()


class ArrowExport:
    """
    Any number of streams may tell the schema, since DuckDB takes one just for that. The first to
    ask for a batch gets them all, and the others then fail.
    """

    def __init__(
        self,
        records: Records,
        schema: Schema | None,
        keys: type | None,
        values: type | None,
        binary: bool,
    ) -> None:
        self._records = records
        self._schema = schema
        self._binary = binary
        self._convert: Callable[[Chunk], list[Array]]
        self._convert = functools.partial(pair_arrays, keys=keys, values=values, binary=binary)
        self._chunks = filter(len, records.chunks())
        self._sample: collections.deque[list[Array]] = collections.deque()
        self._fields: list[tuple[bytes, bytes]] = []
        self._lock = threading.RLock()
        self._is_taken = False

    def _read_sample(self, names: list[str]) -> None:
        size = 0
        for chunk in self._chunks:
            self._sample.append(self._convert(chunk))
            size += sum(map(len, chunk.frames))
            if size >= SAMPLE_BYTES:
                break
        batches = self._sample or [self._convert(Chunk.of([]))]
        for name, *arrays in zip(names, *batches):
            formats = {array.format for array in arrays}
            self._fields.append((_field_name(name), BYTES if BYTES in formats else formats.pop()))

    def _read_any_members(self) -> None:
        from ..columns.arrays import infer_columns
        from .typed import column_array

        members = infer_columns(self._chunks)
        if not members:
            raise Error("these records have no members to be columns; use to_arrow(columns=False)")
        batch = [column_array(kind, cells, self._binary) for kind, cells in members.values()]
        self._sample.append(batch)
        self._fields = [(_field_name(name), array.format) for name, array in zip(members, batch)]

    def _settle_fields(self) -> None:
        if self._schema is None:
            self._read_sample(["key", "value"])
        elif self._schema.columns:
            from .typed import column_arrays

            self._convert = functools.partial(
                column_arrays, schema=self._schema, binary=self._binary
            )
            self._read_sample(self._schema.names)
        else:
            self._read_any_members()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        """The types of a requested schema are left for the consumer to cast to."""
        with self._lock:
            if self._is_taken:
                raise Error(ALREADY_READ)
            if not self._fields:
                try:
                    self._settle_fields()
                except BaseException:
                    self._close()
                    raise
        if requested_schema is not None and width_of(requested_schema) != len(self._fields):
            raise ValueError(f"the requested schema must have {len(self._fields)} fields")
        return export_stream(_Reading(self))

    def _take(self) -> None:
        with self._lock:
            if self._is_taken:
                raise Error(ALREADY_READ)
            self._is_taken = True

    def _next_batch(self) -> list[Array] | None:
        if self._sample:
            return self._sample.popleft()
        chunk = next(self._chunks, None)
        if chunk is None:
            return None
        batch = self._convert(chunk)
        for (name, form), array in zip(self._fields, batch):
            if form == TEXT and array.format == BYTES:
                raise Error(
                    f"column {name.decode()!r} began as text, but has bytes that are not; "
                    "pull again, and use to_arrow(binary=True)"
                )
        return batch

    def _close(self) -> None:
        self._is_taken = True
        self._sample.clear()
        self._chunks = filter(len, ())
        self._records.close()


class _Reading:
    """One stream's share of an export: all of the batches, or none."""

    def __init__(self, export: ArrowExport) -> None:
        self.fields = export._fields
        self._export = export
        self._has_taken = False
        self._is_finalizing = sys.is_finalizing

    def next_batch(self) -> Sequence[Array] | None:
        if not self._has_taken:
            self._export._take()
            self._has_taken = True
        try:
            return self._export._next_batch()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        # At exit the modules that a request needs may be gone, and the lease ends the pull.
        if self._has_taken and not self._is_finalizing():
            self._export._close()
