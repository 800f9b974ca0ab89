"""Damaged and missing files: a read gives the right answer or an error, never a part."""

import contextlib
import random

import pytest

from harness import Refused, numbered, u32
from marks import sanitize_first

NOISE = [(key, random.Random(key).randbytes(200)) for key, _ in numbered(3000)]


def close(client):
    client.ask(0x02, u32(1))


def layered_table(client, deletion_is_in):
    """Older records under a range deletion, and a newer file whose keys surround it."""
    client.open(1, Blocksize=100, LRUCacheSize=1, BloomFilterBitsPerKey=10)
    client.put(1, [(key, b"old") for key, _ in NOISE])
    client.compact(1)
    if deletion_is_in == "the memtable":
        client.put(1, NOISE)
        close(client)
    client.ask(0x22, u32(1), b"", NOISE[500][0], NOISE[1000][0])
    if deletion_is_in != "the memtable":
        if deletion_is_in == "an older file":
            close(client)
        client.put(1, NOISE[:500] + NOISE[1000:])
        close(client)
    return NOISE[:500] + NOISE[1000:]


def pulled(client):
    apid = client.start_pull(1, 100)
    records = []
    while (chunk := client.chunk(apid))[0] in (0x00, 0x02):
        records += zip(chunk[1][0::2], chunk[1][1::2])
    if chunk[0] != 0x01:
        raise Refused([b"\x31\x01\x50\x10", *chunk[1]])
    return records


def count_refusals(client, records):
    reads = [
        (lambda: client.count(1), len(records)),
        (lambda: client.scan(1), records),
        (lambda: client.scan(1, invert=True), records[::-1]),
        (lambda: client.scan(1, limit=600), records[:600]),
        (lambda: client.get(1, *dict(records[::50])), [value for _, value in records[::50]]),
        (lambda: pulled(client), records),
    ]
    refusals = 0
    for read, right in reads:
        try:
            is_right = read() == right
        except Refused as refusal:
            assert "table 1" in str(refusal)
            refusals += 1
        else:
            assert is_right
    return refusals


@contextlib.contextmanager
def flipped(file, at):
    whole = file.read_bytes()
    file.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
    yield
    file.write_bytes(whole)


@pytest.mark.parametrize(
    "deletion_is_in", sanitize_first(["the same file", "an older file", "the memtable"])
)
def test_a_damaged_byte_anywhere_beside_a_range_deletion(daemon, client, deletion_is_in):
    records = layered_table(client, deletion_is_in)
    refusals = 0
    for file in sorted((daemon.data / "tables/1").glob("*.sst")):
        content = file.read_bytes()
        # Each record has a block. The filter, index, deletions and properties are at the end.
        places = [content.find(NOISE[number][1]) for number in (0, 499, 1000, 2000, 2999)]
        places += range(len(content) - 1, len(content) - 1500, -250)
        for at in (at for at in places if at >= 0):
            if deletion_is_in != "the memtable":
                close(client)
            with flipped(file, at):
                refusals += count_refusals(client, records)
    assert refusals > 0
    assert count_refusals(client, records) == 0


def test_a_file_that_cannot_be_opened_in_the_middle_of_a_level(daemon, client):
    """RocksDB opens 16 of the files with the table, and others when a read gets to them."""
    for start in range(0, 2400, 100):
        client.put(1, NOISE[start : start + 100])
        close(client)
    for file in sorted((daemon.data / "tables/1").glob("*.sst"))[1:8]:
        close(client)
        with flipped(file, file.stat().st_size - 1):
            assert count_refusals(client, NOISE[:2400]) > 0


def test_a_compaction_drops_nothing_for_a_damaged_file(daemon, client):
    # A put looks for the table's columns, which would leave a sound copy of a block in the cache.
    client.open(1, LRUCacheSize=1)
    for start in range(0, 800, 100):
        client.put(1, NOISE[start : start + 100])
        close(client)
    for file in sorted((daemon.data / "tables/1").glob("*.sst"))[1:4]:
        with flipped(file, 0), pytest.raises(Refused, match="cannot compact table 1"):
            client.compact(1)
        assert client.scan(1) == NOISE[:800]


def test_writes_wait_for_a_damaged_file_without_leaving_files_behind(daemon, client):
    client.put(1, NOISE)
    close(client)
    folder = daemon.data / "tables/1"
    (file,) = folder.glob("*.sst")
    with flipped(file, file.read_bytes().index(NOISE[1500][1])):
        client.put(1, NOISE[:1])
        with pytest.raises(Refused, match="Corruption"):
            client.compact(1)
        before = set(folder.iterdir())
        for _ in range(5):
            with pytest.raises(Refused, match=f"{file.name}.*put that file back"):
                client.put(1, {b"refused": b""})
        assert set(folder.iterdir()) <= before
    client.put(1, NOISE[:1])
    assert client.scan(1) == NOISE


def test_a_damaged_log_is_refused_until_the_loss_is_accepted(daemon, client):
    for key, value in NOISE[:100]:
        client.put(1, {key: value}, flags=2)
    daemon.kill()
    (log,) = (daemon.data / "tables/1").glob("*.log")
    with flipped(log, log.read_bytes().index(NOISE[5][1])):
        daemon.start()
        with pytest.raises(Refused, match="write-ahead log is damaged.*--salvage-logs"):
            daemon.client().count(1)
        daemon.flags.append("--salvage-logs")
        assert daemon.restart().scan(1) == NOISE[:5]


def test_a_log_whose_last_record_is_cut_short_opens(daemon, client):
    for key, value in NOISE[:3]:
        client.put(1, {key: value})
    daemon.kill()
    (log,) = (daemon.data / "tables/1").glob("*.log")
    log.write_bytes(log.read_bytes()[:-50])
    daemon.start()
    assert daemon.client().scan(1) == NOISE[:2]
