"""Python's values as batches. A column's type is chosen from all of its values."""

import array
import collections
import datetime
import decimal
import itertools
import pickle
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

from ..wire import bytes_of
from .batch import DECIMAL_BYTES, STRINGS
from .batching import (
    FIRST_ROWS,
    MAX_PRECISION,
    Array,
    Frames,
    in_batches,
    json_text,
    naming,
    no_such_type,
    time_type,
)
from .schema import UNITS, WITH_UNITS, split_type, widen
from .times import EPOCH, duration_at, name_of_zone, nanoseconds_at, time_at

# A subclass comes before its base.
NAMES: dict[type, str] = {
    type(None): "empty",
    str: "text",
    bool: "bool",
    int: "i64",
    float: "f64",
    decimal.Decimal: "decimal",
    datetime.datetime: "time",
    datetime.date: "date",
    datetime.timedelta: "duration",
    **dict.fromkeys([bytes, bytearray, memoryview], "bytes"),
    **dict.fromkeys([dict, list, tuple], "json"),
}
# A double would round a `wide` integer, and a `huge` one has over 64 bits.
INTEGERS = {"i64", "wide", "huge"}
# For a column of several types: the first that holds them all.
MIXTURES: dict[str, set[str]] = {
    "empty": set(),
    "i64": {"i64", "wide"},
    "f64": {"i64", "f64"},
    "text": {"text", "raw"},
    "json": {"text", "raw", "bool", "f64", "json", *INTEGERS},
}
SPOOL_BYTES = 16 << 20
EXACT = decimal.Context(prec=MAX_PRECISION, traps=[decimal.Inexact, decimal.InvalidOperation])

# Gives the type that the table has for one of all these names. None if the values are to choose.
TypeOf = Callable[[str, Collection[str]], str | None]


def plain(value: Any) -> Any:
    """Python's own value for one of numpy or pandas."""
    if type(value) in NAMES:
        return value
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if not hasattr(value, "tolist"):
        return dict(value) if isinstance(value, Mapping) else value
    item, kind = value.tolist(), getattr(getattr(value, "dtype", None), "kind", None)
    if kind in ("M", "m") and isinstance(item, list):
        return list(map(plain, value))
    if kind in ("M", "m") and isinstance(item, int):
        exact = value.astype(f"{kind}8[ns]")
        if exact.astype(value.dtype) != value or str(value.dtype).endswith(("M]", "Y]")):
            raise ValueError(f"{value} cannot be counted in nanoseconds")
        count = int(exact.astype("i8"))
        return time_at(count) if kind == "M" else duration_at(count)
    return item


def _plain_values(values: Sequence[Any]) -> Sequence[Any]:
    return values if set(map(type, values)) <= NAMES.keys() else list(map(plain, values))


def _type_of_value(name: str, value: Any) -> str:
    if name == "i64":
        if not -(2**63) <= value < 2**63:
            return "huge"
        return "i64" if float(value) == value else "wide"
    if name == "decimal":
        if not value.is_finite():
            raise ValueError(f"a decimal cannot be {value}")
        return f"decimal({MAX_PRECISION},{max(-value.as_tuple().exponent, 0)})"
    if name == "duration":
        return "duration(ns)" if getattr(value, "nanoseconds", 0) else "duration(us)"
    return time_type("ns" if getattr(value, "nanosecond", 0) else "us", name_of_zone(value.tzinfo))


def types_in(values: Sequence[Any]) -> set[str]:
    values = _plain_values(values)
    found = set()
    for kind in set(map(type, values)):
        name = next((name for base, name in NAMES.items() if issubclass(kind, base)), None)
        if name is None:
            raise no_such_type(kind.__name__)
        if name in ("i64", "decimal", "time", "duration"):
            found |= {_type_of_value(name, value) for value in values if type(value) is kind}
        else:
            found.add(name)
    try:
        "".join(filter(str.__instancecheck__, values) if "text" in found else ()).encode()
    except UnicodeEncodeError:
        found.add("raw")
    return found - {"empty"}


def common_type(types: set[str]) -> str:
    """One that changes none of the values."""
    names = {stated.partition("(")[0] for stated in types}
    if "decimal" in names and names - INTEGERS == {"decimal"}:
        return max(types - INTEGERS, key=lambda stated: int(split_type(stated)[2]))
    if len(names) == 1 and names != {"huge"}:
        joined = "empty"
        for stated in types:
            joined = widen(joined, stated) or joined
        return "i64" if joined == "wide" else joined
    for stated, held in MIXTURES.items():
        if names <= held:
            return stated
    shown = sorted({"i64" if name in INTEGERS else name for name in names - {"raw"}})
    raise TypeError(f"it mixes the types {', '.join(shown)}; convert its values to one")


def batch_type(types: set[str], column_type: Callable[[], str | None]) -> str | None:
    """
    None if each value must go in its own type. In a common one, what the table's column makes of
    it would depend on its neighbours: as text, Decimal("1.5") beside Decimal("1.25") is "1.50".
    """
    if len(types) < 2 or (stated := column_type()) is None:
        return common_type(types)
    wanted = split_type(stated)[0]
    is_akin = {split_type(one)[0] for one in types - INTEGERS} <= {wanted}
    if wanted == "text" and types <= MIXTURES["json"] - {"json"}:
        return "text"
    # JSON has its own spelling of floats and of bytes, which few columns read back exactly.
    respelt = set() if wanted in ("json", "f64") else {"f64", "raw"}
    suits_json = wanted != "bytes" and types <= MIXTURES["json"] - respelt
    return common_type(types) if is_akin or suits_json else None


