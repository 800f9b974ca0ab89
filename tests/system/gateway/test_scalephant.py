"""scalephant's messages, its catalog and its SSTables. test_scalephant_queries.py has the rest."""

import errno
import itertools
import math
import struct
import time

import pytest

from faulty_disk import FaultyDisk
from gateway_harness import ANY_PORT, at_once
from harness import until
from lossy import Relay
from scalephant import ERROR, OK, SPEC_FLAGS, TOMBSTONE, Layout, Scalephant, ScalephantA, stored

SPEC = Layout("spec")
UNIT = (0, 1, 0, 1)

# In these, R stands for a request's routing, and BOX for the floats 1, 2, -3 and 4.
GROUP, TABLE = "325f67", "325f675f74"
SUCCESS = "01 1234 00 0000000000000000"
START, END = "01 1234 06 0000000000000000", "01 1234 07 0000000000000000"
BODY = f"000000000000002c 0005 0001 00000010 00000002 0000000000000064 {TABLE} 6b BOX 7631"
INSERT, FOUND = f"01 00 1234 R {BODY}", f"01 1234 05 {BODY}"
GET = f"01 05 1234 R 000000000000000b 01 0005 0001 {TABLE} 6b"
LIST = "01 03 1234 R 0000000000000000"
MAGIC = b"scalephant".hex()
WORDS = {
    "spec": {
        "R": "00 00 0000",
        "BOX": "3f800000 40000000 c0400000 40800000",
        "FAR": "40400000 40400000 c0400000 40800000",
        "OVERLAP": "000000000000001d 02 00 0005 00000010",
        "ONE": "0000000000000008",
        "NONE": "0000000000000000",
        "RECORD": "0001 00000010 00000002 0000000000000064",
        "OFFSET": "0000000a",
    },
    "a": {
        "R": "",
        "BOX": "0000803f 00000040 000040c0 00008040",
        "FAR": "00004040 00004040 000040c0 00008040",
        "OVERLAP": "000000000000001b 02 00 0005 0010",
        "ONE": "000000000000000a 0008",
        "NONE": "0000000000000002 0000",
        "RECORD": "0100 10000000 02000000 6400000000000000",
        "OFFSET": "0a000000",
    },
}


def error(text):
    return f"01 1234 03 {len(text) + 2:016x} {len(text):04x} {text.encode().hex()}"


EXCHANGES = [
    (LIST, "01 1234 04 NONE"),
    (INSERT, error("there is no group 2_g; create it first")),
    (f"01 07 1234 R 0000000000000007 0003 0003 {GROUP}", SUCCESS),
    (f"01 07 1234 R 0000000000000007 0003 0001 {GROUP}", error("the group 2_g exists already")),
    (GET, SUCCESS),
    (f"01 01 1234 R 000000000000000a 0005 0001 {TABLE} 6b", SUCCESS),
    (f"01 05 1234 R OVERLAP {TABLE} BOX", START + END),
    (LIST, "01 1234 04 NONE"),
    (INSERT, SUCCESS),
    # A tie, and an older one.
    (INSERT.replace("7631", "7632"), SUCCESS),
    (INSERT.replace("0064", "0063"), SUCCESS),
    (GET, FOUND),
    (LIST, f"01 1234 04 ONE {TABLE} 5f30 00"),
    (f"01 05 1234 R OVERLAP {TABLE} BOX", START + FOUND + END),
    (f"01 05 1234 R OVERLAP {TABLE} FAR", START + END),
    (f"01 05 1234 R 0000000000000013 03 000000 0000000000000063 0005 {TABLE}", START + FOUND + END),
    (f"01 05 1234 R 0000000000000013 03 000000 0000000000000064 0005 {TABLE}", START + END),
    ("01 05 1234 R 0000000000000002 09 00", "01 1234 02 0000000000000000"),
    ("01 05 1234 R 0000000000000000", error("the body is shorter than its fields")),
    ("01 03 1234 R 0000000000000001 00", error("the body is longer than its fields")),
    (f"01 01 1234 R 000000000000000a 0005 0001 {TABLE} 6b", SUCCESS),
    (GET, SUCCESS),
    (
        "01 06 1234 R 0000000000000067 0005 0000 0000000000000009 000000000000002f"
        f" 000000000000000e {TABLE} {b'tuples: 1'.hex()} {MAGIC} RECORD 6b BOX 7631 {MAGIC} OFFSET",
        SUCCESS,
    ),
    (f"01 05 1234 R OVERLAP {TABLE} BOX", START + FOUND + END),
    (f"01 02 1234 R 0000000000000007 0005 {TABLE}", SUCCESS),
    (f"01 02 1234 R 0000000000000007 0005 {TABLE}", SUCCESS),
    (GET, SUCCESS),
    (INSERT, SUCCESS),
    (f"01 08 1234 R 0000000000000005 0003 {GROUP}", SUCCESS),
    (f"01 08 1234 R 0000000000000005 0003 {GROUP}", SUCCESS),
    (LIST, "01 1234 04 NONE"),
    (INSERT, error("there is no group 2_g; create it first")),
    ("01 04 1234 R 0000000000000000" + LIST, SUCCESS),
]
LAYOUT_HINT = ", or --scalephant-layout is not the client's"
TOO_LARGE = error("the request is over --max-message-mb" + LAYOUT_HINT)
LAST_WORDS = [
    ("01 09 1234 R 0000000000000000", ""),
    ("02 03 1234 R 0000000000000000", error("the version is not 1" + LAYOUT_HINT)),
    ("01 00 1234 R 0000000004000000", TOO_LARGE),
    ("01 00 1234 R ffffffffffffffff", TOO_LARGE),
]


