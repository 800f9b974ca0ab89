"""Created tables from the command: writing and reading by row, and every type in text."""

import contextlib

import pytest

from every_type import COLUMNS, LINES, NAMES, ROWS, fill, types
from harness import mapper
from shell import FAILED, NO, USAGE, Shell

ORDERS = "id i64 key, customer text, amount f64"


@pytest.fixture
def shell(daemon, tmp_path):
    with contextlib.ExitStack() as stack:
        yield Shell(daemon.endpoint, tmp_path, stack)


def test_rows_are_written_and_read_by_their_key(shell):
    shell("create", "orders", ORDERS)
    assert shell("scan", "orders") == "id\tcustomer\tamount\n"
    shell("upsert", "orders", "id=7", "customer=ann", "amount=9.5")
    shell("upsert", "orders", "ID=10", "customer=a=b\\x09")
    shell("upsert", "orders", "amount=1e3", "id=7")
    assert shell("get", "orders", 7, 10) == "id\tcustomer\tamount\n7\tann\t1000\n10\ta=b\\x09\t\n"
    shell("upsert", "orders", "id=7", "customer=", "amount=")
    shell("upsert", "orders", "id=10", "customer=-", "--null", "-")
    assert shell.json("scan", "orders") == [
        {"id": 7, "customer": "", "amount": None},
        {"id": 10, "customer": None, "amount": None},
    ]
    shell("delete", "orders", 7)
    assert shell("exists", "orders", 7, 10, status=NO) == "false\ntrue\n"
    assert "id i64, customer text, amount f64" in shell("tables")


def test_what_is_refused_writes_nothing(shell):
    assert "has the type" in shell.fail(FAILED, "create", "orders", "id integer")
    assert "no table" in shell.fail(FAILED, "upsert", "orders", "id=1")
    shell("create", "orders", ORDERS)
    shell.fail(FAILED, "create", "orders", "n i64")
    assert "NAME=VALUE" in shell.fail(USAGE, "upsert", "orders", "7")
    assert 'no column "coupon"' in shell.fail(FAILED, "upsert", "orders", "id=1", "coupon=x")
    assert '"id" is missing' in shell.fail(FAILED, "upsert", "orders", "amount=1")
    for second, cause in [('{"id":2,"amount":"n/a"}', "row 2"), ('{"id":2', "line 2")]:
        assert cause in shell.fail(FAILED, "upsert", "orders", input='{"id":1}\n' + second)
    assert shell("count", "orders") == "0\n"


def test_many_rows_are_one_request(shell):
    """With a batch for each row, their frames would be over the limit of a request."""
    names = "abcdefghijklmnopqrst"
    shell("create", "t", ",".join(f"{name} i64" for name in names))
    cells = ",".join(f'"{name}":1' for name in names[1:])
    lines = "".join(f'{{"a":{i % 3 or "null"},{cells}}}\n' for i in range(40_000))
    shell("upsert", "t", input=lines + '{"b":2}')
    assert shell("dump", "t").startswith(lines + '{"a":null,"b":2,"c":null')


def test_a_new_member_has_the_type_of_its_value(shell):
    shell("load", "events", shell.write("a.jsonl", '{"id":1}'), "--key", "id")
    shell("upsert", "events", "id=1", "n=5", "zip=007", "ok=true")
    shell("upsert", "events", input='{"id":2,"x":0.5,"s":"5","tags":[1]}')
    kinds = dict(id="i64", n="i64", zip="text", ok="bool", x="f64", s="text", tags="json")
    assert types(shell, "events") == kinds
    assert shell.json("get", "events", 1) == [{"id": 1, "n": 5, "zip": "007", "ok": True}]


def test_every_type_is_shown(shell):
    fill(shell)
    assert shell("scan", "all", "--json") == LINES
    plain = [
        *["-7", 'a,"b"\\x0a\\\\é', "\\x00\\xff\\\\", "false", "0.1", "-123456789012345678.90"],
        *["1969-12-31", "1969-12-31T23:59:59.999999999Z", "2024-02-29T13:05:00", "PT1H30M0.250S"],
        '{"a":[1,2.50,"x"]}',
    ]
    assert shell("get", "all", "--", -7) == "\t".join(NAMES) + "\n" + "\t".join(plain) + "\n"
    shell("create", "typed", COLUMNS)
    shell("upsert", "typed", *(f"{name}={text}" for name, text in zip(NAMES, plain)))
    assert shell.json("scan", "typed") == ROWS[:1]
    assert shell("consume", shell("push", "all").strip(), "--json") == LINES
    shown = types(shell, "all")
    assert (shown["price"], shown["at"]) == ("decimal(20,2)", "time(ns,Europe/Oslo)")


