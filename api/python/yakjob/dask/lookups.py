"""Gives every shard the whole of each look-up table."""

import array
import contextlib
import functools
import hashlib
import heapq
import itertools
import operator
from collections.abc import Sequence

from ..catalog import TableId
from ..cluster import Shard
from ..errors import Error, JobFailed
from ..parts import schema_over
from ..table import Table
from . import tasks
from .runs import Run
from .tasks import Attempt, patiently

# A table's number on one shard.
Place = tuple[Shard, int]


def _fingerprint(attempt: Attempt, place: Place) -> list[bytes]:
    """Of all the records, however they fall into chunks."""
    hashes = [hashlib.sha256() for _ in range(4)]
    with place[0].connect() as client, client.table(place[1], bytes).pull() as pull:
        for chunk in pull.chunks():
            attempt.check(client)
            sizes = [
                array.array("I", map(operator.sub, offsets[1:], offsets)).tobytes()
                for offsets in (chunk.key_offsets, chunk.value_offsets)
            ]
            for running, data in zip(hashes, [*sizes, chunk.key_data, chunk.value_data]):
                running.update(data)
    return [running.digest() for running in hashes]


def _check_shared_keys(attempt: Attempt, table: TableId, places: Sequence[Place]) -> None:
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(shard.connect()) for shard, _ in places]
        streams = [
            zip(
                stack.enter_context(client.table(number, bytes).pull()),
                itertools.repeat(shard.endpoint),
            )
            for client, (shard, number) in zip(clients, places)
        ]
        neighbours = itertools.pairwise(heapq.merge(*streams))
        for count, (((key, value), here), ((following, other), there)) in enumerate(neighbours):
            if key == following and value != other:
                raise JobFailed(
                    f"look-up table {table} has different values for the key {key!r} on {here} "
                    f"and {there}; give them the same value, or keep the key on one shard"
                )
            if count % 100_000 == 0:
                attempt.check(clients[0])


def _is_whole_on_each(run: Run, table: TableId, parts: Sequence[Table]) -> bool:
    """Raises if shards disagree about a key. Parts whose ranges are apart are not read."""
    if len(parts) == 1:
        return True
    edges = patiently(lambda: [(part._edge_key(), part._edge_key(last=True)) for part in parts])
    filled = sorted(edge for edge in edges if edge[0])
    if all(low[1] < high[0] for low, high in itertools.pairwise(filled)):
        return not filled
    places = [(shard, part.number) for shard, part in zip(run.shards, parts)]
    if len(set(edges)) == 1 and patiently(lambda: len({str(p._schema()) for p in parts}) == 1):
        reads = [functools.partial(_fingerprint, run.attempt, place) for place in places]
        prints = run.step(f"compare {table}", [functools.partial(patiently, one) for one in reads])
        if all(one == prints[0] for one in prints):
            return True
    check = functools.partial(_check_shared_keys, run.attempt, table, places)
    run.step(f"compare keys of {table}", [functools.partial(patiently, check)])
    return False


def _copy_to_each(run: Run, parts: Sequence[Table], scratch: int) -> None:
    """Values are copied, never merged."""
    sources = [(shard, part.number) for shard, part in zip(run.shards, parts)]
    schema = patiently(lambda: schema_over(parts))
    run.step(
        f"lookup {run.for_lookups.index(scratch) + 1}",
        [
            functools.partial(
                tasks.gather,
                shard,
                run.attempt,
                scratch,
                sources[index + 1 :] + sources[: index + 1],
                schema=schema,
            )
            for index, shard in enumerate(run.shards)
        ],
    )


def share_out(run: Run, tables: dict[TableId, list[Table]]) -> list[list[str]]:
    """From each table's parts, to the items of each shard's yak.lookup."""
    items: list[list[str]] = [[] for _ in run.shards]
    unused = list(run.for_lookups)
    for table, parts in tables.items():
        source = ""
        if not _is_whole_on_each(run, table, parts):
            if not unused:
                raise Error(f"a run can look up at most {len(run.for_lookups)} sharded tables")
            _copy_to_each(run, parts, unused[0])
            source = f"={unused.pop(0)}"
        for own, part in zip(items, parts):
            own.append(f"{part.number}{source}")
    return items