def _bits(truths: Sequence[Any]) -> bytes:
    digits = "".join(["1" if truth else "0" for truth in reversed(truths)])
    return int(digits or "0", 2).to_bytes((len(truths) + 7) // 8, "little")


def _digits(value: decimal.Decimal | int, scale: int) -> bytes:
    try:
        digits = int(EXACT.quantize(EXACT.scaleb(value, scale), decimal.Decimal(1)))
    except decimal.DecimalException:
        raise ValueError(f"{value} has over {MAX_PRECISION} digits, with {scale} places") from None
    return digits.to_bytes(DECIMAL_BYTES, "little", signed=True)


def _fixed_cells(stated: str, values: Sequence[Any]) -> bytes:
    name, first, second = split_type(stated)
    if name == "bool":
        return _bits(values)
    if name == "decimal":
        return b"".join(_digits(value or 0, int(second)) for value in values)
    if name == "date":
        values = [value and (value - EPOCH.date()).days for value in values]
    elif name in WITH_UNITS:
        values = [0 if value is None else nanoseconds_at(value) // UNITS[first] for value in values]
    numbers = [0 if value is None else value for value in values]
    return array.array({"f64": "d", "date": "i"}.get(name, "q"), numbers).tobytes()


def _text_of(value: str | float | None) -> str:
    """As the server writes it in a column of text."""
    if not isinstance(value, float):
        return "" if value is None else value if isinstance(value, str) else json_text(value)
    text = float.__repr__(value).removesuffix(".0")
    return min(str(int(value)), text, key=len) if "e+" in text else text


def values_array(stated: str | None, values: Sequence[Any]) -> Array:
    values = _plain_values(values)
    stated = stated or common_type(types_in(values))
    are_there = [value is not None for value in values]
    validity = b"" if all(are_there) else _bits(are_there)
    if split_type(stated)[0] not in STRINGS:
        return Array(stated, validity, b"", _fixed_cells(stated, values))
    if stated == "json":
        texts = ("" if value is None else json_text(value, plain) for value in values)
        # What this writes for half a surrogate pair is also JSON's escape for it.
        items = [text.encode(errors="backslashreplace") for text in texts]
    elif stated == "bytes":
        items = [bytes(value or b"") for value in values]
    else:
        if not set(map(type, values)) <= {str, type(None)}:
            values = list(map(_text_of, values))
        try:
            items = [(value or "").encode() for value in values]
        except UnicodeEncodeError:
            stated, items = "raw", [bytes_of(value or "") for value in values]
    offsets = array.array("I", itertools.accumulate(map(len, items), initial=0))
    return Array(stated, validity, offsets.tobytes(), b"".join(items))


def _as_dict(row: Any) -> dict[str, Any]:
    """A copy, since a generator may give the same dict each time."""
    if not isinstance(row, Mapping):
        raise TypeError(f"each row must be a dict, not a {type(row).__name__}")
    return dict(row)


def in_runs(
    names: Sequence[str],
    count: int,
    array_of: Callable[[int, int, int], Array],
    apart: Sequence[Iterable[Any]],
) -> Iterator[Frames]:
    """As in_batches, but a batch ends wherever one of the columns `apart` changes its type."""
    runs = itertools.groupby(zip(*apart), lambda cells: [types_in([cell]) for cell in cells])
    first = 0
    for size in [sum(1 for _ in run) for _, run in runs] or [count]:
        yield from in_batches(names, size, lambda at, a, b: array_of(at, first + a, first + b))
        first += size


def _batches_of(
    types: dict[str, str | None], rows: Sequence[Mapping[str, Any]]
) -> Iterator[Frames]:
    names = list(types)

    def array_of(index: int, start: int, end: int) -> Array:
        return values_array(types[names[index]], [row.get(names[index]) for row in rows[start:end]])

    apart = [[row.get(name) for row in rows] for name in names if types[name] is None]
    return in_runs(names, len(rows), array_of, apart)


def dict_batches(rows: Iterable[Mapping[str, Any]], type_of: TypeOf) -> Iterator[Frames]:
    """Rows that can be read only once wait in a file until the types are known."""
    found: dict[str, set[str]] = collections.defaultdict(set)
    rest, groups = map(_as_dict, rows), 0
    with tempfile.SpooledTemporaryFile(SPOOL_BYTES) as spool:
        while group := list(itertools.islice(rest, FIRST_ROWS)):
            for name in dict.fromkeys(itertools.chain.from_iterable(group)):
                if not isinstance(name, str):
                    raise TypeError(f"a column's name must be a str, not {name!r}")
                with naming(name):
                    found[name] |= types_in([row.get(name) for row in group])
            if not isinstance(rows, Sequence):
                pickle.dump(group, spool)
                groups += 1
        types = {}
        for name, seen in found.items():
            with naming(name):
                types[name] = batch_type(seen, lambda: type_of(name, found))
        if isinstance(rows, Sequence):
            yield from _batches_of(types, rows)
        spool.seek(0)
        for _ in range(groups):
            yield from _batches_of(types, pickle.load(spool))


def change_batches(rows: Iterable[Mapping[str, Any]], type_of: TypeOf) -> Iterator[Frames]:
    """For a table that has its types. Rows share a batch only if they name the same columns."""
    for _, group in itertools.groupby(map(_as_dict, rows), lambda row: row.keys()):
        run = list(group)
        try:
            batches = list(dict_batches(run, type_of))
        except (TypeError, ValueError):
            # A column may have values that no one type holds, but that the server can convert.
            batches = [batch for row in run for batch in dict_batches([row], type_of)]
        yield from batches
