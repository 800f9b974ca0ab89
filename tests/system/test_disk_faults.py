"""A full disk, failing writes, damaged files and no descriptors: a cause, and then a recovery."""

import contextlib
import os
import random
import resource
import sqlite3
import subprocess
from pathlib import Path

import pytest

from harness import TERMINATED, Refused, identity, numbered, u32, until

NOISE = [(key, random.Random(key).randbytes(1000)) for key, _ in numbered(2000)]


def assert_recovers(daemon, client):
    client.put(1, {b"after": b""}, flags=2)
    client.put(2, numbered(5))
    client.run(identity(), 1, 5)
    assert client.scan(5) == [(b"after", b""), *NOISE]
    assert client.scan(2) == numbered(5)
    assert daemon.process.poll() is None


def fill_tables(client):
    client.put(1, NOISE)
    client.put(2, numbered(5))


@contextlib.contextmanager
def lowered(daemon, limit, value):
    before = resource.prlimit(daemon.process.pid, limit)
    resource.prlimit(daemon.process.pid, limit, (value, before[1]))
    try:
        yield
    finally:
        resource.prlimit(daemon.process.pid, limit, before)


@pytest.fixture
def cramped(launch, tmp_path):
    """A daemon with a small file system, in a mount namespace that outlives it."""
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["sh", "-c", 'mount -t tmpfs -o size=60m tmpfs "$0" && echo && exec cat', disk]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["unshare", "-rm", *mount], **pipes) as holder:
        assert holder.stdout.readline() == b"\n"
        enter = ["nsenter", "-U", "-m", "--preserve-credentials", "-t", str(holder.pid)]
        daemon = launch("--data-dir", disk / "data", wrapper=enter)
        yield daemon, Path(f"/proc/{holder.pid}/root{disk}/ballast")


def fill_disk(ballast, spare=0):
    with open(ballast, "wb", buffering=0) as file:
        with contextlib.suppress(OSError):
            while file.write(bytes(1 << 20)):
                pass
        file.truncate(max(file.tell() - spare, 0))


def test_a_disk_that_fills_again_and_again_under_load(cramped):
    daemon, ballast = cramped
    client = daemon.client()
    fill_tables(client)
    chance = random.Random(1)
    writers = [daemon.client() for _ in range(4)]
    big = bytes(20000)
    others = [
        [b"\x31\x01\x03", u32(3), b"", b""],
        [b"\x31\x01\x02", u32(3)],
        [b"\x31\x01\x60\x00", u32(1), u32(4), b"", b"", b""],
    ]
    kept = set()
    for turn in range(int(os.environ.get("YAKJOB_FILL_ROUNDS", 8))):
        fill_disk(ballast, chance.choice([0, 5000, 100000, 1500000]))
        for number, writer in enumerate(writers):
            for step in range(6):
                key = b"%d %d %d" % (turn, number, step)
                puts = [[b"\x31\x01\x20%c" % sync + key, u32(3), key, big] for sync in (0, 2)]
                writer.send(*chance.choice(3 * puts + others))
        headers = [writer.receive()[0] for writer in writers for _ in range(6)]
        kept |= {header[4:] for header in headers if header.startswith(b"\x31\x01\x20\x00")}
        until(lambda: all(job.state == TERMINATED for job in client.jobs()))
        ballast.unlink()
        client.put(3, {b"mended": b""})
        assert kept | {b"mended"} == set(client.dump(3)) and client.scan(4) in ([], NOISE)
        client.ask(0x04, u32(4))
    assert kept
    assert_recovers(daemon, client)


def test_a_full_disk(cramped):
    daemon, ballast = cramped
    client = daemon.client()
    fill_tables(client)
    apid = client.spin(2, 3)
    fill_disk(ballast)
    with pytest.raises(Refused, match="No space left on device"):
        client.compact(1)
    with pytest.raises(Refused, match="No space left on device"):
        client.put(1, NOISE[:1], flags=2)
    with pytest.raises(Refused, match="disk is full|No space left"):
        client.submit(identity(), 1, 4)
    with pytest.raises(Refused, match="No space left on device"):
        client.put(6, numbered(1))
    with pytest.raises(Refused, match="No space left on device"):
        client.put(2, 3 * NOISE)
    with contextlib.suppress(Refused):
        client.compact(2)
    client.cancel(apid)
    assert client.wait(apid)["outcome"] == "cancelled"
    assert client.scan(1) == NOISE

    ballast.unlink()
    assert_recovers(daemon, client)
    client.put(6, numbered(1))
    assert client.job(apid)["outcome"] == "cancelled"


