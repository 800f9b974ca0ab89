"""Keys and bounds as frames. A value is written as text, which the server converts or refuses."""

import datetime
import decimal
import re
from collections.abc import Callable, Sequence
from typing import Any, Union

from .columns.batching import value_text
from .columns.from_values import plain
from .wire import bytes_of

KeyValue = Union[bytes, str, int, float, decimal.Decimal, datetime.date, datetime.timedelta]
# A tuple has a value or None for each key column.
Key = Union[KeyValue, tuple[Union[KeyValue, None], ...]]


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
            raise TypeError(f"a {kind} key that is null can be given only in its stored form")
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
    if not text or any(b"\0" in one for one in texts[: len(kinds) - 1]):
        raise ValueError(f"the key {key!r} can be given only in its stored form")
    return text


def _names(kinds: str) -> list[str]:
    return re.sub(r"\(.*?\)", "", kinds).split(",")


def ends_in_string(frame: bytes, kinds: str) -> bool:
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


def value_frames(keys: Sequence[Key | None], key_type: Callable[[], str | None]) -> list[bytes]:
    """The same for requests that take a frame with a first byte of 1 or 2 for a stored key."""
    frames = key_frames(keys, key_type)
    for key, frame in zip(keys, frames):
        if frame[:1] in (b"\1", b"\2") and isinstance(key, (str, tuple)):
            if key_type() is None:
                break
            raise ValueError(
                f"the key {key!r} starts as a stored key does; use row(), upsert() or "
                "delete_rows(), or give its stored form as bytes"
            )
    return frames


def as_value(key: Key | None, key_type: Callable[[], str | None]) -> Key | None:
    """Bytes stand for a key in its stored form, which those for a column of bytes must not."""
    if isinstance(key, bytes) and key and (key_type() or "").startswith("bytes"):
        return (key,)
    return key
