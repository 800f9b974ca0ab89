"""Fails the Nth change of the disk during a request or a job, for every N.

Whatever is refused or fails must leave its table as it was, for good; whatever succeeds must last.
"""

import errno
import itertools
import os
import re
import threading

import pytest

from faulty_disk import LEDGER_CHANGES, READS, TABLE_CHANGES, FaultyDisk
from harness import TERMINATED, Refused, columns, identity, numbered, u32, u64
from marks import sanitize_first

OLD = {b"a": b"old", b"k000001": b"old", b"z": b"old"}
SMALL = dict(numbered(5))
LARGE = dict(numbered(300, b"%04000d"))
SMALL_SOURCE, LARGE_SOURCE = 1, 2


def appended(records, base=OLD):
    return base | {key: base.get(key, b"") + value for key, value in records.items()}


def load(client, table):
    apid = client.start(0x61, u32(table), b"mode", b"replace")
    client.ask(0x62, u64(apid), u64(0), *columns(list(LARGE.items())))
    client.ask(0x63, u64(apid), u64(1))
    return apid


def copy_range(client, table):
    client.ask(0x24, u32(LARGE_SOURCE), u32(table), b"", b"", b"", flags=b"\0\1")


def replace_operator(client, table):
    return client.start_copy(SMALL_SOURCE, table, options={"mode": "replace"})


def drop(client, table):
    client.ask(0x0D, u32(table))


def truncate(client, table):
    client.ask(0x04, u32(table))


LOG = ["write /tables/N/N.log", "sync /tables/N/N.log"]
MANIFEST = ["write /tables/N/MANIFEST-N", "sync /tables/N/MANIFEST-N"]
INGESTION = [*MANIFEST, "write /staging/N.sst", "link /tables/N/N.sst"]
LEDGER = ["write /jobs.sqlite-wal", "sync /jobs.sqlite-wal"]
CREATION = [*MANIFEST, "rename /tables/N.cfg", "mkdir /tables/N", "rename /tables/N/CURRENT"]

# The table before (None for none), what is done, the table after, and calls that must be hit.
ACTIONS = {
    "put": (OLD, lambda c, t: c.put(t, LARGE, flags=2), appended(LARGE), LOG),
    "first put": (None, lambda c, t: c.put(t, SMALL, flags=2), SMALL, CREATION + LOG),
    "small commit": (OLD, lambda c, t: c.start_copy(SMALL_SOURCE, t), appended(SMALL), LOG),
    "ledger": (OLD, lambda c, t: c.start_copy(SMALL_SOURCE, t), appended(SMALL), LEDGER),
    "large commit": (OLD, lambda c, t: c.start_copy(LARGE_SOURCE, t), appended(LARGE), INGESTION),
    "replacing commit": (OLD, load, LARGE, INGESTION),
    "first commit": (None, lambda c, t: c.submit(identity(), LARGE_SOURCE, t), LARGE, CREATION),
    "copy range": (OLD, copy_range, LARGE, INGESTION),
    "truncate": (OLD, truncate, {}, ["rename /staging/truncated-N", "sync /tables"]),
    "compact": (OLD, lambda c, t: c.compact(t), OLD, MANIFEST),
    "operator change": (OLD, lambda c, t: c.open(t, MergeOperator="XOR"), OLD, MANIFEST),
    "new operator": (OLD, replace_operator, SMALL, [*LOG, "rename /tables/N.cfg"]),
    "drop": (OLD, drop, {}, ["rename /staging/truncated-N", "sync /tables"]),
}
NEED_THE_TABLE_ALONE = ("truncate", "operator change", "new operator", "drop")

# The error, whether it lasts, and what follows: a write beside an open pull, or only a kill.
FAULTS = [
    (errno.ENOSPC, False, "write"),
    (errno.EIO, False, "kill"),
    (errno.ENOSPC, True, "kill"),
    (errno.EIO, True, "write"),
]
SWEEPS_ALL = os.environ.get("YAKJOB_SWEEP") == "all"
if SWEEPS_ALL:
    FAULTS += [(errno.ENOSPC, False, "kill"), (errno.EIO, False, "write")]
    FAULTS += [(errno.ENOSPC, True, "write")]


@pytest.fixture
def disk(tmp_path):
    return FaultyDisk(tmp_path)


@pytest.fixture
def daemon(launch, disk):
    return launch("--data-dir", disk.data, env=disk.env)


def prepare(client, table):
    """Leaves operands in a file and in the memtable."""
    client.open(table, MergeOperator="APPEND")
    client.put(table, {key: value[:1] for key, value in OLD.items()})
    client.ask(0x02, u32(table))
    client.put(table, {key: value[1:] for key, value in OLD.items()})


def attempt(client, action, table, error):
    """Whether it worked, and the APID if it became a job."""
    try:
        apid = action(client, table)
    except Refused as refusal:
        apid, cause = None, str(refusal)
    else:
        cause = apid and client.wait(apid).get("error")
    assert not cause or os.strerror(error) in cause or "disk is full" in cause
    return not cause, apid


