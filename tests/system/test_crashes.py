"""Kills the daemon, at each fault point and at random. Needs a build with YAKJOB_FAULT_POINTS."""

import os
import random
import re
import signal
import struct
import threading

import pytest

from batches import create, upsert
from harness import ROOT, TERMINATED, i64, identity, is_gone, mapper, numbered, u32, until

LIFECYCLE = ["ledger-added", "running", "terminating", "commit-applied", "terminated"]
FILES = ["draft-file-opened", "draft-file-finished", "commit-flushed", "commit-files-ready"]
JOB_CASES = [
    *[("small map", point) for point in [*LIFECYCLE, "commit-batch-ready"]],
    *[("large map", point) for point in ["spill-written", *FILES, "commit-applied"]],
    *[("copy", point) for point in ["commit-files-ready", "commit-applied"]],
]
TRUNCATE_POINTS = ["truncate-closed", "truncate-renamed", "truncate-synced"]
REPLACE_POINTS = ["next-settings-saved", "commit-applied"]
DROP_POINTS = ["drop-released", *TRUNCATE_POINTS]
OPERATOR_POINTS = [
    "reconfigure-compacted",
    "reconfigure-rewritten",
    "settings-drafted",
    "settings-saved",
]


def test_every_fault_point_is_tried():
    sources = [path for top in ("jobd", "storage", "api") for path in (ROOT / top).rglob("*.c")]
    text = "".join(source.read_text() for source in sources)
    named = set(re.findall(r'fault_point\("(.*)"\)', text))
    tried = {*(point for _, point in JOB_CASES), *DROP_POINTS, *OPERATOR_POINTS, *REPLACE_POINTS}
    assert named | {"running", "terminating", "terminated"} == tried


def crash(daemon, point, *frames):
    """Sends a request that leads to the point, and starts the daemon again."""
    daemon.restart(env={"YAKJOB_FAULT": point}).send(*frames)
    assert daemon.await_exit() == -signal.SIGKILL
    daemon.start()
    assert not list((daemon.data / "staging").iterdir())
    return daemon.client()


@pytest.mark.parametrize("kind, point", JOB_CASES)
def test_a_jobs_table_is_old_or_new_as_its_outcome_says(launch, kind, point):
    daemon = launch("--job-memory-mb", 1)
    client = daemon.client()
    new = numbered(10) if kind == "small map" else numbered(3000, b"x" * 1000)
    old = [(b"a", b"old"), (b"k000001", b"old")]
    client.put(1, new)
    client.put(2, old)
    if kind == "copy":
        request = [b"\x31\x01\x60\x00", u32(1), u32(2), b"", b"", b""]
        new = old[:1] + new
    else:
        request = [
            b"\x31\x01\x41",
            u32(1),
            u32(2),
            u32(2),
            b"yak.mode",
            b"replace",
            b"",
            identity(),
        ]
    client = crash(daemon, point, *request)
    committed = point in ("commit-applied", "terminated")
    assert client.job(1)["outcome"] == ("succeeded" if committed else "interrupted")
    assert client.scan(2) == (new if committed else old)
    assert client.start_pull(1) == 2


def test_a_job_that_restarts_is_applied_once_wherever_it_dies(daemon, client):
    client.put(1, {b"sum": i64(1)})
    client.open(2, MergeOperator="INT64ADD")
    request = [b"\x31\x01\x60\x00", u32(1), u32(2), b"", b"", b"", b"restart", b"true"]
    for apid, point in enumerate([*LIFECYCLE, "commit-batch-ready"], 1):
        client = crash(daemon, point, *request)
        assert ("restarts" in client.succeed(apid)) != (point in ("commit-applied", "terminated"))
        assert client.get(2, b"sum") == [i64(apid)]


