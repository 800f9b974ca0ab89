"""Where a file's table starts and ends, and which columns and keys several files have."""

import io
import json
import tarfile

from harness import ROOT
from loader import load_fixture, tar, yakjob_fixture  # noqa: F401
from shell import FAILED

EXAMPLES = ROOT / "examples"


def test_a_first_row_that_may_be_data_is_not_lost(load):
    for text, cell in [
        ("Ann,1.5\nJo,2\n", "1.5"),
        ("5\n6\n", "5"),
        ("Ann,1990\nJo,1850\n", "1990"),
        ("2024-03-04T10:00:00Z,GET\n2024-03-04T10:00:01Z,PUT\n", "2024-03-04T10:00:00Z"),
    ]:
        assert f'as it has "{cell}"; pass --header or --no-header' in load.refuse("a.csv", text)
        assert load.values("a.csv", text, "--no-header") == text.splitlines()
        assert load.values("a.csv", text, "--header") == text.splitlines()[1:]
    for text in ["land,2019,2020\nNO,5,6\n", "land,2019,2020,2021\nNO,5,2000,6\n", "a,1\nb,c\n"]:
        assert load.values("a.csv", text) == text.splitlines()[1:]
    assert load("a.csv", "land,7\nNO,5\n", "--key", "land") == {b"NO": b"NO,5"}


def test_a_header_may_have_numbers_where_nothing_else_is_likely(load):
    for text in [",0,1,2\n0,5,6,7\n", "team,0,1,2\nA,0.5,1,2\n", "mean,std,25%\n1,2,3\n"]:
        assert load.values("a.csv", text) == text.splitlines()[1:]
    for text in ["0,1,2\n3,4,5\n", "Ann,NA,NaN,3\nJo,1,2,3\n", "lost,lost,3\n1,2,3\n"]:
        assert "pass --header or --no-header" in load.refuse("a.csv", text)


def test_lines_above_the_table(load):
    for above in [
        "Stock list,,\nPrinted,2024-03-04,\n,,\n",
        "Stock list for March, 2024\n",
        "By,Ann,Sales\n\n",
        "# made,by,hand\n",
    ]:
        text = above + "item,count,shelf\nnail,7,A\nbolt,8,B\n"
        lines = above.count("\n")
        assert f"--skip-lines {lines} for the second" in load.refuse("a.csv", text)
        assert load.values("a.csv", text, "--skip-lines", lines) == ["nail,7,A", "bolt,8,B"]
    assert load.values("a.csv", 'a "\n1;2\n', "--skip-lines", 1, "--no-header") == ["1,2"]
    assert load.values("a.jsonl", 'Started\n{"a":1}\n', "--skip-lines", 1) == ['{"a":1}']
    assert "only 2 of the 3 lines to skip" in load.refuse("a.txt", "a\nb\n", "--skip-lines", 3)


def test_a_row_of_units_is_no_data(load):
    for units in [",kg,m/s", "[-],[kg],[m/s]"]:
        text = f"item,mass,speed\n{units}\nnail,7,1\n"
        assert "line 2 may have the units" in load.refuse("a.csv", text, "--key", "mass")
        assert load.values("a.csv", text, "--units-row") == ["nail,7,1"]
        assert load.values("a.csv", text, "--header") == [units, "nail,7,1"]
    assert "no row of units" in load.refuse("a.csv", "item,mass\nnail,7\n", "--units-row")
    assert len(load("a.csv", "item,mass\nbolt,n/a\nnail,7\n")) == 2
    assert load.values("a.csv", "a,b\nNA,NA\n1,2\n", "--null", "NA") == [",", "1,2"]


def test_a_first_row_of_missing_numbers_is_no_row_of_units(load):
    for first in ["NA,NA", "NaN,NaN", ",null", "?,-"]:
        assert load.values("a.csv", f"a,b\n{first}\n1,2\n") == [first, "1,2"]
    assert "may have the units" in load.refuse("a.csv", "item,mass\n-,kg\nnail,7\n")


def test_a_header_is_not_taken_for_a_title(load):
    text = "name,\nAnn,left\nJo,\nZed,new\n"
    assert "pass --header for the first, or --skip-lines 1" in load.refuse("a.csv", text)
    assert load.values("a.csv", text, "--header") == ["Ann,left", "Jo,", "Zed,new"]
    text = "tags\nred;big\nblue;small\n"
    assert "pass --header for the first" in load.refuse("a.csv", text)
    assert load.values("a.csv", text, "--header") == ["red;big", "blue;small"]


def test_a_last_column_without_a_name(load):
    assert load.values("a.csv", "a,n,\nx,1,\ny,2,see\nz,3\n") == ["x,1,", "y,2,see", "z,3,"]
    assert load.values("a.csv", "a,n,\nx,1,\n") == ["x,1"]
    late = "a,n,\n" + "x,1,\n" * 120000 + "y,2,see\n"
    assert "line 120002 has a cell in column 3, which has no name" in load.refuse("a.csv", late)
    assert load.values("a.csv", late, "--header")[-2:] == ["x,1,", "y,2,see"]
    assert "has 4 cells, but the header has 3" in load.refuse("a.csv", "a,n,\nx,1,2,3\n")


