"""A table whose key ranges are on several servers."""

import bisect
import contextlib
import itertools
import pickle
import random
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from . import catalog
from .catalog import TableId
from .columns.batch import Row
from .columns.schema import NUMBERED, Column, Names
from .columns.view import View
from .errors import Error
from .keys import Key, as_value, key_bytes, key_of
from .loading import (
    Item,
    KeyNames,
    Records,
    Rows,
    RowSource,
    prepare,
    records_of,
    rows_in,
    stored_keys,
    with_stored_keys,
)
from .mapping import StreamingMapping
from .parts import (
    LEASE_MS,
    check_unused,
    check_versions,
    find_everywhere,
    is_there,
    key_type_over,
    schema_over,
    schemas_for,
    telling,
)
from .ranges import even_cuts
from .refusals import AlreadyExists
from .table import Table
from .trial import Trial, store_rows
from .wire import Value

if TYPE_CHECKING:
    from .cluster import Cluster
    from .dataset import Dataset

SAMPLE_SIZE, BATCH_SIZE = 2000, 50000


def _numbered(
    rows: Iterable[tuple[Key, Value]], parts: Sequence[Table]
) -> Iterator[tuple[Key, Value]]:
    """No server can number them, since a row's number decides which of them gets it."""
    last = max([b"", *(part._edge_key(last=True) for part in parts)])
    if last and (len(last) != 8 or last[0] != 0):
        raise Error(f"the table's last key, {last!r}, is no row number; give key= or replace=True")
    numbered = enumerate(rows, int.from_bytes(last, "big") + 1)
    return ((number.to_bytes(8, "big"), value) for number, (_, value) in numbered)


