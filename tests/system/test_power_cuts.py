"""After a power cut the daemon starts by itself with all that was synced. Damage is refused."""

import contextlib
import errno
import itertools
import os
import random
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import zmq

from faulty_disk import READS, FaultyDisk
from harness import Refused, columns, i64, numbered, u32, until
from power_cut import WAYS, Disk

FULLSYNC = 2
ROUNDS = int(os.environ.get("YAKJOB_CUT_ROUNDS", 12))
LARGE = dict(numbered(300, b"%04000d"))
HTTP = ("--listen-http", "127.0.0.1:0")


class Workload:
    """Each method repeats some changes until the daemon dies, and notes the promised ones."""

    def __init__(self, daemon, seed):
        self.daemon = daemon
        self.seed = seed
        self.synced_puts = 0
        self.loads = []
        self.last_apid = 0
        self.names = {}
        self.operator = None

    def put(self, client, chance):
        client.open(1, WriteBufferSize=chance.choice([0, 1 << 16]))
        for count in itertools.count(1):
            syncs = chance.random() < 0.02
            client.put(1, {b"%08d" % count: b"v" * 900}, flags=FULLSYNC * syncs)
            self.synced_puts = count if syncs else self.synced_puts

    def load(self, client, chance):
        client.open(2, MergeOperator="INT64ADD")
        while True:
            keys = [bytes(4000) + key for key, _ in numbered(chance.choice([0, 0, 300]))]
            records = dict.fromkeys([b"loads", *keys], i64(1))
            apid = self.last_apid = client.send_load(2, records)
            self.loads.append(client.succeed(apid).apid)
            client.put(2, numbered(chance.choice([1, 300]), i64(1)))

    def name(self, client, chance):
        for name in map("t{}".format, itertools.count()):
            table = client.reserve(name)
            client.load(table, {b"k": name.encode()})
            way = chance.choice(["keep", "rename", "drop"])
            if way == "rename":
                client.rename(table, f"{name}.new")
                self.names[f"{name}.new"] = name.encode()
            elif way == "drop":
                client.ask(0x0D, u32(table))
            self.names[name] = name.encode() if way == "keep" else None

    def replace(self, client, chance):
        for operator in itertools.cycle(["APPEND", "XOR"]):
            client.load(3, {b"operator": operator.encode()}, mode="replace", merge=operator)
            self.operator = operator

    def reopen(self, client, chance):
        for table in itertools.cycle([1, 2, 3]):
            client.count(table)
            client.ask(0x02, u32(table))

    def run_until_cut(self, action):
        client = self.clients[action]

        def receive():
            while not client.socket.poll(20):
                if self.daemon.process.poll() is not None:
                    raise zmq.Again
            return client.socket.recv_multipart()

        client.receive = receive
        with contextlib.suppress(zmq.Again):
            action(client, random.Random(f"{self.seed} {action.__name__}"))

    def run(self, *actions):
        self.clients = {action: self.daemon.client() for action in actions}
        threads = [threading.Thread(target=self.run_until_cut, args=[one]) for one in actions]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        assert self.daemon.await_exit() == -9

    def check(self, client):
        keys = [key for key, _ in client.scan(1)]
        assert keys == [b"%08d" % (at + 1) for at in range(len(keys))], "the writes have a gap"
        assert len(keys) >= self.synced_puts
        succeeded = client.search({"table": 2, "outcome": "succeeded"}, count=1000)
        assert set(self.loads) <= set(succeeded)
        assert client.get(2, b"loads") == [i64(len(succeeded)) if succeeded else b""]
        tables = client.describe()
        assert not any("error" in table for table in tables.values())
        assert all("name" in table for number, table in tables.items() if number > 3)
        numbers = {table.get("name"): number for number, table in tables.items()}
        for name, value in self.names.items():
            assert (client.get(numbers[name], b"k")[0] if name in numbers else None) == value
        (operator,) = client.get(3, b"operator")
        assert operator.decode() == tables[3]["merge"] if operator else self.operator is None
        assert client.load(1, {b"after": b""}).apid > self.last_apid


def check_every_way(launch, disk, workload, folder):
    """Gives the logs."""
    logs = []
    for way in WAYS:
        data = disk.after_cut(folder / way, way, random.Random(f"{workload.seed} {way}"))
        daemon = launch("--data-dir", data, *HTTP)
        assert daemon.http("/healthz")[0] == 200, (way, daemon.log())
        workload.check(daemon.client())
        daemon.client().ask(0x08, b"backup")
        daemon.stop()
        logs.append(daemon.log())
        shutil.rmtree(data)
    return "".join(logs)


