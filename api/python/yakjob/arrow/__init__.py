"""A pull as an Arrow C stream, which DuckDB, Polars and pyarrow take."""