def test_room_comes_back_while_a_pull_holds_the_table(cramped):
    """With an empty memtable, RocksDB would resume by itself after five seconds, and then abort."""
    daemon, ballast = cramped
    client = daemon.client()
    fill_tables(client)
    client.compact(1)
    pull = client.start_pull(1, 100)
    fill_disk(ballast, spare=100000)
    with pytest.raises(Refused, match="No space left on device"):
        client.put(1, [(key, bytes(1000)) for key, _ in NOISE])
    ballast.unlink()
    client.put(1, {b"after": b""})
    client.compact(1)
    assert client.drain(pull) == NOISE
    assert_recovers(daemon, client)


def test_a_table_that_waits_for_room_takes_none_from_the_others(cramped):
    daemon, ballast = cramped
    client, waiting = daemon.client(), daemon.client()
    client.put(1, [(key, bytes(10000)) for key, _ in NOISE])
    client.put(2, numbered(5))
    fill_disk(ballast)
    with pytest.raises(Refused, match="No space left on device"):
        client.put(1, NOISE)
    os.truncate(ballast, ballast.stat().st_size - (15 << 20))
    for _ in range(300):
        waiting.send(b"\x31\x01\x20\x00", u32(1), b"k", b"v")
    for number in range(300):
        client.put(2, {b"%d" % number: bytes(5000)})
        assert b"until its disk takes" in waiting.receive()[1]


@pytest.mark.parametrize("how", ["stop", "kill"])
def test_starting_on_a_full_disk_and_truncating_to_make_room(cramped, how):
    daemon, ballast = cramped
    client = daemon.client()
    fill_tables(client)
    client.put(3, [(key, random.Random(key).randbytes(5000)) for key, _ in NOISE])
    copy = client.succeed(client.start_copy(2, 4)).apid
    pull = client.start_pull(1)
    getattr(daemon, how)()
    fill_disk(ballast)
    daemon.start()
    client = daemon.client()
    assert client.scan(1) == NOISE and client.get(4, b"k000001") == [b"v1"]
    assert [client.job(apid)["outcome"] for apid in (copy, pull)] == ["succeeded", "interrupted"]
    with pytest.raises(Refused, match="No space left on device"):
        client.put(1, NOISE)

    client.ask(0x04, u32(3))
    assert_recovers(daemon, client)
    assert daemon.restart().job(pull)["outcome"] == "interrupted"


@pytest.mark.concurrent
def test_writes_that_fail(daemon, client):
    fill_tables(client)
    with lowered(daemon, resource.RLIMIT_FSIZE, 1 << 20):
        with pytest.raises(Refused, match="cannot write to table 1: IO error.*File too large"):
            client.put(1, {b"lost": b""})
        assert "File too large" in client.wait(client.submit(identity(), 1, 3, 1))["error"]
        client.put(2, numbered(5))
        assert client.scan(1) == NOISE and client.scan(3) == []
    assert_recovers(daemon, client)


@pytest.mark.parametrize("endpoint", ["tcp://127.0.0.1:*", "ipc://{}/socket"])
def test_no_file_descriptors_left(launch, tmp_path, endpoint):
    sink = f"ipc://{tmp_path}/sink"
    daemon = launch("--listen", endpoint.format(tmp_path), "--allow-forward", sink)
    client = daemon.client()
    fill_tables(client)
    with lowered(daemon, resource.RLIMIT_NOFILE, 16):
        latecomer = daemon.client()
        latecomer.send(b"\x31\x01\x07")
        for action in (
            lambda: client.put(7, numbered(1)),
            lambda: client.compact(1),
            lambda: client.submit(identity(), 1, 5),
        ):
            with pytest.raises(Refused, match="Too many open files"):
                action()
        client.put(2, numbered(5))
        assert client.scan(1) == NOISE
    assert latecomer.receive()[0] == b"\x31\x01\x07\x00"
    client.put(1, NOISE[:1])
    for spare in range(6):
        used = {int(fd.name) for fd in daemon.descriptors()}
        with lowered(daemon, resource.RLIMIT_NOFILE, sorted(set(range(999)) - used)[spare]):
            apid = client.start(0x40, u32(1), b"", b"", b"", b"endpoint", sink.encode())
            assert "Too many open files" in client.wait(apid)["error"]
    assert_recovers(daemon, client)


