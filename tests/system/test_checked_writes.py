"""Every kind of write is checked against the table's columns, and may widen them in one step."""

import json
import threading

import pytest

from batches import create
from harness import Refused, i64, identity, mapper, u32, u64
from test_newer_writes import held_up

CSV = "csv\ntext key name\ni64 last n"
JSON = "json\ntext key name\ni64 last n"
PLAIN = "plain\ntext key name\ni64 last n"
ROWS = "rows\ntext key name\ni64 last n"
FIRST = {
    CSV: {b"a": b"a,1"},
    JSON: {b"a": b'{"name":"a","n":1}'},
    PLAIN: {b"a": i64(1)},
    ROWS: {b"\1a\0\0": b"\1" + i64(1)},
}


def finish(client, apid):
    """Fails as a request would."""
    entry = client.wait(apid)
    if entry["outcome"] != "succeeded":
        raise JobFailed(entry["error"])


class JobFailed(Exception):
    pass


def from_other_table(start):
    def write(client, key, value):
        client.truncate(9)
        client.put(9, {key: value})
        start(client)

    return write


def claiming(client, key, value):
    finish(client, client.send_load(1, {key: value}, client.columns_of(1)))


WAYS = {
    "put": lambda c, key, value: c.ask(0x20, u32(1), key, value),
    "put in columns": lambda c, key, value: c.put(1, {key: value}),
    "several tables": lambda c, key, value: c.ask(0x23, u32(1) + u32(1) + b"\0", key, value),
    "swap": lambda c, key, value: c.ask(0x25, u32(1), key, b"", value, flags=b"\0\1"),
    "copy request": from_other_table(lambda c: c.ask(0x24, u32(9), u32(1), b"", b"", b"")),
    "copy job": from_other_table(lambda c: finish(c, c.start_copy(9, 1))),
    "map": from_other_table(lambda c: finish(c, c.submit(identity(), 9, 1))),
    "load": lambda c, key, value: finish(c, c.send_load(1, {key: value})),
    "load with columns": claiming,
}


@pytest.mark.parametrize("way", WAYS)
def test_a_record_that_does_not_fit_is_refused_with_the_cause(client, way):
    for columns, key, value, cause in [
        (CSV, b"b", b"b", "it has 1 cell for 2 columns"),
        (CSV, b"b", b"b,n/a", 'column "n" is i64, and cannot take "n/a"'),
        (CSV, b"b", b"c,2", 'its key column "name" has "c", which is another key'),
        (JSON, b"b", b"[]", "as JSON, it needs"),
        (JSON, b"b", b'{"name":"b","new":1,"n":"2"}', 'cannot take "2", which is a string'),
        (JSON, b"b", b'{"n":2,"new":1}', 'its key column "name" is null'),
        (JSON, b"b", b'{"name":"b","n":"x","n":2}', 'it has the member "n" twice'),
        (JSON, b"b", b'{"name":"\xff"}', "it is not UTF-8"),
        (PLAIN, b"b", b"12", 'it has 2 bytes for the i64 in column "n"'),
        (ROWS, b"\1b\0\0", b"\2" + i64(1), "is not a row of the table's columns"),
    ]:
        client.truncate(1)
        client.load(1, FIRST[columns], columns)
        with pytest.raises((Refused, JobFailed)) as refusal:
            WAYS[way](client, key, value)
        assert "does not fit the columns of table 1: " in str(refusal.value)
        assert cause in str(refusal.value)
        assert getattr(refusal.value, "code", "misfit") == "misfit"
        assert client.dump(1) == FIRST[columns] and client.columns_of(1) == columns


@pytest.mark.parametrize("way", WAYS)
def test_columns_widen_with_the_record_that_needs_it(client, way):
    for columns, value, widened in [
        (CSV, b"b,", CSV),
        (CSV, b"b,0.5", CSV.replace("i64", "f64")),
        (CSV, b"b,9007199254740993", CSV.replace("i64", "wide")),
        (CSV + "\nempty last x", b"b,2,7", CSV + "\ni64 last x"),
        (CSV + "\nempty last x", b"b,2,n/a", CSV + "\ntext last x"),
        (CSV + "\ntime last x", b"b,2,2024-01-01T00:00:00.000000001Z", CSV + "\ntime(ns) last x"),
        (
            JSON,
            b'{"name":"b","i":1,"f":0.5,"s":"1","b":true,"j":[1],"z":null}',
            JSON + "\ni64 last i\nf64 last f\ntext last s\nbool last b\njson last j\nempty last z",
        ),
    ]:
        first = FIRST.get(columns, {b"a": b"a,1,"})
        client.truncate(1)
        client.load(1, first, columns)
        WAYS[way](client, b"b", value)
        assert client.dump(1) == {**first, b"b": value} and client.columns_of(1) == widened


