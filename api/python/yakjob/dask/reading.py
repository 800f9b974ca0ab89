"""A table as a Dask bag or DataFrame."""

import math
from typing import Any

import dask

from ..chunk import to_frame
from ..cluster import Shard, ranges_of
from ..wire import Key, key_bytes
from .staging import Source, shards_of

PARTITION_BYTES = 32 << 20
MAX_PARTS = 4096


def _read(
    shard: Shard,
    table: int,
    anchor: int,
    bounds: tuple[bytes, bytes],
    values: type,
    keys: type | None,
) -> Any:
    """Records, or with `keys` a DataFrame. Each try is a new pull of the anchor's snapshot."""
    with shard.connect() as client:
        pull = client.table(table, values).pull(*bounds, snapshot=anchor)
        return list(pull) if keys is None else pull.to_pandas(keys)


class Snapshot:
    """
    A table as it is now, held by one idle pull job on each shard, until close() or for
    `lease_seconds`. A task that runs after that fails; it never reads other data.
    """

    def __init__(
        self, source: Source, table: int, *, values: type | None = None, lease_seconds: float = 3600
    ) -> None:
        self._shards = shards_of(source)
        self._parts = [shard.connect().table(table, values) for shard in self._shards]
        self._table = table
        self._anchors = []
        try:
            kinds = [part.value_type for part in self._parts]
            self._values = next((kind for kind in kinds if kind is not bytes), bytes)
            for part in self._parts:
                self._anchors.append(part.pull(lease_ms=int(lease_seconds * 1000)))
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

    def _partitions(
        self, partitions: int | None, start: Key | None, end: Key | None, keys: type | None
    ) -> list[Any]:
        """Each shard gets its share of the partitions by size."""
        sizes = [int(part.info()["FileSize"]) for part in self._parts]
        wanted = partitions or max(math.ceil(sum(sizes) / PARTITION_BYTES), 2 * len(sizes))
        delayed = []
        for shard, part, anchor, size in zip(self._shards, self._parts, self._anchors, sizes):
            share = min(max(round(wanted * size / max(sum(sizes), 1)), 1), MAX_PARTS)
            for lower, upper in ranges_of(part.split_points(share, start, end)):
                bounds = (lower or key_bytes(start), upper or key_bytes(end))
                delayed.append(
                    dask.delayed(_read, pure=False)(
                        shard, self._table, anchor.job.apid, bounds, self._values, keys
                    )
                )
        return delayed

    def to_bag(
        self, partitions: int | None = None, start: Key | None = None, end: Key | None = None
    ) -> Any:
        """A bag of (key, value), in key order."""
        import dask.bag

        return dask.bag.from_delayed(self._partitions(partitions, start, end, None))

    def to_frame(
        self,
        partitions: int | None = None,
        start: Key | None = None,
        end: Key | None = None,
        keys: type = bytes,
    ) -> Any:
        """A DataFrame with the columns `key` and `value`."""
        import dask.dataframe

        return dask.dataframe.from_delayed(
            self._partitions(partitions, start, end, keys), meta=to_frame([], keys, self._values)
        )


def read_table(
    source: Source,
    table: int,
    *,
    frame: bool = False,
    partitions: int | None = None,
    start: Key | None = None,
    end: Key | None = None,
    keys: type = bytes,
    values: type | None = None,
    lease_seconds: float = 3600,
) -> Any:
    """A bag, or a DataFrame, over a Snapshot that lasts for its lease."""
    snapshot = Snapshot(source, table, values=values, lease_seconds=lease_seconds)
    return (
        snapshot.to_frame(partitions, start, end, keys)
        if frame
        else snapshot.to_bag(partitions, start, end)
    )
