"""A table as a Dask bag or DataFrame."""

import math
import re
import secrets
from collections.abc import Sequence
from typing import Any

import dask

from ..catalog import TableId
from ..client import Client
from ..cluster import Shard
from ..columns.batch import Batch
from ..columns.schema import Names, Schema, join
from ..columns.view import View
from ..errors import Error, Refused
from ..job import JobStatus
from ..keys import Key
from ..parts import find_everywhere, key_type_over
from ..ranges import ranges_of
from ..streams import Pull
from .runs import Source, shards_of

PARTITION_BYTES = 32 << 20
MAX_PARTS = 4096
# How the stored keys of declared rows start. Those whose first value is null come last.
PRESENT, NULL = b"\1", b"\2"


def _frame(pull: Pull | None, form: type | Schema, values: type) -> Any:
    """Without a pull, one of no rows."""
    from ..columns.pair_frame import to_pair_frame
    from ..columns.to_pandas import to_typed_frame

    if not isinstance(form, Schema):
        return to_pair_frame(pull.chunks() if pull else [], form, values)
    empty = to_typed_frame([Batch.empty(form)])
    if pull is None:
        return empty
    # A write may have widened the columns on other shards alone.
    frame = pull.to_pandas(columns=True)
    for name in set(form.names) - set(frame.columns):
        frame[name] = None
    return frame[form.names].astype(empty.dtypes.to_dict())


def _read(
    shard: Shard,
    table: int,
    bounds: tuple[bytes, bytes],
    values: type,
    form: type | Schema | None,
    options: dict[str, Any],
) -> Any:
    """
    Records; or a DataFrame, where `form` is its columns or the type of its keys. Each try is a new
    pull of the snapshot that the options name.
    """
    with shard.connect() as client:
        pull = client.table(table, values).pull(*bounds, **options)
        return list(pull) if form is None else _frame(pull, form, values)


def _task_name(anchor: JobStatus) -> str:
    """Its time tells it from another server's job of that number."""
    return f"read_table-{anchor.apid}-{anchor.submitted:%Y%m%d%H%M%S%f}"


def anchors_in(collection: Any, clients: Sequence[Client], table: TableId) -> list[int | None]:
    """On each shard, the job of the earliest snapshot of the table that the collection reads."""
    found = (re.search(r"read_table-(\d+)-\d+", str(key)) for key in collection.__dask_graph__())
    named = {(int(match[1]), match[0]) for match in filter(None, found)}

    def is_of(client: Client, apid: int, name: str) -> bool:
        try:
            anchor = client.job(apid).status()
        except Refused:
            return False
        number = client.table(table)._reserved().number
        return _task_name(anchor) == name and anchor.statistics.get("input_table") == number

    return [min((one[0] for one in named if is_of(each, *one)), default=None) for each in clients]


