"""
Tries a cluster's load on scratch tables first. A shard finds a repeated key, or a record that does
not fit the columns, only as it commits, which would be after other shards had committed. And only
a server can give a row its stored key, which decides where the row goes.
"""

import contextlib
import secrets
from collections.abc import Iterator, Sequence

from .columns.schema import Schema
from .errors import Error
from .keys import Key
from .loading import Rows
from .parts import FIRST_SCRATCH_TABLE, LEASE_MS, is_there, schema_over, telling
from .streams import give_up
from .table import Table
from .wire import Value


def _remove(scratch: Table) -> None:
    if is_there(scratch):
        scratch.drop()


def _scratch_beside(stack: contextlib.ExitStack, parts: Sequence[Table]) -> list[Table]:
    number = FIRST_SCRATCH_TABLE + secrets.randbelow((1 << 32) - FIRST_SCRATCH_TABLE)
    tables = [Table(part._link, number, bytes) for part in parts]
    for scratch in tables:
        stack.callback(_remove, scratch)
    return tables


@contextlib.contextmanager
def _speaking_for(part: Table, scratch: Table) -> Iterator[None]:
    try:
        yield
    except Error as error:
        error.args = (str(error).replace(str(scratch.number), part._found_as or str(part.number)),)
        raise


def store_rows(
    stack: contextlib.ExitStack,
    part: Table,
    rows: Rows,
    columns: Schema | None,
    merge_duplicates: bool,
) -> Table:
    """A table on the part's shard, until `stack` closes, with the rows as records of `columns`."""
    (scratch,) = _scratch_beside(stack, [part])
    with _speaking_for(part, scratch):
        scratch._load_rows(rows, False, merge_duplicates, columns)
    return scratch


class Trial:
    """Its tables go when `stack` closes. With `columns`, those of `parts`, it checks values too."""

    def __init__(
        self,
        stack: contextlib.ExitStack,
        parts: Sequence[Table],
        columns: Schema | None,
        merge_duplicates: bool,
    ) -> None:
        self._tables, self._first = _scratch_beside(stack, parts), parts[0]
        self._has_values = columns is not None
        # Only a table that has a record holds others to its columns.
        seed = list(telling(parts)[0].pull(limit=1)) if self._has_values else []
        merge = parts[0].describe(count=False).merge if seed else None
        self._loads = []
        for scratch in self._tables:
            if seed:
                with scratch._start_load(schema=columns, merge=merge) as seeding:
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
        with _speaking_for(self._first, self._tables[0]):
            for job in [load._start_commit() for load in self._loads]:
                job.wait()
        return str(schema_over(self._tables)) if self._has_values else None
