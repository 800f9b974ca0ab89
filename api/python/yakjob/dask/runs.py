"""
What map_reduce and write_table share: scratch tables on every shard, and the commit.

A run's scratch tables are numbered from its token. Once every shard has its share of the output in
a scratch table, and has checked that it could commit it, the run is marked as prepared. From then
on some shards may have committed, so it keeps its tables and watches until it is completed or given
up.
"""

import contextlib
import functools
import hashlib
import json
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import distributed

from ..catalog import TableId
from ..client import Client
from ..cluster import Cluster, Shard
from ..columns.schema import Schema
from ..errors import Error, JobFailed, Refused
from ..job import Job, JobStatus
from ..parts import (
    FIRST_SCRATCH_TABLE,
    LEASE_MS,
    check_versions,
    find_everywhere,
    schema_over,
    schemas_for,
)
from ..table import Table
from ..wire import Request, new_token
from . import tasks
from .tasks import RUNNING, PREPARED, WATCH, Attempt, patiently

SCRATCH_TABLES = 64
POLL_SECONDS = 0.2
JOB_STEPS = ("map", "reduce", "check", "check columns", "commit")

Source = Client | Cluster
ProgressCallback = Callable[[str, float], object]


class CommitCutOff(Error):
    """The output is prepared, and some shards may have committed it. Call again with `token`."""

    def __init__(self, message: str, token: str = "") -> None:
        super().__init__(message)
        self.token = token


def shards_of(source: Source) -> list[Shard]:
    if isinstance(source, Cluster):
        return source.shards
    return [Shard(source.settings.endpoint, source.settings.key_file, source.settings.server_key)]


