"""The Python client of yakjob. docs/clients.md is the guide."""

from . import refusals
from .catalog import TableInfo
from .chunk import Chunk
from .client import Client
from .cluster import Cluster, ClusterTable, Shard
from .columns.schema import Column
from .compiler import compile_mapper
from .errors import CompileError, Error, JobFailed, JobWarning, Refused, Uncertain, Unreachable
from .job import Job, JobStatus
from .refusals import *  # noqa: F401, F403
from .streams import Consumer, Pull
from .table import Table

__all__ = [
    "Chunk",
    "Client",
    "Cluster",
    "ClusterTable",
    "Column",
    "CompileError",
    "Consumer",
    "Error",
    "Job",
    "JobFailed",
    "JobStatus",
    "JobWarning",
    "Pull",
    "Refused",
    "Shard",
    "Table",
    "TableInfo",
    "Uncertain",
    "Unreachable",
    "compile_mapper",
]
__all__ += refusals.__all__
