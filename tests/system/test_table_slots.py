"""Jobs cannot keep others from their tables, and keys and lists of tables have limits."""

import pytest

from harness import INITIALIZING, Refused, i64, identity, u32, until
from test_original import Rocks

KEY_LIMIT = 1 << 20


def test_queued_jobs_leave_other_tables_usable_and_all_succeed(launch):
    client = launch("--max-open-tables", 2, "--max-running-jobs", 1).client()
    for table in range(1, 7):
        client.put(table, {b"k": b"old"})
    blocker = client.spin(1, 100)
    jobs = {table: client.start_copy(table, 100 + table) for table in range(1, 5)}
    client.start_pull(5)
    client.start(0x61, u32(7))
    assert {client.job(apid).state for apid in jobs.values()} == {INITIALIZING}

    assert client.get(6, b"k") == [b"old"]
    for table in (*jobs, 8):
        client.put(table, {b"k": b"new"})
    client.ask(0x08, b"backup")
    client.cancel(blocker)
    for table, apid in jobs.items():
        client.succeed(apid)
        assert client.get(100 + table, b"k") == [b"old"]

    def count_open():
        return sum(client.info(table)["Open"] == "true" for table in client.tables())

    until(lambda: count_open() == 2 + 1, "closing all but two tables and that of the pull")


def test_a_job_past_the_limit_of_held_tables_is_refused_when_it_is_submitted(launch):
    client = launch("--max-open-tables", 1, wrapper=["prlimit", "--nofile=160"]).client()
    for table in range(12):
        client.put(table, {b"k": b"v"})
    pulls = [client.start_pull(table) for table in range(10)]
    with pytest.raises(Refused, match="jobs hold 10 tables, which is the limit"):
        client.start_pull(10)
    assert client.drain(client.start_pull(9)) == [(b"k", b"v")]
    client.put(11, {b"k": b"w"})
    assert client.get(10, b"k") == [b"v"]
    with pytest.raises(Refused, match="11 tables are in use"):
        client.ask(0x23, *deletes(range(20, 30)))
    client.cancel(pulls[0])
    client.wait(pulls[0])
    assert client.drain(client.start_pull(11)) == [(b"k", b"w")]


def deletes(tables):
    return [frame for table in tables for frame in (u32(table) + u32(1) + b"\1", b"k")]


def test_a_write_names_at_most_a_thousand_tables(launch):
    client = launch("--max-open-tables", 1000).client()
    client.put(1, {b"k": b"v"})
    with pytest.raises(Refused, match="names 1001 tables, and the limit is 1000"):
        client.ask(0x23, *deletes(range(1001)))
    assert client.count(1) == 1
    client.ask(0x23, *deletes([*range(1000), *range(1000)]))
    assert client.count(1) == 0


def test_a_job_names_at_most_a_thousand_tables(client):
    client.put(1, {b"k": b"v"})

    def lookups(count):
        return {"yak.lookup": ",".join(f"{10 + place}=1" for place in range(count))}

    client.run(identity(), params=lookups(999))
    for params in (lookups(1000), {"yak.inputs": ",".join(map(str, range(10, 1010)))}):
        with pytest.raises(Refused, match="1001 inputs and look-up tables, and the limit is 1000"):
            client.submit(identity(), params=params)


WRITES = {
    "put": lambda client, key: client.put(1, {key: b"v"}),
    "multi-table": lambda client, key: client.ask(0x23, u32(1) + u32(1) + b"\0", key, b"v"),
    "swap": lambda client, key: client.ask(0x25, u32(1), key, b"", b"v", flags=b"\0\1"),
    "increment": lambda client, key: client.ask(0x26, u32(1), key, i64(1)),
    "load": lambda client, key: client.load(1, {key: b"v"}),
}


@pytest.mark.parametrize("write", WRITES.values(), ids=WRITES)
def test_a_key_has_at_most_a_mebibyte(client, write):
    write(client, b"k" * KEY_LIMIT)
    with pytest.raises(Refused, match=f"has {KEY_LIMIT + 1} bytes, and the limit is {KEY_LIMIT}"):
        write(client, b"k" * (KEY_LIMIT + 1))
    assert list(client.dump(1)) == [b"k" * KEY_LIMIT]


def test_a_longer_key_that_a_table_has_can_be_read_copied_and_deleted(daemon):
    key = b"k" * 2 * KEY_LIMIT
    daemon.stop()
    rocks = Rocks(daemon.data / "tables/1", b"Replace")
    rocks.write("put", key, b"v")
    rocks.close()
    client = daemon.restart()
    client.succeed(client.start_copy(1, 2))
    assert client.get(1, key) == [b"v"] and client.dump(2) == {key: b"v"}
    client.ask(0x21, u32(1), key)
    client.ask(0x25, u32(2), key, b"v", b"", flags=b"\0\2")
    assert client.count(1) == client.count(2) == 0
