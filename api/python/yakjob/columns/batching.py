"""
Makes the frames of batches, and does so for an Arrow stream. The command embeds this file to read
Arrow and Parquet, so it imports nothing but the standard library and, once it is needed, pyarrow.
"""

import contextlib
import datetime
import decimal
import importlib
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

BATCH_BYTES, FIRST_ROWS, MAX_ROWS = 2 << 20, 1024, 65536
MAX_PRECISION = 38
EXTENSION = b"ARROW:extension:name"
JSON_EXTENSION = {EXTENSION: b"arrow.json"}

Frames = list[bytes | memoryview]


class Array(NamedTuple):
    """One column of a batch: its type as the server writes it, and its three frames."""

    type: str
    validity: bytes | memoryview
    offsets: bytes | memoryview
    data: bytes | memoryview


def escape(text: str | bytes) -> str:
    """As a column's name or a cell of bytes is written."""
    data = text.encode(errors="surrogateescape") if isinstance(text, str) else text
    return re.sub(rb"[^ -~]|\\", lambda found: b"\\x%02x" % found[0][0], data).decode()


@contextlib.contextmanager
def naming(column: str) -> Iterator[None]:
    """Puts the column's name into the error about one of its cells."""
    try:
        yield
    except (TypeError, ValueError, OverflowError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"column {column!r}: {error}") from None


def no_such_type(name: object) -> TypeError:
    return TypeError(f"yakjob has no type for {name}; convert it, as to text or a number")


def batch_frames(names: Sequence[str], count: int, array_of: Callable[[int], Array]) -> Frames:
    lines = ["rows"]
    frames: Frames = []
    for index, name in enumerate(names):
        with naming(name):
            array = array_of(index)
        lines.append(f"{array.type} last {escape(name)}")
        frames += array[1:]
    return ["\n".join(lines).encode(), count.to_bytes(4, "little"), *frames]


