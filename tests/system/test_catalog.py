"""The names, columns and descriptions of tables, in raw frames."""

import shutil
import subprocess
import time

import pytest

from harness import BIN, Refused, flatten, i64, identity, mapper, numbered, u32, u64, until

AB = "csv\ni64 last a\ntext last b"
ROWS = "rows\ni64 sum n"
ROW = {b"\x01": b"\x05" + (3).to_bytes(16, "little")}
LARGE = dict(numbered(3000, b"1," + 1000 * b"x"))


def test_a_name_holds_only_once_its_table_is_made(daemon, client):
    client.put(1, {b"k": b"v"})
    table = client.reserve("flights")
    client.run_failing(mapper("MAP { return 1; }"), 1, table)
    with pytest.raises(Refused, match='no table named "flights"$'):
        client.find("flights")
    assert list(client.describe()) == [1] and client.ask(0x0A, b"flights") == [u32(table), b"\1"]
    entry = client.run(identity(), 1, table)
    assert entry["output_name"] == "flights" and "input_name" not in entry
    client.put(client.reserve("airports"), {b"k": b"v"})
    daemon.kill()
    client = daemon.restart()
    assert client.find("flights") == table and client.ask(0x0A, b"flights")[1] == b"\0"
    with pytest.raises(Refused, match="nearest names are flights, airports"):
        client.find("Flihgts")
    for name in ("7", "7up", "a b", "../x", "a" * 101):
        with pytest.raises(Refused, match="not a valid name for a table"):
            client.reserve(name)


def test_a_new_name_never_gets_a_number_that_is_or_was_in_use(client):
    client.put(1_000_000_000, {b"k": b"v"})
    client.load(1_999_999_999, {b"k": b"v"})
    first = client.reserve("a")
    client.put(first, {b"k": b"v"})
    client.truncate(first)
    assert client.find("a") == first == 1_000_000_001
    assert client.describe()[first]["exists"] == "false"
    client.rename(first, "")
    assert first not in client.describe() and client.reserve("a") == first + 1


def test_renaming(client):
    client.put(1, {b"k": b"one"})
    client.put(2, {b"k": b"two"})
    client.rename(1, "old")
    client.rename(1, "new")
    assert client.find("new") == 1
    with pytest.raises(Refused, match="no table named"):
        client.find("old")
    with pytest.raises(Refused, match="a table named new already"):
        client.rename(2, "new")
    with pytest.raises(Refused, match="there is no table 3"):
        client.rename(3, "three")
    load = client.start(0x61, u32(client.reserve("coming")))
    with pytest.raises(Refused, match=f"table coming is in use by job {load}"):
        client.rename(2, "coming")
    client.cancel(load)
    client.wait(load)
    client.rename(2, "coming")
    assert client.get(client.find("coming"), b"k") == [b"two"]


@pytest.mark.parametrize("records", [{b"k": b"1,x"}, LARGE], ids=["batch", "files"])
def test_columns_survive_copies_a_kill_and_a_backup(launch, daemon, client, records, tmp_path):
    client.load(client.reserve("t"), records, AB)
    client.succeed(client.start_copy(client.find("t"), 2))
    client.ask(0x24, u32(2), u32(3), b"", b"", b"", flags=b"\0\0")
    client.compact(2)
    before = client.describe()
    assert [table["columns"] for table in before.values()] == 3 * [AB]
    assert [table.get("job") for table in before.values()] == ["2", None, "1"]
    shutil.copytree(client.ask(0x08, b"copy")[0].decode(), tmp_path / "restored")
    daemon.kill()
    for other in (daemon.restart(), launch("--data-dir", tmp_path / "restored").client()):
        for number, table in other.describe().items():
            assert table | {"bytes": ""} == before[number] | {"bytes": ""}
            assert other.dump(number) == records


def test_added_records_must_fit_the_columns(client):
    client.load(1, {b"1": b"1,x"}, AB)
    for misfit in ("csv\ntext last b\ni64 last a", "csv\ni64 last a", "json", "plain\ntext last a"):
        entry = client.wait(client.send_load(1, {b"2": b"x,1"}, misfit))
        assert "table 1 has CSV columns (a, b), and the new records have" in entry["error"]
    with pytest.raises(Refused, match="table 1 has CSV columns"):
        client.start(0x61, u32(1), b"columns", b"csv\ni64 last a")
    assert client.dump(1) == {b"1": b"1,x"}
    client.load(1, {b"2": b"1.5,2"}, "csv\nf64 last a\ni64 last b")
    assert client.columns_of(1) == "csv\nf64 last a\ntext last b"

    client.load(2, {b"1": b'{"b":"1"}'}, "json\ni64 last a\ntext key b")
    client.load(2, {b"2": b'{"a":0.5,"b":"2"}'}, "json\ntext last c\nf64 last a\ntext key b")
    assert client.columns_of(2) == "json\nf64 last a\ntext key b\ntext last c"


@pytest.mark.parametrize("label", ["1", "named"])
def test_a_table_takes_no_other_key_or_columns(client, label):
    table = client.reserve(label) if label == "named" else 1
    client.load(table, {b"1": b"1,x"}, "csv\ni64 key a\ntext last b")
    client.load(2, {b"2": b"x,2"}, "csv\ntext last b\ni64 key a")
    entry = client.wait(client.send_load(table, {b"2": b"2,x"}, AB))
    assert f"table {label} is keyed by a, and the new records by row numbers;" in entry["error"]
    assert "has CSV columns (a, b)" in client.wait(client.start_copy(2, table))["error"]
    assert client.count(table) == 1


