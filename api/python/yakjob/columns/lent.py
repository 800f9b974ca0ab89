"""
An iterator that another library's threads may read and release, also after their query has ended.

A thread that wants the interpreter while that shuts down never gets it, and Arrow then waits for
the thread for ever. So the exit first ends these iterators, and waits until they are released.
"""

import atexit
import inspect
import os
import threading
import time
import weakref
from collections.abc import Generator
from typing import Any

from ..errors import Error

# For an iterator that nobody reads and nobody releases.
IDLE_SECONDS = 2.0
ENDING = "the program is ending"


class _Use:
    """Dies with its iterator, once the thread that releases that has no Python left to run."""

    is_busy = False
    # The thread that made the iterator reads it.
    is_local = False

    def __init__(self, items: Generator[Any, None, None], awaits_release: bool) -> None:
        self.items = items
        self.awaits_release = awaits_release
        self.failure: str | None = None
        self._closing = threading.Lock()

    def close(self) -> None:
        with self._closing:
            self.failure = self.failure or ENDING
            self.items.close()


_uses: "set[weakref.ref[_Use]]" = set()
_is_exiting = threading.Event()
os.register_at_fork(after_in_child=_uses.clear)


class Lent:
    def __init__(
        self,
        items: Generator[Any, None, None],
        is_shared: bool = False,
        awaits_release: bool = True,
    ) -> None:
        """
        With `is_shared`, any thread may read it next, whichever has made it or read it last.
        Without `awaits_release` the exit only ends it, which is enough for Polars' threads.
        """
        self._maker = None if is_shared else threading.get_ident()
        self._use = _Use(items, awaits_release)
        _uses.difference_update([use for use in list(_uses) if use() is None])
        _uses.add(weakref.ref(self._use))

    def __iter__(self) -> "Lent":
        return self

    def __next__(self) -> Any:
        self._use.is_busy, self._use.is_local = True, threading.get_ident() == self._maker
        try:
            if self._use.failure or (_is_exiting.is_set() and not self._use.is_local):
                raise Error(self._use.failure or ENDING)
            return next(self._use.items)
        except StopIteration:
            raise
        except BaseException as error:
            # A generator that has failed would next seem to have ended.
            self._use.failure = self._use.failure or repr(error)
            raise
        finally:
            self._use.is_busy = False

    def __del__(self) -> None:
        self._use.is_busy = True
        self._use.close()


@atexit.register
def _await_release() -> None:
    def is_awaited(use: _Use | None) -> bool:
        if use is None:
            return False
        if not use.is_busy and inspect.getgeneratorstate(use.items) == inspect.GEN_SUSPENDED:
            # It may never be released, and the server would keep its snapshot for a lease.
            use.close()
        may_be_released = use.awaits_release and time.monotonic() < deadline
        return not use.is_local and (use.is_busy or may_be_released)

    _is_exiting.set()
    deadline = time.monotonic() + IDLE_SECONDS
    while any([is_awaited(use()) for use in list(_uses)]):
        time.sleep(0.005)
