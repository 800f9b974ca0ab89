"""Keeps a job alive while its client is busy with other things."""

import contextlib
import threading
import weakref
from collections.abc import Sequence

from .errors import Error
from .link import Link, Settings
from .wire import Frame, Request


def _renew(
    stopped: threading.Event,
    seconds: float,
    settings: Settings,
    kind: Request,
    frames: Sequence[Frame],
) -> None:
    with contextlib.closing(Link(settings)) as link:
        while not stopped.wait(seconds):
            # If the job or the server is gone, the owner learns it from its own next request.
            with contextlib.suppress(Error, OSError):
                link.call(kind, frames)


class Renewal:
    """Sends a request at intervals from a thread, until stop() or until nothing refers to this."""

    def __init__(
        self, seconds: float, settings: Settings, kind: Request, frames: Sequence[Frame]
    ) -> None:
        stopped = threading.Event()
        self.stop = weakref.finalize(self, stopped.set)
        arguments = (stopped, seconds, settings, kind, frames)
        threading.Thread(target=_renew, args=arguments, name="yakjob-lease", daemon=True).start()
