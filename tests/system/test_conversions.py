"""A cell becomes the right number or time, or else an error that names the cell and the mend."""

import contextlib

import pytest

from harness import EXAMPLES
from shell import FAILED, Shell

pytestmark = pytest.mark.release

AVERAGE = EXAMPLES / "average.c"


@pytest.fixture
def daemon(launch):
    return launch("--listen-http", "127.0.0.1:0")


@pytest.fixture
def yakjob(daemon, tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Shell(daemon.endpoint, tmp_path_factory.mktemp("s"), stack)


def source(yakjob, columns, body, name="m.c"):
    return yakjob.write(
        name,
        f"""#include <yakjob/fields.h>
        YAK_COLUMNS("{columns}");
        int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)
        {{ {body}; return 0; }}""",
    )


def rows(yakjob, code, content, *flags, name="in.csv"):
    found = yakjob.json("run", code, "--input", yakjob.write(name, content), *flags)
    return [list(row.values()) for row in found]


def error(yakjob, code, content, *flags, name="in.csv"):
    return yakjob.fail(FAILED, "run", code, "--input", yakjob.write(name, content), *flags)


@pytest.mark.parametrize("last", ["", "last"])
def test_a_row_converts_its_fields(yakjob, last):
    """A column without a role takes the rows past the aggregator."""
    code = source(
        yakjob,
        f"id i64 key, n i64 sum, x f64 sum, at time max {', seen time' if last else ''}",
        f"""yak_row(yak_field("id"), yak_field("n"), yak_field("x"), yak_field("at")
                    {', yak_field("at")' if last else ''})""",
    )
    content = "id,n,x,at\n1,3.0,\u22121.5,2024-03-05 01:00:00.25 UTC\n1.0,\xa04 ,2,\n1,, ,\n,1,,\n"
    assert [row[:4] for row in rows(yakjob, code, content)] == [
        [1, 7, 0.5, "2024-03-05T01:00:00.250Z"],
        [None, 1, None, None],
    ]


def test_an_unreadable_cell_names_its_row_its_column_and_the_mend(yakjob, daemon):
    content = 'origin,delay\nOSL,10\nOSL,"1,200"\n'
    assert (
        'could not read "1,200" in column "delay" as a number on row 2; '
        "read the file with --thousands , or --decimal-comma;"
    ) in error(yakjob, AVERAGE, content)
    assert rows(yakjob, AVERAGE, content, "--thousands", ",") == [["OSL", 2, 605]]

    mends = {
        ("x", "1,5"): "read the file with --decimal-comma",
        ("x", "-1,200.50"): "read the file with --thousands ,",
        ("x", "12,34,567"): "read the file with --thousands ,",
        ("x", "1.200,5"): "read the file with --thousands . and --decimal-comma",
        ("x", "1 200"): "read the file with --thousands space",
        ("x", "n/a"): "if that stands for no value, read the file with --null 'n/a'",
        ("x", "it's"): "if that stands for no value, read the file with --null 'TEXT'",
        ("x", "5 kg"): "take the number out of it with yak_match",
        ("n", "1.000"): "read the file with --thousands . or else take it as f64",
        ("n", "2.5"): "take it as f64",
        ("at", "01/02/2024"): "read the file with --day-first or --month-first",
        ("at", "1700000000"): "if it counts seconds since 1970, read it with yak_i64",
        ("at", "5 Jan 2024"): "if it is a time, give yak_time its format",
    }
    lines = [
        ",".join(f'"{cell}"' if name == column else "" for name in ("x", "n", "at"))
        for column, cell in mends
    ]
    yakjob("load", "cells", yakjob.write("cells.csv", "\n".join(["x,n,at", *lines, "1,2,"])))
    code = source(
        yakjob,
        "rows i64 sum, a f64 sum, b i64 sum, c time max",
        'yak_row(1, yak_field("x"), yak_field("n"), yak_field("at"))',
    )
    (job,) = yakjob.json("run", code, "cells", "total", "--max-bad-records", len(mends))
    assert yakjob.json("scan", "total") == [{"rows": 1, "a": 1, "b": 2, "c": None}]
    assert int(job["worker_restarts"]) == 0
    kinds = {"x": "a number", "n": "an integer", "at": "a time"}
    assert yakjob("log", job["apid"]).splitlines() == [
        f'bad record row {row}: could not read "{cell}" in column "{name}" as {kinds[name]}; {mend}'
        for row, ((name, cell), mend) in enumerate(mends.items(), 1)
    ]
    assert ">row 13<" in str(daemon.http(f"/jobs/{job['apid']}"))


def test_a_row_that_fails_a_run_is_found_in_its_file(yakjob):
    good = 'origin,delay\n"O\nSL",1\n\n' + "LHR,2\n" * 100000
    assert "row 100002 is line 100005 of in.csv\n" in error(yakjob, AVERAGE, good + "OSL,x\n")
    (yakjob.folder / "more").mkdir()
    yakjob.write("more/a.csv", good)
    yakjob.write("more/b.csv", "# Ours\ndelay,origin\n1,OSL\nx,OSL\n")
    said = error(yakjob, AVERAGE, "origin,delay\nOSL,1\n", "--input", "more")
    assert "row 100004 is line 4 of more/b.csv\n" in said


@pytest.mark.parametrize("name", ["m.c", "m.cpp"])
def test_strict_getters(yakjob, name):
    code = source(
        yakjob,
        "day time key, total f64 sum",
        """if (!yak_is_blank(yak_field("n")))
               yak_row(yak_time(yak_field("on"), "%d.%m.%Y"),
                       yak_i64(yak_field("n")) * yak_f64(yak_field("price")))""",
        name,
    )
    good = "on,n,price\n01.02.2024,3.0,1.5\n01.02.2024,,x\n"
    assert rows(yakjob, code, good) == [["2024-02-01T00:00:00Z", 4.5]]
    bad = "01.02.2024,x,1\n01.02.2024,1,\n30.02.2024,1,1\n"
    assert rows(yakjob, code, good + bad, "--max-bad-records", 3) == [["2024-02-01T00:00:00Z", 4.5]]
    for said in (
        'row 3: could not read "x" in column "n" as an integer',
        'row 4: could not read null in column "price" as a number; ask yak_is_blank first',
        'row 5: could not read "30.02.2024" in column "on" as a time; the format is "%d.%m.%Y"',
    ):
        assert said in yakjob.said


@pytest.mark.slow
def test_rust_has_the_same(yakjob):
    yakjob.env["PATH"] = "/usr/bin:" + yakjob.env["PATH"]
    code = yakjob.write(
        "m.rs",
        """use yakjob::fields::{field, optional};
        yakjob::columns!("g text key, n i64 sum, x f64 sum, at time max, more text max");
        yakjob::export!(map);
        fn map(_: &[u8], _: &[u8]) -> yakjob::Result {
            let (x, at) = (field("x").f64(), field("at").time(None));
            yakjob::row!(field("g").clone(), field("n"), x, at, field(&optional("absent")));
            assert_eq!(field("n").i64().is_none(), field("n").is(""));
            Ok(())
        }""",
    )
    content = "g,n,x,at\n,3.0,,\n,,1.5,2024-01-01\na,n/a,1,\na,1,?,\n"
    found = rows(yakjob, code, content, "--max-bad-records", 2)
    assert found == [[None, 3, 1.5, "2024-01-01T00:00:00Z", None]]
    assert 'row 3: could not read "n/a" in column "n" as an integer' in yakjob.said
    assert 'row 4: could not read "?" in column "x" as a number' in yakjob.said


def test_failures_of_those_that_only_try_are_counted(yakjob):
    code = source(
        yakjob,
        "total i64 sum",
        'int64_t x; double y; yak_to_f64(yak_field("x"), &y);'
        'yak_row(yak_if(yak_to_i64(yak_field("x"), &x), x))',
    )
    assert rows(yakjob, code, "g,x\na,1\na,\na, \na,n/a\na,2.5\n") == [[1]]
    assert "could not read: 3\n" in yakjob.said
    yakjob("load", "cells", "in.csv")
    assert int(yakjob.json("run", code, "cells", "total")[0]["failed_conversions"]) == 3


def test_a_log_without_years_has_its_leap_day(yakjob):
    code = source(
        yakjob, "day time key, n i64 sum", 'yak_row(yak_time(yak_text_of(value, 6), "%b %d"), 1)'
    )
    found = rows(yakjob, code, "Feb 28 a\nFeb 29 b\nMar  1 c\n", name="in.txt")
    assert [day[:10] for day, _ in found] == ["1970-02-28", "1970-03-01", "1972-02-29"]
    assert "on row 1" in error(yakjob, code, "Feb 30 a\n", name="in.txt")


def test_an_empty_cell_is_null_in_a_row(yakjob, client):
    code = source(
        yakjob,
        "g text key, first text min, empty i64 sum",
        'yak_row(yak_keep(yak_field("g")), yak_field("seen"), yak_is(yak_field("seen"), ""))',
    )
    content = 'g,seen\na,2024-03-04\na,\na,2024-01-09\n,"x,y"\n'
    assert rows(yakjob, code, content) == [["a", "2024-01-09", 1], [None, "x,y", 0]]
    client.load(1, {b"1": b'"",""', b"2": b'"",z'}, "csv\ntext last g\ntext last seen")
    yakjob("run", code, 1, "quoted")
    assert yakjob.json("scan", "quoted") == [{"g": "", "first": "", "empty": 1}]


@pytest.mark.parametrize("role", ["sum", ""])
def test_a_total_of_nothing_has_its_row(yakjob, role):
    code = source(yakjob, f"n i64 {role}", 'if (yak_is(yak_field("g"), "b")) yak_row(5)')
    assert rows(yakjob, code, "g\na\n") == [[None]]
    yakjob("load", "none", "in.csv")
    yakjob("load", "some", yakjob.write("some.csv", "g\nb\n"))
    for table, mode, total in [
        ("some", "--replace", 5),
        ("none", "--append", 5),
        ("none", "--replace", None),
    ]:
        yakjob("run", code, table, "total", mode)
        assert yakjob.json("scan", "total") == [{"n": total}]


def test_messages_show_the_values_of_a_declared_key(yakjob):
    code = source(
        yakjob,
        "g text key, day time key, total i64 sum",
        'yak_row(yak_field("g"), 0, yak_field("x"))',
    )
    key = '("a", 1970-01-01T00:00:00Z)'
    said = error(yakjob, code, f"g,x\na,{2**63 - 1}\na,1\n")
    assert f'the sum in column "total" for key {key} does not fit 64 bits' in said
    yakjob("load", "cells", yakjob.write("in.csv", "g,x\na,1\n"))
    yakjob("run", code, "cells", "totals")
    rejects = source(yakjob, "n i64 key", "return 1")
    assert f"returned 1 on key {key};" in yakjob.fail(FAILED, "run", rejects, "totals", "out")
    yakjob("run", rejects, "totals", "out", "--max-bad-records", 1)
    assert f"bad record {key}: returned 1" in yakjob.said
    said = yakjob.fail(FAILED, "run", rejects, "cells,totals", "both", "--workers", 1)
    assert 'returned 1 on row 1 in table "cells";' in said


def test_a_look_up_finds_a_number_however_it_is_spelt(yakjob):
    def states(airports, origins):
        yakjob.write("airports.csv", "id,state\n" + airports)
        flights = "origin\n" + "\n".join(origins)
        return rows(yakjob, EXAMPLES / "join_lookup.c", flights, "--lookup", "airports.csv:id")

    found = states("1,North\n2,South\n", ["1.0", "1.000", " 2", "02", "2.5"])
    assert found == [["North", 2], ["South", 1], [None, 2]]
    assert states("1.0,North\n2.50,South\n", ["1", "2.5"]) == [["North", 1], ["South", 1]]
    assert states("1,North\nx,South\n", ["1", "1.0"]) == [["North", 1], [None, 1]]


def test_a_join_counts_every_match(yakjob):
    yakjob("load", "customers", yakjob.write("customers.csv", "id,country\n2,SE\n2,DK\n"))
    yakjob("load", "orders", yakjob.write("orders.csv", "customer,amount\n2,7\n2.0,1\n"))
    yakjob("run", EXAMPLES / "join_big.c", "customers,orders", "countries")
    assert [list(row.values()) for row in yakjob.json("scan", "countries")] == [
        ["DK", 2],
        ["SE", 2],
    ]


def test_json_maps_alike_from_a_file_and_from_its_table(yakjob):
    code = source(
        yakjob,
        "n i64 key, delay text, text json, coupon f64",
        """yak_row(yak_field("n"), yak_field("delay"), yak_field("text"),
                   yak_field(yak_optional("coupon.value")))""",
    )
    content = r"""{"n": 1, "delay": 1, "text": "cut \ud83d"}
        {"n": 2, "Delay": 3, "text": "\ude00\\ud83d\ud83d\ud83d\ude00"}
        {"n": 3, "delay": NaN, "Delay": 4, "text": -Infinity}"""
    expected = [
        [1, "1", "cut \ud83d", None],
        [2, "3", "\ude00\\ud83d\ud83d😀", None],
        [3, "NaN", float("-inf"), None],
    ]
    assert rows(yakjob, code, content, name="in.jsonl") == expected
    yakjob("load", "flights", "in.jsonl")
    yakjob("run", code, "flights", "out")
    assert [list(row.values()) for row in yakjob.json("scan", "out")] == expected
