"""The command's keys and ranges on tables with row numbers or a typed key."""

import contextlib

import pytest

from harness import mapper
from shell import FAILED, NO, Shell

PEOPLE = "id,name\n" + "".join(f"{n},p{n}\n" for n in range(1, 1001))


@pytest.fixture
def yakjob(daemon, tmp_path):
    with contextlib.ExitStack() as stack:
        shell = Shell(daemon.endpoint, tmp_path, stack)
        shell.write("people.csv", PEOPLE)
        yield shell


def ids(yakjob, *arguments):
    return [row["id"] for row in yakjob.json(*arguments)]


def test_a_range_of_a_loaded_file_is_one_of_row_numbers(yakjob):
    yakjob("load", "people", "people.csv")
    yakjob("delete-range", "people", "--end", 3)
    assert yakjob("count", "people") == "998\n"
    assert ids(yakjob, "scan", "people", "--end", 5) == [3, 4]
    assert ids(yakjob, "get", "people", 999, 10) == [999, 10]
    assert ids(yakjob, "scan", "people", "--keys", "u64", "--start", 999) == [999, 1000]
    assert 'has no key "1"' in yakjob.fail(NO, "get", "people", 1)
    said = yakjob.fail(FAILED, "delete-range", "people", "--end", "p9")
    assert 'table people is keyed by row numbers, and "p9" is not one' in said


def test_lines_are_numbered_and_still_have_no_columns(yakjob):
    yakjob("load", "log", input="a\nb\nc\n")
    yakjob("load", "log", "--append", input="d\n")
    yakjob("delete-range", "log", "--end", 3)
    assert yakjob("scan", "log", "--keys", "u64") == "3\tc\n4\td\n"
    assert yakjob("get", "log", 4) == "d\n"
    assert "columns" not in yakjob("info", "log")


@pytest.mark.parametrize("form", ["text", "u64", "i64", "f64"])
def test_a_range_of_an_integer_key_selects_by_value(yakjob, form):
    yakjob("load", "people", "people.csv", "--key", "id", "--keys", form)
    assert sorted(ids(yakjob, "scan", "people", "--start", 1, "--end", 3)) == [1, 2]
    yakjob("delete-range", "people", "--end", 9)
    assert sorted(ids(yakjob, "scan", "people")) == list(range(9, 1001))
    assert ids(yakjob, "get", "people", "10.0") == [10]
    cuts = yakjob("splits", "people", 2).splitlines()
    halves = [yakjob("count", "people", bound, *cuts) for bound in ("--start", "--end")]
    assert sum(map(int, halves)) == 992 and min(map(int, halves)) > 400


def test_integers_that_were_loaded_as_text_are_not_deleted_as_text(yakjob):
    nested = "".join(f'{{"user":{{"id":{n}}}}}\n' for n in range(1, 1001))
    yakjob("load", "nested", yakjob.write("nested.jsonl", nested), "--key", "user.id")
    yakjob("load", "pairs", "people.csv", "--key", "id", "--value", "name")
    for table in ("nested", "pairs"):
        assert "--keys u64" in yakjob.fail(FAILED, "delete-range", table, "--end", 9)
        assert yakjob("count", table) == "1000\n"
    days = yakjob.write("days.csv", "day,n\n20240101,a\n20240202,b\n")
    yakjob("load", "days", days, "--key", "day", "--value", "n")
    yakjob("delete-range", "days", "--end", 20240201)
    assert yakjob("count", "days") == "1\n"


def test_a_run_over_a_file_takes_a_range_of_its_key(yakjob):
    code = mapper("MAP { PASS; return 0; }")
    run = ["run", yakjob.write("m.bc", code), "--input", "people.csv", "--end", 3]
    assert yakjob(*run, "--key", "id") == "1\t1,p1\n2\t2,p2\n"
    assert len(yakjob(*run).splitlines()) == 2


def test_a_line_that_fails_a_job_is_named_by_its_number(yakjob):
    code = yakjob.write("m.bc", mapper("MAP { return value[0] == 'b'; }"))
    yakjob("load", "log", yakjob.write("log.txt", "a\nb\n"))
    assert "row 2" in yakjob.fail(FAILED, "run", code, "log", "out")
    assert "row 2" in yakjob.fail(FAILED, "run", code, "--input", "log.txt")


def test_an_empty_argument_is_a_null_key(yakjob):
    code = mapper(
        """#include <yakjob/fields.h>
        YAK_COLUMNS("n i64 key, rows i64 sum");
        MAP { yak_row(yak_if(key[7] % 2, 7), 1); return 0; }"""
    )
    yakjob("load", "people", "people.csv")
    yakjob("run", yakjob.write("m.bc", code), "people", "odd")
    assert yakjob.json("get", "odd", "", 7) == [{"n": None, "rows": 500}, {"n": 7, "rows": 500}]
    yakjob("delete-range", "odd", "--start", 0)
    assert yakjob.json("scan", "odd") == [{"n": None, "rows": 500}]


