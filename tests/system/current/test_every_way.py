"""One corpus goes into tables of each layout by every way, and comes out the same by every way."""

import contextlib
import os
import sys
import tarfile

import pytest

import yakjob
from awkward import KEY_TYPES, Column, Rows, as_keys, as_values
from format2 import kinds
from harness import Daemon
from ways import IN, OUT, Ways

VALUES = as_values()
KEYS, DESCENDING = as_keys(KEY_TYPES), as_keys(KEY_TYPES[::-1], "key desc")
WAYS_OUT = [way for way in OUT if way != "rust mapper"]
# These look rows up by their key columns, or copy them under those.
BY_KEY = ("get", "get in c", "row", "c mapper")
FILES = {"csv": ("csv", Rows.csv), "json": ("jsonl", Rows.jsonl)}


@pytest.fixture
def ways(daemon, db, tmp_path_factory, monkeypatch):
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)
    return Ways(daemon, db, tmp_path_factory)


def check(ways, name, rows, way="arrow stream", ordered=True):
    form, read = OUT[way]
    rows = rows.in_order()
    found = read(ways, name, rows)
    if not ordered:
        found = rows.having(found).in_order().rows
    differences = rows.through(form).differences(found)
    assert not differences, "\n".join(differences)


def from_file(ways, name, layout, rows):
    """A table that keeps the file's text, and is then given its types."""
    ending, write = FILES[layout]
    ways.load_text(name, ending, write(rows), "--key", rows.names[0], "--header")
    table = ways.db.table(name)
    table.alter(type={column.name: column.type for column in rows.columns})
    assert table.describe().layout == layout


def fill(ways, name, layout, rows, way):
    """Gives the rows that the table should then have."""
    form, write = IN[way]
    carried = rows.through(form).distinct()
    table = ways.db.table(name)
    if layout in FILES:
        from_file(ways, name, layout, rows.having(rows.rows[:1]))
    else:
        table.create(rows.declaration)
    write(ways, name, carried)
    if layout == "altered":
        table.alter(add="spare i64")
        table.alter(drop="spare")
    return carried


TABLES = {
    "created": ("created", VALUES),
    "csv": ("csv", VALUES),
    "json": ("json", VALUES),
    "keys": ("created", KEYS),
    "descending": ("created", DESCENDING),
}
ALTERED = {"altered": ("altered", VALUES), "altered-keys": ("altered", DESCENDING)}


@pytest.mark.parametrize("way", IN)
def test_every_way_in(ways, subtests, way):
    # These start a process for each row or Python for each file, and then do as other ways do.
    few = {"upsert of arguments": ["created"], "parquet file": ["keys"], "arrow file": ["csv"]}
    for name in few.get(way, TABLES):
        layout, rows = TABLES[name]
        with subtests.test(name):
            check(ways, name, fill(ways, name, layout, rows, way), ordered=layout not in FILES)


@contextlib.contextmanager
def shared(folders, archive=None):
    """A daemon for tests that only read its tables."""
    folder = folders.mktemp("shared")
    if archive:
        with tarfile.open(archive) as opened:
            opened.extractall(folder, filter="data")
    daemon = Daemon(folder)
    with contextlib.ExitStack() as stack:
        stack.callback(daemon.stop)
        yield Ways(daemon, stack.enter_context(yakjob.Client(daemon.endpoint)), folders)


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    with shared(tmp_path_factory) as ways:
        tables = {
            name: fill(ways, name, layout, rows, "upsert of arrow")
            for name, (layout, rows) in {**TABLES, **ALTERED}.items()
        }
        for layout, rows in dict(csv=VALUES.through("csv"), json=VALUES).items():
            from_file(ways, f"{layout}-file", layout, rows)
            tables[f"{layout}-file"] = rows
        tables["numbered"] = Rows([Column("id", "i64"), *VALUES.columns[1:]], VALUES.rows)
        fill(ways, "numbered", "created", tables["numbered"], "jsonl file")
        yield ways, tables


@pytest.mark.parametrize("way", WAYS_OUT)
def test_every_way_out(filled, subtests, way):
    ways, tables = filled
    for name, rows in tables.items():
        if rows.keys or way not in BY_KEY:
            with subtests.test(name):
                check(ways, name, rows, way, ordered=name.split("-")[0] not in FILES)


@pytest.mark.slow
def test_a_mapper_in_rust(filled, subtests):
    """Only on tables with the same columns, since each mapper takes seconds to compile."""
    ways, tables = filled
    for name, rows in tables.items():
        if rows.columns == VALUES.columns:
            with subtests.test(name):
                check(ways, name, rows, "rust mapper")


# The types that a source has no way to state, or states in a form of its own.
NEW_TYPES = {
    "parquet file": {},
    "pyarrow": {},
    "pandas": {},
    "polars": {"json": None},
    "duckdb": {"json": None, "time_ns_europe_oslo": "time", "time_ms": "time"},
    "dicts": {"time_ms": "time"},
}


@pytest.mark.parametrize("way", NEW_TYPES)
def test_a_new_table_takes_the_types_of_its_source(ways, way):
    form, write = IN[way]
    rows = VALUES.through(form)
    if way == "parquet file":
        ways.load_arrow("new", rows, "parquet", "--key", "id")
    else:
        write(ways, "new", rows)
    types = [NEW_TYPES[way].get(column.name, column.type) for column in rows.columns]
    columns = [Column(c.name, type, c.role) for c, type in zip(rows.columns, types) if type]
    check(ways, "new", Rows(columns, [row[: len(columns)] for row in rows.rows]))


@pytest.mark.parametrize("layout", ["created", *FILES])
def test_a_key_of_one_column(ways, subtests, layout):
    for type in KEY_TYPES:
        rows = as_keys([type])
        name = rows.names[0]
        if layout in FILES:
            # There the key is the cell's text, which can be neither empty nor a decimal.
            if type.startswith("decimal"):
                continue
            rows = rows.having(row for row in rows.in_order().rows if row[0] not in (None, "", b""))
            rows = rows.having(rows.rows[::-1])
        with subtests.test(type):
            fill(ways, name, layout, rows, "upsert of arrow")
            for way in ("arrow stream", "row", "get in c", "get"):
                check(ways, name, rows, way, ordered=layout not in FILES)


def test_declared_rows_are_stored_as_the_protocol_says(ways, client):
    for name, rows in dict(values=VALUES, keys=KEYS, descending=DESCENDING).items():
        fill(ways, name, "created", rows, "upsert of arrow")
        assert list(client.records(client.find(name))) == rows.in_order().stored()


@pytest.fixture(scope="module")
def format2(tmp_path_factory):
    with shared(tmp_path_factory, kinds.ARCHIVE) as ways:
        yield ways


@pytest.mark.parametrize("way", WAYS_OUT)
def test_every_kind_of_table_of_format_2_by_every_way_out(format2, subtests, way):
    for name, rows in kinds.TABLES.items():
        if rows.keys or way not in BY_KEY:
            with subtests.test(name):
                check(format2, name, rows, way, ordered=name == "declared")
