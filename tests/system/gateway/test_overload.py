"""What clients get from a gateway that others load, or that stops under load."""

import contextlib
import select
import signal
import socket
import struct

import pytest

import tarantool
from gateway_harness import ANY_PORT, at_once
from harness import PATIENCE, u32, until
from lossy import Relay
from nmdb import GET, NOT_IN, OK, SET, SYNC, Nmdb, increment, request
from scalephant import OK as DONE
from scalephant import SPEC_FLAGS, Layout, Scalephant, stored

NMDB = ["--nmdb", ANY_PORT]


@pytest.mark.release
def test_clients_that_are_fast_to_write_or_slow_to_read_are_not_closed(daemon, open_gateway):
    gateway = open_gateway(daemon, *NMDB, "--max-queued-mb", 44)
    peers = [gateway.connect("nmdb", Nmdb) for _ in range(3)]
    value = bytes(60000)
    peers[0].ask(SET, b"k", value)

    def write_until_held_back(peer):
        peer.socket.settimeout(0.3)
        for count in range(1000):
            try:
                peer.send(request(SET, b"k", value))
            except TimeoutError:
                peer.socket.settimeout(PATIENCE)
                return count

    daemon.process.send_signal(signal.SIGSTOP)
    try:
        counts = at_once(write_until_held_back, peers)
    finally:
        daemon.process.send_signal(signal.SIGCONT)
    for peer, count in zip(peers, counts):
        assert [peer.reply() for _ in range(count)] == [(OK, None)] * count
        peer.close()

    peers = [gateway.connect("nmdb", Nmdb) for _ in range(3)]
    for peer in peers:
        peer.send(request(GET, b"k") * 600)
    for peer in peers:
        assert all(peer.reply()[1] == value for _ in range(600))


@pytest.mark.release
def test_connections_leave_descriptors_for_the_daemon(daemon, open_gateway):
    gateway = open_gateway(daemon, *NMDB, wrapper=["prlimit", "--nofile=400"])
    first = gateway.connect("nmdb", Nmdb)
    crowd = [gateway.connect("nmdb") for _ in range(400)]
    until(lambda: select.select([each.socket for each in crowd], [], [], 0)[0], "a refusal")
    assert first.ask(GET, b"k") == (NOT_IN, None)
    assert "allows only 80 connections" in gateway.log()


@pytest.mark.release
def test_large_sstables_do_not_take_memory_all_at_once(daemon, client, open_gateway):
    # With one arena, a load reuses what the last one freed.
    gateway = open_gateway(daemon, *SPEC_FLAGS, env={"MALLOC_ARENA_MAX": "1"})
    make = Layout("spec")
    files = make.files([(b"%05d" % number, 1, (), b"") for number in range(30000)])
    peers = [gateway.connect("scalephant", Scalephant) for _ in range(8)]
    peers[0].do(make.create(b"2_g"), make.transfer(b"2_g_first", *files))
    one_load = gateway.memory_mb("VmHWM")
    at_once(lambda peer: peer.do(make.transfer(b"2_g_t", *files)), peers)
    assert client.count(client.find("scalephant.2_g_t")) == 30000
    assert gateway.memory_mb("VmHWM") < 2 * one_load


@pytest.mark.release
def test_large_records_are_never_all_read_at_once(daemon, client, open_gateway):
    make, keys = Layout("spec"), [b"%03d" % number for number in range(400)]
    table = client.reserve("scalephant.2_g_t")
    for first in range(0, 400, 100):
        client.put(table, {key: stored(1, (), bytes(250_000)) for key in keys[first : first + 100]})
    gateway = open_gateway(daemon, *SPEC_FLAGS, env={"MALLOC_ARENA_MAX": "1"})
    peer = gateway.connect("scalephant", Scalephant)
    peer.do(make.create(b"2_g"), *(make.get(b"2_g_t", b"no%d" % n) for n in range(2000)))
    assert {each[1] for each in peer.exchange(*(make.get(b"2_g_t", key) for key in keys))} == {1}
    peer.do(make.transfer(b"2_g_t", *make.files([(key, 2, (), b"new") for key in keys])))
    assert peer.ask(make.after(b"2_g_t", 0)) == [(key, 2, (), b"new") for key in keys]
    assert gateway.memory_mb("VmHWM") < 80