def spell(text, layout):
    for word in sorted(WORDS[layout], key=len, reverse=True):
        text = text.replace(word, WORDS[layout][word])
    return text


def start(open_gateway, daemon, layout="spec", *flags):
    gateway = open_gateway(daemon, "--scalephant", ANY_PORT, "--scalephant-layout", layout, *flags)
    return gateway, gateway.connect("scalephant", ScalephantA if layout == "a" else Scalephant)


def table_names(client):
    return {table["name"] for table in client.describe().values() if "name" in table}


@pytest.mark.parametrize("layout", ["spec", "a"])
def test_every_request_and_error_in_literal_bytes(daemon, open_gateway, layout):
    gateway, peer = start(open_gateway, daemon, layout)
    for request, reply in EXCHANGES:
        peer.expect(spell(request, layout), spell(reply, layout))
    assert peer.is_closed()
    pipeline = ("".join(side) for side in zip(*EXCHANGES))
    gateway.connect("scalephant").expect(*(spell(side, layout) for side in pipeline))
    for request, reply in LAST_WORDS:
        peer = gateway.connect("scalephant")
        peer.expect(spell(GET + request, layout), SUCCESS + reply)
        assert peer.is_closed()

    make = Layout(layout)
    peer = gateway.connect("scalephant", Scalephant)
    peer.do(make.create(b"2_g"))
    names = [b"", b"2_g", b"0_g_t", b"02_g_t", b"x_g_t", b"2__t", b"2_g_", b"2_g_t_", b"2_g_t_1"]
    refused = [
        *((make.insert(name, b"k", 1, UNIT, b""), "is no table's name") for name in names),
        *((make.create(name), "is no group's name") for name in (b"2", b"2_g_t", b"32768_g")),
        (make.get(b"2_g_\0\x1b", b"k"), r'"2_g_\x00\x1b" is no table'),
        (make.get(b"2_g_" + b"t" * 80, b"k"), "is over 83 bytes"),
        (make.insert(b"2_g_t", b"k", 1, (0, 1), b""), "1, and its table of dimension 2"),
        (make.insert(b"2_g_t", b"k", 1, (0, 1, 2), b""), "the box has 12 bytes"),
        (make.insert(b"2_g_t", b"k", 1, (0, 1, 2, 1), b""), "2 of the box goes from 2 to 1"),
        (make.insert(b"2_g_t", b"k", 1, (math.nan, 1, 0, 1), b""), "goes from nan to 1"),
        (make.insert(b"2_g_t", b"", 1, UNIT, b""), "the key has 0 bytes"),
        (make.insert(b"2_g_t", bytes(32768), 1, UNIT, b""), "the key has 32768 bytes"),
        (make.box(b"2_g_t", (0, math.nan, 0, 1)), "goes from 0 to nan"),
        (make.transfer(b"2_h_t", *make.files([])), "there is no group 2_h"),
    ]
    for request, cause in refused:
        assert cause in peer.ask(request)
    assert table_names(daemon.client()) == {"scalephant.groups"}


