"""
Awkward cells of every type, and a model of their texts, their order and their bytes.

The model follows the manual, and uses nothing of the product. In it a time, a local time or a
duration is a number of nanoseconds, and JSON is its text without white space.
"""

import calendar
import dataclasses
import datetime
import json
import math
import random
import re
import struct
from decimal import Decimal

SECOND = 10**9
DAY = 86400 * SECOND
EPOCH = datetime.datetime(1970, 1, 1)
STRINGS = ("text", "bytes")
# In JSON, the others are strings.
NOT_NUMBERS = ("nan", "inf", "-inf", "NaN", "Infinity", "-Infinity")
BARE = ("bool", "i64", "f64", "decimal", "json")


def moment(text):
    match = re.fullmatch(r"(.{10})[T ](.{8})(?:\.(\d+))?(?:Z|\+00:00)?", text)
    day, hour, fraction = match.groups("")
    fields = datetime.datetime.fromisoformat(f"{day}T{hour}").timetuple()
    return calendar.timegm(fields) * SECOND + int(fraction.ljust(9, "0"))


MOMENTS = [0, -1, 1, -SECOND, -SECOND - 1, SECOND // 2, -SECOND // 2] + [
    moment(text)
    for text in (
        "1677-09-23T00:12:43.145224193",
        "1900-02-28T23:59:59.999",
        "2024-02-29T13:05:00.000001",
        # In Oslo, both of these are at half past two.
        "2024-10-27T00:30:00",
        "2024-10-27T01:30:00",
        "2262-04-10T23:47:16.854775807",
    )
]
CELLS = {
    "text": ["plain", "", " ", " a ", '"', 'a "b", c', '""', ",", "\t", "a\nb", "\r\n", "\r", "\0"]
    + ["a", "a\0", "a\0b", "\\", "\\x41", "\\N", "é", "e\u0301", "\ufeff", "\uffff", "😀", "\u2028"]
    + ["007", "1e3", "-0", "NA", "null", "nan", "true", "2024-02-29", "=1+1", '{"a":1}', "# x"],
    "bytes": [b"a", b"", b"\0", b"\0\0", b"\0\xff", b"\1", b"\xff", b" ", b"\\", b"\\x41", b"7"]
    + [b'",\r\n\t', "é".encode(), b"\xc3", bytes(range(256))],
    "bool": [True, False],
    "i64": [7, 0, -1, 9, 10, 255, 256, 2**53 + 1, -(2**53) - 1, 2**63 - 1, -(2**63)],
    "f64": [0.1, 0.0, -0.0, math.nan, math.inf, -math.inf, 5e-324, -2.225073858507201e-308, 7.0]
    + [1.7976931348623157e308, 0.1 + 0.2, 2.0**53 + 2, 2.0**60, -(2.0**63), 1e22, 1e23, -1e-7],
    "decimal(38,10)": [
        Decimal(f"{digits}e-10")
        for digits in (95 * 10**9, 0, 1, -1, 10**10, 2**64, -(2**63), 10**38 - 1, 1 - 10**38)
    ],
    "date": [
        datetime.date.fromisoformat(text)
        for text in "2024-02-29 1970-01-01 1969-12-31 1600-02-29 1582-10-10 0001-01-01".split()
    ]
    + [datetime.date.max],
    "time(ns,Europe/Oslo)": MOMENTS,
    "localtime(ns)": MOMENTS,
    "duration(ns)": [90 * 60 * SECOND, 0, 1, -1, -SECOND, -DAY - SECOND // 2, DAY, 400 * DAY + 1000]
    + [2**63 - 1, 1 - 2**63],
    "time(ms)": [-(10**6), moment("0001-01-01T00:00:00"), moment("9999-12-31T23:59:59.999")],
    "json": ["{}", "[]", '""', '"null"', '"123"', '"[1]"', '" a\\"\\\\\\n\\u0000é"', "123", "false"]
    + ["[null]", '{"b":1,"a":{"":[1.10,-0.0,1E-7,"x,y"]}}', "[9007199254740993,%d]" % 10**40]
    + ["0.12345678901234567890123456789", "[" * 20 + "]" * 20],
}


class Number(str):
    """A number of JSON, with its digits."""


def parse_json(text):
    return json.loads(text, parse_int=Number, parse_float=Number)


def show_json(value):
    if isinstance(value, dict):
        return "{%s}" % ",".join(f"{show_json(k)}:{show_json(v)}" for k, v in value.items())
    if isinstance(value, list):
        return "[%s]" % ",".join(map(show_json, value))
    return str(value) if isinstance(value, Number) else json.dumps(value, ensure_ascii=False)


# What a form cannot carry: for a type, what becomes of a cell that is not null.
NO_EMPTY = dict.fromkeys(STRINGS, lambda cell: cell or None)
DOUBLES_IN_JSON = {"json": lambda cell: show_json(json.loads(cell))}
LOSSES = {
    "exact": {},
    # To a load an empty cell is null, also in quotes. Dumps and tables tell the two apart.
    "csv": NO_EMPTY,
    "plain": NO_EMPTY,
    "python": DOUBLES_IN_JSON,
    "pandas": {**DOUBLES_IN_JSON, "f64": lambda cell: None if math.isnan(cell) else cell},
    # These two hand JSON over as text, which would be stored as a string. So they leave it out.
    "polars": {"json": lambda cell: None},
    "duckdb": {
        "json": lambda cell: None,
        **dict.fromkeys(["time", "duration"], lambda cell: 1000 * int(Decimal(cell) / 1000)),
    },
}


def escape(data):
    return re.sub(rb"[^ -\[\]-~]", lambda byte: b"\\x%02x" % byte[0][0], data).decode()


def unescape(text):
    def byte(match):
        return bytes.fromhex(match[1].decode()) if match[1] else b"\\"

    return re.sub(rb"\\(?:x(..)|\\)", byte, text.encode())


def fraction_of(nanoseconds):
    return re.sub(r"\.?(000)*$", "", f".{nanoseconds:09}")


@dataclasses.dataclass(frozen=True)
class Column:
    name: str
    type: str
    role: str = ""

    @property
    def kind(self):
        return self.type.partition("(")[0]

    @property
    def parameters(self):
        return re.findall(r"[^(,)]+", self.type)[1:]

    def show(self, cell):
        if self.kind in ("time", "localtime"):
            seconds, rest = divmod(cell, SECOND)
            whole = (EPOCH + datetime.timedelta(seconds=seconds)).isoformat()
            return whole + fraction_of(rest) + "Z" * (self.kind == "time")
        if self.kind == "duration":
            seconds, rest = divmod(abs(cell), SECOND)
            return f"{'-' * (cell < 0)}PT{seconds}{fraction_of(rest)}S"
        shows = {"bytes": escape, "bool": json.dumps, "decimal": "{:f}".format}
        return shows.get(self.kind, str)(cell)

    def read(self, text):
        if self.kind == "duration":
            form = r"(-?)P(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?)?"
            sign, *parts = re.fullmatch(form, text).groups("0")
            sizes = DAY, 3600 * SECOND, 60 * SECOND, SECOND
            return sum(int(Decimal(sign + part) * size) for part, size in zip(parts, sizes))
        return {
            "text": str,
            "bytes": unescape,
            "bool": {"true": True, "false": False}.__getitem__,
            "i64": int,
            "f64": float,
            "decimal": Decimal,
            "date": datetime.date.fromisoformat,
            "time": moment,
            "localtime": moment,
            "json": lambda text: show_json(parse_json(text)),
        }[self.kind](text)

    def as_json(self, cell):
        if cell is None:
            return "null"
        if self.kind == "f64":
            return json.dumps(cell)
        return self.show(cell) if self.kind in BARE else json.dumps(self.show(cell))

    def from_json(self, value):
        if value is None:
            return None
        if self.kind not in BARE or self.kind == "f64" and value in NOT_NUMBERS:
            assert type(value) is str, (self, value)
            return self.read(value)
        return self.read(show_json(value))

    def rank(self, cell):
        """Sorts the cells that are not null."""
        if self.kind == "f64":
            return (1, 0) if math.isnan(cell) else (0, cell)
        return cell.encode() if self.kind == "text" else cell

    def integer(self, cell):
        if self.kind == "decimal":
            return int(f"{cell:.{self.parameters[1]}f}".replace(".", ""))
        return (cell - EPOCH.date()).days if self.kind == "date" else int(cell)

    def stored_key(self, cell):
        if cell is None:
            return b"\2"
        is_desc, fraction = self.role == "key desc", 0
        if self.kind in STRINGS:
            data = (cell.encode() if self.kind == "text" else cell).replace(b"\0", b"\0\xff")
            data += b"\0\0"
        elif self.kind == "f64":
            (bits,) = struct.unpack(">Q", struct.pack(">d", cell))
            data = (bits ^ (2**64 - 1 if cell < 0 else 2**63)).to_bytes(8, "big")
        else:
            number, size = self.integer(cell), 16 if self.kind in ("decimal", "duration") else 8
            if self.kind in ("time", "localtime"):
                number, fraction = divmod(cell, -SECOND if is_desc else SECOND)
                number = -number if is_desc else number
            data = (number + 2 ** (8 * size - 1)).to_bytes(size, "big")
        data = bytes(byte ^ 0xFF * is_desc for byte in data)
        return b"\1" + data + (struct.pack(">BI", 3, abs(fraction)) if fraction else b"")

    def stored_value(self, cell):
        null = 0x20 * (cell is None)
        if self.kind in (*STRINGS, "json"):
            data = cell.encode() if isinstance(cell, str) else cell or b""
            return struct.pack("<BI", null, len(data)) + data
        if self.kind == "f64":
            return struct.pack("<Bd", 2 + null, 0 if null else cell)
        number = 0 if null else self.integer(cell)
        if self.kind in ("decimal", "duration"):
            return bytes([0x41 + null]) + number.to_bytes(16, "little", signed=True)
        if self.kind not in ("time", "localtime"):
            return struct.pack("<Bq", 1 + null, number)
        seconds, rest = divmod(number, SECOND)
        if rest:
            return struct.pack("<BqI", 0x43, seconds, rest)
        return struct.pack("<Bq", 3 + null, seconds)


@dataclasses.dataclass(frozen=True)
class Rows:
    """A table's content. Each row is a tuple, and the key columns come first."""

    columns: list
    rows: list

    @property
    def names(self):
        return [column.name for column in self.columns]

    @property
    def keys(self):
        return [column for column in self.columns if column.role]

    @property
    def declaration(self):
        return ", ".join(f"{column.name} {column.type} {column.role}" for column in self.columns)

    def having(self, rows):
        return Rows(self.columns, [tuple(row) for row in rows])

    def map(self, change, null=None):
        """The rows, with `change(column, cell)` for each cell that is not null."""
        return [
            [
                null if cell is None else change(column, cell)
                for column, cell in zip(self.columns, row, strict=True)
            ]
            for row in self.rows
        ]

    def through(self, form):
        losses = LOSSES[form]
        return self.having(self.map(lambda c, x: losses[c.kind](x) if c.kind in losses else x))

    def distinct(self):
        """Of rows with equal keys, the last."""
        if not self.keys:
            return self
        return self.having({repr(row[: len(self.keys)]): row for row in self.rows}.values())

    def in_order(self):
        rows = self.rows
        for at, column in reversed(list(enumerate(self.keys))):
            present = [row for row in rows if row[at] is not None]
            present.sort(key=lambda row: column.rank(row[at]), reverse=column.role == "key desc")
            rows = present + [row for row in rows if row[at] is None]
        return self.having(rows)

    def csv_lines(self, delimiter=","):
        def quoted(column, cell):
            text = column.show(cell)
            return text if re.fullmatch('[^",\t\r\n]+', text) else '"%s"' % text.replace('"', '""')

        return [delimiter.join(row) for row in self.map(quoted, "")]

    def csv(self, delimiter=","):
        lines = [delimiter.join(self.names), *self.csv_lines(delimiter)]
        return "".join(line + "\n" for line in lines)

    def json_lines(self):
        return [
            "{%s}" % ",".join(f'"{name}":{cell}' for name, cell in zip(self.names, row))
            for row in self.map(Column.as_json, "null")
        ]

    def jsonl(self):
        return "".join(line + "\n" for line in self.json_lines())

    def stored(self):
        """As the records of declared rows."""
        return [
            (
                b"".join(c.stored_key(cell) for c, cell in zip(self.columns, row) if c.role),
                b"".join(c.stored_value(cell) for c, cell in zip(self.columns, row) if not c.role),
            )
            for row in self.rows
        ]

    def differences(self, rows):
        """The first few, between these rows and those that were found."""

        def shown(table):
            return table.map(lambda c, x: f"{type(x).__name__} {x!r}")

        found = [
            f"row {number}, {name}: expected {expected}, found {cell}"
            for number, two in enumerate(zip(shown(self), shown(self.having(rows))))
            for name, expected, cell in zip(self.names, *two)
            if cell != expected
        ]
        count = [f"expected {len(self.rows)} rows, found {len(rows)}"]
        return count * (len(rows) != len(self.rows)) + found[:8]


def column_of(type, role=""):
    return Column(re.sub(r"\W+", "_", type).strip("_").lower(), type, role)


def as_values(seed=25):
    """Each cell at least once, beside others that the seed picks. The first row is all nulls."""
    dice, count = random.Random(seed), max(map(len, CELLS.values())) + 4
    columns = [
        dice.sample(cells + dice.choices([*cells, None, None], k=count - len(cells)), count)
        for cells in CELLS.values()
    ]
    rows = [(0, *[None] * len(CELLS)), *zip(range(1, count + 1), *columns)]
    return Rows([Column("id", "i64", "key"), *map(column_of, CELLS)], rows)


def key_cells(type):
    """Equal values are one key, so there is only one zero."""
    return [cell for cell in CELLS[type] if repr(cell) != "-0.0"]


KEY_TYPES = [type for type in CELLS if type != "json"]


def as_keys(types, role="key", seed=25):
    """Each key column in turn takes all its cells while the others tie. The rows are shuffled."""
    tie = [CELLS[type][0] for type in types]
    keys = [
        (*tie[:at], cell, *tie[at + 1 :])
        for at, type in enumerate(types)
        for cell in [*key_cells(type), None]
    ]
    random.Random(seed).shuffle(keys)
    columns = [*(column_of(type, role) for type in types), Column("n", "i64")]
    return Rows(columns, [(*key, n) for n, key in enumerate(keys)]).distinct()