def test_those_who_wait_for_one_table_hold_up_no_others(daemon, open_gateway, tmp_path):
    config = "".join(tarantool.space(n, "TREE 1 0:NUM", "TREE 1 1:NUM") for n in range(2))
    flags = [*NMDB, *SPEC_FLAGS, *tarantool.flags_for(tmp_path, config)]
    make = Layout("spec")

    def row(number):
        return u32(number), u32(number)

    def point(table, number):
        return make.insert(table, b"%d" % number, 1, (number, number), b"")

    with Relay(daemon.endpoint, "hold") as relay:
        gateway = open_gateway(relay, *flags)
        box = gateway.connect("tarantool", tarantool.Tarantool)
        points = gateway.connect("scalephant", Scalephant)
        box.ask(tarantool.insert(0, row(0)))
        points.do(make.create(b"1_g"), point(b"1_g_slow", 0))

        # The first of each crowd keeps its table, and the rest outnumber the gateway's threads.
        boxes = [gateway.connect("tarantool", tarantool.Tarantool) for _ in range(70)]
        peers = [gateway.connect("scalephant", Scalephant) for _ in range(70)]
        for count, (first, asked) in enumerate(
            [(boxes[0], tarantool.delete(0, [u32(0)])), (peers[0], point(b"1_g_slow", 70))]
        ):
            relay.lose_response(0x25)
            first.send(asked)
            until(lambda: relay.lost > count)
        for number in range(1, 70):
            # The first request must not take the second along, and with it a thread.
            other = tarantool.insert(1, row(number)) if number > 40 else b""
            by_call = tarantool.call("box.insert", 0, *row(number))
            slow = by_call if number % 2 else tarantool.insert(0, row(number))
            boxes[number].send(other + slow)
            peers[number].send(point(b"1_g_slow", number))
        assert [boxes[n].reply() for n in range(41, 70)] == [[row(n)] for n in range(41, 70)]

        assert gateway.connect("nmdb", Nmdb).ask(GET, b"k") == (NOT_IN, None)
        assert box.ask(tarantool.select(1, 1, [u32(69)])) == [row(69)]
        assert box.ask(tarantool.select(0, 0, [u32(1)])) == []
        points.do(point(b"1_g_other", 1), make.get(b"1_g_slow", b"1"))

        relay.release.set()
        assert [each.reply() for each in boxes] == [[row(number)] for number in range(70)]
        assert [each.reply() for each in peers] == [DONE] * 70
        gateway.stop()


def test_a_flood_of_datagrams_does_not_go_before_those_of_others(daemon, open_gateway):
    gateway = open_gateway(daemon, *NMDB)
    peer = gateway.connect("nmdb", Nmdb)
    peer.ask(SET, b"n", b"0\0")
    with contextlib.ExitStack() as stack:
        senders = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(9)]
        for sender in senders:
            sender.settimeout(PATIENCE)
            sender.connect(gateway.addresses["nmdb"])
        flooder, *others = senders
        daemon.process.send_signal(signal.SIGSTOP)
        try:
            for _ in range(120):
                flooder.send(increment(b"n", flags=SYNC)[4:])
            for other in others:
                other.send(request(GET, b"n")[4:])
        finally:
            daemon.process.send_signal(signal.SIGCONT)
        # Some may share the flooder's queue.
        assert min(int(other.recv(99)[12:-1]) for other in others) < 120
        sums = [struct.unpack(">12xq", flooder.recv(99))[0] for _ in range(120)]
        assert sums == list(range(1, 121))


def test_a_stop_does_not_cut_off_the_replies_of_a_client_that_goes_on(daemon, client, open_gateway):
    gateway = open_gateway(daemon, *NMDB)
    peer = gateway.connect("nmdb", Nmdb)
    peer.ask(SET, b"k", bytes(60000))
    peer.send(request(GET, b"k") * 20 + request(SET, b"last", b"!"))
    table = client.find("nmdb")
    until(lambda: client.get(table, b"last") == [b"!"])
    gateway.process.send_signal(signal.SIGTERM)
    until(lambda: "stopping" in gateway.log())
    peer.send(request(SET, b"late", b"!"))
    assert [peer.reply()[1] for _ in range(21)] == [bytes(60000)] * 20 + [None]
    assert peer.is_closed()
    peer.close()
    assert gateway.await_exit() == 0
    assert client.get(table, b"late") == [b""]
