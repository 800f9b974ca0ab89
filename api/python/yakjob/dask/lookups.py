"""Gives every shard the whole of each look-up table."""

import functools
from collections.abc import Sequence

from ..catalog import TableId
from ..cluster_table import schema_over
from ..errors import Error
from ..table import Table
from . import tasks
from .staging import Run
from .tasks import patiently


def _is_whole_on_each(parts: Sequence[Table]) -> bool:
    """The ranges of a sharded table share no key, so their first keys tell most cases apart."""
    edges = {(part._edge_key(), part._edge_key(last=True)) for part in parts}
    return len(edges) == 1 and (len(parts) == 1 or len({part.count() for part in parts}) == 1)


def _copy_to_each(run: Run, parts: Sequence[Table], scratch: int) -> None:
    """Values are copied, never merged. Of a key that several shards have, each keeps its own."""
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
        if not patiently(lambda: _is_whole_on_each(parts)):
            if not unused:
                raise Error(f"a run can look up at most {len(run.for_lookups)} sharded tables")
            _copy_to_each(run, parts, unused[0])
            source = f"={unused.pop(0)}"
        for own, part in zip(items, parts):
            own.append(f"{part.number}{source}")
    return items
