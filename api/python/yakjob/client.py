"""A client of one server."""

import datetime
import os
import re
from collections.abc import Iterable, Sequence
from typing import Any

from . import catalog
from .catalog import TableId, TableInfo
from .columns.view import View
from .compiler import NEWEST_CLANG, Mapper, compile_mapper
from .job import Job, JobStatus, output_mode, parse_entries
from .keys import Key
from .link import Link, Settings
from .streams import Consumer
from .table import Table
from .wire import (
    Options,
    Request,
    bytes_of,
    flag,
    new_token,
    number_of,
    option_frames,
    u32,
    u64,
)

DEFAULT_ENDPOINT = "tcp://127.0.0.1:7100"


def _whole_endpoint(endpoint: str) -> str:
    if "://" in endpoint:
        return endpoint
    return f"tcp://{endpoint}" if re.search(r":\d+$", endpoint) else f"tcp://{endpoint}:7100"


def _milliseconds(moment: datetime.datetime | None) -> int | None:
    return None if moment is None else max(round(moment.timestamp() * 1000), 0)


def mapper_name(mapper: Mapper | None) -> bytes | None:
    """Its file's name, if it is a file."""
    if mapper is None or isinstance(mapper, bytes):
        return None
    is_source = isinstance(mapper, str) and ("{" in mapper or "\n" in mapper)
    return None if is_source else bytes_of(os.path.basename(mapper))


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

    def describe_tables(self, *, count: bool = True) -> list[TableInfo]:
        """Without `count` it is quick, and `rows` is None."""
        return catalog.describe(self._link, [], count)

    def table(self, number: TableId, values: type | None = None) -> Table:
        """
        By its number or its name. `values` is bytes, str, int or float; by default it follows the
        merge operator.
        """
        return Table(self._link, number, values)

    def compile(self, mapper: Mapper, flags: Sequence[str] = ()) -> bytes:
        """Like compile_mapper, with a clang that this server can follow."""
        if isinstance(mapper, bytes):
            return mapper
        version = re.search(r"LLVM (\d+)", self._link.server_info())
        return compile_mapper(mapper, flags, llvm=int(version[1]) if version else NEWEST_CLANG)

    def _numbers(self, tables: Iterable[TableId]) -> list[int]:
        return [catalog.find(self._link, table) for table in catalog.id_list(tables)]

    def run(
        self,
        mapper: Mapper | None,
        input: TableId | Sequence[TableId],
        output: TableId | None = None,
        *,
        params: Options | None = None,
        workers: int = 0,
        start: Key | None = None,
        end: Key | None = None,
        limit: int | None = None,
        replace: bool = False,
        append: bool = False,
        keep_newer: bool = False,
        lookup: Iterable[TableId] = (),
        max_bad_records: int | None = None,
        stored: str | None = None,
        token: str | None = None,
        restart: bool = False,
    ) -> Job:
        """
        Starts a map job, and returns once the server has compiled it. `mapper` is C source, a path
        or bitcode, or None with the name of a `stored` one. Other `yak.` options go in `params`.
        The same `token` again gives the first job instead of starting another. With `restart`,
        the job starts again if a restart of the server interrupts it.

        An output that has records is refused, unless it is also an input or the job is to `replace`
        them or `append` to them. The job fails if it would undo a write that came after its
        snapshot; with `keep_newer` it leaves those keys alone.

        Without an `output`, the job writes no table, and Job.result gives what it emits.
        """
        if output is None and (replace or append or keep_newer):
            raise ValueError("replace, append and keep_newer need an output table")
        if "yak.output" in (params or {}):
            raise ValueError("give an output table or none, but not yak.output")
        first, *further = self._numbers(catalog.input_list(input))
        ranges = {tuple(self.table(table)._bounds(start, end)) for table in [first, *further]}
        if len(ranges) > 1:
            raise ValueError("one range serves all the inputs, but their keys are of several kinds")
        low, high = ranges.pop()
        options: Options = {
            "yak.token": token or new_token(),
            "yak.start": low or None,
            "yak.end": high or None,
            "yak.limit": limit,
            "yak.mode": output_mode(replace, append),
            "yak.keep-newer": flag(keep_newer),
            "yak.target-name": None if output is None else catalog.name_of(output),
            "yak.output": "client" if output is None else None,
            "yak.mapper": stored,
            "yak.lookup": ",".join(map(str, self._numbers(lookup))) or None,
            "yak.inputs": ",".join(map(str, further)) or None,
            "yak.name": mapper_name(mapper),
            "yak.restart": flag(restart),
            "yak.max-bad-records": max_bad_records,
            **(params or {}),
        }
        if "" in options:
            raise ValueError("a parameter's name cannot be empty")
        code = b"" if mapper is None else self.compile(mapper)
        target = 0 if output is None else catalog.reserve(self._link, output)
        frames = [u32(first), u32(target), u32(workers), *option_frames(options), b"", code]
        (apid,) = self._link.call(Request.START_MAP, frames, repeatable=True, extra_time=None)
        job = self.job(number_of(apid))
        return job._keep_result() if output is None and "yak.lease-ms" not in options else job

    def job(self, apid: int) -> Job:
        return Job(self._link, apid)

    def jobs(self) -> list[JobStatus]:
        """The jobs that have not terminated and the most recent ones, the oldest first."""
        return parse_entries(self._link.call(Request.STATISTICS, flags=b"\0", repeatable=True))

    def history(
        self,
        before: int = 0,
        count: int = 100,
        *,
        type: str | Sequence[str] | None = None,
        outcome: str | None = None,
        table: TableId | None = None,
        mapper: str | None = None,
        since: datetime.datetime | None = None,
        until: datetime.datetime | None = None,
    ) -> list[JobStatus]:
        """
        Up to 1000 jobs below an APID, the newest first, that match all the filters. `mapper` is a
        part of its name or the start of its hash.
        """
        filters: Options = {
            "type": type if type is None or isinstance(type, str) else ",".join(type),
            "outcome": outcome,
            "table": None if table is None else catalog.find(self._link, table),
            "mapper": mapper,
            "since-ms": _milliseconds(since),
            "until-ms": _milliseconds(until),
        }
        search = option_frames(filters)
        frames = [u64(before), u64(count), *search]
        query = b"\4" if search else b"\2"
        return parse_entries(self._link.call(Request.STATISTICS, frames, query, repeatable=True))

    def consume(self, apid: int, values: type | None = None) -> Consumer:
        """Joins a push job. A chunk not acknowledged in time goes to another consumer too."""
        job = self.job(apid)
        status = job.status()
        table = self.table(status.statistics.get("input_table", 0), values)
        view = View(table._schema(), values is not None)
        return Consumer(job, self.settings, table.value_type, view)

    def save_mapper(self, name: str, mapper: Mapper) -> None:
        self._link.call(Request.SAVE_MAPPER, [name.encode(), self.compile(mapper)], extra_time=None)

    def mappers(self) -> list[str]:
        return [
            name.decode() for name in self._link.call(Request.LIST_MAPPERS, repeatable=True)[::3]
        ]

    def delete_mapper(self, name: str) -> None:
        self._link.call(Request.DELETE_MAPPER, [name.encode()])
