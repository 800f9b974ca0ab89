"""--select and --where of scan and dump."""

import contextlib

import pytest

from shell import FAILED, USAGE, Shell

CSV = "id,unit price,city\n1,1.10,Oslo\n2,,\n3,2.50,Bergen\n4,0.5,Oslo\n"


@pytest.fixture
def shell(daemon, tmp_path):
    with contextlib.ExitStack() as stack:
        yield Shell(daemon.endpoint, tmp_path, stack)


@pytest.fixture
def sales(shell):
    shell("load", "t", shell.write("t.csv", CSV))
    return shell


def test_cells_stay_as_they_were_written(sales):
    printed = sales("scan", "t", "--select", "unit price,id", "--where", "city = 'Oslo'")
    assert printed == "unit price\tid\n1.10\t1\n0.5\t4\n"
    printed = sales("dump", "t", "--format", "csv", "--select", 'city,"unit price"', "-n", 2)
    assert printed == 'city,unit price\nOslo,1.10\n,""\n'


def test_json_has_only_the_selected_members(shell):
    shell("load", "t", shell.write("t.jsonl", '{"a":1,"b":[2]}\n{"a":2}\n{"a":3,"b":{}}\n'))
    assert shell.json("scan", "t", "--select", "b", "--where", "a < 3") == [{"b": [2]}, {"b": None}]


def test_where_goes_with_the_other_options(sales):
    where = "--where", '"unit price" > 1'
    assert sales("scan", "t", *where, "-r", "-n", 1, "--select", "id") == "id\n3\n"
    assert sales("dump", "t", *where, "--format", "lines") == "1,1.10,Oslo\n3,2.50,Bergen\n"
    assert sales("scan", "t", *where, "--keys-only", "--keys", "u64") == "1\n3\n"
    assert sales("scan", "t", "--where", "id > 4") == "id\tunit price\tcity\n"


@pytest.mark.parametrize("name", ["out.parquet", "out.arrow"])
def test_a_typed_file_is_that_of_a_table_of_just_those_cells(sales, name):
    sales("load", "part", sales.write("part.csv", "city,id\n,2\nBergen,3\nOslo,4\n"))
    sales("dump", "part", name)
    expected = (sales.folder / name).read_bytes()
    sales("dump", "t", name, "--select", "city,id", "--where", "id > 1")
    assert (sales.folder / name).read_bytes() == expected and "wrote 3 records" in sales.said


def test_what_cannot_apply_is_refused(sales):
    for name in "out.csv", "out.parquet":
        assert 'no column "town"' in sales.fail(FAILED, "dump", "t", name, "--select", "town")
        assert "not an integer" in sales.fail(FAILED, "dump", "t", name, "--where", "id = 'x'")
        assert not (sales.folder / name).exists()
    for more in ["--raw"], ["--keys-only"], ["--values", "hex"]:
        assert "does not go with" in sales.fail(USAGE, "scan", "t", "--select", "id", *more)
    assert "does not go with" in sales.fail(USAGE, "dump", "t", "out.ydf", "--select", "id")
    assert "at least one column" in sales.fail(USAGE, "scan", "t", "--select", "")
    assert "at least one column" in sales.fail(USAGE, "dump", "t", "out.arrow", "--select", " ")
    assert "needs a column" in sales.fail(FAILED, "scan", "t", "--where", "")
    assert "once each" in sales.fail(USAGE, "scan", "t", "--where", "id > 1", "--where", "id < 3")
    sales("put", 9, "k", "v")
    for option in "--select", "--where":
        assert "no known columns" in sales.fail(FAILED, "scan", 9, option, "id")


def test_a_long_search_does_not_end_a_scan(shell):
    lines = [f"{n},{n}{'a' * 2000}" for n in range(300)]
    shell("load", "t", shell.write("t.csv", "\n".join(["id,t", *lines]) + "b\n"))
    assert shell("scan", "t", "--select", "id", "--where", f"t like '%{'a' * 900}b'") == "id\n299\n"
