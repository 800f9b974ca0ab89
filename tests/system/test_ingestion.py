"""Commits that are large enough to be ingested as files, beside snapshots and compactions."""

import pytest

from harness import columns, identity, numbered, u32, u64

LARGE = numbered(3000, b"%01000d")


def start_load(client, table):
    apid = client.start(0x61, u32(table))
    client.ask(0x62, u64(apid), u64(0), *columns(LARGE))
    client.ask(0x63, u64(apid), u64(1))
    return apid


WRITERS = {
    "load": start_load,
    "map": lambda client, table: client.submit(identity(), 1, table),
    "copy": lambda client, table: client.start_copy(1, table),
}


@pytest.mark.parametrize("reopen", [False, True])
@pytest.mark.parametrize("writer", WRITERS)
def test_a_compaction_beside_a_pull_keeps_a_tables_first_output(client, writer, reopen):
    client.put(1, LARGE)
    client.succeed(WRITERS[writer](client, 2))
    if reopen:
        client.ask(0x02, u32(2))
    pull = client.start_pull(2, 100)
    client.compact(2)
    assert client.count(2) == len(LARGE)
    assert client.drain(pull) == LARGE


@pytest.mark.concurrent
def test_a_read_during_a_commit_sees_all_of_it_or_none(daemon, client):
    client.put(1, LARGE)
    keys = [key for key, _ in LARGE]
    for table in range(2, 8):
        client.put(table, {b"z": b""})
        committer = daemon.client()
        committer.send(b"\x31\x01\x24\x00\x00", u32(1), u32(table), b"", b"", b"")
        while not committer.socket.poll(0):
            assert len(set(client.ask(0x12, u32(table), *keys))) == 1
        assert committer.receive() == [b"\x31\x01\x24\x00"]
