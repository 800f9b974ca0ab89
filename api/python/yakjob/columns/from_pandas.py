"""A DataFrame as batches. Only its columns that Arrow holds need pyarrow."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy
import pandas

from .batching import (
    MAX_ROWS,
    Array,
    Frames,
    arrow_array,
    naming,
    need_pyarrow,
    no_such_type,
    time_type,
)
from .from_values import TypeOf, batch_type, in_runs, types_in, values_array
from .times import name_of_zone


def _bits(truths: Any) -> bytes:
    return numpy.packbits(truths, bitorder="little").tobytes()


def _numbers(series: Any) -> Array:
    """NaN is null where pandas has no other way to say so."""
    kind, is_there = series.dtype.kind, series.notna().to_numpy()
    if kind in "Mm":
        zone = getattr(series.dtype, "tz", None)
        cells = (series if zone is None else series.dt.tz_convert(None)).to_numpy()
        unit = numpy.datetime_data(cells.dtype)[0]
        stated = time_type(unit, name_of_zone(zone)) if kind == "M" else f"duration({unit})"
    else:
        stated = {"b": "bool", "f": "f64"}.get(kind, "i64")
        dtype = "?" if kind == "b" else f"{kind}8"
        cells = numpy.zeros(len(series), dtype)
        cells[is_there] = series[is_there].to_numpy(dtype)
    if kind == "u" and cells.max(initial=0) >= numpy.uint64(2**63):
        raise ValueError(f"{cells.max()} is too large for an i64")
    data = _bits(cells) if kind == "b" else cells.tobytes()
    return Array(stated, b"" if is_there.all() else _bits(is_there), b"", data)


def _values(series: Any) -> list[Any]:
    pairs = zip(series.tolist(), series.isna().tolist())
    return [None if is_null else cell for cell, is_null in pairs]


def _in_own_type(part: Any) -> Array:
    return values_array(None, _values(part))


def _encoder(series: Any, column_type: Callable[[], str | None]) -> Callable[[Any], Array]:
    """What makes an array of any slice of the series: always of one type, or _in_own_type."""
    dtype = series.dtype
    if isinstance(dtype, pandas.CategoricalDtype):
        categories = dtype.categories.to_series()
        if categories.dtype.kind in "iub":
            categories = categories.convert_dtypes()
        encode, take = _encoder(categories, column_type), categories.array.take
        if encode is _in_own_type:
            return encode
        return lambda part: encode(
            pandas.Series(take(part.cat.codes.to_numpy(), allow_fill=True), dtype=categories.dtype)
        )
    if getattr(dtype, "storage", "").startswith("pyarrow"):
        pa = need_pyarrow()
        return lambda part: arrow_array(pa.table([pa.array(part)], [""])[0].combine_chunks())
    if dtype.kind in "biufMm" and getattr(dtype, "itemsize", 8) <= 8:
        return _numbers
    if isinstance(dtype, pandas.StringDtype):
        stated: str | None = "text"
    elif dtype.kind in "OSU" and isinstance(dtype, numpy.dtype):
        parts = (series.iloc[at : at + MAX_ROWS] for at in range(0, len(series), MAX_ROWS))
        types = {found for part in parts for found in types_in(_values(part))}
        stated = batch_type(types, column_type)
    else:
        raise no_such_type(f"pandas' {dtype}")
    return _in_own_type if stated is None else lambda part: values_array(stated, _values(part))


def _with_index(frame: Any) -> Any:
    """An index that holds data, as after groupby, becomes columns."""
    index = frame.index
    if index.names == [None] and (index.dtype.kind in "iu" or len(index) == 0):
        return frame
    repeated = [name for name in index.names if name in frame.columns]
    for name in repeated:
        if not index.get_level_values(name).equals(pandas.Index(frame[name])):
            raise ValueError(f"the index {name!r} differs from the column of that name; rename one")
    if len(repeated) == index.nlevels:
        return frame
    return frame.reset_index(repeated, drop=True).reset_index()


def frame_batches(frame: Any, type_of: TypeOf) -> Iterator[Frames]:
    columns = [(str(name), series) for name, series in _with_index(frame).items()]
    names, encoders = [name for name, _ in columns], []
    for name, series in columns:
        with naming(name):
            encoders.append(_encoder(series, lambda: type_of(name, names)))

    def array_of(index: int, start: int, end: int) -> Array:
        return encoders[index](columns[index][1].iloc[start:end])

    apart = [_values(one) for (_, one), how in zip(columns, encoders) if how is _in_own_type]
    return in_runs(names, len(frame), array_of, apart)
