"""A job on the server, by its APID."""

import dataclasses
import datetime
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from .columns.schema import Column, Schema
from .columns.view import View
from .errors import Error, JobFailed
from .lease import Renewal
from .link import Link
from .refusals import TooLate
from .wire import (
    Request,
    flag,
    kind_of_operator,
    new_token,
    number_of,
    option_frames,
    pairs,
    time_of,
    u32,
    u64,
    unescape,
)

if TYPE_CHECKING:
    from .streams import Pull

TYPES = {0x10: "pull", 0x11: "push", 0x12: "map", 0x20: "copy", 0x21: "load", 0x22: "alter"}
STATES = {0x10: "initializing", 0x20: "running", 0x30: "terminating", 0x40: "terminated"}
TEXTS = (
    "outcome", "error", "error_code", "merge", "input_name", "output_name", "mapper",
    "mapper_sha256",
)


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
    submitted: datetime.datetime | None = None
    # The names that its tables had at the time.
    input_name: str | None = None
    output_name: str | None = None
    # The mapper's name, the hash of its bitcode, and the columns that it declares.
    mapper: str | None = None
    mapper_sha256: str | None = None
    columns: tuple[Column, ...] = ()
    # The server cuts long values short.
    parameters: dict[str, str] = dataclasses.field(default_factory=dict)
    options: dict[str, str] = dataclasses.field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    rerun_of: int | None = None
    restarts: int = 0
    # If the outcome is "failed".
    error_code: str | None = None
    # For a stage of a run on a cluster: the JSON paths that no record had, and those that some had.
    _paths_absent: tuple[str, ...] = dataclasses.field(default=(), repr=False)
    _paths_present: tuple[str, ...] = dataclasses.field(default=(), repr=False)

    @property
    def kept_newer(self) -> int:
        """How many keys `keep_newer` left as somebody had written them since the job's snapshot."""
        return self.statistics.get("kept_newer", 0)


def output_mode(replace: bool, append: bool) -> str:
    """What a job does with the records that its target has."""
    if replace and append:
        raise ValueError("give replace=True or append=True, not both")
    return "replace" if replace else "merge" if append else "fresh"


def _settings(lines: str) -> dict[str, str]:
    parts = [line.partition("=") for line in lines.split("\n") if line]
    return {unescape(name): unescape(value) for name, _, value in parts}


def _take_details(fields: dict[str, str]) -> dict[str, Any]:
    """Takes out what is no statistic, even if it is all digits."""
    details: dict[str, Any] = {name: fields.pop(name, None) for name in TEXTS}
    details |= {name: int(fields.pop(name)) for name in ("rerun_of", "restarts") if name in fields}
    details |= {name: _settings(fields.pop(name, "")) for name in ("parameters", "options")}
    details["progress"] = float(fields.pop("progress"))
    details["submitted"] = time_of(fields.get("submitted_ms"))
    details["columns"] = Schema.parse(fields.pop("columns", "")).columns
    for name in ("warnings", "_paths_absent", "_paths_present"):
        details[name] = tuple(filter(None, fields.pop(name.lstrip("_"), "").split("\n")))
    fields.pop("submitter", None)
    return details


def parse_entries(frames: list[bytes]) -> list[JobStatus]:
    statuses = []
    start = 0
    while start < len(frames):
        header, end = frames[start], frames.index(b"", start)
        fields = {
            name.decode(): value.decode(errors="backslashreplace")
            for name, value in pairs(frames[start + 1 : end])
        }
        details = _take_details(fields)
        numbers = {
            name: int(value) for name, value in fields.items() if value.lstrip("-").isdigit()
        }
        counters = {name: numbers.pop(name) for name in fields if name.startswith("counter.")}
        statuses.append(
            JobStatus(
                number_of(header[:8]),
                TYPES.get(header[8], "undefined"),
                STATES.get(header[9], "unknown"),
                statistics=numbers,
                counters={name.removeprefix("counter."): n for name, n in counters.items()},
                **details,
            )
        )
        start = end + 1
    return statuses


class Job:
    """Its properties ask the server each time."""

    def __init__(self, link: Link, apid: int) -> None:
        self._link = link
        self.apid = apid
        self._renewal: Renewal | None = None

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
        return self._await(timeout, on_progress or id, 0.2 if on_progress else 10)

    def _await(
        self,
        timeout: float | None = None,
        watch: Callable[[JobStatus], object] = id,
        interval: float = 0.2,
    ) -> JobStatus:
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        while True:
            status = self.status(max(min(deadline - time.monotonic(), interval), 0))
            watch(status)
            has_rows = status.outcome == "succeeded" and status.statistics.get("records_out")
            if self._renewal is not None and status.outcome is not None and not has_rows:
                self._renewal.stop()
            if status.outcome == "succeeded":
                return status
            if status.outcome is not None:
                cause = f": {status.error}" if status.error else ""
                message = f"job {self.apid} {status.outcome}{cause}"
                raise JobFailed(message, status.outcome, status.error_code)
            if time.monotonic() >= deadline:
                raise TimeoutError(f"job {self.apid} is still {status.state}")

    def _keep_result(self) -> "Job":
        """Until the result is read, or nothing refers to this object."""
        from .streams import NO_CHUNK, RENEWAL_SECONDS

        frames = [u64(self.apid), u64(NO_CHUNK)]
        settings = self._link.settings
        self._renewal = Renewal(RENEWAL_SECONDS, settings, Request.PULL_CHUNK, frames, shared=True)
        return self

    def result(self, values: type | None = None) -> "Pull":
        """
        Waits for a map job that has no target, and gives its output to be read once, as a pull is.
        `values` is as for Client.table.
        """
        from .result import Result

        status = self.wait()
        if status.options.get("yak.output") != "client":
            raise Error(f"job {self.apid} has no result, as only a map job without a target has")
        view = View(Schema("rows", status.columns) if status.columns else None, values is not None)
        kind = values or kind_of_operator(status.merge or "")
        renews = self._renewal is None and "yak.lease-ms" not in status.options
        result = Result(self, self._link.settings, kind, view, renews)
        result._renewal = self._renewal
        return result

    def rerun(
        self,
        *,
        replace: bool | None = None,
        append: bool = False,
        keep_newer: bool = False,
        token: str | None = None,
    ) -> "Job":
        """
        Starts this map or copy job again, over the tables as they are now. By default it replaces
        its output if it did before. The arguments are otherwise those of Client.run.
        """
        options = {
            "token": token or new_token(),
            "mode": None if replace is None and not append else output_mode(bool(replace), append),
            "keep-newer": flag(keep_newer),
        }
        frames = [u64(self.apid), *option_frames(options)]
        (apid,) = self._link.call(Request.RERUN, frames, repeatable=True, extra_time=None)
        again = Job(self._link, number_of(apid))
        return again if self._renewal is None else again._keep_result()

    def cancel(self) -> bool:
        """
        Also frees a result that has not been read. False if it is too late: the job is committing,
        or has ended otherwise.
        """
        if self._renewal is not None:
            self._renewal.stop()
        try:
            self._link.call(Request.CANCEL, [u64(self.apid)], repeatable=True)
        except TooLate:
            return False
        return True
