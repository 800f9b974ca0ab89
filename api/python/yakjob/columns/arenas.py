"""
CPython keeps small objects in arenas of 1 MiB, which it maps as it needs them, and Linux then
supplies their pages one fault at a time. Asking for a new arena's pages at once is far quicker.
This is only advice to the kernel: it changes no byte, and where it fails nothing is lost.
"""

import ctypes
import errno
import mmap
import sys

ARENA_BYTES = 1 << 20
MAX_SMALL_OBJECT = 512
# How far below an object the start of its arena is looked for, and in what strides.
REACH, STRIDE = 256 << 10, 32 << 10
MADV_POPULATE_WRITE = 23
HAS_ARENAS = (sys.platform, sys.implementation.name, sys.maxsize) == ("linux", "cpython", 2**63 - 1)


class Arenas:
    def __init__(self) -> None:
        self._latest = range(0)
        self._residence = ctypes.create_string_buffer(1)
        # These calls are short, so they keep the interpreter's lock.
        self._libc = ctypes.PyDLL(None, use_errno=True) if HAS_ARENAS else None

    def _call(self, name: str, address: int, size: int, argument: object) -> int:
        """Gives errno, or 0."""
        function = getattr(self._libc, name)
        failed = function(ctypes.c_void_p(address), ctypes.c_size_t(size), argument)
        return ctypes.get_errno() if failed else 0

    def prepare_after(self, newest: bytes | str) -> None:
        """Fetches the rest of the arena of an object that has just been made, if that is new."""
        if self._libc is None or id(newest) in self._latest:
            return
        # The shortest are shared, and lie elsewhere.
        if len(newest) < 2 or sys.getsizeof(newest) > MAX_SMALL_OBJECT:
            return
        page = id(newest) - id(newest) % mmap.PAGESIZE
        # A new arena mostly has a gap beneath it. It starts above any address in that gap, so all
        # from the object to 1 MiB above that address is the arena's, and no other mapping's.
        for below in range(page - STRIDE, page - REACH, -STRIDE):
            if self._call("mincore", below, 1, self._residence) == errno.ENOMEM:
                self._latest = range(below, below + STRIDE + ARENA_BYTES)
                self._call("madvise", page, below + ARENA_BYTES - page, MADV_POPULATE_WRITE)
                return
