"""Disk comes back by itself, and files do not pile up."""

import contextlib
import os
import random

import pytest

from harness import i64, u32, until

MB = 1 << 20
SLACK = 5 * MB
VALUE = 4096
ROWS_PER_MB = MB // VALUE


def rows(first_mb, megabytes, size=VALUE):
    """Records that do not compress."""
    source = random.Random(first_mb)
    numbers = range(first_mb * ROWS_PER_MB, (first_mb + megabytes) * ROWS_PER_MB)
    return {b"%08d" % number: source.randbytes(size) for number in numbers}


def key_at(megabytes):
    return b"%08d" % (megabytes * ROWS_PER_MB)


def files(daemon, pattern="*", table=1):
    sizes = {}
    for path in (daemon.data / "tables" / str(table)).glob(pattern):
        with contextlib.suppress(FileNotFoundError):
            sizes[path.name] = path.stat().st_size
    return sizes


def disk(daemon, table=1):
    return sum(files(daemon, table=table).values())


def await_size(daemon, live_mb, table=1):
    until(lambda: disk(daemon, table) <= 2 * live_mb * MB + SLACK, "the return of the space")


def delete_range(client, start=b"", end=b"", table=1):
    client.ask(0x22, u32(table), b"", start, end, flags=b"\0")


def test_space_comes_back_after_every_kind_of_write(daemon, client):
    old, few, short = rows(0, 16), rows(0, 1), rows(0, 16, size=8)
    for table in range(1, 8):
        client.load(table, old)
    client.load(1, {b"k": b"v"}, mode="replace")
    client.load(2, few | rows(20, 1), mode="replace")
    delete_range(client, key_at(1), table=3)
    client.ask(0x21, u32(4), *(key for key in old if key not in few), flags=b"\0")
    client.put(5, short)
    for _ in range(2):
        client.load(6, old)
    delete_range(client, table=7)
    for _ in range(16):
        client.put(8, few)
    left = [{b"k": b"v"}, few | rows(20, 1), few, few, short, old, {}, few]
    for table, records in enumerate(left, 1):
        await_size(daemon, sum(map(len, records.values())) / MB, table)
        assert client.dump(table) == records


def test_a_few_huge_values_are_freed(daemon, client):
    client.load(1, {b"%d" % i: random.Random(i).randbytes(6 * MB) for i in range(4)})
    delete_range(client, b"1")
    await_size(daemon, 6)
    assert client.count(1) == 1


def test_a_rolling_window_keeps_its_size(daemon, client):
    for day in range(12):
        client.load(1, rows(day * 3, 3), mode="append")
        delete_range(client, end=key_at(max(0, day - 1) * 3))
    await_size(daemon, 6)
    assert client.dump(1) == rows(30, 3) | rows(33, 3)


def settle(daemon, client, table):
    """Returns once the keeper has had its turn at all earlier changes."""
    client.load(table, rows(0, 8))
    delete_range(client, table=table)
    await_size(daemon, 0, table)


def test_live_files_are_not_rewritten(daemon, client):
    client.load(1, rows(0, 16))
    client.open(2, MergeOperator="APPEND")
    for _ in range(3):
        client.load(2, rows(0, 4))

    def large():
        found = [files(daemon, "*.sst", table).items() for table in (1, 2)]
        return [{name for name, size in table if size > MB} for table in found]

    before = large()
    delete_range(client, end=key_at(2))
    client.count(1)
    settle(daemon, client, 3)
    assert large() == before


def test_a_snapshot_holds_only_what_it_sees_and_only_while_it_lasts(daemon, client):
    held = rows(0, 12)
    client.load(1, held)
    pull = client.start_pull(1, 100)
    client.load(1, rows(20, 32), mode="replace")
    delete_range(client)
    await_size(daemon, 12)
    settle(daemon, client, 2)
    assert dict(client.drain(pull)) == held
    await_size(daemon, 0)