def test_two_appends_cannot_take_the_same_row_numbers(daemon, client, tmp_path):
    client.put(1, {(1).to_bytes(8, "big"): b"first"})
    command = [BIN / "yakjob", "load", "1", "--append", "-f", "lines", "-s", daemon.endpoint]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as slow:
        slow.stdin.write(50_000 * (100 * b"slow" + b"\n"))
        slow.stdin.flush()
        until(lambda: client.search({"type": "load"}))
        daemon.cli("load", 1, "--append", input=b"quick\n")
        assert b"loaded 50000 records" in slow.communicate()[1] and slow.returncode == 0
    assert list(client.dump(1).values()) == [b"first", b"quick", *50_000 * [100 * b"slow"]]


def test_numbers_keep_their_kind_through_a_copy(client):
    client.load(1, {b"k": i64(7)}, "plain\ntext key k\ni64 last n", merge="INT64ADD")
    client.open(2, MergeOperator="DADD")
    assert "mistaken for each other" in client.wait(client.start_copy(1, 2))["error"]
    for target in 3, client.reserve("named"):
        client.succeed(client.start_copy(1, target))
        assert client.info(target)["MergeOperator"] == "INT64ADD"
    floats = mapper('MAP { yak_emit_f64("k", 1, 1.5); return 0; }')
    assert "INT64ADD" in client.run_failing(floats, 1, 3)["error"]
    client.open(1, MergeOperator="DADD")
    assert client.columns_of(1) == "plain\ntext key k\nf64 last n"


def test_a_replaced_or_empty_table_takes_the_new_columns(client):
    client.load(1, {b"1": b"{}"}, "json")
    client.load(1, {b"1": b"1,x"}, AB, mode="replace")
    assert client.columns_of(1) == AB
    client.ask(0x21, u32(1), b"1", flags=b"\0")
    client.load(1, {b"1": b"{}"}, "json")
    assert client.columns_of(1) == "json"
    client.put(4, {b"k": b"{}"})
    client.run(identity(), 4, 1, params={"yak.mode": "replace"})
    assert client.columns_of(1) is None
    client.load(2, {b"1": b"1,x"}, AB, merge="APPEND")
    client.load(3, {b"k": i64(1)}, "plain\ntext key k\ntext last n", merge="INT64ADD")
    assert [client.columns_of(table) for table in (2, 3)] == [None, "plain\ntext key k\ni64 last n"]


def test_a_table_of_rows_takes_only_rows(client):
    client.put(1, {b"k": b"text"})
    client.load(2, ROW, ROWS, merge="ROW")
    for _ in range(2):
        client.succeed(client.start_copy(2, 3))
    assert client.dump(3) == {b"\x01": b"\x05" + (6).to_bytes(16, "little")}
    assert client.columns_of(3) == ROWS
    with pytest.raises(Refused, match="is not a row"):
        client.put(3, {b"\x01": b"text"})
    with pytest.raises(Refused, match="takes only a mapper with YAK_COLUMNS"):
        client.submit(identity(), 1, 3)
    client.run(identity(), 1, 2, params={"yak.mode": "replace"})
    assert client.info(2)["MergeOperator"] == "REPLACE" and client.columns_of(2) is None
    client.truncate(3)
    client.run(identity(), 1, 3)
    assert client.info(3)["MergeOperator"] == "REPLACE"


def test_bad_columns_are_refused_with_the_cause(client):
    causes = {
        "xml": "must be csv, json",
        "csv": "no column",
        "csv\nint last a": "not a column's type",
        "csv\ni64 last a\ntext last a": 'two columns named "a"',
        "csv\ni64 sum a": "only declared rows",
        "rows\nwide last a": "only csv and json",
        "rows\ntext mean a": "has no mean",
        "plain\ntext key k": "one column besides the key",
        "json" + "".join(f"\ni64 last c{i}" for i in range(5000)): "over 4096 columns",
    }
    for text, cause in causes.items():
        with pytest.raises(Refused, match=cause):
            client.start(0x61, u32(1), *flatten({"columns": text}))


def test_a_description_follows_every_write(client):
    start_ms = time.time() * 1000 - 1000
    client.load(1, numbered(5))
    writes = [
        (lambda: None, 5),
        (lambda: client.put(1, {b"new": b"", b"k000001": b"again"}), 6),
        (lambda: client.ask(0x21, u32(1), b"k000002", flags=b"\0"), 5),
        (lambda: client.ask(0x22, u32(1), u64(2), b"", b"", flags=b"\0"), 3),
        (lambda: client.load(1, LARGE, mode="replace"), len(LARGE)),
        (lambda: client.ask(0x02, u32(1)), len(LARGE)),
    ]
    for write, rows in writes:
        write()
        table = client.describe()[1]
        assert int(table["rows"]) == rows and int(table["changed_ms"]) > start_ms
    assert (table["job"], table["job_type"]) == ("2", "load") and client.info(1)["Open"] == "false"


def test_a_damaged_table_hides_no_other(daemon, client):
    client.load(1, numbered(5))
    client.load(2, numbered(3))
    daemon.stop()
    (daemon.data / "tables/1/CURRENT").unlink()
    tables = daemon.restart().describe()
    assert "table 1" in tables[1]["error"] and "rows" not in tables[1] and tables[2]["rows"] == "3"