def test_a_limit_does_not_count_numbers_in_the_order_of_their_text(yakjob):
    yakjob("load", "people", "people.csv", "--key", "id")
    for command, *more in [
        ("delete-range",),
        ("delete-range", "--start", 20),
        ("scan", "--start", 20),
        ("scan", "--end", 20, "--reverse"),
        ("copy", "other", "--start", 20),
    ]:
        assert "--keys u64" in yakjob.fail(FAILED, command, "people", *more, "--limit", 3)
    assert yakjob("count", "people") == "1000\n"
    assert len(ids(yakjob, "scan", "people", "--limit", 3)) == 3
    yakjob("load", "people", "people.csv", "--key", "id", "--keys", "u64", "--replace")
    yakjob("delete-range", "people", "--start", 2, "--limit", 3)
    assert ids(yakjob, "scan", "people", "--limit", 3) == [1, 5, 6]


def test_nan_is_no_bound_of_a_deletion(yakjob):
    yakjob("load", "t", yakjob.write("a.csv", "k,v\n0.5,x\n1.5,y\n"), "--key", "k")
    for bound in ("--start", "--end"):
        assert "NaN" in yakjob.fail(FAILED, "delete-range", "t", bound, "nan")
    assert yakjob("count", "t") == "2\n"


@pytest.mark.parametrize(
    "keys, wrong, right",
    [
        (
            ["2026-12-14 18:00:00", "2026-12-15 09:00:00"],
            "2026-12-15T00:00:00Z",
            "2026-12-15 00:00:00",
        ),
        (["0.25", "10.5"], "9", "1"),
        (["-3", "-1"], "-2", None),
    ],
)
def test_times_and_fractions_that_are_text_are_not_deleted_as_text(yakjob, keys, wrong, right):
    file = yakjob.write("a.csv", "k,v\n" + "".join(f"{key},x\n" for key in keys))
    yakjob("load", "t", file, "--key", "k", "--value", "v")
    assert "compares them as text" in yakjob.fail(FAILED, "delete-range", "t", f"--end={wrong}")
    assert yakjob("count", "t") == "2\n"
    if right:
        yakjob("delete-range", "t", "--end", right)
        assert yakjob.json("scan", "t") == [{"k": keys[1], "v": "x"}]


def test_digits_are_no_bound_for_row_numbers_without_a_type(yakjob):
    yakjob("load", "people", "people.csv")
    yakjob("run", yakjob.write("m.bc", mapper("MAP { PASS; return 0; }")), "people", "bare")
    for command, bound in [("count", 9), ("scan", 9), ("delete-range", "2026-12-15")]:
        assert "--keys u64" in yakjob.fail(FAILED, command, "bare", "--end", bound)
    assert yakjob("count", "bare", "--keys", "u64", "--end", 9) == "8\n"


@pytest.mark.parametrize("form", ["text", "u64", "i64", "f64"])
def test_a_load_cannot_store_a_tables_keys_in_a_second_form(yakjob, form):
    load = ["load", "people", yakjob.write("a.csv", "id,name\n0,a\n7,b\n256,c\n"), "--key", "id"]
    yakjob(*load, "--keys", form)
    for other in {"text", "u64", "i64", "f64"} - {form}:
        assert f"--keys {form}" in yakjob.fail(FAILED, *load, "--keys", other)
    yakjob(*load, "--keys", form)
    assert yakjob("count", "people") == "3\n"


@pytest.mark.parametrize(
    "keys, wrong, right",
    [
        (["2018-12-31", "2019-02-01"], ["1/1/2019", "1546300800", "2019-1", "May"], "2019"),
        (["2019-01-31 10:00", "2019-02-01 10:00"], ["01.02.2019"], "2019-02"),
        (["2019-01-31", "2019-02-01"], ["2019.02"], r"2019-01\xff"),
        (["1546214400", "1548979200"], ["2019-01-01", "1,546,300,800"], "1546300800"),
    ],
)
def test_text_keys_that_are_all_values_take_no_other_bound_to_delete(yakjob, keys, wrong, right):
    file = yakjob.write("a.csv", "k,v\n" + "".join(f"{key},x\n" for key in keys))
    yakjob("load", "t", file, "--key", "k", "--value", "v")
    for bound in wrong:
        for side in ("--start", "--end"):
            assert "as the keys are" in yakjob.fail(FAILED, "delete-range", "t", side, bound)
    yakjob("delete-range", "t", "--end", right)
    assert yakjob.json("scan", "t") == [{"k": keys[1], "v": "x"}]