@pytest.mark.parametrize("ending", ["csv", "tsv", "jsonl", "ydf"])
def test_a_dump_loads_into_a_table_of_the_same_columns(shell, ending):
    fill(shell)
    shell("dump", "all", f"all.{ending}")
    shell("create", "again", COLUMNS)
    shell("load", "again", f"all.{ending}")
    assert shell("dump", "again") == LINES


@pytest.mark.parametrize("layout", ["csv", "json"])
def test_every_type_is_shown_from_stored_text(shell, client, layout):
    fill(shell)
    schema = "".join(f"\n{kind} last {name}" for name, kind in types(shell, "all").items())
    rows = shell("dump", "all", "--start", 0, "--format", "csv" if layout == "csv" else "jsonl")
    lines = rows.replace('"-inf"', "-Infinity").encode().splitlines()[-2:]
    client.load(1, {b"%d" % i: line for i, line in enumerate(lines)}, layout + schema)
    for command, *options in [("dump", "-f", "csv"), ("scan",)]:
        shown = shell(command, 1, *options).replace("-Infinity", "-inf")
        assert shown == shell(command, "all", "--start", 0, *options)
    assert shell("dump", 1).replace("-Infinity", "-inf") == shell("dump", "all", "--start", 0)


KEYS = {
    "text": ["", "a", "a\\x00", "b"],
    "bytes": ["\\x00", "\\x01\\\\", "\\x02", "\\xff"],
    "bool": ["false", "true"],
    "f64": ["-1.5", "0", "2", "10"],
    "decimal(5,2)": ["-1.50", "2.00", "10.25"],
    "date": ["1969-12-31", "2024-02-29", "2024-03-01"],
    "time": ["2024-01-01T00:00:00Z", "2024-01-01T00:00:00.500Z", "2024-01-01T00:00:01Z"],
    "localtime": ["1900-01-01T00:00:00", "2024-01-01T12:00:00"],
    "duration": ["-PT1S", "PT2M", "PT10H"],
}


@pytest.mark.parametrize("kind", KEYS)
def test_a_key_may_have_any_type(shell, kind):
    keys = KEYS[kind]
    shell("create", "t", f"n i64 key, k {kind} key" if kind == "text" else f"k {kind} key, n i64")
    start = ["1"] if kind == "text" else []
    for key in reversed(keys):
        shell("upsert", "t", f"k={key}", "n=1")

    def found(*arguments):
        return [line.split("\t")[len(start)] for line in shell(*arguments).splitlines()[1:]]

    def bound(option, key):
        return [f"--{option}={word}" for word in [*start, key]]

    assert found("scan", "t") == keys
    assert found("get", "t", "--", *start, keys[1], *start, keys[0]) == [keys[1], keys[0]]
    assert found("scan", "t", *bound("start", keys[1])) == keys[1:]
    assert found("scan", "t", *bound("end", keys[-1])) == keys[:-1]
    shell("delete", "t", "--", *start, keys[1])
    assert shell("exists", "t", "--", *start, keys[1], status=NO) == "false\n"
    assert found("scan", "t") == keys[:1] + keys[2:]


def test_a_range_takes_a_value_for_each_key_column(shell):
    shell("create", "t", "city text key, n i64 key")
    shell("load", "t", shell.write("a.csv", "n,city\n10,a\n9,a\n1,b\n2,b\n11,a\n"))
    bounds = ["--start", "a", "--start", 10, "--end", "b", "--end", 2]
    assert shell("scan", "t", *bounds) == "city\tn\na\t10\na\t11\nb\t1\n"
    assert shell("count", "t", "--prefix", "a", "--prefix", 9) == "1\n"
    assert "once for each key column" in shell.fail(USAGE, "scan", "t", *bounds, "--end", 3)
    shell("delete-range", "t", *bounds)
    assert shell("scan", "t", "--keys-only") == "city\tn\na\t9\nb\t2\n"


