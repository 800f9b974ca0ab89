"""DuckDB's C library, from its npm package, as a consumer of Arrow streams."""

import contextlib
import ctypes
from ctypes import byref, c_char_p, c_uint64, c_void_p

from harness import ROOT

LIBRARY = ROOT / "build/peers/node_modules/@duckdb/node-bindings-linux-x64/libduckdb.so"

capsule_pointer = ctypes.PYFUNCTYPE(c_void_p, ctypes.py_object, c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


class DuckError(Exception):
    pass


class LibDuckDB:
    def __init__(self):
        self.library = ctypes.CDLL(str(LIBRARY))
        self.library.duckdb_result_error.restype = c_char_p
        self.library.duckdb_value_varchar.restype = c_void_p
        self.database, self.connection = c_void_p(), c_void_p()
        assert self.library.duckdb_open(None, byref(self.database)) == 0
        assert self.library.duckdb_connect(self.database, byref(self.connection)) == 0
        self.query("SET autoinstall_known_extensions = false")
        # The view of duckdb_arrow_scan leaves filters to the stream, and then gives it none.
        self.query("SET disabled_optimizers = 'filter_pushdown,unused_columns'")

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        self.library.duckdb_disconnect(byref(self.connection))
        self.library.duckdb_close(byref(self.database))

    def _cell(self, result, column, row):
        address = self.library.duckdb_value_varchar(result, c_uint64(column), c_uint64(row))
        text = address and ctypes.string_at(address).decode()
        self.library.duckdb_free(c_void_p(address))
        return text

    def query(self, sql):
        """Rows of text, with None for null."""
        result = (c_uint64 * 6)()
        try:
            if self.library.duckdb_query(self.connection, sql.encode(), result) != 0:
                raise DuckError(self.library.duckdb_result_error(result).decode())
            columns = range(self.library.duckdb_column_count(result))
            rows = range(self.library.duckdb_row_count(result))
            return [[self._cell(result, column, row) for column in columns] for row in rows]
        finally:
            self.library.duckdb_destroy_result(result)

    @contextlib.contextmanager
    def view(self, name, source):
        """DuckDB only borrows the stream, which the capsule's end releases."""
        capsule = source.__arrow_c_stream__()
        stream = c_void_p(capsule_pointer(capsule, b"arrow_array_stream"))
        assert self.library.duckdb_arrow_scan(self.connection, name.encode(), stream) == 0
        try:
            yield
        finally:
            self.query(f"DROP VIEW {name}")
            del capsule

    def copy(self, table, source):
        """As DuckDB's Python package does, it takes one stream for the schema and one to read."""
        for statement in ("DESCRIBE incoming", f"CREATE OR REPLACE TABLE {table} AS FROM incoming"):
            with self.view("incoming", source):
                self.query(statement)
