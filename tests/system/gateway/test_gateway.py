"""What all the gateway's protocols share: flags, limits, and the link to the daemon."""

import contextlib
import errno
import signal
import socket
import subprocess
import threading

import pytest

import harness
from faulty_disk import FaultyDisk
from gateway_harness import ANY_PORT, refusal
from harness import BIN, PATIENCE, until
from lossy import Relay
from nmdb import (
    DATABASE_ERROR,
    DELETE,
    FIRST_KEY,
    GET,
    NO_MATCH,
    NOT_IN,
    OK,
    SET,
    SYNC,
    Nmdb,
    increment,
    request,
)
from test_access import Guarded

NMDB = ["--nmdb", ANY_PORT]
CLIENTS = ["--partition-clients", ANY_PORT]


def test_wrong_flags_are_refused_with_the_cause():
    for flags, cause in [
        ([], "name a protocol's address"),
        (["--nmdb"], "--nmdb needs a value"),
        (["--nmdb", "26010"], "an IP address and a port"),
        (["--nmdb", "127.0.0.1:65536"], "an IP address and a port"),
        (["--nmdb", "\x1b[2J:1"], r'"\x1b[2J:1"'),
        (["--nmdb", "0.0.0.0:0"], "pass --insecure"),
        (["--partition=[::]:0"], "pass --insecure"),
        ([*NMDB, *NMDB], "--nmdb is given twice"),
        ([*NMDB, "--insecure=no"], "--insecure takes no value"),
        ([*NMDB, "--max-connections", "0"], "a number from 1 to"),
        ([*NMDB, "--scalephant-layout", "b"], "spec or a"),
        ([*NMDB, "--prefix", "1st"], "--prefix must be a letter"),
        ([*NMDB, "--log-level", "loud"], "error, warning, info or debug"),
        ([*NMDB, "extra"], "no flag extra"),
    ]:
        status, message = refusal(*flags)
        assert status == 2 and cause in message, flags


def test_the_manual_names_every_flag():
    usage = subprocess.check_output([BIN / "yakjob-gateway", "--help"], text=True)
    flags = [line.split()[0] for line in usage.splitlines() if line.startswith("  --")]
    manual = (harness.ROOT / "docs/gateway.md").read_text()
    assert len(flags) > 15
    assert [flag for flag in flags if flag not in manual] == ["--help", "--version"]


def test_it_listens_only_where_it_is_told(daemon, open_gateway, client):
    gateway = open_gateway(daemon, "--nmdb", "localhost:*", "--prefix", "shop.")
    assert list(gateway.addresses) == ["nmdb"]
    gateway.connect("nmdb", Nmdb).ask(SET, b"k", b"v")
    assert [table["name"] for table in client.describe().values()] == ["shop.nmdb"]
    taken = "%s:%d" % gateway.addresses["nmdb"]
    status, message = refusal("--server", daemon.endpoint, *NMDB, "--partition", taken)
    assert status == 1 and f"cannot listen on {taken} for --partition" in message


def test_insecure_allows_other_addresses(tmp_path, launch):
    daemon = launch("--listen", f"ipc://{tmp_path}/socket")
    flags = ["--server", daemon.endpoint, "--nmdb", "0.0.0.0:0", "--insecure"]
    command = ["unshare", "-rn", BIN / "yakjob-gateway", *flags]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as gateway:
        try:
            assert "nmdb listening on 0.0.0.0:" in gateway.stderr.readline()
        finally:
            gateway.kill()


def test_it_has_the_role_of_its_key(launch, tmp_path, open_gateway):
    guarded = Guarded(launch, tmp_path)
    server_key = ["--server-key", tmp_path / "server.pub"]
    writer = open_gateway(guarded.daemon, *NMDB, "--key-file", tmp_path / "read-write", *server_key)
    assert writer.connect("nmdb", Nmdb).ask(SET, b"k", b"v") == (OK, None)

    variables = {"YAKJOB_KEY": tmp_path / "read-only", "YAKJOB_SERVER_KEY": server_key[1]}
    reader = open_gateway(guarded.daemon, *NMDB, env=variables)
    requests = [request(GET, b"k"), request(SET, b"j", b"w"), request(GET, b"i"), increment(b"k")]
    replies = reader.connect("nmdb", Nmdb).exchange(*requests)
    assert replies == [(OK, b"v"), DATABASE_ERROR, (NOT_IN, None), (NO_MATCH, None)]
    assert "this one is read-only" in reader.log()

    flags = ["--server", guarded.daemon.endpoint, *NMDB, *server_key]
    status, message = refusal(*flags, "--key-file", tmp_path / "stranger")
    assert status == 1 and "does not accept the key" in message


