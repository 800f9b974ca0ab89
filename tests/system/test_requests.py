"""Every request and error, in literal bytes."""

import pytest

from batches import batch
from harness import columns, identity, u32, u64

T1 = b"\x01\x00\x00\x00"
T2 = b"\x02\x00\x00\x00"
ONE = b"\x01\x00\x00\x00\x00\x00\x00\x00"
TWO = b"\x02\x00\x00\x00\x00\x00\x00\x00"
ZERO = bytes(8)
ABC = [(b"a", b"1"), (b"b", b"22"), (b"c", b"")]


@pytest.fixture
def filled(client):
    client.put(1, ABC)
    return client


def test_server_info(client):
    header, text = client.exchange(b"\x31\x01\x00id")
    assert header == b"\x31\x01\x00\x07\xff\x0f\x00\x00\x00\x00\x00id"
    assert text.startswith(b"yakjob ") and text.endswith(b"\0")


# The request, its response, and the content of tables 1 and 2 afterwards.
EXCHANGES = {
    "open": ([b"\x31\x01\x01", T1], [b"\x31\x01\x01\x00"], ABC, []),
    "close": ([b"\x31\x01\x02", T1], [b"\x31\x01\x02\x00"], ABC, []),
    "close what is missing": ([b"\x31\x01\x02", T2], [b"\x31\x01\x02\x00"], ABC, []),
    "compact": ([b"\x31\x01\x03", T1, b"a", b"b"], [b"\x31\x01\x03\x00"], ABC, []),
    "truncate": ([b"\x31\x01\x04", T1], [b"\x31\x01\x04\x00"], [], []),
    "truncate what is missing": ([b"\x31\x01\x04", T2], [b"\x31\x01\x04\x00"], ABC, []),
    "list tables": ([b"\x31\x01\x07"], [b"\x31\x01\x07\x00", T1], ABC, []),
    "reserve a name": (
        [b"\x31\x01\x0a", b"new"],
        [b"\x31\x01\x0a\x00", b"\x00\xca\x9a\x3b", b"\x01"],
        ABC,
        [],
    ),
    "drop": ([b"\x31\x01\x0d", T1, b""], [b"\x31\x01\x0d\x00"], [], []),
    "rename": ([b"\x31\x01\x0b", T1, b"abc"], [b"\x31\x01\x0b\x00"], ABC, []),
    "describe what is missing": (
        [b"\x31\x01\x0c\x01ID", T2],
        [b"\x31\x01\x0c\x00ID", *b"table 2 exists false bytes 0 merge REPLACE rows 0 ".split(b" ")],
        ABC,
        [],
    ),
    "read": (
        [b"\x31\x01\x10", T1, b"b", b"x", b"a"],
        [b"\x31\x01\x10\x00", b"22", b"", b"1"],
        ABC,
        [],
    ),
    "read with an ID": (
        [b"\x31\x01\x10\x00ID", T2, b"b"],
        [b"\x31\x01\x10\x00\x00ID", b""],
        ABC,
        [],
    ),
    "stored keys": ([b"\x31\x01\x16", T1, b"x"], [b"\x31\x01\x16\x00", b"x"], ABC, []),
    "count": ([b"\x31\x01\x11", T1], [b"\x31\x01\x11\x00", u64(3)], ABC, []),
    "count from": ([b"\x31\x01\x11", T1, b"b"], [b"\x31\x01\x11\x00", TWO], ABC, []),
    "count includes its end": (
        [b"\x31\x01\x11", T1, b"", b"b"],
        [b"\x31\x01\x11\x00", TWO],
        ABC,
        [],
    ),
    "count without its end": (
        [b"\x31\x01\x11", T1, b"", b"b", b"end", b"exclusive"],
        [b"\x31\x01\x11\x00", ONE],
        ABC,
        [],
    ),
    "exists": ([b"\x31\x01\x12", T1, b"c", b"d"], [b"\x31\x01\x12\x00", b"\x01", b"\x00"], ABC, []),
    "scan": (
        [b"\x31\x01\x13\x00", T1, b"", b"", b"c", b"", b"", b""],
        [b"\x31\x01\x13\x00", b"a", b"1", b"b", b"22"],
        ABC,
        [],
    ),
    "scan without a flag byte": (
        [b"\x31\x01\x13", T1, ONE, b"", b"", b"", b"", ONE],
        [b"\x31\x01\x13\x00", b"b", b"22"],
        ABC,
        [],
    ),
    "scan inverted": (
        [b"\x31\x01\x13\x01ID", T1, b"", b"cc", b"a", b"", b"", b""],
        [b"\x31\x01\x13\x00ID", b"c", b"", b"b", b"22"],
        ABC,
        [],
    ),
    "list": (
        [b"\x31\x01\x14\x00", T1, b"", b"", b"", b"", b"2", b""],
        [b"\x31\x01\x14\x00", b"b"],
        ABC,
        [],
    ),
    "split points": ([b"\x31\x01\x15", T1, u32(2), b"", b""], [b"\x31\x01\x15\x00", b"c"], ABC, []),
    "put": (
        [b"\x31\x01\x20\x00", T2, b"k", b"v", b"", b""],
        [b"\x31\x01\x20\x00"],
        ABC,
        [(b"k", b"v")],
    ),
    "put, synced": (
        [b"\x31\x01\x20\x03ID", T2, b"k", b""],
        [b"\x31\x01\x20\x00ID"],
        ABC,
        [(b"k", b"")],
    ),
    "put a chunk": (
        [b"\x31\x01\x20\x04", T2, bytes(4) + T1 + T2, b"kl", bytes(8) + T2, b"vw"],
        [b"\x31\x01\x20\x00"],
        ABC,
        [(b"k", b""), (b"l", b"vw")],
    ),
    "delete": ([b"\x31\x01\x21\x01", T1, b"a", b"c", b"x"], [b"\x31\x01\x21\x00"], ABC[1:2], []),
    "delete range": (
        [b"\x31\x01\x22\x00", T1, b"", b"a", b"c"],
        [b"\x31\x01\x22\x00"],
        ABC[2:],
        [],
    ),
    "delete range to a limit": (
        [b"\x31\x01\x22\x02", T1, ONE, b"b", b""],
        [b"\x31\x01\x22\x00"],
        ABC[::2],
        [],
    ),
    "delete range of none": ([b"\x31\x01\x22", T1, ZERO, b"", b""], [b"\x31\x01\x22\x00"], ABC, []),
    "write tables": (
        [
            b"\x31\x01\x23\x00",
            T2 + T2 + b"\x00",
            b"k",
            b"v",
            b"l",
            b"w",
            T1 + T1 + b"\x01",
            b"a",
            T2 + T1 + b"\x01",
            b"k",
        ],
        [b"\x31\x01\x23\x00"],
        ABC[1:],
        [(b"l", b"w")],
    ),
    "copy range": (
        [b"\x31\x01\x24\x00\x00ID", T1, T2, b"", b"b", b""],
        [b"\x31\x01\x24\x00ID"],
        ABC,
        ABC[1:],
    ),
    "swap": (
        [b"\x31\x01\x25\x00\x00", T1, b"a", b"1", b"9"],
        [b"\x31\x01\x25\x00", b"\x01", b"1"],
        [(b"a", b"9"), *ABC[1:]],
        [],
    ),
    "swap that fails": (
        [b"\x31\x01\x25", T1, b"a", b"2", b"9"],
        [b"\x31\x01\x25\x00", b"\x00", b"1"],
        ABC,
        [],
    ),
    "swap of a missing key": (
        [b"\x31\x01\x25", T1, b"x", b"", b"9"],
        [b"\x31\x01\x25\x00", b"\x00"],
        ABC,
        [],
    ),
    "swap that inserts": (
        [b"\x31\x01\x25\x00\x01", T2, b"k", b"", b"v"],
        [b"\x31\x01\x25\x00", b"\x01"],
        ABC,
        [(b"k", b"v")],
    ),
    "swap that deletes": (
        [b"\x31\x01\x25\x00\x02", T1, b"c", b"", b""],
        [b"\x31\x01\x25\x00", b"\x01", b""],
        ABC[:2],
        [],
    ),
    "increment": (
        [b"\x31\x01\x26\x00", T2, b"n", b"\xff" * 8],
        [b"\x31\x01\x26\x00", b"\xff" * 8],
        ABC,
        [(b"n", b"\xff" * 8)],
    ),
    "list mappers": ([b"\x31\x01\x45"], [b"\x31\x01\x45\x00"], ABC, []),
    "statistics": ([b"\x31\x01\x48\x00ID"], [b"\x31\x01\x48\x00ID"], ABC, []),
}