def test_a_single_column_keeps_its_nulls(load, yakjob):
    text = 'n\n1\n""\n3\n'
    assert load.values("a.csv", text) == ["1", "", "3"]
    assert yakjob("dump", 1, "--format", "csv") == text


def test_a_row_of_totals_is_not_counted_twice(load):
    for rows in (2, 120000):
        for last in ["Total,2\n", '"GRAND TOTAL:","1,200"\n,\n\n']:
            text = "item,n\n" + "nail,1\n" * rows + last
            assert "--totals skip" in load.refuse("a.csv", text)
        assert len(load("a.csv", text, "--totals", "skip")) == rows
        assert "rows of totals that were left out: 1" in load.said
        assert len(load("a.csv", text, "--totals", "keep")) == rows + 1
    for text in ["firm,n\nTotal,1\nShell,2\n", "a,n\nTotal SA,1\nb,2\n", "key,value\ntotal,1\n"]:
        assert len(load("a.csv", text)) == text.count("\n") - 1


def test_footnotes_do_not_hide_a_row_of_totals(load):
    notes = "Source:,ours,\nAll figures are rounded,,\n"
    for rows, footnotes in [(2, notes), (120000, notes), (2, notes * 30000)]:
        text = "item,shelf,n\n" + "nail,A,1\n" * rows + "Total,,2\n" + footnotes
        assert "--totals skip" in load.refuse("a.csv", text)
    assert "--totals skip" in load.refuse("a.csv", "a,n\nx,1\nTotal,1\nBy us\n", "--short-rows")
    assert len(load("a.csv", "firm,land,n\nTotal,FR,1\nShell,UK,2\nEni,,\n")) == 3


def test_footnotes_and_totals_with_other_labels_are_not_loaded_as_data(load):
    data = "item,shelf,n\n" + "nail,A,1\n" * 120000
    for footer in [
        "Total sales,,2\n",
        "All,,2",
        '"Source: ours, 2024",,\r\n\r\nrounded,,\r\n,,\r\n',
        "* estimated,,\n",
        "Figures are in thousands,,\n",
        "Total,,2\nSource:,ours,\n",
    ]:
        lines = sum(bool(line.strip(",")) for line in footer.splitlines())
        for options in [(), ("--totals", "skip")]:
            assert "--skip-last N" in load.refuse("a.csv", data + footer, *options)
        assert len(load("a.csv", data + footer, "--skip-last", lines)) == 120000
    assert len(load("a.csv", data + footer, "--totals", "keep")) == 120002
    assert load.values("a.csv", "a,n\rx,1\rBy us\r", "--skip-last", 1) == ["x,1"]
    assert load.types() == ["text", "i64"]
    assert load.values("a.txt", "a\nb\n".encode("utf-16"), "--skip-last", 1) == ["a"]
    among_data = "a,b,c\nSource: x,,\nTotal sales,,2\nx,y,1\nPapua New Guinea,,\n"
    assert len(load("a.csv", among_data)) == 4


def test_a_point_among_semicolons_may_mark_thousands(load):
    text = "town;people\nUlm;950\nBonn;1.200\n"
    for options in [(), ("--header",), ("--no-header",), ("--day-first",)]:
        assert 'line 3 has "1.200"' in load.refuse("a.csv", text, *options)
    assert load.values("a.csv", text, "--thousands", ".") == ["Ulm,950", "Bonn,1200"]
    assert load.values("a.csv", text, "--thousands", ",") == ["Ulm,950", "Bonn,1.200"]
    assert load.values("a.csv", "x;y\n1.200;0.500\n") == ["1.200,0.500"]
    assert load.values("a.csv", "x,y\n1.200,950\n") == ["1.200,950"]


def test_line_ends_and_joined_files(load):
    said = load.refuse("a.csv", b"a,b\r1,x\r2,y\r3,\x81\r", "--encoding", "windows-1252")
    assert "line 4 is not valid" in said
    assert "line 3 has a comma too many" in load.refuse("a.json", '[\r{"a":1},\r]')
    assert load.values("a.csv", 'a,b\r1,"x\ny"\r2,z\n') == ['1,"x\ny"', "2,z"]
    assert "one kind of line end" in load.refuse("a.csv", "a,b\r1,x\n2,y\n")
    assert "line 4 repeats the header" in load.refuse("a.csv", "\ufeffa,b\n1,x\n2,y\n" * 2)


def test_objects_that_take_several_lines(load):
    objects = [{"n": n, "s": '}\\"{' * (n % 3), "l": [n, {}]} for n in range(9000)]
    compact = [json.dumps(each, separators=",:") for each in objects]
    pretty = "".join(json.dumps(each, indent=2) + "\n" for each in objects)
    assert load.values("a.json", pretty) == compact
    assert load.values("a.json", "{}" * 200000) == ["{}"] * 200000
    for text, message in [
        ('{\n"a":1}\n{\n"a":2', "an object is cut short"),
        ('{\n"a":1},\n{"a":2}', "line 2 has text between two objects"),
        ('{\n"a":1}\n{"a":1 2}', "object 2 is not one JSON value"),
    ]:
        assert message in load.refuse("a.json", text)