class Run:
    def __init__(
        self,
        source: Source,
        token: str | None,
        progress: ProgressCallback | None = None,
        cancel: threading.Event | None = None,
    ) -> None:
        self.source = source
        self.token = token or new_token()
        self.shards = shards_of(source)
        self.clients = source.clients if isinstance(source, Cluster) else [source]
        self._name = hashlib.sha256(self.token.encode()).hexdigest()[:32]
        first = FIRST_SCRATCH_TABLE + int(self._name, 16) % (1 << 27) * 8
        self.tables = range(first, min(first + SCRATCH_TABLES, 1 << 32))
        self.control, self.mapped, self.to_reduce, self.reduced, self.to_commit = self.tables[:5]
        self.for_lookups = self.tables[5:]
        self.attempt = Attempt(self.control, new_token())
        self._progress = progress
        self._cancel = cancel or threading.Event()
        self._futures: list[Any] = []

    def on_each(self, action: Callable[[Client], Any]) -> list[Any]:
        return [patiently(functools.partial(action, client)) for client in self.clients]

    def find(self, table: TableId) -> list[Table]:
        return patiently(lambda: find_everywhere(self.clients, table, bytes))

    def reserve(self, table: TableId) -> list[Table]:
        """The output on each shard, by its number there. Its name may be new."""
        return self.on_each(lambda client: client.table(table, bytes)._reserved())

    def columns_for(self, table: TableId, own: Schema | None, replace: bool) -> list[str | None]:
        """What each shard commits the output with. It raises if they do not fit the table."""
        parts = self.reserve(table)
        schemas = patiently(lambda: schemas_for(parts, own, replace))
        return [None if schema is None else str(schema) for schema in schemas]

    def operator_of(self, table: TableId) -> str | None:
        """Of the output. None if it exists nowhere."""
        operators = {
            info["MergeOperator"]
            for info in self.on_each(lambda c: c.table(table)._reserved().info())
            if info["Exists"] == "true"
        }
        if len(operators) > 1:
            raise Error(
                f"table {table} has different merge operators on the shards: {sorted(operators)}"
            )
        return next(iter(operators), None)

    def cuts_of(self, table: TableId, choose: Callable[[], Sequence[bytes]]) -> list[bytes]:
        if not isinstance(self.source, Cluster):
            return []
        cuts = self.source.cuts(table)
        return cuts if cuts is not None else self.source.settle_cuts(table, choose())

    def _start_watch(self, client: Client) -> Job | None:
        """The watch that the control table asks for. Its token gives it again, to whoever asks."""
        note = client.table(self.control, str).get(WATCH)
        if note is None:
            return None
        table, token = json.loads(str(note))
        options = {"token": token, "watch": "true", "lease_ms": LEASE_MS}
        return client.table(table)._start_stream(Request.START_PULL, None, None, None, 1, options)

    def watch(self, output: TableId) -> list[int]:
        """Has each shard note the writes to the output from now on. Gives the watches' APIDs."""

        def start(client: Client) -> int:
            note = [client.table(output)._reserved().number, f"{self.attempt.mark}/watch"]
            client.table(self.control, str).put({WATCH: json.dumps(note)}, sync=True)
            job = self._start_watch(client)
            if job is None:
                raise JobFailed("the run was cancelled", "cancelled")
            return job.apid

        return self.on_each(start)

    def _own_jobs(self, client: Client) -> list[JobStatus]:
        return [
            job
            for job in client.jobs()
            if job.outcome is None
            and any(
                job.statistics.get(side) in self.tables for side in ("input_table", "output_table")
            )
        ]

    def _report(self, step: str, futures: Sequence[Any]) -> None:
        done = float(sum(future.done() for future in futures))
        if self._progress is None or done == len(futures):
            return
        with contextlib.suppress(ConnectionError):
            for client in self.clients if step in JOB_STEPS else []:
                done += sum(job.progress for job in self._own_jobs(client) if job.type == "map")
        self._progress(step, min(done / len(futures), 0.99))

    def _release(self) -> None:
        """A traceback keeps futures alive, and Dask reruns those that a dead worker held."""
        for future in self._futures:
            future.release()
        self._futures = []

    def await_step(self, step: str, submit: Callable[[Any], Sequence[Any]]) -> list[Any]:
        """The results of the tasks that `submit` gives Dask. It raises as soon as one fails."""
        dask = distributed.get_client()
        if self._progress is not None:
            self._progress(step, 0)
        futures = self._futures = list(submit(dask))
        while True:
            if self._cancel.is_set() and step != "commit":
                raise JobFailed("the run was cancelled", "cancelled")
            for future in futures:
                if future.status == "error":
                    future.result()
            if all(future.done() for future in futures):
                break
            with contextlib.suppress(distributed.TimeoutError):
                distributed.wait(futures, timeout=POLL_SECONDS)
            self._report(step, futures)
        results: list[Any] = dask.gather(futures)
        self._release()
        if self._progress is not None:
            self._progress(step, 1)
        return results

    def step(self, name: str, calls: Sequence[Callable[[], Any]]) -> list[Any]:
        def submit(dask: Any) -> list[Any]:
            keys = [f"{name}-{self.attempt.mark}-{index}" for index in range(len(calls))]
            return [dask.submit(call, key=key, retries=1) for call, key in zip(calls, keys)]

        return self.await_step(name, submit)

    def _remove_scratch(self, client: Client) -> None:
        """The control table goes last: while it is there, another call finishes the removal."""
        jobs = [client.job(job.apid) for job in self._own_jobs(client)]
        # A watch that is live is found by its token, so a refusal means that there is none.
        with contextlib.suppress(Refused):
            jobs += filter(None, [self._start_watch(client)])
        for job in jobs:
            job.cancel()
            job.status(wait=tasks.PATIENCE_SECONDS)
        for table in sorted(set(client.tables()) & set(self.tables), reverse=True):
            client.table(table).drop()

    def remove_scratch(self) -> None:
        """Tries every shard, and then raises the first failure."""
        failures = []
        for client in self.clients:
            try:
                patiently(lambda: self._remove_scratch(client))
            except (ConnectionError, Refused) as failure:
                failures.append(failure)
        if failures:
            raise Error(
                f"scratch tables are left; clean_up(cluster, {self.token!r}) removes them: "
                f"{failures[0]}"
            )

    def _call_off(self) -> None:
        for client in self.clients:
            with contextlib.suppress(Error):
                client.table(self.control).delete([RUNNING], sync=True)
                for job in self._own_jobs(client):
                    client.job(job.apid).cancel()
        # A task that is still going could otherwise make a scratch table again.
        self._await_tasks()

    def _await_tasks(self) -> None:
        with contextlib.suppress(distributed.TimeoutError, distributed.CancelledError):
            distributed.wait(self._futures, timeout=2 * tasks.PATIENCE_SECONDS)
        self._release()

    def prepared_summary(self) -> dict[str, Any] | None:
        """What the run noted when it was prepared; None if it has not been."""
        notes = self.on_each(lambda client: client.table(self.control, str).get(PREPARED))
        return next((json.loads(note) for note in notes if note is not None), None)

    @contextlib.contextmanager
    def preparing(self) -> Iterator[None]:
        """Whatever goes wrong inside leaves nothing behind."""
        patiently(lambda: check_versions(self.clients))
        self.remove_scratch()
        try:
            self.on_each(
                lambda client: client.table(self.control, str).put(
                    {RUNNING: self.attempt.mark}, sync=True
                )
            )
            self.on_each(lambda client: client.table(self.to_commit).open())
            yield
        except BaseException as failure:
            self._call_off()
            try:
                self.remove_scratch()
            except Error as left:
                raise Error(f"{failure}; the output is unchanged, and {left}") from failure
            raise

    def _jobs(self, stage: str, summary: dict[str, Any]) -> list[dict[str, Any]]:
        """The arguments of each shard's check or commit."""
        params = {"yak.stage": stage, "yak.merge": summary["merge"], "yak.mode": summary["mode"]}
        params["yak.name"] = summary.get("mapper")
        watches = summary.get("watches", [None] * len(self.shards))
        return [
            {
                "mapper": None,
                "input": self.to_commit,
                "output": summary["output"],
                "keep_newer": summary.get("keep_newer", False),
                "params": {**params, "yak.columns": columns, "yak.since": watch},
            }
            for columns, watch in zip(summary["columns"], watches)
        ]

    def have_committed(self) -> list[bool]:
        """Which shards have the output of an earlier call with this token, and will not again."""

        def has_committed(client: Client) -> bool:
            jobs = client.history(type="map", outcome="succeeded", table=self.to_commit)
            return any(job.options.get("yak.stage") == "commit" for job in jobs)

        return self.on_each(has_committed)

    def check(self, summary: dict[str, Any], name: str = "check") -> None:
        """The last step of preparing: it raises if any shard's commit would fail as things are."""
        token = f"{self.attempt.mark}/{name}"
        jobs = zip(self.shards, self._jobs("check", summary), self.have_committed())
        calls = [
            functools.partial(tasks.run_once, shard, self.attempt, token, 0, **job)
            for shard, job, has_committed in jobs
            if not has_committed
        ]
        self.step(name, calls)

    def check_keeping_columns(self, summary: dict[str, Any]) -> None:
        """As on one server, a table that is replaced from itself keeps columns that still fit."""
        parts = self.reserve(summary["output"])
        present = patiently(lambda: schema_over(parts))
        if present is not None and self.operator_of(summary["output"]) == summary["merge"]:
            kept = {"columns": [str(present)] * len(parts)}
            try:
                self.check(summary | kept, "check columns")
                summary.update(kept)
                return
            except JobFailed as failure:
                if failure.code != "misfit":
                    raise
                self._await_tasks()
        self.check(summary)

    def commit(self, summary: dict[str, Any]) -> list[JobStatus]:
        """
        `summary` has `output`, `merge`, `mode` and `columns`; it may have `watches`, `keep_newer`
        and `mapper`, and whatever the caller wants kept.
        """
        jobs = self._jobs("commit", summary)
        try:
            patiently(lambda: check_versions(self.clients))
            self.on_each(
                lambda client: client.table(self.control, str).put(
                    {PREPARED: json.dumps(summary)}, sync=True
                )
            )
            # Commits that failed in an earlier call are tried again: the cause may be mended.
            latest = self.on_each(
                lambda client: max([0, *(old.apid for old in client.history(count=1))])
            )
            commits = self.step(
                "commit",
                [
                    functools.partial(
                        tasks.run_once, shard, None, f"{self._name}/commit", apid, **job
                    )
                    for shard, apid, job in zip(self.shards, latest, jobs)
                ],
            )
        except (Exception, KeyboardInterrupt) as failure:
            if isinstance(failure, JobFailed):
                self._await_tasks()
            raise CommitCutOff(
                f"the commit was cut off; call again with token={self.token!r} to complete it, or "
                f"give it up with clean_up(cluster, {self.token!r}, give_up=True): {failure}",
                self.token,
            ) from failure
        self.remove_scratch()
        return commits


def clean_up(source: Source, token: str, *, give_up: bool = False) -> None:
    """
    Removes what is left of a run whose client or server died. A run that is prepared needs
    `give_up`, since the shards that have committed then keep its output, and the others never get
    it.
    """
    run = Run(source, token)
    if not give_up and run.prepared_summary() is not None:
        raise Error(
            "this run is prepared, and some shards may have committed; run it again with its "
            "token, or pass give_up=True to leave the output as it is now"
        )
    run.remove_scratch()