@pytest.mark.parametrize("case", EXCHANGES)
def test_exchange(filled, case):
    request, response, first, second = EXCHANGES[case]
    assert filled.exchange(*request) == response
    assert (filled.scan(1), filled.scan(2)) == (first, second)
    assert (2 in filled.tables()) == bool(second)


def test_row_exchanges(client):
    def check(request, response):
        assert client.exchange(*request) == response

    keys = [b"rows\ni64 last id", T2, b"", b"", TWO + ONE]
    rows = [b"rows\ni64 key id\ntext last t", T1, b"", b"", ONE, b"", bytes(4) + T2, b"hi"]
    check([b"\x31\x01\x0eID", T1, b"id i64 key, t text", b""], [b"\x31\x01\x0e\x00ID"])
    check([b"\x31\x01\x27\x02ID", T1, *rows], [b"\x31\x01\x27\x00ID"])
    check([b"\x31\x01\x17ID", T1, *keys], [b"\x31\x01\x17\x00ID", b"\x00\x01", *rows])
    assert client.scan(1) == [(b"\x01\x80" + bytes(6) + b"\x01", b"\x00" + T2 + b"hi")]
    check([b"\x31\x01\x27\x08", T1, *keys], [b"\x31\x01\x27\x00"])
    assert client.scan(1) == []


