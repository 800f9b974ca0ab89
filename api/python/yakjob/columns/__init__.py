"""A table's columns, and its records as rows and DataFrames. docs/protocol.md has the layouts."""