def test_files_may_add_and_lack_columns(load, yakjob):
    files = {"1.csv": "id,n\n1,x\n", "2.csv": "gate,N,id\nA,y,2\n", "3.csv": "id,gate\n3,B\n"}
    expected = "id,n,gate\n1,x,\n2,y,A\n3,,B\n"
    assert load.folder("in", files) == expected
    assert "in/1.csv: it lacks gate" in load.said and load.types() == ["i64", "text", "text"]
    load("in.tar", tar({name: text.encode() for name, text in files.items()}))
    assert yakjob("dump", 1, "--format", "csv") == expected
    assert "it lacks gate" in yakjob.fail(FAILED, "load", 1, "--append", "in/1.csv")


def test_folders_that_name_a_column(load, yakjob):
    files = {
        "year=2024/to=A%2C B/part.csv": "n\n1\n",
        "year=2025/to=__HIVE_DEFAULT_PARTITION__/part.csv": "n\n2\n",
        "year=2026/to=wrong/part.csv": "to,n\nC,3\n",
    }
    expected = 'n,year,to\n1,2024,"A, B"\n2,2025,\n3,2026,C\n'
    assert load.folder("in", files) == expected
    assert load.types() == ["i64", "i64", "text"]
    one = "in/" + next(iter(files))
    yakjob("load", 1, "--append", one)
    assert yakjob("dump", 1, "--format", "csv") == expected + '1,2024,"A, B"\n'
    assert list(load.paths(one).values()) == [b"1"]
    load.folder("objects", {'day=7/to=a"b/part.jsonl': '{"n":1}\n{}\n{"to":"c"}\n'})
    assert [json.loads(value) for value in load.records().values()] == [
        {"n": 1, "day": 7, "to": 'a"b'},
        {"day": 7, "to": 'a"b'},
        {"to": "c", "day": 7},
    ]


def test_a_file_with_two_names_is_not_loaded_twice_or_lost(load, yakjob):
    for old, new in [("./a.csv", "a.csv"), ("d//a.csv", "./d/./a.csv")]:
        for content in (b"a,b\n3,4\n", b""):
            updated = tar({old: b"a,b\n1,2\n", new: content})
            assert "the archive has it twice" in load.refuse("u.tar", updated)
    linked = io.BytesIO()
    with tarfile.open(fileobj=linked, mode="w") as archive:
        archive.add(yakjob.folder / yakjob.write("a.txt", "x\n"), "a.txt")
        (yakjob.folder / "b.txt").hardlink_to(yakjob.folder / "a.txt")
        archive.add(yakjob.folder / "b.txt", "b.txt")
    assert "b.txt: it is a hard link" in load.refuse("l.tar", linked.getvalue())
    (yakjob.folder / "in").mkdir()
    (yakjob.folder / "in" / "latest.csv").symlink_to("2024.csv")
    assert load.folder("in", {"2024.csv": "a,b\n1,2\n"}) == "a,b\n1,2\n"


def test_a_look_up_file_needs_its_key_column_and_may_lack_keys(yakjob):
    yakjob("compile", EXAMPLES / "join_lookup.c", "join.bc")
    run = ["run", "join.bc", "--input", yakjob.write("a.csv", "origin,n\nOSL,1\n"), "--lookup"]
    yakjob.write("airports.csv", "state,iata\nSouth,\nNorth,OSL\nWest, \n")
    yakjob.write(
        "airports.jsonl", '{"state":"South","iata":null}\n{"state":"North","iata":"OSL"}\n{}\n'
    )
    for name in ("airports.csv", "airports.jsonl"):
        assert "FILE:COLUMN; it has state, iata" in yakjob.fail(FAILED, *run, name)
        assert yakjob.json(*run, name + ":iata") == [{"state": "North", "flights": 1}]
        assert "rows without a key that were left out: 2" in yakjob.said
    assert 'no row has a key in "code"' in yakjob.fail(FAILED, *run, "airports.jsonl:code")


def test_a_column_named_key_need_not_hold_keys(yakjob):
    yakjob("compile", EXAMPLES / "average.c", "average.bc")
    for name, text in [
        ("a.csv", "key,origin,delay\nC,OSL,1\nC,OSL,3\n"),
        ("b.csv", "key,origin,delay\nC,OSL,1\n,OSL,3\n"),
        ("a.jsonl", '{"key":"C","origin":"OSL","delay":1}\n{"origin":"OSL","delay":3}\n'),
    ]:
        run = ["run", "average.bc", "--input", yakjob.write(name, text)]
        assert yakjob.json(*run) == [{"origin": "OSL", "flights": 2, "delay": 2}]
        yakjob.fail(FAILED, *run, "--key", "key")
    dump = yakjob.write("dump.csv", "key,value\na,1\na,2\n")
    assert "--row-numbers" in yakjob.fail(FAILED, "run", "average.bc", "--input", dump)