def test_table_info(filled):
    header, *frames = filled.exchange(b"\x31\x01\x06", T2)
    assert header == b"\x31\x01\x06\x00"
    assert b" ".join(frames) == (
        b"table 2 Exists false Open false FileSize 0 MaxOpen 1 Snapshots 0 LRUCacheSize 0 "
        b"Blocksize 32768 WriteBufferSize 67108864 BloomFilterBitsPerKey 0 CompressionMode LZ4 "
        b"MergeOperator REPLACE"
    )
    assert filled.info(1)["Open"] == "true" and int(filled.info(1)["FileSize"]) > 0


def test_stop_server(daemon, client):
    assert client.exchange(b"\x31\x01\x05") == [b"\x31\x01\x05\x00"]
    assert daemon.await_exit() == 0


def test_job_exchanges(filled):
    def check(request, response):
        assert filled.exchange(*request) == response

    check([b"\x31\x01\x42ID", T1, T2, b"", b"", b""], [b"\x31\x01\x42\x00ID", ONE])
    check([b"\x31\x01\x50ID", ONE], [b"\x31\x01\x50\x00ID", b"a", b"1", b"b", b"22"])
    check([b"\x31\x01\x50", ONE], [b"\x31\x01\x50\x02", b"c", b""])
    check([b"\x31\x01\x50", ONE], [b"\x31\x01\x50\x01"])
    check([b"\x31\x01\x40", T1, b"b", b"b", b""], [b"\x31\x01\x40\x00", TWO])
    check([b"\x31\x01\x50", TWO, ZERO], [b"\x31\x01\x50\x02", b"b", b"22"])
    check([b"\x31\x01\x43", T1, b"", ONE, b"", b""], [b"\x31\x01\x43\x00", u64(3)])
    check([b"\x31\x01\x51ID", u64(3), T1], [b"\x31\x01\x51\x00ID"])
    assert filled.receive() == [b"\x31\x01\x52\x02", u64(3), ZERO, b"a", b"1"]
    check([b"\x31\x01\x51", u64(3), bytes(4), ZERO], [b"\x31\x01\x51\x00"])
    assert filled.receive() == [b"\x31\x01\x52\x01", u64(3)]
    check([b"\x31\x01\x60\x02ID", T1, T2, b"", b"", b"b"], [b"\x31\x01\x60\x00ID", u64(4)])
    check(
        [b"\x31\x01\x41ID", T1, u32(3), bytes(4), b"p", b"", b"", identity()],
        [b"\x31\x01\x41\x00ID", u64(5)],
    )
    check([b"\x31\x01\x61", u32(4)], [b"\x31\x01\x61\x00", u64(6)])
    check([b"\x31\x01\x62", u64(6), ZERO, *columns(ABC)], [b"\x31\x01\x62\x00"])
    check([b"\x31\x01\x63", u64(6), ONE], [b"\x31\x01\x63\x00"])
    check([b"\x31\x01\x44", b"m", identity()], [b"\x31\x01\x44\x00"])
    check([b"\x31\x01\x46", b"m"], [b"\x31\x01\x46\x00"])
    for apid, kind in [(1, 0x10), (2, 0x10), (3, 0x11), (4, 0x20), (5, 0x12), (6, 0x21)]:
        waited = filled.exchange(b"\x31\x01\x4a", u64(apid), u32(50000))
        assert waited[:4] == [
            b"\x31\x01\x4a\x00",
            u64(apid) + bytes([kind, 0x40]),
            b"outcome",
            b"succeeded",
        ]
        assert waited.index(b"") == len(waited) - 1
        listed = filled.exchange(b"\x31\x01\x48\x00", u64(apid))
        assert listed[0] == b"\x31\x01\x48\x00" and sorted(listed[1:]) == sorted(waited[1:])
    assert [filled.scan(table) for table in (2, 3, 4)] == [ABC[:1], ABC, ABC]


