"""One mapper over every shard, with the result that a single server would give."""

import collections
import dataclasses
import functools
import sys
import threading
from collections.abc import Iterable, Sequence
from typing import Any

from ..catalog import TableId, id_list, input_list
from ..client import mapper_name
from ..columns.schema import Schema
from ..compiler import Mapper
from ..errors import JobFailed
from ..job import JobStatus, output_mode
from ..keys import Key
from ..parts import key_type_over, schema_over
from ..ranges import even_cuts, ranges_of
from ..refusals import AlreadyExists
from ..table import Table
from ..wire import Options
from . import tasks
from .lookups import share_out
from .partial import decode_bound, encode_bound
from .runs import ProgressCallback, Run, Source

SAMPLES_A_SHARD = 32
OWN_OPTIONS = "limit mode keep-newer since stage rank token start end inputs columns restart"
RESERVED = {f"yak.{name}" for name in OWN_OPTIONS.split()}


@dataclasses.dataclass(frozen=True)
class Result:
    """Sums over the shards."""

    token: str
    counters: dict[str, int]
    records_in: int
    bad_records: int
    records_out: int
    # The APID of each shard's map job, which has its log and its bad records; input after input.
    map_jobs: list[int]
    kept_newer: int
    failed_conversions: int


def _show_on_terminal(step: str, done: float) -> None:
    finished = step == "commit" and done == 1
    print(f"\r{step} {done:4.0%}\x1b[K", end="\n" if finished else "", file=sys.stderr, flush=True)


def _has_rows(run: Run, table: TableId) -> bool:
    """Such a table takes the operator of a mapper that declares its columns, as well as REPLACE."""
    schema = tasks.patiently(lambda: schema_over(run.reserve(table)))
    return schema is not None and schema.layout == "rows" and run.operator_of(table) == "REPLACE"


def _total(jobs: Sequence[JobStatus], statistic: str) -> int:
    return sum(job.statistics[statistic] for job in jobs)


@dataclasses.dataclass(frozen=True)
class _Plan:
    # What every job of the mapper gets, as arguments of Client.run and as its parameters.
    arguments: dict[str, Any]
    params: Options
    # Those for the map stage alone.
    reading: dict[str, Any]
    # Each table on each shard.
    inputs: list[list[Table]]
    lookups: dict[TableId, list[Table]]
    # Those of which each shard reads only its own part.
    local_lookups: list[list[Table]]
    output: TableId
    mode: str
    keep_newer: bool


def _balanced_cuts(run: Run, table: int, jobs: Sequence[JobStatus]) -> list[bytes]:
    points = run.on_each(lambda client: client.table(table).split_points(SAMPLES_A_SHARD))
    count = len(run.shards)
    sizes = [_total(jobs[shard::count], "bytes_out") for shard in range(count)]
    sample = [
        (decode_bound(point), size / len(own)) for size, own in zip(sizes, points) for point in own
    ]
    return even_cuts(sample, count)


def _run_stage(run: Run, plan: _Plan, stage: str, jobs: list[dict[str, Any]]) -> list[JobStatus]:
    """The jobs go round the shards, in the order that their output is to have."""
    calls = []
    for rank, job in enumerate(jobs):
        shard, token = run.shards[rank % len(run.shards)], f"{run.attempt.mark}/{stage}/{rank}"
        params = {**job["params"], **plan.params, "yak.stage": stage, "yak.rank": rank}
        whole = {**plan.arguments, **job, "params": params}
        calls.append(functools.partial(tasks.run_once, shard, run.attempt, token, 0, **whole))
    return run.step(stage, calls)


def _map(run: Run, plan: _Plan, lookups: list[list[str]]) -> list[JobStatus]:
    """One server maps input after input, so each input has a job and a rank on each shard."""
    jobs: list[dict[str, Any]] = []
    for place in range(1, len(plan.inputs) + 1):
        for shard, own in enumerate(lookups):
            inputs = [parts[shard].number for parts in plan.inputs]
            params = {
                "yak.lookup": ",".join(own) or None,
                "yak.only-input": place if len(inputs) > 1 else None,
            }
            job = {"input": inputs, "output": run.mapped, "params": params}
            jobs.append(plan.reading | job)
    return _run_stage(run, plan, "map", jobs)


def _reduce(run: Run, plan: _Plan, lookups: list[list[str]]) -> list[JobStatus]:
    """A reducer gets values from every shard, so it needs the inputs' columns wherever it runs."""
    jobs = []
    for shard, own in enumerate(lookups):
        inputs = ",".join(str(parts[shard].number) for parts in plan.inputs)
        params = {"yak.lookup": ",".join(own) or None, "yak.inputs": inputs}
        jobs.append({"input": run.to_reduce, "output": run.reduced, "params": params})
    return _run_stage(run, plan, "reduce", jobs)


def _shuffle(run: Run, name: str, table: int, target: int, cuts: Sequence[bytes]) -> None:
    sources = [(shard, table) for shard in run.shards]
    # Each shard starts with its own share, so that they do not all read from one.
    run.step(
        name,
        [
            functools.partial(
                tasks.gather,
                shard,
                run.attempt,
                target,
                sources[index:] + sources[:index],
                (encode_bound(lower), encode_bound(upper)),
            )
            for index, (shard, (lower, upper)) in enumerate(zip(run.shards, ranges_of(cuts)))
        ],
    )


def _check_paths(jobs: Sequence[JobStatus]) -> None:
    """One shard's records may lack a JSON path, but not those of all."""
    present = {path for job in jobs for path in job._paths_present}
    if absent := [path for job in jobs for path in job._paths_absent if path not in present]:
        raise JobFailed(
            f"no record on any shard has {absent[0]}; if it may be missing from all, have the "
            "mapper ask for it with yak_optional"
        )