def test_files_load_into_a_created_table_without_options(shell):
    shell("create", "orders", ORDERS)
    shell("load", "orders", shell.write("a.csv", "Amount;id\n1;10\n2.5;9\n"))
    shell("load", "orders", shell.write("b.jsonl", '{"id":1}\n{"id":9,"customer":"007"}'))
    shell("load", "orders", shell.write("c.csv", "3,bo,4\n"), "--no-header")
    rows = "id,customer,amount\n1,,\n3,bo,4\n9,007,\n10,,1\n"
    assert shell("dump", "orders", "-f", "csv") == rows
    said = shell.fail(FAILED, "load", "orders", shell.write("d.csv", "id,amount\n20,1\n21,n/a\n"))
    assert "row 2" in said and '"amount"' in said and '"n/a"' in said
    assert "yakjob create" in shell.fail(FAILED, "load", "new", "a.csv", "--key", "id,amount")
    assert shell("dump", "orders", "-f", "csv") == rows
    shell("load", "orders", "a.csv", "--replace")
    assert shell("dump", "orders", "-f", "csv") == "id,customer,amount\n9,,2.5\n10,,1\n"


@pytest.mark.parametrize("ending", ["csv", "jsonl"])
def test_columns_named_key_and_value_are_like_any_other(shell, ending):
    for table in ("a", "b"):
        shell("create", table, "key i64, value date")
    lines = '{"key":5,"value":"2024-02-29"}\n{"key":5,"value":null}\n'
    shell("upsert", "a", input=lines)
    shell("dump", "a", f"a.{ending}")
    shell("load", "b", f"a.{ending}")
    assert "--append" in shell.fail(FAILED, "load", "b", f"a.{ending}")
    shell("load", "b", f"a.{ending}", "--append")
    assert shell("dump", "b") == 2 * lines


@pytest.mark.parametrize("ending", ["csv", "tsv"])
@pytest.mark.parametrize("columns", ["a text, n i64", "a text, b text", "a text key, b text"])
def test_a_dumped_row_of_nulls_is_no_padding(shell, ending, columns):
    for table in ("t", "again"):
        shell("create", table, columns)
    shell("upsert", "t", input='{"a":null}\n{"a":"x"}\n{"a":null}\n')
    shell("dump", "t", f"t.{ending}")
    shell("load", "again", f"t.{ending}")
    assert shell("dump", "again") == shell("dump", "t")


def test_padding_is_told_from_rows_of_empty_text(shell):
    shell("create", "t", "a text, b text")
    for text, count in [('a,b\nx,y\n"",""\n,\n', 2), ('"a","b"\n"x","y"\n"",""\n,\n', 1)]:
        shell("load", "t", shell.write("a.csv", text), "--replace")
        assert shell("count", "t") == f"{count}\n"


def test_a_key_of_several_columns_asks_for_a_created_table(shell):
    said = shell.fail(FAILED, "load", "t", shell.write("a.jsonl", '{"a":1,"b":2}'), "--key", "a,b")
    assert "yakjob create" in said
    shell.write("a.csv", "1,2\n")
    said = shell.fail(FAILED, "load", "t", "a.csv", "--no-header", "--key", "1,2")
    assert "yakjob create" in said


def test_json_is_read_by_its_own_rules(shell):
    shell("create", "t", "n i64, doc json")
    shell("upsert", "t", "n=2", "doc= [1, 2] ")
    shell("upsert", "t", input='{"n":1.000}')
    assert '"1.000"' in shell.fail(FAILED, "upsert", "t", input='{"n":"1.000"}')
    assert shell.json("scan", "t") == [{"n": 2, "doc": [1, 2]}, {"n": 1, "doc": None}]


def test_a_guessed_type_does_not_change_a_code(shell):
    shell("load", "t", shell.write("a.jsonl", '{"id":1}'))
    shell.write("b.csv", "id,zip\n2,10001\n3,00501\n")
    assert "row 2" in shell.fail(FAILED, "load", "t", "b.csv", "--append")
    shell("alter", "t", "--add", "zip text")
    shell("load", "t", "b.csv", "--append")
    assert [row.get("zip") for row in shell.json("scan", "t")] == [None, "10001", "00501"]


def test_a_single_file_is_grouped_as_its_table_is(shell):
    source = """#include <yakjob/fields.h>
    YAK_COLUMNS("k text key, n i64 sum");
    int yak_map(const char *key, size_t key_len, const char *value, size_t value_len) {
        yak_emit_record(yak_field("k"));
        return 0;
    }
    int yak_reduce(const char *key, size_t key_len) {
        while (yak_next_value(NULL, NULL)) yak_row(yak_text_of(key, key_len), 1);
        return 0;
    }"""
    shell.write("a.csv", "id,k\n1,7\n2,7.0\n3,7.50\n")
    for more in ([], ["--key", "id"]):
        rows = shell.json("run", shell.write("m.c", source), "--input", "a.csv", *more)
        assert rows == [{"k": "7", "n": 2}, {"k": "7.5", "n": 1}]


