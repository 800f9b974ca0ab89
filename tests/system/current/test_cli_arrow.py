"""The command's Parquet and Arrow against pyarrow, Polars and DuckDB, in both directions."""

import contextlib
import datetime
import decimal
import gzip
import os
import pathlib
import signal
import sys
import tarfile

import duckdb
import polars
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest

from every_type import COLUMNS, LINES, fill, types
from harness import mapper
from shell import FAILED, Shell

ENDINGS = ["parquet", "arrow", "arrows"]
EXPECTED = {
    "id": (pa.int64(), [-7, 0, 2**53 + 1]),
    "t": (pa.string(), ['a,"b"\n\\é', None, " 007 "]),
    "raw": (pa.binary(), [b"\0\xff\\", None, b"abc"]),
    "ok": (pa.bool_(), [False, None, True]),
    "x": (pa.float64(), [0.1, None, -float("inf")]),
    "price": (
        pa.decimal128(20, 2),
        [decimal.Decimal("-123456789012345678.90"), None, decimal.Decimal("0.05")],
    ),
    "day": (pa.date32(), [datetime.date(1969, 12, 31), None, datetime.date(2024, 2, 29)]),
    "at": (pa.timestamp("ns", "Europe/Oslo"), [-1, None, 1719792000 * 10**9]),
    "wall": (
        pa.timestamp("s"),
        [datetime.datetime(2024, 2, 29, 13, 5), None, datetime.datetime(1, 1, 1)],
    ),
    "took": (pa.duration("ms"), [5400250, None, -1000]),
    "doc": (pa.json_(), ['{"a":[1,2.50,"x"]}', None, '"a string"']),
}
TABLE = pa.table({name: pa.array(cells, kind) for name, (kind, cells) in EXPECTED.items()})
JOIN = """#include <yakjob/fields.h>
YAK_COLUMNS("name text key, total i64 sum");
MAP {
    yak_row(yak_lookup_field("cities", yak_field("city"), "name"), yak_field("n"));
    return 0;
}"""


@pytest.fixture
def shell(daemon, tmp_path):
    with contextlib.ExitStack() as stack:
        shell = Shell(daemon.endpoint, tmp_path, stack)
        shell.env["PATH"] = os.path.dirname(sys.executable) + ":" + shell.env["PATH"]
        yield shell


def read(path):
    if path.suffix == ".parquet":
        return pq.read_table(path)
    return (pa.ipc.open_file if path.suffix == ".arrow" else pa.ipc.open_stream)(path).read_all()


def stream_of(table, rows=None):
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table, rows)
    return sink.getvalue().to_pybytes()


def write(shell, name, /, **columns):
    path = shell.folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path)
    return name


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_dump_has_every_type_and_loads_again(shell, ending):
    fill(shell)
    shell("dump", "all", f"all.{ending}")
    expected, kinds = TABLE, types(shell, "all")
    if ending == "parquet":
        expected = TABLE.set_column(8, "wall", TABLE["wall"].cast(pa.timestamp("ms")))
        kinds["wall"] = "localtime(ms)"
    assert read(shell.folder / f"all.{ending}").equals(expected)
    shell("create", "created", COLUMNS)
    shell("load", "created", f"all.{ending}")
    shell("load", "new", f"all.{ending}", "--key", "id")
    assert shell("dump", "created") == shell("dump", "new") == LINES
    assert types(shell, "new") == kinds


