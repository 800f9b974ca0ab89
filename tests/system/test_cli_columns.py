"""The yakjob command with names, columns, several files, and jobs that are found again."""

import contextlib
import csv
import io
import json
import os
import pty
import re

import pytest

from harness import mapper, until
from marks import sanitize_first
from shell import FAILED, NO, USAGE, Shell

AIRPORTS = 'iata,city,height\nJFK,"New York, NY",13\nSFO,San Francisco,\nDEN,Denver,5434.50\n'
FIELDS = "#include <yakjob/fields.h>\n"


@pytest.fixture
def yakjob(daemon, tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Shell(daemon.endpoint, tmp_path_factory.mktemp("s"), stack)


def types(yakjob, table):
    (info,) = yakjob.json("info", table)
    return {column["name"]: column["type"] for column in info.get("columns", [])}


def names(yakjob):
    return {table.get("name") for table in yakjob.json("tables")}


def test_only_a_target_may_have_a_new_name(yakjob):
    yakjob("load", "ports", yakjob.write("a.csv", AIRPORTS), "--key", "iata")
    assert "made table ports" in yakjob.said and "into table ports" in yakjob.said
    before = yakjob.json("tables")
    for line in [
        "load prots a.csv --append",
        "copy prots fresh --clear",
        "run stored ports,prots fresh --replace",
        "run stored ports fresh --lookup ports --lookup prots",
        "write put ports k v put prots k v",
        "put prots k v",
        "drop prots",
    ]:
        assert '"prots"' in yakjob.fail(FAILED, *line.split())
    yakjob.fail(FAILED, "load", "fresh", yakjob.write("bad.csv", "a,b\n1,2\n3,4\n5\n"))
    assert [(t["table"], t["rows"]) for t in yakjob.json("tables")] == [
        (t["table"], t["rows"]) for t in before
    ]
    assert 'table ports has no key "LAX"' in yakjob.fail(NO, "get", "ports", "LAX")

    yakjob("copy", "ports", "spare")
    yakjob("rename", "spare", "kept")
    row = r"^ *\d{10} .* REPLACE +kept +3 +[-\d]{10} [:\d]{5} +\d+ copy +"
    assert re.search(row + "iata text, city text, height f64$", yakjob("tables"), re.M)
    info = yakjob("info", "kept")
    assert re.search(r"^column +iata text key\n.*\ncolumn +height f64$", info, re.M)
    yakjob("truncate", "ports")
    yakjob("drop", "kept")
    assert names(yakjob) & {"ports", "spare", "kept", "fresh"} == {"ports"}


def test_types_hold_every_cell_of_the_file(yakjob):
    last_cells = {
        "-9223372036854775808": "i64",
        "": "i64",
        "-.5e3": "f64",
        "2.50": "f64",
        "nan": "f64",
        " 1": "i64",
        **dict.fromkeys(["007", "+1", "01.5", "1e999", "Nan", "1 1", "1,5", "1.2.3", "-"], "text"),
        "9223372036854775808": "text",
    }
    header = [f"c{i}" for i in range(len(last_cells))]
    text = io.StringIO()
    rows = csv.writer(text)
    rows.writerow(["wide", "empty", *header])
    rows.writerow([2**53 + 1, "", *["1"] * len(header)])
    # The deciding row is in a block that is parsed apart from the first.
    rows.writerows([[1, "", *["1"] * len(header)]] * 20000)
    rows.writerow([0.5, "", *last_cells])
    rows.writerow([1, "", *["1"] * len(header)])
    yakjob("load", "typed", yakjob.write("t.csv", text.getvalue()))
    expected = dict(zip(header, last_cells.values()))
    assert types(yakjob, "typed") == {"wide": "text", "empty": "text", **expected}

    lines = '{"n":1,"x":1,"big":1}\n' * 20000 + '{"x":0.5,"n":null,"late":[1, 2]}\n'
    lines += '{"big":123456789012345678901234567890,"n":2}\n'
    yakjob("load", "typed", yakjob.write("t.jsonl", lines), "--replace")
    assert types(yakjob, "typed") == {"n": "i64", "x": "f64", "big": "text", "late": "json"}
    yakjob("load", "typed", yakjob.write("none.jsonl", ""), "--append")
    assert yakjob("scan", "typed", "-r", "-n", 2) == (
        "n\tx\tbig\tlate\n2\t\t123456789012345678901234567890\t\n\t0.5\t\t[1, 2]\n"
    )
    assert yakjob("dump", "typed") == lines


def test_odd_headers_still_load(yakjob):
    yakjob("load", "odd", yakjob.write("a.csv", "a, a ,,,a_2\n1,2,3,4,5\n"))
    assert list(types(yakjob, "odd")) == ["a", "a_2", "", "_4", "a_2_5"]
    yakjob("load", "odd", "a.csv", "--no-header", "--replace")
    assert list(types(yakjob, "odd")) == list("12345")
    many = [f"c{i}" for i in range(4097)]
    wide = yakjob.write("wide.csv", ",".join(many) + "\n" + "1," * 4096 + "1\n")
    yakjob("load", "odd", wide, "--replace")
    assert "not remembered" in yakjob.said and types(yakjob, "odd") == {}
    record = dict.fromkeys(many, 1)
    yakjob("load", "odd", yakjob.write("wide.jsonl", json.dumps(record)), "--replace")
    assert types(yakjob, "odd") == {} and yakjob.json("scan", "odd") == [record]


def test_appended_rows_are_aligned_by_name_or_refused(yakjob):
    yakjob("load", 11, yakjob.write("a.csv", "id,name\n1,Ann\n"))
    yakjob("load", 11, yakjob.write("b.tsv", "Name\tid\nBo, Jr\t2.5\nCy\t3\nDi\t4\n"), "--append")
    yakjob("load", 11, yakjob.write("c.csv", "5,Ed\n"), "--append", "--no-header")
    other = yakjob.write("d.csv", "id,town\n6,Oslo\n")
    said = yakjob.fail(FAILED, "load", 11, other, "--append")
    assert "it lacks name, and the table has no town" in said
    other = yakjob.write("e.jsonl", '{"id":7,"town":"Oslo"}\n')
    assert 'no column "town"' in yakjob.fail(FAILED, "load", 11, other, "--append")
    assert yakjob("dump", 11, "-f", "csv", "--columns") == (
        'id,name\n1,Ann\n2.5,"Bo, Jr"\n3,Cy\n4,Di\n5,Ed\n'
    )
    assert types(yakjob, 11) == {"id": "f64", "name": "text"}
    assert yakjob("scan", 11, "--raw", "--keys", "u64", "-n", 1) == "1\t1,Ann\n"
    said = yakjob.fail(FAILED, "load", 11, yakjob.write("f.txt", "a line\n"), "--append")
    assert "row 1 of the input does not fit the columns of table 11" in said
    assert len(yakjob.json("scan", 11)) == 5


def test_columns_are_shown_and_stay_text(yakjob):
    text = 'id,=name\x1b,n\n1,"=1+1\t\x1b[2J",-2.50\n2,日本,\n'
    yakjob("load", "shown", yakjob.write("a.csv", text), "--key", "id")
    assert yakjob("scan", "shown") == (
        "id\t=name\\x1b\tn\n1\t=1+1\\x09\\x1b[2J\t-2.50\n2\t日本\t\n"
    )
    rows = [{"id": 1, "=name\x1b": "=1+1\t\x1b[2J", "n": -2.5}]
    rows.append({"id": 2, "=name\x1b": "日本", "n": None})
    assert yakjob.json("scan", "shown") == yakjob.json("get", "shown", 1, 2) == rows
    assert yakjob.json("consume", yakjob("push", "shown").strip()) == rows
    assert yakjob("get", "shown", 2, "--raw") == "2,日本,\n"
    assert yakjob("dump", "shown", "--spreadsheet") == (
        '\ufeff"id","\'=name\x1b","n"\n1,"\'=1+1\t\x1b[2J",-2.50\n2,"日本",\n'
    )
    screen, device = pty.openpty()
    yakjob("scan", "shown", "--start", 2, stdout=device)
    assert os.read(screen, 4096).decode() == "id  =name\\x1b  n\r\n 2  日本        \r\n"
    os.close(screen)
    os.close(device)

    sums = yakjob.write("b.csv", "k,x,n\na,-,2\n")
    yakjob("load", "plain", sums, "--key", "k", "--value", "n", "--merge", "INT64ADD")
    yakjob("put", "plain", "a", 3, r"\xff", 1)
    assert yakjob.json("scan", "plain") == [{"k": "a", "n": 5}, {"k_hex": "ff", "n": 1}]
    assert "not UTF-8" in yakjob.fail(FAILED, "dump", "plain", "out.csv")


def test_a_put_that_does_not_fit_the_columns_is_refused(yakjob):
    yakjob("load", "rows", yakjob.write("a.csv", "key,n\na,1\n"))
    yakjob("load", "objects", yakjob.write("a.jsonl", '{"key":"a","n":1}\n'))
    for table, values in [
        ("rows", ["", "b", "b,1,", 'b,"1', 'b,"1"2']),
        ("objects", ["", "[]", '{"n":1', '{"n":1}{}', '{"n":nul}', '{"m":1}']),
    ]:
        for value in values:
            assert 'key "b" does not fit' in yakjob.fail(FAILED, "put", table, "b", value)
    yakjob.fail(FAILED, "put", "rows", "d", "d,1", "c", "c,many")
    yakjob("put", "rows", 'b"', '"b""",0.5')
    assert [(row["key"], row["n"]) for row in yakjob.json("scan", "rows")] == [
        ("a", 1),
        ('b"', 0.5),
    ]


def test_declared_rows_are_found_by_their_key_columns(yakjob):
    code = mapper(
        FIELDS
        + """
        YAK_COLUMNS("city text key, day time key desc, mean f64 mean");
        MAP {
            int64_t day = 0;
            double n = 0;
            yak_to_time(yak_field("day"), NULL, &day);
            yak_row(yak_field("city"), day, yak_if(yak_to_f64(yak_field("n"), &n), n));
            return 0;
        }"""
    )
    days = "city,day,n\nOslo,2024-02-29,0.1\nOslo,2024-02-29,0.2\n"
    days += "Oslo,2024-03-01,\nRome,2024-03-01,7\n"
    yakjob("load", "days", yakjob.write("days.csv", days))
    yakjob("run", yakjob.write("m.bc", code), "days", 21)
    header, late, early, rome = lines = [
        "city\tday\tmean\n",
        "Oslo\t2024-03-01T00:00:00Z\t\n",
        "Oslo\t2024-02-29T00:00:00Z\t0.15000000000000002\n",
        "Rome\t2024-03-01T00:00:00Z\t7\n",
    ]
    assert yakjob("scan", 21) == "".join(lines)
    assert yakjob("run", "m.bc", "--input", "days.csv", "--top", 1) == header + late
    assert yakjob("get", 21, "Oslo", "2024-02-29T01:00+01:00") == header + early
    assert "takes 2 arguments" in yakjob.fail(USAGE, "get", 21, "Oslo")
    assert "not a time" in yakjob.fail(FAILED, "get", 21, "Oslo", "2024-02-30")
    assert yakjob("scan", 21, "--prefix", "Ro") == header + rome
    assert yakjob("count", 21, "--start", "Oslo", "--end", "Rome") == "2\n"
    yakjob("delete", 21, "Oslo", "2024-02-29")
    key = yakjob("scan", 21, "--raw", "--keys-only", "-n", 1).strip()
    assert yakjob("get", 21, key) == header + late
    assert yakjob.json("scan", 21, "--keys-only") == [
        {"city": city, "day": "2024-03-01T00:00:00Z"} for city in ["Oslo", "Rome"]
    ]


def test_files_are_joined_without_a_server(yakjob):
    code = mapper(
        FIELDS
        + """
        YAK_COLUMNS("row i64 key, is_late i64, city text");
        MAP {
            struct yak_text city = yak_lookup_field("airports", yak_field("to"), "city");
            yak_row(key[7], yak_from("late"), city);
            return 0;
        }"""
    )
    run = ["run", yakjob.write("m.bc", code), "--input", yakjob.write("a=b.csv", "n,to\n1,DEN\n")]
    run += ["--input", "late=" + yakjob.write("more.jsonl", '{"to":"JFK"}\n{"to":"LAX"}\n')]
    joined = "row\tis_late\tcity\n1\t0\tDenver\n2\t1\tNew York, NY\n3\t1\t\n"
    assert yakjob(*run, "--lookup", yakjob.write("airports.csv", AIRPORTS) + ":1") == joined
    codes = yakjob.write("c.jsonl", '{"city":"Denver","id":"DEN"}\n{"city":"Denver","id":"X"}\n')
    streamed = ["run", "m.bc", "--input", "late=a=b.csv", "--lookup", f"airports={codes}:id"]
    assert yakjob.json(*streamed) == [{"row": 1, "is_late": 1, "city": "Denver"}]
    assert "FILE:COLUMN" in yakjob.fail(FAILED, *run, "--lookup", codes)
    assert "table late" in yakjob.fail(USAGE, *run, "--lookup", f"late={codes}")
    assert "only once" in yakjob.fail(USAGE, *run, "--key", "n", "--key", "to")
    assert "cannot open gone.csv" in yakjob.fail(FAILED, *run, "--input", "x=gone.csv")


def test_jobs_are_found_and_run_again(yakjob):
    counter = 'YAK_MERGE("INT64ADD"); MAP { yak_emit_i64("n", 1, 1); return 0; }'
    yakjob.write("counter.bc", mapper(counter))
    yakjob("load", "left", "--format", "lines", input="a\nb\n")
    yakjob("copy", "left", "right")
    run = ["run", "counter.bc", "left,right", "total", "-p", "word=a\\\nb", "--lookup", 999, "-q"]
    assert "there is no table 999" in yakjob.fail(FAILED, *run)
    yakjob("open", 999)
    (first,) = yakjob.json(*run)
    assert first["parameters"] == {"word": "a\\\nb"}
    assert set(first["options"]) == {"yak.inputs", "yak.lookup", "yak.mode"}
    assert re.search(r"^parameters +word=a\\\\\\x0ab$", yakjob("jobs", first["apid"]), re.M)
    yakjob("rerun", first["apid"], "--append")
    assert yakjob("get", "total", "n") == "8\n"
    yakjob("wait", yakjob("rerun", first["apid"], "--replace", "--detach").strip())
    assert yakjob("scan", "total") == "n\t4\n"

    def found(*filters):
        return [job["type"] for job in yakjob.json("jobs", "--table", "right", *filters)]

    assert found("--since", "1h", "--outcome", "succeeded") == ["copy", "map", "map", "map"]
    assert found("--type", "copy", "--type", "load", "--since", "2001-02-03 04:05") == ["copy"]
    assert found("--mapper", first["mapper_sha256"][:8], "-n", 2) == ["map", "map"]
    assert found("--until", "1h") == []
    row = r"map +succeeded +100% +left +total +4 .* [-\d]{10} [:\d]{5} +counter\.bc$"
    assert len(re.findall(row, yakjob("jobs", "--mapper", "counter"), re.M)) == 3
    assert "an age" in yakjob.fail(USAGE, "jobs", "--since", "today")


@pytest.mark.release
def test_a_job_is_followed_through_restarts(launch, tmp_path):
    daemon = launch()
    daemon.keep_port()
    code = mapper(
        """
        YAK_MERGE("INT64ADD");
        MAP {
            yak_log("mapping");
            for (volatile int i = 0; KEY_IS("wait"); i = 1) {}
            yak_emit_i64("n", 1, 1);
            return 0;
        }"""
    )
    with contextlib.ExitStack() as stack:
        yakjob = Shell(daemon.endpoint, tmp_path, stack)
        yakjob("put", 1, "a", "", "wait", "")
        following = yakjob.start("run", yakjob.write("m.bc", code), 1, "sum", "--restart", "--json")
        until(lambda: yakjob.json("jobs"))
        until(lambda: "mapping" in yakjob("log", 1))
        daemon.stop()
        daemon.start()
        until(lambda: "mapping" in yakjob("log", 1))
        yakjob("delete", 1, "wait", "--sync")
        daemon.kill()
        daemon.start()
        assert json.loads(yakjob.finish(following))["restarts"] == 2
        assert yakjob("get", "sum", "n") == "1\n"
        (copy,) = yakjob.json("copy", 1, 2, "--restart")
    assert copy["options"] == {"mode": "fresh", "restart": "true"}


@pytest.mark.release
@pytest.mark.parametrize("name", sanitize_first(["mapper.c", "m.cpp", "m.rs"], 2))
def test_a_starter_runs_whatever_the_columns_are_called(yakjob, name):
    odd = 'é*/ "\\\n#error ??/\u202e\x1b1'
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([["n", odd], [1, "a"], [2, "b"], [3, "a"]])
    data = yakjob.write("data.csv", text.getvalue())
    yakjob("new", *[name] * (name != "mapper.c"), "--input", data)
    source = (yakjob.folder / name).read_text()
    assert '//   i64   "n"\n' in source and source.replace("\n", "").isprintable()
    assert yakjob("run", name, "--input", data, "-q") == "value\trows\na\t2\nb\t1\n"
    assert yakjob.said == ""


def looking_up(yakjob, table, key, name):
    call = f'yak_lookup_field("{table}", yak_text_of("{key}", {len(key)}), "{name}")'
    code = mapper(FIELDS + f'YAK_COLUMNS("found text"); MAP {{ yak_row({call}); return 0; }}')
    return yakjob.write("m.bc", code)


def test_a_column_is_the_key_only_if_its_text_leads_to_the_record(yakjob):
    def keys_after(*load):
        yakjob("load", "formed", "--key", "id", "--replace", *load)
        (info,) = yakjob.json("info", "formed")
        return [column["name"] for column in info.get("columns", []) if column["role"] == "key"]

    files = [yakjob.write("p.csv", "id,name\n10,Ann\n")]
    files += [yakjob.write("p.jsonl", '{"id":"10","name":"Ann"}\n')]
    for file in files:
        for form in ["i64", "f64", "hex"]:
            assert keys_after(file, "--keys", form, "--value", "name") == []
            assert yakjob("scan", "formed", "--keys", form) == "10\tAnn\n"
        assert keys_after(file, "--keys", "u64", "--value", "name") == ["id"]
        assert keys_after(file, "--keys", "escaped") == []
        assert keys_after(file, "--keys", "i64") == ["id"]
        assert keys_after(file, "--keys", "hex") == []
    run = ["run", looking_up(yakjob, "formed", "10", "name"), "formed", "found"]
    assert "one key column" in yakjob.fail(FAILED, *run, "--lookup", "formed")

    yakjob.write("h.csv", f"id,name\n1,Bo\n{2**63},Cy\n")
    huge = ["h.csv", "--keys", "u64", "--value", "name"]
    assert keys_after(*huge) == []
    assert yakjob("scan", "formed", "--keys", "u64") == f"1\tBo\n{2**63}\tCy\n"
    assert keys_after("p.csv", *huge[1:]) == ["id"]
    assert "with other types" in yakjob.fail(FAILED, "load", "formed", "--key", "id", *huge)
    assert yakjob.json("scan", "formed") == [{"id": 10, "name": "Ann"}]


def test_a_look_up_file_of_keys_and_values_has_those_columns(yakjob):
    rows = yakjob.write("a.csv", "n\n1\n")
    yakjob.write("kv.csv", "key,value\na,b\n")
    yakjob.write("kv.jsonl", '{"key":"a","value":"b"}\n')
    yakjob.write("objects.jsonl", '{"key":"a","value":{"n":5}}\n')
    for lookup, key, name, found in [
        ("kv.csv", "a", "value", "b"),
        ("kv.jsonl", "a", "value", "b"),
        ("kv.csv:value", "b", "key", "a"),
        ("kv.jsonl:value", "b", "key", "a"),
        ("kv=objects.jsonl", "a", "n", "5"),
    ]:
        code = looking_up(yakjob, "kv", key, name)
        assert yakjob.json("run", code, "--input", rows, "--lookup", lookup) == [{"found": found}]