def test_a_mean_of_times_keeps_their_fractions(shell):
    source = """#include <yakjob/fields.h>
    YAK_COLUMNS("k text key, at time mean");
    int yak_map(const char *key, size_t key_len, const char *value, size_t value_len) {
        yak_row(yak_field("k"), yak_field("at"));
        return 0;
    }"""
    seconds = {"a": ["00.75"], "b": ["01", "00.5"], "c": ["00.25", "02"], "d": ["00", "03"]}
    rows = [f"{k},2024-02-29T12:00:{s}\n" for k, texts in seconds.items() for s in texts]
    shell("load", "times", shell.write("a.csv", "k,at\n" + "".join(rows)))

    def means():
        return [row["at"][17:-1] for row in shell.json("scan", "means")]

    shell("run", shell.write("m.c", source), "times", "means")
    assert means() == ["00.750", "00.750", "01.125", "01"]
    shell("upsert", "means", "k=a", "at=2024-02-29T12:00:02")
    shell("upsert", "means", "k=d", "at=2024-02-29T12:00:00.3")
    assert means() == ["01.375", "00.750", "01.125", "01.100"]


def test_an_upsert_widens_the_integers_of_a_file(shell):
    shell("load", "t", shell.write("a.csv", "id,n\n1,2\n"), "--key", "id")
    assert '"n/a"' in shell.fail(FAILED, "upsert", "t", "id=2", "n=n/a")
    shell("upsert", "t", "id=2", "n=3.0")
    assert types(shell, "t")["n"] == "i64"
    shell("upsert", "t", "id=3", "n=1.5")
    assert types(shell, "t")["n"] == "f64"
    assert [row["n"] for row in shell.json("scan", "t")] == [2, 3, 1.5]


def test_a_key_that_scan_shows_is_found_though_it_starts_as_a_stored_one(shell):
    shell("create", "t", "k text key")
    shell("upsert", "t", "k=\\x01a")
    assert shell("get", "t", "\\x01a") == shell("scan", "t") == "k\n\\x01a\n"
    shell("delete", "t", "\\x01a")
    assert shell("count", "t") == "0\n"


def test_a_zone_that_does_not_exist_is_refused(shell):
    shell("create", "t", "a time(s,Europe/Oslo), b time(s,-03:30), c time(s,utc)")
    shell("upsert", "t", "a=2024-02-29")
    for zone in ["Europe/Olso", "Europe", "+25:00", "+1"]:
        column = f"a time(s,{zone})"
        source = f'#include <yakjob/fields.h>\nYAK_COLUMNS("{column}");\nMAP {{ return 0; }}'
        ways = [("create", "u", column), ("alter", "t", "--type", column)]
        ways += [("run", shell.write("m.bc", mapper(source)), "t", "u")] * (zone == "Europe")
        for way in ways:
            assert f'column "a" has the zone {zone},' in shell.fail(FAILED, *way)
    said = shell.fail(FAILED, "upsert", "t", "a=2024-02-29T00:00:00.0000000001")
    assert "is not in whole nanoseconds" in said


def test_a_dump_of_json_has_no_bare_nan_and_loads_as_floats_again(shell):
    shell("load", "t", shell.write("a.jsonl", '{"x": NaN, "y": 1}\n{"x":1.5,"y":-Infinity}\n'))
    shell("upsert", "t", "y=inf")
    assert '{"y":"Infinity"}' in shell("get", "t", 3, "--raw")
    dumped = '{"x": "NaN", "y": 1}\n{"x":1.5,"y":"-Infinity"}\n{"y":"Infinity"}\n'
    assert shell("dump", "t") == dumped
    shell("load", "u", shell.write("b.jsonl", dumped))
    assert types(shell, "u") == {"x": "f64", "y": "f64"}
    assert shell("scan", "u") == "x\ty\nNaN\t1\n1.5\t-Infinity\n\tInfinity\n"
    shell("load", "words", shell.write("c.jsonl", '{"x":"nan"}\n{"x":"nl"}\n'))
    assert types(shell, "words") == {"x": "text"}
