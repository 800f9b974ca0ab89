"""A job on the server, by its APID."""

import dataclasses
import time
from collections.abc import Callable

from .errors import JobFailed, Refused
from .link import Link
from .wire import Request, number_of, pairs, u32, u64

TYPES = {0x10: "pull", 0x11: "push", 0x12: "map", 0x20: "copy", 0x21: "load"}
STATES = {0x10: "initializing", 0x20: "running", 0x30: "terminating", 0x40: "terminated"}
TEXTS = ("outcome", "error", "submitter", "merge")


@dataclasses.dataclass(frozen=True)
class JobStatus:
    """A job at one moment."""

    apid: int
    type: str
    state: str
    progress: float
    # None until it has terminated.
    outcome: str | None
    error: str | None
    # The merge operator of a map job's output.
    merge: str | None
    # records_in, elapsed_ms and so on.
    statistics: dict[str, int]
    counters: dict[str, int]


def parse_entries(frames: list[bytes]) -> list[JobStatus]:
    statuses = []
    start = 0
    while start < len(frames):
        header, end = frames[start], frames.index(b"", start)
        fields = {
            name.decode(): value.decode(errors="backslashreplace")
            for name, value in pairs(frames[start + 1 : end])
        }
        progress = float(fields.pop("progress"))
        numbers = {
            name: int(value)
            for name, value in fields.items()
            if name not in TEXTS and value.lstrip("-").isdigit()
        }
        statuses.append(
            JobStatus(
                number_of(header[:8]),
                TYPES.get(header[8], "undefined"),
                STATES.get(header[9], "unknown"),
                progress,
                fields.get("outcome"),
                fields.get("error"),
                fields.get("merge"),
                {name: value for name, value in numbers.items() if not name.startswith("counter.")},
                {name[8:]: value for name, value in numbers.items() if name.startswith("counter.")},
            )
        )
        start = end + 1
    return statuses


class Job:
    """Its properties ask the server each time."""

    def __init__(self, link: Link, apid: int) -> None:
        self._link = link
        self.apid = apid

    def __repr__(self) -> str:
        return f"<Job {self.apid} on {self._link.settings.endpoint}>"

    def _query(self, query: int) -> list[bytes]:
        return self._link.call(
            Request.STATISTICS, [u64(self.apid)], bytes([query]), repeatable=True
        )

    def status(self, wait: float = 0) -> JobStatus:
        """After waiting up to `wait` seconds for the job to terminate."""
        frames = [u64(self.apid), u32(int(wait * 1000))]
        return parse_entries(
            self._link.call(Request.WAIT, frames, repeatable=True, extra_time=wait)
        )[0]

    @property
    def progress(self) -> float:
        return self.status().progress

    @property
    def counters(self) -> dict[str, int]:
        return self.status().counters

    @property
    def log(self) -> str:
        return self._query(0x01)[0].decode()

    @property
    def bad_records(self) -> dict[bytes, str]:
        """The cause for each listed key."""
        return {key: cause.decode() for key, cause in pairs(self._query(0x03))}

    def wait(
        self, timeout: float | None = None, on_progress: Callable[[JobStatus], object] | None = None
    ) -> JobStatus:
        """Raises JobFailed unless it succeeds, and TimeoutError if it outlasts the time-out."""
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        while True:
            status = self.status(
                max(min(deadline - time.monotonic(), 0.2 if on_progress else 10), 0)
            )
            if on_progress is not None:
                on_progress(status)
            if status.outcome == "succeeded":
                return status
            if status.outcome is not None:
                cause = f": {status.error}" if status.error else ""
                raise JobFailed(f"job {self.apid} {status.outcome}{cause}", status.outcome)
            if time.monotonic() >= deadline:
                raise TimeoutError(f"job {self.apid} is still {status.state}")

    def cancel(self) -> bool:
        """False if it is too late: the job is committing, or has ended otherwise."""
        try:
            self._link.call(Request.CANCEL, [u64(self.apid)], repeatable=True)
        except Refused as refusal:
            if "too late" not in str(refusal):
                raise
            return False
        return True
