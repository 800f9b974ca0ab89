"""Keeps a job alive while its client is busy with other things."""

import contextlib
import os
import threading
import weakref
from collections.abc import Sequence

from .errors import Error
from .link import Link, Settings
from .wire import Frame, Request

Requests = dict[object, tuple[Request, Sequence[Frame]]]


def _renew(
    stopped: threading.Event, seconds: float, settings: Settings, requests: Requests
) -> None:
    with contextlib.closing(Link(settings)) as link:
        while not stopped.wait(seconds):
            for kind, frames in requests.copy().values():
                # If the job or the server is gone, the owner learns it from its own next request.
                with contextlib.suppress(Error, OSError):
                    link.call(kind, frames)


class _Sender:
    """A thread with a connection, which lasts while something refers to this."""

    def __init__(self, seconds: float, settings: Settings) -> None:
        self.requests: Requests = {}
        stopped = threading.Event()
        weakref.finalize(self, stopped.set)
        arguments = (stopped, seconds, settings, self.requests)
        threading.Thread(target=_renew, args=arguments, name="yakjob-lease", daemon=True).start()

    def forget(self, key: object) -> None:
        del self.requests[key]


_shared_senders: "weakref.WeakValueDictionary[object, _Sender]" = weakref.WeakValueDictionary()


class Renewal:
    """
    Sends a request at intervals from a thread, until stop() or until nothing refers to this. Those
    that are `shared` use one thread, so they are for requests that the server answers at once.
    """

    def __init__(
        self,
        seconds: float,
        settings: Settings,
        kind: Request,
        frames: Sequence[Frame],
        shared: bool = False,
    ) -> None:
        key = object()
        place = (os.getpid(), seconds, settings) if shared else key
        sender = _shared_senders[place] = _shared_senders.get(place) or _Sender(seconds, settings)
        sender.requests[key] = kind, frames
        self.stop = weakref.finalize(self, sender.forget, key)
