"""A pull as an Arrow stream, through pyarrow."""

import collections
import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable, Generator, Iterator
from typing import Any

from ..chunk import Chunk
from ..errors import Error
from .batch import STRINGS, Batch, is_long
from .batching import EXTENSION, JSON_EXTENSION, Array, escape, need_pyarrow
from .lent import Lent
from .schema import split_type

pa = need_pyarrow()

# Arrow states its types first, so this much is read to tell text from bytes.
SAMPLE_BYTES = 12 << 20
ALREADY_READ = "this pull has been read or closed; start another"


def _arrow_type(stated: str) -> Any:
    name, first, second = split_type(stated)
    if name == "decimal":
        return pa.decimal128(int(first), int(second))
    if name in ("time", "localtime"):
        return pa.timestamp(first, second if name == "time" else None)
    if name == "duration":
        return pa.duration(first)
    if name in STRINGS:
        return pa.binary() if stated in ("bytes", "raw") else pa.string()
    return {"i64": pa.int64, "f64": pa.float64, "bool": pa.bool_, "date": pa.date32}[name]()


def _own_buffer(data: bytes | memoryview) -> Any:
    """A copy that is aligned, and that a consumer's thread can free without the interpreter."""
    # Arrow's default pool keeps giving pages back, which doubles the cost of a pull.
    buffer = pa.allocate_buffer(len(data), pa.system_memory_pool())
    memoryview(buffer).cast("B")[:] = data
    return buffer


def _arrow_array(array: Array, count: int) -> Any:
    if is_long(array, count):
        raise ValueError(
            f"Arrow's {array.type} cannot hold one of its cells (nanoseconds reach from 1677 "
            "to 2262); read the table with rows() or to_pandas()"
        )
    validity = _own_buffer(array.validity) if array.validity else None
    offsets = [_own_buffer(array.offsets)] if array.offsets else []
    buffers = [validity, *offsets, _own_buffer(array.data)]
    return pa.Array.from_buffers(_arrow_type(array.type), count, buffers)


@functools.lru_cache(4096)
def arrow_field(name: str, stated: str) -> Any:
    has_bytes = any(letter == "\0" or "\ud800" <= letter <= "\udfff" for letter in name)
    metadata = JSON_EXTENSION if stated == "json" else None
    return pa.field(escape(name) if has_bytes else name, _arrow_type(stated), metadata=metadata)


def batch_of(arrays: list[Any], schema: Any, count: int) -> Any:
    if arrays:
        return pa.RecordBatch.from_arrays(arrays, schema=schema)
    return pa.RecordBatch.from_struct_array(pa.Array.from_buffers(pa.struct([]), count, [None]))


def of_batch(batch: Batch) -> Any:
    fields = [arrow_field(name, array.type) for name, array in batch.arrays.items()]
    return batch_of(list(batch.convert(_arrow_array).values()), pa.schema(fields), batch.count)


def _side(what: str, offsets: memoryview, data: memoryview, kind: type | None) -> Any:
    """The keys or the values. A kind of None or str is text if it can be."""
    count = len(offsets) - 1
    cells = _arrow_array(Array("bytes", b"", offsets.cast("B"), data), count)
    if kind in (int, float):
        try:
            cells.cast(pa.binary(8))
        except pa.ArrowInvalid:
            raise Error(f"not every {what} is the 8 bytes of a number; read it as bytes") from None
        if what == "value":
            return _arrow_array(Array("i64" if kind is int else "f64", b"", b"", data), count)
        # Reversing the bytes, and then the numbers, turns each from big-endian to little-endian.
        backwards = _own_buffer(bytes(data)[::-1])
        return pa.Array.from_buffers(pa.uint64(), count, [None, backwards])[::-1]
    # Row numbers pass for UTF-8 while they are small, and must keep their type as they grow.
    if kind is not bytes and not (kind is None and what == "key" and b"\0" in bytes(data)):
        with contextlib.suppress(pa.ArrowInvalid):
            return cells.cast(pa.string())
    return cells


def of_chunk(chunk: Chunk, keys: type | None, values: type | None) -> Any:
    sides = [
        _side("key", chunk.key_offsets, chunk.key_data, keys),
        _side("value", chunk.value_offsets, chunk.value_data, values),
    ]
    return pa.RecordBatch.from_arrays(sides, ["key", "value"])


def introduce_json(schema: Any) -> None:
    """Polars warns of an extension that nobody has told it how to load."""
    polars: Any = sys.modules.get("polars")
    name = JSON_EXTENSION[EXTENSION].decode()
    is_open = "POLARS_UNKNOWN_EXTENSION_TYPE_BEHAVIOR" not in os.environ
    is_needed = is_open and any(field.metadata for field in schema)
    if is_needed and hasattr(polars, "get_extension_type") and not polars.get_extension_type(name):
        polars.register_extension_type(name, as_storage=True)


class ArrowExport:
    """
    Any number of streams may tell the schema, since DuckDB takes one just for that. The first to
    ask for a batch gets them all, and the others then fail.
    """

    def __init__(self, batches: Iterator[Any], close: Callable[[], None], binary: bool) -> None:
        """There is at least one batch."""
        self._batches = batches
        self._close = close
        self._binary = binary
        self._sample: collections.deque[Any] = collections.deque()
        self._schema: Any = None
        self._lock = threading.RLock()
        self._is_taken = False

    def _read_sample(self) -> None:
        size = 0
        while size < SAMPLE_BYTES and (batch := next(self._batches, None)) is not None:
            self._sample.append(batch)
            size += batch.nbytes
        fields = []
        for index, field in enumerate(self._sample[0].schema):
            is_binary = self._binary or any(one[index].type != field.type for one in self._sample)
            is_text = field.type == pa.string() and not field.metadata
            fields.append(field.with_type(pa.binary()) if is_text and is_binary else field)
        self._schema = pa.schema(fields)
        introduce_json(self._schema)

    def _in_schema(self, batch: Any) -> Any:
        if batch.schema == self._schema:
            return batch
        for field, cells in zip(self._schema, batch.columns):
            if (field.type, cells.type) == (pa.string(), pa.binary()):
                raise Error(
                    f"column {field.name!r} began as text, but has bytes that are not; "
                    "pull again, and use to_arrow(binary=True)"
                )
        arrays = [cells.view(field.type) for field, cells in zip(self._schema, batch.columns)]
        return pa.RecordBatch.from_arrays(arrays, schema=self._schema)

    def _read(self) -> Generator[Any, None, None]:
        with self._lock:
            if self._is_taken:
                raise Error(ALREADY_READ)
            self._is_taken = True
        try:
            while self._sample:
                yield self._in_schema(self._sample.popleft())
            yield from map(self._in_schema, self._batches)
        finally:
            self._sample.clear()
            self._close()

    @property
    def _arrow_schema(self) -> Any:
        with self._lock:
            if self._is_taken:
                raise Error(ALREADY_READ)
            if self._schema is None:
                self._is_taken = True
                self._read_sample()
                self._is_taken = False
        return self._schema

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        reader = pa.RecordBatchReader.from_batches(self._arrow_schema, Lent(self._read()))
        return reader.__arrow_c_stream__(requested_schema)
