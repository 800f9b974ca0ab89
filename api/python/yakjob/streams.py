"""Chunks on their way out of a snapshot, or into a table. Each has a connection of its own."""

import contextlib
import itertools
import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from .chunk import Chunk
from .columns.batch import Batch, Row
from .columns.view import View
from .errors import Error, Uncertain
from .job import Job, JobStatus
from .keys import Key, key_bytes
from .lease import Renewal
from .link import ATTEMPTS, Link, Pipeline, Response, Settings
from .wire import (
    CHUNK_END,
    CHUNK_ERROR,
    Frame,
    Request,
    Value,
    decode_value,
    encode_value,
    number_of,
    option_frames,
    u32,
    u64,
)

if TYPE_CHECKING:
    from .columns.to_arrow import ArrowExport

IN_FLIGHT = 3
RENEWAL_SECONDS, ENDING_SECONDS = 2.0, 30.0
LOAD_CHUNK_BYTES = 2 << 20
# A request for this chunk is refused and changes nothing, but it renews the job's lease.
NO_CHUNK = 1 << 62
AS_BATCH = [b"format", b"batch"]

ReaderType = TypeVar("ReaderType", bound="Reader")


def batches(records: Iterable[tuple[bytes, bytes]]) -> Iterator[Chunk]:
    batch, size = [], 0
    for record in records:
        batch.append(record)
        size += len(record[0]) + len(record[1]) + 8
        if size >= LOAD_CHUNK_BYTES:
            yield Chunk.of(batch)
            batch, size = [], 0
    if batch:
        yield Chunk.of(batch)


def give_up(job: Job) -> None:
    """Returns once the job has let go of its table."""
    with contextlib.suppress(Error):
        job.cancel()
        job.status(wait=ENDING_SECONDS)


class Reader:
    """Can be read once: as records, rows or chunks, or into a DataFrame. An early end raises."""

    def __init__(self, job: Job, kind: type, view: View = View()) -> None:
        self.job = job
        self._view = view
        self._kind = kind
        self._was_read = False
        self._renewal: Renewal | None = None

    def _receive(self, options: list[bytes]) -> Iterator[tuple[Sequence[Frame], int]]:
        """The frames and the number of each chunk."""
        raise NotImplementedError

    def close(self) -> None:
        self._was_read = True
        if self._renewal is not None:
            self._renewal.stop()

    def __enter__(self: ReaderType) -> ReaderType:
        return self

    def __exit__(self, *failure: object) -> None:
        self.close()

    def _read(self, options: list[bytes]) -> Iterator[tuple[Sequence[Frame], int]]:
        if self._was_read:
            raise Error("this stream has been read or closed; start another")
        self._was_read = True
        with self:
            yield from self._receive(options)

    def chunks(self) -> Iterator[Chunk]:
        for frames, number in self._read([]):
            if len(frames) != 4:
                raise Error(
                    "this stream has no keys and values; with select= read it as rows, a DataFrame "
                    "or Arrow, and otherwise start it with format=columns"
                )
            yield Chunk(frames, number)

    def _batches(self) -> Iterator[Batch]:
        """At least one, so that the columns are known."""
        with self:
            schema, batch = self._view.require(), None
            for frames, _ in self._read(AS_BATCH):
                yield (batch := Batch(frames))
            if batch is None:
                yield Batch.empty(schema)

    def __iter__(self) -> Iterator[tuple[bytes, Value]]:
        for chunk in self.chunks():
            if self._kind is bytes:
                yield from chunk
            else:
                yield from ((key, decode_value(self._kind, value)) for key, value in chunk)

    def rows(self) -> Iterator[Row]:
        """Each record as a dict of the table's columns."""
        for batch in self._batches():
            yield from batch.rows()

    def to_pandas(self, keys: type | None = None, *, columns: bool | None = None) -> Any:
        """
        The table's columns, by default if it has any. Otherwise the columns `key` and `value`,
        where `keys` is bytes, str, or int for line numbers.
        """
        from .columns.pair_frame import to_pair_frame
        from .columns.to_pandas import to_typed_frame

        with self:
            if self._view.choose(columns, keys) is None:
                return to_pair_frame(self.chunks(), keys or bytes, self._kind)
            return to_typed_frame(self._batches())


