"""A table, which feels like a mapping."""

from collections.abc import ItemsView, Iterable, Iterator, Mapping, MutableMapping, ValuesView
from typing import Any

from .chunk import Chunk
from .job import Job, JobStatus
from .link import Link
from .streams import Load, Pull
from .wire import (
    COLUMNS,
    FULLSYNC,
    Frame,
    Key,
    Options,
    Request,
    Value,
    decode_value,
    encode_value,
    key_bytes,
    kind_of_operator,
    new_token,
    number_of,
    option_frames,
    pairs,
    u32,
    u64,
)

Records = Mapping[Any, Any] | Iterable[tuple[Key, Value]]
CHUNK_SIZE = 16384


def records_of(records: Records) -> Iterable[tuple[Key, Value]]:
    return records.items() if isinstance(records, Mapping) else records


class StreamingMapping(MutableMapping[Key, Value]):
    """Gives items() and values() in one pass, where a plain mapping would get each key in turn."""

    def records(self) -> Iterator[tuple[bytes, Value]]:
        raise NotImplementedError

    def items(self) -> ItemsView[Key, Value]:
        table = self

        class Items(ItemsView[Key, Value]):
            def __iter__(self) -> Iterator[tuple[Key, Value]]:
                return table.records()

        return Items(self)

    def values(self) -> ValuesView[Value]:
        table = self

        class Values(ValuesView[Value]):
            def __iter__(self) -> Iterator[Value]:
                return (value for _, value in table.records())

        return Values(self)

    def __bool__(self) -> bool:
        return any(True for _ in self)