def test_an_increment_needs_a_table_of_such_numbers(client):
    client.load(1, FIRST[CSV], CSV)
    with pytest.raises(Refused, match="does not fit the columns"):
        client.ask(0x26, u32(1), b"b", i64(1))
    client.load(2, FIRST[PLAIN], PLAIN)
    assert client.ask(0x26, u32(2), b"a", i64(1)) == [i64(2)]


def test_a_refused_request_widens_nothing_in_any_table(client):
    for table in (1, 2):
        client.load(table, FIRST[JSON], JSON)
    groups = [u32(1) + u32(1) + b"\0", b"b", b'{"name":"b","new":1}', u32(2) + u32(1) + b"\0"]
    with pytest.raises(Refused, match="table 2"):
        client.ask(0x23, *groups, b"c", b"{")
    assert client.dump(1) == FIRST[JSON] and client.columns_of(1) == JSON


def test_a_key_agrees_with_its_cell_by_value_and_in_the_tables_form(client):
    client.load(1, {b"7.50": b"7.50"}, "csv\nf64 key x")
    client.put(1, {b"7.5": b"7.5", b"1e1": b"10.00"})
    assert sorted(client.dump(1).values()) == [b"10.00", b"7.5"]
    client.load(2, {u64(7)[::-1]: b"7"}, "csv\ni64 key x")
    client.put(2, {b"8": b"8"})
    for table in (1, 2):
        with pytest.raises(Refused, match='its key column "x" has "10"'):
            client.put(table, {b"9": b"10"})


@pytest.mark.parametrize("mode", ["merge", "replace"])
def test_the_columns_that_a_load_claims_are_checked(client, mode):
    entry = client.wait(client.send_load(1, {b"a": b"a,1", b"b": b"b,x"}, CSV, mode=mode))
    assert 'key "b" does not fit the columns of table 1: column "n" is i64' in entry["error"]
    assert client.tables() == []


def test_a_load_may_leave_the_types_to_the_server(client):
    claimed = "csv\ntext key k\nempty last a\nempty last b\nempty last c\nempty last d"
    records = {b"%06d" % n: b"%06d,1,1,1," % n for n in range(150000)}
    records[b"z"] = b"z,2,2.5,two,"
    client.load(1, records, claimed)
    assert client.columns_of(1) == (
        "csv\ntext key k\ni64 last a\nf64 last b\ntext last c\nempty last d"
    )


def test_a_load_never_makes_a_column_text_unasked(daemon, client):
    daemon.cli("load", "t", "-f", "csv", input=b"city,unit price\nOslo,1\nRome,2\n")
    before = client.columns_of(client.find("t"))
    more = b"city,unit price\nBern,3\nGraz,n/a\n"
    done = daemon.cli("load", "t", "-f", "csv", "--append", input=more, check=False)
    assert done.returncode != 0
    assert (
        'row 2 of the input does not fit the columns of table t: column "unit price" is i64, and '
        'cannot take "n/a"; if that means null, say so with --null, or to make the column text, '
        "run: yakjob alter t --type \"'unit price' text\""
    ) in done.stderr.decode()
    assert client.count(client.find("t")) == 2
    daemon.cli("load", "t", "-f", "csv", "--append", "--null", "n/a", input=more)
    assert client.count(client.find("t")) == 4 and client.columns_of(client.find("t")) == before


def test_a_name_that_a_shell_would_run_is_left_out_of_the_advice(client):
    client.load(1, {b"a": b"a,1"}, "csv\ntext key name\ni64 last $(id)")
    with pytest.raises(Refused, match='--type "COLUMN text"'):
        client.put(1, {b"b": b"b,x"})


def test_every_reader_sees_a_new_member_also_after_a_crash_and_in_a_backup(daemon, launch):
    daemon.cli("load", "t", "-f", "jsonl", "--key", "id", input=b'{"id":1}\n')
    daemon.cli("put", "t", "2", '{"id":2,"tag":"new"}')
    daemon.cli("backup", "b")
    daemon.kill()
    daemon.start()
    for server in (daemon, launch("--data-dir", daemon.data / "backups/b")):
        assert server.cli("dump", "t", "-f", "csv").stdout.split() == [b"id,tag", b"1,", b"2,new"]