def test_a_new_table_gets_its_name_and_columns_with_its_records(daemon, client):
    client.load(1, numbered(3000, b"x" * 1000), "csv\ntext last a")
    request = [b"\x31\x01\x60\x00", u32(1), u32(client.reserve("new")), b"", b"", b""]
    client = crash(daemon, "draft-file-finished", *request)
    assert list(client.describe()) == [1]
    for point, expected in ("commit-files-ready", None), ("commit-applied", "csv\ntext last a"):
        client = crash(daemon, point, *request)
        table = client.describe()[client.reserve("new")]
        assert (table.get("columns"), table["rows"]) == (expected, "3000" if expected else "0")


@pytest.mark.parametrize("point", TRUNCATE_POINTS)
def test_truncate(daemon, client, point):
    client.open(1, MergeOperator="APPEND")
    client.put(1, numbered(10))
    client = crash(daemon, point, b"\x31\x01\x04", u32(1))
    assert client.scan(1) == (numbered(10) if point == "truncate-closed" else [])
    assert client.info(1)["MergeOperator"] == "APPEND"


@pytest.mark.parametrize("point", DROP_POINTS)
def test_a_drop_takes_the_records_and_the_name_together(daemon, client, point):
    table = client.reserve("t")
    client.load(table, numbered(10))
    client = crash(daemon, point, b"\x31\x01\x0d", u32(table), b"t")
    left = [(table.get("name"), table["rows"]) for table in client.describe().values()]
    assert left == ([("t", "10")] if point in DROP_POINTS[:2] else [])


@pytest.mark.parametrize("point", REPLACE_POINTS)
def test_a_replace_changes_the_records_and_the_operator_together(daemon, client, point):
    client.open(1, MergeOperator="INT64ADD")
    client.open(2, MergeOperator="APPEND")
    for _ in range(2):
        client.put(1, {b"k": i64(2)})
        client.put(2, {b"k": b"old"})
    request = [b"\x31\x01\x60\x00", u32(1), u32(2), b"", b"", b"", b"mode", b"replace"]
    client = crash(daemon, point, *request)
    expected = ("INT64ADD", i64(4)) if point == "commit-applied" else ("APPEND", b"oldold")
    for _ in range(2):
        assert (client.info(2)["MergeOperator"], *client.get(2, b"k")) == expected
        client.load(2, {b"other": i64(1)})
        client = daemon.restart()


@pytest.mark.parametrize(
    "point, change",
    [
        ("draft-file-finished", "type id i64"),
        ("commit-files-ready", "type id i64"),
        ("commit-applied", "type id i64"),
        ("commit-batch-ready", "rename id key"),
        ("commit-applied", "rename id key"),
        ("next-settings-saved", "add total i64 sum"),
        ("commit-applied", "add total i64 sum"),
    ],
)
def test_an_alter_changes_records_columns_and_operator_together(daemon, client, point, change):
    def state(client, table):
        return client.columns_of(table), client.info(table)["MergeOperator"], client.dump(table)

    create(client, 1, "id text key, pad text")
    upsert(client, 1, "id text; pad text", [(str(id), "." * 1000) for id in range(1500)])
    client.succeed(client.start_copy(1, 2, options={"mode": "replace"}))
    old = state(client, 1)
    words = change.encode().split(b" ", 1)
    client.succeed(client.start(0x64, u32(2), *words))
    new = state(client, 2)
    client = crash(daemon, point, b"\x31\x01\x64", u32(1), *words)
    is_done = point == "commit-applied"
    (apid,) = client.search({"type": "alter", "table": 1})
    assert client.job(apid)["outcome"] == ("succeeded" if is_done else "interrupted")
    assert state(client, 1) == (new if is_done else old)


@pytest.mark.parametrize("point", OPERATOR_POINTS)
def test_operator_change(daemon, client, point):
    client.open(1, MergeOperator="INT64ADD")
    for _ in range(3):
        client.put(1, {b"k": i64(2)})
        client.ask(0x02, u32(1))
    client = crash(daemon, point, b"\x31\x01\x01", u32(1), b"MergeOperator", b"APPEND")
    assert client.get(1, b"k") == [i64(6)]
    assert client.info(1)["MergeOperator"] == (
        "APPEND" if point == "settings-saved" else "INT64ADD"
    )


