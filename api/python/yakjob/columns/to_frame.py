"""Records as a DataFrame of their table's columns."""

from collections.abc import Iterable
from typing import Any

import pandas

from ..chunk import Chunk
from .arrays import decode_columns, series_of
from .rows import SIGN_BIT, decode_row, json_cell
from .schema import Schema, cell_type


def _frame(names: Iterable[str], columns: list[Any]) -> Any:
    frame = pandas.DataFrame(dict(enumerate(columns)))
    frame.columns = pandas.Index(list(names), dtype=object)
    return frame


def _row_by_row(schema: Schema, chunk: Chunk) -> list[Any]:
    rows = [decode_row(schema, key, value) for key, value in chunk]
    return [
        series_of(cell_type(column), [row[column.name] for row in rows])
        for column in schema.columns
    ]


def _columns(schema: Schema, chunk: Chunk) -> list[Any]:
    try:
        return decode_columns(schema, chunk)
    except (ValueError, OverflowError):
        return _row_by_row(schema, chunk)


def _inferred_series(cells: list[Any]) -> Any:
    present = [cell for cell in cells if cell is not None]
    if not present or any(isinstance(cell, str) for cell in present):
        return series_of("text", [json_cell("text", cell) for cell in cells])
    if all(isinstance(cell, int) and -SIGN_BIT <= cell < SIGN_BIT for cell in present):
        return series_of("i64", cells)
    return series_of("f64", cells)


def _frame_of_any_members(schema: Schema, chunks: Iterable[Chunk]) -> Any:
    rows = [decode_row(schema, key, value) for chunk in chunks for key, value in chunk]
    names = dict.fromkeys(name for row in rows for name in row)
    return _frame(names, [_inferred_series([row.get(name) for row in rows]) for name in names])


def to_typed_frame(chunks: Iterable[Chunk], schema: Schema) -> Any:
    if not schema.columns:
        return _frame_of_any_members(schema, chunks)
    parts = [_columns(schema, chunk) for chunk in chunks if len(chunk)]
    parts = parts or [_row_by_row(schema, Chunk.of([]))]
    columns = [pandas.concat(pieces, ignore_index=True) for pieces in zip(*parts)]
    return _frame(schema.names, columns)