def test_a_small_table_takes_little_disk(daemon, client):
    client.put(1, numbered(1))
    assert sum(file.stat().st_blocks for file in daemon.data.glob("tables/1/*")) * 512 < 8 << 20


def test_an_error_on_stepping_into_the_next_file_is_not_the_end(daemon, client):
    """A compaction cuts its output into files of 64 MB."""
    client.open(1, CompressionMode="NONE")
    for number in range(70):
        client.put(1, {b"k%02d" % number: bytes([number + 1]) * (1 << 20)})
    client.compact(1)
    keys = client.ask(0x14, u32(1), *[b""] * 6, flags=b"\1")
    assert keys == [b"k%02d" % number for number in reversed(range(70))]
    client.ask(0x02, u32(1))
    first, second = sorted((daemon.data / "tables/1").glob("*.sst"))
    for file, at, flags in [(second, 1000, b"\0"), (first, first.stat().st_size - 500000, b"\1")]:
        with open(file, "r+b", buffering=0) as opened:
            byte = os.pread(opened.fileno(), 1, at)
            os.pwrite(opened.fileno(), b"\0", at)
            with pytest.raises(Refused, match="Corruption"):
                client.ask(0x14, u32(1), *[b""] * 6, flags=flags)
            os.pwrite(opened.fileno(), byte, at)
        client.ask(0x02, u32(1))
    assert client.count(1) == 70


def test_a_corrupt_file_is_never_the_end_of_a_range(daemon, client):
    fill_tables(client)
    client.ask(0x02, u32(1))
    (file,) = (daemon.data / "tables/1").glob("*.sst")
    whole = file.read_bytes()
    file.write_bytes(whole[:1000000] + bytes(100) + whole[1000100:])

    for action in (
        lambda: client.scan(1),
        lambda: client.scan(1, invert=True),
        lambda: client.count(1),
        lambda: client.get(1, *dict(NOISE)),
        lambda: client.ask(0x24, u32(1), u32(3), b"", b"", b"", flags=b"\0\0"),
    ):
        with pytest.raises(Refused, match="table 1: Corruption"):
            action()
    pull = client.start_pull(1, 500)
    while (flag := client.chunk(pull)[0]) == 0x00:
        pass
    assert flag not in (0x01, 0x02)
    for apid in (pull, client.submit(identity(), 1, 3), client.start_copy(1, 3)):
        assert "table 1: Corruption" in client.wait(apid)["error"]
    assert client.scan(3) == []
    with pytest.raises(Refused, match="Corruption"):
        client.compact(1)

    file.write_bytes(whole)
    assert_recovers(daemon, client)


def test_a_table_that_cannot_be_opened_is_not_taken_for_empty(daemon, client):
    fill_tables(client)
    client.ask(0x02, u32(1))
    (file,) = (daemon.data / "tables/1").glob("*.sst")
    moved = file.rename(daemon.folder / "moved")
    with pytest.raises(Refused, match="cannot open table 1"):
        client.scan(1)
    moved.rename(file)
    assert_recovers(daemon, client)


def test_a_table_without_its_current_file_is_not_overwritten(daemon, client):
    fill_tables(client)
    client.ask(0x02, u32(1))
    moved = (daemon.data / "tables/1/CURRENT").rename(daemon.folder / "moved")
    assert client.tables() == [1, 2]
    for action in (lambda: client.count(1), lambda: client.put(1, numbered(1))):
        with pytest.raises(Refused, match="cannot open table 1.*CURRENT"):
            action()
    moved.rename(daemon.data / "tables/1/CURRENT")
    assert_recovers(daemon, client)


def refusal_of(daemon):
    done = subprocess.run(daemon.command(), stderr=subprocess.PIPE, text=True, timeout=60)
    assert done.returncode == 1
    return done.stderr


def test_a_second_daemon_is_refused(daemon, client):
    fill_tables(client)
    assert f"another yakjobd is using {daemon.data}" in refusal_of(daemon)
    assert_recovers(daemon, client)


def test_a_newer_format_is_refused_and_left_alone(daemon, client):
    fill_tables(client)
    daemon.stop()
    (ledger,) = daemon.data.glob("*.sqlite*")
    with contextlib.closing(sqlite3.connect(ledger)) as database:
        database.execute("PRAGMA user_version = 4")
    (daemon.data / "staging/unknown").write_text("")

    def files():
        return {path: path.read_bytes() for path in daemon.data.rglob("*") if path.is_file()}

    before = files()
    assert "format version 4" in refusal_of(daemon)
    assert files() == before