def test_workers_die_with_the_daemon(daemon, client):
    client.put(1, numbered(10))
    client.spin()
    workers = daemon.workers()
    daemon.kill()
    assert workers and until(lambda: all(map(is_gone, workers)))


def test_a_clean_stop_keeps_every_acknowledged_write(daemon, client):
    for key, value in numbered(900):
        client.send(b"\x31\x01\x20\x00", u32(1), key, value)
    assert client.receive() == [b"\x31\x01\x20\x00"]
    daemon.process.terminate()
    acknowledged = 1
    while client.socket.poll(200) or daemon.process.poll() is None:
        while client.socket.poll(0):
            acknowledged += client.receive() == [b"\x31\x01\x20\x00"]
    assert daemon.await_exit() == 0
    daemon.start()
    assert daemon.client().scan(1)[:acknowledged] == numbered(acknowledged)


class Storm:
    """Synced writes to table 3, and jobs that add 1 to every key of table 2 or 4."""

    ADD = 'YAK_MERGE("INT64ADD"); MAP { yak_emit_i64(key, key_len, 1); return 0; }'
    SIZES = {2: 20, 4: 1500}

    def __init__(self, daemon):
        self.daemon = daemon
        self.written = []
        self.apids = []
        self.finished = set()
        self.last_settled = 0
        self.commits = dict.fromkeys(self.SIZES, 0)
        client = daemon.client()
        client.put(1, [(key + bytes(800), b"") for key, _ in numbered(1500)], flags=2)

    def write(self, client, chance):
        key = b"%d" % chance.getrandbits(64)
        client.put(3, {key: key}, flags=chance.choice([1, 2]))
        self.written.append(key)

    def add(self, client, chance):
        table = chance.choice(list(self.SIZES))
        apid = client.submit(mapper(self.ADD), 1, table, params={"yak.limit": self.SIZES[table]})
        self.apids.append(apid)
        while client.wait_up_to(apid, 50).state != TERMINATED:
            pass
        self.finished.add(table)

    def repeat(self, action, client, chance, killed):
        """The wait for an answer ends when there is nobody left to give one."""

        def receive():
            while not client.socket.poll(20):
                if killed.is_set():
                    raise EOFError
            return client.socket.recv_multipart()

        client.receive = receive
        with pytest.raises(EOFError):
            while True:
                action(client, chance)

    def round(self, chance, await_commits):
        killed = threading.Event()
        threads = [
            threading.Thread(
                target=self.repeat,
                args=(action, self.daemon.client(), random.Random(chance.random()), killed),
            )
            for action in (self.write, self.add, self.add)
        ]
        for thread in threads:
            thread.start()
        killed.wait(chance.uniform(0, 0.4))
        while await_commits and threads[1].is_alive() and self.finished != set(self.SIZES):
            killed.wait(0.01)
        self.daemon.process.kill()
        killed.set()
        for thread in threads:
            thread.join()
        self.daemon.await_exit()
        self.daemon.start()
        self.check(self.daemon.client())

    def check(self, client):
        assert len(set(self.apids)) == len(self.apids)
        fresh = client.start_pull(1)
        assert fresh > max(self.apids, default=0)
        for apid in range(self.last_settled + 1, fresh):
            job = client.job(apid)
            assert job["outcome"] in ("succeeded", "interrupted"), job
            self.commits[job["output_table"]] += job["outcome"] == "succeeded"
        self.last_settled = fresh
        for table, commits in self.commits.items():
            sums = [struct.unpack("<q", value)[0] for _, value in client.scan(table)]
            assert sums == ([commits] * self.SIZES[table] if commits else [])
        assert set(self.written) <= {key for key, _ in client.scan(3)}


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_random_kills_under_load(daemon):
    storm = Storm(daemon)
    mapper(storm.ADD)
    chance = random.Random(1)
    rounds = int(os.environ.get("YAKJOB_KILL_ROUNDS", 5))
    for number in range(rounds):
        storm.round(chance, await_commits=number == 0)
    assert storm.written and all(storm.commits.values())
    print(f"{rounds} kills, {len(storm.written)} synced writes, commits by table {storm.commits}")
