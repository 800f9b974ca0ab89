"""Backups of a live server, and restoring them."""

import shutil
import struct
import threading

import pytest

from harness import Refused, identity, numbered, u32


def restore(launch, folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / f"restored-{folder.name}")
    return launch("--data-dir", copy).client()


def test_a_restored_server_has_the_tables_settings_jobs_and_mappers(
    launch, daemon, client, tmp_path
):
    client.open(2, MergeOperator="APPEND")
    client.put(1, numbered(1000))
    client.ask(0x44, b"kept", identity())
    done = client.run(identity())
    running = client.spin(1, 3)
    daemon.cli("backup", "monday")
    client.ask(0x21, u32(1), b"k000001")
    client.ask(0x04, u32(2))

    restored = restore(launch, daemon.data / "backups/monday", tmp_path)
    assert restored.scan(1) == restored.scan(2) == numbered(1000)
    assert restored.info(2)["MergeOperator"] == "APPEND" and restored.ask(0x45)[0] == b"kept"
    assert restored.job(done.apid) == done and restored.job(running)["outcome"] == "interrupted"
    assert restored.start_pull(1) > running


@pytest.mark.concurrent
def test_all_tables_are_of_one_moment(launch, daemon, client, tmp_path):
    """The writer keeps table 1 level with table 2, or one ahead."""
    stop = threading.Event()

    def write(writer):
        number = 0
        while not stop.is_set():
            number += 1
            for table in (1, 2):
                writer.put(table, {b"n": u32(number)})

    for table in (1, 2):
        client.put(table, {b"n": u32(0)})
    thread = threading.Thread(target=write, args=(daemon.client(),))
    thread.start()
    try:
        for name in "abc":
            client.ask(0x08, name.encode())
    finally:
        stop.set()
        thread.join()
    for name in "abc":
        restored = restore(launch, daemon.data / "backups" / name, tmp_path)
        first, second = (struct.unpack("<I", *restored.get(table, b"n"))[0] for table in (1, 2))
        assert first - second in (0, 1)


def test_a_name_is_not_a_path_and_is_not_used_twice(launch, tmp_path):
    client = launch("--backup-dir", tmp_path / "backups").client()
    client.ask(0x08, b"one")
    for name in (b"one", b"..", b"../out", b"/out", b"a\0b", b""):
        with pytest.raises(Refused):
            client.ask(0x08, name)
    assert [path.name for path in (tmp_path / "backups").iterdir()] == ["one"]
