"""Back-pressure: what a fast, slow or deaf client may cost the daemon and the other clients."""

import contextlib
import fcntl
import os
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import zmq

from addresses import own_host
from harness import BIN, PATIENCE, flatten, from_columns, identity, numbered, pairs, u32, u64, until

MB = 1 << 20
ANY = "tcp://127.0.0.1:*"
PUT = b"\x31\x01\x20\x00"
HTTP = ["--listen-http", "127.0.0.1:0"]
# A client that takes almost nothing off the network until the test asks for it.
DEAF = {"rcvhwm": 1, "rcvbuf": 65536, "sndhwm": 0}


def settled(measure):
    """Its value once that has stopped changing. On a slow machine it is too low, never too high."""
    last = None
    while (value := measure()) != last:
        last = value
        time.sleep(0.2)
    return value


def carried_out(daemon, request):
    return daemon.metrics().get(f'requests_total{{request="{request}"}}', 0)


class Brake:
    """Makes requests that last until it is released: they compile, and the compiler waits."""

    def __init__(self, folder):
        self.lock = open(folder / "brake", "w")
        fcntl.flock(self.lock, fcntl.LOCK_EX)
        worker = folder / "worker"
        worker.write_text(
            f'#!/bin/sh\n/usr/bin/flock -s "{self.lock.name}" /bin/true\n'
            f'exec "{BIN}/yakjob-worker" "$@"\n'
        )
        worker.chmod(0o700)
        self.flags = ["--worker", worker]

    def block(self, client):
        client.send(b"\x31\x01\x44", b"slow", identity())

    def release(self, *clients):
        self.lock.close()
        for client in clients:
            assert client.receive() == [b"\x31\x01\x44\x00"]


@pytest.fixture
def brake(tmp_path):
    made = Brake(tmp_path)
    yield made
    made.release()


def put_until_held_back(client, size=100_000, table=1):
    """How many puts it could send before the daemon stopped taking them for over a second."""
    count = 0
    while client.socket.poll(1300, zmq.POLLOUT):
        client.send(PUT, u32(table), b"%06d" % count, bytes(size))
        count += 1
        assert count * (size + 20) < 40 * MB, "it is not held back"
    return count


@contextlib.contextmanager
def passing(kind, endpoint):
    """A socket that has written all its messages, and disconnected, when the block is left."""
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger = socket.sndtimeo = PATIENCE * 1000
        socket.connect(endpoint)
        yield socket


def keys_for(folder):
    """The daemon's flags and a client's options."""
    subprocess.run([BIN / "yakjob", "keygen", folder / "server"], check=True, capture_output=True)
    public, secret = zmq.curve_keypair()
    (folder / "clients").write_bytes(b"admin " + public + b"\n")
    server = (folder / "server.pub").read_bytes().strip()
    options = {"curve_serverkey": server, "curve_publickey": public, "curve_secretkey": secret}
    return ["--key", folder / "server", "--clients", folder / "clients"], options


@pytest.mark.concurrent
def test_no_page_waits_behind_another(launch):
    daemon = launch(*HTTP)
    client = daemon.client()
    client.put(1, {b"k": b"v"})
    client.ask(0x02, u32(1))
    # /metrics reads the options of a closed table, and a FIFO makes that last as long as we like.
    options = daemon.data / "tables/1.cfg"
    options.unlink(missing_ok=True)
    os.mkfifo(options)
    with ThreadPoolExecutor() as threads:
        metrics = threads.submit(daemon.http, "/metrics")
        with open(options, "wb"):
            health = threads.submit(daemon.http, "/healthz")
            until(health.done, "/healthz")
            assert health.result() == (200, "ok\n") and not metrics.done()
        assert metrics.result()[0] == 200
    options.unlink()


@pytest.mark.parametrize("value_size, id_size", [(2 * MB, 0), (0, MB)])
def test_unread_responses_are_limited_in_bytes(launch, value_size, id_size):
    value, name = bytes(value_size), bytes(id_size)
    daemon = launch(*HTTP, "--max-queued-mb", 24)
    daemon.client().put(1, {b"k": value})
    deaf = daemon.client(**DEAF)
    for _ in range(48):
        deaf.send(b"\x31\x01\x10" + name, u32(1), b"k")
    until(lambda: carried_out(daemon, "read"))
    assert settled(lambda: carried_out(daemon, "read")) * len(value + name) < 40 * MB
    for _ in range(48):
        assert deaf.receive() == [b"\x31\x01\x10\x00" + name, value]


