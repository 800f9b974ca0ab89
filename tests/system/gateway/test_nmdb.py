import random
import socket
import struct

import pytest

from gateway_harness import ANY_PORT, at_once
from harness import PATIENCE, mapper
from nmdb import (
    CACHE_HIT,
    CACHE_MISS,
    CACHE_ONLY,
    DELETE,
    FIRST_KEY,
    GET,
    NEXT_KEY,
    NO_MATCH,
    NOT_IN,
    OK,
    SET,
    STATISTICS,
    SWAP,
    SYNC,
    Nmdb,
    increment,
    request,
)

COUNTER = "20" * 21 + "3432 00"
# Without the length that goes before each on TCP. The keys are "k", "n" and "e".
EXCHANGES = [
    ("10000001 0101 0000 00000001 6b", "00000001 00000804"),
    ("1fffffff 0101 0001 00000001 6b", "0fffffff 00000802"),
    ("10000001 0107 0000", "00000001 00000804"),
    ("10000002 0102 0000 00000001 00000002 6b 7631", "00000002 00000803"),
    ("10000001 0101 0000 00000001 6b", "00000001 00000801 00000002 7631"),
    ("10000001 0101 0001 00000001 6b", "00000001 00000801 00000002 7631"),
    # Out of the cache, it comes from the table, and that does not fill the cache.
    ("10000001 0103 0001 00000001 6b", "00000001 00000803"),
    ("10000001 0101 0000 00000001 6b", "00000001 00000803 00000002 7631"),
    ("10000001 0103 0001 00000001 6b", "00000001 00000804"),
    # A value in the cache only hides the table's.
    ("10000001 0102 0001 00000001 00000001 6b 68", "00000001 00000803"),
    ("10000001 0101 0000 00000001 6b", "00000001 00000801 00000001 68"),
    ("10000001 0104 0000 00000001 00000002 00000001 6b 7631 78", "00000001 00000805"),
    ("10000001 0104 0001 00000001 00000001 00000001 6b 68 69", "00000001 00000803"),
    ("10000001 0103 0001 00000001 6b", "00000001 00000803"),
    ("10000001 0104 0001 00000001 00000002 00000001 6b 7631 78", "00000001 00000804"),
    ("10000001 0104 0000 00000001 00000002 00000001 6b 7632 78", "00000001 00000805"),
    ("10000001 0104 0000 00000001 00000002 00000001 6b 7631 78", "00000001 00000803"),
    ("10000001 0104 0000 00000001 00000000 00000001 6e 78", "00000001 00000804"),
    ("10000001 0105 0000 00000001 6b 0000000000000001", "00000001 00000805"),
    ("10000001 0105 0000 00000001 6e 0000000000000001", "00000001 00000804"),
    ("10000001 0102 0002 00000001 00000003 6e 353000", "00000001 00000803"),
    (
        "10000001 0105 0000 00000001 6e fffffffffffffff8",
        "00000001 00000803 00000008 000000000000002a",
    ),
    ("10000001 0101 0001 00000001 6e", "00000001 00000801 00000018" + COUNTER),
    (
        "10000001 0105 0001 00000001 6e ffffffffffffffd5",
        "00000001 00000803 00000008 ffffffffffffffff",
    ),
    ("10000001 0103 0001 00000001 6e", "00000001 00000803"),
    ("10000001 0101 0000 00000001 6e", "00000001 00000803 00000018" + COUNTER),
    ("10000001 0102 0000 00000001 00000000 65", "00000001 00000803"),
    ("10000001 0101 0000 00000001 65", "00000001 00000801 00000000"),
    ("10000001 0105 0000 00000001 65 0000000000000001", "00000001 00000805"),
    ("10000001 0107 0000", "00000001 00000803 00000001 65"),
    ("10000001 0108 0000 00000001 65", "00000001 00000803 00000001 6b"),
    ("10000001 0108 0000 00000001 6e", "00000001 00000804"),
    ("10000001 0103 0002 00000001 65", "00000001 00000803"),
    ("10000001 0103 0002 00000001 65", "00000001 00000804"),
    ("10000001 0103 0000 00000001 65", "00000001 00000803"),
    ("10000001 0102 0000 00000000 00000001 78", "00000001 00000800 00000106"),
    ("10000001 0101 0000 00000000", "00000001 00000804"),
    ("10000001 0101 0000 00000002 6b", "00000001 00000800 00000103"),
    ("10000001 0102 0000 ffffffff 00000002 6b", "00000001 00000800 00000103"),
    ("10000001 0105 0000 00000001 6e 00", "00000001 00000800 00000103"),
    ("10000007 0109 0000", "00000007 00000800 00000104"),
    ("20000009 0101 0000 00000001 6b", "00000009 00000800 00000101"),
]
STORED = {b"k": b"x", b"n": bytes.fromhex(COUNTER)}


def framed(message):
    return f"{4 + len(bytes.fromhex(message)):08x}" + message


@pytest.fixture
def gateway(daemon, open_gateway):
    return open_gateway(daemon, "--nmdb", ANY_PORT, "--nmdb-cache-mb", 1)


