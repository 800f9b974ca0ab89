"""
Tries a cluster's load on scratch tables first. A shard finds a repeated key, or a record that does
not fit the columns, only as it commits, which would be after other shards had committed.
"""

import contextlib
import secrets
from collections.abc import Sequence

from .columns.schema import Schema
from .errors import JobFailed
from .keys import Key
from .parts import FIRST_SCRATCH_TABLE, LEASE_MS, is_there, schema_over, telling
from .streams import give_up
from .table import Table
from .wire import Value


def _remove(scratch: Table) -> None:
    if is_there(scratch):
        scratch.drop()


class Trial:
    """Its tables go when `stack` closes. With `columns`, those of `parts`, it checks values too."""

    def __init__(
        self,
        stack: contextlib.ExitStack,
        parts: Sequence[Table],
        columns: Schema | None,
        merge_duplicates: bool,
    ) -> None:
        number = FIRST_SCRATCH_TABLE + secrets.randbelow((1 << 32) - FIRST_SCRATCH_TABLE)
        self._tables = [Table(part._link, number, bytes) for part in parts]
        self._label = parts[0]._found_as or str(parts[0].number)
        self._has_values = columns is not None
        # Only a table that has a record holds others to its columns.
        seed = list(telling(parts)[0].pull(limit=1)) if self._has_values else []
        self._loads = []
        for scratch in self._tables:
            stack.callback(_remove, scratch)
            if seed:
                with scratch._start_load(schema=columns) as seeding:
                    seeding.add(seed)
                    seeding.commit()
            load = scratch._start_load(merge_duplicates=merge_duplicates, lease_ms=LEASE_MS)
            stack.callback(give_up, load.job)
            self._loads.append(stack.enter_context(load))

    def add(self, shares: Sequence[Sequence[tuple[Key, Value]]]) -> None:
        for load, share in zip(self._loads, shares):
            load.add(share if self._has_values else ((key, b"") for key, _ in share))

    def finish(self) -> str | None:
        """Raises what the load would. Gives the columns as the records have widened them."""
        for job in [load._start_commit() for load in self._loads]:
            try:
                job.wait()
            except JobFailed as failure:
                cause = str(failure).replace(str(self._tables[0].number), self._label)
                raise JobFailed(cause, failure.outcome, failure.code) from None
        return str(schema_over(self._tables)) if self._has_values else None