def test_concurrent_puts_and_loads_lose_no_member_and_agree_on_each_type(daemon, client):
    client.load(1, FIRST[JSON], JSON)

    def write(number):
        own = daemon.client()
        for step in range(25):
            name = f"{number}-{step}"
            shared = "x" if number % 2 else 1
            for record in ({f"own {name}": 1}, {f"shared {step}": shared}):
                records = {name.encode(): json.dumps({"name": name, **record}).encode()}
                if number == 0:
                    own.wait(own.send_load(1, records))
                elif "own" in next(iter(record)):
                    own.put(1, records)
                else:
                    own.exchange(b"\x31\x01\x20\0", u32(1), *next(iter(records.items())))

    threads = [threading.Thread(target=write, args=(number,)) for number in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    lines = [line.split(" ", 2) for line in client.columns_of(1).splitlines()[1:]]
    types = {name: kind for kind, _, name in lines}
    assert sum(name.startswith("own") for name in types) == 100
    for value in client.dump(1).values():
        for name, cell in json.loads(value).items():
            assert types[name] == "text" or isinstance(cell, int)


@pytest.mark.parametrize("padding", [0, 2000])
@pytest.mark.parametrize("mode", ["merge", "replace"])
def test_a_jobs_commit_keeps_the_member_of_a_put_that_came_meanwhile(launch, mode, padding):
    client = launch("--max-running-jobs", 1).client()
    text = "x" * padding
    records = {b"%d" % n: json.dumps({"name": str(n), "s": text}).encode() for n in range(1000)}
    client.load(1, records, JSON)
    with held_up(client):
        job = client.submit(identity(), 1, 1, params={"yak.mode": mode, "yak.keep-newer": "true"})
        client.put(1, {b"b": b'{"name":"b","new":0.5}'})
    client.succeed(job)
    assert client.columns_of(1) == JSON + "\ntext last s\nf64 last new"


def test_puts_may_widen_the_columns_at_any_moment_of_a_commit(daemon, client):
    client.load(1, FIRST[JSON], JSON)
    large = {b"%d" % n: b'{"name":"%d","s":"%s"}' % (n, b"x" * 2000) for n in range(1000)}
    done, added = threading.Event(), []

    def add_members():
        own = daemon.client()
        while not done.wait(0.001) and len(added) < 1000:
            own.put(1, {b"b": b'{"name":"b","m%d":1}' % len(added)})
            added.append(f"i64 last m{len(added)}")

    thread = threading.Thread(target=add_members)
    thread.start()
    try:
        for _ in range(4):
            client.load(1, large)
    finally:
        done.set()
        thread.join()
    assert set(added) <= set(client.columns_of(1).splitlines())


def test_a_rewrite_under_other_keys_leaves_no_key_column(client):
    client.load(1, FIRST[CSV], CSV)
    rekey = mapper('MAP { yak_emit("other", 5, value, value_len); return 0; }')
    client.run(rekey, 1, 1, params={"yak.mode": "replace"})
    assert client.columns_of(1) == CSV.replace("key", "last")


@pytest.mark.parametrize(
    "value, columns",
    [(b"b,0.5", CSV.replace("i64", "f64")), (b"c,2", CSV.replace("key", "last")), (b"row", None)],
)
def test_columns_come_back_with_their_operator_only_if_they_still_hold(client, value, columns):
    client.load(1, FIRST[CSV], CSV)
    client.open(1, MergeOperator="APPEND")
    client.put(1, {b"b": value})
    client.open(1, MergeOperator="REPLACE")
    assert client.columns_of(1) == columns


def test_a_refusal_of_a_key_has_the_name_of_the_table(client):
    table = client.reserve("orders")
    client.load(table, {b"1": b"1"}, "csv\ni64 key id")
    with pytest.raises(Refused, match='^table orders has the key column "id"'):
        client.get(table, b"x")


def test_a_created_table_keeps_its_columns_until_it_is_dropped(daemon, client):
    create(client, 1, "name text key, n i64")
    client.put(1, FIRST[ROWS])
    with pytest.raises(Refused, match="would lose its columns under the operator APPEND"):
        client.open(1, MergeOperator="APPEND")
    load = client.start(0x61, u32(1))
    with pytest.raises(Refused, match=f"in use by job {load}"):
        client.truncate(1)
    client.cancel(load)
    client.wait(load)
    client.ask(0x02, u32(1))
    client.truncate(1)
    daemon.kill()
    client = daemon.restart()
    assert client.count(1) == 0 and client.columns_of(1) == ROWS
    assert "does not fit" in client.wait(client.send_load(1, {b"k": b"v"}))["error"]