class Pull(Reader):
    """Asks for chunks by number, so a lost connection loses nothing."""

    def __init__(
        self, job: Job, settings: Settings, kind: type, view: View = View(), renews: bool = True
    ) -> None:
        super().__init__(job, kind, view)
        self._pipeline = Pipeline(settings)
        self._renews = renews
        self._has_ended = False
        self._arrow: "ArrowExport | None" = None
        # Arrow's consumers read ahead and release on their own threads, even during a close().
        self._link_lock = threading.RLock()

    def to_arrow(
        self, keys: type | None = None, *, columns: bool | None = None, binary: bool = False
    ) -> "ArrowExport":
        """
        An object with __arrow_c_stream__, as a pull is, but with to_pandas' choices. With `binary`
        all text is bytes. It needs pyarrow.
        """
        from .columns.to_arrow import ArrowExport

        return ArrowExport(self._arrow_batches(keys, columns), self.close, binary)

    def _arrow_batches(
        self, keys: type | None = None, columns: bool | None = None
    ) -> Iterator[Any]:
        """At least one. Whether text is bytes differs from one to the next."""
        from .columns.to_arrow import of_batch, of_chunk

        def pairs() -> Iterator[Any]:
            values = self._kind if self._view.is_raw or self._kind is not bytes else None
            for chunk in itertools.chain(self.chunks(), [Chunk.of([])]):
                yield of_chunk(chunk, keys, values)

        has_columns = self._view.choose(columns, keys) is not None
        return map(of_batch, self._batches()) if has_columns else pairs()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        if self._arrow is None:
            self._arrow = self.to_arrow()
        return self._arrow.__arrow_c_stream__(requested_schema)

    def _fetch(self, number: int, options: list[bytes]) -> Response:
        with self._link_lock:
            while (ahead := len(self._pipeline.waiting)) < IN_FLIGHT:
                frames = [u64(self.job.apid), u64(number + ahead), *options]
                self._pipeline.add(Request.PULL_CHUNK, frames)
            return self._pipeline.take()

    def _keep_alive(self) -> None:
        if self._renews and self._renewal is None and not self._has_ended:
            frames = [u64(self.job.apid), u64(NO_CHUNK)]
            settings = self._pipeline.link.settings
            self._renewal = Renewal(RENEWAL_SECONDS, settings, Request.PULL_CHUNK, frames)

    def _receive(self, options: list[bytes]) -> Iterator[tuple[Sequence[Frame], int]]:
        self._keep_alive()
        number = 0
        while True:
            response = self._fetch(number, options)
            if response.status & CHUNK_ERROR:
                raise response.refusal()
            if response.status == CHUNK_END:
                self._has_ended = True
                return
            yield response.frames, number
            number += 1

    def close(self) -> None:
        """Frees the snapshot, if the pull has not reached its end."""
        super().close()
        if self._pipeline.is_inherited:
            return
        with self._link_lock, contextlib.closing(self._pipeline.link) as link:
            if not self._has_ended:
                self._has_ended = True
                # Anew, to drop the chunks in flight. The client's link may be another thread's.
                link.close()
                give_up(Job(link, self.job.apid))


