"""Several servers, each with a key range of every table. docs/cluster.md is the guide."""

import contextlib
import dataclasses
import fcntl
import json
import os
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from .catalog import TableId
from .client import Client
from .cluster_table import ClusterTable
from .errors import Error
from .keys import key_bytes
from .ranges import even_cuts, ranges_of

__all__ = ["Cluster", "ClusterTable", "Shard", "even_cuts", "ranges_of"]


@dataclasses.dataclass(frozen=True)
class Shard:
    endpoint: str
    key_file: str | None = None
    server_key: str | None = None

    def connect(self) -> Client:
        return Client(self.endpoint, self.key_file, self.server_key)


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

    def cuts(self, table: TableId) -> list[bytes] | None:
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

    @contextlib.contextmanager
    def _changing_ranges(self) -> Iterator[dict[str, list[str]]]:
        """The file's "tables", under a lock. They are written back if they change."""
        lock = os.open(self.path.parent, os.O_RDONLY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
            self._stamp = None
            document = self._read()
            tables = dict(document.get("tables", {}))
            yield tables
            if tables == document.get("tables", {}):
                return
            draft = self.path.with_name(self.path.name + ".new")
            with open(draft, "w", encoding="utf-8") as out:
                print(json.dumps({**document, "tables": tables}, indent=2), file=out, flush=True)
                os.fsync(out.fileno())
            draft.replace(self.path)
            os.fsync(lock)
            self._stamp = None
        finally:
            os.close(lock)

    def settle_cuts(self, table: TableId, wanted: Sequence[bytes]) -> list[bytes]:
        """Records `wanted` as the table's ranges, unless it has some. Returns its ranges."""
        with self._changing_ranges() as tables:
            if (cuts := self.cuts(table)) is not None:
                return cuts
            if any(client.table(table)._reserved() for client in self.clients):
                raise Error(f"table {table} has records, but {self.path} has no ranges for it")
            tables[str(table)] = [cut.hex() for cut in wanted]
            return list(wanted)

    def _copy_cuts(self, table: TableId, name: str) -> None:
        with self._changing_ranges() as tables:
            if str(table) in tables:
                tables[name] = tables[str(table)]
            else:
                tables.pop(name, None)

    def _forget_cuts(self, names: Collection[TableId]) -> None:
        with self._changing_ranges() as tables:
            for name in names:
                tables.pop(str(name), None)

    def table(self, number: TableId, values: type | None = None) -> ClusterTable:
        """By its number or its name."""
        return ClusterTable(self, number, values)
