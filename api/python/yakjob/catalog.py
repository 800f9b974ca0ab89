"""Tables by name, and what a server says of them."""

import dataclasses
import datetime
import re
from collections.abc import Iterable, Sequence

from .columns.schema import Column, Schema
from .link import Link
from .refusals import NoTable
from .wire import Request, bytes_of, number_of, pairs, text_of, time_of, u32

# A table's number or its name.
TableId = int | str

DESCRIBE_COUNT = 0x01


@dataclasses.dataclass(frozen=True)
class TableInfo:
    """A table at one moment. What is not known is None."""

    number: int
    name: str | None
    exists: bool
    # It has no files, but is still there as an empty table.
    truncated: bool
    rows: int | None
    # For a large table, `rows` is an estimate.
    rows_are_exact: bool
    # Bytes on disk.
    size: int | None
    merge: str | None
    # csv, json, plain, rows or `numbered rows`.
    layout: str | None
    columns: tuple[Column, ...]
    # `row` for row numbers, or the types of the key's columns with commas. None for bytes.
    key_type: str | None
    # `value` if the keys are numbers or times that are stored as text, and so out of order.
    key_order: str | None
    changed: datetime.datetime | None
    # The last job that committed to it.
    job: int | None
    job_type: str | None
    mapper: str | None
    error: str | None
    # It was created with its columns, which it keeps even without records.
    created: bool = False


def schema_of(info: TableInfo) -> Schema | None:
    return None if info.layout is None else Schema(info.layout, info.columns)


def _parse(fields: dict[str, str]) -> TableInfo:
    def number(name: str) -> int | None:
        return int(fields[name]) if name in fields else None

    schema = Schema.parse(fields["columns"]) if "columns" in fields else None
    return TableInfo(
        number=int(fields["table"]),
        name=fields.get("name"),
        exists=fields.get("exists") == "true",
        truncated=fields.get("truncated") == "true",
        rows=number("rows" if "rows" in fields else "rows_estimate"),
        rows_are_exact="rows" in fields,
        size=number("bytes"),
        merge=fields.get("merge"),
        layout=schema.layout if schema else None,
        columns=schema.columns if schema else (),
        key_type=fields.get("key_type"),
        key_order=fields.get("key_order"),
        changed=time_of(fields.get("changed_ms")),
        job=number("job"),
        job_type=fields.get("job_type"),
        mapper=fields.get("mapper"),
        error=fields.get("error"),
        created=fields.get("created") == "true",
    )


def describe(link: Link, numbers: Sequence[int], count: bool = False) -> list[TableInfo]:
    """Without numbers, all tables."""
    frames = link.call(
        Request.DESCRIBE_TABLES,
        list(map(u32, numbers)),
        bytes([DESCRIBE_COUNT * count]),
        repeatable=True,
        extra_time=None if count else 0,
    )
    found = []
    start = 0
    while start < len(frames):
        end = frames.index(b"", start)
        fields = {name.decode(): text_of(value) for name, value in pairs(frames[start:end])}
        found.append(_parse(fields))
        start = end + 1
    return found


def _ask(link: Link, kind: Request, table: TableId) -> int:
    if not isinstance(table, str):
        return table
    return number_of(link.call(kind, [bytes_of(table)], repeatable=True)[0])


def find(link: Link, table: TableId) -> int:
    """The table's number. An unknown name raises NoTable."""
    return _ask(link, Request.FIND_TABLE, table)


def is_known(link: Link, name: str) -> bool:
    try:
        find(link, name)
    except NoTable:
        return False
    return True


def reserve(link: Link, table: TableId) -> int:
    """The number of a table that is about to be written, whose name may be new."""
    return _ask(link, Request.RESERVE_TABLE, table)


def name_of(table: TableId) -> str | None:
    return table if isinstance(table, str) else None


def id_list(tables: Iterable[TableId]) -> list[TableId]:
    """A name starts with a letter, so digits are a number."""
    if isinstance(tables, str) and tables[:1].isalpha():
        return [tables]
    found: list[TableId] = []
    for table in tables:
        is_digits = isinstance(table, str) and re.fullmatch(r"[\d, ]+", table)
        found += map(int, str(table).split(",")) if is_digits else [table]
    return found


def input_list(input: TableId | Sequence[TableId]) -> list[TableId]:
    tables = [input] if isinstance(input, str) or not isinstance(input, Sequence) else list(input)
    if not tables:
        raise ValueError("a map job needs an input table")
    return id_list(tables)
