"""The output of a map job that has no target."""

from collections.abc import Iterator, Sequence

from .streams import Pull
from .wire import Frame


class Result(Pull):
    """The server keeps it even when it has been read, so close() always cancels its job."""

    def _receive(self, options: list[bytes]) -> Iterator[tuple[Sequence[Frame], int]]:
        yield from super()._receive(options)
        self._has_ended = False