# The request, the response's header, and a part of its message.
ERRORS = [
    ([b""], b"\xff\x01", "must start with 0x31"),
    ([b"\x31\x01"], b"\xff\x01", "must start with 0x31"),
    ([b"\x32\x01\x00"], b"\xff\x01", "must start with 0x31"),
    ([b"\x31\x02\x00"], b"\xff\x01", "must start with 0x31"),
    ([b"\x31\x01\x99ID", b"x"], b"\xff\x01ID", "unknown request type 0x99"),
    ([b"\x31\x01\x52", ONE], b"\xff\x01", "unknown request type 0x52"),
    ([b"\x31\x01\x01", T2, b"MergeOperator", b"SUM"], b"\x01\x11", 'unknown merge operator "SUM"'),
    ([b"\x31\x01\x01", T2, b"CompressionMode", b"RAR"], b"\x01\x10", "unknown compression mode"),
    ([b"\x31\x01\x01", T2, b"Blocksize", b"-1"], b"\x01\x10", "must be a number"),
    ([b"\x31\x01\x01", T2, b"Colour", b"red"], b"\x01\x10", 'unknown option "Colour"'),
    ([b"\x31\x01\x01", T2, b"Blocksize"], b"\x01\x10", "has no value frame"),
    ([b"\x31\x01\x10ID", T1, b"a", b""], b"\x10\x10ID", "key 2 is empty"),
    ([b"\x31\x01\x11", T1, b"", b"", b"end", b"open"], b"\x11\x10", "inclusive or exclusive"),
    ([b"\x31\x01\x13\x80", T1, b"", b"", b"", b"", b"", b""], b"\x13\x10", "unknown flags 0x80"),
    ([b"\x31\x01\x15", T1, bytes(4), b"", b""], b"\x15\x10", "part count is 0"),
    ([b"\x31\x01\x20\x00ID", T1, b"k", b"v", b"l"], b"\x20\x10ID", 'key "l" has no value frame'),
    ([b"\x31\x01\x20\x00", T1, b"k", b"v", b"", b"v"], b"\x20\x01", "key 2 is empty"),
    ([b"\x31\x01\x20\x04", T1, bytes(4) + T2, b"k", bytes(8), b""], b"\x20\x01", "key offsets"),
    ([b"\x31\x01\x20\x04", T1, bytes(4) + T1, b"k", bytes(4), b""], b"\x20\x01", "1 keys but 0"),
    ([b"\x31\x01\x20\x04", T1, *columns([(b"", b"v")])], b"\x20\x01", "key 1 is empty"),
    ([b"\x31\x01\x21\x00", T1, b"a", b""], b"\x21\x01", "key 2 is empty"),
    (
        [b"\x31\x01\x23\x00", T1 + T1 + b"\x01", b"a", T2 + T2 + b"\x00", b"k", b"v"],
        b"\x23\x10",
        "group 2 lacks 2",
    ),
    ([b"\x31\x01\x23\x00", T1 + T1 + b"\x02", b"a"], b"\x23\x01", "header of group 1"),
    ([b"\x31\x01\x25\x00\x01", T1, b"a", b"1", b"2"], b"\x25\x01", "must be empty"),
    ([b"\x31\x01\x26", T1, b"b", ONE], b"\x26\x01", '"b" is 2 bytes, not an 8-byte integer'),
    (
        [b"\x31\x01\x40", T1, b"", b"", b"", b"endpoint", b"ipc://absent"],
        b"\x40\x01",
        "--allow-forward",
    ),
    ([b"\x31\x01\x42", T1, bytes(4), b"", b"", b""], b"\x42\x01", "chunk size is 0"),
    ([b"\x31\x01\x42", T1, b"", b"", b"", b"", b"x", b"1"], b"\x42\x01", "this request takes end,"),
    ([b"\x31\x01\x42", T1, b"", b"", b"", b"", b"lease-ms", b"0"], b"\x42\x01", "number from 1"),
    ([b"\x31\x01\x42", T1, b"", b"", b"", b"", b"reverse", b"?"], b"\x42\x01", "true or false"),
    (
        [b"\x31\x01\x42", T1, b"", b"", b"", b"", b"snapshot", b"7"],
        b"\x42\x01",
        "job 7 has no snap",
    ),
    ([b"\x31\x01\x43", T1, b"", b"", b"", b"", *[b"prefix", b"a"] * 2], b"\x43\x01", "given twice"),
    ([b"\x31\x01\x48\x09"], b"\x48\x01", "unknown statistics query"),
    ([b"\x31\x01\x48\x00", ONE], b"\x48\x01", "no job 1"),
    ([b"\x31\x01\x48\x01"], b"\x48\x01", "one APID frame"),
    ([b"\x31\x01\x49", ONE], b"\x49\x01", "no job 1"),
    ([b"\x31\x01\x4a", b"\xff" * 8, T1], b"\x4a\x01", "no job 18446744073709551615"),
    ([b"\x31\x01\x50", ONE], b"\x50\x10", "no job 1"),
    ([b"\x31\x01\x51", ONE, T1], b"\x51\x01", "no job 1"),
    ([b"\x31\x01\x61", T1, b"merge", b"OR"], b"\x61\x01", "table 1 has the merge operator REPLACE"),
]


