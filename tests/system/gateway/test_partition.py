import random
import struct

import pytest

from gateway_harness import ANY_PORT, Peer

OK, ERROR, GET, SET, KEYS, PREFIX, FORWARD, BACKWARD, REMOVE, CREATE, DELETE, NOT_FOUND = range(12)
ID = "0102030405060708"
NONE = "0010" + b"_placeholder_key".hex()
DONE, MISSING = "0000000000000000 0000", "0000000000000000 000b"


def error(code):
    return f"0000000000000000 0001 {code:04x}"


# Without the length and the client's ID. The keys are "a", "ab" and "b", and the cursor is "c".
RECORDS = [
    ("0000000000000001 0002 0001 61", MISSING),
    ("0000000000000001 0003 0001 61 00000001 31", DONE),
    ("0000000000000001 0003 0002 6162 00000000", DONE),
    ("0000000000000001 0003 0001 62 00000001 33", DONE),
    ("0000000000000001 0003 0001 78 00000001 34", DONE),
    ("0000000000000001 0002 0001 61", "0000000000000001 0000 0001 61 00000001 31"),
    ("0000000000000001 0002 0002 6162", "0000000000000001 0000 0002 6162 00000000"),
    ("0000000000000001 0008 0001 78", DONE),
    ("0000000000000001 0008 0001 78", DONE),
    ("0000000000000001 0002 0001 78", MISSING),
    ("0000000000000001 0003 0000 00000001 31", error(0)),
    ("0000000000000001 0003" + NONE + "00000001 31", error(0)),
]
A, AB, B = "0001 61 00000001 31", "0002 6162 00000000", "0001 62 00000001 33"
FROM_PRIMARY = RECORDS + [
    ("0000000000000002 0006 0000 01 63 00", "0000000000000002 0006" + A + AB + "0001 62 01 63"),
    ("0000000000000002 0006 0001 62 01 63", "0000000000000001 0006" + B + NONE + "01 63"),
    ("0000000000000000 0006 0000 01 63 00", "0000000000000000 0006 0001 61 01 63"),
    ("0000000000010002 0006 0000 01 63 00", "0000000000000000 0006" + NONE + "01 63"),
    ("0000000000010002 0007 0000 01 63 00", "0000000000000002 0007" + AB + B + "0001 61 01 63"),
    ("0000000000000005 0007 0002 6162 00", "0000000000000002 0007" + A + AB + NONE + "00"),
    ("0000000000000005 0007 0000 01 63 00", "0000000000000000 0007" + NONE + "01 63"),
    ("0000000000000001 0004" + NONE + "00", "0000000000000001 0004 0001 61 0002 6162 00"),
    ("0000000000000001 0004 0002 6161 01 63", "0000000000000001 0004 0002 6162 0001 62 01 63"),
    (
        "0000000000000002 0005 0000 01 63 0001 61 00",
        "0000000000000002 0005 0001 61 0002 6162" + NONE + "01 63",
    ),
    ("0000000000000001 0009 01 63 0000", None),
    ("0000000000000001 000a 01 63", None),
    ("0000000000000001 0063", None),
    ("0000000000000001 0002 0002 61", error(0)),
    ("0000000000000001 0005 0000 01 63", error(0)),
]
FROM_CLIENT = RECORDS + [
    ("0000000000000001 0006 01 63", error(0)),
    ("0000000000000001 000a 01 63", error(2)),
    ("0000000000000001 0009 01 63 0000", DONE),
    ("0000000000000001 0007 01 63", DONE),
    ("0000000000000002 0006 01 63", "0000000000000002 0000" + A + AB),
    ("0000000000000002 0007 01 63", "0000000000000002 0000" + AB + B),
    ("0000000000000400 0004 01 63", "0000000000000003 0000 0001 61 0002 6162 0001 62"),
    ("0000000000000401 0004 01 63", error(0)),
    ("0000000000000002 0006 01 63", DONE),
    ("0000000000000001 0007 01 63", "0000000000000001 0000" + B),
    ("0000000000000001 0009 01 63 0002 6100", DONE),
    ("0000000000000009 0005 01 63 0001 61", "0000000000000001 0000 0002 6162"),
    ("0000000000000001 0009 01 64 0000", DONE),
    ("0000000000000001 0009 01 65 0000", error(4)),
    ("0000000000000001 000a 01 63", DONE),
    ("0000000000000001 0009 41" + "63" * 65 + "0000", error(0)),
    ("0000000000000001 0009 40" + "63" * 64 + "0000", DONE),
    ("0000000000000001 0002 0002 61", error(3)),
    ("0000000000000001 0009 01 63", error(3)),
    ("0000000000000001 0063", error(0)),
]