@pytest.mark.concurrent
@pytest.mark.parametrize("transport, size", [("tcp", 100_000), ("ipc", 1), ("curve", 100_000)])
def test_a_writer_behind_a_slow_request_is_held_back(launch, brake, tmp_path, transport, size):
    flags, options = keys_for(tmp_path) if transport == "curve" else ([], {})
    listen = f"ipc://{tmp_path}/s" if transport == "ipc" else ANY
    daemon = launch(*brake.flags, *flags, "--listen", listen, "--max-queued-mb", 1)
    writer = daemon.client(sndhwm=8, **options)
    brake.block(writer)
    count = put_until_held_back(writer, size)
    assert daemon.client(**options).count(1) == 0
    brake.release(writer)
    assert all(writer.receive() == [PUT] for _ in range(count))
    assert writer.count(1) == count


@pytest.mark.concurrent
def test_a_client_over_its_limit_stalls_nobody(launch):
    daemon = launch(*HTTP, "--max-queued-mb", 1)
    client, busy = daemon.client(), daemon.client(sndhwm=0)
    client.put(1, numbered(100_000))
    for _ in range(900):
        busy.send(b"\x31\x01\x11", u32(1))
    busy.send(PUT, u32(2), b"k", bytes(2 * MB))
    until(lambda: carried_out(daemon, "count") > 30)
    assert client.get(2, b"k") == [b""]
    assert carried_out(daemon, "count") < 900


def test_a_writer_that_leaves_while_held_back_loses_nothing(launch, brake, tmp_path):
    daemon = launch(*brake.flags, "--listen", f"ipc://{tmp_path}/s", "--max-queued-mb", 1)
    with passing(zmq.DEALER, daemon.endpoint) as writer:
        writer.send_multipart([b"\x31\x01\x44", b"slow", identity()])
        writer.send_multipart([PUT, u32(1), b"large", bytes(2 * MB)])
        time.sleep(0.2)
        for key, value in numbered(20):
            writer.send_multipart([PUT, u32(1), key, value])
    settled(daemon.cpu_ticks)
    client = daemon.client()
    client.put(2, {b"k": bytes(2 * MB)})
    brake.release()
    until(lambda: client.count(1) == 21)


def test_the_next_owner_of_a_descriptor_is_not_held_back(launch, brake):
    daemon = launch(*brake.flags, "--max-queued-mb", 1)
    for _ in range(10):
        with passing(zmq.DEALER, daemon.endpoint) as writer:
            writer.send_multipart([b"\x31\x01\x44", b"slow", identity()])
            writer.send_multipart([PUT, u32(1), b"large", bytes(2 * MB)])
        daemon.client().put(2, {b"k": bytes(2 * MB)})


@pytest.mark.concurrent
def test_a_sender_that_leaves_the_full_pull_socket_loses_nothing(launch, tmp_path):
    daemon = launch("--listen-pull", f"ipc://{tmp_path}/p", "--max-queued-mb", 1)
    with passing(zmq.PUSH, daemon.endpoints["pull"]) as pusher:
        for key, value in numbered(10_000):
            pusher.send_multipart([PUT, u32(1), key, value])
    client = daemon.client()
    until(lambda: client.count(1) == 10_000)


@pytest.mark.slow
@pytest.mark.release
def test_a_client_that_sends_everything_before_it_reads_does_not_deadlock(launch):
    daemon = launch("--max-queued-mb", 1)
    daemon.client().put(1, {b"k": bytes(200_000)})
    client = daemon.client(**{**DEAF, "sndhwm": 1})
    for i in range(400):
        client.send(b"\x31\x01\x10%d" % i, u32(1), b"k", bytes(100_000))
    headers = [client.receive()[0] for _ in range(400)]
    assert [header[4:] for header in headers] == [b"%d" % i for i in range(400)]
    assert {header[3] for header in headers} == {0x00, 0x10}


def test_a_client_that_reads_after_a_pause_is_held_back_and_not_refused(launch):
    daemon = launch("--max-queued-mb", 1)
    daemon.client().put(1, {b"k": bytes(200_000)})
    client = daemon.client(**DEAF)
    for _ in range(300):
        client.send(b"\x31\x01\x10", u32(1), b"k", bytes(100_000))
    time.sleep(2)
    assert {client.receive()[0][3] for _ in range(300)} == {0}


@pytest.mark.concurrent
def test_hundreds_of_slow_requests_starve_neither_cheap_ones_nor_leases(launch, brake):
    daemon = launch(*brake.flags)
    client = daemon.client()
    for _ in range(270):
        brake.block(daemon.client())
    until(lambda: daemon.status("Threads") > 256)
    settled(lambda: daemon.status("Threads"))
    client.put(1, numbered(3))
    assert client.get(1, b"k000000", b"k000001") == [b"v0", b"v1"]
    assert client.drain(client.start_pull(1, 1)) == numbered(3)
    assert client.wait(client.start_pull(1, options={"lease-ms": 50}))["outcome"] == "expired"
    daemon.stop()


