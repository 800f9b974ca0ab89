"""Open options, merge operators, and tables at their limits."""

import random
import threading

import pytest

import model
from harness import Refused, i64, numbered, u32, u64, until


def rocksdb_options(daemon, table):
    latest = max((daemon.data / f"tables/{table}").glob("OPTIONS-*"))
    lines = latest.read_text().splitlines()
    return dict(line.strip().split("=", 1) for line in lines if "=" in line)


def stored_size(daemon, table):
    return sum(file.stat().st_size for file in (daemon.data / f"tables/{table}").glob("*.sst"))


def test_options_take_effect_and_persist(daemon, client):
    options = {
        "Blocksize": 1024,
        "WriteBufferSize": 1 << 20,
        "BloomFilterBitsPerKey": 12,
        "LRUCacheSize": 12345,
        "CompressionMode": "NONE",
        "MergeOperator": "OR",
    }
    client.put(1, {b"k": b"v"})
    client.open(1, **options)
    client = daemon.restart()
    assert client.get(1, b"k") == [b"v"]
    assert client.info(1).items() >= {(name, str(value)) for name, value in options.items()}
    actual = rocksdb_options(daemon, 1)
    assert (actual["block_size"], actual["write_buffer_size"]) == ("1024", "1048576")
    assert "bloomfilter" in actual["filter_policy"].lower()
    client.ask(0x04, u32(1))
    assert client.info(1)["MergeOperator"] == "OR"


@pytest.mark.parametrize(
    "mode, name",
    [
        ("NONE", "kNoCompression"),
        ("SNAPPY", "kSnappyCompression"),
        ("ZLIB", "kZlibCompression"),
        ("BZIP2", "kBZip2Compression"),
        ("LZ4", "kLZ4Compression"),
        ("LZ4HC", "kLZ4HCCompression"),
        ("ZSTD", "kZSTD"),
    ],
)
def test_compression(daemon, client, mode, name):
    records = numbered(5000, b"%0300d")
    for table in (1, 2):
        client.open(table, CompressionMode=mode)
    client.put(1, records)
    client.ask(0x02, u32(1))
    client.succeed(client.start_copy(1, 2))
    for table in (1, 2):
        assert rocksdb_options(daemon, table)["compression"] == name
        assert (stored_size(daemon, table) > 750_000) == (mode == "NONE")
        assert client.scan(table) == records


@pytest.mark.parametrize(
    "operator, operands, result",
    [
        ("REPLACE", [b"a", b"b"], b"b"),
        ("INT64ADD", [i64(2**63 - 1), i64(2)], i64(-(2**63) + 1)),
        ("DADD", [b"\0\0\0\0\0\0\xf8\x3f"] * 2, b"\0\0\0\0\0\0\x08\x40"),
        ("DMUL", [b"\0\0\0\0\0\0\xf8\x3f"] * 2, b"\0\0\0\0\0\0\x02\x40"),
        ("APPEND", [b"a", b"", b"bc"], b"abc"),
        ("AND", [b"\x0f\x01", b"\x3c"], b"\x0c\x01"),
        ("OR", [b"\x0f", b"\x3c\x02"], b"\x3f\x02"),
        ("XOR", [b"\x0f", b"\x3c"], b"\x33"),
        ("LISTAPPEND", [b"a", b"", b"bc"], b"\1\0\0\0a\0\0\0\0\2\0\0\0bc"),
        ("NULAPPEND", [b"", b"a", b"", b"b"], b"a\0\0b"),
        ("NULAPPENDSET", [b"b\0a", b"", b"c\0a"], b"a\0b\0c"),
    ],
)
def test_operator(client, operator, operands, result):
    client.open(1, MergeOperator=operator)
    for operand in operands:
        client.put(1, {b"k": operand})
    assert client.get(1, b"k") == [result]
    client.compact(1)
    assert client.get(1, b"k") == [result]


@pytest.mark.parametrize("flushed", [False, True])
def test_changing_the_operator_resolves_operands_under_the_old_one(client, flushed):
    client.open(1, MergeOperator="LISTAPPEND")
    client.put(1, [(b"k", b"a"), (b"k", b"b"), (b"single", b"c")])
    if flushed:
        client.ask(0x02, u32(1))
    client.open(1, MergeOperator="APPEND")
    client.put(1, {b"k": b"!"})
    assert client.scan(1) == [(b"k", b"\1\0\0\0a\1\0\0\0b!"), (b"single", b"\1\0\0\0c")]


