"""One reading of a dataset: pulls that take as much of its filters as the server can."""

import contextlib
import dataclasses
from collections.abc import Generator, Mapping, Sequence
from typing import Any, Protocol

from .catalog import TableId
from .columns.condition import UNKNOWN, Condition, Subject, joined, kind_of, subjects_of
from .columns.schema import Schema
from .columns.to_arrow import batch_of, pa
from .errors import Error
from .link import Link, Settings
from .refusals import BadRequest, Busy
from .table import Table


class Filter(Protocol):
    @property
    def names(self) -> Sequence[str] | None:
        """The columns that it reads; None if it may read any."""

    def condition(self, subjects: Mapping[str, Subject]) -> Condition: ...

    def applied(self, batch: Any) -> Any:
        """The batch's rows that it keeps."""


@dataclasses.dataclass(frozen=True)
class Part:
    """A table on one server."""

    settings: Settings
    table: TableId
    values: type | None
    # For Table.pull.
    arguments: Mapping[str, Any]
    is_shard: bool
    # Those of a snapshot that the arguments name.
    columns: Schema | None

    def connect(self) -> Table:
        """Anew for each scan, which may run on any thread."""
        return Table(Link(self.settings), self.table, self.values)._found()

    def columns_of(self, table: Table) -> Schema | None:
        """None if the server cannot select or filter."""
        schema = None if self.values else self.columns or table._schema()
        return schema if schema and schema.columns else None


def fields_of(schema: Any, names: Sequence[str] | None) -> Any:
    if names is None:
        return schema
    if unknown := set(names).difference(schema.names):
        raise ValueError(f"the dataset has no column {min(unknown)!r}")
    return pa.schema(map(schema.field, dict.fromkeys(names)))


def _changed(name: str, how: str) -> Error:
    return Error(f"column {name!r} {how} since the dataset was made; call dataset() again")


def _as_field(cells: Any, field: Any) -> Any:
    """Readers go by the types that they were told, whatever has happened to the table since."""
    if cells.type == field.type:
        return cells
    if cells.null_count == len(cells):
        return pa.nulls(len(cells), field.type)
    kinds = kind_of(cells.type), kind_of(field.type)
    if kinds == ("bytes", "text"):
        raise Error(f"column {field.name!r} has bytes that are not text; use dataset(binary=True)")
    if kinds[0] == kinds[1] or kinds in (("text", "bytes"), ("integer", "float")):
        with contextlib.suppress(pa.ArrowInvalid):
            return cells.cast(field.type)
    raise _changed(field.name, f"has become {cells.type}")


def _in_schema(batch: Any, schema: Any, may_lack: bool) -> Any:
    present = dict(zip(batch.schema.names, batch.columns))
    arrays = []
    for field in schema:
        if field.name not in present and not may_lack:
            raise _changed(field.name, "has gone")
        cells = present[field.name] if field.name in present else pa.nulls(len(batch))
        arrays.append(_as_field(cells, field))
    return batch_of(arrays, schema, len(batch))


def scan(
    part: Part, schema: Any, names: Sequence[str], filters: Sequence[Filter]
) -> Generator[Any, None, None]:
    """The pull starts with the first batch, and ends when the generator does."""
    table = part.connect()
    columns = part.columns_of(table)
    subjects = subjects_of(columns, schema) if columns else {}

    def start(conditions: Sequence[Condition]) -> tuple[Any, Any, list[Filter]]:
        rest = [one for one, condition in zip(filters, conditions) if not condition.is_exact]
        reads = [one.names for one in rest]
        needed = [name for read in [names, *reads] for name in read or ()]
        fields = fields_of(schema, None if None in reads else needed)
        select = [subjects[name].name for name in fields.names if name in subjects]
        known = [condition for condition in conditions if condition != UNKNOWN]
        where = joined("AND", *known).text or None
        pull = table.pull(**part.arguments, select=select if columns else None, where=where)
        return pull, fields, rest

    conditions = [one.condition(subjects) if columns else UNKNOWN for one in filters]
    try:
        pull, fields, rest = start(conditions)
    except (BadRequest, Busy):
        # The condition may be beyond the server's limits, as of depth, years or memory.
        pull, fields, rest = start([UNKNOWN] * len(filters))
    # A member of JSON may be known to only some shards, or else be found only in some records.
    stored = columns or pull._view.schema
    may_lack = stored is not None and stored.layout == "json" and (part.is_shard or not columns)
    with pull:
        for batch in pull._arrow_batches():
            batch = _in_schema(batch, fields, may_lack)
            for one in rest:
                batch = one.applied(batch)
            # Even an empty one, which lets the reader stop.
            yield batch.select(names) if rest else batch