class Snapshot:
    """
    A table as it is now, held by one idle pull job on each shard, until close() or for
    `lease_seconds`. A task that runs after that fails; it never reads other data. The jobs note the
    table's writes meanwhile, so that write_table undoes none.
    """

    def __init__(
        self,
        source: Source,
        table: TableId,
        *,
        values: type | None = None,
        lease_seconds: float = 3600,
    ) -> None:
        self._shards = shards_of(source)
        self._parts = find_everywhere([shard.connect() for shard in self._shards], table, values)
        self._is_raw = values is not None
        self._anchors = []
        try:
            kinds = [part.value_type for part in self._parts]
            self._values = next((kind for kind in kinds if kind is not bytes), bytes)
            for part in self._parts:
                self._anchors.append(part.pull(lease_ms=int(lease_seconds * 1000), watch="reading"))
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> "Snapshot":
        return self

    def __exit__(self, *failure: object) -> None:
        self.close()

    def close(self) -> None:
        for anchor in self._anchors:
            anchor.close()

    def _schema(self, columns: bool | None, keys: type | None) -> Schema | None:
        """None for keys and values."""
        views = [View(anchor._view.schema, self._is_raw) for anchor in self._anchors]
        view = next((view for view in views if view.schema), views[0])
        if view.choose(columns, keys) is None:
            return None
        schema = join(view.schema for view in views)
        if schema is None or not schema.columns:
            raise Error("Dask needs the columns, and this JSON may have any; pass columns=False")
        return schema

    def _partitions(
        self,
        partitions: int | None,
        start: Key | None,
        end: Key | None,
        form: type | Schema | None,
        where: Any,
    ) -> list[Any]:
        """Each shard gets its share of the partitions by size."""
        sizes = [int(part.info()["FileSize"]) for part in self._parts]
        wanted = partitions or max(math.ceil(sum(sizes) / PARTITION_BYTES), 2 * len(sizes))
        sense = "bytes" if (start, end) == (None, None) else None
        if sense is None:
            key_type_over(self._parts)
        delayed = []
        for shard, part, anchor, size in zip(self._shards, self._parts, self._anchors, sizes):
            share = min(max(round(wanted * size / max(sum(sizes), 1)), 1), MAX_PARTS)
            low, high = part._bounds(start, end)
            # A range from a value has no null keys, though one from a split point would.
            if low[:1] not in (b"", PRESENT, NULL) and part.describe(count=False).layout == "rows":
                high = high or NULL
            options = {"snapshot": anchor.job.apid, "bounds": sense, "where": where}
            if isinstance(form, Schema):
                options["select"] = anchor._view.require().known(form.names)
            name = _task_name(anchor.job.status())
            for lower, upper in ranges_of(part.split_points(share, low, high, bounds=sense)):
                bounds = (lower or low, upper or high)
                arguments = (shard, part.number, bounds, self._values, form, options)
                key = f"{name}-{secrets.token_hex(16)}"
                delayed.append(dask.delayed(_read)(*arguments, dask_key_name=key))
        return delayed

    def to_bag(
        self,
        partitions: int | None = None,
        start: Key | None = None,
        end: Key | None = None,
        *,
        where: Any = None,
    ) -> Any:
        """A bag of (key, value), in key order."""
        import dask.bag

        return dask.bag.from_delayed(self._partitions(partitions, start, end, None, where))

    def to_frame(
        self,
        partitions: int | None = None,
        start: Key | None = None,
        end: Key | None = None,
        keys: type | None = None,
        *,
        columns: bool | None = None,
        select: Names | None = None,
        where: Any = None,
    ) -> Any:
        """A DataFrame of the table's columns, or of `key` and `value`, as to_pandas chooses."""
        import dask.dataframe
        import numpy

        if select is not None and columns is False:
            raise ValueError("select= is for a frame of columns, not one of keys and values")
        schema = self._schema(columns if select is None else True, keys)
        form: type | Schema = schema.selected(select) if schema else keys or bytes
        # Partitions of int64 and of uint64 would be joined as floats.
        if form is int and any(part._edge_key(last=True) >= b"\x80" for part in self._parts):
            form = numpy.uint64
        parts = self._partitions(partitions, start, end, form, where)
        # Or Dask would take every column of objects for text, and convert it.
        with dask.config.set({"dataframe.convert-string": False}):
            return dask.dataframe.from_delayed(parts, meta=_frame(None, form, self._values))


def read_table(
    source: Source,
    table: TableId,
    *,
    frame: bool = False,
    partitions: int | None = None,
    start: Key | None = None,
    end: Key | None = None,
    keys: type | None = None,
    columns: bool | None = None,
    select: Names | None = None,
    where: Any = None,
    values: type | None = None,
    lease_seconds: float = 3600,
) -> Any:
    """A bag, or a DataFrame, over a Snapshot that lasts for its lease."""
    snapshot = Snapshot(source, table, values=values, lease_seconds=lease_seconds)
    try:
        if frame or columns or select is not None:
            return snapshot.to_frame(
                partitions, start, end, keys, columns=columns, select=select, where=where
            )
        return snapshot.to_bag(partitions, start, end, where=where)
    except BaseException:
        snapshot.close()
        raise
