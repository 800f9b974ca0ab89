"""A DataFrame as rows of CSV, with their columns."""

import datetime
import re
from collections.abc import Iterator
from typing import Any

import numpy
import pandas

from ..errors import Error
from ..wire import bytes_of, text_of
from .rows import EXACT_INTEGERS, SIGN_BIT, is_double
from .schema import Schema, stated_column

SLICE_ROWS = 50000
NEEDS_QUOTES = re.compile(r'[",\r\n]|\A\Z')
# By what pandas infers. All else is text.
KINDS = {
    "integer": "i64",
    "floating": "f64",
    "mixed-integer-float": "f64",
    "datetime64": "time",
    "datetime": "time",
    "date": "time",
}


def _has_nanoseconds(times: Any) -> bool:
    if times.dtype.kind == "M":
        return bool(times.dt.nanosecond.any())
    return any(
        time != time.astype("M8[us]")
        if isinstance(time, numpy.datetime64)
        else getattr(time, "nanosecond", 0)
        for time in times
    )


def _type_of_integers(integers: Any) -> str:
    least, most = int(integers.min()), int(integers.max())
    if least < -SIGN_BIT or most >= SIGN_BIT:
        return "text"
    if max(-least, most) <= EXACT_INTEGERS or all(map(is_double, map(int, integers))):
        return "i64"
    return "wide"


def _type_of(series: Any) -> str:
    """As the columns' text form states it."""
    if isinstance(series.dtype, pandas.CategoricalDtype):
        series = series.cat.categories.to_series()
    present = series.dropna()
    kind = KINDS.get(pandas.api.types.infer_dtype(present), "text")
    if kind == "i64" and len(present):
        return _type_of_integers(present)
    if kind == "f64" and present.dtype == object:
        integers = (int(cell) for cell in present if pandas.api.types.is_integer(cell))
        return "f64" if all(map(is_double, integers)) else "text"
    return "nanos" if kind == "time" and _has_nanoseconds(present) else kind


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, bytes):
        return text_of(cell)
    if isinstance(cell, (bool, numpy.bool_)):
        return "true" if cell else "false"
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)


def _time_texts(series: Any) -> list[str]:
    """In UTC, which a time without a zone is taken to be."""
    times = (series if series.dt.tz is None else series.dt.tz_convert(None)).to_numpy()
    texts = numpy.datetime_as_string(times, "s", "UTC").astype(object)
    has_fraction = times != times.astype("M8[s]")
    texts[has_fraction] = numpy.datetime_as_string(times[has_fraction], "auto", "UTC")
    return list(texts)


def _texts(series: Any) -> list[Any]:
    """None for a missing cell."""
    is_present = series.notna().to_numpy()
    present = series[is_present]
    texts: Any = numpy.full(len(series), None)
    if series.dtype.kind == "M":
        texts[is_present] = _time_texts(present)
    else:
        convert: Any = str if series.dtype.kind in "iuf" else _text
        texts[is_present] = numpy.array(list(map(convert, present.tolist())), object)
    return list(texts)


def _cells(kind: str, texts: list[Any]) -> list[str]:
    if kind != "text":
        return [text or "" for text in texts]
    cells = []
    for text in texts:
        if text is not None and NEEDS_QUOTES.search(text):
            text = '"' + text.replace('"', '""') + '"'
        cells.append(text or "")
    return cells


def _with_index(frame: Any) -> Any:
    """An index that holds data, as after groupby, becomes columns."""
    index = frame.index
    if index.names == [None] and (index.dtype.kind in "iu" or len(index) == 0):
        return frame
    return frame.reset_index(drop=all(name in frame.columns for name in index.names))


class FrameRecords:
    """`present` is the columns of the records that these will join, if there are any."""

    def __init__(self, frame: Any, key: str | None, present: Schema | None) -> None:
        frame = _with_index(frame)
        self._length = len(frame)
        self._series = {str(name): series for name, series in frame.items()}
        if not self._series or len(self._series) < len(frame.columns):
            raise ValueError(f"the frame needs columns of distinct names: {list(frame.columns)}")
        if key is not None and key not in self._series:
            raise ValueError(f"the frame has no column {key!r}; it has {list(self._series)}")
        self.key = key if key is not None or "key" not in self._series else "key"
        types = {name: _type_of(series) for name, series in self._series.items()}
        if present is not None:
            self._align(present, key)
            for column in present.columns:
                if self._series[column.name].isna().all():
                    types[column.name] = column.type
        columns = [
            stated_column(name, types[name], "key" if name == self.key else "last")
            for name in self._series
        ]
        self.schema = Schema("csv", tuple(columns))

    def _align(self, present: Schema, key: str | None) -> None:
        if present.layout != "csv" or set(present.names) != set(self._series):
            raise Error(
                f"the frame's columns {list(self._series)} do not fit the table's "
                f"{present.layout} columns {present.names}; use replace=True or another table"
            )
        self._series = {name: self._series[name] for name in present.names}
        self.key = next((column.name for column in present.columns if column.is_key), None)
        if key not in (None, self.key):
            keyed_by = "row numbers" if self.key is None else repr(self.key)
            raise Error(f"the table is keyed by {keyed_by}, not by {key!r}")

    def _keys(self, texts: list[Any], first_row: int) -> list[bytes]:
        if not all(texts):
            row = first_row + [bool(text) for text in texts].index(False)
            raise ValueError(f"the key column {self.key!r} is empty in row {row}, counted from 0")
        return list(map(bytes_of, texts))

    def records(self) -> Iterator[tuple[bytes, bytes]]:
        """Without a key column, the keys only stand in for row numbers."""
        for start in range(0, self._length, SLICE_ROWS):
            end = min(start + SLICE_ROWS, self._length)
            texts = {name: _texts(series.iloc[start:end]) for name, series in self._series.items()}
            if self.key is None:
                keys = [b"#"] * (end - start)
            else:
                keys = self._keys(texts[self.key], start)
            cells = [_cells(column.type, texts[column.name]) for column in self.schema.columns]
            yield from zip(keys, map(bytes_of, map(",".join, zip(*cells))))
