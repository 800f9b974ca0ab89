"""Batches of typed rows as raw frames, made and read without any client code.

A cell is None, or its value as the batch has it: str for text and json, bytes, bool, float, and
int for the rest (a decimal's digits, a date's days, a time's units).
"""

import itertools
import struct

from harness import flatten, to_bytes, u32, u64

STRINGS = ("text", "raw", "empty", "json", "bytes")
WIDTHS = {"date": 4, "decimal": 16}


def parse_columns(text):
    """The type, role and name of each column."""
    return [line.split(" ", 2) for line in text.split("\n")[1:]]


def bits(truths):
    number = sum(bool(truth) << i for i, truth in enumerate(truths))
    return number.to_bytes((len(truths) + 7) // 8, "little")


def array(kind, cells):
    validity = bits([cell is not None for cell in cells]) if None in cells else b""
    if kind in STRINGS:
        items = [to_bytes(cell or b"") for cell in cells]
        offsets = itertools.accumulate(map(len, items), initial=0)
        return [validity, b"".join(map(u32, offsets)), b"".join(items)]
    if kind == "bool":
        return [validity, b"", bits(cells)]
    if kind == "f64":
        return [validity, b"", struct.pack(f"<{len(cells)}d", *(cell or 0 for cell in cells))]
    width = WIDTHS.get(kind, 8)
    return [validity, b"", b"".join((c or 0).to_bytes(width, "little", signed=True) for c in cells)]


def batch(columns, rows):
    """The frames, for columns such as "id i64 key; amount decimal(10,2)" and rows as tuples."""
    declared = [(*column.split(), "last")[:3] for column in columns.split(";")]
    text = "".join(f"\n{kind} {role} {name}" for name, kind, role in declared)
    frames = [f"rows{text}".encode(), u32(len(rows))]
    for i, (_, kind, _) in enumerate(declared):
        frames += array(kind.split("(")[0], [row[i] for row in rows])
    return frames


def from_array(kind, count, validity, packed, data):
    if kind in STRINGS:
        offsets = struct.unpack(f"<{count + 1}I", packed)
        cells = [data[a:b] for a, b in zip(offsets, offsets[1:])]
        cells = cells if kind in ("bytes", "raw") else [cell.decode() for cell in cells]
    elif kind == "bool":
        cells = [bool(data[i // 8] >> i % 8 & 1) for i in range(count)]
    elif kind == "f64":
        cells = struct.unpack(f"<{count}d", data)
    else:
        is_wide = kind in ("time", "localtime", "duration") and len(data) == 16 * count
        width = 16 if is_wide else WIDTHS.get(kind, 8)
        assert len(data) == count * width
        parts = (data[i : i + width] for i in range(0, len(data), width))
        cells = [int.from_bytes(part, "little", signed=True) for part in parts]
    valid = int.from_bytes(validity, "little") if validity else -1
    return [cell if valid >> i & 1 else None for i, cell in enumerate(cells)]


def from_batch(frames):
    """Its columns in the form that `batch` takes, and its rows."""
    columns = parse_columns(frames[0].decode())
    (count,) = struct.unpack("<I", frames[1])
    assert len(frames) == 2 + 3 * len(columns)
    arrays = [
        from_array(kind.split("(")[0], count, *frames[2 + 3 * i : 5 + 3 * i])
        for i, (kind, _, _) in enumerate(columns)
    ]
    shown = (f"{name} {kind} {role}".removesuffix(" last") for kind, role, name in columns)
    return "; ".join(shown), list(zip(*arrays))


def create(client, table, declaration, name=""):
    client.ask(0x0E, u32(table), to_bytes(declaration), to_bytes(name))


def upsert(client, table, columns, rows, flags=0):
    client.ask(0x27, u32(table), *batch(columns, rows), flags=bytes([flags]))


def read_rows(client, table, columns, keys):
    """A row or None for each key."""
    found, *frames = client.ask(0x17, u32(table), *batch(columns, keys))
    rows = iter(from_batch(frames)[1])
    return [next(rows) if is_found else None for is_found in found]


def pull_rows(client, table, *where, options=(), **bounds):
    """The table's columns and rows, as from_batch gives them."""
    apid = client.start_pull(table, *where, options={"format": "batch", **dict(options)}, **bounds)
    rows = []
    while (chunk := client.chunk(apid))[0] != 0x01:
        assert chunk[0] in (0x00, 0x02), chunk
        columns, more = from_batch(chunk[1])
        rows += more
    return columns, rows


def send_batches(client, apid, *batches):
    """Sends each, and the commit."""
    for number, frames in enumerate(batches):
        client.ask(0x62, u64(apid), u64(number), *frames)
    client.ask(0x63, u64(apid), u64(len(batches)))
    return apid


def load_batches(client, table, *batches, **options):
    apid = client.start(0x61, u32(table), *flatten({"format": "batch", **options}))
    return client.succeed(send_batches(client, apid, *batches))
