"""What the ledger keeps of a job's request: showing, finding, rerunning and restarting jobs."""

import hashlib
import sqlite3
import time

import pytest

from harness import Refused, i64, identity, mapper, numbered, u32, until

ADD = """YAK_MERGE("INT64ADD");
MAP { yak_emit_i64("sum", 3, atoi(yak_param("step", NULL))); return 0; }"""
# Until table 5 has the key "go", which it sees only in a new snapshot.
WAIT = """YAK_MERGE("INT64ADD");
MAP {
    yak_emit_i64("sum", 3, 1);
    if (KEY_IS("k000009") && !yak_lookup(5, "go", 2, NULL, NULL)) {
        yak_log("waiting");
        for (volatile int i = 0;; i = 1) {}
    }
    return 0;
}"""


def count_rows(daemon, table):
    with sqlite3.connect(daemon.data / "jobs.sqlite") as ledger:
        return ledger.execute(f"SELECT count(*) FROM {table}").fetchone()[0]


def test_the_entry_has_the_request_and_a_rerun_repeats_it(daemon, client):
    client.put(1, numbered(10))
    client.ask(0x44, b"adder", mapper(ADD))
    params = {"step": 2, "odd\n": b"\xff" + 2000 * b"x", "yak.limit": 7, "yak.mapper": "adder"}
    first = client.run(b"", params=params | {"yak.token": "secret"})
    assert first["parameters"] == "step=2\nodd\\x0a=\\xff" + 999 * "x" + "..."
    assert first["options"] == "workers=2\nyak.limit=7" and first["mapper"] == "adder"
    assert first["mapper_sha256"] == hashlib.sha256(mapper(ADD)).hexdigest()
    client.ask(0x44, b"adder", identity())
    client = daemon.restart()
    assert client.job(first.apid) == first

    second = client.succeed(client.rerun(first.apid, token="again", mode="merge"))
    assert client.rerun(first.apid, token="again") == second.apid
    assert second["rerun_of"] == first.apid and client.dump(2) == {b"sum": i64(28)}
    for name in ("parameters", "mapper", "mapper_sha256"):
        assert second[name] == first[name]
    assert second["options"] == first["options"] + "\nyak.mode=merge"
    third = client.succeed(client.rerun(second.apid, mode="replace"))
    client.succeed(client.rerun(third.apid))
    assert client.dump(2) == {b"sum": i64(14)} and count_rows(daemon, "code") == 1

    copy = client.succeed(client.start_copy(1, 3, b"k000001", b"k000003", 5, {"end": "inclusive"}))
    assert copy["options"] == "start=k000001\nend-key=k000003\nlimit=5\nend=inclusive"
    client.truncate(3)
    client.succeed(client.rerun(copy.apid))
    assert client.dump(3) == dict(numbered(4)[1:])


def test_what_cannot_be_run_again_says_why(client):
    source = client.reserve("source")
    load = client.load(source, numbered(3))
    mapped = client.run(identity(), source, 2, params={"yak.mode": "replace"})
    copy = client.succeed(client.start_copy(2, 3))
    sent = client.submit(identity(), 0, 4, params={"yak.input": "client"})
    stage = client.run(identity(), source, 5, params={"yak.stage": "map"})
    for table in (2, source):
        client.ask(0x0D, u32(table))
    causes = {
        load.apid: "it is a load job",
        mapped.apid: 'no table named "source"',
        copy.apid: "there is no table 2",
        stage.apid: "one stage of a job on a cluster",
        sent: "came from its client",
        99: "no job 99",
    }
    for apid, cause in causes.items():
        with pytest.raises(Refused, match=cause) as refusal:
            client.rerun(apid)
        assert refusal.value.frames[1] == bytes(8)
    with pytest.raises(Refused, match="has been dropped"):
        client.submit(identity(), source, 3, params={"yak.mode": "replace"})
    assert client.count(3) == 3


def test_a_rerun_finds_its_tables_by_name(client):
    for table, name in enumerate(["first", "second", "codes"], 1):
        client.put(table, {name.encode(): b"old"})
        client.rename(table, name)
    code = mapper(
        """#include <yakjob/fields.h>
        MAP { yak_lookup(yak_table("codes"), "codes", 5, &value, &value_len); PASS; return 0; }"""
    )
    params = {"yak.inputs": 2, "yak.lookup": 3, "yak.start": "", "yak.mode": "replace"}
    job = client.run(code, 1, client.reserve("out"), params=params)
    assert job["options"] == "workers=2\nyak.inputs=second\nyak.lookup=codes\nyak.mode=replace"
    for name in ("first", "second", "codes", "out"):
        client.rename(client.find(name), f"old-{name}")
    for name, key in ("first", b"1st"), ("second", b"2nd"), ("codes", b"codes"):
        client.put(client.reserve(name), {key: b"new"})
    client.succeed(client.rerun(job.apid))
    assert client.dump(client.find("out")) == {b"1st": b"new", b"2nd": b"new"}
    assert client.dump(client.find("old-out")) == {b"first": b"old", b"second": b"old"}


