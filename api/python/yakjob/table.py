"""A table, which feels like a mapping."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from . import catalog
from .catalog import TableId, TableInfo
from .chunk import Chunk
from .columns.batch import Batch, Row
from .columns.schema import NUMBERED, Column, Names, Schema, name_list, quoted
from .columns.view import View
from .errors import Error
from .job import Job, JobStatus, output_mode
from .keys import Key, KeyedTable, as_value, key_batches, key_of
from .link import Link
from .loading import (
    KeyNames,
    Records,
    Rows,
    RowSource,
    changes_of,
    prepare,
    records_of,
    rows_in,
)
from .mapping import StreamingMapping
from .streams import Load, Pull, give_up
from .wire import (
    COLUMNS,
    DELETE_ROWS,
    FULLSYNC,
    Frame,
    Options,
    Request,
    Value,
    bytes_of,
    decode_value,
    encode_value,
    flag,
    kind_of_operator,
    new_token,
    number_of,
    option_frames,
    pairs,
    u32,
    u64,
)

if TYPE_CHECKING:
    from .dataset import Dataset

# In records. The server also ends a chunk at about 4 MiB.
PULL_CHUNK_SIZE, PUSH_CHUNK_SIZE = 131072, 16384


class Table(KeyedTable, StreamingMapping):
    """
    Keys are bytes, and a str is taken as UTF-8. Where the table has row numbers or a typed key, a
    key or bound is a value of that type, or its text. Ranges include their start and not their end.
    `table[key] = value` sets a value, and put() goes through the table's merge operator.

    A name is looked up for each call. So once another client has renamed or dropped the table, a
    call raises, or goes to the table that has the name now.
    """

    def __init__(self, link: Link, number: TableId, values: type | None = None) -> None:
        if values not in (None, bytes, str, int, float):
            raise TypeError("values must be bytes, str, int or float")
        self._link = link
        self._kind = values
        self._id = number
        # The name by which this number was found, which jobs, renames and drops check again.
        self._found_as: str | None = None

    def __repr__(self) -> str:
        return f"<Table {self._id} on {self._link.settings.endpoint}>"

    @property
    def number(self) -> int:
        return catalog.find(self._link, self._id)

    def _numbered(self, ask: Callable[[Link, TableId], int]) -> "Table":
        if not isinstance(self._id, str):
            return self
        table = Table(self._link, ask(self._link, self._id), self._kind)
        table._found_as = self._id
        return table

    def _found(self) -> "Table":
        """The table by its number, so that the requests of one call all go to the same."""
        return self._numbered(catalog.find)

    def _reserved(self) -> "Table":
        """The same, for a call that may create it."""
        return self._numbered(catalog.reserve)

    def _read(
        self, kind: Request, *frames: Frame, flags: bytes = b"", long: bool = False
    ) -> list[bytes]:
        return self._link.call(
            kind,
            [u32(self.number), *frames],
            flags,
            repeatable=True,
            extra_time=None if long else 0,
        )

    def _write(
        self, kind: Request, *frames: Frame, flags: bytes = b"", long: bool = False
    ) -> list[bytes]:
        return self._link.call(
            kind, [u32(self.number), *frames], flags, extra_time=None if long else 0
        )

    def _start(self, kind: Request, *frames: Frame, options: Options) -> Job:
        named = option_frames({"token": new_token(), **options})
        flags = b"\0" if kind == Request.START_COPY else b""
        (apid,) = self._read(kind, *frames, *named, flags=flags)
        return Job(self._link, number_of(apid))

    @property
    def value_type(self) -> type:
        """As it was given; else int or float if the table has a numeric operator, or bytes."""
        return self._kind or kind_of_operator(self.info()["MergeOperator"])

    def info(self) -> dict[str, str]:
        return {
            name.decode(): value.decode() for name, value in pairs(self._read(Request.TABLE_INFO))
        }

    def describe(self, *, count: bool = True) -> TableInfo:
        """Without `count` it is quick, and `rows` is None."""
        return catalog.describe(self._link, [self.number], count)[0]

    def _schema(self) -> Schema | None:
        return catalog.schema_of(self.describe(count=False))

    def _is_bound(self) -> bool:
        """Whether a load that adds to it must keep to its columns and its type of key."""
        return bool(self) or self.describe(count=False).created

    def _has(self, keys: Sequence[bytes]) -> list[bool]:
        return [answer != b"\0" for answer in self._read(Request.EXISTS, *keys)]

    @property
    def columns(self) -> tuple[Column, ...]:
        """Empty if it has none."""
        schema = self._schema()
        return schema.columns if schema else ()

    def rename(self, name: str | None) -> None:
        """None takes the name away. This object stays with the table."""
        table = self._found()
        table._write(Request.RENAME_TABLE, bytes_of(name or ""), bytes_of(table._found_as or ""))
        if isinstance(self._id, str):
            self._id = name or table.number

    def drop(self) -> None:
        """Removes the table and its name."""
        table = self._found()
        table._write(Request.DROP_TABLE, bytes_of(table._found_as or ""), long=True)

    def open(self, **options: str | int) -> "Table":
        """Creates the table or changes its options: MergeOperator, CompressionMode and so on."""
        frames = option_frames({**options, "ChangeOperator": flag("MergeOperator" in options)})
        self._reserved()._write(Request.OPEN_TABLE, *frames, long=True)
        return self

    def create(self, columns: str) -> "Table":
        """Creates the table with columns, such as "id i64 key, customer text, amount f64"."""
        table = self._reserved()
        table._write(Request.CREATE_TABLE, bytes_of(columns), bytes_of(table._found_as or ""))
        return self

    def alter(
        self,
        *,
        add: str | Sequence[str] = (),
        drop: str | Sequence[str] = (),
        rename: Mapping[str, str] | None = None,
        type: Mapping[str, str] | None = None,
        layout: str | None = None,
    ) -> None:
        """
        All or nothing. `add` has declarations, and `rename` and `type` go by a column's name.
        `layout` gives the gateway's tuples new columns: it is tarantool, scalephant or none.
        """
        changes = {
            "layout": [] if layout is None else [layout],
            "add": [add] if isinstance(add, str) else add,
            "drop": map(quoted, [drop] if isinstance(drop, str) else drop),
            "rename": [f"{quoted(old)} {quoted(new)}" for old, new in (rename or {}).items()],
            "type": [f"{quoted(name)} {kind}" for name, kind in (type or {}).items()],
        }
        words = [word for name, texts in changes.items() for text in texts for word in (name, text)]
        table = self._found()
        options = {"target-name": table._found_as}
        job = table._start(Request.START_ALTER, *map(bytes_of, words), options=options)
        try:
            job.wait()
        except KeyboardInterrupt:
            give_up(job)
            raise

    def close(self) -> None:
        self._write(Request.CLOSE_TABLE, long=True)

    def compact(self) -> None:
        self._write(Request.COMPACT, b"", b"", long=True)

    def truncate(self) -> None:
        self._write(Request.TRUNCATE, long=True)

    def _get(self, key: bytes) -> bytes | None:
        if not key:
            return None
        # The protocol answers a missing key as it does an empty value; a scan tells them apart.
        if value := self._read(Request.READ, key)[0]:
            return value
        found = self._read(Request.SCAN, b"", key, key + b"\0", b"", b"", b"", flags=b"\0")
        return found[1] if found else None

    def _edge_key(self, last: bool = False) -> bytes:
        """The first or the last key; empty if there is none."""
        found = self._read(Request.SCAN, u64(1), b"", b"", b"", b"", b"", flags=bytes([last]))
        return found[0] if found else b""

    def __getitem__(self, key: Key) -> Value:
        table = self._found()
        value = table._get(*table._keys(key))
        if value is None:
            raise KeyError(key)
        return decode_value(table.value_type, value)

    def __contains__(self, key: Any) -> bool:
        table = self._found()
        try:
            (frame,) = table._keys(key)
        except TypeError:
            return False
        return bool(frame) and table._has([frame])[0]

    def _swap(
        self, key: bytes, expected: bytes | None, value: bytes | None, sync: bool = False
    ) -> list[bytes]:
        flags = bytes([FULLSYNC * sync, (expected is None) | (value is None) << 1])
        return self._write(
            Request.COMPARE_AND_SWAP, key, expected or b"", value or b"", flags=flags
        )

    def __setitem__(self, key: Key, value: Value) -> None:
        # A swap is the one write that passes the merge operator by.
        table = self._found()
        data = encode_value(table.value_type, value)
        (frame,) = table._keys(key)
        current = None
        while (outcome := table._swap(frame, current, data))[0] == b"\0":
            current = outcome[1] if len(outcome) > 1 else None

    def __delitem__(self, key: Key) -> None:
        table = self._found()
        if key not in table:
            raise KeyError(key)
        table.delete([key])

    def __iter__(self) -> Iterator[bytes]:
        for chunk in self.pull(keys_only=True).chunks():
            yield from chunk.keys()

    def __len__(self) -> int:
        return self.count()

    def __bool__(self) -> bool:
        return bool(self._edge_key())

    def records(self) -> Iterator[tuple[bytes, Value]]:
        return iter(self.pull())

    def rows(
        self,
        start: Key | None = None,
        end: Key | None = None,
        *,
        select: Names | None = None,
        where: Any = None,
    ) -> Iterator[Row]:
        """Each record as a dict of the table's columns. The options are as for pull()."""
        table = self._found()

        def key_type() -> str | None:
            return table._key_type() or table._tuple_key_type()

        start, end = as_value(start, key_type), as_value(end, key_type)
        return table.pull(start, end, select=select, where=where).rows()

    def row(self, *key: Any) -> Row | None:
        """Takes a value for each key column, or a row number."""
        _, *batch = self._read(Request.READ_ROWS, *key_batches([key]))
        return next(Batch(batch).rows(), None)

    def upsert(self, rows: RowSource, *, sync: bool = False) -> None:
        """One request, applied whole or not at all. A column that is left out keeps its value."""
        if frames := changes_of(rows, self):
            self._write(Request.WRITE_ROWS, *frames, flags=bytes([FULLSYNC * sync]))

    def delete_rows(self, keys: Iterable[Any] | RowSource, *, sync: bool = False) -> None:
        """Each key is a value, a tuple with one for each key column, or a row that has them."""
        if isinstance(keys, (bytes, str, Mapping)):
            raise TypeError("delete_rows() takes a collection of keys")
        table = self._found()
        names = [column.name for column in table.columns if column.is_key]
        if given := [key_of(key, names) for key in rows_in(keys)]:
            flags = bytes([DELETE_ROWS | FULLSYNC * sync])
            table._write(Request.WRITE_ROWS, *key_batches(given), flags=flags)

    def clear(self) -> None:
        self.delete_range()

    def count(
        self, start: Key | None = None, end: Key | None = None, *, prefix: Key | None = None
    ) -> int:
        table = self._found()
        *bounds, first_bytes = table._bounds(start, end, prefix)
        options = option_frames({"end": "exclusive", "prefix": first_bytes or None})
        return number_of(table._read(Request.COUNT, *bounds, *options, long=True)[0])

    def split_points(
        self,
        parts: int,
        start: Key | None = None,
        end: Key | None = None,
        *,
        bounds: str | None = None,
    ) -> list[bytes]:
        """With bounds="bytes", here and in the pulls, the parts are ranges of the stored keys."""
        table = self._found()
        frames = [*table._bounds(start, end, sense=bounds), *option_frames({"bounds": bounds})]
        return table._read(Request.SPLIT_POINTS, u32(parts), *frames)

    def put(self, records: Records, *, sync: bool = False) -> None:
        """One request, applied whole or not at all. For bulk data, use load()."""
        table = self._found()
        kind = table.value_type
        given = list(records_of(records, lambda: table._key_type() is not None))
        keys = table._keys(*(key for key, _ in given))
        chunk = Chunk.of([(key, encode_value(kind, value)) for key, (_, value) in zip(keys, given)])
        table._write(Request.PUT, *chunk.frames, flags=bytes([COLUMNS | FULLSYNC * sync]))

    def delete(self, keys: Iterable[Key], *, sync: bool = False) -> None:
        if isinstance(keys, (bytes, str)):
            raise TypeError("delete() takes a collection of keys")
        table = self._found()
        if frames := table._keys(*keys):
            table._write(Request.DELETE, *frames, flags=bytes([FULLSYNC * sync]))

    def delete_range(
        self, start: Key | None = None, end: Key | None = None, *, sync: bool = False
    ) -> None:
        if start in ("", b"") or end in ("", b""):
            raise ValueError("a bound is empty; to delete without a bound, give None")
        table = self._found()
        table._write(
            Request.DELETE_RANGE,
            b"",
            *table._bounds(start, end),
            flags=bytes([FULLSYNC * sync]),
            long=True,
        )

    def compare_and_swap(
        self, key: Key, expected: Value | None, value: Value | None, *, sync: bool = False
    ) -> bool:
        """None stands for a key that is absent."""
        table = self._found()
        old, new = (
            None if side is None else encode_value(table.value_type, side)
            for side in (expected, value)
        )
        return table._swap(table._keys(key)[0], old, new, sync)[0] == b"\1"

    def increment(self, key: Key, amount: int = 1, *, sync: bool = False) -> int:
        table = self._found()
        (total,) = table._write(
            Request.INCREMENT,
            *table._keys(key),
            encode_value(int, amount),
            flags=bytes([FULLSYNC * sync]),
        )
        return int.from_bytes(total, "little", signed=True)

    def _start_stream(
        self,
        kind: Request,
        start: Key | None,
        end: Key | None,
        limit: int | None,
        chunk_size: int,
        options: Options,
        select: Names | None = None,
        where: Any = None,
    ) -> Job:
        table = self._found()
        named = {name.replace("_", "-"): value for name, value in options.items()}
        named["format"] = "columns" if select is None else "batch"
        if select is not None:
            named["select"] = bytes_of(",".join(map(quoted, name_list(select))))
        if where is not None and not isinstance(where, str):
            from .columns.arrow_filter import ArrowFilter

            where = ArrowFilter.of(where).exact_text(View(table._schema()).require())
        named["where"] = None if where is None else bytes_of(where)
        *bounds, prefix = table._bounds(start, end, named.get("prefix"), sense=named.get("bounds"))
        return table._start(
            kind,
            u32(chunk_size),
            u64(limit),
            *bounds,
            options={**named, "prefix": prefix or None, "end": "exclusive"},
        )

    def pull(
        self,
        start: Key | None = None,
        end: Key | None = None,
        *,
        select: Names | None = None,
        where: Any = None,
        limit: int | None = None,
        chunk_size: int = PULL_CHUNK_SIZE,
        **options: Value | None,
    ) -> Pull:
        """
        Reads a snapshot that is taken now. `select` names columns, and `where` is a condition in
        SQL or a pyarrow expression. The options are prefix, key_filter, value_filter, keys_only,
        reverse, bounds, lease_ms and snapshot.
        """
        table = self._found()
        has_values = select is None and not options.get("keys_only")
        kind = table.value_type if has_values else bytes
        if has_values:
            view = View(table._schema(), self._kind is not None)
        else:
            # With `select` there is always a batch, which tells the columns.
            view = View(None if select is None else Schema("rows", ()))
        job = table._start_stream(
            Request.START_PULL, start, end, limit, chunk_size, options, select, where
        )
        pull = Pull(job, self._link.settings, kind, view, renews=options.get("lease_ms") is None)
        if has_values and table.value_type is not kind:
            pull.close()
            raise Error("the table's merge operator changed as the pull started; pull it again")
        return pull

    def dataset(
        self,
        start: Key | None = None,
        end: Key | None = None,
        *,
        binary: bool = False,
        snapshot: Pull | None = None,
    ) -> "Dataset":
        """
        A pyarrow Dataset for DuckDB, Polars and others. Each scan reads the table as it is then, or
        as the pull `snapshot` has it. With `binary` all text is bytes.
        """
        from .dataset import dataset_of

        return dataset_of([self], start, end, binary, snapshot)

    def push(
        self,
        start: Key | None = None,
        end: Key | None = None,
        *,
        select: Names | None = None,
        where: Any = None,
        limit: int | None = None,
        chunk_size: int = PUSH_CHUNK_SIZE,
        **options: Value | None,
    ) -> Job:
        """A job to share through Client.consume. It takes pull's options and ack_timeout_ms."""
        return self._start_stream(
            Request.START_PUSH, start, end, limit, chunk_size, options, select, where
        )

    def copy_to(
        self,
        target: TableId,
        start: Key | None = None,
        end: Key | None = None,
        *,
        limit: int | None = None,
        replace: bool = False,
        append: bool = False,
        keep_newer: bool = False,
        restart: bool = False,
    ) -> Job:
        """
        `replace` first clears the same range of the target. Without it or `append`, a target that
        has records and adds up its values is refused. The others are as for Client.run.
        """
        options: Options = {
            "mode": output_mode(replace, append),
            "keep-newer": flag(keep_newer),
            "target-name": catalog.name_of(target),
            "restart": flag(restart),
        }
        source = self._found()
        return source._start(
            Request.START_COPY,
            u32(catalog.reserve(self._link, target)),
            u64(limit),
            *source._bounds(start, end),
            options=options,
        )

    def _start_load(
        self,
        replace: bool = False,
        merge_duplicates: bool = False,
        lease_ms: int | None = None,
        schema: Schema | None = None,
        merge: str | None = "REPLACE",
        **further: str | bytes | None,
    ) -> Load:
        """`merge` is the operator that records with columns need."""
        table = self._reserved()
        options: Options = {
            "mode": "replace" if replace else "merge",
            "lease-ms": lease_ms,
            "duplicates": "merge" if merge_duplicates else "refuse",
            "target-name": table._found_as,
        }
        kind = table.value_type
        if schema == NUMBERED:
            # The values are made for the table's operator, which must therefore stay.
            merge = table.info()["MergeOperator"] if kind in (int, float) else None
        if schema is not None:
            options = {**options, "columns": str(schema), "merge": merge}
        job = table._start(Request.START_LOAD, options={**options, **further})
        return Load(job, self._link.settings, kind, renews=lease_ms is None)

    def _load_rows(
        self, rows: Rows, replace: bool, merge_duplicates: bool, schema: Schema | None = None
    ) -> JobStatus:
        """With `schema`, they are stored as they would be in a table that has it."""
        key = bytes_of(",".join(map(quoted, rows.key))) or None
        with self._start_load(
            replace, merge_duplicates, None, schema, None, format="batch", key=key
        ) as load:
            for batch in rows.batches:
                load._send(batch)
            return load.commit()

    def load(
        self,
        records: Records | RowSource,
        *,
        replace: bool = False,
        merge_duplicates: bool = False,
        key: KeyNames = None,
    ) -> JobStatus:
        """
        Any amount of data, all or nothing. A repeated key fails it, unless those merge. Frames,
        Arrow streams and dicts are stored as rows, under the columns `key` or under row numbers.
        """
        table = self._reserved()
        info = table.describe(count=False)
        created = info.columns if info.created else ()
        given = prepare(records, key, [] if replace else [table], created)
        if isinstance(given, Rows):
            return table._load_rows(given, replace, merge_duplicates)
        pairs, schema = given
        with table._start_load(replace, merge_duplicates, schema=schema) as load:
            load.add(pairs)
            return load.commit()