def assert_holds(client, table, records, disk):
    is_right = dict(client.scan(table)) == records
    assert is_right, f"table {table} is wrong; the last fault was: {disk.failed_call()}"


def sweeps():
    """Each action meets the first fault, and by default one of the others in turn."""
    for turn, name in enumerate(ACTIONS):
        others = FAULTS[1:] if SWEEPS_ALL else [FAULTS[1 + turn % 3]]
        yield from sanitize_first([(name, *fault) for fault in [FAULTS[0], *others]])


@pytest.mark.parametrize("name, error, lasts, sequel", sweeps())
def test_a_table_is_old_or_new_as_the_answer_says(daemon, client, disk, name, error, lasts, sequel):
    old, action, new, required_calls = ACTIONS[name]
    client.put(SMALL_SOURCE, SMALL)
    client.put(LARGE_SOURCE, LARGE)
    counted = LEDGER_CHANGES if name == "ledger" else TABLE_CHANGES
    tables, jobs, calls = {}, {}, set()
    for number in itertools.count(1):
        table = 100 + number
        if old is not None:
            prepare(client, table)
        may_be_held = sequel == "write" and old and name not in NEED_THE_TABLE_ALONE
        pull = client.start_pull(table, 1) if may_be_held else None
        with disk.failing(number, error, lasts, counted, table):
            worked, apid = attempt(client, action, table, error)
            tables[table] = new if worked else old or {}
            assert_holds(client, table, tables[table], disk)
        if apid:
            jobs[apid] = worked
        if sequel == "write":
            client.put(table, {b"after": b"!"}, flags=2)
            client.compact(table)
            tables[table] = tables[table] | {b"after": b"!"}
            assert_holds(client, table, tables[table], disk)
            assert pull is None or dict(client.drain(pull)) == old
        if not disk.failed_call():
            break
        calls.add(disk.failed_call())
    assert worked and calls >= set(required_calls)

    daemon.kill()
    daemon.start(env=disk.env)
    client = daemon.client()
    for table, records in tables.items():
        assert_holds(client, table, records, disk)
        if name == "new operator":
            operator = "APPEND" if b"a" in records else "REPLACE"
            assert client.info(table)["MergeOperator"] == operator
    assert {apid: client.job(apid)["outcome"] == "succeeded" for apid in jobs} == jobs


@pytest.mark.release
@pytest.mark.parametrize("name", ["large commit", "replacing commit", "compact", "operator change"])
def test_a_read_that_fails_during_a_change(client, disk, name):
    old, action, new, _ = ACTIONS[name]
    client.open(LARGE_SOURCE, Blocksize=1 << 17)
    client.put(LARGE_SOURCE, LARGE)
    for number in itertools.count(1):
        table = 100 + number
        client.open(table, LRUCacheSize=1)
        prepare(client, table)
        with disk.failing(number, errno.EIO, counted=READS):
            worked, _ = attempt(client, action, table, errno.EIO)
        records = new if worked else old
        assert_holds(client, table, records, disk)
        assert client.get(table, *records) == list(records.values()), disk.failed_call()
        if not disk.failed_call():
            break
    assert worked and number > 3


def test_staged_files_are_synced_once_and_before_writes_are_held(client, disk):
    """The sweep serves to list a commit's calls. Writes are held only after its first flush."""
    client.put(LARGE_SOURCE, LARGE)
    calls = []
    while not calls or calls[-1]:
        table = 100 + len(calls)
        client.put(table, OLD)
        with disk.failing(len(calls) + 1, errno.EIO, table=table):
            attempt(client, ACTIONS["large commit"][1], table, errno.EIO)
        calls.append(disk.failed_call())
    flushed = calls.index("sync /tables/N/N.sst")
    assert "link /tables/N/N.sst" in calls[flushed:]
    assert not [call for call in calls[flushed + 1 :] if re.match(r"sync .*\.sst", call)]


def test_a_read_that_says_no_space_does_not_make_rocksdb_resume(client, disk):
    for number in range(1, 25):
        prepare(client, 1)
        with disk.failing(1 + number % 6, errno.ENOSPC, counted=READS):
            attempt(client, lambda c, t: c.compact(t), 1, errno.ENOSPC)
        client.put(1, {b"count": b"!"})
    assert client.get(1, b"count") == [24 * b"!"]


def test_the_daemon_is_unhealthy_while_the_ledger_cannot_be_written(launch, disk):
    daemon = launch("--data-dir", disk.data, "--listen-http", "127.0.0.1:0", env=disk.env)
    daemon.client().open(1)
    with disk.failing(1, errno.EIO, lasts=True, counted=LEDGER_CHANGES):
        with pytest.raises(Refused, match="cannot use the ledger"):
            daemon.client().start_pull(1)
        assert [daemon.http("/healthz")[0] for _ in range(2)] == [503, 503]
    assert daemon.http("/healthz")[0] == 200