def test_the_steps_of_scalephants_example_store_its_tuples_by_default(daemon, open_gateway):
    gateway = open_gateway(daemon, "--scalephant", ANY_PORT)
    peer, make = gateway.connect("scalephant", ScalephantA), Layout("a")
    peer.do(make.delete_group(b"2_g"), make.create(b"2_g", replication=3))
    assert "the group 2_g asks for 3 copies; there is one copy" in gateway.log()
    tuples = [(b"%03d" % number, 1, UNIT, b"data") for number in range(100)]
    peer.do(*(make.insert(b"2_g_t", *each) for each in tuples))
    assert peer.ask(make.box(b"2_g_t", UNIT)) == tuples


def test_every_write_that_fails_has_the_specified_error_type(daemon, client, open_gateway):
    _, peer = start(open_gateway, daemon, "a")
    make = Layout("a")
    peer.do(make.create(b"2_g"), make.insert(b"2_g_t", b"k", 1, UNIT, b""))
    client.open(client.reserve("scalephant.2_g_u"), MergeOperator="APPEND")
    for request in [
        make.insert(b"2_h_t", b"k", 1, UNIT, b""),
        make.insert(b"2_g_t", b"k", 1, (0, 1), b""),
        make.insert(b"2_g_u", b"k", 1, UNIT, b""),
        make.delete(b"2_g", b"k"),
        make.delete_table(b"2_g"),
        make.delete_group(b"g"),
    ]:
        peer.send(request)
        assert peer.receive()[0] == ERROR


def test_routes_that_end_here_are_taken_and_others_refused(daemon, open_gateway):
    _, peer = start(open_gateway, daemon)
    hosts = b"a:1,b:2".hex()
    empty = "01 1234 04 0000000000000000"
    for routing, reply in [
        ("01 00 0000", empty),
        ("01 00 0003 613a31", empty),
        ("01 01 0007" + hosts, empty),
        ("01 00 0007" + hosts, error("routing on to b:2 is not supported")),
        ("00 00 0007" + hosts, error("the routed flag must be 1, or 0 with no hop and no hosts")),
        ("02 00 0000", error("the routed flag must be 1, or 0 with no hop and no hosts")),
    ]:
        peer.expect(LIST.replace("R", routing), reply)


def test_the_catalog_and_the_stored_form_outlast_the_gateway(daemon, client, open_gateway):
    gateway, peer = start(open_gateway, daemon, "spec", "--prefix", "p.")
    longest = b"2_g_" + b"t" * 77
    tables = [b"2_g_t", b"2_g_t.index", longest, "2_gg_é".encode()]
    later = time.time_ns() + 10**12
    peer.do(SPEC.create(b"2_g"), SPEC.create(b"2_gg"))
    peer.do(*(SPEC.insert(table, b"k", later, (1, 2, -3, 4), table) for table in tables))
    peer.do(SPEC.insert(b"2_g_t", b"now", time.time_ns(), (), b""), SPEC.delete(b"2_g_t", b"now"))
    peer.do(SPEC.delete(b"2_g_t", b"k"), SPEC.delete(b"2_g_t", b""))
    assert "is over 81 bytes" in peer.ask(SPEC.get(longest + b"t", b"k"))
    # Names that do not exist take up nothing.
    peer.do(*(ask(b"2_g_%d" % i, b"k") for i in range(300) for ask in (SPEC.get, SPEC.delete)))
    assert peer.ask(SPEC.list()) == b"".join(sorted(table + b"_0\0" for table in tables))
    assert client.dump(client.find("p.scalephant.2_g_t")) == {
        b"k": struct.pack("<qI4f", later, 16, 1, 2, -3, 4) + b"2_g_t"
    }
    gateway.stop()

    gateway, peer = start(open_gateway, daemon, "a", "--prefix", "p.")
    make = Layout("a")
    for table in tables:
        found = peer.ask(make.box(table + b"_0", (2, 2, 0, 0)))
        assert found == [(b"k", later, (1, 2, -3, 4), table)]
    assert "indexed" not in gateway.log()
    daemon.cli("drop", "p.scalephant.2_g_t")
    daemon.cli("drop", "p.scalephant.2_gg_.C3.A9")
    time.sleep(0.01)  # The gateway takes this long to notice.
    peer.do(make.insert(tables[3], b"new", 1, UNIT, b""))
    assert peer.ask(make.box(tables[3], (-9, 9, -9, 9))) == [(b"new", 1, UNIT, b"")]
    peer.do(make.delete_group(b"2_g"))
    left = "p.scalephant.2_gg_.C3.A9"
    assert table_names(client) == {"p.scalephant.groups", left, left + ".index"}
    assert client.dump(client.find("p.scalephant.groups")) == {b"2_gg": b"1"}


