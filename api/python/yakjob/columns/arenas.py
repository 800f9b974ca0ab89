"""
CPython keeps small objects in arenas of 1 MiB, which it maps as it needs them, and Linux then
supplies their pages one fault at a time. Asking for a new arena's pages at once is far quicker.
This is only advice to the kernel: it changes no byte, and where it fails nothing is lost.

The only system call is madvise, which malloc needs too. mincore would be the plain way to find a
gap, but systemd's filter for services kills a process that calls it.
"""

import ctypes
import errno
import mmap
import sys

ARENA_BYTES = 1 << 20
MAX_SMALL_OBJECT = 512
# How far below an object the start of its arena is looked for, and in what strides.
REACH, STRIDE = 256 << 10, max(32 << 10, mmap.PAGESIZE)
MADV_WILLNEED, MADV_POPULATE_WRITE = 3, 23


def _libc_if_arenas() -> ctypes.PyDLL | None:
    """None with any other allocator, or a hook around it: the advice would reach other memory."""
    if (sys.platform, sys.implementation.name, sys.maxsize) != ("linux", "cpython", 2**63 - 1):
        return None
    try:
        # These calls are short, so they keep the interpreter's lock.
        process = ctypes.PyDLL(None, use_errno=True)
        process.madvise.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int]
        allocator_name = process["_PyMem_GetCurrentAllocatorName"]
    except (OSError, AttributeError):
        return None
    allocator_name.restype = ctypes.c_char_p
    return process if allocator_name() == b"pymalloc" else None


class Arenas:
    def __init__(self) -> None:
        self._latest = range(0)
        self._libc = _libc_if_arenas()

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
            if self._libc.madvise(below, 1, MADV_WILLNEED) and ctypes.get_errno() == errno.ENOMEM:
                self._latest = range(below, below + STRIDE + ARENA_BYTES)
                # Linux before 5.14 refuses it.
                if self._libc.madvise(page, below + ARENA_BYTES - page, MADV_POPULATE_WRITE):
                    self._libc = None
                return
