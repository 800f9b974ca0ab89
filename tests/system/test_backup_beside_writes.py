"""Writes go on beside a backup. A FIFO in place of a file holds up whoever opens it."""

import contextlib
import os
import shutil
import sqlite3
import tempfile
import threading

import pytest

from harness import Refused, i64, identity, numbered, u32, until

LARGE = numbered(3000, b"%01000d")


def begin_backup(daemon, name=b"b"):
    admin = daemon.client()
    admin.send(b"\x31\x01\x08", name)
    return admin


def restore(launch, admin):
    header, folder = admin.receive()
    assert header == b"\x31\x01\x08\x00", folder
    return launch("--data-dir", folder.decode()).client()


def make_fifo(daemon, name):
    os.mkfifo(daemon.data / "tables" / name)
    return daemon.data / "tables" / name


def content(client):
    """All but the sizes of files, and the jobs' entries."""
    tables = client.describe()
    return {
        table: (about.get("name"), about["merge"], about.get("changed_ms"), client.scan(table))
        for table, about in tables.items()
    }


@pytest.mark.concurrent
@pytest.mark.parametrize("max_open", [1, 256])
def test_every_change_is_answered_while_a_backup_is_held_up_and_none_is_in_it(launch, max_open):
    daemon = launch("--max-open-tables", max_open)
    client = daemon.client()
    dropped, renamed = client.reserve("dropped"), client.reserve("renamed")
    for table in (8, 9, 20):
        client.open(table, MergeOperator="APPEND")
    for table in (*range(1, 12), dropped, renamed):
        client.put(table, numbered(5))
    client.truncate(20)
    done = client.run(identity(), 1, 12)
    running = client.spin(1, 13)
    before = content(client)

    fifo = make_fifo(daemon, "99.empty-key")
    admin = begin_backup(daemon)
    with open(fifo, "wb"):
        client.put(1, {b"k000001": b"new"})
        client.ask(0x21, u32(2), b"k000001")
        client.ask(0x22, u32(3), b"", b"", b"")
        client.ask(0x23, *(f for t in (4, 30) for f in (u32(t) + u32(1) + b"\0", b"k", b"v")))
        client.ask(0x26, u32(5), b"n", i64(1))
        client.truncate(6)
        client.put(6, {b"k": b"v"})
        client.load(7, LARGE)
        client.open(8, MergeOperator="XOR")
        client.run(identity(), 1, 9, params={"yak.mode": "replace"})
        client.ask(0x24, u32(1), u32(10), b"", b"", b"")
        client.open(20, MergeOperator="OR")
        client.ask(0x0D, u32(dropped), b"dropped")
        client.rename(renamed, "other")
        client.put(client.reserve("new"), {b"k": b"v"})
        client.cancel(running)
        client.wait(running)
        for table in (1, 2, 3, 7):
            client.compact(table)
            client.ask(0x02, u32(table))
        assert not admin.socket.poll(0)
    after = content(client)

    restored = restore(launch, admin)
    assert content(restored) == before
    assert restored.info(20)["MergeOperator"] == "APPEND"
    assert restored.job(done.apid) == done and restored.job(running)["outcome"] == "interrupted"
    assert restored.start_pull(1) == running + 1
    assert {table for table in before if before[table] == after.get(table)} == {11, 12}
    assert not list((daemon.data / "staging").iterdir())


@pytest.mark.concurrent
@pytest.mark.parametrize("name, mode", [("7.cfg", "wb"), ("7.cfg.new", "rb")])
def test_a_backup_that_waits_for_a_long_request_holds_up_no_other(launch, daemon, name, mode):
    """The request is stuck in opening its table, or in the midst of creating it."""
    client, stuck = daemon.client(), daemon.client()
    client.put(1, {b"k": b"0"})
    fifo = make_fifo(daemon, name)
    stuck.send(b"\x31\x01\x20\x00", u32(7), b"k", b"v")
    admin = begin_backup(daemon)
    until((daemon.data / "backups/b~/tables").exists, "the start of the backup")
    for number in range(1, 300):
        client.put(1, {b"k": b"%d" % number})
    assert not stuck.socket.poll(0)
    with open(fifo, mode):
        fifo.unlink(missing_ok=True)
    stuck.receive()
    assert int(*restore(launch, admin).get(1, b"k")) in range(300)


@pytest.mark.concurrent
def test_a_multi_table_write_is_in_a_backup_whole_or_not_at_all(launch, daemon):
    tables, stop = range(1, 21), threading.Event()

    def write(writer, number):
        groups = [(u32(table) + u32(1) + b"\0", b"n", b"%d" % number) for table in tables]
        writer.ask(0x23, *(frame for group in groups for frame in group))

    def keep_writing(writer):
        number = 0
        while not stop.is_set():
            write(writer, number := number + 1)

    write(daemon.client(), 0)
    thread = threading.Thread(target=keep_writing, args=(daemon.client(),))
    thread.start()
    try:
        admins = [begin_backup(daemon, name) for name in (b"a", b"b", b"c")]
        until(lambda: all(admin.socket.poll(0) for admin in admins), "the backups")
    finally:
        stop.set()
        thread.join()
    for admin in admins:
        restored = restore(launch, admin)
        assert len({restored.get(table, b"n")[0] for table in tables}) == 1


def test_a_backup_that_cannot_keep_a_table_fails_and_the_write_does_not(daemon, client):
    client.put(1, {b"k": b"old"})
    fifo = make_fifo(daemon, "99.empty-key")
    admin = begin_backup(daemon)
    with open(fifo, "wb"):
        (links,) = (daemon.data / "staging").iterdir()
        shutil.rmtree(links)
        client.put(1, {b"k": b"new"})
    assert "cannot back up table 1" in str(Refused(admin.receive()))
    assert client.get(1, b"k") == [b"new"] and not list((daemon.data / "backups").iterdir())


def test_a_backup_to_another_file_system_is_a_copy(launch, tmp_path):
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        assert os.stat(folder).st_dev != tmp_path.stat().st_dev
        daemon = launch("--backup-dir", folder)
        daemon.client().put(1, LARGE)
        daemon.cli("backup", "b")
        copy = shutil.copytree(f"{folder}/b", tmp_path / "restored")
    assert launch("--data-dir", copy).client().scan(1) == LARGE


def test_a_ledger_that_admits_no_second_connection_is_backed_up(launch, daemon, client):
    """That is how it opens where its -shm file cannot be made, as on a full disk."""
    client.put(client.reserve("named"), {b"k": b"v"})
    daemon.stop()
    (daemon.data / "jobs.sqlite-shm").symlink_to("missing/file")
    daemon.start()
    with contextlib.closing(sqlite3.connect(daemon.data / "jobs.sqlite", timeout=0)) as reader:
        with pytest.raises(sqlite3.OperationalError, match="locked"):
            reader.execute("PRAGMA user_version")
    restored = restore(launch, begin_backup(daemon))
    assert restored.get(restored.find("named"), b"k") == [b"v"]