@pytest.mark.parametrize("layout", ["spec", "a"])
def test_an_sstable_loads_whole_or_not_at_all(daemon, client, open_gateway, layout):
    _, peer = start(open_gateway, daemon, layout)
    make = Layout(layout)
    old = [(key, 10, UNIT, b"old") for key in (b"a", b"b", b"c", b"d", b"e")]
    peer.do(make.create(b"2_g"), *(make.insert(b"2_g_t", *each) for each in old))
    far = (5, 6, 5, 6)
    tuples = [
        (b"a", 10, far, b"tie"),
        (b"b", 11, far, b"newer"),
        (b"c", 10, TOMBSTONE, b""),
        (b"d", 9, TOMBSTONE, b""),
        (b"e", 30, TOMBSTONE, b""),
        (b"e", 20, far, b"buried"),
        (b"f", 1, far, b"older"),
        (b"f", 2, far, b"first"),
        (b"f", 2, far, b"second"),
        (b"g", -5, (), b"DEL"),
        (b"h", 1, TOMBSTONE, b""),
    ]
    _, records, offsets = make.files(tuples)
    metadata = (
        b"tuples: 11\nnewestTuple: 30\noldestTuple: -5\n"
        b"boundingBoxData: [-.inf, 3.4028235E38,\n  5.0, !!float 'Infinity']\ndimensions: 2\n"
    )
    for files, cause in [
        (make.files([*tuples, (b"z", 1, (1, 0, 0, 1), b"")]), "record 12 of the SSTable: dimen"),
        (make.files([*tuples, (b"z", 1, (0, 1), b"")]), "record 12 of the SSTable: the box is of"),
        (make.files([*tuples, (b"", 1, UNIT, b"")]), "record 12 of the SSTable: the key has 0"),
        ((metadata, records[:-1], offsets), "record 11 of the SSTable: the file ends within it"),
        ((metadata, records[1:], offsets), "the SSTable does not start with"),
        ((metadata, records, b""), "the key index does not start with"),
        ((metadata, records, offsets[:-4]), "does not have record 11 at its offset"),
        ((metadata, records, offsets[:-4] + offsets[-8:-4]), "does not have record 11"),
        ((metadata, records, offsets + b"\0"), "the key index goes on"),
        ((b"", records, offsets), "the metadata: it has 0 bytes"),
        ((b"tuples: '11", records, offsets), "the metadata: it is not YAML"),
        ((b"".join(b"%%TAG !%d! a\n" % i for i in range(99)), records, offsets), "directives"),
        ((b"%TAG ! a\n---\n" + metadata, records, offsets), "it has a %TAG directive"),
        ((b"[11]", records, offsets), "it must be one mapping"),
        ((b"boundingBoxData: " + b"[" * 10**6, records, offsets), "it must be one mapping"),
        ((b"tuples: &n 11\ndimensions: *n", records, offsets), "it must be one mapping"),
        ((b"tuples: 11\n---\ntuples: 11", records, offsets), "it must be one mapping"),
        ((b"dimensions: 2", records, offsets), "does not give the number of tuples"),
        ((b"tuples: many", records, offsets), '"many" is not a 64-bit integer'),
        ((b"tuple: 11", records, offsets), 'the unknown field "tuple"'),
        ((b"tuples: 12", records, offsets), "it counts 12 tuples, and the SSTable has 11"),
        ((b"{tuples: 11, dimensions: 3}", records, offsets), "it is of dimension 3"),
        ((metadata.replace(b"30", b"29"), records, offsets), "record 5 is not between"),
        ((metadata.replace(b"5.0,", b""), records, offsets), "two numbers for each"),
        ((metadata.replace(b"5.0", b"x"), records, offsets), '"x" is not a number'),
    ]:
        assert cause in peer.ask(make.transfer(b"2_g_t", *files))
    table = client.find("scalephant.2_g_t")
    assert client.dump(table) == {key: stored(*rest) for key, *rest in old}

    assert peer.ask(make.transfer(b"2_g_t_0", metadata, records, offsets)) == OK
    wanted = [old[0], tuples[1], old[3], tuples[7], tuples[9]]
    assert client.dump(table) == {key: stored(*rest) for key, *rest in wanted}
    assert peer.ask(make.box(b"2_g_t", far)) == [tuples[1], tuples[7]]
    assert peer.ask(make.box(b"2_g_t", UNIT)) == [old[0], old[3]]


