"""Columns for Tarantool's and scalephant's tuples, while the gateway serves them."""

import contextlib
import decimal
import json
import math
import struct
import subprocess

import pytest

import yakjob as package
from gateway_harness import ANY_PORT
from harness import ROOT, mapper, u32, u64, until
from scalephant import OK, TOMBSTONE, Layout, ScalephantA
from shell import FAILED, NO, Shell
from tarantool import (
    ADD,
    ASSIGN,
    PLUS,
    Tarantool,
    call,
    delete,
    flags_for,
    insert,
    select,
    space,
    update,
)
from test_alter import start_alter
from test_alter_beside_writes import held_up

FIELD_TYPE = 40
SPACES = (
    space(0, "TREE 1 0:NUM")
    + space(1, "TREE 1 0:NUM", "TREE 1 1:STR")
    + space(2, "TREE 1 0:STR 1:NUM64")
)
PEOPLE = "id u32 key, name text, visits u32"
A = Layout("a")
PLACES = "scalephant.2_g_t"


@pytest.fixture
def yakjob(daemon, tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Shell(daemon.endpoint, tmp_path_factory.mktemp("s"), stack)


@pytest.fixture
def gateway(daemon, open_gateway, tmp_path):
    return open_gateway(daemon, *flags_for(tmp_path, SPACES), "--scalephant", ANY_PORT)


@pytest.fixture
def box(gateway):
    return gateway.connect("tarantool", Tarantool)


@pytest.fixture
def peer(gateway):
    connected = gateway.connect("scalephant", ScalephantA)
    connected.do(A.create(b"2_g"))
    return connected


def give_columns(yakjob, number, columns):
    yakjob("open", f"tarantool.{number}")
    yakjob("alter", f"tarantool.{number}", "--layout", "tarantool", "--add", columns)


def rows(yakjob, *command):
    return [tuple(row.values()) for row in yakjob.json(*command)]


def person(number, name, visits):
    return u32(number), name, u32(visits)


def mapped(yakjob, table, *names):
    """What yak_field gives for each record, in the order of their keys, by rows and by columns."""
    columns = ", ".join(f"c{i} text" for i in range(len(names)))
    fields = ", ".join(f'yak_field("{name}")' for name in names)
    source = f"""#include <yakjob/fields.h>
        YAK_COLUMNS("stored bytes key, {columns}");
        int yak_map(const char *key, size_t key_len, const char *value, size_t len)
        {{ yak_row(yak_text_of(key, key_len), {fields}); return 0; }}"""
    yakjob("run", yakjob.write("m.c", source), table, "mapped", "--replace")
    found = [row[1:] for row in rows(yakjob, "scan", "mapped")]
    source = source.replace("stored bytes key", "n i64 key").replace(
        "yak_row(yak_text_of(key, key_len),", "static int n; yak_row(++n,"
    )
    yakjob("compact", table)
    yakjob("run", yakjob.write("m.c", source), table, "mapped", "--replace", "--workers", 1)
    job = max(yakjob.json("jobs"), key=lambda job: job["apid"])
    assert job["records_by_columns"] == len(found)
    assert [row[1:] for row in rows(yakjob, "scan", "mapped")] == found
    return found


def parquet(yakjob, table):
    """The types that DuckDB finds in a dump, and its rows, with numbers as text."""
    yakjob("dump", table, "t.parquet")
    found = subprocess.run(
        ["node", ROOT / "tests/system/readers.mjs"],
        cwd=ROOT / "build/peers",
        input=json.dumps([str(yakjob.folder / "t.parquet"), None]),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    file = json.loads(found.stdout)
    cells = [[[*c.values()][0] if isinstance(c, dict) else c for c in cs] for cs in file["columns"]]
    return file["types"], list(zip(*cells))


def test_every_reader_has_the_fields_of_tarantools_tuples(daemon, client, yakjob, box):
    tuples = [
        (u32(1), "Zoë".encode(), struct.pack("<q", -5), struct.pack("<d", 1.5), b'{"a": [7]}'),
        (u32(2), b"", u32(9), b"", b"", b"beyond", b"the columns"),
        (u32(2**32 - 1),),
    ]
    box.exchange(*(insert(0, each) for each in tuples[:2]))
    table = client.find("tarantool.0")
    before = client.scan(table)
    columns = "id u32 key, name text, balance i64, ratio f64, more json"
    yakjob("alter", "tarantool.0", "--layout", "tarantool", "--add", columns)
    assert client.scan(table) == before
    box.ask(insert(0, tuples[2]))
    assert box.ask(select(0, 0, ())) == tuples

    wanted = [(1, "Zoë", -5, 1.5, {"a": [7]}), (2, "", 9, None, None), (2**32 - 1, *[None] * 4)]
    assert rows(yakjob, "scan", "tarantool.0") == wanted
    texts = [("1", "Zoë", "-5", "1.5"), ("2", "", "9", None), ("4294967295", None, None, None)]
    fields = mapped(yakjob, "tarantool.0", "id", "name", "balance", "ratio", "more.a.0")
    assert fields == [(*row, inner) for row, inner in zip(texts, ["7", None, None])]
    types, cells = parquet(yakjob, "tarantool.0")
    assert types[:4] == ["BIGINT", "VARCHAR", "BIGINT", "DOUBLE"]
    assert [row[:4] for row in cells] == texts
    with package.Client(daemon.endpoint) as python:
        found = python.table("tarantool.0")
        assert [tuple(row.values())[:4] for row in found.rows()] == [row[:4] for row in wanted]
        assert list(found.pull().to_pandas()["id"]) == [1, 2, 2**32 - 1]
        assert found.row(2)["balance"] == 9 and found.row(3) is None


def test_single_tuples_are_reached_by_value_or_the_key_is_refused(daemon, yakjob, box):
    give_columns(yakjob, 0, PEOPLE)
    give_columns(yakjob, 2, "name text key, n i64 key")
    box.exchange(*(insert(0, person(n, b"%d" % n, 0)) for n in (7, 1234, 0x31323334)))
    box.ask(insert(2, (b"ann", u64(5))))
    with package.Client(daemon.endpoint) as python:
        people, pairs = python.table("tarantool.0"), python.table("tarantool.2")
        assert b"\x041234" in people[1234] and 7 in people and 8 not in people
        assert people[b"1234"] == people[0x31323334]
        with pytest.raises(package.BadKey, match="takes its keys as stored"):
            people[b"7"]
        assert b"ann" in pairs["ann", 5] == pairs[b"ann\x005"] and ("ann", 6) not in pairs


def test_each_width_and_sign_is_read_and_written_exactly(yakjob, box):
    kinds = ["u8", "u16", "u32", "u64", "i8", "i16", "i32", "i64", "f32"]
    give_columns(yakjob, 0, "id u32 key, " + ", ".join(f"{kind} {kind}" for kind in kinds))
    least = (0, 0, 0, 0, -(2**7), -(2**15), -(2**31), -(2**63), -0.5)
    most = (2**8 - 1, 2**16 - 1, 2**32 - 1, 2**64 - 1, 2**7 - 1, 2**15 - 1, 2**31 - 1, 2**63 - 1, 3)
    wanted = [(1, *least), (2, *most)]
    tuples = [tuple(struct.pack("<" + c, n) for c, n in zip("IBHIQbhiqf", row)) for row in wanted]
    box.exchange(*(insert(0, each) for each in tuples))
    assert rows(yakjob, "scan", "tarantool.0") == wanted
    assert mapped(yakjob, "tarantool.0", "u64") == [("0",), (str(2**64 - 1),)]

    yakjob("dump", "tarantool.0", "all.csv")
    box.exchange(delete(0, [u32(1)]), delete(0, [u32(2)]))
    yakjob("load", "tarantool.0", "all.csv")
    assert box.ask(select(0, 0, ())) == tuples
    beyond = [(kind, most[i] + 1) for i, kind in enumerate(kinds[:7])] + [("f32", 0.1)]
    for kind, number in beyond + [("u64", -1), ("u8", -1), ("i8", -129), ("f32", 1e300)]:
        yakjob.write("bad.csv", f"id,{kind}\n3,{number}\n")
        assert f"{kind}, which cannot hold" in yakjob.fail(FAILED, "load", "tarantool.0", "bad.csv")


def test_a_short_integer_is_taken_only_if_its_sign_is_certain(yakjob, box):
    give_columns(yakjob, 0, "id u32, hits u64, balance i64, day date")
    box.ask(insert(0, (u32(1), u32(2**32 - 1), u32(2**31 - 1), b"2024-02-29")))
    for fields, cause in [
        ((u64(0), u32(2**32 - 1)), "may mean 4294967295 or -1"),
        ((b"12345",), '"hits" is u64, which has 8 bytes, and its field has 5'),
        ((b"", b"", b"today"), '"today" is not a date'),
    ]:
        assert box.ask(insert(0, (u32(2), *fields))) == FIELD_TYPE and cause in box.message
    assert rows(yakjob, "scan", "tarantool.0") == [(1, 2**32 - 1, 2**31 - 1, "2024-02-29")]


def test_a_refused_tuple_fails_no_neighbour_and_changes_no_order(yakjob, box):
    give_columns(yakjob, 0, PEOPLE)
    large = b"x" * 400_000
    good = [(1, b"a"), (2, large), (1, b"b"), (3, large), (2, b"c"), (1, b"d"), (4, b"e")]
    for at in range(len(good)):
        tuples = [person(number, name, at) for number, name in good]
        requests = [insert(0, each) for each in tuples]
        requests.insert(at, insert(0, (u32(4), b"bad", b"x")))
        replies = box.exchange(*requests)
        assert replies.pop(at) == FIELD_TYPE and replies == [[each] for each in tuples]
        assert box.ask(select(0, 0, ())) == [tuples[i] for i in (5, 4, 3, 6)]


def test_a_refused_write_leaves_the_indexes_right(yakjob, box):
    ann, bob = person(1, b"ann", 1), person(2, b"bob", 2)
    box.ask(insert(1, ann))
    give_columns(yakjob, 1, PEOPLE)
    replies = box.exchange(
        insert(1, (u32(3), b"bob", b"x"), ADD),
        insert(1, (u32(1), b"eve", b"x")),
        insert(1, bob),
        update(1, [u32(1)], (1, ASSIGN, b"zed"), (2, ASSIGN, u64(1))),
        update(1, [u32(1)], (0, ASSIGN, u32(9)), (2, ASSIGN, b"x")),
        call("box.auto_increment", 1, "sam", "x"),
    )
    assert replies == [FIELD_TYPE, FIELD_TYPE, [bob], FIELD_TYPE, FIELD_TYPE, FIELD_TYPE]
    assert box.ask(select(1, 1, ())) == box.ask(select(1, 0, ())) == [ann, bob]
    # Its stored key reads "1234".
    changes = (0, ASSIGN, u32(0x31323334)), (1, ASSIGN, b"eve"), (2, PLUS, u32(1))
    moved = update(1, [u32(1)], *changes)
    assert box.ask(moved) == box.ask(select(1, 1, [b"eve"])) == [person(0x31323334, b"eve", 2)]
    assert box.ask(call("box.auto_increment", 1, "sam")) == [(u32(0x31323335), b"sam")]


def test_keys_are_the_gateways_and_are_given_by_value(daemon, client, yakjob, box):
    tuples = [(b"a", u64(7), b"x"), (b"a", u64(300), b"y"), (b"a\0", u64(1), b"z")]
    box.exchange(*(insert(2, each) for each in tuples))
    wrong = ("alter", "tarantool.2", "--layout", "tarantool", "--add", "a text key, n u64")
    assert "must be the parts of index 0" in yakjob.fail(FAILED, *wrong)
    give_columns(yakjob, 2, "a text key, n u64 key, v text")
    assert box.ask(select(2, 0, [b"a"])) == tuples[:2]
    assert rows(yakjob, "get", "tarantool.2", "a", 300) == [("a", 300, "y")]
    yakjob("get", "tarantool.2", "a", 8, status=NO)
    assert "is not a number" in yakjob.fail(FAILED, "get", "tarantool.2", "a", "x")
    bounds = ("--start", "a", "--start", 10, "--end", "a", "--end", 301)
    assert rows(yakjob, "scan", "tarantool.2", *bounds) == [("a", 300, "y")]
    assert [row[2] for row in rows(yakjob, "scan", "tarantool.2", "--prefix", "a")] == [*"xyz"]
    with package.Client(daemon.endpoint) as python:
        table = python.table("tarantool.2")
        assert table.row("a", 7) == {"a": "a", "n": decimal.Decimal(7), "v": "x"}
        with pytest.raises(package.Error, match="through the gateway"):
            table.upsert([{"a": "b", "n": 1}])


def test_pythons_ranges_take_values(daemon, yakjob, box):
    # The stored key of the last reads "1234".
    ids = [0, 7, 10, 1234, 0x31323334]
    box.exchange(*(insert(0, (u32(number),)) for number in ids))
    pairs = [(b"\\", 1), (b"a", 7), (b"a", 256), (b"a", 300), (b"ab", 1), (b"b", 1)]
    box.exchange(*(insert(2, (name, u64(number))) for name, number in pairs))
    give_columns(yakjob, 0, "id u32 key")
    give_columns(yakjob, 2, "name bytes key, n u64 key")

    def cells(found):
        return [tuple(row.values()) for row in found]

    with package.Client(daemon.endpoint) as python:
        table, named = python.table("tarantool.0"), python.table("tarantool.2")
        assert cells(table.rows(0, 10)) == cells(table.rows("0", "10")) == [(0,), (7,)]
        assert (table.count("1234"), table.count(b"1234"), table.count("", 1234)) == (2, 1, 3)
        assert cells(table.pull("1234", bounds="bytes").rows()) == [(ids[-1],)]
        with pytest.raises(package.BadKey, match='"x" is not an integer'):
            table.count("x")
        assert cells(named.rows(("a", 8), b"ab")) == pairs[2:4]
        assert cells(named.rows(b"\\", b"a")) == pairs[:1]
        assert (named.count(prefix="a"), named.count(prefix=("a", 256))) == (4, 1)

        table.copy_to("copy", 7, 1234).wait()
        assert list(python.table("copy")) == [number.to_bytes(4, "big") for number in (7, 10)]
        nothing = mapper("MAP { return 0; }")
        job = python.run(nothing, "tarantool.0", "out", start=7, end="1234")
        assert job.wait().statistics["records_in"] == 2
        with pytest.raises(ValueError, match="several kinds"):
            python.run(nothing, ["tarantool.0", "tarantool.2"], "out", start="7")
        table.delete_range("7", 1234)
        assert box.ask(select(0, 0, ())) == [(u32(number),) for number in (0, *ids[3:])]


def test_a_key_is_never_negative_since_it_would_sort_last(yakjob, box):
    give_columns(yakjob, 2, "name text key, n i64 key, v i64")
    box.ask(insert(2, (b"a", u64(1), u64(2**64 - 1))))
    assert box.ask(insert(2, (b"a", u64(2**64 - 5)))) == FIELD_TYPE and "negative" in box.message
    bounds = ("--start", "a", "--start=-5", "--end", "a", "--end", 9)
    assert "negative" in yakjob.fail(FAILED, "scan", "tarantool.2", *bounds)
    assert "negative" in yakjob.fail(
        FAILED, "load", "tarantool.2", yakjob.write("n.csv", "name,n\na,-1\n")
    )
    assert rows(yakjob, "scan", "tarantool.2") == [("a", 1, -1)]


def test_loads_look_ups_and_calls_use_the_columns(client, yakjob, box):
    give_columns(yakjob, 1, PEOPLE)
    box.ask(insert(1, person(1, b"ann", 1)))
    yakjob("load", "tarantool.1", yakjob.write("p.csv", "name,id,visits\nbob,2,5\ncy,300,\n"))
    until(lambda: box.ask(select(1, 1, [b"cy"])) == [(u32(300), b"cy")])
    assert box.ask(select(1, 0, [u32(2)])) == [person(2, b"bob", 5)]
    yakjob.write("q.csv", "id,name,visits\n4,,5\n")
    assert "can only be empty" in yakjob.fail(FAILED, "load", "tarantool.1", "q.csv")

    yakjob("load", "orders", yakjob.write("o.csv", "who\n300\n7\n-1\n2\n"))
    source = """#include <yakjob/fields.h>
        YAK_COLUMNS("who i64 key, name text");
        int yak_map(const char *key, size_t key_len, const char *value, size_t len) {
            yak_row(yak_field("who"), yak_lookup_field("tarantool.1", yak_field("who"), "name"));
            return 0;
        }"""
    yakjob("run", yakjob.write("j.c", source), "orders", "named", "--lookup", "tarantool.1")
    assert rows(yakjob, "scan", "named") == [(-1, None), (2, "bob"), (7, None), (300, "cy")]

    names = """#include <yakjob/fields.h>
               MAP { struct yak_text name = yak_field("name"), id = yak_field("id");
                     yak_emit(name.data, name.len, id.data, id.len); return 0; }"""
    client.ask(0x44, b"names", mapper(names))
    assert box.ask(call("names", 1)) == [(b"ann", b"1"), (b"bob", b"2"), (b"cy", b"300")]


def test_an_alter_checks_the_tuples_and_never_rewrites_them(daemon, client, yakjob, box):
    box.exchange(insert(0, (u32(1), u32(2**32 - 1), b"x")), insert(0, (u32(2), u32(0), u32(3))))
    table = client.find("tarantool.0")
    before = client.scan(table)

    def alter(*changes):
        yakjob("alter", "tarantool.0", *changes)
        return yakjob.json("scan", "tarantool.0")[0]

    def refusal(*changes):
        return yakjob.fail(FAILED, "alter", "tarantool.0", *changes)

    assert "--layout" in refusal("--add", "id u32")
    assert "tarantool, scalephant or none" in refusal("--layout", "csv", "--add", "id i64")
    assert "not one of scalephant's" in refusal("--layout", "scalephant")
    assert "cannot be a key" in refusal("--layout", "tarantool", "--add", "id u8 key")
    assert "role sum" in refusal("--layout", "tarantool", "--add", "id u32 sum")
    assert alter("--layout", "tarantool", "--add", "id u32") == {"id": 1}
    assert "its field has 1" in refusal("--add", "n u32, tag u32")
    assert alter("--add", "n u32, tag bytes") == {"id": 1, "n": 2**32 - 1, "tag": "x"}
    assert "only the last" in refusal("--drop", "n")
    assert alter("--type", "n i32", "--rename", "id=no", "--drop", "tag") == {"no": 1, "n": -1}
    daemon.keep_port()
    daemon.restart()
    assert "n i32" in yakjob("info", "tarantool.0")
    with package.Client(daemon.endpoint) as python:
        python.table("tarantool.0").alter(layout="tarantool", add="id u32 key")
        assert python.table("tarantool.0").row(2) == {"id": 2}
    yakjob("alter", "tarantool.0", "--layout", "none")
    client = daemon.client()
    assert client.columns_of(table) is None and client.scan(table) == before

    yakjob("load", "plain", yakjob.write("p.csv", "a,b\n1,2\n"))
    assert "other columns" in yakjob.fail(FAILED, "alter", "plain", "--layout", "none")
    assert "only Tarantool's" in yakjob.fail(FAILED, "alter", "plain", "--add", "n u32")


def test_an_alter_checks_and_keeps_what_is_written_meanwhile(launch, open_gateway, tmp_path):
    daemon = launch("--max-running-jobs", 1)
    client = daemon.client()
    box = open_gateway(daemon, *flags_for(tmp_path, SPACES)).connect("tarantool", Tarantool)
    box.exchange(*(insert(1, person(number, b"%d" % number, 0)) for number in (1, 2, 3)))
    table = client.find("tarantool.1")

    def alter_beside(*writes):
        with held_up(client):
            job = start_alter(client, table, "layout tarantool", f"add {PEOPLE}")
            assert all(isinstance(reply, list) for reply in box.exchange(*writes))
        return client.wait(job)

    assert "its field has 1" in alter_beside(insert(1, (u32(4), b"4", b"x")))["error"]
    assert client.columns_of(table) is None
    box.ask(delete(1, [u32(4)]))
    wanted = [person(1, b"1", 0), person(3, b"c", 7), person(5, b"e", 0)]
    assert "error" not in alter_beside(delete(1, [u32(2)]), *(insert(1, t) for t in wanted[1:]))
    assert box.ask(select(1, 0, ())) == box.ask(select(1, 1, ())) == wanted
    assert box.ask(insert(1, (u32(4), b"4", b"x"))) == FIELD_TYPE


def test_the_columns_outlast_the_tuples(yakjob, box):
    give_columns(yakjob, 1, PEOPLE)
    box.ask(insert(1, person(1, b"ann", 1)))
    yakjob("truncate", "tarantool.1")
    until(lambda: box.ask(select(1, 1, [b"ann"])) == [])
    assert box.ask(insert(1, person(2, b"ann", 3))) == [person(2, b"ann", 3)]
    assert rows(yakjob, "scan", "tarantool.1") == [(2, "ann", 3)]


def test_every_reader_has_the_parts_of_scalephants_tuples(client, yakjob, peer):
    oslo = (b"oslo", 1709211900123, (10.5, 11, -math.inf, 60), b'{"people": 709000}')
    nowhere = (b"12345678", -1, (), b"")
    peer.do(A.insert(b"2_g_t", *oslo))
    yakjob("alter", PLACES, "--layout", "scalephant")
    peer.do(A.insert(b"2_g_t", *nowhere))
    assert peer.ask(A.after(b"2_g_t", -2)) == [nowhere, oslo]
    assert yakjob.json("scan", PLACES)[0] == dict(key="12345678", timestamp=-1, box=None, data="")
    assert mapped(yakjob, PLACES, "timestamp", "box") == [
        ("-1", None),
        ("1709211900123", "[10.5,11,-Infinity,60]"),
    ]

    columns = "name text, seen time(ms), west f64, east f64, south f64, north f64, facts json"
    yakjob("alter", PLACES, "--layout", "scalephant", "--add", columns)
    row = ("oslo", "2024-02-29T13:05:00.123Z", 10.5, 11, "-inf", 60, {"people": 709000})
    assert rows(yakjob, "get", PLACES, "oslo") == [row]
    assert mapped(yakjob, PLACES, "name", "seen", "west", "facts.people") == [
        ("12345678", "1969-12-31T23:59:59.999Z", None, None),
        ("oslo", "2024-02-29T13:05:00.123Z", "10.5", "709000"),
    ]
    types, cells = parquet(yakjob, PLACES)
    assert types[:3] == ["VARCHAR", "TIMESTAMP WITH TIME ZONE", "DOUBLE"]
    assert [each[:6] for each in cells] == [
        ("12345678", "-1", None, None, None, None),
        ("oslo", "1709211900123", "10.5", "11", "-Infinity", "60"),
    ]
    for columns, cause in [
        ("k text, t i64, low f64, high f64, d text", "its box has 4 bounds"),
        ("k text, t i64, low f64, d text", "a low and a high f64"),
        ("k text, d text", "the timestamp"),
    ]:
        changes = "--layout", "scalephant", "--add", columns
        assert cause in yakjob.fail(FAILED, "alter", PLACES, *changes)
    yakjob.write("p.csv", "name,seen\nrome,2024-01-01\n")
    assert "through the gateway" in yakjob.fail(FAILED, "load", PLACES, "p.csv")


def test_scalephant_passes_a_refusal_on_and_keeps_its_index(yakjob, peer):
    near, far = (0, 1, 0, 1), (5, 6, 5, 6)
    a, b, c = (b"a", 1, near, b"1"), (b"b", 1, near, b"[]"), (b"c", 1, far, b"{}")
    peer.do(A.insert(b"2_g_t", *a))
    yakjob("alter", PLACES, "--layout", "scalephant")
    yakjob("alter", PLACES, "--type", "data json")
    refused, done = peer.exchange(A.insert(b"2_g_t", b"a", 2, far, b"{"), A.insert(b"2_g_t", *b))
    assert '"{" is not JSON' in refused and done == OK
    bad = A.files([(b"b", 9, TOMBSTONE, b""), c, (b"d", 1, far, b"no")])
    assert '"no" is not JSON' in peer.ask(A.transfer(b"2_g_t", *bad))
    assert peer.exchange(A.box(b"2_g_t", near), A.box(b"2_g_t", far)) == [[a, b], []]

    peer.do(A.transfer(b"2_g_t", *A.files([(b"b", 9, TOMBSTONE, b""), c])))
    assert peer.exchange(A.box(b"2_g_t", near), A.box(b"2_g_t", far)) == [[a], [c]]
    assert [row["data"] for row in yakjob.json("scan", PLACES)] == [1, {}]
    peer.do(A.delete(b"2_g_t", b"a"), A.delete_table(b"2_g_t"))
    peer.do(A.insert(b"2_g_t", b"a", 1, (), b"{"))
