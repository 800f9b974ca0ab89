"""Every way for the rows of `awkward` into a table and out of it."""

import datetime
import functools
import itertools
import json
import os
import re
import subprocess
import zoneinfo
from pathlib import Path

import duckdb
import pandas
import polars
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from awkward import EPOCH, Rows, escape, parse_json, show_json, unescape
from harness import PATIENCE, mapper
from test_libyakjob import link

TICKS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
TIMES = ("time", "localtime", "duration")
MICROSECOND = datetime.timedelta(microseconds=1)
# As in `enum yakjob_kind`. The other types are text.
C_KINDS = {"bytes": 2, "json": 3, "bool": 4, "i64": 5, "f64": 6}


def unit_and_zone(column):
    unit, zone = [*column.parameters, *["us", "UTC"][len(column.parameters) :]]
    return unit, zone if column.kind == "time" else None


def arrow_type(column):
    if column.kind in TIMES:
        unit, zone = unit_and_zone(column)
        return pa.duration(unit) if column.kind == "duration" else pa.timestamp(unit, zone)
    if column.kind == "decimal":
        return pa.decimal128(*map(int, column.parameters))
    types = {"text": pa.string(), "bytes": pa.binary(), "bool": pa.bool_(), "i64": pa.int64()}
    return {**types, "f64": pa.float64(), "date": pa.date32(), "json": pa.json_()}[column.kind]


