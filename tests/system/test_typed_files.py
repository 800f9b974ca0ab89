"""Parquet and Arrow, read back by DuckDB and by Apache's library; and where a dump is written."""

import contextlib
import gzip
import json
import math
import os
import random
import socket
import subprocess

import pandas
import pytest

import yakjob
from harness import ROOT, f64, i64, mapper, numbered
from shell import FAILED, USAGE, Shell

pytestmark = pytest.mark.xdist_group("readers")

TYPES = {
    "text": ("VARCHAR", "Utf8"),
    "bytes": ("BLOB", "Binary"),
    "i64": ("BIGINT", "Int64"),
    "u64": ("UBIGINT", "Uint64"),
    "f64": ("DOUBLE", "Float64"),
    "micros": ("TIMESTAMP WITH TIME ZONE", "Timestamp<MICROSECOND, UTC>"),
    "nanos": ("TIMESTAMP WITH TIME ZONE", "Timestamp<NANOSECOND, UTC>"),
}
ENDINGS = ["parquet", "arrow", "arrows"]


def cell_of(cell):
    if not isinstance(cell, dict):
        return cell
    ((kind, text),) = cell.items()
    return {"hex": bytes.fromhex, "integer": int, "real": float}[kind](text)


@pytest.fixture(scope="module")
def read():
    command = ["node", ROOT / "tests/system/readers.mjs"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=ROOT / "build/peers", text=True, **pipes) as node:

        def read_file(path, first=None):
            """Of Parquet, only the cells of the `first` columns."""
            print(json.dumps([str(path), first]), file=node.stdin, flush=True)
            return json.loads(node.stdout.readline())

        yield read_file


@pytest.fixture
def shell(daemon, tmp_path):
    with contextlib.ExitStack() as stack:
        yield Shell(daemon.endpoint, tmp_path, stack)


@pytest.fixture
def check(read, shell):
    """Compares a file with a type and the cells for each name, and gives its number of batches."""

    def check_file(name, expected):
        file = read(shell.folder / name)
        assert file.get("names") == list(expected), file
        types = [TYPES[kind][not name.endswith("parquet")] for kind, _ in expected.values()]
        assert file["types"] == types
        for column, (title, (_, cells)) in zip(file["columns"], expected.items()):
            is_right = list(map(cell_of, column)) == cells
            assert is_right, (name, title, column[:5], cells[:5])
        return file["batches"]

    return check_file


def test_loaded_columns_keep_their_types_and_nulls(shell, check):
    chance = random.Random(1)
    choices = {
        "id": ("i64", [None, 0, -(2**63), 2**63 - 1, 17]),
        "prix €": ("f64", [None, 1.5, -1e-300, 3.0]),
        "note": ("text", [None, "é", 'a,"b"\nc', "NULL", 90 * "long "]),
        "zip": ("text", ["01234", "99"]),
        "nothing": ("text", [None]),
    } | {f"c{i}": ("i64", [i]) for i in range(15)}
    table = {
        name: (kind, chance.choices(cells, k=4001)) for name, (kind, cells) in choices.items()
    }
    rows = list(zip(*(cells for _, cells in table.values())))
    lines = [json.dumps(dict(zip(table, row))) for row in rows]
    shell("load", 1, shell.write("in.jsonl", "\n".join(lines)))
    shell("dump", 1, "out.csv", "--columns")
    shell("load", "named", "out.csv")
    for ending in ENDINGS:
        for source in (1, "named"):
            shell("dump", source, f"out.{ending}")
            check(f"out.{ending}", table)
    sizes = set()
    for codec in ("none", "snappy", "gzip", "zstd"):
        shell("dump", 1, "out.parquet", "--compress", codec)
        check("out.parquet", table)
        sizes.add((shell.folder / "out.parquet").stat().st_size)
    assert len(sizes) == 4
    for ending in ENDINGS:
        shell("dump", 1, f"empty.{ending}", "--end", 0)
        check(f"empty.{ending}", {name: (kind, []) for name, (kind, _) in table.items()})


def test_columns_that_repeat_get_dictionaries(shell, check):
    """There are two pages of references. Those of `late` start with one of nothing but nulls."""
    chance = random.Random(2)
    rows = range(33_333)
    table = {
        "word": ("text", chance.choices([None, "", "a repeated word", *"abcdefg"], k=len(rows))),
        "many": ("i64", chance.choices(range(-2500, 2500), k=len(rows))),
        "late": ("f64", [0.5 if row > 33_000 else None for row in rows]),
        "too many": ("text", [str(row * (row > 9000)) for row in rows]),
    }
    lines = [json.dumps(dict(zip(table, row))) for row in zip(*(c for _, c in table.values()))]
    shell("load", 1, shell.write("in.jsonl", "\n".join(lines)))
    shell("dump", 1, "out.parquet", "--compress", "none")
    check("out.parquet", table)
    assert (shell.folder / "out.parquet").read_bytes().count(b"a repeated word") == 1


