"""Keys and values as Arrow arrays, in the memory that they arrived in, and without numpy."""

import array
import bisect
import re
from typing import Any

from ..chunk import Chunk
from ..errors import Error
from .c_data import BYTES, F64, I64, TEXT, U64, Array

MAX_OFFSET = 2**31 - 1
CONTINUATION_BYTE = re.compile(rb"[\x80-\xbf]")


def _is_text(offsets: memoryview, data: memoryview, may_have_nul: bool) -> bool:
    try:
        text = str(data, "utf-8")
    except UnicodeDecodeError:
        return False
    if not may_have_nul and "\0" in text:
        return False
    if len(text) == len(data):
        return True
    # Otherwise a character may lie across two items.
    starts = offsets[: bisect.bisect_left(offsets, len(data))]
    return not CONTINUATION_BYTE.search(bytes(map(data.__getitem__, starts)))


def strings(offsets: Any, data: Any, *, binary: bool, may_have_nul: bool = True) -> Array:
    """Text if it can be, unless `binary`."""
    offsets, data = memoryview(offsets), memoryview(data)
    if len(data) > MAX_OFFSET:
        raise Error("a chunk has more than the 2 GiB that an Arrow array holds")
    is_text = not binary and _is_text(offsets, data, may_have_nul)
    return Array(TEXT if is_text else BYTES, len(offsets) - 1, [None, offsets, data])


def _numbers(form: bytes, offsets: memoryview, data: memoryview, what: str) -> Array:
    if offsets != memoryview(array.array("I", range(0, 8 * len(offsets), 8))):
        raise Error(f"not every {what} is the 8 bytes of a number; read the {what}s as bytes")
    words: Any = data
    if form == U64:
        words = array.array("Q")
        words.frombytes(data)
        words.byteswap()
    return Array(form, len(offsets) - 1, [None, words])


def pair_arrays(chunk: Chunk, keys: type | None, values: type | None, binary: bool) -> list[Array]:
    """A type of None or str is text if it can be."""
    if keys is int:
        first = _numbers(U64, chunk.key_offsets, chunk.key_data, "key")
    else:
        # Row numbers pass for UTF-8 while they are small, and must keep their type as they grow.
        first = strings(
            chunk.key_offsets,
            chunk.key_data,
            binary=binary or keys is bytes,
            may_have_nul=keys is str,
        )
    if values in (int, float):
        form = I64 if values is int else F64
        second = _numbers(form, chunk.value_offsets, chunk.value_data, "value")
    else:
        second = strings(chunk.value_offsets, chunk.value_data, binary=binary or values is bytes)
    return [first, second]
