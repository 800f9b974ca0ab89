"""A Dask bag or DataFrame into a table."""

import bisect
import contextlib
import random
from collections.abc import Sequence
from typing import Any

import dask

from ..catalog import TableId
from ..cluster import Shard
from ..keys import key_bytes
from ..loading import with_stored_keys
from ..parts import key_type_over
from ..ranges import even_cuts
from ..streams import batches
from ..wire import encode_value, kind_of_operator
from . import tasks
from .partial import encode_emit
from .reading import anchors_in
from .runs import Run, Source
from .tasks import Attempt

MAX_PARTITIONS = 65536
SAMPLE_SIZE = 200


def _records(partition: Any, typed: Sequence[tuple[Shard, int]]) -> list[tuple[Any, Any]]:
    """`typed` is the table on the shards that have records, if its keys have to be converted."""
    records: list[tuple[Any, Any]] = partition
    if hasattr(partition, "columns"):
        records = list(zip(partition["key"].tolist(), partition["value"].tolist()))
    with contextlib.ExitStack() as stack:
        parts = [stack.enter_context(shard.connect()).table(number) for shard, number in typed]
        records = list(with_stored_keys(records, parts) if parts else records)
    return records


def _typed_parts(run: Run, table: TableId) -> list[tuple[Shard, int]]:
    parts = run.reserve(table)
    filled = [(shard, part.number) for shard, part in zip(run.shards, parts) if part]
    return filled if key_type_over(parts) is not None else []


def _sample(records: list[tuple[Any, Any]]) -> list[tuple[bytes, float]]:
    picked = random.Random(0).sample(records, min(len(records), SAMPLE_SIZE))
    return [(key_bytes(key), len(records) / len(picked)) for key, _ in picked]


def _send(
    records: list[tuple[Any, Any]],
    rank: int,
    shards: Sequence[Shard],
    cuts: Sequence[bytes],
    attempt: Attempt,
    table: int,
    kind: type,
    is_numeric: bool,
) -> None:
    shares: list[list[tuple[bytes, bytes]]] = [[] for _ in shards]
    for serial, (raw_key, raw_value) in enumerate(records):
        key, value = key_bytes(raw_key), encode_value(kind, raw_value)
        if is_numeric and len(value) != 8:
            raise ValueError(f"the value for key {key!r} is {len(value)} bytes; this table takes 8")
        shares[bisect.bisect_right(cuts, key)].append(encode_emit(key, value, rank, serial))
    for shard, share in zip(shards, shares):
        if share:
            tasks.load_chunks(shard, attempt, table, lambda: batches(share))


def write_table(
    collection: Any,
    target: Source,
    table: TableId,
    *,
    values: type | None = None,
    replace: bool = False,
    keep_newer: bool = False,
    token: str | None = None,
) -> None:
    """
    Writes a bag of (key, value), or a DataFrame with those columns, as if by puts in the
    collection's order. It commits as map_reduce does. Computing a partition again must give the
    same records.

    If the collection reads this very table, it fails rather than undo a write that came after that
    snapshot. With `keep_newer`, it leaves such keys as they are.
    """
    if not {"key", "value"} <= set(getattr(collection, "columns", ["key", "value"])):
        raise ValueError("a DataFrame needs the columns key and value; load() takes other rows")
    run = Run(target, token)
    summary = run.prepared_summary()
    if summary is None:
        typed = [] if replace else _typed_parts(run, table)
        partitions = [dask.delayed(_records)(part, typed) for part in collection.to_delayed()]
        if len(partitions) > MAX_PARTITIONS:
            raise ValueError(f"repartition the collection into at most {MAX_PARTITIONS}")
        summary = {
            "output": table,
            "mode": "replace" if replace else "merge",
            "merge": run.operator_of(table) or "REPLACE",
            "columns": run.columns_for(table, None, replace),
            "watches": tasks.patiently(lambda: anchors_in(collection, run.clients, table)),
            "keep_newer": keep_newer,
        }
        native = kind_of_operator(str(summary["merge"]))

        def choose_cuts() -> list[bytes]:
            samples = dask.compute(*map(dask.delayed(_sample), partitions))
            return even_cuts([entry for sample in samples for entry in sample], len(run.shards))

        with run.preparing():
            # This watch only keeps the table's name.
            run.watch(table)
            cuts = run.cuts_of(table, choose_cuts)
            common = (
                run.shards,
                cuts,
                run.attempt,
                run.to_commit,
                values or native,
                native is not bytes,
            )
            sends = [
                dask.delayed(_send)(part, rank, *common) for rank, part in enumerate(partitions)
            ]
            run.await_step("write", lambda client: list(client.compute(sends, retries=1)))
            run.check(summary)
    run.commit(summary | {"keep_newer": keep_newer or summary.get("keep_newer", False)})