def test_a_run_writes_declared_rows(shell, check, read):
    source = """#include <yakjob/fields.h>
    YAK_COLUMNS("name text key, at time max, n i64 mean, low f64 min");
    MAP {
        int64_t n;
        yak_to_i64(yak_field("n"), &n);
        yak_row(yak_field("name"), n, n, n < 0 ? -1 / 0.0 : 0.5);
        return 0;
    }"""
    shell.write("rows.bc", mapper(source))
    lines = '{"name":"","n":1}\n{"name":null,"n":-86400}\n{"name":"","n":1700000000}\n'
    shell.write("in.jsonl", lines)
    for ending in ENDINGS:
        shell("run", "rows.bc", "--input", "in.jsonl", "--output", f"out.{ending}")
        expected = {
            "name": ("text", ["", None]),
            "at": ("micros", [1700000000_000, -86400_000]),
            "n": ("f64", [850000000.5, -86400]),
            "low": ("f64", [0.5, -math.inf]),
        }
        check(f"out.{ending}", expected)


def test_records_without_columns_are_a_key_and_a_value(shell, client, check):
    numbers = [1, 2**63, 2**64 - 1]
    keys = [number.to_bytes(8, "big") for number in numbers]
    client.put(1, zip(keys[:1], [b""]))
    client.put(2, zip(keys, [b"\xc3", b"\xa9", b"x"]))
    client.load(3, {b"a": i64(-2)}, merge="INT64ADD")
    client.load(4, {b"a": f64(0.1)}, merge="DADD")
    cases = [
        ([1], ("bytes", keys[:1]), ("text", [""])),
        ([2, "--keys", "u64"], ("u64", numbers), ("bytes", [b"\xc3", b"\xa9", b"x"])),
        ([2, "--values", "hex"], ("bytes", keys), ("text", ["c3", "a9", "78"])),
        ([3], ("text", ["a"]), ("i64", [-2])),
        ([4, "--binary"], ("bytes", [b"a"]), ("f64", [0.1])),
    ]
    for (table, *options), key, value in cases:
        for ending in ENDINGS[:2]:
            shell("dump", table, f"out.{ending}", *options)
            check(f"out.{ending}", {"key": key, "value": value})
    assert "is not the 8 bytes" in shell.fail(FAILED, "dump", 3, "no.parquet", "--keys", "u64")


@pytest.mark.concurrent
def test_many_groups_stay_in_order(shell, client, read):
    """Sparse rows make groups of few records."""
    schema = "json" + "".join(f"\ni64 last c{i}" for i in range(2000))
    client.load(1, {b"%05d" % i: b'{"c%d":%d}' % (i % 2, i) for i in range(17_000)}, schema)
    shell("dump", 1, "out.parquet")
    file = read(shell.folder / "out.parquet", first=2)
    assert (file["batches"], len(file["names"])) == (17, 2000)
    for parity, column in enumerate(file["columns"]):
        assert list(map(cell_of, column)) == [i if i % 2 == parity else None for i in range(17_000)]


def test_bytes_that_come_after_the_first_group(shell, client, check, read):
    records = numbered(1300, b"%010000d") + [(b"z", b"\xff")]
    client.load(1, records)
    expected = {
        "key": ("text", [key.decode() for key, _ in records]),
        "value": ("bytes", [value for _, value in records]),
    }
    for ending in ("parquet", "arrows"):
        shell("dump", 1, f"out.{ending}")
        assert "written as bytes: value" in shell.said
        assert check(f"out.{ending}", expected) == 2

    with open(shell.folder / "piped.arrows", "wb") as piped:
        shell("dump", 1, "--format", "arrows", stdout=piped, status=FAILED)
    assert "give --binary" in shell.said and "error" in read(shell.folder / "piped.arrows")
    shell("dump", 1, "small.arrow.gz", "--start", "k001299")
    shell.write("small.arrow", gzip.decompress((shell.folder / "small.arrow.gz").read_bytes()))
    check("small.arrow", {name: (kind, cells[-2:]) for name, (kind, cells) in expected.items()})


def test_a_cell_that_its_array_cannot_hold_fails_the_dump(shell):
    shell("create", "t", "k text key, at time(ns)")
    shell("upsert", "t", "k=b", "at=2300-01-01")
    said = shell.fail(FAILED, "dump", "t", "out.parquet")
    assert 'column "at" is time(ns)' in said and "cannot hold 2300-01-01T00:00:00Z" in said
    assert not (shell.folder / "out.parquet").exists()


def test_a_name_that_promises_what_we_cannot_write_is_refused(shell, client):
    client.put(1, {b"k": b"v"})
    for name in ("a.xlsx", "a.XLS", "a.orc.gz", "a.csv.bz2", "a.zip", "a.tar.gz", "a.parquet.gz"):
        assert "files cannot be written" in shell.fail(USAGE, "dump", 1, name)
        assert not (shell.folder / name).exists()
    said = shell.fail(USAGE, "run", "absent.c", "--input", "absent.csv", "--output", "a.xlsx")
    assert ".xlsx files cannot be written" in said
    shell("dump", 1, "a.xls", "--format", "tsv")
    assert (shell.folder / "a.xls").read_text() == "key\tvalue\nk\tv\n"