def assert_untouched(client):
    assert (client.scan(1), client.tables(), client.jobs()) == (ABC, [1], [])


@pytest.mark.parametrize("request_frames, header, message", ERRORS)
def test_error(filled, request_frames, header, message):
    response = filled.exchange(*request_frames)
    response = response[1:] if request_frames == [b""] else response
    assert response[0] == b"\x31\x01" + header and len(response) == 2
    assert response[1].endswith(b"\0") and message in response[1].decode()
    assert_untouched(filled)


@pytest.mark.parametrize(
    "frames, status, message",
    [
        ([T1, T2], 0x01, "worker count frame is missing"),
        ([T1, T2, T1, b"name", b"", b"code"], 0x10, "an empty frame, and the bitcode"),
        ([T1, T2, T1, b"", b"code", b"surplus"], 0x10, "an empty frame, and the bitcode"),
        ([T1, T2, T1, b"yak.colour", b"red", b"", b"code"], 0x01, 'unknown option "yak.colour"'),
        ([T1, T2, T1, b"yak.mode", b"add", b"", b"code"], 0x01, "merge or replace"),
        ([T1, T2, T1, b"yak.lookup", b"1,x", b"", b"code"], 0x01, "table numbers"),
        ([T1, T2, u32(9999), b"", b"code"], 0x01, "9999 workers are over the limit"),
    ],
)
def test_map_error(filled, frames, status, message):
    header, apid, text = filled.exchange(b"\x31\x01\x41", *frames)
    assert (header, apid) == (b"\x31\x01\x41" + bytes([status]), ZERO)
    assert message in text.decode()
    assert_untouched(filled)


