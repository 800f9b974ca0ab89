"""Keys and bounds as frames. A value is written as text, which the server converts or refuses."""

import datetime
import decimal
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Union

from .catalog import TableInfo
from .columns.batching import value_text
from .columns.from_values import change_batches, plain
from .wire import Frame, Request, Value, bytes_of

KeyValue = Union[bytes, str, int, float, decimal.Decimal, datetime.date, datetime.timedelta]
# A tuple has a value or None for each key column.
Key = Union[KeyValue, tuple[Union[KeyValue, None], ...]]

# The value of a text or bytes key column that is null.
NULL = b"\2"
LIKE_STORED_BOUND = re.compile(rb"[\x01\x02]")
LIKE_STORED_KEY = re.compile(rb"\x01.*(\0\0|\xff\xff)|\x02[\x01\x02]", re.DOTALL)


def key_bytes(key: Key | None) -> bytes:
    """For a key that is not typed, or is in stored form."""
    if isinstance(key, str):
        return key.encode()
    if key is None or isinstance(key, (bytes, bytearray, memoryview)):
        return bytes(key or b"")
    raise TypeError(f"this table's keys are bytes or str, not {type(key).__name__}")


def _value_text(value: Any, kind: str) -> bytes:
    if kind in ("text", "bytes"):
        if value is None:
            return NULL
        if isinstance(value, (str, bytes)):
            data = bytes_of(value) if isinstance(value, str) else value
            return data if kind == "text" else value_text(data).encode()
    elif value is None or isinstance(value, (str, bytes)):
        return key_bytes(value)
    elif kind == "bool" or not isinstance(value, bool):
        return value_text(value).encode()
    raise TypeError(f"a key of type {kind} cannot be a {type(value).__name__}")


def _key_text(key: Key | None, kinds: Sequence[str]) -> bytes:
    if key is None or isinstance(key, (str, bytes)):
        return key_bytes(key)
    values = key if isinstance(key, tuple) else (key,)
    if len(values) > len(kinds):
        raise TypeError(f"{key!r} has more values than the table's key ({', '.join(kinds)})")
    texts = list(map(_value_text, map(plain, values), kinds))
    text = b"\0".join(texts)
    # No text would be no bound, and a NUL would start the next value.
    has_nul = any(b"\0" in one for one in texts[: len(kinds) - 1])
    if not text or has_nul or any(isinstance(one, str) and one == "\2" for one in values):
        raise ValueError(f"the key {key!r} can be given only in its stored form")
    return text


def _names(kinds: str) -> list[str]:
    return re.sub(r"\(.*?\)", "", kinds).split(",")


def _ends_in_string(frame: bytes, kinds: str) -> bool:
    """Whether the last of a frame's values is for a column of text or bytes."""
    return _names(kinds)[: frame.count(0) + 1][-1] in ("text", "bytes")


def key_frames(keys: Sequence[Key | None], key_type: Callable[[], str | None]) -> list[bytes]:
    """It asks for the table's key type only if some key is neither bytes nor text."""
    try:
        return list(map(key_bytes, keys))
    except TypeError:
        if (kinds := key_type()) is None:
            raise
    return [_key_text(key, _names(kinds)) for key in keys]


def _value_frames(
    keys: Sequence[Key | None], key_type: Callable[[], str | None], stored: re.Pattern[bytes]
) -> list[bytes]:
    """The same for requests that may take a frame that matches `stored` for a stored key."""
    frames = key_frames(keys, key_type)
    for key, frame in zip(keys, frames):
        if isinstance(key, (str, tuple)) and (stored.match(frame) or key == "\2"):
            if key_type() is None:
                break
            raise ValueError(
                f"the key {key!r} would pass for a stored key; use row(), upsert() or "
                "delete_rows(), or give its stored form as bytes"
            )
    return frames


def as_value(key: Key | None, key_type: Callable[[], str | None]) -> Key | None:
    """Bytes stand for a key in its stored form, which those for a column of bytes must not."""
    if isinstance(key, bytes) and key and (key_type() or "").startswith("bytes"):
        return (key,)
    return key


def key_of(row: Any, names: Sequence[str]) -> tuple[Any, ...]:
    """The values of a row's key columns. A key that is given in its place is kept."""
    if not isinstance(row, Mapping):
        return row if isinstance(row, tuple) else (row,)
    if missing := [name for name in names if name not in row]:
        raise TypeError(f"a row lacks the key column {missing[0]!r}")
    return tuple(row[name] for name in names)


def key_batches(keys: Sequence[Sequence[Any]]) -> Sequence[Frame]:
    """Under names that are not the table's, so that the server goes by position."""
    if not all(keys):
        raise TypeError("a key needs a value for each key column, or a row number")
    rows = ({f"key #{n}": value for n, value in enumerate(key, 1)} for key in keys)
    # The key columns may have any types, and bytes are the least forgiving.
    return [frame for batch in change_batches(rows, lambda *_: "bytes") for frame in batch]


def _tuple_key_type(info: TableInfo) -> str | None:
    """As its key_type, for the key columns of Tarantool's tuples."""
    kinds = ",".join(column.type for column in info.columns if column.is_key)
    return kinds if kinds and info.layout == "tarantool" else None


class KeyedTable:
    """The part of a table that makes frames of keys, asking the server what it must."""

    def describe(self, *, count: bool = True) -> TableInfo:
        raise NotImplementedError

    def _read(self, kind: Request, *frames: Frame) -> list[bytes]:
        raise NotImplementedError

    def _key_type(self) -> str | None:
        return self.describe(count=False).key_type

    def _keys(self, *keys: Key | None) -> list[bytes]:
        """Each stands for one record."""
        described: list[TableInfo] = []

        def key_type() -> str | None:
            described[:] = described or [self.describe(count=False)]
            return described[0].key_type or _tuple_key_type(described[0])

        frames = _value_frames(keys, key_type, LIKE_STORED_KEY)
        # Only one request takes an empty text, and the numbers in a key of Tarantool's.
        has_tuples = described and _tuple_key_type(described[0])
        asked = [
            at
            for at, key in enumerate(keys)
            if (has_tuples and not isinstance(key, bytes))
            or (isinstance(key, str) and not key and key_type() == "text")
        ]
        stored = self._read(Request.STORED_KEYS, *(frames[at] for at in asked)) if asked else []
        for at, frame in zip(asked, stored):
            frames[at] = frame
        return frames

    def _tuple_key_type(self) -> str | None:
        return _tuple_key_type(self.describe(count=False))

    def _bounds(self, *keys: Key | None, sense: Value | None = None) -> list[bytes]:
        """A start, an end and perhaps a prefix. `sense` is the option `bounds`."""
        values = [at for at, key in enumerate(keys) if not isinstance(key, bytes | None)]
        if not values or sense == "bytes":
            return key_frames(keys, self._key_type)
        if (kinds := self._tuple_key_type()) is None:
            return _value_frames(keys, self._key_type, LIKE_STORED_BOUND)
        frames = key_frames(keys, lambda: kinds)
        for at in filter(frames.__getitem__, values):
            is_start_of_string = at == 2 and _ends_in_string(frames[at], kinds)
            (stored,) = self._read(Request.STORED_KEYS, frames[at])
            # Without the two zeros that end it, a string may go on.
            frames[at] = stored[:-2] if is_start_of_string else stored
        return frames

    def _stored_keys(self, keys: Sequence[Key]) -> list[bytes]:
        """As the table has them, or would have."""
        return self._read(Request.STORED_KEYS, *self._keys(*keys))