def test_what_is_open_is_written_to_and_not_replaced(shell, client):
    client.put(1, {b"k": b"v"})
    log = shell.folder / "log"
    log.write_text("old\n")
    (shell.folder / "link").symlink_to("/dev/stdout")
    with open(log, "a") as file:
        names = ["/dev/stdout", "/dev/fd/1", "link", "log"]
        for name in names:
            shell("dump", 1, name, "--format", "lines", "--json", stdout=file)
        shell("dump", 1, f"/dev/fd/{file.fileno()}", "-f", "lines", pass_fds=[file.fileno()])
        shell("dump", 1, f"/proc/{os.getpid()}/fd/{file.fileno()}", "-f", "lines")
        file.write("new\n")
    assert log.read_text() == "old\n" + 6 * "v\n" + "new\n"

    ours, theirs = socket.socketpair()
    with ours, theirs:
        shell("dump", 1, "/dev/stdout", "--format", "lines", stdout=theirs)
        assert ours.recv(100) == b"v\n"
    (shell.folder / "dangling.txt").symlink_to("target")
    shell("dump", 1, "dangling.txt")
    assert (shell.folder / "target").read_text() == "v\n"


def test_a_data_frame_is_dumped_with_its_fractions_and_infinities(daemon, shell, check):
    times = pandas.to_datetime([-750, 2000, None], unit="ms", utc=True).astype(object)
    frame = pandas.DataFrame({"at": times, "x": [math.inf, -math.inf, 1]}, dtype=object)
    with yakjob.Client(daemon.endpoint) as client:
        client.table("frame").load(frame)
    for ending in ENDINGS:
        shell("dump", "frame", f"out.{ending}")
        expected = {"at": ("micros", [-750, 2000, None]), "x": ("f64", [math.inf, -math.inf, 1])}
        check(f"out.{ending}", expected)


@pytest.mark.release
def test_times_keep_their_nanoseconds(daemon, shell, check):
    def frame(*nanoseconds, dtype=None):
        times = pandas.to_datetime(list(nanoseconds), unit="ns", utc=True)
        return pandas.DataFrame({"at": pandas.Series(times, dtype=dtype)})

    nanoseconds = [5000, 1, 2**63 - 2, 2 - 2**63, 10**9]
    with yakjob.Client(daemon.endpoint) as client:
        table = client.table("t")
        for part in (nanoseconds[:1], nanoseconds[1:4], nanoseconds[4:]):
            table.load(frame(*part))
        shell("dump", "t", "out.arrow")
        check("out.arrow", {"at": ("nanos", nanoseconds)})
        # DuckDB cuts them to microseconds, so the stored integers are looked for too.
        shell("dump", "t", "out.parquet", "--compress", "none")
        check("out.parquet", {"at": ("nanos", [0, 0, 9223372036854, -9223372036854, 1000])})
        assert b"".join(map(i64, nanoseconds)) in (shell.folder / "out.parquet").read_bytes()
        table.load(frame(1, dtype=object), replace=True)
        table.load([{"at": "2263-01-01"}])
    said = shell.fail(FAILED, "dump", "t", "no.arrow")
    assert 'cannot hold 2263-01-01T00:00:00Z: they reach from 1677 to 2262' in said
    assert 'row 2: column "at"' in said and "mend that record, or give --raw" in said


@pytest.mark.release
def test_an_append_rounds_no_integer(daemon, shell, check):
    """Whatever their order, a fraction and an integer that a double would round share no column."""
    wide, exact = str(2**53 + 1), str(2**53 + 2)
    shell.write("a.csv", f"id,n\n{wide},{exact}\n")
    shell.write("b.csv", "id,n\n1,1\n")
    shell.write("c.csv", "id,n\n0.5,0.5\n")
    shell.write("a.jsonl", f'{{"id":{wide},"n":{exact}}}')
    shell.write("b.jsonl", '{"id":1,"n":1}')
    shell.write("c.jsonl", '{"id":0.5,"n":0.5}')
    rows = {"a": (int(wide), int(exact)), "b": (1, 1), "c": (0.5, 0.5)}
    with yakjob.Client(daemon.endpoint) as client:
        table = client.table("t")

        def load(name, way):
            if way == "frame":
                table.load(pandas.read_csv(shell.folder / f"{name}.csv"))
            else:
                shell("load", "t", f"{name}.{way}", "--append")

        for order, way in [("abc", "csv"), ("cba", "jsonl"), ("bac", "frame")]:
            table.open()
            for name in order[:2]:
                load(name, way)
            if way == "frame":
                with pytest.raises(yakjob.Misfit, match='column "id"'):
                    load(order[2], way)
            else:
                said = shell.fail(FAILED, "load", "t", f"{order[2]}.{way}", "--append")
                assert 'column "id"' in said
            ids, numbers = map(list, zip(*map(rows.get, order[:2])))
            assert table.pull().to_pandas().to_dict("list") == {"id": ids, "n": numbers}
            shell("dump", "t", "out.parquet")
            kind = "f64" if order[0] == "c" else "i64"
            check("out.parquet", {"id": (kind, ids), "n": (kind, numbers)})
            table.drop()