@pytest.mark.release
@pytest.mark.parametrize("seed", range(ROUNDS))
def test_a_cut_at_any_sync_loses_nothing_that_was_promised(launch, tmp_path, seed):
    disk = Disk(tmp_path, cut_at=random.Random(seed).randint(20, 600))
    workload = Workload(launch("--data-dir", disk.data, env=disk.env), seed)
    workload.run(workload.put, workload.load, workload.name, workload.replace)
    check_every_way(launch, disk, workload, tmp_path)


@pytest.mark.release
@pytest.mark.parametrize("seed", range(ROUNDS // 4))
def test_a_second_cut_during_the_recovery_loses_nothing_either(launch, tmp_path, seed):
    chance = random.Random(f"second {seed}")
    first = Disk(tmp_path / "first", cut_at=chance.randint(100, 300))
    workload = Workload(launch("--data-dir", first.data, env=first.env), seed)
    workload.run(workload.put, workload.load, workload.name, workload.replace)
    second = Disk(tmp_path / "second", cut_at=chance.randint(1, 50))
    first.after_cut(second.data, chance.choice(WAYS), chance)
    with contextlib.ExitStack() as stack:
        second.adopt(second.data, stack)
        daemon = workload.daemon
        daemon.flags = ["--data-dir", second.data]
        try:
            daemon.start(env=second.env)
        except AssertionError:
            assert daemon.await_exit() == -9
        else:
            workload.run(workload.reopen)
        check_every_way(launch, second, workload, tmp_path)


@pytest.mark.parametrize("file, action", [("/MANIFEST-", "load"), (".log", "put")])
def test_a_torn_record_is_dropped_and_logged(launch, tmp_path, file, action):
    disk = Disk(tmp_path, cut_at=8, cut_in=file)
    workload = Workload(launch("--data-dir", disk.data, env=disk.env), 0)
    workload.run(getattr(workload, action))
    log = check_every_way(launch, disk, workload, tmp_path)
    assert any(file in line and "dropped the last" in line for line in log.splitlines())


def test_a_sync_in_the_middle_of_a_record_promises_none_of_it(launch, tmp_path):
    disk = Disk(tmp_path, cut_at=2, cut_in=".log")
    daemon = launch("--data-dir", disk.data, env={**disk.env, "POWER_CUT_SPLITS": "1"})
    client = daemon.client()
    for key, size in [(b"a", 1), (b"b", 400_000)]:
        client.send(b"\x31\x01\x20\x04", u32(1), *columns([(key, b"v" * size)]))
    assert daemon.await_exit() == -9
    data = disk.after_cut(tmp_path / "after", "zeroed", random.Random(0))
    assert launch("--data-dir", data).client().get(1, b"b") == [b""]


def test_a_plain_write_reaches_the_disk_by_itself(launch, tmp_path):
    disk = Disk(tmp_path)
    daemon = launch("--data-dir", disk.data, env=disk.env)
    for value in (b"the first value", b"the second value"):
        daemon.client().put(1, {b"k": value})
        folder = disk.data / "tables/1"
        (log,) = folder.glob("*.log")
        until(lambda: value in disk.synced(log.stat().st_ino))
    mark = folder / "synced"
    until(lambda: log.stat().st_size.to_bytes(8, "little") in disk.synced(mark.stat().st_ino))
    daemon.kill()
    data = disk.after_cut(tmp_path / "after", "dropped", None)
    assert launch("--data-dir", data).client().get(1, b"k") == [value]


def test_what_a_crash_left_unsynced_is_synced_by_the_next_start(launch, tmp_path):
    disk = Disk(tmp_path)
    daemon = launch("--data-dir", disk.data, env=disk.env)
    daemon.client().put(1, {b"k": b"v"})
    daemon.kill()
    daemon.start(env=disk.env)
    daemon.kill()
    data = disk.after_cut(tmp_path / "after", "dropped", None)
    assert launch("--data-dir", data).client().get(1, b"k") == [b"v"]


def test_a_dropped_table_does_not_get_its_operator_back(launch, tmp_path):
    disk = Disk(tmp_path)
    daemon = launch("--data-dir", disk.data, env=disk.env)
    client = daemon.client()
    client.open(1, MergeOperator="APPEND")
    client.ask(0x0D, u32(1))
    daemon.kill()
    client = launch("--data-dir", disk.after_cut(tmp_path / "after", "dropped", None)).client()
    for value in (b"old", b"new"):
        client.put(1, {b"k": value})
    assert client.get(1, b"k") == [b"new"]


def zero_a_page(path):
    with open(path, "r+b") as file:
        file.seek(4096)
        file.write(bytes(4096))


def cut_in_half(path):
    os.truncate(path, path.stat().st_size // 2)


@pytest.mark.parametrize("damage", [zero_a_page, cut_in_half, os.unlink])
@pytest.mark.parametrize("pattern", ["*.log", "MANIFEST-*"])
def test_damage_to_what_was_synced_is_refused_and_shows_in_healthz(launch, damage, pattern):
    daemon = launch(*HTTP)
    client = daemon.client()
    for key in (b"a", b"b", b"c"):
        client.load(1, {key * 3000 + other: value for other, value in LARGE.items()})
    client.put(1, numbered(100, b"%0100d"), flags=FULLSYNC)
    client.put(2, {b"k": b"v"})
    daemon.kill()
    (path,) = (daemon.data / "tables/1").glob(pattern)
    damage(path)
    client = daemon.restart()
    status, cause = daemon.http("/healthz")
    assert status == 503 and "cannot open table 1" in cause and cause.strip() in daemon.log()
    with pytest.raises(Refused, match="is (damaged|missing).*Restore a backup"):
        client.count(1)
    with pytest.raises(Refused, match="cannot open table 1"):
        client.ask(0x08, b"b")
    assert client.get(2, b"k") == [b"v"]
    client.truncate(1)
    client.ask(0x08, b"b")
    assert daemon.http("/healthz")[0] == 200


def keep_first_record(path):
    os.truncate(path, 7 + int.from_bytes(path.read_bytes()[4:6], "little"))


@pytest.mark.parametrize("damage", [keep_first_record, os.unlink])
def test_damage_to_a_log_that_was_being_flushed_is_refused(launch, tmp_path, damage):
    disk = Disk(tmp_path, cut_at=1, cut_in=".sst")
    daemon = launch("--data-dir", disk.data, *HTTP, env=disk.env)
    client = daemon.client()
    client.open(1, WriteBufferSize=1 << 16)
    for key, value in numbered(100, b"%01000d"):
        client.send(b"\x31\x01\x20\x00", u32(1), key, value)
    assert daemon.await_exit() == -9
    damage(sorted((disk.data / "tables/1").glob("*.log"))[0])
    client = daemon.restart()
    assert daemon.http("/healthz")[0] == 503
    with pytest.raises(Refused, match="write-ahead log is (damaged|missing)"):
        client.count(1)
    daemon.flags.append("--salvage-logs")
    assert daemon.restart().count(1) == 0
    daemon.flags.pop()
    assert daemon.restart().count(1) == 0 and daemon.http("/healthz")[0] == 200


def test_an_sst_file_that_the_disk_cannot_read_shows_in_healthz(launch, tmp_path):
    disk = FaultyDisk(tmp_path)
    daemon = launch("--data-dir", disk.data, *HTTP, env=disk.env)
    client = daemon.client()
    client.load(1, LARGE)
    client.compact(1)
    with disk.failing(1, errno.EIO, counted=READS):
        with pytest.raises(Refused, match="Input/output error"):
            client.get(1, *LARGE)
    status, cause = daemon.http("/healthz")
    assert status == 503 and ".sst" in cause


def test_a_damaged_sst_file_shows_in_healthz_once_it_is_read(launch):
    daemon = launch(*HTTP)
    client = daemon.client()
    client.load(1, {key: random.Random(key).randbytes(4000) for key in LARGE})
    client.ask(0x02, u32(1))
    path = max((daemon.data / "tables/1").glob("*.sst"), key=lambda path: path.stat().st_size)
    sound = path.read_bytes()
    zero_a_page(path)
    client = daemon.restart()
    with pytest.raises(Refused, match="Corruption"):
        client.count(1)
    assert daemon.http("/healthz")[0] == 503
    path.write_bytes(sound)
    client.ask(0x02, u32(1))
    assert client.count(1) == len(LARGE) and daemon.http("/healthz")[0] == 200


@pytest.mark.parametrize(
    "damage, pattern",
    [(os.unlink, "jobs.sqlite-wal"), (zero_a_page, "jobs.sqlite-wal"), (os.unlink, "jobs.sqlite*")],
)
def test_a_loss_in_the_ledger_is_noticed_and_no_apid_is_given_twice(daemon, damage, pattern):
    daemon.client().load(daemon.client().reserve("first"), {b"k": b"v"})
    client = daemon.restart()
    table = client.reserve("second")
    last = client.load(table, {b"k": b"v"}).apid
    daemon.kill()
    for path in daemon.data.glob(pattern):
        damage(path)
    for _ in range(2):
        with pytest.raises(AssertionError, match="lacks the last .* changes.*--salvage-logs"):
            daemon.start()
        assert daemon.await_exit() == 1
    daemon.flags.append("--salvage-logs")
    client = daemon.restart()
    assert "gave up the last" in daemon.log() and client.dump(table) == {b"k": b"v"}
    assert client.start_pull(table) > last + 1
    daemon.flags.clear()
    assert daemon.restart().count(table) == 1


@pytest.mark.parametrize("damage", [cut_in_half, os.unlink])
def test_a_backup_that_was_copied_in_part_is_refused(launch, tmp_path, damage):
    daemon = launch()
    client = daemon.client()
    client.load(client.reserve("name"), {b"k": b"v"})
    for key in (b"a", b"b", b"c"):
        client.load(1, {key * 3000 + other: value for other, value in LARGE.items()})
    client.ask(0x08, b"b")
    data = shutil.copytree(daemon.data / "backups/b", tmp_path / "manifest")
    damage(*(data / "tables/1").glob("MANIFEST-*"))
    restored = launch("--data-dir", data, *HTTP)
    with pytest.raises(Refused, match="MANIFEST is (damaged|missing)"):
        restored.client().count(1)
    assert restored.http("/healthz")[0] == 503
    data = shutil.copytree(daemon.data / "backups/b", tmp_path / "ledger")
    damage(data / "jobs.sqlite")
    with pytest.raises(AssertionError, match="lacks the last|malformed"):
        launch("--data-dir", data)


def test_the_loss_of_a_ledger_that_came_without_a_mark_is_noticed(daemon, client):
    client.load(client.reserve("name"), {b"k": b"v"})
    daemon.stop()
    (daemon.data / "synced").unlink()
    daemon.restart()
    daemon.stop()
    (daemon.data / "jobs.sqlite").unlink()
    with pytest.raises(AssertionError, match="lacks the last"):
        daemon.start()
    assert daemon.await_exit() == 1


def test_damaged_options_show_in_healthz(launch):
    daemon = launch(*HTTP)
    daemon.client().put(1, {b"k": b"v"})
    daemon.stop()
    path = daemon.data / "tables/1.cfg"
    sound = path.read_bytes()
    path.write_bytes(bytes(len(sound)))
    client = daemon.restart()
    status, cause = daemon.http("/healthz")
    assert status == 503 and "1.cfg" in cause
    path.write_bytes(sound)
    assert client.get(1, b"k") == [b"v"] and daemon.http("/healthz")[0] == 200


def drop_last_line(path):
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))


@pytest.mark.parametrize("damage", [os.unlink, drop_last_line])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_table_whose_options_lost_its_operator_is_refused(launch, damage, restarts):
    daemon = launch(*HTTP)
    client = daemon.client()
    client.open(1, MergeOperator="INT64ADD")
    for number in (3, 4):
        client.put(1, {b"k": i64(number)})
        client.ask(0x02, u32(1))
    path = daemon.data / "tables/1.cfg"
    damage(path)
    if restarts:
        client = daemon.restart()
        assert daemon.http("/healthz")[0] == 503
    with pytest.raises(Refused, match="1.cfg is missing or cut short.*MergeOperator=INT64ADD"):
        client.get(1, b"k")
    assert daemon.http("/healthz")[0] == 503
    path.write_text("MergeOperator=INT64ADD\n")
    assert client.get(1, b"k") == [i64(7)] and daemon.http("/healthz")[0] == 200


def test_a_backup_has_the_options_that_an_open_table_has_lost(launch, daemon, client):
    client.open(1, MergeOperator="APPEND")
    (daemon.data / "tables/1.cfg").unlink()
    client.ask(0x08, b"b")
    restored = launch("--data-dir", daemon.data / "backups/b")
    assert restored.client().info(1)["MergeOperator"] == "APPEND"


def test_a_table_that_is_made_while_it_is_described_is_not_taken_for_damaged(launch):
    daemon = launch(*HTTP)
    last_opening = daemon.data / "tables/1/OPTIONS-000001"
    last_opening.parent.mkdir()
    os.mkfifo(last_opening)
    with ThreadPoolExecutor() as threads:
        info = threads.submit(daemon.client().info, 1)
        with open(last_opening, "w") as file:
            (daemon.data / "tables/1.cfg").write_text("MergeOperator=APPEND\n")
            file.write("merge_operator=APPEND\n")
        info.result()
    assert daemon.http("/healthz")[0] == 200