def framed(message):
    return f"{8 + len(bytes.fromhex(message)):016x}" + message


class Partition(Peer):
    def ask(self, code, payload, count=1):
        """The reply's code, and its keys."""
        self.send(struct.pack(">QQH", 18 + len(payload), count, code) + payload)
        size, count, status = struct.unpack(">QQH", self.read(18))
        rest, keys = self.read(size - 18), []
        for _ in range(count):
            end = 2 + int.from_bytes(rest[:2])
            keys.append(rest[2:end])
            if code not in (KEYS, PREFIX):
                end += 4 + int.from_bytes(rest[end : end + 4])
            rest = rest[end:]
        assert len(rest) == (2 if status == ERROR else 0)
        return status, keys


def sized(key):
    return struct.pack(">H", len(key)) + key


@pytest.fixture
def gateway(daemon, open_gateway):
    links = ["--partition", ANY_PORT, "--partition-clients", ANY_PORT]
    return open_gateway(daemon, *links, "--max-cursors", 2, "--max-message-mb", 1)


@pytest.mark.parametrize(
    "link, exchanges, prefix",
    [("partition", FROM_PRIMARY, ID), ("partition-clients", FROM_CLIENT, "")],
    ids=["primary", "client"],
)
def test_every_request_and_error(daemon, gateway, client, link, exchanges, prefix):
    exchanges = [
        (framed(prefix + sent), framed(prefix + reply) if reply else "")
        for sent, reply in exchanges
    ]
    peer = gateway.connect(link)
    for sent, reply in exchanges:
        peer.expect(sent, reply)
    assert client.dump(client.find("partition")) == {b"a": b"1", b"ab": b"", b"b": b"3"}

    # All at once, on a connection that has none of the first one's cursors.
    client.truncate(client.find("partition"))
    peer = gateway.connect(link)
    peer.expect(*map("".join, zip(*exchanges)))
    peer.send(struct.pack(">Q", 17))
    assert peer.is_closed()

    peer = gateway.connect(link)
    daemon.stop()
    peer.expect(exchanges[0][0], framed(prefix + error(1)))


def test_cursors_move_as_over_a_sorted_list(gateway, client):
    draw = random.Random(2)

    def some_key():
        return bytes(draw.choices(b"\0\1a\xff", k=draw.randrange(1, 6)))

    keys = sorted({some_key() for _ in range(700)})
    client.put(client.reserve("partition"), {key: key for key in keys})
    peer = gateway.connect("partition-clients", Partition)
    for _ in range(40):
        at = draw.choice([b"", some_key()])
        assert peer.ask(CREATE, b"\1c" + sized(at)) == (OK, [])
        for _ in range(8):
            code, count = draw.randrange(KEYS, REMOVE), draw.choice([0, 1, 2, 70, 1024])
            prefix = some_key()[: draw.randrange(3)] if code == PREFIX else b""
            if code == BACKWARD:
                found, end = [key for key in reversed(keys) if key <= at], b""
            else:
                found, end = [k for k in keys if k >= at and k.startswith(prefix)], b"\xff" * 9
            payload = b"\1c" + (sized(prefix) if code == PREFIX else b"")
            assert peer.ask(code, payload, count) == (OK, sorted(found[:count]))
            at = found[count] if count < len(found) else end


def test_what_a_reply_cannot_carry_is_an_error_and_leaves_the_cursor(gateway, client):
    table = client.reserve("partition")
    client.put(table, {b"a": bytes(600000), b"b": bytes(600000), b"c": bytes(2 << 20)})
    client.put(table, {b"d" * 65536: b""})
    peer = gateway.connect("partition-clients", Partition)
    peer.ask(CREATE, b"\1c\0\0")
    assert peer.ask(FORWARD, b"\1c", 2) == (ERROR, [])
    assert peer.ask(FORWARD, b"\1c", 1) == (OK, [b"a"])
    assert peer.ask(GET, sized(b"c")) == (ERROR, [])
    assert peer.ask(KEYS, b"\1c", 9) == (ERROR, [])
    assert "over --max-message-mb" in gateway.log()
