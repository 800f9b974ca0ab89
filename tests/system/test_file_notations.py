"""The options that say how a file writes its numbers, dates and nulls."""

import json
import struct

from harness import ROOT
from loader import load_fixture, yakjob_fixture  # noqa: F401
from shell import FAILED, USAGE

AVERAGE = ROOT / "examples" / "average.c"


def converted(load, cells, *options):
    text = "n\tcell\n" + "".join(f"1\t{cell}\n" for cell in cells)
    load("a.tsv", text, *options)
    return [row.split("\t")[1] for row in load.shell("scan", 1).splitlines()[1:]]


def test_numbers(load):
    cells = {
        "1,200": "1200",
        "-1,234,567.50": "-1234567.50",
        " +12,34,567 ": "1234567",
        "\u22121,000": "-1000",
        "10": "10",
        "0.5": "0.5",
        "": "",
    }
    assert converted(load, cells, "--thousands", ",") == list(cells.values())
    assert load.types() == ["i64", "f64"] and "converted in cell" in load.said
    cells = {"1,5": "1.5", "-0,25": "-0.25", "1,5e3": "1.5e3", "1,200": "1.200", "7": "7"}
    assert converted(load, cells, "--decimal-comma") == list(cells.values())
    assert converted(load, ["1.200", "1.200,5"], "--thousands", ".") == ["1200", "1200.5"]
    cells = ["1 200,5", "1\u00a0200", "2\u202f000\u202f000"]
    options = ["--thousands", "space", "--decimal-comma"]
    assert converted(load, cells, *options) == ["1200.5", "1200", "2000000"]
    assert converted(load, ["1'200.5", "1\u2019200"], "--thousands", "'") == ["1200.5", "1200"]
    assert load.values("a.csv", "price\n1,5\n2,5\n", "--decimal-comma") == ["1.5", "2.5"]


def test_dates(load):
    cells = {
        "01/02/2024": "2024-02-01",
        "29.2.2024": "2024-02-29",
        "31-12-99": "1999-12-31",
        "1/2/24 9:05": "2024-02-01T09:05",
        "1/2/2024, 12:05:09.5 AM": "2024-02-01T00:05:09.5",
        "1/2/2024 1:05 pm +01:00": "2024-02-01T13:05 +01:00",
        "2024-03-04": "2024-03-04",
    }
    assert converted(load, cells, "--day-first") == list(cells.values())
    assert converted(load, ["01/02/2024"], "--month-first") == ["2024-01-02"]
    text = "day,n\n01/02/2024,1\n12/31/2024,2\n"
    said = load.refuse("a.csv", text, "--day-first")
    assert 'line 3: "12/31/2024" in column "day" has no day first; pass --month-first' in said
    assert list(load("a.csv", text, "--month-first", "-k", "day")) == [b"2024-01-02", b"2024-12-31"]


def test_nulls(load):
    text = "code,n,note\nNA,n/a,NA\nNO, NA ,NAN GATE\nSE,3,n/a?\n"
    options = ["--key", "code", "--null", "NA", "--null", "n/a"]
    assert load.values("a.csv", text, *options) == ["NA,,", "NO,,NAN GATE", "SE,3,n/a?"]
    assert load.types() == ["text", "i64", "text"]
    assert load.values("a.csv", text, *options, "--as-is", "NOTE")[0] == "NA,,NA"
    assert load.values("a.csv", text, *options, "--convert", 3)[0] == "NA,n/a,"
    many = "a,b\n" + "1,NA\n" * 150000
    assert set(load.values("a.csv", many, "--null", "NA")) == {"1,"}


def test_text_stays_as_it_is(load):
    cells = ["Doe, Jane", "1,2,3", "12,00", "0,100", "1.2.24", "1.10", "10.0.0.1", "+47 123 456"]
    assert converted(load, cells, "--thousands", ",", "--day-first") == cells
    assert converted(load, cells[4:], "--thousands", "space", "--decimal-comma") == cells[4:]
    assert "converted" not in load.said


def test_what_may_be_no_number_is_converted_only_if_named(load):
    text = "version;price\n1.200;1.200\n2.0.1;7,5\n"
    said = load.refuse("a.csv", text, "--thousands", ".")
    assert 'line 3: column "version" has "1.200", which would be converted' in said
    assert '"2.0.1"' in said and "--as-is" in said and "--null" in said
    for choice in [["--as-is", "version"], ["--convert", "price"]]:
        rows = load.values("a.csv", text, "--thousands", ".", *choice)
        assert rows == ["1.200,1200", "2.0.1,7.5"]
    keyed = ["--thousands", ".", "--key", "id"]
    assert '"1.200" in column "id" is a key' in load.refuse("a.csv", "id;n\n1.200;1\n", *keyed)
    assert load("a.csv", "id;n\n1.200;1\n", *keyed, "--convert", "id") == {b"1200": b"1200,1"}
    assert "pass --thousands ." in load.refuse("a.csv", "a;b\nx;1.200\n", "--decimal-comma")
    said = load.refuse("a.csv", "id;n\n1.200;1\n", "--thousands", ".", "--as-is", "di")
    assert 'no file has the column "di" that --as-is names' in said


def test_options_that_cannot_be_meant(load):
    for options in [
        "--thousands , --decimal-comma",
        "--thousands 1",
        "--day-first --month-first",
        "--as-is a",
    ]:
        load.refuse("a.csv", "a,b\n1,2\n", *options.split(), status=USAGE)
    assert "give --format" in load.refuse("a.txt", "1,200\n", "--thousands", ",")


def test_the_strings_of_json(load):
    text = r'{"n/a": "n/a", "n": "1,200", "at": {"day" : "01\/02\/2024"}, "l": [1,200], "s": "\""}'
    [value] = load.values("a.jsonl", text, "--thousands", ",", "--day-first", "--null", "n/a")
    expected = {"n/a": None, "n": "1200", "at": {"day": "2024-02-01"}, "l": [1, 200], "s": '"'}
    assert json.loads(value) == expected
    assert load.values("a.jsonl", text, "--day-first", "--as-is", "at.day") == [text]


def test_padding_and_nan_leave_a_column_its_type(load, yakjob):
    text = "a,b,c\n1.5,7 ,Nan\nNaN,10,INF\n-inf, 8,1\n"
    load("a.csv", text)
    assert load.types() == ["f64", "i64", "text"]
    assert [row["b"] for row in yakjob.json("scan", 1)] == [7, 10, 8]
    yakjob("dump", 1, "a.arrow")
    assert struct.pack("<3q", 7, 10, 8) in (yakjob.folder / "a.arrow").read_bytes()
    load("a.csv", text, "--key", "b")
    assert load.types() == ["f64", "text", "text"]
    load("a.jsonl", '{"a":1.5}\n{"a":NaN}\n')
    assert load.types() == ["f64"]


def test_a_record_that_cannot_be_shown_is_named_by_its_row(load, yakjob):
    load("a.csv", "a,b\n1,x\n")
    load.client.put(1, {(2).to_bytes(8, "big"): b"1,\xff"})
    assert " row 2" in yakjob.fail(FAILED, "dump", 1, "o.csv")


def test_a_mapper_sees_the_converted_cells(yakjob):
    name = yakjob.write("a.csv", 'origin,delay\nOSL,"1,200"\nOSL,10\nOSL,n/a\n')
    run = ["run", AVERAGE, "--input", name, "--thousands", ","]
    assert "--null" in yakjob.fail(FAILED, *run)
    assert yakjob.json(*run, "--null", "n/a") == [{"origin": "OSL", "flights": 3, "delay": 605}]