def to_arrow(rows):
    cells = rows.map(lambda c, x: x // TICKS[unit_and_zone(c)[0]] if c.kind in TIMES else x)
    arrays = [pa.array(x, arrow_type(c)) for c, x in zip(rows.columns, zip(*cells))]
    return pa.table(arrays, rows.names)


def from_arrow(rows, table):
    expected = pa.schema([(column.name, arrow_type(column)) for column in rows.columns])
    assert table.schema == expected, table.schema
    table.validate(full=True)
    arrays = [a.cast("int64") if c.kind in TIMES else a for c, a in zip(rows.columns, table)]

    def cell(column, value):
        if column.kind in TIMES:
            return value * TICKS[unit_and_zone(column)[0]]
        return column.read(value) if column.kind == "json" else value

    return rows.having(zip(*(array.to_pylist() for array in arrays))).map(cell)


def to_python(column, cell):
    if column.kind not in TIMES:
        return json.loads(cell) if column.kind == "json" else cell
    if column.kind == "duration":
        return pandas.Timedelta(cell) if cell % 1000 else cell // 1000 * MICROSECOND
    zone = unit_and_zone(column)[1]
    if cell % 1000:
        return pandas.Timestamp(cell, tz=zone)
    time = EPOCH + cell // 1000 * MICROSECOND
    return time.replace(tzinfo=datetime.UTC).astimezone(zoneinfo.ZoneInfo(zone)) if zone else time


def from_python(column, value):
    if column.kind not in TIMES:
        return show_json(value) if column.kind == "json" else value
    if column.kind != "duration":
        assert str(value.tzinfo) == str(unit_and_zone(column)[1])
    if isinstance(value, (pandas.Timestamp, pandas.Timedelta)):
        return int(value.asm8.view("i8")) * TICKS[value.unit]
    if column.kind == "duration":
        return value // MICROSECOND * 1000 + getattr(value, "nanoseconds", 0)
    span = value - EPOCH.replace(tzinfo=value.tzinfo and datetime.UTC)
    return span // MICROSECOND * 1000 + getattr(value, "nanosecond", 0)


def to_dicts(rows):
    return [dict(zip(rows.names, row)) for row in rows.map(to_python)]


def from_dicts(rows, dicts):
    dicts = list(dicts)
    assert [row and list(row) for row in dicts] == [rows.names] * len(dicts)
    return rows.having(row.values() for row in dicts).map(from_python)


def to_pandas(rows):
    def series(column, array, values):
        if column.kind in TIMES:
            return array.to_pandas()
        dtypes = {"text": "str", "bool": "boolean", "i64": "Int64", "f64": "float64"}
        return pandas.Series(values, dtype=dtypes.get(column.kind, object))

    parts = map(series, rows.columns, to_arrow(rows), zip(*rows.map(to_python)))
    return pandas.DataFrame(dict(zip(rows.names, parts)))


def from_pandas(rows, frame):
    assert list(frame) == rows.names
    columns = [
        [None if is_null else value for value, is_null in zip(cells.tolist(), cells.isna())]
        for _, cells in frame.items()
    ]
    return rows.having(zip(*columns)).map(from_python)


def without_json(rows):
    return to_arrow(rows).select([c.name for c in rows.columns if c.kind != "json"])


def from_cells(rows, lines, read):
    assert lines[0] == rows.names
    return rows.having([cell or None for cell in line] for line in lines[1:]).map(read)


def from_csv(rows, text, delimiter):
    cell = f'("(?:[^"]|"")*"|[^"{delimiter}\r\n]*)({delimiter}|\r?\n)'
    lines, at = [[]], 0
    while at < len(text):
        match = re.compile(cell).match(text, at)
        lines[-1].append(match[1])
        lines += [[]] * (match[2] != delimiter)
        at = match.end()

    def read(column, cell):
        return column.read(cell[1:-1].replace('""', '"') if cell[0] == '"' else cell)

    return from_cells(rows, lines[:-1], read)


def from_plain(rows, text):
    def read(column, cell):
        return column.read(cell if column.kind == "bytes" else unescape(cell).decode())

    return from_cells(rows, [line.split("\t") for line in text.split("\n")[:-1]], read)


def from_jsonl(rows, text):
    objects = [parse_json(line) for line in text.split("\n")[:-1]]
    assert all(members.keys() <= set(rows.names) for members in objects)
    return [[c.from_json(members.get(c.name)) for c in rows.columns] for members in objects]


def argument(column, cell):
    text = column.show(cell)
    return escape(text.encode()) if column.kind == "text" else text


def only_keys(rows):
    return Rows(rows.keys, [row[: len(rows.keys)] for row in rows.rows])


class Ways:
    """Each way takes a table's name and `Rows`. A way out uses only their columns and keys."""

    def __init__(self, daemon, db, folders):
        self.daemon, self.db = daemon, db
        self.folder, self.shared = daemon.folder, folders.getbasetemp()

    def command(self, *arguments, input=""):
        return self.daemon.cli(*arguments, input=input.encode(), cwd=self.folder).stdout.decode()

    def load_text(self, name, ending, text, *options):
        (self.folder / f"in.{ending}").write_bytes(text.encode())
        self.command("load", name, f"in.{ending}", *options)

    def load_arrow(self, name, rows, ending, *options):
        table, path = to_arrow(rows), self.folder / f"in.{ending}"
        if ending == "parquet":
            pq.write_table(table, path, row_group_size=13)
        else:
            with pa.ipc.new_file(path, table.schema) as writer:
                writer.write_table(table, max_chunksize=13)
        self.command("load", name, path, *options)

    def load(self, name, rows, source):
        self.db.table(name).load(source, key=[column.name for column in rows.keys])

    def load_duckdb(self, name, rows):
        with duckdb.connect() as connection:
            connection.execute("SET TimeZone = 'UTC'")
            connection.register("given", without_json(rows))
            self.load(name, rows, connection.sql("FROM given"))

    def upsert_arguments(self, name, rows):
        for row in rows.map(argument, "NONE"):
            self.command("upsert", name, "--null", "NONE", *map("{}={}".format, rows.names, row))

    def put(self, name, rows):
        table = self.db.table(name)
        lines = {"csv": rows.csv_lines, "json": rows.json_lines}.get(table.describe().layout)
        records = rows.stored()
        if lines:
            keys = [rows.columns[0].show(row[0]) for row in rows.rows]
            records = [(key.encode(), line.encode()) for key, line in zip(keys, lines())]
        self.daemon.client().put(table.number, records)

    def in_c(self, verb, name, rows):
        def word(column, cell):
            text = str(int(cell)) if column.kind == "bool" else column.show(cell)
            data = cell if column.kind == "bytes" else text.encode()
            return f"{C_KINDS.get(column.kind, 1)}:{data.hex()}"

        program = self.shared / "cells"
        if not program.exists():
            link(Path(__file__).with_name("cells.c"), program)
        lines = [" ".join(map("{}:{}".format, rows.names, row)) for row in rows.map(word, "0:")]
        done = subprocess.run(
            [program, verb, name],
            input="\n".join(lines),
            env={**os.environ, "YAKJOB_SERVER": self.daemon.endpoint},
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    def get_in_c(self, name, rows):
        def cell(column, word):
            label, kind, digits = word.split(":")
            if kind == "0":
                return None
            assert (label, int(kind)) == (column.name, C_KINDS.get(column.kind, 1))
            data = bytes.fromhex(digits)
            if column.kind == "bool":
                return [False, True][int(data)]
            return data if column.kind == "bytes" else column.read(data.decode())

        lines = self.in_c("get", name, only_keys(rows)).splitlines()
        return rows.having(map(str.split, lines)).map(cell)

    def get(self, name, rows):
        """A null string, or a NUL in a text before another column, takes the stored key."""

        def is_plain(column, cell):
            return column.kind != "text" or "\0" not in (cell or "") or column == rows.keys[-1]

        keys, arguments = only_keys(rows), []
        for key, words, (stored, _) in zip(keys.rows, keys.map(argument, "(null)"), keys.stored()):
            arguments.append(words if all(map(is_plain, rows.keys, key)) else [escape(stored)])
        runs = (sum(run, []) for _, run in itertools.groupby(arguments, len))
        texts = (self.command("get", name, "--json", "--null=(null)", "--", *run) for run in runs)
        return from_jsonl(rows, "".join(texts))

    def row(self, name, rows):
        table = self.db.table(name)
        return from_dicts(rows, (table.row(*key) for key in only_keys(rows).map(to_python)))

    def stream(self, name, rows):
        return from_arrow(rows, pa.table(self.db.table(name).pull()))

    def dump_arrow(self, name, rows, ending, read):
        self.command("dump", name, f"out.{ending}")
        return from_arrow(rows, read(str(self.folder / f"out.{ending}")))

    def copy(self, name, rows, code):
        self.db.run(code, name, "copied", replace=True).wait(PATIENCE)
        return self.stream("copied", rows)

    def copy_in_c(self, name, rows):
        fields = ", ".join(f'yak_field("{column}")' for column in rows.names)
        source = f"""#include <yakjob/fields.h>
            YAK_COLUMNS("{rows.declaration}");
            MAP {{ yak_row({fields}); return 0; }}"""
        return self.copy(name, rows, mapper(source))

    def copy_in_rust(self, name, rows):
        fields = ", ".join(f'yakjob::fields::field("{column}")' for column in rows.names)
        source = f"""yakjob::columns!("{rows.declaration}");
            yakjob::export!(map);
            fn map(_key: &[u8], _value: &[u8]) -> yakjob::Result {{
                yakjob::row!({fields});
                Ok(())
            }}"""
        return self.copy(name, rows, self.compile_rust(source))

    @functools.cache
    def compile_rust(self, source):
        (self.folder / "copy.rs").write_text(source)
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("PATH", "/usr/bin", prepend=os.pathsep)
            return self.db.compile(self.folder / "copy.rs")


# For each way: its form in LOSSES, and a function of `Ways`, the table's name and `Rows`.
IN = {
    "csv file": ("csv", lambda w, t, r: w.load_text(t, "csv", r.csv())),
    "tsv file": ("csv", lambda w, t, r: w.load_text(t, "tsv", r.csv("\t"))),
    "jsonl file": ("exact", lambda w, t, r: w.load_text(t, "jsonl", r.jsonl())),
    "parquet file": ("exact", lambda w, t, r: w.load_arrow(t, r, "parquet")),
    "arrow file": ("exact", lambda w, t, r: w.load_arrow(t, r, "arrow")),
    "pyarrow": ("exact", lambda w, t, r: w.load(t, r, to_arrow(r))),
    "pandas": ("pandas", lambda w, t, r: w.load(t, r, to_pandas(r))),
    "polars": ("polars", lambda w, t, r: w.load(t, r, polars.from_arrow(without_json(r)))),
    "duckdb": ("duckdb", Ways.load_duckdb),
    "dicts": ("python", lambda w, t, r: w.load(t, r, to_dicts(r))),
    "upsert of dicts": ("python", lambda w, t, r: w.db.table(t).upsert(to_dicts(r))),
    "upsert of arrow": ("exact", lambda w, t, r: w.db.table(t).upsert(to_arrow(r))),
    "upsert of json": ("exact", lambda w, t, r: w.command("upsert", t, input=r.jsonl())),
    "upsert of arguments": ("exact", Ways.upsert_arguments),
    "upsert in c": ("exact", lambda w, t, r: w.in_c("upsert", t, r)),
    "put": ("exact", Ways.put),
}


def dump_of_text(form, read, *arguments):
    return "exact", lambda w, t, r: read(r, w.command("dump", t, "-f", form), *arguments)


def dump_of_arrow(ending, read):
    return "exact", lambda w, t, r: w.dump_arrow(t, r, ending, read)


OUT = {
    "scan": ("plain", lambda w, t, r: from_plain(r, w.command("scan", t))),
    "scan as json": ("exact", lambda w, t, r: from_jsonl(r, w.command("scan", t, "--json"))),
    "get": ("exact", Ways.get),
    "get in c": ("exact", Ways.get_in_c),
    "csv dump": dump_of_text("csv", from_csv, ","),
    "tsv dump": dump_of_text("tsv", from_csv, "\t"),
    "jsonl dump": dump_of_text("jsonl", from_jsonl),
    "parquet dump": dump_of_arrow("parquet", lambda path: pq.ParquetFile(path).read()),
    "arrow dump": dump_of_arrow("arrow", lambda path: pa.ipc.open_file(path).read_all()),
    "arrows dump": dump_of_arrow("arrows", lambda path: pa.ipc.open_stream(path).read_all()),
    "c mapper": ("exact", Ways.copy_in_c),
    "rust mapper": ("exact", Ways.copy_in_rust),
    "row": ("python", Ways.row),
    "rows": ("python", lambda w, t, r: from_dicts(r, w.db.table(t).rows())),
    "pandas": ("pandas", lambda w, t, r: from_pandas(r, w.db.table(t).pull().to_pandas())),
    "arrow stream": ("exact", Ways.stream),
}