class ClusterTable(StreamingMapping):
    """A table over all shards. What spans shards is atomic on each, not across them."""

    def __init__(self, cluster: "Cluster", number: TableId, values: type | None = None) -> None:
        self.cluster = cluster
        # Or its name, for which each shard has a number of its own.
        self.number = number
        self._values = values
        self.parts = [client.table(number, values) for client in cluster.clients]

    def _found(self) -> list[Table]:
        return find_everywhere(self.cluster.clients, self.number, self._values)

    def _cuts(self) -> list[bytes]:
        cuts = self.cluster.cuts(self.number)
        if cuts is None:
            # If the name is unknown, that is the cause to give.
            self.parts[0]._found()
            raise Error(
                f"table {self.number} has no ranges: load() it, or give the shards start keys"
            )
        return cuts

    def _part_with(self, stored_key: bytes) -> Table:
        return self.parts[bisect.bisect_right(self._cuts(), stored_key)]

    def _typed_parts(self, key: Key) -> list[Table]:
        """Those that give keys their stored form; none if keys are stored as they are given."""
        # A plain key needs only the shard that has it.
        part = self._part_with(key_bytes(key) if isinstance(key, (bytes, str)) else b"")
        if part._key_type() is None and part:
            return []
        parts = telling(self.parts)
        return parts if parts[0]._key_type() is not None else []

    def _locate(self, key: Key) -> tuple[Table, bytes]:
        typed = self._typed_parts(key)
        stored = stored_keys([key], typed)[0] if typed else key_bytes(key)
        return self._part_with(stored), stored

    def _share_out(self, records: Iterable[tuple[Key, Item]]) -> list[list[tuple[Key, Item]]]:
        """The keys are in stored form."""
        cuts = self._cuts()
        shares: list[list[tuple[Key, Item]]] = [[] for _ in self.parts]
        for record in records:
            shares[bisect.bisect_right(cuts, key_bytes(record[0]))].append(record)
        return shares

    def open(self, **options: str | int) -> "ClusterTable":
        """A shard that lacks the table gets it with the operator and the columns of the others."""
        parts = [part._reserved() for part in self.parts]
        infos = [part.describe(count=False) for part in parts]
        merge = next((info.merge for info in infos if info.exists), None)
        for part, info in zip(parts, infos):
            if merge is not None and not info.exists:
                part.open(MergeOperator=merge)
                with part._start_load(schema=schema_over(parts), merge=merge) as load:
                    load.commit()
        for part in self.parts:
            part.open(**options)
        return self

    def create(self, columns: str) -> "ClusterTable":
        """Shard by shard. If it is cut off, drop the table, and call it again."""
        for part in self.parts:
            if part._reserved()._is_bound():
                raise AlreadyExists(f"table {self.number} has records or columns; drop it first")
        for part in self.parts:
            part.create(columns)
        return self

    def alter(self, **changes: Any) -> None:
        raise Error(
            "a table of a cluster cannot be altered, since a shard that refused would be left with "
            "other columns; create a new table, and load this one's rows() into it"
        )

    def _open_for(self, parts: Iterable[Table]) -> None:
        """A put by number opens its table, which must then be on every shard."""
        if not all(part.info()["Exists"] == "true" for part in parts):
            self.open()

    @property
    def columns(self) -> tuple[Column, ...]:
        """Empty if it has none."""
        schema = schema_over(self.parts)
        return schema.columns if schema else ()

    def _have(self) -> list[Table]:
        """The parts that a rename or a drop has not yet taken away. There must be some."""
        return list(filter(is_there, self.parts)) or self._found()

    def _names(self, parts: Sequence[Table]) -> set[TableId]:
        """What the cluster file may have the table's ranges under."""
        infos = [part.describe(count=False) for part in parts]
        names: set[TableId] = {self.number, *(info.name for info in infos if info.name)}
        if len(infos) == len(self.parts) and len({info.number for info in infos}) == 1:
            names.add(infos[0].number)
        return names

    def rename(self, name: str) -> None:
        """Shard by shard. If it is cut off, the same call completes it."""
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9._-]{0,99}", name):
            raise ValueError(f"{name!r} is no name: a letter, then letters, digits, '.', '-', '_'")
        parts = self._have()
        for part in parts:
            if catalog.is_known(part._link, name) and catalog.find(part._link, name) != part.number:
                raise Error(f"there is already a table named {name}")
        check_unused(self.cluster.clients, self.number, only_writers=True)
        former = {old for old in self._names(parts) if isinstance(old, str) and old != name}
        self.cluster._copy_cuts(self.number, name)
        for part in parts:
            Table(part._link, self.number).rename(name)
        self.cluster._forget_cuts(former)
        if isinstance(self.number, str):
            self.number = name
            for part in self.parts:
                part._id = name

    def drop(self) -> None:
        """Removes the table, its name and its ranges. If it is cut off, call it again."""
        parts = self._have()
        check_unused(self.cluster.clients, self.number, only_writers=False)
        names = self._names(parts)
        for part in parts:
            part.drop()
        self.cluster._forget_cuts(names)

    def __getitem__(self, key: Key) -> Value:
        owner, stored = self._locate(key)
        return owner[stored]

    def __setitem__(self, key: Key, value: Value) -> None:
        owner, stored = self._locate(key)
        self._open_for([owner])
        owner[stored] = value

    def __delitem__(self, key: Key) -> None:
        owner, stored = self._locate(key)
        del owner[stored]

    def __iter__(self) -> Iterator[bytes]:
        return itertools.chain.from_iterable(part.__iter__() for part in self._found())

    def __len__(self) -> int:
        return sum(map(len, self._found()))

    def __bool__(self) -> bool:
        return any(self._found())

    def clear(self) -> None:
        for part in self._found():
            part.clear()

    def put(self, records: Records, *, sync: bool = False) -> None:
        typed = self._typed_parts(b"")
        pairs = records_of(records, lambda: bool(typed))
        shares = self._share_out(with_stored_keys(pairs, typed) if typed else pairs)
        filled = [(part, share) for part, share in zip(self.parts, shares) if share]
        self._open_for(part for part, _ in filled)
        for part, share in filled:
            part.put(share, sync=sync)

    def upsert(self, rows: RowSource, *, sync: bool = False) -> None:
        """One request to each shard that gets rows."""
        columns = self.columns
        names = [column.name for column in columns if column.is_key]
        if not names:
            raise Error(f"table {self.number} has no key column to route rows by; use load()")
        if hasattr(rows, "__arrow_c_stream__") and any(one.type == "json" for one in columns):
            raise Error("rows are routed as dicts, in which a stream's JSON may change; use load()")
        typed = self._typed_parts(b"")
        keyed = [(key_of(row, names), {**row}) for row in rows_in(rows)]
        pairs = with_stored_keys(keyed, typed) if typed else ((key[0], row) for key, row in keyed)
        for part, share in zip(self._found(), self._share_out(pairs)):
            part.upsert([row for _, row in share], sync=sync)

    def delete_rows(self, keys: Iterable[Any] | RowSource, *, sync: bool = False) -> None:
        """Every shard gets all the keys."""
        given = keys if isinstance(keys, (bytes, str, Mapping)) else list(rows_in(keys))
        for part in self._found():
            part.delete_rows(given, sync=sync)

    def _parts_over(self, start: Key | None, end: Key | None) -> list[Table]:
        """Bounds that are values say nothing of where the stored keys are."""
        parts = self._found()
        cuts = self.cluster.cuts(self.number)
        if (start, end) == (None, None) or key_type_over(parts) is not None or not cuts:
            return parts
        low, high = key_bytes(start), key_bytes(end)
        last = bisect.bisect_left(cuts, high) if high else len(parts)
        return parts[bisect.bisect_right(cuts, low) : last + 1]

    def records(
        self, start: Key | None = None, end: Key | None = None
    ) -> Iterator[tuple[bytes, Value]]:
        """In key order. Each shard's snapshot is taken when its turn comes."""
        for part in self._parts_over(start, end):
            yield from part.pull(start, end)

    def rows(
        self,
        start: Key | None = None,
        end: Key | None = None,
        *,
        select: Names | None = None,
        where: Any = None,
    ) -> Iterator[Row]:
        """As records(), but each as a dict of the table's columns, or of those selected."""
        schema = schema_over(self.parts)
        nulls = dict.fromkeys(schema.selected(select).names if schema else ())
        start, end = (as_value(key, lambda: key_type_over(self.parts)) for key in (start, end))
        for part in self._parts_over(start, end):
            own = None if select is None else View(part._schema()).require().known(nulls)
            yield from (nulls | row for row in part.rows(start, end, select=own, where=where))

    def dataset(
        self, start: Key | None = None, end: Key | None = None, *, binary: bool = False
    ) -> "Dataset":
        """As Table.dataset. A scan takes each shard's snapshot when its turn comes."""
        from .dataset import dataset_of

        if (start, end) != (None, None):
            key_type_over(self._found())
        return dataset_of(self.parts, start, end, binary)

    def row(self, *key: Any) -> Row | None:
        """It asks the shards in turn."""
        return next(filter(None, (part.row(*key) for part in self._found())), None)

    def _sampled(self, records: Iterator[tuple[Key, Value]]) -> Iterator[tuple[Key, Value]]:
        """Reads all the records to choose the table's ranges, and gives them again from a file."""
        chance = random.Random(0)
        sample: list[tuple[bytes, float]] = []
        with tempfile.TemporaryFile() as spool:
            batch_count = 0
            while batch := list(itertools.islice(records, BATCH_SIZE)):
                picked = chance.sample(batch, min(len(batch), SAMPLE_SIZE))
                sample += [(key_bytes(key), len(batch) / len(picked)) for key, _ in picked]
                if len(sample) > 100 * SAMPLE_SIZE:
                    sample.sort()
                    sample = [(a[0], a[1] + b[1]) for a, b in zip(sample[0::2], sample[1::2])]
                pickle.dump(batch, spool)
                batch_count += 1
            self.cluster.settle_cuts(self.number, even_cuts(sample, len(self.parts)))
            spool.seek(0)
            for _ in range(batch_count):
                yield from pickle.load(spool)

    def load(
        self,
        records: Records | RowSource,
        *,
        replace: bool = False,
        merge_duplicates: bool = False,
        key: KeyNames = None,
    ) -> None:
        """
        Chooses balanced ranges from a sample if the table has none. No shard commits until all have
        their records, and none has found a repeated key or a record that does not fit the columns.
        """
        check_versions(self.cluster.clients)
        parts = [part._reserved() for part in self.parts]
        joined = [] if replace else parts
        info = parts[0].describe(count=False)
        given = prepare(records, key, joined, info.columns if info.created else ())
        keeps_columns = info.created and isinstance(given, Rows)
        is_bound = keeps_columns or any(part._is_bound() for part in joined)
        present = schema_over(parts) if is_bound else None
        with contextlib.ExitStack() as stack:
            if isinstance(given, Rows):
                scratch = store_rows(stack, parts[0], given, present, merge_duplicates)
                made = scratch.describe(count=False)
                own, is_counted = catalog.schema_of(made), made.key_type == "row"
                merge = made.merge if present is None else info.merge
                pull = stack.enter_context(scratch.pull())
                rest = _numbered(pull, joined) if is_counted else iter(pull)
            else:
                rest, own = iter(given[0]), given[1]
                merge, is_counted = "REPLACE" if own else None, False
            if self.cluster.cuts(self.number) is None:
                rest = self._sampled(rest)
            batch = list(itertools.islice(rest, BATCH_SIZE))
            mode = "replace" if replace else "append" if is_counted else "merge"
            loads = [
                stack.enter_context(
                    part._start_load(replace, merge_duplicates, LEASE_MS, schema, merge, mode=mode)
                )
                for part, schema in zip(parts, schemas_for(parts, own, replace))
            ]
            to_fit = None if own or present == NUMBERED else present
            trial = None
            if not isinstance(given, Rows) and (to_fit or not merge_duplicates):
                trial = Trial(stack, parts, to_fit, merge_duplicates)
            while batch:
                shares = self._share_out(batch)
                for load, share in zip(loads, shares):
                    load.add(share)
                if trial is not None:
                    trial.add(shares)
                batch = list(itertools.islice(rest, BATCH_SIZE))
            for load in loads:
                load.flush()
            columns = None if trial is None else trial.finish()
            for done, load in enumerate(loads):
                try:
                    load._start_commit(columns).wait()
                except Error as failure:
                    if done > 0:
                        shards = ", ".join(shard.endpoint for shard in self.cluster.shards[:done])
                        failure.args = (
                            f"the load was committed on {shards}, and then cut off at "
                            f"{self.cluster.shards[done].endpoint}: {failure}",
                        )
                    raise
