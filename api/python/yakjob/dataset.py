"""A table as a pyarrow Dataset, whose readers' columns and filters go to the server."""

import importlib
import types
from collections.abc import Generator, Iterator, Sequence
from typing import Any

from .columns.arrow_filter import ArrowFilter
from .columns.batching import need_pyarrow
from .columns.condition import kind_of
from .columns.duckdb_filter import as_duckdb_means
from .columns.lent import Lent
from .columns.schema import join
from .columns.to_arrow import arrow_field, introduce_json, pa
from .keys import Key
from .scans import Filter, Part, fields_of, scan
from .streams import Pull
from .table import Table

datasets = need_pyarrow("pyarrow.dataset")
FileSystemDataset: Any = datasets.FileSystemDataset

# Arrow's C++ code passes a subclass's methods by. It must then fail, rather than find no rows.
NO_FILE = "/dev/null/pyarrow cannot scan a yakjob dataset in this way; use its to_table()"


def _shown(field: Any, binary: bool) -> Any:
    kind = kind_of(field.type)
    if kind == "time" and field.type.unit in ("s", "ms"):
        # DuckDB would round the times in a filter down to this unit, and find the wrong rows.
        return field.with_type(pa.timestamp("us", field.type.tz))
    is_text = kind == "text" and not field.metadata
    return field.with_type(pa.binary()) if binary and is_text else field


def dataset_of(
    tables: Sequence[Table],
    start: Key | None,
    end: Key | None,
    binary: bool,
    snapshot: Pull | None = None,
) -> "Dataset":
    """Of a table on each of its servers."""
    arguments: dict[str, Any] = {"start": start, "end": end}
    columns = None
    if snapshot is not None:
        snapshot._keep_alive()
        arguments["snapshot"], columns = snapshot.job.apid, snapshot._view.schema
    parts = [
        Part(table._link.settings, table._id, table._kind, arguments, len(tables) > 1, columns)
        for table in tables
    ]
    if schema := join(map(Part.columns_of, parts, tables)):
        fields = [arrow_field(column.name, column._read_as) for column in schema.columns]
    else:
        with next(filter(None, tables), tables[0]).pull(**arguments) as pull:
            fields = list(pull.to_arrow()._arrow_schema)
    return Dataset(parts, pa.schema(_shown(field, binary) for field in fields))


def _read_by(columns: Sequence[str] | dict[str, Any] | None) -> Sequence[str] | None:
    """pyarrow takes names, or expressions by the names of their results. None is all."""
    if not isinstance(columns, dict):
        return columns
    reads = [ArrowFilter.of(expression).names for expression in columns.values()]
    return None if None in reads else [name for read in reads for name in read or ()]


class _Scanner:
    """DuckDB alone takes `scanner` from the class, and it has its own sense of a filter."""

    def __get__(self, dataset: "Dataset | None", owner: "type[Dataset]") -> Any:
        return owner._scanner_for_duckdb if dataset is None else dataset._scanner


class Dataset(FileSystemDataset):  # type: ignore[misc]
    """Its columns are those that the table had at first. Each scan reads a new snapshot."""

    scanner = _Scanner()

    def __init__(self, parts: Sequence[Part], schema: Any, filters: Sequence[Filter] = ()) -> None:
        form, files = datasets.IpcFileFormat(), need_pyarrow("pyarrow.fs").LocalFileSystem()
        super().__init__([form.make_fragment(NO_FILE, files)], schema, form, files)
        self._parts = parts
        self._filters = filters

    def __reduce__(self) -> Any:
        return Dataset, (self._parts, self.schema, self._filters)

    def filter(self, expression: Any) -> "Dataset":
        return Dataset(self._parts, self.schema, [*self._filters, ArrowFilter.of(expression)])

    def _batches(self, names: Sequence[str], test: Filter | None) -> Generator[Any, None, None]:
        filters = [*self._filters, test] if test else self._filters
        for part in self._parts:
            yield from scan(part, self.schema, names, filters)

    def _reader(self, columns: Sequence[str] | None, filter: Any, is_shared: bool = False) -> Any:
        fields = fields_of(self.schema, columns)
        test = None if filter is None else ArrowFilter.of(filter)
        batches = Lent(self._batches(fields.names, test), is_shared)
        return pa.RecordBatchReader.from_batches(fields, batches)

    def _scanner_for_duckdb(self, columns: Sequence[str] | None = None, filter: Any = None) -> Any:
        meant = None if filter is None else as_duckdb_means(filter, self.schema)
        return types.SimpleNamespace(to_reader=lambda: self._reader(columns, meant, is_shared=True))

    def _scanner(self, columns: Any = None, filter: Any = None, **options: Any) -> Any:
        reader = self._reader(_read_by(columns), filter)
        return datasets.Scanner.from_batches(reader, columns=columns, **options)

    # Readers that may stop early get no scanner of Arrow's. Its threads would go on reading, and
    # can hang the interpreter's exit.

    def to_batches(
        self, columns: Any = None, filter: Any = None, batch_size: int | None = None, **options: Any
    ) -> Iterator[Any]:
        introduce_json(self.schema)
        for batch in self._reader(_read_by(columns), filter):
            rows = pa.Table.from_batches([batch])
            if isinstance(columns, dict):
                rows = datasets.dataset(rows).to_table(columns)
            yield from rows.to_batches(batch_size)

    def head(self, num_rows: int, columns: Any = None, filter: Any = None, **options: Any) -> Any:
        batches = []
        for batch in self.to_batches(columns, filter):
            batches.append(batch[:num_rows])
            if (num_rows := num_rows - len(batch)) <= 0:
                break
        return pa.Table.from_batches(batches, self.scanner(columns).projected_schema)

    def count_rows(self, filter: Any = None, **options: Any) -> int:
        return sum(map(len, self._reader([], filter)))

    def to_polars(self) -> Any:
        """A LazyFrame. Unlike scan_pyarrow_dataset, it keeps the sense of Polars' filters."""
        from .columns.polars_filter import PolarsFilter, polars

        def frames(names: list[str] | None, test: Any, limit: int | None, _: Any) -> Iterator[Any]:
            # Polars means the limit to come before the filter, whose columns are among `names`.
            pushed = PolarsFilter(test) if test is not None and limit is None else None
            batches = self._batches(fields_of(self.schema, names).names, pushed)
            for batch in Lent(batches, is_shared=True, awaits_release=False):
                frame = polars.from_arrow(batch.slice(0, limit))
                yield frame if test is None or pushed else frame.filter(test)
                if limit is not None and (limit := limit - len(frame)) == 0:
                    return

        introduce_json(self.schema)
        schema = polars.from_arrow(self.schema.empty_table()).schema
        plugins = importlib.import_module("polars.io.plugins")
        return plugins.register_io_source(frames, schema=schema)