def test_searching(client):
    client.open(5)
    client.put(1, numbered(3))
    named = client.run(identity(), params={"yak.name": "first.c", "yak.lookup": 5})
    failed = client.run_failing(mapper("MAP { return 1; }"), 1, 3).apid
    time.sleep(0.002)
    pull = client.start_pull(2, 1)
    at = client.job(pull)["submitted_ms"]
    searches = [
        ({}, [pull, failed, named.apid]),
        ({"type": "copy,map"}, [failed, named.apid]),
        ({"outcome": "failed"}, [failed]),
        ({"outcome": "live"}, [pull]),
        ({"table": 2}, [pull, named.apid]),
        ({"table": 5}, [named.apid]),
        ({"mapper": "irst"}, [named.apid]),
        ({"mapper": "%"}, []),
        ({"mapper": named["mapper_sha256"][:8]}, [named.apid]),
        ({"since-ms": at}, [pull]),
        ({"until-ms": at, "table": 3}, [failed]),
    ]
    assert [client.search(options) for options, _ in searches] == [found for _, found in searches]
    assert client.search({"type": "map"}, before=failed, count=5) == [named.apid]
    for options in ({"type": "mpa"}, {"outcome": "fine"}, {"colour": "red"}):
        with pytest.raises(Refused, match="mpa|fine|colour"):
            client.search(options)


def test_the_history_keeps_a_tables_last_job_and_no_unused_code(launch):
    daemon = launch("--history-jobs", 2)
    client = daemon.client()
    client.put(1, numbered(3))
    client.run(mapper("MAP { return 0; }"))
    last = client.run(identity()).apid
    for _ in range(3):
        client.succeed(client.start_copy(1, 3))
    client = daemon.restart()
    assert client.search({"type": "map"}) == [last] and count_rows(daemon, "code") == 1
    client.truncate(2)
    assert daemon.restart().search({"type": "map"}) == [] and count_rows(daemon, "code") == 0


@pytest.mark.concurrent
def test_an_interrupted_job_starts_again_only_if_it_asked_to(launch):
    daemon = launch("--max-running-jobs", 2, "--history-jobs", 1)
    client = daemon.client()
    client.put(1, numbered(10))
    client.open(5)
    params = {"yak.lookup": 5, "yak.restart": "true", "yak.token": "once"}
    again = client.submit(mapper(WAIT), params=params)
    plain = client.submit(mapper(WAIT), 1, 3, params={"yak.lookup": 5})
    until(lambda: all("waiting" in client.log(apid) for apid in (again, plain)))
    copy = client.start_copy(1, 4, options={"restart": "true"})
    client = daemon.restart()
    until(lambda: "waiting" in client.log(again))
    assert client.succeed(copy)["restarts"] == 1 and client.count(4) == 10
    client.put(5, {b"go": b""})
    daemon.kill()
    client = daemon.restart()
    entry = client.succeed(again)
    assert (entry["restarts"], entry["records_in"]) == (2, 10)
    assert client.log(again) == ""
    client = daemon.restart()
    assert client.submit(mapper(WAIT), params=params) == again
    assert client.dump(2) == {b"sum": i64(10)} and client.tables() == [1, 2, 4, 5]


def test_restarts_come_to_an_end(daemon, client):
    client.open(5)
    client.put(1, numbered(10))
    apid = client.submit(mapper(WAIT), params={"yak.lookup": 5, "yak.restart": "true"})
    cancelled = client.submit(mapper(WAIT), params={"yak.lookup": 5, "yak.restart": "true"})
    client.cancel(cancelled)
    client.wait(cancelled)
    for _ in range(11):
        daemon.kill()
        client = daemon.restart()
    assert (client.job(apid)["outcome"], client.job(apid)["restarts"]) == ("interrupted", 10)
    assert "interrupted 11 times" in daemon.log()
    assert client.job(cancelled)["outcome"] == "cancelled"


def test_a_job_that_may_have_committed_is_not_started_again(daemon, client):
    client.open(5)
    client.put(1, numbered(10))
    client.open(2, MergeOperator="INT64ADD")
    apid = client.submit(mapper(WAIT), params={"yak.lookup": 5, "yak.restart": "true"})
    daemon.kill()
    current = daemon.data / "tables/2/CURRENT"
    current.rename(daemon.folder / "aside")
    daemon.restart()
    daemon.stop()
    (daemon.folder / "aside").rename(current)
    assert "whether it committed is unknown" in daemon.restart().job(apid)["error"]


def test_several_inputs_are_mapped_in_their_order(client):
    tables = {table: numbered(20000, b"%d" % table) for table in (3, 1, 4)}
    for table, records in tables.items():
        client.put(table, records)
    code = mapper(
        """YAK_MERGE("APPEND");
        MAP { if (KEY_IS("k000500") && *value == '4') abort(); PASS; return 0; }"""
    )
    params = {"yak.inputs": "1,4", "yak.start": "k000100", "yak.limit": 15000}
    entry = client.run(code, 3, 2, workers=3, params=params | {"yak.max-bad-records": 1})
    expected = {key: b"314" for key, _ in tables[1][100:15100]} | {b"k000500": b"31"}
    assert client.dump(2) == expected and entry["records_in"] == 45000
    with pytest.raises(Refused, match="table 1 is among the job's inputs twice"):
        client.submit(code, params={"yak.inputs": "3,1"})


def test_a_look_up_table_can_stand_in_for_another(client):
    client.put(1, numbered(5000))
    client.put(7, {b"k000001": b"the wrong table"})
    client.put(9, numbered(5000, b"found"))
    code = mapper("MAP { if (yak_lookup(7, key, key_len, &value, &value_len)) PASS; return 0; }")
    assert client.run(code, params={"yak.lookup": "7=9"})["lookup_index_bytes"] > 0
    assert client.dump(2) == dict(numbered(5000, b"found"))
