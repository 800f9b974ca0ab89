"""What runs on Dask's workers. Each task may run again, or twice at once, with no harm."""

import dataclasses
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from ..chunk import Chunk
from ..client import Client
from ..cluster import Shard
from ..columns.schema import Schema
from ..errors import Error, JobFailed, Refused
from ..job import JobStatus

Result = TypeVar("Result")

PATIENCE_SECONDS = 30.0
# The keys of a control table.
# These are stored on the shards, in the control table of a run.
RUNNING, PREPARED, WATCH = "running", "staged", "watch"


@dataclasses.dataclass(frozen=True)
class Attempt:
    """One try at a run. It is called off by taking its mark out of the shards' control tables."""

    control_table: int
    mark: str

    def check(self, client: Client) -> None:
        if client.table(self.control_table, str).get(RUNNING) != self.mark:
            raise JobFailed("the run was cancelled", "cancelled")


def _is_passing(error: Error) -> bool:
    """Whether the error comes from a server that is restarting."""
    return isinstance(error, ConnectionError) or (
        isinstance(error, (Refused, JobFailed)) and error.code == "interrupted"
    )


def patiently(action: Callable[[], Result]) -> Result:
    """Goes on trying while a server is away, for up to PATIENCE_SECONDS at a time."""
    deadline = 0.0
    while True:
        start = time.monotonic()
        try:
            return action()
        except Error as error:
            now = time.monotonic()
            if not deadline or now - start > PATIENCE_SECONDS:
                deadline = now + PATIENCE_SECONDS
            if not _is_passing(error) or now > deadline:
                raise
            time.sleep(0.1)


def run_once(
    shard: Shard, attempt: Attempt | None, token: str, forgiven: int, **job: Any
) -> JobStatus:
    """
    Sees to it that a map job succeeds exactly once. Its tries have the tokens TOKEN/0, TOKEN/1 and
    so on, and one is started only when all before it are known to have ended without committing. A
    failure ends the tries, unless its APID is at most `forgiven`.
    """

    def check(_: object = None) -> None:
        if attempt is not None:
            attempt.check(client)

    def run() -> JobStatus:
        number = 0
        while True:
            check()
            handle = client.run(token=f"{token}/{number}", **job)
            try:
                return handle._await(watch=check)
            except JobFailed as failure:
                if failure.outcome != "interrupted" and handle.apid > forgiven:
                    message = f"{shard.endpoint}: {failure}"
                    raise JobFailed(message, failure.outcome, failure.code) from None
            number += 1

    with shard.connect() as client:
        try:
            return patiently(run)
        except Refused as refusal:
            raise JobFailed(f"{shard.endpoint}: {refusal}", code=refusal.code) from None


def load_chunks(
    shard: Shard,
    attempt: Attempt,
    table: int,
    chunks: Callable[[], Iterable[Chunk]],
    schema: Schema | None = None,
) -> None:
    """A scratch table's operator is REPLACE, so loading it twice changes nothing."""

    def load() -> None:
        scratch = client.table(table, bytes)
        with scratch._start_load(merge_duplicates=True, schema=schema) as loading:
            for chunk in chunks():
                loading.add_chunk(chunk)
            attempt.check(client)
            loading.commit()

    with shard.connect() as client:
        patiently(load)


def gather(
    shard: Shard,
    attempt: Attempt,
    target: int,
    sources: Sequence[tuple[Shard, int]],
    bounds: tuple[bytes, bytes] = (b"", b""),
    schema: Schema | None = None,
) -> None:
    """Brings one key range of a table on every shard to this shard, as whole chunks."""

    def chunks() -> Iterable[Chunk]:
        for other, source in sources:
            with other.connect() as client:
                yield from client.table(source, bytes).pull(*bounds, chunk_size=1 << 20).chunks()
                attempt.check(client)

    load_chunks(shard, attempt, target, chunks, schema)