def test_no_write_is_repeated_after_a_lost_response(daemon, open_gateway):
    with Relay(daemon.endpoint, "cut") as relay:
        gateway = open_gateway(relay, *NMDB)
        peer = gateway.connect("nmdb", Nmdb)
        peer.ask(SET, b"n", b"0\0")
        for count in (1, 2):
            relay.lose_response(0x25)
            assert peer.exchange(increment(b"n")) == [DATABASE_ERROR]
            assert int(peer.value(b"n")[:-1]) == count
        # A second put would leave the same value, so only the reply shows that there was none.
        relay.lose_response(0x20)
        assert peer.ask(SET, b"n", b"put") == DATABASE_ERROR
        assert peer.value(b"n") == b"put"
        assert relay.lost == 3
        assert "may or may not have been applied" in gateway.log()


@pytest.mark.concurrent
def test_acknowledged_writes_survive_a_kill_of_the_daemon(daemon, open_gateway):
    gateway = open_gateway(daemon, *NMDB)
    peer = gateway.connect("nmdb", Nmdb)
    peer.ask(SET, b"n", b"0\0")
    codes = []

    def count():
        while not codes or codes[-1] == OK:
            codes.extend(code for code, _ in peer.exchange(*[increment(b"n")] * 20))

    thread = threading.Thread(target=count)
    thread.start()
    until(lambda: len(codes) >= 100)
    daemon.keep_port()
    daemon.kill()
    # If the daemon came back first, a kill between two requests would fail none.
    thread.join()
    daemon.start()
    assert codes.count(OK) <= int(peer.value(b"n")[:-1]) <= codes.count(OK) + 1
    assert codes.count(OK) < len(codes)


def test_only_the_sync_flag_syncs_and_a_failed_sync_is_an_error(launch, tmp_path, open_gateway):
    (tmp_path / "daemon0").mkdir()
    disk = FaultyDisk(tmp_path / "daemon0")
    daemon = launch(env=disk.env)
    peer = open_gateway(daemon, *NMDB).connect("nmdb", Nmdb)
    peer.ask(SET, b"k", b"v")
    for command, parts in [(SET, [b"k", b"w"]), (DELETE, [b"k"])]:
        for flags in (0, SYNC):
            peer.ask(SET, b"k", b"v")
            with disk.failing(2, errno.EIO):
                reply = peer.ask(command, *parts, flags=flags)
            assert disk.failed_call().startswith("sync /tables/N/N.log") == bool(flags)
            assert reply == (DATABASE_ERROR if flags else (OK, None))
        assert peer.value(b"k") == b"v"


def test_it_follows_its_table_through_renames_and_drops(daemon, client, open_gateway):
    gateway = open_gateway(daemon, *NMDB)
    peer = gateway.connect("nmdb", Nmdb)
    assert peer.value(b"a") is None and client.tables() == []
    peer.ask(SET, b"a", b"1")
    daemon.cli("rename", "nmdb", "earlier")
    until(lambda: peer.value(b"a") is None)
    peer.ask(SET, b"b", b"2")
    assert client.dump(client.find("earlier")) == {b"a": b"1"}
    assert client.dump(client.find("nmdb")) == {b"b": b"2"}

    client.open(client.find("nmdb"), MergeOperator="APPEND")
    until(lambda: peer.ask(DELETE, b"none") == DATABASE_ERROR)
    assert peer.exchange(request(SET, b"b", b"3"), request(GET, b"b"))[0] == DATABASE_ERROR
    assert peer.value(b"b") == b"2"
    assert "has the wrong operator; give it REPLACE" in gateway.log()