def is_open(daemon):
    """Asking the daemon would count as a use of the table."""
    for link in daemon.descriptors():
        with contextlib.suppress(FileNotFoundError):
            if os.readlink(link).endswith("/tables/1/LOCK"):
                return True
    return False


@pytest.mark.parametrize("ending", ["close", "eviction", "stop", "kill"])
def test_space_comes_back_to_a_table_that_nobody_opens_again(launch, ending):
    daemon = launch("--max-open-tables", "1")
    client = daemon.client()
    client.load(1, rows(0, 16))
    delete_range(client, key_at(1))
    if ending == "close":
        client.ask(0x02, u32(1))
    elif ending == "eviction":
        client.put(2, {b"k": b"v"})
    else:
        getattr(daemon, ending)()
        daemon.start()
        client = daemon.client()
    await_size(daemon, 1)
    until(lambda: not is_open(daemon), "the closing of the table")
    assert client.dump(1) == rows(0, 1)


def test_space_comes_back_while_other_tables_need_the_slots(launch):
    """The compaction takes much longer than the table would stay open."""
    daemon = launch("--max-open-tables", "1")
    client = daemon.client()
    client.put(2, {b"k": b"v"})
    client.open(1, CompressionMode="BZIP2")
    client.load(1, rows(0, 12))
    dead = [key for number, key in enumerate(rows(0, 12)) if number % 3]
    client.ask(0x21, u32(1), *dead, flags=b"\0")
    until(lambda: client.get(2, b"k") and disk(daemon) < 6 * MB, "the return of the space")
    assert client.count(1) == 4 * ROWS_PER_MB


def test_small_loads_leave_few_files(daemon, client):
    loads = 70
    for number in range(loads):
        client.load(1, {b"%08d" % number: bytes(MB + 1000)}, mode="append")
    until(lambda: len(files(daemon, "*.sst")) < 32, "the joining of the files")
    assert [key for key, _ in client.records(1)] == [b"%08d" % i for i in range(loads)]


def test_reading_leaves_no_files(launch):
    daemon = launch("--max-open-tables", "1")
    client = daemon.client()
    counts = []
    for table in (1, 2):
        client.put(table, {b"k": b"v"})
    for _ in range(12):
        assert [client.get(table, b"k") for table in (1, 2)] == [[b"v"], [b"v"]]
        counts.append(len(files(daemon)))
    assert counts[-1] == counts[1]
    assert len(files(daemon, "*.log")) == 1


def test_a_long_manifest_is_written_afresh(daemon, client):
    """Each file's record has its first and last key."""
    key = b"k" * 30000
    for _ in range(30):
        client.put(1, {key: b"v"})
        client.compact(1)
    until(lambda: client.get(1, key) and sum(files(daemon, "MANIFEST*").values()) < 2 * MB)


def test_synced_increments_of_many_clients_each_count_once(daemon):
    clients = [daemon.client() for _ in range(8)]
    for _ in range(25):
        for client in clients:
            client.send(b"\x31\x01\x26\x02", u32(1), b"n", i64(1))
    sums = [client.receive()[1] for client in clients for _ in range(25)]
    assert sorted(sums) == sorted(map(i64, range(1, 201)))
    daemon.kill()
    daemon.start()
    assert daemon.client().get(1, b"n") == [i64(200)]


def test_a_table_may_close_at_any_moment_of_a_chore(daemon, client):
    """The keeper comes a second after a change, so the tables are at different steps."""
    tables = range(1, 7)
    for table in tables:
        client.load(table, rows(0, 12))
    for table in tables:
        delete_range(client, key_at(1), key_at(7), table)
    until(lambda: disk(daemon, 1) < 12 * MB or disk(daemon, 6) < 12 * MB)
    client.truncate(2)
    for table in tables:
        client.ask(0x02, u32(table))
    for table in tables:
        until(lambda: disk(daemon, table) < 8 * MB)
        assert client.count(table) == (0 if table == 2 else 6 * ROWS_PER_MB)
