"""One mapper over every shard, with the result that a single server would give."""

import collections
import dataclasses
import functools
import sys
import threading
from collections.abc import Iterable, Sequence
from typing import Any

from ..cluster import even_cuts, ranges_of
from ..compiler import Mapper
from ..errors import JobFailed
from ..job import JobStatus
from ..wire import Key, Options
from . import tasks
from .partial import decode_bound
from .staging import ProgressCallback, Run, Source

SAMPLES_A_SHARD = 32
RESERVED = {f"yak.{name}" for name in ("limit", "mode", "stage", "rank", "token", "start", "end")}


@dataclasses.dataclass(frozen=True)
class Result:
    """Sums over the shards."""

    token: str
    counters: dict[str, int]
    records_in: int
    bad_records: int
    records_out: int
    # The APID of each shard's map job, which has its log and its bad records.
    map_jobs: list[int]


def _show_on_terminal(step: str, done: float) -> None:
    finished = step == "commit" and done == 1
    print(f"\r{step} {done:4.0%}\x1b[K", end="\n" if finished else "", file=sys.stderr, flush=True)


def _total(jobs: Sequence[JobStatus], statistic: str) -> int:
    return sum(job.statistics[statistic] for job in jobs)


def _balanced_cuts(run: Run, table: int, jobs: Sequence[JobStatus]) -> list[bytes]:
    points = run.on_each(lambda client: client.table(table).split_points(SAMPLES_A_SHARD))
    return even_cuts(
        [
            (decode_bound(point), job.statistics["bytes_out"] / len(own))
            for job, own in zip(jobs, points)
            for point in own
        ],
        len(run.shards),
    )


def _run_stage(run: Run, stage: str, job: dict[str, Any]) -> list[JobStatus]:
    return run.step(
        stage,
        [
            functools.partial(
                tasks.run_once,
                shard,
                run.attempt,
                f"{run.attempt.mark}/{stage}",
                0,
                **{**job, "params": {**job["params"], "yak.stage": stage, "yak.rank": rank}},
            )
            for rank, shard in enumerate(run.shards)
        ],
    )


def _shuffle(run: Run, name: str, source: int, target: int, cuts: Sequence[bytes]) -> None:
    # Each shard starts with its own share, so that they do not all read from one.
    run.step(
        name,
        [
            functools.partial(
                tasks.gather,
                shard,
                run.attempt,
                target,
                run.shards[index:] + run.shards[:index],
                source,
                bounds,
            )
            for index, (shard, bounds) in enumerate(zip(run.shards, ranges_of(cuts)))
        ],
    )


def _stage(run: Run, job: dict[str, Any], reading: dict[str, Any], output: int) -> dict[str, Any]:
    maps = last = _run_stage(run, "map", {**job, **reading, "output": run.mapped})
    if (bad := _total(maps, "bad_records")) > reading["max_bad_records"]:
        raise JobFailed(
            f"the shards have {bad} bad records together, "
            f"and max_bad_records is {reading['max_bad_records']}"
        )
    counters = collections.Counter[str]()
    ready = run.mapped
    if maps[0].statistics["has_reducer"]:
        _shuffle(run, "shuffle", run.mapped, run.to_reduce, _balanced_cuts(run, run.mapped, maps))
        last = _run_stage(run, "reduce", {**job, "input": run.to_reduce, "output": run.reduced})
        ready = run.reduced
    for status in maps if last is maps else maps + last:
        counters.update(status.counters)
    _shuffle(
        run,
        "deliver",
        ready,
        run.to_commit,
        run.cuts_of(output, lambda: _balanced_cuts(run, ready, last)),
    )
    return {
        "merge": maps[0].merge,
        "counters": dict(counters),
        "records_in": _total(maps, "records_in"),
        "bad_records": bad,
        "map_jobs": [status.apid for status in maps],
    }


def map_reduce(
    cluster: Source,
    mapper: Mapper,
    input: int,
    output: int,
    *,
    params: Options | None = None,
    workers: int = 0,
    start: Key | None = None,
    end: Key | None = None,
    replace: bool = False,
    lookup: Iterable[int] = (),
    max_bad_records: int = 0,
    token: str | None = None,
    progress: ProgressCallback | None = None,
    cancel: threading.Event | None = None,
) -> Result:
    """
    Runs on the current distributed.Client, and returns once every shard has committed. `progress`
    gets the step's name and how far it is; by default that is shown on a terminal. Ctrl-C, or
    setting `cancel`, stops every shard and leaves the output as it was.

    After CommitCutOff, call it again with the exception's `token`.
    """
    if reserved := RESERVED & set(params or {}):
        raise ValueError(f"{reserved.pop()} cannot be a parameter of a run over a cluster")
    run = Run(
        cluster, token, progress or (_show_on_terminal if sys.stderr.isatty() else None), cancel
    )
    summary = run.staged_summary()
    if summary is None:
        settings: Options = {"yak.merge": run.operator_of(output)}
        job = {
            "mapper": run.clients[0].compile(mapper),
            "workers": workers,
            "lookup": list(lookup),
            "params": {**settings, **(params or {})},
        }
        reading = {"input": input, "start": start, "end": end, "max_bad_records": max_bad_records}
        with run.staging():
            summary = {**_stage(run, job, reading, output), "output": output, "replace": replace}
    commits = run.commit(summary)
    return Result(
        run.token,
        summary["counters"],
        summary["records_in"],
        summary["bad_records"],
        _total(commits, "records_out"),
        summary["map_jobs"],
    )