def _prepare(run: Run, plan: _Plan) -> dict[str, Any]:
    # Before any snapshot, so that the commit knows of every write that a mapper may not have seen.
    watches = run.watch(plan.output)
    lookups = share_out(run, plan.lookups)
    for shard, own in enumerate(lookups):
        own += [str(parts[shard].number) for parts in plan.local_lookups]
    jobs = maps = last = _map(run, plan, lookups)
    if (bad := _total(maps, "bad_records")) > plan.reading["max_bad_records"]:
        raise JobFailed(
            f"the shards have {bad} bad records together, "
            f"and max_bad_records is {plan.reading['max_bad_records']}"
        )
    declared = Schema("rows", maps[0].columns) if maps[0].columns else None
    columns = run.columns_for(plan.output, declared, plan.mode == "replace")
    ready = run.mapped
    if maps[0].statistics["has_reducer"]:
        _shuffle(run, "shuffle", run.mapped, run.to_reduce, _balanced_cuts(run, run.mapped, maps))
        last = _reduce(run, plan, lookups)
        jobs, ready = maps + last, run.reduced
    _check_paths(jobs)
    counters = collections.Counter[str]()
    for status in jobs:
        counters.update(status.counters)
    cuts = run.cuts_of(plan.output, lambda: _balanced_cuts(run, ready, last))
    _shuffle(run, "deliver", ready, run.to_commit, cuts)
    return {
        "output": plan.output,
        "mode": plan.mode,
        "keep_newer": plan.keep_newer,
        "watches": watches,
        "merge": maps[0].merge,
        "mapper": maps[0].mapper,
        "columns": columns,
        "counters": dict(counters),
        "records_in": _total(maps, "records_in"),
        "bad_records": bad,
        "failed_conversions": _total(jobs, "failed_conversions"),
        "map_jobs": [status.apid for status in maps],
    }


def _refuse_records(run: Run, output: TableId) -> None:
    """Only to spare the work: each shard's commit enforces it."""
    parts = [part for part, done in zip(run.reserve(output), run.have_committed()) if not done]
    if tasks.patiently(lambda: any(parts)):
        raise AlreadyExists(
            f"table {output} already has records; give replace=True to replace them, or "
            "append=True to add to them"
        )


def map_reduce(
    cluster: Source,
    mapper: Mapper,
    input: TableId | Sequence[TableId],
    output: TableId,
    *,
    params: Options | None = None,
    workers: int = 0,
    start: Key | None = None,
    end: Key | None = None,
    replace: bool = False,
    append: bool = False,
    keep_newer: bool = False,
    lookup: Iterable[TableId] = (),
    local_lookup: Iterable[TableId] = (),
    max_bad_records: int = 0,
    token: str | None = None,
    progress: ProgressCallback | None = None,
    cancel: threading.Event | None = None,
) -> Result:
    """
    Runs on the current distributed.Client, and returns once every shard has committed. `progress`
    gets the step's name and how far it is; by default that is shown on a terminal. Ctrl-C, or
    setting `cancel`, stops every shard and leaves the output as it was.

    `replace`, `append` and `keep_newer` are as for Client.run. After CommitCutOff, call it again
    with the exception's `token`, adding any of these three if a new write is in the way.
    """
    if reserved := RESERVED & set(params or {}):
        raise ValueError(f"{reserved.pop()} cannot be a parameter of a run over a cluster")
    mode = output_mode(replace, append)
    run = Run(
        cluster, token, progress or (_show_on_terminal if sys.stderr.isatty() else None), cancel
    )
    summary = run.prepared_summary()
    if summary is None:
        inputs = [run.find(table) for table in input_list(input)]
        if len({parts[0].number for parts in inputs}) < len(inputs):
            raise ValueError("a table is among the inputs twice")
        for parts in inputs if (start, end) != (None, None) else []:
            tasks.patiently(lambda: key_type_over(parts))
        lookups = {table: run.find(table) for table in id_list(lookup)}
        local = [run.find(table) for table in id_list(local_lookup)]
        is_in_place = run.reserve(output)[0].number in [parts[0].number for parts in inputs]
        if mode == "fresh" and is_in_place:
            mode = "merge"
        if mode == "fresh":
            _refuse_records(run, output)
        code = run.clients[0].compile(mapper)
        # The stages write to scratch tables, some of which several jobs share.
        arguments = {"mapper": code, "workers": workers, "append": True}
        settings: Options = {
            "yak.merge": None if replace or _has_rows(run, output) else run.operator_of(output),
            "yak.name": mapper_name(mapper),
            **(params or {}),
        }
        reading = {"start": start, "end": end, "max_bad_records": max_bad_records}
        plan = _Plan(arguments, settings, reading, inputs, lookups, local, output, mode, keep_newer)
        with run.preparing():
            summary = _prepare(run, plan)
            if replace and is_in_place and not any(summary["columns"]):
                run.check_keeping_columns(summary)
            else:
                run.check(summary)
    else:
        summary["keep_newer"] |= keep_newer
        summary["mode"] = mode if summary["mode"] == "fresh" else summary["mode"]
    commits = run.commit(summary)
    return Result(
        run.token,
        summary["counters"],
        summary["records_in"],
        summary["bad_records"],
        _total(commits, "records_out"),
        summary["map_jobs"],
        sum(status.kept_newer for status in commits),
        summary["failed_conversions"],
    )
