"""Keys and bounds as frames. A value is written as text, which the server converts or refuses."""

import datetime
import numbers
from collections.abc import Callable, Sequence
from typing import Union

KeyValue = Union[bytes, str, int, float, datetime.date]
# A tuple has a value or None for each of a declared row's key columns.
Key = Union[KeyValue, tuple[Union[KeyValue, None], ...]]


def key_bytes(key: Key | None) -> bytes:
    """For a key that is not typed, or is in stored form."""
    if isinstance(key, str):
        return key.encode()
    if key is None or isinstance(key, (bytes, bytearray, memoryview)):
        return bytes(key or b"")
    raise TypeError(f"this table's keys are bytes or str, not {type(key).__name__}")


def _value_text(value: KeyValue | None, kind: str) -> bytes:
    if kind != "text" and not isinstance(value, bool):
        if isinstance(value, datetime.date):
            return value.isoformat().encode()
        if isinstance(value, numbers.Integral):
            return b"%d" % int(value)
        if isinstance(value, numbers.Real):
            return repr(float(value)).encode()
    if value is None and kind == "text":
        raise TypeError("a text key that is null can be given only in its stored form")
    try:
        return key_bytes(value)
    except TypeError:
        raise TypeError(f"a key of type {kind} cannot be a {type(value).__name__}") from None


def _key_text(key: Key | None, kinds: Sequence[str]) -> bytes:
    if key is None or isinstance(key, (str, bytes)):
        return key_bytes(key)
    values = key if isinstance(key, tuple) else (key,)
    if len(values) > len(kinds):
        raise TypeError(f"{key!r} has more values than the table's key ({', '.join(kinds)})")
    texts = list(map(_value_text, values, kinds))
    text = b"\0".join(texts)
    # No text would be no bound, and a NUL would start the next value.
    if not text or any(b"\0" in one for one in texts[: len(kinds) - 1]):
        raise ValueError(f"the key {key!r} can be given only in its stored form")
    return text


def key_frames(keys: Sequence[Key | None], key_type: Callable[[], str | None]) -> list[bytes]:
    """It asks for the table's key type only if some key is neither bytes nor text."""
    try:
        return list(map(key_bytes, keys))
    except TypeError:
        if (kinds := key_type()) is None:
            raise
    return [_key_text(key, kinds.split(",")) for key in keys]
