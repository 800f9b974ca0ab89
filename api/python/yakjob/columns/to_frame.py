"""Records as a DataFrame of their table's columns."""

from collections.abc import Iterable
from typing import Any

import numpy
import pandas

from ..chunk import Chunk
from .arrays import MAX_SECONDS, Cells, Numbers, Spans, decode_columns, infer_columns
from .schema import Schema, cell_type


def _frame(names: Iterable[str], columns: list[Any]) -> Any:
    frame = pandas.DataFrame(dict(enumerate(columns)))
    frame.columns = pandas.Index(list(names), dtype=object)
    return frame


def _series_of_numbers(kind: str, cells: Numbers) -> Any:
    if kind == "i64":
        return pandas.Series(pandas.arrays.IntegerArray(cells.numbers.astype("i8"), cells.is_null))
    if kind == "f64":
        return pandas.Series(numpy.where(cells.is_null, numpy.nan, cells.numbers))
    times = numpy.where(cells.is_null, numpy.datetime64("NaT"), cells.numbers.view("M8[ns]"))
    return pandas.Series(times).dt.tz_localize("UTC")


def _series_of_times(cells: list[Any]) -> Any:
    if all(cell is None or abs(cell.timestamp()) < MAX_SECONDS for cell in cells):
        nanoseconds = numpy.array([getattr(cell, "nanosecond", 0) for cell in cells], "m8[ns]")
        return pandas.Series(cells, dtype="datetime64[ns, UTC]") + nanoseconds
    return pandas.Series(cells, dtype=object)


def _series(kind: str, cells: Cells) -> Any:
    if isinstance(cells, Numbers):
        return _series_of_numbers(kind, cells)
    if isinstance(cells, Spans):
        cells = cells.texts()
    if kind == "time":
        return _series_of_times(cells)
    return pandas.Series(cells, dtype={"i64": "Int64", "f64": "f8", "text": object}[kind])


def to_typed_frame(chunks: Iterable[Chunk], schema: Schema) -> Any:
    if not schema.columns:
        members = infer_columns(chunks)
        return _frame(members, [_series(kind, cells) for kind, cells in members.values()])

    def part(chunk: Chunk) -> list[Any]:
        return list(map(_series, map(cell_type, schema.columns), decode_columns(schema, chunk)))

    parts = [part(chunk) for chunk in chunks if len(chunk)] or [part(Chunk.of([]))]
    columns = [pandas.concat(pieces, ignore_index=True) for pieces in zip(*parts)]
    return _frame(schema.names, columns)
