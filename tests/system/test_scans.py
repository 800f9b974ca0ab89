"""Long reads come straight from a table's files, whatever has been written to it."""

import random

import pytest

from harness import identity, numbered, u32

RECORDS = numbered(6000, b"x" * 300)
PAGE = ("--listen-http", "127.0.0.1:0")


def scanned(daemon):
    metrics = daemon.metrics()
    return [metrics[f'scanned_records_total{{way="{way}"}}'] for way in ("direct", "iterator")]


def direct_share(daemon, read):
    """What `read` returns, and the share of its records that did not come from the iterator."""
    before = scanned(daemon)
    result = read()
    direct, iterated = (now - then for now, then in zip(scanned(daemon), before))
    return result, direct / (direct + iterated)


def put(client, table, records):
    client.put(1, records)
    table.update(records)


def delete_range(client, table, start=1000, end=1400):
    client.ask(0x22, u32(1), b"", RECORDS[start][0], RECORDS[end][0])
    for key, _ in RECORDS[start:end]:
        table.pop(key, None)


def scattered_writes(client, table):
    put(client, table, [(key, b"new") for key, _ in random.Random(1).sample(RECORDS, 500)])
    client.ask(0x21, u32(1), RECORDS[7][0])
    del table[RECORDS[7][0]]


def flushed_deletion(client, table):
    delete_range(client, table)
    put(client, table, RECORDS[1100:1200])
    client.ask(0x02, u32(1))


def replacement(client, table):
    client.put(4, RECORDS[::-1][:5000])
    client.run(identity(), 4, 1, params={"yak.mode": "replace"})
    table.clear()
    table.update(RECORDS[1000:])


def large_value(client, table):
    put(client, table, [(RECORDS[3000][0], random.Random(2).randbytes(5 << 20))])
    client.ask(0x02, u32(1))


@pytest.mark.parametrize(
    "change",
    [
        pytest.param(scattered_writes, marks=pytest.mark.concurrent),
        pytest.param(flushed_deletion, marks=pytest.mark.concurrent),
        delete_range,
        replacement,
        large_value,
    ],
)
def test_every_kind_of_long_read_is_direct(launch, change):
    daemon = launch(*PAGE)
    client = daemon.client()
    table = {}
    put(client, table, RECORDS)
    client.compact(1)
    change(client, table)
    records = sorted(table.items())
    reads = [
        (lambda: client.count(1), len(records)),
        (lambda: client.scan(1), records),
        (lambda: list(client.records(1)), records),
        (lambda: client.succeed(client.start_copy(1, 2))["records_in"], len(records)),
        (lambda: client.run(identity(), 1, 3)["records_in"], len(records)),
    ]
    for read, right in reads:
        result, share = direct_share(daemon, read)
        assert result == right and share > 0.9
    assert direct_share(daemon, lambda: client.scan(1, invert=True)) == (records[::-1], 0)
    assert client.scan(2) == client.scan(3) == records


def test_a_range_deletion_in_memory_is_left_to_the_iterator_only_until_it_is_flushed(launch):
    daemon = launch(*PAGE)
    client = daemon.client()
    client.open(1, WriteBufferSize=4 << 20)
    table = {}
    put(client, table, RECORDS)
    delete_range(client, table, 0, 5999)
    put(client, table, RECORDS[::2])
    records = sorted(table.items())
    result, share = direct_share(daemon, lambda: list(client.records(1)))
    assert result == records and share < 0.1
    client.compact(1)
    result, share = direct_share(daemon, lambda: list(client.records(1)))
    assert result == records and share > 0.9


def test_open_pulls_share_a_descriptor_for_each_file(daemon, client):
    client.put(1, RECORDS)
    client.compact(1)
    before = len(daemon.descriptors())
    for _ in range(50):
        assert client.chunk(client.start_pull(1, 10))[0] == 0x00
    assert len(daemon.descriptors()) <= before + 2


def test_a_read_sees_operands_that_are_not_in_memory(client):
    client.open(1, MergeOperator="APPEND")
    for part in (b"a", b"b"):
        client.put(1, {b"k": part})
        client.ask(0x02, u32(1))
    client.put(1, {b"k": b"c"})
    assert client.get(1, b"k") == client.get(1, b"k") == [b"abc"]
    assert client.dump(1) == {b"k": b"abc"}