def in_batches(
    names: Sequence[str], count: int, array_of: Callable[[int, int, int], Array]
) -> Iterator[Frames]:
    """At least one, each of about BATCH_BYTES. `array_of` takes a column and a range of rows."""
    start, step = 0, FIRST_ROWS
    while True:
        end = min(start + step, count)
        frames = batch_frames(names, end - start, lambda index: array_of(index, start, end))
        size = sum(map(len, frames))
        step = max(min((end - start) * BATCH_BYTES // size, 4 * step, MAX_ROWS), 1)
        if size <= 4 * BATCH_BYTES or end - start <= 1:
            yield frames
            if (start := end) == count:
                return


def nanoseconds_of(span: datetime.timedelta) -> int:
    seconds = span.days * 86400 + span.seconds
    return seconds * 10**9 + span.microseconds * 1000 + getattr(span, "nanoseconds", 0)


def value_text(value: Any) -> str:
    """A text that the server reads as this value."""
    if isinstance(value, (bytes, bytearray, memoryview)):
        return escape(bytes(value))
    nanosecond = getattr(value, "nanosecond", 0)
    if isinstance(value, datetime.datetime) and nanosecond:
        text = datetime.datetime.isoformat(value, timespec="microseconds")
        return f"{text[:26]}{nanosecond:03}{text[26:]}"
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        seconds, fraction = divmod(abs(total := nanoseconds_of(value)), 10**9)
        digits = f"{seconds}.{fraction:09}".rstrip("0").rstrip(".")
        return f"{'-' * (total < 0)}PT{digits}S"
    if isinstance(value, decimal.Decimal):
        return format(value, "f")
    if isinstance(value, (int, float)):
        return json.dumps(value)
    raise no_such_type(type(value).__name__)


_dump = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode


def json_text(value: Any, plain: Callable[[Any], Any] = lambda value: value) -> str:
    """With every digit. `plain` turns a library's values into Python's own."""
    with contextlib.suppress(TypeError):
        return _dump(value)
    value = plain(value)
    if isinstance(value, (list, tuple)):
        with contextlib.suppress(TypeError):
            return _dump(value)
        return "[" + ",".join(json_text(item, plain) for item in value) + "]"
    if isinstance(value, Mapping):
        names = (key if isinstance(key, str) else value_text(plain(key)) for key in value)
        texts = (json_text(item, plain) for item in value.values())
        return "{" + ",".join(f"{_dump(name)}:{text}" for name, text in zip(names, texts)) + "}"
    if isinstance(value, decimal.Decimal):
        return value_text(value)
    is_native = value is None or isinstance(value, (str, int, float))
    return _dump(value if is_native else value_text(value))


def time_type(unit: str, zone: str | None) -> str:
    return f"localtime({unit})" if zone is None else f"time({unit},{zone})"


def need_pyarrow(module: str = "pyarrow") -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f"this needs pyarrow; `pip install pyarrow` installs it ({error})")


def _plain_type(kind: Any) -> tuple[str, Any]:
    """The server's type for an Arrow type that is not nested, and the one in its layout."""
    pa = need_pyarrow()
    if pa.types.is_timestamp(kind):
        return time_type(kind.unit, kind.tz), kind
    if pa.types.is_duration(kind):
        return f"duration({kind.unit})", kind
    if pa.types.is_decimal(kind):
        scale = max(kind.scale, 0)
        precision = max(kind.precision - kind.scale, 0) + scale
        if precision <= MAX_PRECISION:
            return f"decimal({precision},{scale})", pa.decimal128(precision, scale)
    for pattern, name, laid_out in [
        (r"u?int\d+", "i64", pa.int64()),
        ("halffloat|float|double", "f64", pa.float64()),
        ("bool", "bool", pa.bool_()),
        (r"date\d+\[\w+]", "date", pa.date32()),
        ("(large_)?string(_view)?", "text", pa.string()),
        (r"(large_)?binary(_view)?|fixed_size_binary\[\d+]", "bytes", pa.binary()),
        ("null", "empty", pa.string()),
    ]:
        if re.fullmatch(pattern, str(kind)):
            return name, laid_out
    raise no_such_type(f"Arrow's {kind}")


def _length_of(interval: Any) -> int | None:
    """DuckDB has no other durations than intervals."""
    if interval is not None and interval.months:
        raise no_such_type("an interval of months")
    return None if interval is None else interval.days * 86400 * 10**9 + interval.nanoseconds


def _typed(cells: Any, is_json: bool) -> tuple[str, Any]:
    pa = need_pyarrow()
    kind = cells.type
    if pa.types.is_dictionary(kind):
        name, values = _typed(cells.dictionary, is_json)
        return name, values.take(cells.indices)
    if getattr(kind, "extension_name", None) == "arrow.json":
        return _typed(cells.storage, True)
    if pa.types.is_run_end_encoded(kind):
        return _typed(need_pyarrow("pyarrow.compute").run_end_decode(cells), is_json)
    if pa.types.is_interval(kind):
        return "duration(ns)", pa.array(map(_length_of, cells.to_pylist()), pa.duration("ns"))
    if pa.types.is_nested(kind) and not pa.types.is_union(kind):
        if "month_day_nano_interval" in str(kind):
            raise no_such_type("an interval within a list, a struct or a map")
        how = {"maps_as_pydicts": "strict"} if "map<" in str(kind) else {}
        texts = [None if cell is None else json_text(cell) for cell in cells.to_pylist(**how)]
        return "json", pa.array(texts, pa.string())
    name, laid_out = _plain_type(kind)
    if is_json and name == "text":
        return "json", need_pyarrow("pyarrow.compute").ascii_trim_whitespace(cells.cast(laid_out))
    return name, cells.cast(laid_out)


def arrow_array(cells: Any, is_json: bool = False) -> Array:
    pa = need_pyarrow()
    name, cells = _typed(cells, is_json)
    # A slice may start in the middle of its buffers, and a copy does not.
    cells = pa.concat_arrays([cells])
    count, bits = len(cells), (len(cells) + 7) // 8
    validity, *rest = (memoryview(buffer or b"").cast("B") for buffer in cells.buffers())
    validity = validity[: bits if cells.null_count else 0]
    if len(rest) == 1:
        size = bits if name == "bool" else count * cells.type.bit_width // 8
        return Array(name, validity, b"", rest[0][:size])
    offsets = rest[0][: 4 * (count + 1)] if count else memoryview(bytes(4))
    return Array(name, validity, offsets, rest[1][: offsets.cast("I")[-1]])


def _batches_of(batch: Any) -> Iterator[Frames]:
    def array_of(index: int, start: int, end: int) -> Array:
        extension = (batch.schema.field(index).metadata or {}).get(EXTENSION)
        if extension is not None and extension != JSON_EXTENSION[EXTENSION]:
            raise no_such_type(f"Arrow's extension {escape(extension)}")
        array = arrow_array(batch[index][start:end], extension is not None)
        # DuckDB and Polars give JSON as plain strings, which a column of JSON must parse.
        return array._replace(type="spelt") if array.type == "text" else array

    return in_batches(batch.schema.names, batch.num_rows, array_of)


def arrow_batches(reader: Any) -> Iterator[Frames]:
    """
    From a pyarrow.RecordBatchReader. The first batch has no rows, so that a type that is refused
    is refused before any is read.
    """
    pa = need_pyarrow()
    nothing = [pa.nulls(0, field.type) for field in reader.schema]
    yield from _batches_of(pa.RecordBatch.from_arrays(nothing, schema=reader.schema))
    for batch in filter(len, reader):
        yield from _batches_of(batch)