class Table(StreamingMapping):
    """
    Keys are bytes, and a str is taken as UTF-8. Ranges include their start and not their end.
    `table[key] = value` sets a value, and put() goes through the table's merge operator.
    """

    def __init__(self, link: Link, number: int, values: type | None = None) -> None:
        if values not in (None, bytes, str, int, float):
            raise TypeError("values must be bytes, str, int or float")
        self._link = link
        self._kind = values
        self.number = number

    def __repr__(self) -> str:
        return f"<Table {self.number} on {self._link.settings.endpoint}>"

    def _read(
        self, kind: Request, *frames: Frame, flags: bytes = b"", long: bool = False
    ) -> list[bytes]:
        return self._link.call(
            kind,
            [u32(self.number), *frames],
            flags,
            repeatable=True,
            extra_time=None if long else 0,
        )

    def _write(
        self, kind: Request, *frames: Frame, flags: bytes = b"", long: bool = False
    ) -> list[bytes]:
        return self._link.call(
            kind, [u32(self.number), *frames], flags, extra_time=None if long else 0
        )

    def _start(self, kind: Request, *frames: Frame, options: Options) -> Job:
        named = option_frames({"token": new_token(), **options})
        flags = b"\0" if kind == Request.START_COPY else b""
        (apid,) = self._read(kind, *frames, *named, flags=flags)
        return Job(self._link, number_of(apid))

    @property
    def value_type(self) -> type:
        """As it was given; else int or float if the table has a numeric operator, or bytes."""
        if self._kind is not None:
            return self._kind
        info = self.info()
        kind = kind_of_operator(info["MergeOperator"])
        self._kind = kind if info["Exists"] == "true" else None
        return kind

    def info(self) -> dict[str, str]:
        return {
            name.decode(): value.decode() for name, value in pairs(self._read(Request.TABLE_INFO))
        }

    def open(self, **options: str | int) -> "Table":
        """Creates the table or changes its options: MergeOperator, CompressionMode and so on."""
        self._write(Request.OPEN_TABLE, *option_frames(options), long=True)
        if "MergeOperator" in options and self._kind is not str:
            self._kind = None
        return self

    def close(self) -> None:
        self._write(Request.CLOSE_TABLE, long=True)

    def compact(self) -> None:
        self._write(Request.COMPACT, b"", b"", long=True)

    def truncate(self) -> None:
        self._write(Request.TRUNCATE, long=True)

    def _get(self, key: bytes) -> bytes | None:
        if not key:
            return None
        # The protocol answers a missing key as it does an empty value; a scan tells them apart.
        if value := self._read(Request.READ, key)[0]:
            return value
        found = self._read(Request.SCAN, b"", key, key + b"\0", b"", b"", b"", flags=b"\0")
        return found[1] if found else None

    def __getitem__(self, key: Key) -> Value:
        value = self._get(key_bytes(key))
        if value is None:
            raise KeyError(key)
        return decode_value(self.value_type, value)

    def __contains__(self, key: object) -> bool:
        return (
            isinstance(key, (bytes, str))
            and len(key) > 0
            and self._read(Request.EXISTS, key_bytes(key)) != [b"\0"]
        )

    def _swap(
        self, key: bytes, expected: bytes | None, value: bytes | None, sync: bool = False
    ) -> list[bytes]:
        flags = bytes([FULLSYNC * sync, (expected is None) | (value is None) << 1])
        return self._write(
            Request.COMPARE_AND_SWAP, key, expected or b"", value or b"", flags=flags
        )

    def __setitem__(self, key: Key, value: Value) -> None:
        # A swap is the one write that passes the merge operator by.
        data = encode_value(self.value_type, value)
        current = None
        while (outcome := self._swap(key_bytes(key), current, data))[0] == b"\0":
            current = outcome[1] if len(outcome) > 1 else None

    def __delitem__(self, key: Key) -> None:
        if key not in self:
            raise KeyError(key)
        self.delete([key])

    def __iter__(self) -> Iterator[bytes]:
        for chunk in self.pull(keys_only=True).chunks():
            yield from chunk.keys()

    def __len__(self) -> int:
        return self.count()

    def records(self) -> Iterator[tuple[bytes, Value]]:
        return iter(self.pull())

    def clear(self) -> None:
        self.delete_range()

    def count(
        self, start: Key | None = None, end: Key | None = None, *, prefix: Key | None = None
    ) -> int:
        options = option_frames({"end": "exclusive", "prefix": prefix})
        return number_of(
            self._read(Request.COUNT, key_bytes(start), key_bytes(end), *options, long=True)[0]
        )

    def split_points(
        self, parts: int, start: Key | None = None, end: Key | None = None
    ) -> list[bytes]:
        return self._read(Request.SPLIT_POINTS, u32(parts), key_bytes(start), key_bytes(end))

    def put(self, records: Records, *, sync: bool = False) -> None:
        """One request, applied whole or not at all. For bulk data, use load()."""
        kind = self.value_type
        chunk = Chunk.of(
            [(key_bytes(key), encode_value(kind, value)) for key, value in records_of(records)]
        )
        self._write(Request.PUT, *chunk.frames, flags=bytes([COLUMNS | FULLSYNC * sync]))

    def delete(self, keys: Iterable[Key], *, sync: bool = False) -> None:
        if isinstance(keys, (bytes, str)):
            raise TypeError("delete() takes a collection of keys")
        if frames := [key_bytes(key) for key in keys]:
            self._write(Request.DELETE, *frames, flags=bytes([FULLSYNC * sync]))

    def delete_range(
        self, start: Key | None = None, end: Key | None = None, *, sync: bool = False
    ) -> None:
        self._write(
            Request.DELETE_RANGE,
            b"",
            key_bytes(start),
            key_bytes(end),
            flags=bytes([FULLSYNC * sync]),
            long=True,
        )

    def compare_and_swap(
        self, key: Key, expected: Value | None, value: Value | None, *, sync: bool = False
    ) -> bool:
        """None stands for a key that is absent."""
        old, new = (
            None if side is None else encode_value(self.value_type, side)
            for side in (expected, value)
        )
        return self._swap(key_bytes(key), old, new, sync)[0] == b"\1"

    def increment(self, key: Key, amount: int = 1, *, sync: bool = False) -> int:
        (total,) = self._write(
            Request.INCREMENT,
            key_bytes(key),
            encode_value(int, amount),
            flags=bytes([FULLSYNC * sync]),
        )
        return int.from_bytes(total, "little", signed=True)

    def _start_stream(
        self,
        kind: Request,
        start: Key | None,
        end: Key | None,
        limit: int | None,
        chunk_size: int,
        options: Options,
    ) -> Job:
        named = {name.replace("_", "-"): value for name, value in options.items()}
        return self._start(
            kind,
            u32(chunk_size),
            u64(limit),
            key_bytes(start),
            key_bytes(end),
            options={**named, "end": "exclusive", "format": "columns"},
        )

    def pull(
        self,
        start: Key | None = None,
        end: Key | None = None,
        *,
        limit: int | None = None,
        chunk_size: int = CHUNK_SIZE,
        **options: Value | None,
    ) -> Pull:
        """
        Reads a snapshot that is taken now. The options are prefix, key_filter, value_filter,
        keys_only, reverse, lease_ms and snapshot.
        """
        kind = bytes if options.get("keys_only") else self.value_type
        job = self._start_stream(Request.START_PULL, start, end, limit, chunk_size, options)
        return Pull(job, self._link.settings, kind)

    def push(
        self,
        start: Key | None = None,
        end: Key | None = None,
        *,
        limit: int | None = None,
        chunk_size: int = CHUNK_SIZE,
        **options: Value | None,
    ) -> Job:
        """A job to share through Client.consume. It takes pull's options and ack_timeout_ms."""
        return self._start_stream(Request.START_PUSH, start, end, limit, chunk_size, options)

    def copy_to(
        self,
        target: int,
        start: Key | None = None,
        end: Key | None = None,
        *,
        limit: int | None = None,
    ) -> Job:
        return self._start(
            Request.START_COPY,
            u32(target),
            u64(limit),
            key_bytes(start),
            key_bytes(end),
            options={},
        )

    def start_load(
        self, *, replace: bool = False, merge_duplicates: bool = False, lease_ms: int | None = None
    ) -> Load:
        kind = self.value_type
        options: Options = {
            "mode": "replace" if replace else "merge",
            "lease-ms": lease_ms,
            "duplicates": "merge" if merge_duplicates else "refuse",
        }
        return Load(self._start(Request.START_LOAD, options=options), self._link.settings, kind)

    def load(
        self, records: Records, *, replace: bool = False, merge_duplicates: bool = False
    ) -> JobStatus:
        """Any amount of data, all or nothing. A repeated key fails it, unless those merge."""
        with self.start_load(replace=replace, merge_duplicates=merge_duplicates) as load:
            load.add(records_of(records))
            return load.commit()