@pytest.mark.parametrize("pipelined", [False, True])
def test_every_request_and_error_on_tcp(gateway, client, pipelined):
    peer = gateway.connect("nmdb")
    exchanges = [(framed(sent), framed(reply)) for sent, reply in EXCHANGES]
    if pipelined:
        exchanges = [map("".join, zip(*exchanges))]
    for sent, reply in exchanges:
        peer.expect(sent, reply)
    assert peer.is_closed()
    assert client.dump(client.find("nmdb")) == STORED
    counters = struct.unpack(">23Q", gateway.connect("nmdb", Nmdb).ask(STATISTICS)[1])
    assert counters[:10] == (3, 1, 4, 2, 1, 7, 4, 3, 4, 4)
    assert counters[10:] == (5, 1, 2, 2, 0, len(EXCHANGES) + 1, 0, 0, 1, 3, 1, 2, 2)
    for length in ("00000008", "00010001"):
        peer = gateway.connect("nmdb")
        peer.expect(framed(EXCHANGES[0][0].replace("6b", "00")) + length, framed(EXCHANGES[0][1]))
        assert peer.is_closed()


def test_every_request_and_error_on_udp(gateway, client):
    with socket.socket(type=socket.SOCK_DGRAM) as one, socket.socket(type=one.type) as other:
        for sender in (one, other):
            sender.settimeout(PATIENCE)
            sender.connect(gateway.addresses["nmdb"])
        one.send(b"\x10\0\0\1\1\1\0")
        for sent, reply in EXCHANGES:
            one.send(bytes.fromhex(sent))
            assert one.recv(1 << 16).hex() == reply.replace(" ", ""), sent
        table = client.find("nmdb")
        assert client.dump(table) == STORED

        client.put(table, {b"fits": bytes(65495), b"big": bytes(65496)})
        one.send(request(GET, b"fits", number=5)[4:])
        other.send(request(GET, b"big", number=6)[4:])
        assert other.recv(1 << 16).hex() == "00000006" "00000800" "00000102"
        assert one.recv(1 << 16) == struct.pack(">III", 5, OK, 65495) + bytes(65495)


def test_the_cache_is_bounded_and_hides_nothing_that_a_job_wrote(gateway, client):
    peer = gateway.connect("nmdb", Nmdb)
    keys = [b"%03d" % number for number in range(100)]
    for key in keys:
        peer.ask(SET, key, key * 10000, flags=CACHE_ONLY)
        peer.ask(GET, keys[0], flags=CACHE_ONLY)
    hits = [key for key in keys if peer.ask(GET, key, flags=CACHE_ONLY) == (CACHE_HIT, key * 10000)]
    assert hits == keys[:1] + keys[-33:]
    assert peer.ask(FIRST_KEY) == (NOT_IN, None)

    peer.ask(SET, b"key", b"old")
    table = client.find("nmdb")
    client.run(mapper('MAP { yak_emit(key, key_len, "new", 3); return 0; }'), table, table)
    assert peer.ask(GET, b"key") == (OK, b"new")
    assert peer.ask(GET, b"key", flags=CACHE_ONLY) == (CACHE_MISS, None)


def test_a_long_pipeline_gives_what_a_dictionary_does(gateway, client):
    draw = random.Random(1)
    model, requests, wanted = {}, [], []
    for _ in range(3000):
        key = b"%d" % draw.randrange(40)
        value = draw.choice([b"", b"7\0", b"x", b"9223372036854775807\0", b"1" + bytes(30)])
        old, command = model.get(key), draw.choice([GET, GET, SET, SET, DELETE, SWAP, NEXT_KEY, 0])
        reply = NOT_IN if old is None else OK, None
        if command == GET:
            requests.append(request(GET, key))
            reply = reply[0], old
        elif command == SET:
            requests.append(request(SET, key, value))
            model[key], reply = value, (OK, None)
        elif command == DELETE:
            flags = SYNC if draw.random() < 0.05 else 0
            requests.append(request(DELETE, key, flags=flags))
            model.pop(key, None)
            reply = reply if flags else (OK, None)
        elif command == SWAP:
            requests.append(request(SWAP, key, value, b"3\0"))
            if old == value:
                model[key] = b"3\0"
            elif old is not None:
                reply = NO_MATCH, None
        elif command == NEXT_KEY:
            requests.append(request(NEXT_KEY, key))
            after = min((other for other in model if other > key), default=None)
            reply = NOT_IN if after is None else OK, after
        else:
            requests.append(increment(key, 5))
            if old is not None and old.endswith(b"\0"):
                total = (int(old.split(b"\0")[0]) + 5 + 2**63) % 2**64 - 2**63
                model[key], reply = b"%23d\0" % total + old[24:], (OK, struct.pack(">q", total))
            elif old is not None:
                reply = NO_MATCH, None
        wanted.append(reply)
    replies = gateway.connect("nmdb", Nmdb).exchange(*requests)
    assert [(OK if code == CACHE_HIT else code, value) for code, value in replies] == wanted
    assert client.dump(client.find("nmdb")) == model


@pytest.mark.concurrent
def test_concurrent_updates_lose_nothing_even_through_two_gateways(daemon, gateway, open_gateway):
    gateways = [gateway, open_gateway(daemon, "--nmdb", ANY_PORT)]
    peers = [each.connect("nmdb", Nmdb) for each in gateways * 4]
    peers[0].ask(SET, b"count", b"0\0")
    replies = at_once(lambda peer: peer.exchange(*[increment(b"count")] * 40), peers)
    sums = sorted(struct.unpack(">q", value)[0] for some in replies for _, value in some)
    assert sums == list(range(1, 321))

    def overwrite(peer):
        return peer.exchange(*(request(SET, b"%d" % key, b"%d" % id(peer)) for key in range(300)))

    at_once(overwrite, peers[::2])
    copies = peers[0].exchange(*(request(GET, b"%d" % k, flags=CACHE_ONLY) for k in range(300)))
    stored = peers[1].exchange(*(request(GET, b"%d" % key) for key in range(300)))
    assert all(copy in (None, value) for (_, copy), (_, value) in zip(copies, stored))
