"""A refusal for each of the server's codes. Made by scripts/generate-errors.py."""

from .errors import Refused

__all__ = [
    "BadRequest",
    "UnpairedKey",
    "UnknownOperator",
    "Denied",
    "NoTable",
    "NoJob",
    "NoMapper",
    "AlreadyExists",
    "InUse",
    "Conflict",
    "Misfit",
    "BadKey",
    "DuplicateKey",
    "OverLimit",
    "Busy",
    "BadMapper",
    "MapperFailed",
    "TooLate",
    "JobStopped",
    "Cancelled",
    "Expired",
    "Interrupted",
    "StorageFailed",
    "PartialWrite",
]


class BadRequest(Refused):
    """A frame, an option or a declaration of columns is wrong."""

    code = "bad-request"


class UnpairedKey(Refused):
    """A key or a parameter came without its value."""

    code = "unpaired-key"


class UnknownOperator(Refused):
    """There is no merge operator of that name."""

    code = "unknown-operator"


class Denied(Refused):
    """This user, key or socket may not do that."""

    code = "denied"


class NoTable(Refused):
    """There is no such table, or it was dropped or renamed."""

    code = "no-table"


class NoJob(Refused):
    """There is no such job, or it has left the history."""

    code = "no-job"


class NoMapper(Refused):
    """There is no stored mapper of that name."""

    code = "no-mapper"


class AlreadyExists(Refused):
    """The name is taken, or the target has records."""

    code = "exists"


class InUse(Refused):
    """A job is using the table."""

    code = "in-use"


class Conflict(Refused):
    """Another write came in between, so nothing was changed."""

    code = "conflict"


class Misfit(Refused):
    """A record does not fit the table's columns or its operator."""

    code = "misfit"


class BadKey(Refused):
    """A key or a range does not suit the table's type of key."""

    code = "bad-key"


class DuplicateKey(Refused):
    """Two records have the same key."""

    code = "duplicate-key"


class OverLimit(Refused):
    """Something is larger, or took longer, than a limit allows."""

    code = "over-limit"


class Busy(Refused):
    """The server has no room for this now. It may have later."""

    code = "busy"


class BadMapper(Refused):
    """The server cannot compile the mapper."""

    code = "bad-mapper"


class MapperFailed(Refused):
    """The mapper failed, or met too many bad records."""

    code = "mapper-failed"


class TooLate(Refused):
    """The job is committing or has ended, so it cannot be cancelled."""

    code = "too-late"


class JobStopped(Refused):
    """The job has stopped. Its entry says why."""

    code = "job-stopped"


class Cancelled(Refused):
    """The job was cancelled."""

    code = "cancelled"


class Expired(Refused):
    """The job's client was silent for longer than its lease."""

    code = "expired"


class Interrupted(Refused):
    """The server is stopping, or stopped before the job had ended."""

    code = "interrupted"


class StorageFailed(Refused):
    """The disk failed or is full, or stored data is damaged."""

    code = "storage"


class PartialWrite(Refused):
    """A write to several tables was applied to only some."""

    code = "partial-write"