def test_a_bad_operand_refuses_the_whole_request(client):
    client.open(2, MergeOperator="INT64ADD")
    client.put(3, {b"a": i64(1), b"b": b"short"})
    for attempt in [
        lambda: client.put(2, [(b"a", i64(1)), (b"b", b"short")]),
        lambda: client.ask(
            0x23, u32(1) + u32(1) + b"\0", b"k", b"v", u32(2) + u32(1) + b"\0", b"b", b"short"
        ),
        lambda: client.ask(0x24, u32(3), u32(2), b"", b"", b""),
        lambda: client.ask(0x25, u32(2), b"b", b"", b"short", flags=b"\0\1"),
    ]:
        with pytest.raises(Refused, match='key "b" is 5 bytes; INT64ADD takes values of 8'):
            attempt()
    assert "5 bytes" in client.wait(client.start_copy(3, 2))["error"]
    assert (client.scan(2), client.tables()) == ([], [2, 3])


def test_a_table_in_use_by_jobs_is_not_closed_truncated_or_changed(client):
    client.put(1, numbered(10))
    jobs = [client.start_pull(1), client.spin(1, 2)]
    for table, names in [(1, "job 1, 2"), (2, "job 2")]:
        for kind, status in [(0x02, 0x10), (0x04, 0x01)]:
            with pytest.raises(Refused, match=f"table {table} is in use by {names};") as refusal:
                client.ask(kind, u32(table))
            assert refusal.value.status == status
    with pytest.raises(Refused, match="in use by job 1, 2"):
        client.open(1, MergeOperator="APPEND")
    client.open(1, MergeOperator="REPLACE")
    for apid in jobs:
        client.cancel(apid)
        client.wait(apid)
    client.ask(0x04, u32(1))


@pytest.mark.concurrent
def test_idle_tables_are_closed_past_the_limit(launch):
    client = launch("--max-open-tables", 2).client()
    for table in range(6):
        client.put(table, {b"k": b"%d" % table})
    # One that the keeper happens to be looking at is closed a moment later.
    until(lambda: [client.info(t)["Open"] for t in range(6)] == ["false"] * 4 + ["true"] * 2)
    assert [client.get(table, b"k") for table in range(6)] == [[b"%d" % t] for t in range(6)]


def test_memtables_share_one_budget(launch):
    daemon = launch("--write-buffer-mb", 4)
    client = daemon.client()
    for table in range(4):
        client.put(table, numbered(3000, b"%01000d"))
    until(lambda: sum(stored_size(daemon, table) > 0 for table in range(4)) >= 2, "a flush")


def test_a_response_over_the_limit_is_an_error_and_not_a_cut(launch):
    client = launch("--max-response-mb", 1).client()
    client.put(1, numbered(2000, b"%01000d"))
    with pytest.raises(Refused, match=r"over the response limit of 1 MB.*\(0x42\)"):
        client.scan(1)
    with pytest.raises(Refused, match="fewer keys"):
        client.get(1, *[b"k000001"] * 2000)
    assert len(client.scan(1, limit=500)) == 500


def test_exclusive_ends(launch):
    client = launch("--exclusive-ends").client()
    client.put(1, {b"a": b"", b"b": b""})
    assert client.count(1, b"", b"b") == 1
    assert client.ask(0x11, u32(1), b"", b"b", b"end", b"inclusive") == [u64(2)]
    assert client.drain(client.start_pull(1, end=b"b")) == [(b"a", b"")]