@pytest.mark.concurrent
@pytest.mark.parametrize("kind", ["pull", "push", "load"])
def test_a_lease_lasts_while_its_renewal_waits(launch, brake, kind):
    daemon = launch(*brake.flags, "--lease-ms", 500)
    client, patient = daemon.client(), daemon.client()
    client.put(1, numbered(3))
    brake.block(patient)
    start, renewal = {
        "pull": (lambda: client.start_pull(1, 1), [b"\x31\x01\x50", u64(1)]),
        "push": (lambda: client.start_pull(1, 1, kind=0x43), [b"\x31\x01\x51", u64(1), u32(0)]),
        "load": (lambda: client.start(0x61, u32(2)), [b"\x31\x01\x63", u64(1), u64(0)]),
    }[kind]
    patient.send(*renewal)
    apid, unattended = start(), start()
    assert client.wait(unattended)["outcome"] == "expired"
    assert "outcome" not in client.wait_up_to(apid, 100)
    brake.release(patient)
    assert patient.receive()[0] == renewal[0] + b"\x00"


def test_the_renewal_of_a_client_that_does_not_read_keeps_no_lease(daemon, client):
    client.put(1, {b"k": bytes(MB)})
    deaf = daemon.client(**DEAF)
    for _ in range(100):
        deaf.send(b"\x31\x01\x10", u32(1), b"k")
    deaf.send(b"\x31\x01\x50", u64(1))
    assert client.wait(client.start_pull(1, options={"lease-ms": 200}))["outcome"] == "expired"
    deaf.close()


def stop_behind_unread_responses(daemon):
    """Stops the daemon while a client's 100 puts wait behind 200 MB of responses."""
    daemon.client().put(1, {b"k": bytes(MB)})
    deaf = daemon.client(**DEAF)
    for _ in range(200):
        deaf.send(b"\x31\x01\x10", u32(1), b"k")
    for key, value in numbered(100):
        deaf.send(PUT, u32(2), key, value)
    until(lambda: carried_out(daemon, "read"))
    assert settled(lambda: carried_out(daemon, "read")) < 200
    daemon.process.send_signal(signal.SIGTERM)
    until(lambda: "stopping" in daemon.log())
    return deaf


@pytest.mark.slow
def test_a_stop_answers_a_client_that_reads_late(launch):
    daemon = launch(*HTTP)
    late = stop_behind_unread_responses(daemon)
    for _ in range(50):
        late.send(PUT, u32(3), b"after the stop", b"")
    time.sleep(0.3)
    assert all(late.receive() == [b"\x31\x01\x10\x00", bytes(MB)] for _ in range(200))
    assert all(late.receive() == [PUT] for _ in range(100))
    assert daemon.await_exit() == 0
    assert daemon.restart().scan(2) == numbered(100)


@pytest.mark.concurrent
def test_a_stop_applies_the_writes_of_a_client_that_never_reads(launch):
    daemon = launch(*HTTP)
    stop_behind_unread_responses(daemon)
    assert daemon.await_exit() == 0
    assert daemon.restart().scan(2) == numbered(100)


@pytest.mark.concurrent
def test_a_stop_applies_the_writes_that_were_held_back(launch, brake):
    daemon = launch(*brake.flags, "--max-queued-mb", 1)
    writer = daemon.client()
    brake.block(writer)
    writer.send(PUT, u32(2), b"large", bytes(2 * MB))
    for key, value in numbered(200):
        writer.send(PUT, u32(1), key, value)
    settled(daemon.cpu_ticks)
    daemon.process.send_signal(signal.SIGTERM)
    assert writer.receive()[0] == b"\x31\x01\x44\x01"
    assert all(writer.receive() == [PUT] for _ in range(201))
    assert daemon.await_exit() == 0
    assert daemon.restart().scan(1) == numbered(200)


def give_credit(client, apid, credit, *finished):
    client.send(b"\x31\x01\x51", u64(apid), u32(credit), *map(u64, finished))


def consume(client, apids, decode):
    """Acknowledges chunks until all jobs have ended. Gives each job's records in order."""
    chunks = {apid: {} for apid in apids}
    left = set(apids)
    while left:
        header, *frames = client.receive()
        assert header[3] in (0x00, 0x01, 0x02), frames
        if header[2] == 0x52 and header[3] == 0x01:
            left.discard(int.from_bytes(frames[0], "little"))
        elif header[2] == 0x52:
            apid, number = (int.from_bytes(frame, "little") for frame in frames[:2])
            records = decode(frames[2:])
            assert chunks[apid].setdefault(number, records) == records
            give_credit(client, apid, 0, number)
    return [sum((job[number] for number in sorted(job)), []) for job in chunks.values()]