def test_a_truncate_does_not_take_a_jobs_success_with_it(daemon, client, disk):
    """Where the ledger fails last, only the table's marker proves the commit."""
    client.put(1, SMALL)
    for number in itertools.count(1):
        # This saves the last round's outcome, so that each round counts the same writes.
        client.wait(client.start_copy(1, 3))
        with disk.failing(number, errno.EIO, lasts=True, counted=LEDGER_CHANGES):
            worked, apid = attempt(client, lambda c, t: c.start_copy(1, t), 2, errno.EIO)
        if worked:
            break
    assert disk.failed_call()
    truncate(client, 2)
    daemon.kill()
    daemon.start()
    assert daemon.client().job(apid)["outcome"] == "succeeded"


def test_a_write_that_cannot_be_taken_back_yet_says_so(client, disk):
    prepare(client, 1)
    with disk.failing(2, errno.EIO, lasts=True), pytest.raises(Refused, match="may yet appear"):
        client.put(1, SMALL, flags=2)
    assert disk.failed_call() == "sync /tables/N/N.log"
    client.put(1, {b"after": b""})
    assert_holds(client, 1, OLD | {b"after": b""}, disk)


def test_a_refused_mapper_is_not_stored_after_all(daemon, client, disk):
    def save(client, _):
        client.ask(0x44, b"m", identity())

    for number in itertools.count(1):
        with disk.failing(number, errno.EIO, counted=LEDGER_CHANGES):
            worked, _ = attempt(client, save, None, errno.EIO)
        daemon.kill()
        daemon.start(env=disk.env)
        client = daemon.client()
        assert (b"m" in client.ask(0x45)) == worked
        if worked:
            break
    assert number > 2


@pytest.mark.parametrize("error, lasts", sanitize_first([fault[:2] for fault in FAULTS[:4]]))
def test_opening_a_table_with_writes_in_its_log(daemon, client, disk, error, lasts):
    tables = range(1, 31)
    for table in tables:
        prepare(client, table)
    daemon.kill()
    daemon.start(env=disk.env)
    client = daemon.client()
    for table in tables:
        with disk.failing(table, error, lasts):
            assert_holds(client, table, OLD, disk)
        client.put(table, SMALL)
        client.ask(0x02, u32(table))
        assert_holds(client, table, appended(SMALL), disk)
    assert not disk.failed_call(), "an opening makes more changes than there are tables"


@pytest.mark.parametrize("error, lasts", sanitize_first([fault[:2] for fault in FAULTS[:4]]))
def test_a_backup_is_whole_or_absent(launch, client, disk, error, lasts):
    prepare(client, 1)
    apid = client.succeed(client.start_copy(1, 2)).apid
    records, calls = OLD, set()
    for number in itertools.count(1):
        client.compact(1)
        client.put(1, SMALL)
        records = appended(SMALL, records)
        name = b"backup%d" % number
        with disk.failing(number, error, lasts):
            worked, _ = attempt(client, lambda c, _: c.ask(0x08, name) and None, 1, error)
        assert_holds(client, 1, records, disk)
        folder = disk.data / "backups" / name.decode()
        assert folder.exists() == worked or (lasts and disk.failed_call() == "sync /backups")
        if folder.exists():
            restored = launch("--data-dir", folder)
            reader = restored.client()
            assert dict(reader.scan(1)) == records and dict(reader.scan(2)) == OLD
            assert reader.job(apid)["outcome"] == "succeeded"
            restored.stop()
        if not disk.failed_call():
            break
        calls.add(disk.failed_call())
    assert worked and {"rename /backups/backupN", "write /backups/backupN~/jobs.sqlite"} <= calls


@pytest.mark.parametrize("error", [errno.ENOSPC, errno.EIO])
def test_concurrent_appends_are_applied_if_and_only_if_acknowledged(daemon, client, disk, error):
    """Small memtables put flushes and compactions among the writes, and among the faults."""
    client.open(1, MergeOperator="APPEND", WriteBufferSize=65536)
    client.put(1, {b"z": b""})
    pull = client.start_pull(1)
    acknowledged, refused = {b"z": b""}, []

    def append(writer, key):
        for number in range(150):
            item = b"%0999d," % number
            try:
                writer.put(1, {key: item}, flags=2 * (number % 2))
                acknowledged[key] = acknowledged.get(key, b"") + item
            except Refused:
                refused.append(item)

    threads = [threading.Thread(target=append, args=(daemon.client(), b"%d" % i)) for i in range(4)]
    for thread in threads:
        thread.start()
    for number in itertools.cycle(range(1, 40, 3)):
        with disk.failing(number, error):
            while not disk.failed_call() and any(thread.is_alive() for thread in threads):
                client.count(1)
        if not disk.failed_call():
            break
    assert refused and len(acknowledged) == 5 and client.job(pull).state != TERMINATED
    assert_holds(client, 1, acknowledged, disk)
    daemon.kill()
    daemon.start()
    assert_holds(daemon.client(), 1, acknowledged, disk)
