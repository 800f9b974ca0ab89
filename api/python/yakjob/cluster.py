"""Several servers, each with a key range of every table. docs/cluster.md is the guide."""

import bisect
import contextlib
import dataclasses
import fcntl
import itertools
import json
import os
import pickle
import random
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from .client import Client
from .errors import Error
from .table import Records, StreamingMapping, Table, records_of
from .wire import Key, Value, key_bytes

SAMPLE_SIZE, BATCH_SIZE = 2000, 50000


@dataclasses.dataclass(frozen=True)
class Shard:
    endpoint: str
    key_file: str | None = None
    server_key: str | None = None

    def connect(self) -> Client:
        return Client(self.endpoint, self.key_file, self.server_key)


def even_cuts(sample: Sequence[tuple[bytes, float]], parts: int) -> list[bytes]:
    """parts - 1 strictly rising keys that share out a sample of keys and their weights."""
    keys = sorted(sample)
    reached = list(itertools.accumulate(weight for _, weight in keys))
    cuts = [b""]
    for part in range(1, parts):
        at = bisect.bisect_right(reached, reached[-1] * part / parts) if keys else 0
        cuts.append(max(keys[at][0] if at < len(keys) else b"", cuts[-1] + b"\0"))
    return cuts[1:]


def ranges_of(cuts: Sequence[bytes]) -> list[tuple[bytes, bytes]]:
    """An empty key is no bound."""
    return list(zip([b"", *cuts], [*cuts, b""]))


