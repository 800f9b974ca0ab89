"""The daemon keeps to the figure that its settings add up to, whatever its clients do."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import Refused, columns, identity, numbered, pairs, u32, u64, until
from marks import each_once

pytestmark = pytest.mark.release

MB = 1 << 20
SMALL = (
    "--block-cache-mb 8 --write-buffer-mb 16 --transfer-mb 64 --max-running-jobs 1 "
    "--job-memory-mb 16 --lookup-memory-mb 6 --listen-http 127.0.0.1:0"
).split()
FIGURE_MB = 128 + 8 + 16 + (64 + 32) + (16 + 2 + 6)
LARGE = 24 * MB


class Peak:
    """By how many MB the daemon's resident memory has risen at most, since this was made."""

    def __init__(self, daemon):
        self.daemon = daemon
        with open(f"/proc/{daemon.process.pid}/clear_refs", "w") as control:
            control.write("5")
        self.start = daemon.status("VmHWM")

    def mb(self):
        return (self.daemon.status("VmHWM") - self.start) >> 10


def used_mb(daemon, part):
    return daemon.metrics()[f'memory_used_bytes{{part="{part}"}}'] / MB


def at_once(daemon, tasks):
    """Runs each task with a client of its own, and gives their results."""
    clients = [daemon.client() for _ in tasks]
    with ThreadPoolExecutor(len(tasks)) as pool:
        return list(pool.map(lambda task, client: task(client), tasks, clients))


def test_the_figure_is_logged_and_in_the_metrics(launch):
    daemon = launch(*SMALL)
    assert f"memory: {FIGURE_MB} MB" in daemon.log()
    metrics = daemon.metrics()
    assert metrics["memory_limit_bytes"] == FIGURE_MB * MB
    assert metrics["memory_resident_bytes"] / 1024 == pytest.approx(daemon.status("RssAnon"), 0.5)


@pytest.mark.parametrize("options", [{}, {"reverse": "true"}], ids=["forward", "reverse"])
def test_slow_pulls_pin_no_memtables(launch, options):
    daemon = launch(*SMALL)
    client, peak, pulls = daemon.client(), Peak(daemon), []
    for generation in range(24):
        records = numbered(800, bytes([generation]) * 10000)
        client.put(1, records)
        apid = client.start_pull(1, 10, options=options)
        pulls.append((apid, pairs(client.chunk(apid)[1]), records))
    assert peak.mb() < 80
    for apid, first, records in pulls[::5]:
        assert first + client.drain(apid) == sorted(records, reverse=bool(options))


@pytest.mark.parametrize("reader", ["pull", "map"])
def test_a_reader_that_waits_pins_no_files(daemon, client, reader):
    records = numbered(20000, bytes(1000))
    client.put(1, records)
    client.compact(1)
    files = list((daemon.data / "tables/1").glob("*.sst"))
    apid = client.start_pull(1, 100) if reader == "pull" else client.spin(workers=1)
    first = pairs(client.chunk(apid)[1]) if reader == "pull" else None
    client.put(1, numbered(20000))
    client.compact(1)
    until(lambda: not any(file.exists() for file in files), "the removal of the old files")
    assert reader == "map" or first + client.drain(apid) == records


READS = {
    "exists": lambda client: client.ask(0x12, u32(1), b"k") == [b"\1"],
    "get": lambda client: len(client.get(1, b"k")[0]) == LARGE,
    "count": lambda client: client.count(1) == 1,
    "scan": lambda client: len(client.scan(1)[0][1]) == LARGE,
    "pull": lambda client: len(client.dump(1)[b"k"]) == LARGE,
}