class Consumer(Reader):
    """One of the clients that share a push job. Asking for the next chunk acknowledges the last."""

    def __init__(self, job: Job, settings: Settings, kind: type, view: View = View()) -> None:
        super().__init__(job, kind, view)
        self._link = Link(settings)
        self._options: list[bytes] = []

    def _give_credit(self, finished: list[int]) -> None:
        # A new connection is a new client to the server, so it starts with full credit.
        credit = len(finished) if self._link.is_open else IN_FLIGHT
        if not self._link.is_open:
            self._link.connect()
        frames = [u64(self.job.apid), u32(credit), *self._options, *map(u64, finished)]
        self._link.send(self._link.request(Request.PUSH_CREDIT, frames))

    def _await_pushed(self, finished: list[int]) -> Response:
        self._give_credit(finished)
        while (message := self._link.receive(self._link.settings.timeout)).header[
            2
        ] != Request.PUSHED_CHUNK:
            message.checked()
            # While it waits for others' chunks to time out, it keeps the job's lease alive.
            if not self._link.has_news(RENEWAL_SECONDS):
                self._give_credit([])
        return message

    def _receive(self, options: list[bytes]) -> Iterator[tuple[Sequence[Frame], int]]:
        self._options = options
        frames = [u64(self.job.apid), u32(0)]
        self._renewal = Renewal(RENEWAL_SECONDS, self._link.settings, Request.PUSH_CREDIT, frames)
        finished: list[int] = []
        # A chunk that waited here for too long comes again.
        given: set[int] = set()
        losses = 0
        while True:
            try:
                message = self._await_pushed(finished)
            except Uncertain:
                if (losses := losses + 1) == ATTEMPTS:
                    raise
                continue
            if message.status & CHUNK_ERROR:
                raise message.refusal()
            if message.status == CHUNK_END:
                return
            finished, losses = [number_of(message.frames[1])], 0
            if finished[0] not in given:
                given.add(finished[0])
                yield message.frames[2:], finished[0]

    def close(self) -> None:
        super().close()
        self._link.close()


class Load:
    """Records in any order, which reach the table at commit() or never."""

    def __init__(self, job: Job, settings: Settings, kind: type, renews: bool = True) -> None:
        self.job = job
        self._kind = kind
        self._pipeline = Pipeline(settings)
        self._chunks = 0
        self._is_committed = False
        self._renewal = None
        if renews:
            frames = [u64(job.apid), u64(NO_CHUNK), *Chunk.of([]).frames]
            self._renewal = Renewal(RENEWAL_SECONDS, settings, Request.LOAD_CHUNK, frames)

    def _stop_renewing(self) -> None:
        if self._renewal is not None:
            self._renewal.stop()

    def __enter__(self) -> "Load":
        return self

    def __exit__(self, *failure: object) -> None:
        """Cancels the load unless it was committed."""
        self._stop_renewing()
        self._pipeline.link.close()
        if not self._is_committed and not self._pipeline.is_inherited:
            give_up(self.job)

    def _settle(self, left: int) -> None:
        while len(self._pipeline.waiting) > left:
            self._pipeline.take().checked()

    def _send(self, frames: Sequence[Frame]) -> None:
        self._pipeline.add(Request.LOAD_CHUNK, [u64(self.job.apid), u64(self._chunks), *frames])
        self._chunks += 1
        self._settle(IN_FLIGHT - 1)

    def add_chunk(self, chunk: Chunk) -> None:
        self._send(chunk.frames)

    def add(self, records: Iterable[tuple[Key, Value]]) -> None:
        """The keys are in stored form."""
        pairs = ((key_bytes(key), encode_value(self._kind, value)) for key, value in records)
        for chunk in batches(pairs):
            self.add_chunk(chunk)

    def flush(self) -> None:
        """Waits until the server has taken all that was added."""
        self._settle(0)

    def _start_commit(self, columns: str | None = None) -> Job:
        options = option_frames({"columns": columns})
        self._pipeline.add(Request.COMMIT_LOAD, [u64(self.job.apid), u64(self._chunks), *options])
        self.flush()
        self._is_committed = True
        self._stop_renewing()
        return self.job

    def commit(self) -> JobStatus:
        return self._start_commit().wait()