@pytest.mark.filterwarnings("ignore:Extension type")
def test_polars_and_duckdb_get_the_types(shell):
    fill(shell)
    for ending, reader in [("parquet", polars.read_parquet), ("arrow", polars.read_ipc)]:
        shell("dump", "all", f"all.{ending}")
        frame = reader(shell.folder / f"all.{ending}")
        assert frame.drop("doc").equals(polars.from_arrow(TABLE.drop_columns("doc")))
        assert frame["doc"].to_list() == EXPECTED["doc"][1]
    rows = duckdb.read_parquet(str(shell.folder / "all.parquet"))
    assert list(map(str, rows.types)) == [
        *["BIGINT", "VARCHAR", "BLOB", "BOOLEAN", "DOUBLE", "DECIMAL(20,2)", "DATE"],
        *["TIMESTAMP WITH TIME ZONE", "TIMESTAMP", "BIGINT", "JSON"],
    ]
    names = [name for name in EXPECTED if name != "at"]
    assert rows.select(*names).fetchall() == list(zip(*(EXPECTED[name][1] for name in names)))


def test_a_dump_has_the_types_that_text_was_found_to_have(shell):
    shell("load", "t", shell.write("a.csv", "x,n,note\nNaN, 3,\n2.5,40 ,\n"))
    shell("load", "j", shell.write("a.jsonl", '{"ok":true,"doc":[1]}\n{"ok":false}'))
    for table in "tj":
        shell("dump", table, f"{table}.parquet")
    table = read(shell.folder / "t.parquet")
    assert table.schema.types == [pa.float64(), pa.int64(), pa.string()]
    assert repr(table.to_pydict()) == "{'x': [nan, 2.5], 'n': [3, 40], 'note': [None, None]}"
    table = read(shell.folder / "j.parquet")
    assert table.schema.types == [pa.bool_(), pa.json_()]
    assert table.to_pydict() == {"ok": [True, False], "doc": ["[1]", None]}


def test_pages_and_dictionaries_of_every_type(shell):
    """Rows that repeat get dictionaries; the bools and the last two columns do not."""
    count = 40_001
    table = TABLE.take([i * i % 7 % 3 for i in range(count)])
    table = table.set_column(8, "wall", table["wall"].cast(pa.timestamp("ms")))
    days = pa.array([i if i % 5 else None for i in range(count)], pa.date32())
    cents = pa.array([decimal.Decimal(i - 9999) / 100 for i in range(count)], pa.decimal128(5, 2))
    table = table.append_column("days", days).append_column("cents", cents)
    shell("load", "t", shell.write("t.arrows", stream_of(table)))
    for ending in ENDINGS:
        shell("dump", "t", f"out.{ending}")
        assert read(shell.folder / f"out.{ending}").equals(table)
    total = duckdb.read_parquet(str(shell.folder / "out.parquet")).sum("cents").fetchone()
    assert total == (sum(cents.to_pylist()),)


def test_files_of_other_writers_load_by_their_content(shell):
    table = pa.table({"n": pa.array([1, None], pa.int8()), "v": [[0.1, 2], None]})
    lines = '{"n":1,"v":[0.1,2.0]}\n{"n":null,"v":null}\n'
    pyarrow.feather.write_feather(table, shell.folder / "feather", compression="zstd")
    polars.from_arrow(table).write_parquet(shell.folder / "polars.txt")
    duckdb.from_arrow(table).write_parquet(str(shell.folder / "it's $(duck) db"))
    shell.write("packed.gz", gzip.compress((shell.folder / "polars.txt").read_bytes()))
    with tarfile.open(shell.folder / "a.tar", "w") as archive:
        archive.add(shell.folder / "feather", "feather")
    shell("load", "t", "feather", "polars.txt", "it's $(duck) db", "packed.gz", "a.tar")
    assert shell("dump", "t") == 5 * lines
    for content in (stream_of(table), (shell.folder / "polars.txt").read_bytes()):
        process = shell.start("load", "t", "--replace")
        process.stdin.buffer.write(content)
        shell.finish(process)
        assert shell("dump", "t") == lines
    assert not list(shell.temporary.iterdir())