def store_large_value(client, place):
    client.open(1, MergeOperator="APPEND" if place == "operands" else "REPLACE")
    parts = 192 if place == "operands" else 1
    client.put(1, [(b"k", bytes(LARGE // parts))] * parts)
    if place == "file":
        client.compact(1)


PLACES = ["memtable", "operands", "file"]


@pytest.mark.parametrize("read, place", each_once(READS, PLACES))
def test_reads_of_a_large_value_take_turns(launch, place, read):
    daemon = launch("--transfer-mb", 64)
    store_large_value(daemon.client(), place)
    peak = Peak(daemon)
    assert all(at_once(daemon, [READS[read]] * (32 if place == "operands" else 16)))
    # The daemon may flush meanwhile, which merges the operands on a thread of its own.
    copies = 6 if place == "operands" else 4
    assert peak.mb() < 64 + copies * LARGE // MB


@pytest.mark.parametrize("place", ["memtable", "operands"])
def test_exists_neither_copies_nor_merges_a_value(daemon, client, place):
    store_large_value(client, place)
    client.put(1, {b"z": b""})
    peak = Peak(daemon)
    assert client.ask(0x12, u32(1), b"j", b"k", b"l", b"z") == [b"\0", b"\1", b"\0", b"\1"]
    assert peak.mb() < 8


def test_a_read_that_opens_a_table_does_not_wait_for_the_writes_behind_it(launch):
    """The opening reads a large Bloom filter, while a put that waits for it has the budget."""
    daemon = launch("--transfer-mb", 8)
    client, tables, frames = daemon.client(), range(1, 5), columns(numbered(100000))
    for table in tables:
        client.open(table, BloomFilterBitsPerKey=100)
        client.ask(0x20, u32(table), *frames, flags=b"\x04")
    daemon.kill()
    daemon.start()
    reader, writer = daemon.client(), daemon.client()
    assert reader.tables() == writer.tables()
    for table in tables:
        reader.send(b"\x31\x01\x12", u32(table), b"absent")
        time.sleep(0.01)
        writer.send(b"\x31\x01\x20\x00", u32(table), b"k", bytes(MB))
        # After 10 seconds, a request is let through whatever it waits for.
        assert reader.socket.poll(9000)
        assert reader.receive()[1:] == [b"\0"] and writer.receive() == [b"\x31\x01\x20\x00"]


def test_open_loads_share_their_memory(launch):
    daemon = launch("--transfer-mb", 64)
    client, peak = daemon.client(), Peak(daemon)
    records = numbered(400, bytes(10000))
    loads = [client.start(0x61, u32(table)) for table in range(1, 21)]
    for apid in loads:
        client.ask(0x62, u64(apid), u64(0), *columns(records))
    assert peak.mb() < 40
    for table in (1, 20):
        client.ask(0x63, u64(loads[table - 1]), u64(1))
        client.succeed(loads[table - 1])
        assert client.dump(table) == dict(records)


def test_tables_own_caches_and_buffers_are_within_the_servers(launch):
    daemon = launch(*SMALL)
    client = daemon.client()
    records = numbered(2000, bytes(4000))
    for table in range(1, 7):
        client.open(table, LRUCacheSize=1024 * MB, WriteBufferSize=1024 * MB)
        client.put(table, records)
        assert used_mb(daemon, "memtables") <= 16

    def read_all():
        for table in range(1, 7):
            client.get(table, *(key for key, _ in records[::8]))
        return used_mb(daemon, "blocks")

    for table in range(1, 7):
        client.compact(table)
    assert 3 < until(lambda: (used := read_all()) > 3 and used) <= 8


def test_indexes_take_their_room_from_the_cache(launch):
    daemon = launch(*SMALL)
    client = daemon.client()
    client.open(1, Blocksize=1)
    stems = [os.urandom(100) for _ in range(20000)]
    client.put(1, [(stem + end, bytes(500)) for stem in stems for end in (b"a", b"b")])
    client.compact(1)
    assert used_mb(daemon, "indexes") > 2
    client.get(1, *(stem + b"a" for stem in stems))
    until(lambda: used_mb(daemon, "blocks") + used_mb(daemon, "indexes") <= 8)


@pytest.mark.slow
def test_clients_that_do_not_read_hold_a_share_and_lock_nobody_out(launch):
    daemon = launch(*SMALL)
    client = daemon.client()
    client.put(1, {b"k": bytes(12 * MB), b"small": bytes(MB)})
    peak = Peak(daemon)
    deaf = [daemon.client(rcvhwm=1, rcvbuf=4096) for _ in range(20)]
    for other in deaf:
        for _ in range(4):
            other.send(b"\x31\x01\x10", u32(1), b"k")
    until(lambda: used_mb(daemon, "queues") > 16)
    assert client.get(1, b"small") == [bytes(MB)]

    def is_refused():
        try:
            client.get(1, b"k")
        except Refused as refusal:
            return "clients that do not read" in str(refusal)

    until(is_refused)
    assert peak.mb() < 64 + 4 * 12 + 32
    for other in deaf:
        other.close()
    until(lambda: used_mb(daemon, "queues") < 1)
    assert client.get(1, b"k") == [bytes(12 * MB)]


def test_one_client_that_does_not_read_holds_up_no_large_read(launch):
    daemon = launch(*SMALL)
    client = daemon.client()
    client.put(1, {b"k": bytes(LARGE)})
    deaf = daemon.client(rcvhwm=1, rcvbuf=4096)
    for _ in range(8):
        deaf.send(b"\x31\x01\x10", u32(1), b"k")
    until(lambda: used_mb(daemon, "queues") > 16)
    for _ in range(10):
        assert client.get(1, b"k") == [bytes(LARGE)]
    assert used_mb(daemon, "queues") < 3 * LARGE / MB


def test_a_hostile_mix_stays_within_the_figure(launch):
    daemon = launch(*SMALL)
    client = daemon.client()
    client.put(1, {b"k": os.urandom(8 * MB)})
    client.compact(1)
    records = [(key, os.urandom(1000)) for key, _ in numbered(1000)]
    client.put(2, records)
    frames = columns(records)

    def flood(table):
        def task(client):
            client.open(table, LRUCacheSize=1024 * MB, WriteBufferSize=1024 * MB)
            for _ in range(40):
                client.send(b"\x31\x01\x20\x04", u32(table), *frames)
            assert all(client.receive() == [b"\x31\x01\x20\x00"] for _ in range(40))

        return task

    def leave_pulls(client):
        for _ in range(30):
            client.put(2, records)
            client.chunk(client.start_pull(2, 500))

    def read_large(client):
        for _ in range(3):
            assert len(client.get(1, b"k")[0]) == 8 * MB and client.count(1) == 1

    def scan_ahead(client):
        for _ in range(30):
            client.send(b"\x31\x01\x13\x00", u32(2), b"", b"", b"", b"", b"", b"")
        assert all(len(client.receive()) == 2001 for _ in range(30))

    def run_jobs(client):
        for _ in range(3):
            client.run(identity(), 2, 3, 1)
            client.load(4, records)

    tasks = [*map(flood, range(10, 18)), *[leave_pulls] * 2, *[read_large] * 16]
    at_once(daemon, [*tasks, *[scan_ahead] * 4, run_jobs])
    peak_mb = (daemon.status("VmHWM") - daemon.status("RssFile")) >> 10
    print(f"{peak_mb} MB of {FIGURE_MB}")
    assert peak_mb <= FIGURE_MB