@pytest.mark.release
def test_an_sstable_is_one_synced_write_whatever_the_disk_refuses(launch, tmp_path, open_gateway):
    (tmp_path / "daemon0").mkdir()
    disk = FaultyDisk(tmp_path / "daemon0")
    daemon = launch(env=disk.env)
    _, peer = start(open_gateway, daemon)
    peer.do(SPEC.create(b"2_g"), SPEC.insert(b"2_g_t", b"a", 0, UNIT, b""))
    keys = (b"a", b"b", b"c")
    failed_calls = []
    for step in itertools.count(1):
        tuples = [(key, step, UNIT, b"") for key in keys]
        with disk.failing(step, errno.EIO, lasts=True):
            reply = peer.ask(SPEC.transfer(b"2_g_t", *SPEC.files(tuples)))
        failed_calls.append(disk.failed_call())
        found = [each for each in peer.ask(SPEC.box(b"2_g_t", UNIT)) if each[1] == step]
        assert found == tuples or (found == [] and reply != OK)
        if not failed_calls[-1]:
            break
        peer.do(*(SPEC.insert(b"2_g_t", *each) for each in tuples))
    assert reply == OK
    assert any(call.startswith("sync /tables/N/N.log") for call in failed_calls)


@pytest.mark.release
def test_a_load_that_outlasts_its_table_goes_to_the_new_one(daemon, client, open_gateway):
    with Relay(daemon.endpoint, "hold") as relay:
        _, peer = start(open_gateway, relay)
        peer.do(SPEC.create(b"2_g"), SPEC.insert(b"2_g_t", b"a", 9, UNIT, b"old"))
        tuples = [(key, 1, UNIT, b"new") for key in (b"a", b"b")]
        relay.lose_response(0x20)
        peer.send(SPEC.transfer(b"2_g_t", *SPEC.files(tuples)))
        until(lambda: relay.lost)
        client.rename(client.find("scalephant.2_g_t"), "archive")
        # The gateway may take this long to notice.
        time.sleep(0.02)
        relay.release.set()
        assert peer.reply() == OK
        assert client.dump(client.find("archive")) == {b"a": stored(9, UNIT, b"old")}
        assert peer.ask(SPEC.box(b"2_g_t", UNIT)) == tuples


@pytest.mark.concurrent
def test_concurrent_inserts_keep_the_newest_even_through_two_gateways(daemon, open_gateway):
    gateways = [start(open_gateway, daemon)[0] for _ in range(2)]
    peers = [gateway.connect("scalephant", Scalephant) for gateway in gateways * 3]
    peers[0].do(SPEC.create(b"1_g"))
    keys = [b"%d" % key for key in range(5)]

    def insert(number):
        stamps = range(number, 120, len(peers))
        peers[number].do(*(SPEC.insert(b"1_g_t", k, t, (t, t), b"") for t in stamps for k in keys))

    at_once(insert, range(len(peers)))
    for peer in peers[:2]:
        assert peer.ask(SPEC.box(b"1_g_t", (0, 119))) == [(k, 119, (119, 119), b"") for k in keys]
        assert peer.ask(SPEC.box(b"1_g_t", (0, 118))) == []


@pytest.mark.concurrent
def test_a_group_that_is_deleted_amid_inserts_leaves_no_table(daemon, client, open_gateway):
    gateway, first = start(open_gateway, daemon)
    peers = [first] + [gateway.connect("scalephant", Scalephant) for _ in range(3)]
    first.do(SPEC.create(b"2_g"), SPEC.insert(b"2_g_t", b"k", 1, UNIT, b""))

    def work(peer):
        if peer is first:
            return peer.do(*[SPEC.delete_table(b"2_g_t")] * 2, SPEC.delete_group(b"2_g"))
        while (reply := peer.ask(SPEC.insert(b"2_g_t", b"k", time.time_ns(), UNIT, b""))) == OK:
            assert len(peer.ask(SPEC.box(b"2_g_t", UNIT))) <= 1
        assert reply == "there is no group 2_g; create it first"

    at_once(work, peers)
    assert client.tables() == [client.find("scalephant.groups")]


def test_deleting_a_table_spares_what_only_has_the_name_of_its_index(daemon, client, open_gateway):
    mine = client.reserve("scalephant.2_g_t.index")
    client.put(mine, {b"mine": b"!"})
    peer = open_gateway(daemon, *SPEC_FLAGS).connect("scalephant", Scalephant)
    make = Layout("spec")
    peer.do(make.create(b"2_g"), make.delete_table(b"2_g_t"), make.delete_group(b"2_g"))
    assert client.scan(client.find("scalephant.2_g_t.index")) == [(b"mine", b"!")]
