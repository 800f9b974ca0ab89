"""What the parts of one table, one on each shard, make together."""

from collections.abc import Sequence

from . import catalog
from .catalog import TableId
from .client import Client
from .columns.schema import NUMBERED, Schema, join
from .errors import Error
from .refusals import InUse, NoTable
from .table import Table

FIRST_SCRATCH_TABLE = 0xC000_0000
# For a job that must wait while the other shards do their work.
LEASE_MS = 86_400_000


def _stored_schema(part: Table) -> Schema | None:
    info = part.describe(count=False)
    return catalog.schema_of(info) or (NUMBERED if info.key_type == "row" else None)


def telling(parts: Sequence[Table]) -> list[Table]:
    """Shards without records count only if all are."""
    return list(filter(None, parts)) or list(parts)


def schema_over(parts: Sequence[Table]) -> Schema | None:
    return join(map(_stored_schema, telling(parts)))


def key_type_over(parts: Sequence[Table]) -> str | None:
    """It raises if the shards would take one range in different senses."""
    types = {part._key_type() for part in telling(parts)}
    if len(types) > 1:
        shown = sorted(kind or "text" for kind in types)
        raise Error(f"the shards have keys of different types ({', '.join(shown)}); load them anew")
    return types.pop()


def schemas_for(parts: Sequence[Table], own: Schema | None, replace: bool) -> list[Schema | None]:
    """
    The columns for each shard's job, so that all end up with the same. A job gives its own to a
    table that it finds without records, which on a cluster must mean without any on any shard.
    """
    are_filled = [not replace and bool(part) for part in parts]
    if not any(are_filled):
        return [own] * len(parts)
    present = schema_over(parts)
    if own is not None and present is not None:
        return [join([present, own])] * len(parts)
    return [own if is_filled else present for is_filled in are_filled]


def is_there(part: Table) -> bool:
    if isinstance(part._id, str):
        return catalog.is_known(part._link, part._id)
    info = part.describe(count=False)
    return info.exists or info.truncated


def check_unused(clients: Sequence[Client], table: TableId, only_writers: bool) -> None:
    """Each shard refuses for itself, but the shards before it would by then have done the work."""
    for client in clients:
        if not is_there(client.table(table)):
            continue
        number = client.table(table).number
        for job in client.history(outcome="live", table=number):
            figures = job.statistics
            writes = figures.get("output_table") == number or "watched_version" in figures
            if writes or not only_writers:
                raise InUse(
                    f"{client.settings.endpoint}: table {table} is in use by job {job.apid}; wait "
                    "for that to end, or cancel it"
                )


def find_everywhere(
    clients: Sequence[Client], table: TableId, values: type | None = None
) -> list[Table]:
    """
    The table on each shard, by its number there. Whatever makes a table makes it on every shard,
    so one that lacks it may have lost records, and is never taken to be empty.
    """
    parts = [client.table(table, values) for client in clients]
    lacking = [part._link.settings.endpoint for part in parts if not is_there(part)]
    if 0 < len(lacking) < len(parts):
        raise NoTable(
            f"table {table} does not exist on {', '.join(lacking)}, though it does on other "
            f"shards; if no records are missing, cluster.table({table!r}).open() makes it there"
        )
    found = [part._found() for part in parts]
    if lacking:
        raise NoTable(f"table {table} does not exist")
    return found


def check_versions(clients: Sequence[Client]) -> None:
    """Shards exchange partial output, whose form is that of their version."""
    versions = {client._link.server_info().split()[1]: client for client in clients}
    if len(versions) > 1:
        each = [f"{client.settings.endpoint} has {version}" for version, client in versions.items()]
        raise Error(f"the shards must all run one version of yakjob, but {' and '.join(each)}")