def test_folders_give_columns(shell):
    write(shell, "d/year=2023/month=10/a.parquet", n=[1], note=[None])
    write(shell, "d/year=2024/month=09/a.parquet", note=["x"], n=[2])
    write(shell, "d/year=__HIVE_DEFAULT_PARTITION__/month=11/a.parquet", n=[3])
    shell.write("d/_SUCCESS", "")
    pq.write_metadata(pa.schema({"other": pa.int8()}), shell.folder / "d/_common_metadata")
    shell("load", "t", "d", "--key", "MONTH,n")
    assert types(shell, "t") == {"n": "i64", "note": "text", "year": "i64", "month": "text"}
    assert shell.json("get", "t", "09", 2, 10, 1, 11, 3) == [
        {"n": 2, "note": "x", "year": 2024, "month": "09"},
        {"n": 1, "note": None, "year": 2023, "month": "10"},
        {"n": 3, "note": None, "year": None, "month": "11"},
    ]
    shell("create", "few", "n i64 key, note text, year i64")
    shell("load", "few", "d")
    assert shell("dump", "few", "-f", "csv") == "n,note,year\n1,,2023\n2,x,2024\n3,,\n"


def test_later_files_add_columns_and_fractions(shell):
    write(shell, "d/year=2023/a.parquet", n=[1], fare=[7])
    write(shell, "d/year=2024/a.parquet", tip=["cash"], n=[2], fare=[2.5])
    write(shell, "d/year=2025/a.parquet", n=[3])
    rows = "n,fare,tip,year\n1,7,,2023\n2,2.5,cash,2024\n3,,,2025\n"
    for key in ([], ["--key", "year,n"]):
        shell("load", "t", "d", "--replace", *key)
        assert sorted(shell.json("scan", "t"), key=lambda row: row["n"]) == [
            {"n": 1, "fare": 7, "tip": None, "year": 2023},
            {"n": 2, "fare": 2.5, "tip": "cash", "year": 2024},
            {"n": 3, "fare": None, "tip": None, "year": 2025},
        ]
        assert key or shell("dump", "t", "-f", "csv") == rows


def test_a_column_of_numbers_in_one_file_and_strings_in_another_is_text(shell):
    write(shell, "d/a.parquet", zip=[90210])
    write(shell, "d/b.parquet", zip=["00501"])
    shell("load", "t", "d")
    assert shell.json("scan", "t") == [{"zip": "90210"}, {"zip": "00501"}]


def test_a_mapper_runs_on_them(shell):
    shell.write("join.bc", mapper(JOIN))
    write(shell, "cities.parquet", id=[1, None, None, 2], name=["Oslo", "x", "y", "Rome"])
    write(shell, "d/a.parquet", city=[1, 2, 1], n=[1, 2, 3])
    write(shell, "d/b.parquet", n=[10], city=[2])
    for source, rome in [("d/a.parquet", 2), ("d", 12)]:
        printed = shell("run", "join.bc", "--input", source, "--lookup", "cities.parquet:id")
        assert printed == f"name\ttotal\nOslo\t4\nRome\t{rome}\n"
    said = shell.fail(FAILED, "run", "join.bc", "--input", "d", "--lookup", "cities.parquet")
    assert "FILE:COLUMN; it has id, name" in said
    fill(shell)
    shell("dump", "all", "all.arrow")
    shell("new", "--input", "all.arrow")
    assert 'time(ns,Europe/Oslo)  "at"' in (shell.folder / "mapper.c").read_text()


