"""Whether a read gives a table's columns, or its keys and values."""

import dataclasses

from ..errors import Error
from .schema import Schema


@dataclasses.dataclass(frozen=True)
class View:
    schema: Schema | None = None
    # The caller has chosen a type for the values.
    is_raw: bool = False

    def require(self) -> Schema:
        if self.schema is None:
            raise Error("these records have no columns; read them as keys and values")
        return self.schema

    def choose(self, columns: bool | None, keys: type | None) -> Schema | None:
        """None for keys and values."""
        if keys not in (None, bytes, str, int):
            raise TypeError(f"keys must be bytes, str or int, not {keys!r}")
        if columns and keys is not None:
            raise ValueError("keys= is for a frame of keys and values, not one of columns")
        if columns is None and keys is None and not self.is_raw:
            return self.schema
        return self.require() if columns else None