class Cluster:
    """
    The shards that a JSON file lists. It is for one thread at a time. Every client of the cluster
    must use the same file, in which loads and jobs record the ranges that they choose.
    """

    def __init__(self, path: "str | os.PathLike[str]") -> None:
        self.path = Path(path).absolute()
        self._stamp: tuple[int, int] | None = None
        self._document: dict[str, Any] = {}
        self.shards = [self._shard(entry) for entry in self._read()["shards"]]
        self.clients = [shard.connect() for shard in self.shards]
        if len({client.settings.endpoint for client in self.clients}) < len(self.clients):
            raise Error(f"{self.path} lists a server twice")

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, *failure: object) -> None:
        for client in self.clients:
            client.close()

    def _read(self) -> dict[str, Any]:
        status = self.path.stat()
        if self._stamp != (status.st_ino, status.st_mtime_ns):
            try:
                document = json.loads(self.path.read_bytes())
            except ValueError as error:
                raise Error(f"{self.path} is not JSON: {error}") from None
            if (
                not isinstance(document, dict)
                or not isinstance(document.get("shards"), list)
                or not document["shards"]
            ):
                raise Error(f'{self.path} must be an object with a list of "shards"')
            self._document, self._stamp = document, (status.st_ino, status.st_mtime_ns)
        return self._document

    def _shard(self, entry: Any) -> Shard:
        known = {"endpoint", "key_file", "server_key", "start"}
        if (
            not isinstance(entry, dict)
            or "endpoint" not in entry
            or set(entry) - known
            or not all(isinstance(value, str) for value in entry.values())
        ):
            raise Error(
                f"{self.path}: a shard has endpoint, and may have key_file, server_key and start, "
                f"all as text; not {entry!r}"
            )
        key_file, server_key = entry.get("key_file"), entry.get("server_key")
        if server_key is not None and (
            len(server_key) != 40 or (self.path.parent / server_key).is_file()
        ):
            server_key = str(self.path.parent / server_key)
        return Shard(entry["endpoint"], key_file and str(self.path.parent / key_file), server_key)

    def cuts(self, table: int) -> list[bytes] | None:
        """The first keys of the shards after the first. None if the table has no ranges yet."""
        document = self._read()
        starts = [shard.get("start") for shard in document["shards"][1:]]
        try:
            if (own := document.get("tables", {}).get(str(table))) is not None:
                cuts = [bytes.fromhex(cut) for cut in own]
            elif starts and not any(starts):
                return None
            else:
                cuts = [key_bytes(start) for start in starts]
        except (AttributeError, TypeError, ValueError):
            raise Error(
                f'{self.path}: "tables" must map each table to a list of keys in hex'
            ) from None
        if len(cuts) != len(self.shards) - 1 or any(a >= b for a, b in zip([b"", *cuts], cuts)):
            raise Error(
                f"{self.path}: table {table} needs a rising start key for each shard but the first"
            )
        return cuts

    def settle_cuts(self, table: int, wanted: Sequence[bytes]) -> list[bytes]:
        """Records `wanted` as the table's ranges, unless it has some. Returns its ranges."""
        lock = os.open(self.path.parent, os.O_RDONLY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if (cuts := self.cuts(table)) is not None:
                return cuts
            if any(client.table(table) for client in self.clients):
                raise Error(f"table {table} has records, but {self.path} has no ranges for it")
            document = self._read()
            tables = {**document.get("tables", {}), str(table): [cut.hex() for cut in wanted]}
            draft = self.path.with_name(self.path.name + ".new")
            with open(draft, "w", encoding="utf-8") as out:
                print(json.dumps({**document, "tables": tables}, indent=2), file=out, flush=True)
                os.fsync(out.fileno())
            draft.replace(self.path)
            os.fsync(lock)
            return list(wanted)
        finally:
            os.close(lock)

    def table(self, number: int, values: type | None = None) -> "ClusterTable":
        return ClusterTable(self, number, values)


class ClusterTable(StreamingMapping):
    """A table over all shards. What spans shards is atomic on each, not across them."""

    def __init__(self, cluster: Cluster, number: int, values: type | None = None) -> None:
        self.cluster = cluster
        self.number = number
        self.parts = [client.table(number, values) for client in cluster.clients]

    def _cuts(self) -> list[bytes]:
        cuts = self.cluster.cuts(self.number)
        if cuts is None:
            raise Error(
                f"table {self.number} has no ranges: load() it, or give the shards start keys"
            )
        return cuts

    def _owner(self, key: Key) -> Table:
        return self.parts[bisect.bisect_right(self._cuts(), key_bytes(key))]

    def _share_out(self, records: Iterable[tuple[Key, Value]]) -> list[list[tuple[Key, Value]]]:
        cuts = self._cuts()
        shares: list[list[tuple[Key, Value]]] = [[] for _ in self.parts]
        for record in records:
            shares[bisect.bisect_right(cuts, key_bytes(record[0]))].append(record)
        return shares

    def open(self, **options: str | int) -> "ClusterTable":
        for part in self.parts:
            part.open(**options)
        return self

    def __getitem__(self, key: Key) -> Value:
        return self._owner(key)[key]

    def __setitem__(self, key: Key, value: Value) -> None:
        self._owner(key)[key] = value

    def __delitem__(self, key: Key) -> None:
        del self._owner(key)[key]

    def __iter__(self) -> Iterator[bytes]:
        return itertools.chain.from_iterable(part.__iter__() for part in self.parts)

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    def clear(self) -> None:
        for part in self.parts:
            part.clear()

    def put(self, records: Records, *, sync: bool = False) -> None:
        for part, share in zip(self.parts, self._share_out(records_of(records))):
            if share:
                part.put(share, sync=sync)

    def records(
        self, start: Key | None = None, end: Key | None = None
    ) -> Iterator[tuple[bytes, Value]]:
        """In key order. Each shard's snapshot is taken when its turn comes."""
        cuts = self.cluster.cuts(self.number) or []
        first = bisect.bisect_right(cuts, key_bytes(start))
        last = bisect.bisect_left(cuts, key_bytes(end)) if end and cuts else len(self.parts)
        for part in self.parts[first : last + 1]:
            yield from part.pull(start, end)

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
        self, records: Records, *, replace: bool = False, merge_duplicates: bool = False
    ) -> None:
        """
        Chooses balanced ranges from a sample if the table has none. No shard commits until all have
        their records, but a shard's commit can still fail, as on a duplicate key.
        """
        rest = iter(records_of(records))
        if self.cluster.cuts(self.number) is None:
            rest = self._sampled(rest)
        batch = list(itertools.islice(rest, BATCH_SIZE))
        with contextlib.ExitStack() as stack:
            loads = [
                stack.enter_context(
                    part.start_load(
                        replace=replace, merge_duplicates=merge_duplicates, lease_ms=86_400_000
                    )
                )
                for part in self.parts
            ]
            while batch:
                for load, share in zip(loads, self._share_out(batch)):
                    load.add(share)
                batch = list(itertools.islice(rest, BATCH_SIZE))
            for load in loads:
                load.flush()
            for load in loads:
                load.commit()
