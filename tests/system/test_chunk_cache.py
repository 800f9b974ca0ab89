"""The chunk cache serves repeated jobs and pulls, and never anything stale."""

import pytest

from harness import Refused, identity, numbered, u32

RECORDS = numbered(3000, b"x" * 1000)


def copy_by_job(client):
    entry = client.run(identity(), 1, 2, params={"yak.mode": "replace"})
    return entry["cached_bytes"] > 0, client.scan(2)


@pytest.mark.concurrent
def test_a_repeated_job_and_a_pull_read_from_the_cache(daemon, client):
    client.put(1, RECORDS)
    client.compact(1)
    assert copy_by_job(client) == (False, RECORDS)
    assert copy_by_job(client) == (True, RECORDS)
    (file,) = (daemon.data / "tables/1").glob("*.sst")
    whole = file.read_bytes()
    file.write_bytes(bytes(len(whole) // 2) + whole[len(whole) // 2 :])
    with pytest.raises(Refused, match="Corruption"):
        client.scan(1, b"k000010", b"k002000")
    apid = client.start_pull(1, 700, b"k000010", b"k002000")
    assert client.drain(apid) == RECORDS[10:2001]
    file.write_bytes(whole)
    client.run(identity(), 1, 3, params={"yak.start": "k000010", "yak.limit": 5})
    assert client.scan(3) == RECORDS[10:15]


CHANGES = {
    "put": lambda client: client.put(1, {b"k000001": b"new"}),
    "delete": lambda client: client.ask(0x21, u32(1), b"k000001"),
    "delete range": lambda client: client.ask(0x22, u32(1), b"", b"k001", b""),
    "small commit": lambda client: client.run(identity(), 4, 1, params={"yak.limit": 1}),
    "large commit": lambda client: client.succeed(client.start_copy(4, 1)),
    "truncate": lambda client: (client.ask(0x04, u32(1)), client.put(1, numbered(9))),
    "reopen": lambda client: client.ask(0x02, u32(1)),
}


@pytest.mark.parametrize("change", CHANGES)
def test_any_change_makes_it_miss(client, change):
    client.put(1, RECORDS)
    client.put(4, numbered(2000, b"y" * 1000))
    copy_by_job(client)
    before = client.start_pull(1)
    assert client.drain(before) == RECORDS
    CHANGES[change](client)
    assert list(client.records(1)) == client.scan(1)
    assert copy_by_job(client) == (False, client.scan(1))


def test_it_keeps_to_its_budget(launch):
    daemon = launch("--chunk-cache-mb", 2, "--listen-http", "127.0.0.1:0")
    client = daemon.client()
    client.put(1, RECORDS)
    for _ in range(2):
        assert copy_by_job(client)[1] == RECORDS
        assert daemon.metrics()["chunk_cache_bytes"] <= 2 << 20


def test_a_read_sees_operands_that_are_not_in_memory(client):
    client.open(1, MergeOperator="APPEND")
    for part in (b"a", b"b"):
        client.put(1, {b"k": part})
        client.ask(0x02, u32(1))
    client.put(1, {b"k": b"c"})
    assert client.get(1, b"k") == client.get(1, b"k") == [b"abc"]
