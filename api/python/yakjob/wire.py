"""Request types, and Python values as frames."""

import datetime
import enum
import re
import struct
import uuid
from collections.abc import Mapping
from typing import Union

Value = Union[bytes, str, int, float]
Frame = Union[bytes, memoryview]
Options = Mapping[str, Union[Value, None]]

FULLSYNC, COLUMNS, DELETE_ROWS = 0x02, 0x04, 0x08
CHUNK_END, CHUNK_ERROR = 0x01, 0x10


class Request(enum.IntEnum):
    SERVER_INFO = 0x00
    OPEN_TABLE = 0x01
    CLOSE_TABLE = 0x02
    COMPACT = 0x03
    TRUNCATE = 0x04
    STOP_SERVER = 0x05
    TABLE_INFO = 0x06
    LIST_TABLES = 0x07
    BACKUP = 0x08
    FIND_TABLE = 0x09
    RESERVE_TABLE = 0x0A
    RENAME_TABLE = 0x0B
    DESCRIBE_TABLES = 0x0C
    DROP_TABLE = 0x0D
    CREATE_TABLE = 0x0E
    READ = 0x10
    COUNT = 0x11
    EXISTS = 0x12
    SCAN = 0x13
    SPLIT_POINTS = 0x15
    STORED_KEYS = 0x16
    READ_ROWS = 0x17
    PUT = 0x20
    DELETE = 0x21
    DELETE_RANGE = 0x22
    COMPARE_AND_SWAP = 0x25
    INCREMENT = 0x26
    WRITE_ROWS = 0x27
    START_MAP = 0x41
    START_PULL = 0x42
    START_PUSH = 0x43
    SAVE_MAPPER = 0x44
    LIST_MAPPERS = 0x45
    DELETE_MAPPER = 0x46
    RERUN = 0x47
    STATISTICS = 0x48
    CANCEL = 0x49
    WAIT = 0x4A
    PULL_CHUNK = 0x50
    PUSH_CREDIT = 0x51
    PUSHED_CHUNK = 0x52
    START_COPY = 0x60
    START_LOAD = 0x61
    LOAD_CHUNK = 0x62
    COMMIT_LOAD = 0x63
    START_ALTER = 0x64


def u32(number: int) -> bytes:
    return number.to_bytes(4, "little")


def u64(number: int | None) -> bytes:
    """None is the empty frame."""
    return b"" if number is None else number.to_bytes(8, "little")


def number_of(frame: Frame) -> int:
    return int.from_bytes(frame, "little")


def text_of(data: bytes) -> str:
    """Bytes that are not UTF-8 become lone surrogates, which bytes_of turns back."""
    return data.decode("utf-8", "surrogateescape")


def bytes_of(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def unescape(text: str) -> str:
    """Reads a name as it is written on its line."""

    def byte(found: re.Match[bytes]) -> bytes:
        return bytes([int(found[1], 16)]) if found[1] else b"\\"

    return text_of(re.sub(rb"\\(?:\\|x([0-9a-fA-F]{2}))", byte, bytes_of(text)))


def time_of(milliseconds: str | None) -> datetime.datetime | None:
    if milliseconds is None:
        return None
    return datetime.datetime.fromtimestamp(int(milliseconds) / 1000, datetime.timezone.utc)


def encode_value(kind: type, value: Value) -> bytes:
    """As a table with values of this kind holds it. A number is never taken for text."""
    if isinstance(value, (bytes, bytearray, memoryview)):
        return bytes(value)
    if kind in (bytes, str) and isinstance(value, str):
        return value.encode()
    if kind in (int, float):
        try:
            return struct.pack("<q" if kind is int else "<d", value)
        except struct.error as error:
            raise TypeError(f"{value!r} does not fit an 8-byte {kind.__name__}") from error
    raise TypeError(f"this table's values are {kind.__name__}, not {type(value).__name__}")


def decode_value(kind: type, data: bytes) -> Value:
    if kind in (int, float):
        if len(data) != 8:
            raise ValueError(f"a value of {len(data)} bytes is not an 8-byte {kind.__name__}")
        number: int | float = struct.unpack("<q" if kind is int else "<d", data)[0]
        return number
    return data.decode() if kind is str else data


def kind_of_operator(operator: str) -> type:
    return {"INT64ADD": int, "DADD": float, "DMUL": float}.get(operator, bytes)


def flag(is_set: bool) -> str | None:
    """An option that is left out unless it is true."""
    return "true" if is_set else None


def option_frames(options: Options) -> list[bytes]:
    """Names and values in turn, without the options that are None."""
    return [
        frame
        for name, value in options.items()
        if value is not None
        for frame in (name.encode(), value if isinstance(value, bytes) else str(value).encode())
    ]


def pairs(frames: list[bytes]) -> list[tuple[bytes, bytes]]:
    return list(zip(frames[0::2], frames[1::2]))


def new_token() -> str:
    return uuid.uuid4().hex
