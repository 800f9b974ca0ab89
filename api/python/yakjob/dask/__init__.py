"""Tables as Dask collections, and MapReduce over a cluster. It needs dask and distributed."""

from .map_reduce import Result, map_reduce
from .reading import Snapshot, read_table
from .runs import CommitCutOff, clean_up
from .writing import write_table

__all__ = [
    "CommitCutOff",
    "Result",
    "Snapshot",
    "clean_up",
    "map_reduce",
    "read_table",
    "write_table",
]
