"""The five sockets, the peers that connect to them, and the configuration."""

import codecs
import socket
import struct
import subprocess
import time
from pathlib import Path

import pytest
import zmq

from addresses import address_of
from harness import BIN, Refused, identity, numbered, u32, u64, until

ANY = "tcp://127.0.0.1:*"


def refusal(*flags):
    done = subprocess.run([BIN / "yakjobd", *map(str, flags)], capture_output=True, timeout=60)
    assert done.returncode in (1, 2)
    return done.stderr.decode()


def test_no_port_of_an_earlier_tests_address_leads_to_a_later_daemon(launch):
    earlier = launch()
    host = address_of(earlier.endpoint)[0]
    earlier.stop()
    later = launch()
    assert address_of(later.endpoint)[0] not in (host, "127.0.0.1")
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection((host, address_of(later.endpoint)[1]))


def test_by_default_it_listens_on_loopback_port_7100_only(tmp_path):
    """In a network namespace of its own, so that the port is free."""
    script = 'ip link set lo up && exec "$@"'
    command = ["unshare", "-rn", "sh", "-c", script, "-", BIN / "yakjobd", "--data-dir", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        try:
            assert any(b"is ready" in line for line in process.stderr)
            tables = {
                name: Path(f"/proc/{process.pid}/net/{name}").read_text().splitlines()[1:]
                for name in ("tcp", "tcp6", "udp")
            }
        finally:
            process.terminate()
    assert [line.split()[1] for line in sum(tables.values(), [])] == ["0100007F:1BBC"]


def test_req_clients_with_and_without_correlation(daemon):
    for options in ({}, {"req_correlate": 1}):
        client = daemon.client(zmq.REQ, **options)
        client.put(1, {b"k": b"v"})
        assert client.get(1, b"k") == [b"v"]
    assert daemon.client(zmq.REQ).exchange(b"junk")[0] == b"\x31\x01\xff\x01"


def test_an_envelope_comes_back_as_it_was(client):
    assert client.exchange(b"hop1", b"hop2", b"", b"\x31\x01\x07") == [
        b"hop1",
        b"hop2",
        b"",
        b"\x31\x01\x07\x00",
    ]


def test_a_zmtp_2_peer(daemon):
    host, port = daemon.endpoint[6:].split(":")
    with socket.create_connection((host, int(port)), timeout=60) as peer:
        peer.sendall(b"\xff" + bytes(8) + b"\x7f\x01\x03" + b"\x00\x00")
        peer.sendall(b"\x01\x00" + b"\x01\x03\x31\x01\x11" + b"\x00\x04" + u32(1))
        reader = peer.makefile("rb")
        assert reader.read(14)[9:] == b"\x7f\x03\x06\x00\x00"
        assert reader.read(18) == b"\x01\x00" + b"\x01\x04\x31\x01\x11\x00" + b"\x00\x08" + u64(0)


@pytest.mark.concurrent
def test_a_connections_requests_apply_in_order(client):
    client.open(1, MergeOperator="APPEND")
    for i in range(2000):
        client.send(b"\x31\x01\x20\x00%d" % i, u32(1), b"k", bytes([i % 251]))
        client.send(b"\x31\x01\x10%d" % i, u32(1), b"k")
    expected = bytes(i % 251 for i in range(2000))
    for i in range(2000):
        assert client.receive() == [b"\x31\x01\x20\x00%d" % i]
        assert client.receive() == [b"\x31\x01\x10\x00%d" % i, expected[: i + 1]]


def test_a_slow_reader_loses_nothing_and_stalls_nobody(daemon, client):
    client.put(1, {b"k": b"x" * 100_000})
    slow = daemon.client(rcvhwm=1, sndhwm=0)
    for i in range(3000):
        slow.send(b"\x31\x01\x10%d" % i, u32(1), b"k")
    slow.send(b"\x31\x01\x20\x00", u32(1), b"last", b"")
    for _ in range(200):
        assert client.count(1) == 1
    for i in range(3000):
        assert slow.receive() == [b"\x31\x01\x10\x00%d" % i, b"x" * 100_000]
    assert slow.receive() == [b"\x31\x01\x20\x00"]


@pytest.mark.slow
def test_a_client_that_floods_without_reading_is_refused_request_by_request(launch):
    daemon = launch("--max-queued-mb", 1)
    client, flooder = daemon.client(), daemon.client(rcvhwm=1, sndhwm=1, sndbuf=65536)
    client.put(1, {b"k": b"x" * 100_000})
    for i in range(500):
        flooder.send(b"\x31\x01\x10%d" % i, u32(1), b"k", b"p" * 20_000)
    for _ in range(200):
        assert client.count(1) == 1
    responses = [flooder.receive() for _ in range(500)]
    assert [frames[0][4:] for frames in responses] == [b"%d" % i for i in range(500)]
    refused = [frames[1] for frames in responses if frames[0][3] != 0]
    assert refused and all(b"read responses before sending more" in text for text in refused)


def test_a_fast_writer_is_held_back_and_not_refused(launch):
    client = launch("--max-queued-mb", 1).client(sndhwm=0, rcvhwm=0)
    for i in range(600):
        client.send(b"\x31\x01\x20\x00", u32(1), b"%d" % i, bytes(100_000))
    assert [client.receive() for _ in range(600)] == [[b"\x31\x01\x20\x00"]] * 600


@pytest.mark.parametrize(
    "long_request",
    [
        [b"\x31\x01\x03", u32(1), b"", b""],
        [b"\x31\x01\x11", u32(1)],
        [b"\x31\x01\x13\x00", u32(1), b"", b"", b"", b"absent", b"", b""],
        [b"\x31\x01\x22\x00", u32(1), u64(10**6), b"", b""],
    ],
)
def test_a_long_request_does_not_hold_up_other_clients(daemon, client, long_request):
    client.open(1, CompressionMode="BZIP2")
    client.put(1, numbered(20000, b"%0300d"))
    client.ask(0x02, u32(1))
    client.put(2, {b"k": b"v"})
    busy = daemon.client()
    busy.ask(0x07)
    busy.send(*long_request)
    answered = 0
    while not busy.socket.poll(0):
        assert client.get(2, b"k") == [b"v"]
        answered += 1
    assert busy.receive()[0][3] == 0 and answered > 3


def test_a_request_over_the_limit(launch):
    client = launch("--max-request-mb", 1).client()
    for frames in ([b"k", bytes(2 << 20)], [b"k"] * 40000):
        header, message = client.exchange(b"\x31\x01\x20\x00ID", u32(1), *frames)
        assert header == b"\x31\x01\x20\x01ID" and b"over the limit of 1 MB" in message
    assert client.tables() == []


def test_the_pull_socket(launch):
    daemon = launch("--listen-pull", ANY)
    pusher = daemon.client(zmq.PUSH, "pull")
    pusher.send(b"\x31\x01\x01", u32(1), b"MergeOperator", b"APPEND")
    pusher.send(b"\x31\x01\x10", u32(1), b"k")
    pusher.send(b"junk")
    for i in range(1000):
        pusher.send(b"\x31\x01\x20\x01", u32(1), b"k", b"%d," % i)
    client = daemon.client()
    until(lambda: client.get(1, b"k") == [b"".join(b"%d," % i for i in range(1000))])
    assert "read request refused: this socket does not take" in daemon.log()


def test_the_sub_socket(launch):
    daemon = launch("--listen-sub", ANY)
    publisher = daemon.client(zmq.XPUB, "sub")
    assert publisher.receive() == [b"\x01"]
    publisher.send(b"\x31\x01\x20\x00", u32(1), b"a", b"1", b"b", b"2")
    publisher.send(b"\x31\x01\x21\x00", u32(1), b"a")
    client = daemon.client()
    until(lambda: client.scan(1) == [(b"b", b"2")])


def test_the_jobs_socket(launch):
    daemon = launch("--listen-jobs", ANY)
    daemon.client().put(1, numbered(5))
    jobs = daemon.client(door="jobs")
    jobs.run(identity())
    assert jobs.dump(2) == dict(numbered(5))
    with pytest.raises(Refused, match="does not take put requests; send it to the main socket"):
        jobs.put(1, {b"k": b"v"})


@pytest.mark.concurrent
def test_the_log_socket_and_users_text_in_the_log(launch):
    daemon = launch("--listen-log", ANY, "--log-level", "debug")
    listener = daemon.client(zmq.SUB, "log", subscribe=b"")
    client = daemon.client()
    until(lambda: client.exchange(b"\x31\x01\x46", b"x\n\x1b%s") and listener.socket.poll(10))
    header, level, stamp, sender, text = listener.receive()
    assert (header, level, sender) == (b"\x55\x01\x00", b"\x04", b"yakjobd")
    assert abs(struct.unpack("<Q", stamp)[0] / 1000 - time.time()) < 600
    assert text.endswith(rb'no stored mapper named "x\x0a\x1b%s"')
    assert text.decode() + "\n" in daemon.log()


def test_each_socket_is_optional_and_may_have_several_endpoints(launch, tmp_path):
    daemon = launch("--listen", "none", "--listen-jobs", f"ipc://{tmp_path}/a,{ANY}")
    assert daemon.log().count("socket listening") == 2 and list(daemon.endpoints) == ["jobs"]
    assert "no socket takes requests" in refusal("--data-dir", tmp_path, "--listen", "none")


def test_a_configuration_file_and_flags_over_it(launch, tmp_path):
    path = tmp_path / "yakjobd.ini"
    text = "; note\r\n[limits]\r\n  Max-Jobs = 1 # a\r\nmax-workers=2\r\rexclusive-ends = yes\r\n"
    text += f"log-level = INFO\nmax-workers = '2' ; b\nbackup-dir = \"{tmp_path}/a #b\"\n"
    path.write_bytes(codecs.BOM_UTF8 + text.encode())
    client = launch("--max-workers=3", "--config", path).client()
    client.put(1, {b"a": b""})
    assert client.count(1, b"", b"a") == 0
    client.run(identity(), workers=3)
    client.start_pull(1)
    with pytest.raises(Refused, match="1 jobs are open, which is the limit"):
        client.start_pull(1)


@pytest.mark.parametrize(
    "text, message",
    [
        (b"max-jobs = 1\ncolour = red\n", 'line 2: unknown setting "colour"'),
        (b"max-jobs = many\n", 'line 1: max-jobs is "many"; it must be a number from 1'),
        (b'max-jobs = "1 # a\n', "line 1: max-jobs has a quote that is never closed"),
        (b"max-jobs\n", "line 1: expected name = value"),
        ("max-jobs = 1\n".encode("utf-16"), "not UTF-8"),
    ],
)
def test_a_bad_configuration_file(tmp_path, text, message):
    (tmp_path / "bad.ini").write_bytes(text)
    assert message in refusal("--data-dir", tmp_path, "--config", tmp_path / "bad.ini")


def test_bad_flags_and_endpoints(daemon, tmp_path):
    (tmp_path / "file").write_text("precious")
    data = ["--data-dir", tmp_path / "other"]
    for flags, message in [
        ([], "--data-dir is missing"),
        (["--data-dir"], "--data-dir needs a value"),
        (["--colour"], 'unknown setting "colour"'),
        ([*data, "--listen", daemon.endpoint], "Address already in use"),
        ([*data, "--listen", f"ipc://{tmp_path}/file"], "the path is in use"),
        ([*data, "--listen", "tcp://*:7100"], "can be reached from other machines"),
        ([*data, "--worker", tmp_path / "absent"], "cannot run"),
    ]:
        assert message in refusal(*flags)
    assert (tmp_path / "file").read_text() == "precious"