@pytest.mark.concurrent
@pytest.mark.parametrize("layout, decode", [("frames", pairs), ("columns", from_columns)])
def test_pushes_wait_for_a_consumer_that_does_not_read(daemon, client, layout, decode):
    records = numbered(200, bytes(20_000))
    client.put(1, records)
    options = {"format": layout, "ack-timeout-ms": 20}
    apids = [client.start_pull(1, 50, options=options, kind=0x43) for _ in range(3)]
    deaf = daemon.client(**DEAF)
    for apid in apids:
        give_credit(deaf, apid, 100)

    def resent():
        return sum(client.job(apid)["chunks_resent"] for apid in apids)

    until(resent)
    assert settled(resent) < 30
    assert consume(deaf, apids, decode) == [records] * 3


@pytest.mark.slow
def test_a_forward_queues_little_for_a_receiver_that_does_not_read(launch):
    with zmq.Context.instance().socket(zmq.PULL) as sink:
        sink.rcvhwm, sink.rcvbuf, sink.rcvtimeo = 1, 65536, PATIENCE * 1000
        sink.bind(f"tcp://{own_host()}:*")
        client = launch("--allow-forward", sink.last_endpoint.decode()).client()
        client.put(1, numbered(8, bytes(6 * MB)))
        apid = client.start(0x40, u32(1), b"", b"", b"", *flatten({"endpoint": sink.last_endpoint}))
        until(lambda: client.job(apid)["chunks"])
        # The receiver's libzmq takes two, and the daemon queues two.
        assert settled(lambda: client.job(apid)["chunks"]) <= 5
        assert [sink.recv_multipart()[2] for _ in range(8)] == list(map(u64, range(8)))
        assert sink.recv_multipart()[0] == b"\x31\x01\x52\x01"
        client.succeed(apid)


def put_large_table(client):
    """16 chunks of 4 MB."""
    for i in range(16):
        client.put(1, {b"k%02d" % i: bytes(4 * MB)})


@pytest.mark.release
def test_all_streams_together_keep_a_bounded_amount(launch):
    daemon = launch("--block-cache-mb", 8)
    client = daemon.client()
    put_large_table(client)
    before = daemon.status("RssAnon")
    for _ in range(7):
        assert client.chunk(client.start_pull(1), 15)[0] == 0x02
    for _ in range(3):
        give_credit(client, client.start_pull(1, kind=0x43), 16)
        for _ in range(17):
            client.receive()
    assert (daemon.status("RssAnon") - before) * 1024 < 400 * MB


def test_chunks_that_were_dropped_are_read_again_from_the_snapshot(daemon, client):
    put_large_table(client)
    records = [(b"k%03d" % i, b"v%d" % (i % 3)) for i in range(60)]
    client.put(2, records)
    for _ in range(5):
        client.chunk(client.start_pull(1), 15)
    cases = [
        ({}, records),
        ({"reverse": "true", "value-filter": "1"}, records[1::3][::-1]),
        ({"keys-only": "true", "key-filter": "5"}, [(k, b"") for k, _ in records if b"5" in k]),
    ]
    pulls = [client.start_pull(2, 2, options=options) for options, _ in cases]
    push = client.start_pull(2, 7, options={"ack-timeout-ms": 20}, kind=0x43)
    third = [client.chunk(apid, 2) for apid in pulls]
    consumer = daemon.client()
    give_credit(consumer, push, 1000)
    client.put(2, numbered(5) + [(key, b"new") for key, _ in records])
    for apid, seen, (_, expected) in zip(pulls, third, cases):
        assert client.chunk(apid, 2) == seen and pairs(seen[1]) == expected[4:6]
        assert client.drain(apid) == expected[:4] + expected[6:]
    until(lambda: client.job(push)["chunks_resent"])
    assert consume(consumer, [push], pairs) == [records]


def test_a_connection_joins_a_bounded_number_of_pushes(daemon, client):
    client.put(1, numbered(1))
    apids = [client.start_pull(1, kind=0x43) for _ in range(12)]
    proxy = daemon.client(sndhwm=0, rcvhwm=0)
    for apid in apids:
        for peer in range(1000):
            route = [b"%0255d" % peer] * 7
            proxy.send(*route, b"", b"\x31\x01\x51", u64(apid), u32(0))
    responses = [proxy.receive()[8:] for _ in range(12_000)]
    assert responses[9000] == [b"\x31\x01\x51\x00"] and b"too many jobs" in responses[-1][-1]


def test_waits_past_a_connections_limit_are_answered_at_once(client):
    client.open(1)
    apid = client.start_pull(1, options={"lease-ms": 1_000_000})
    for i in range(65):
        client.send(b"\x31\x01\x4a%02d" % i + bytes(MB), u64(apid), u32(1_000_000))
    client.send(b"\x31\x01\x49", u64(apid))
    assert client.receive()[0][:6] == b"\x31\x01\x4a\x0064"
    assert sorted(client.receive()[0][2] for _ in range(65)) == [0x49] + [0x4A] * 64