# Each request with just the frames that it needs; numbers are given by their size.
SHAPES = {
    0x00: [],
    0x01: [4],
    0x02: [4],
    0x03: [4, b"", b""],
    0x04: [4],
    0x05: [],
    0x06: [4],
    0x07: [],
    0x08: [b"name"],
    0x09: [b"name"],
    0x0A: [b"name"],
    0x0B: [4, b"name"],
    0x0C: [],
    0x0D: [4],
    0x0E: [4, b"id i64"],
    0x10: [4, b"k"],
    0x11: [4],
    0x12: [4, b"k"],
    0x13: [4, 8, b"", b"", b"", b"", 8],
    0x14: [4, 8, b"", b"", b"", b"", 8],
    0x15: [4, 4, b"", b""],
    0x16: [4, b"k"],
    0x17: [4, *batch("id i64", [(1,)])],
    0x20: [4, b"k", b"v"],
    0x21: [4, b"a"],
    0x22: [4, 8, b"", b""],
    0x23: [T1 + T1 + b"\x01", b"a"],
    0x24: [4, 4, 8, b"", b""],
    0x25: [4, b"a", b"1", b"2"],
    0x26: [4, b"n", 8],
    0x27: [4, *batch("id i64", [(1,)])],
    0x40: [4, b"", b"", 8],
    0x41: [4, 4, 4, b"", b"code"],
    0x42: [4, 4, 8, b"", b""],
    0x43: [4, 4, 8, b"", b""],
    0x44: [b"name", b"code"],
    0x45: [],
    0x46: [b"name"],
    0x47: [8],
    0x48: [],
    0x49: [8],
    0x4A: [8, 4],
    0x50: [8],
    0x51: [8, 4],
    0x60: [4, 4, 8, b"", b""],
    0x61: [4],
    0x62: [8, 8, *columns(ABC)],
    0x63: [8, 8],
    0x64: [4],
}


def malformed(kind):
    shape = SHAPES[kind]
    frames = [(1).to_bytes(f, "little") if isinstance(f, int) else f for f in shape]
    for count in range(len(frames)):
        yield frames[:count]
    if kind != 0x16:
        yield frames + [b""] * {0x0B: 2, 0x0D: 2, 0x0E: 2, 0x11: 3}.get(kind, 1)
    for at, size in enumerate(shape):
        if isinstance(size, int):
            wrong = [bytes(size - 1), bytes(size + 1)] + [b""] * (at == 0)
            yield from ([*frames[:at], frame, *frames[at + 1 :]] for frame in wrong)


def test_missing_surplus_empty_and_wrongly_sized_frames(filled):
    for kind in SHAPES:
        for frames in malformed(kind):
            header, *rest = filled.exchange(bytes([0x31, 1, kind]), *frames)
            assert header[:3] == bytes([0x31, 1, kind or 0xFF]) and header[3] != 0, (kind, frames)
            assert any(word in rest[-1] for word in (b"frame", b"empty", b"group")), (kind, rest)
    assert_untouched(filled)