def test_reads_fit_the_daemons_limit_on_responses(launch, open_gateway):
    daemon = launch("--max-response-mb", 1)
    client = daemon.client()
    table = client.reserve("nmdb")
    records = {b"%03d" % number: bytes([number]) * 60000 for number in range(200)}
    client.put(table, {b"small": b"", b"huge": bytes(2 << 20), **records})
    peer = open_gateway(daemon, *NMDB).connect("nmdb", Nmdb)
    keys = [b"small", *records, b"huge", b"none", b"000"]
    wanted = [(OK, value) for value in [b"", *records.values()]]
    wanted += [DATABASE_ERROR, (NOT_IN, None), (OK, records[b"000"])]
    assert peer.exchange(*(request(GET, key) for key in keys)) == wanted


@pytest.mark.release
def test_a_client_that_does_not_read_is_held_back_alone(daemon, open_gateway):
    gateway = open_gateway(daemon, *NMDB)
    peer, idler = gateway.connect("nmdb", Nmdb), gateway.connect("nmdb", Nmdb)
    peer.ask(SET, b"k", bytes(60000))
    idler.send(request(GET, b"k") * 4000 + request(SET, b"last", b""))
    idler.socket.settimeout(0.5)
    with pytest.raises(TimeoutError):
        for _ in range(10000):
            idler.send(request(GET, bytes(60000)))
    assert peer.value(b"last") is None
    assert gateway.memory_mb() < 100
    idler.socket.settimeout(PATIENCE)
    assert all(idler.reply()[1] == bytes(60000) for _ in range(4000))
    assert idler.reply() == (OK, None)


def test_past_the_limits_the_greediest_and_the_newest_are_closed(daemon, open_gateway):
    limits = ["--max-queued-mb", 2, "--max-message-mb", 3, "--max-connections", 3]
    gateway = open_gateway(daemon, *NMDB, *CLIENTS, *limits)
    peer = gateway.connect("nmdb", Nmdb)
    peer.send(request(SET, b"k", bytes(60000))[:-1])
    for size, sent in [((3 << 20) + 1, 0), (3 << 20, 5 << 19)]:
        greedy = gateway.connect("partition-clients")
        with contextlib.suppress(ConnectionError):
            greedy.send(size.to_bytes(8) + bytes(sent))
        assert greedy.is_closed()
        greedy.close()
    peer.send(b"\0")
    assert peer.reply() == (OK, None)

    def admit():
        newcomer = gateway.connect("nmdb", Nmdb)
        with contextlib.suppress(EOFError, ConnectionError):
            return newcomer.ask(FIRST_KEY) == (OK, b"k") and newcomer
        newcomer.close()

    second, silent = until(admit), gateway.connect("nmdb")
    assert not admit()
    # One that has sent no request gives way in the end.
    until(admit)
    assert silent.is_closed()
    assert peer.ask(FIRST_KEY) == second.ask(FIRST_KEY) == (OK, b"k")


@pytest.mark.concurrent
def test_requests_may_come_in_pieces_and_clients_may_go_at_any_time(daemon, open_gateway):
    gateway = open_gateway(daemon, *NMDB)
    data = request(SET, b"k", b"v") + request(GET, b"k") * 2
    peer = gateway.connect("nmdb", Nmdb)
    for byte in data[:-1]:
        peer.send(bytes([byte]))
    peer.socket.shutdown(socket.SHUT_WR)
    assert [peer.reply()[1] for _ in range(2)] == [None, b"v"]
    assert peer.is_closed()

    for cut in range(100):
        leaver = gateway.connect("nmdb")
        leaver.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, bytes([cut % 2, *bytes(7)]))
        leaver.send(data * cut + data[: cut % len(data)])
        leaver.close()
    assert gateway.connect("nmdb", Nmdb).value(b"k") == b"v"


def test_a_stop_answers_what_it_has_read(daemon, client, open_gateway):
    gateway = open_gateway(daemon, *NMDB)
    peer = gateway.connect("nmdb", Nmdb)
    peer.ask(SET, b"n", b"0\0")
    peer.send(increment(b"n") * 100)
    assert peer.reply()[0] == OK
    gateway.process.send_signal(signal.SIGINT)
    assert [peer.reply()[0] for _ in range(99)] == [OK] * 99
    assert peer.is_closed() and gateway.await_exit() == 0
    assert int(client.get(client.find("nmdb"), b"n")[0][:-1]) == 100
