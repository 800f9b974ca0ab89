"""Batches as a DataFrame."""

import re
from collections.abc import Iterable
from typing import Any

import numpy
import pandas

from .batch import Batch, cells_of, is_long
from .batching import Array
from .schema import UNITS, WITH_UNITS, split_type

HAS_ONLY_NANOSECONDS = pandas.__version__.startswith("1.")


def _bits(data: Any, count: int) -> Any:
    return numpy.unpackbits(numpy.frombuffer(data, "u1"), count=count, bitorder="little").view("?")


def _series(array: Array, count: int) -> Any:
    name, unit, zone = split_type(array.type)
    is_null = ~_bits(array.validity, count) if array.validity else numpy.zeros(count, bool)
    if name == "bool":
        return pandas.Series(pandas.arrays.BooleanArray(_bits(array.data, count), is_null))
    if name == "f64":
        return pandas.Series(numpy.where(is_null, numpy.nan, numpy.frombuffer(array.data, "f8")))
    if name == "i64" or (name in WITH_UNITS and not is_long(array, count)):
        numbers = numpy.frombuffer(array.data, "i8").copy()
        if name == "i64":
            return pandas.Series(pandas.arrays.IntegerArray(numbers, is_null))
        if not HAS_ONLY_NANOSECONDS or (abs(numbers) <= (2**63 - 1) // UNITS[unit]).all():
            times = numbers.view(f"{'m' if name == 'duration' else 'M'}8[{unit}]")
            times[is_null] = "NaT"
            series = pandas.Series(times)
            return series.dt.tz_localize("UTC").dt.tz_convert(zone) if name == "time" else series
    return pandas.Series(cells_of(array, count), dtype=object)


def to_typed_frame(batches: Iterable[Batch]) -> Any:
    """There is at least one batch."""
    parts, count = [], 0
    for batch in batches:
        parts.append(batch.convert(_series))
        count += batch.count
    names = list(parts[0])
    columns = [pandas.concat([one.pop(name) for one in parts], ignore_index=True) for name in names]
    frame = pandas.DataFrame(dict(enumerate(columns)), pandas.RangeIndex(count), copy=False)
    # The strings of pandas 3 cannot hold bytes that are not UTF-8.
    has_bytes = re.search("[\ud800-\udfff]", "".join(names))
    frame.columns = pandas.Index(names, dtype=object if has_bytes else None)
    return frame