@pytest.mark.concurrent
def test_increments_and_swaps_are_atomic(daemon):
    def add(client):
        for _ in range(200):
            seen.append(client.ask(0x26, u32(1), b"n", i64(1))[0])
            old = client.get(1, b"s")[0]
            while (swap := client.ask(0x25, u32(1), b"s", old, old + b"."))[0] == b"\0":
                old = swap[1]

    seen = []
    daemon.client().put(1, {b"s": b""})
    threads = [threading.Thread(target=add, args=[daemon.client()]) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sorted(seen) == sorted(map(i64, range(1, 801)))
    assert daemon.client().get(1, b"s") == [b"." * 800]


KEY_SHAPES = {
    "line numbers": lambda chance, i: i.to_bytes(8, "big"),
    "long prefix": lambda chance, i: b"p" * 200 + chance.randbytes(6),
    "clusters": lambda chance, i: b"a" * (i % 7 * 20) + b"%d" % i if i > 9 else b"\xff%d" % i,
    "exponential": lambda chance, i: int(1.0003**i).to_bytes(6, "big") + b"%d" % i,
}


@pytest.mark.slow
@pytest.mark.release
@pytest.mark.parametrize("where", ["memtable", "one file"])
@pytest.mark.parametrize("shape", KEY_SHAPES)
def test_split_points_share_the_data_out(client, shape, where):
    chance = random.Random(shape)
    table = model.Table()
    table.update((KEY_SHAPES[shape](chance, i), chance.randbytes(200)) for i in range(60000))
    client.put(1, table)
    if where == "one file":
        client.compact(1)
    cuts = client.ask(0x15, u32(1), u32(8), b"", b"")
    assert cuts == sorted(set(cuts)) and len(cuts) == 7
    sizes = [len(table.between(a, b)) for a, b in zip([b"", *cuts], [*cuts, b""])]
    assert max(sizes) < 2 * 60000 / 8, sizes


@pytest.mark.concurrent
@pytest.mark.parametrize(
    "deletion",
    [
        [b"\x31\x01\x22\x00", u32(1), u64(1), b"", b""],
        [b"\x31\x01\x24\x00\x01", u32(2), u32(1), u64(1), b"", b""],
    ],
    ids=["delete range", "copy an empty range"],
)
def test_concurrent_deletions_each_take_their_limit(daemon, client, deletion):
    client.put(1, numbered(1100))
    client.open(2)
    others = [daemon.client() for _ in range(4)]
    for other in 250 * others:
        other.send(*deletion)
    assert all(other.receive()[0][3] == 0 for other in 250 * others)
    assert client.scan(1) == numbered(1100)[1000:]


def answers_during(ask, busy, *request):
    """How many of a client's requests are answered while another's one is at work."""
    busy.ask(0x07)
    busy.send(*request)
    answered = 0
    while not busy.socket.poll(0):
        ask()
        answered += 1
    assert busy.receive()[0][3] == 0
    return answered


def test_a_read_of_many_operands_does_not_hold_up_other_clients(daemon, client):
    client.open(1, MergeOperator="NULAPPENDSET", WriteBufferSize=1 << 28)
    client.put(1, [(b"k", b"%d" % (number % 20000)) for number in range(500000)])
    client.put(2, {b"k": b"v"})
    read = [b"\x31\x01\x10", u32(1), b"k"]
    assert answers_during(lambda: client.get(2, b"k"), daemon.client(), *read) > 10


def test_a_table_is_described_while_its_operator_changes(launch):
    daemon = launch("--listen-http", "127.0.0.1:0")
    client = daemon.client()
    client.open(1, CompressionMode="BZIP2")
    client.put(1, numbered(20000, b"%0300d"))
    change = [b"\x31\x01\x01", u32(1), b"MergeOperator", b"APPEND"]
    assert answers_during(lambda: client.info(1) and daemon.metrics(), daemon.client(), *change) > 3


@pytest.mark.release
def test_a_key_with_operands_in_two_files_under_an_older_range_deletion(daemon, client):
    """Snapshots keep the deletion and the operands apart. A compaction cuts files at 64 MB."""
    client.open(1, MergeOperator="APPEND", CompressionMode="NONE")
    client.put(1, numbered(300))
    client.start_pull(1, 1)
    client.ask(0x22, u32(1), b"", b"", b"")
    keys = [b"k000000-%02d" % number for number in range(66)]
    for key in keys:
        client.put(1, {key: bytes(1 << 20)})
    client.start_pull(1, 1)
    client.put(1, dict.fromkeys(keys, b"new"))
    client.compact(1)
    assert {len(client.get(1, key)[0]) for key in keys} == {(1 << 20) + 3}
    assert {len(value) for value in client.get(1, *keys)} == {(1 << 20) + 3}
    daemon.kill()
    daemon.start()
    client = daemon.client()
    assert {len(client.get(1, key)[0]) for key in keys} == {(1 << 20) + 3}
