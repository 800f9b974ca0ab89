"""A client of one server."""

import os
import re
from collections.abc import Iterable, Sequence
from typing import Any

from .compiler import NEWEST_CLANG, Mapper, compile_mapper
from .job import Job, JobStatus, parse_entries
from .link import Link, Settings
from .streams import Consumer
from .table import Table
from .wire import Key, Options, Request, new_token, number_of, option_frames, u32, u64

DEFAULT_ENDPOINT = "tcp://127.0.0.1:7100"


def _whole_endpoint(endpoint: str) -> str:
    if "://" in endpoint:
        return endpoint
    return f"tcp://{endpoint}" if re.search(r":\d+$", endpoint) else f"tcp://{endpoint}:7100"


class Client:
    """
    Connects at its first request, and again if the connection is lost. It is for one thread at a
    time; a pickled or copied client has a connection of its own.

    Reads, chunks and job starts are retried safely. A write is never sent twice: if its answer is
    lost, it raises Uncertain.
    """

    def __init__(
        self,
        endpoint: str | None = None,
        key_file: str | None = None,
        server_key: str | None = None,
        timeout: float = 60,
    ) -> None:
        """Without an endpoint, it uses $YAKJOB_SERVER, $YAKJOB_KEY and $YAKJOB_SERVER_KEY."""
        if endpoint is None:
            endpoint = os.environ.get("YAKJOB_SERVER") or DEFAULT_ENDPOINT
            key_file = key_file or os.environ.get("YAKJOB_KEY")
            server_key = server_key or os.environ.get("YAKJOB_SERVER_KEY")
        self.settings = Settings(
            _whole_endpoint(endpoint),
            key_file and str(key_file),
            server_key and str(server_key),
            timeout,
        )
        self._link = Link(self.settings)

    def __repr__(self) -> str:
        return f"<Client of {self.settings.endpoint}>"

    def __reduce__(self) -> tuple[Any, ...]:
        settings = self.settings
        return Client, (settings.endpoint, settings.key_file, settings.server_key, settings.timeout)

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *failure: object) -> None:
        self.close()

    def close(self) -> None:
        self._link.close()

    def server_info(self) -> str:
        return self._link.call(Request.SERVER_INFO, repeatable=True)[0].rstrip(b"\0").decode()

    def stop_server(self) -> None:
        self._link.call(Request.STOP_SERVER)

    def backup(self, name: str) -> str:
        """Returns the backup's folder on the server."""
        return self._link.call(Request.BACKUP, [name.encode()], extra_time=None)[0].decode()

    def tables(self) -> list[int]:
        return [number_of(frame) for frame in self._link.call(Request.LIST_TABLES, repeatable=True)]

    def table(self, number: int, values: type | None = None) -> Table:
        """`values` is bytes, str, int or float; by default it follows the merge operator."""
        return Table(self._link, number, values)

    def compile(self, mapper: Mapper, flags: Sequence[str] = ()) -> bytes:
        """Like compile_mapper, with a clang that this server can follow."""
        if isinstance(mapper, bytes):
            return mapper
        version = re.search(r"LLVM (\d+)", self.server_info())
        return compile_mapper(mapper, flags, llvm=int(version[1]) if version else NEWEST_CLANG)

    def run(
        self,
        mapper: Mapper | None,
        input: int,
        output: int,
        *,
        params: Options | None = None,
        workers: int = 0,
        start: Key | None = None,
        end: Key | None = None,
        limit: int | None = None,
        replace: bool = False,
        lookup: Iterable[int] = (),
        max_bad_records: int | None = None,
        stored: str | None = None,
        token: str | None = None,
    ) -> Job:
        """
        Starts a map job, and returns once the server has compiled it. `mapper` is C source, a path
        or bitcode, or None with the name of a `stored` one. Other `yak.` options go in `params`.
        The same `token` again gives the first job instead of starting another.
        """
        options: Options = {
            "yak.token": token or new_token(),
            "yak.start": start,
            "yak.end": end,
            "yak.limit": limit,
            "yak.mode": "replace" if replace else None,
            "yak.mapper": stored,
            "yak.lookup": ",".join(map(str, lookup)) or None,
            "yak.max-bad-records": max_bad_records,
            **(params or {}),
        }
        if "" in options:
            raise ValueError("a parameter's name cannot be empty")
        code = b"" if mapper is None else self.compile(mapper)
        frames = [u32(input), u32(output), u32(workers), *option_frames(options), b"", code]
        (apid,) = self._link.call(Request.START_MAP, frames, repeatable=True, extra_time=None)
        return self.job(number_of(apid))

    def job(self, apid: int) -> Job:
        return Job(self._link, apid)

    def jobs(self) -> list[JobStatus]:
        """The jobs that have not terminated and the most recent ones, the oldest first."""
        return parse_entries(self._link.call(Request.STATISTICS, flags=b"\0", repeatable=True))

    def history(self, before: int = 0, count: int = 100) -> list[JobStatus]:
        """Up to 1000 jobs below an APID, the newest first."""
        return parse_entries(
            self._link.call(Request.STATISTICS, [u64(before), u64(count)], b"\2", repeatable=True)
        )

    def consume(self, apid: int, values: type | None = None) -> Consumer:
        """Joins a push job. A chunk not acknowledged in time goes to another consumer too."""
        job = self.job(apid)
        kind = self.table(job.status().statistics.get("input_table", 0), values).value_type
        return Consumer(job, self.settings, kind)

    def save_mapper(self, name: str, mapper: Mapper) -> None:
        self._link.call(Request.SAVE_MAPPER, [name.encode(), self.compile(mapper)], extra_time=None)

    def mappers(self) -> list[str]:
        return [
            name.decode() for name in self._link.call(Request.LIST_MAPPERS, repeatable=True)[::3]
        ]

    def delete_mapper(self, name: str) -> None:
        self._link.call(Request.DELETE_MAPPER, [name.encode()])