def test_what_is_refused_loads_nothing(shell):
    good = write(shell, "good.parquet", n=[1])
    whole = stream_of(pa.table({"n": range(1000)}), rows=100)
    cases = [
        ([shell.write("cut.arrows", whole[:-8])], "cut short"),
        ([shell.write("torn.arrows", whole[:-100])], "torn.arrows"),
        ([shell.write("twice.arrows", 2 * whole)], "after its end mark"),
        ([shell.write("cut.parquet", (shell.folder / good).read_bytes()[:-9])], "cut.parquet"),
        ([shell.write("text.parquet", "n\n1\n")], "text.parquet"),
        ([write(shell, "hour.parquet", hour=[datetime.time(1)])], "hour"),
        ([write(shell, "day.parquet", n=[datetime.date(2024, 2, 29)])], '"2024-02-29"'),
        ([write(shell, "more.parquet", m=[2])], 'more.parquet: it has the column "m"'),
        ([shell.write("a.csv", "n\n1\n")], "not of the same kind"),
        (["--key", "m"], 'no column "m"; it has n'),
        (["--value", "n"], "drop --value"),
    ]
    for arguments, cause in cases:
        assert cause in shell.fail(FAILED, "load", "t", good, *arguments)
    assert "not of the same kind" in shell.fail(FAILED, "load", "t", "a.csv", good)
    assert "no table" in shell.fail(FAILED, "count", "t")
    shell("create", "t", "n i64, m i64")
    shell("load", "t", good, "more.parquet")
    assert shell("dump", "t", "-f", "csv") == "n,m\n1,\n,2\n"


def test_a_reader_that_dies_commits_nothing(shell):
    shell("load", "t", write(shell, "a.parquet", n=[1]))
    os.mkfifo(shell.folder / "late")
    process = shell.start("load", "t", write(shell, "b.parquet", n=[2]), "late", "--append")
    with open(shell.folder / "late", "wb") as late:
        children = pathlib.Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text()
        os.kill(int(children), signal.SIGKILL)
        late.write(stream_of(pa.table({"n": [3]})))
    shell.finish(process, FAILED)
    assert "late: python3 ended while it read it: Killed; nothing was loaded" in shell.said
    assert shell("dump", "t") == '{"n":1}\n'


def test_no_module_of_the_current_folder_is_imported(shell):
    for name in ("pyarrow", "json", "socket", "decimal"):
        shell.write(f"{name}.py", "open('imported', 'w')")
    shell.env["PYTHONPATH"] = ":/nowhere"
    shell("load", "t", write(shell, "a.parquet", n=[1]))
    assert not (shell.folder / "imported").exists()


def test_the_message_says_what_to_install(shell):
    write(shell, "a.parquet", n=[1])
    (shell.folder / "lacking").mkdir()
    shell.write("lacking/pyarrow.py", "raise ModuleNotFoundError('no pyarrow')")
    shell.env["PYTHONPATH"] = str(shell.folder / "lacking")
    assert "pip install pyarrow" in shell.fail(FAILED, "load", "t", "a.parquet")
    shell.env["PATH"] = "/nowhere"
    assert "pip install pyarrow" in shell.fail(FAILED, "load", "t", "a.parquet")


def test_times_of_96_bits_keep_their_digits(shell):
    def write(**columns):
        path = shell.folder / "a.parquet"
        pq.write_table(pa.table(columns), path, use_deprecated_int96_timestamps=True)
        return path

    fine = pa.array([1, None, -1], pa.timestamp("ns"))
    far = pa.array([datetime.datetime(9999, 12, 31), None, None])
    shell("load", "fine", write(t=fine))
    texts = ["1970-01-01T00:00:00.000000001", None, "1969-12-31T23:59:59.999999999"]
    assert [row["t"] for row in shell.json("scan", "fine")] == texts
    shell("load", "nested", write(t=pa.ListArray.from_arrays([0, 3], fine)))
    assert shell.json("scan", "nested") == [{"t": texts}]
    shell("load", "far", write(t=far))
    assert shell.json("scan", "far")[0] == {"t": "9999-12-31T00:00:00"}
    assert "1677" in shell.fail(FAILED, "load", "both", write(t=fine, until=far))


def test_older_readers_of_parquet_know_a_local_time(shell):
    shell("create", "t", "a localtime(s), b localtime, c localtime(ns)")
    shell("dump", "t", path := shell.folder / "t.parquet")
    kinds = duckdb.execute("select converted_type from parquet_schema(?)", [str(path)]).fetchall()
    assert kinds[1:] == [("TIMESTAMP_MILLIS",), ("TIMESTAMP_MICROS",), (None,)]
