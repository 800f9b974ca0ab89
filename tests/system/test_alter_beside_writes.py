"""No write is lost to an alter or left in the old form, whenever it comes and whatever dies."""

import json
import random
import threading

import pytest

from batches import batch, create, load_batches, pull_rows, upsert
from harness import Refused, to_bytes, u32, u64, until
from test_alter import load_rows, start_alter, values
from test_newer_writes import held_up

COLUMNS = "id text key; n text; pad text"
DELETE = 0x08


@pytest.fixture
def client(launch):
    return launch("--max-running-jobs", 1).client()


def fill(client, ids, pad=""):
    create(client, 1, COLUMNS.replace(";", ","))
    upsert(client, 1, COLUMNS, [(str(id), "0", pad) for id in ids])


@pytest.mark.parametrize("pad", ["", "." * 3000], ids=["small", "large"])
@pytest.mark.parametrize("change", ["type id i64", "rename id id", "add total i64 sum"])
def test_every_kind_of_newer_write_is_converted(client, change, pad):
    fill(client, range(1000), pad)
    with held_up(client):
        job = start_alter(client, 1, "type n i64", change)
        upsert(client, 1, COLUMNS, [("5", "1", pad), ("2000", "2", pad), ("2001", "3", pad)])
        upsert(client, 1, "id text", [("6",), ("2001",), ("no number",)], DELETE)
        client.ask(0x22, u32(1), b"", b"3", b"4")
        load_batches(client, 1, batch(COLUMNS, [(str(id), "4", pad) for id in range(350, 900)]))
        written = pull_rows(client, 1)[1]
    client.succeed(job)
    form = int if "type" in change else str
    rows = [row[:3] for row in pull_rows(client, 1)[1]]
    assert rows == sorted((form(id), int(n), pad) for id, n, _ in written)


def test_a_newer_write_that_cannot_be_converted_fails_the_alter(client):
    fill(client, [1])
    with held_up(client):
        job = start_alter(client, 1, "type n i64")
        upsert(client, 1, COLUMNS, [("2", "n/a", "")])
    assert 'key "2" cannot be converted' in client.wait(job)["error"]
    assert pull_rows(client, 1) == (COLUMNS, [("1", "0", ""), ("2", "n/a", "")])


@pytest.mark.parametrize("newer", [["07"], ["8", "08"]])
def test_a_newer_key_that_would_join_another_fails_the_alter(client, newer):
    fill(client, [7])
    with held_up(client):
        job = start_alter(client, 1, "type id i64")
        upsert(client, 1, COLUMNS, [(id, "1", "") for id in newer])
    entry = client.wait(job)
    assert entry["error_code"] == "duplicate-key" and f"key {int(newer[0])}" in entry["error"]
    assert client.count(1) == 1 + len(newer)


def test_a_key_may_take_the_place_of_its_deleted_twin(client):
    fill(client, [7, 8])
    with held_up(client):
        job = start_alter(client, 1, "type id i64")
        upsert(client, 1, COLUMNS, [("07", "new", ""), ("08", "gone", "")])
        upsert(client, 1, "id text", [("7",), ("08",)], DELETE)
    client.succeed(job)
    assert pull_rows(client, 1)[1] == [(7, "new", ""), (8, "0", "")]


def test_newer_operands_count_once(client):
    create(client, 1, "id i64 key, n i64 sum, size i64 mean")
    upsert(client, 1, "id i64; n i64; size i64", [(1, 1, 1)])
    with held_up(client):
        job = start_alter(client, 1, "type n f64", "add note text")
        upsert(client, 1, "id i64; n i64; size i64", [(1, 1, 2)])
    client.succeed(job)
    upsert(client, 1, "id i64; n i64; size i64", [(1, 1, 6)])
    assert pull_rows(client, 1)[1] == [(1, 3.0, 3.0, None)]


@pytest.mark.parametrize("record", ['{"a":2,"new":true}', '{"a":2.5}'])
def test_columns_that_widen_meanwhile_stay_wide(client, record):
    load_rows(client, 1, "json\ni64 last a", '{"a":1}')
    with held_up(client):
        job = start_alter(client, 1, "rename a b")
        client.put(1, {b"2": to_bytes(record)})
        widened = client.columns_of(1)
    client.succeed(job)
    assert client.columns_of(1) == widened.replace("last a", "last b")
    assert values(client, 1) == ['{"b":1}', record.replace('"a"', '"b"')]


def test_two_alters_at_once_both_count(client):
    fill(client, [1])
    with held_up(client):
        jobs = [start_alter(client, 1, change) for change in ("type n i64", "drop pad")]
    for job in jobs:
        client.succeed(job)
    assert pull_rows(client, 1) == ("id text key; n i64", [("1", 0)])


@pytest.mark.parametrize("change", ["type n i64", "drop pad"])
def test_a_load_that_an_alter_has_overtaken_is_told_to_run_again(client, change):
    fill(client, [1])
    load, late = (client.start(0x61, u32(1), b"format", b"batch") for _ in range(2))
    frames = batch(COLUMNS, [("2", "0", "")])
    client.ask(0x62, u64(load), u64(0), *frames)
    client.succeed(start_alter(client, 1, change))
    client.ask(0x63, u64(load), u64(1))
    assert client.wait(load)["error_code"] == "conflict"
    with pytest.raises(Refused, match="was altered"):
        client.ask(0x62, u64(late), u64(0), *frames)
    assert client.count(1) == 1


def test_a_cancelled_alter_changes_nothing(client):
    fill(client, [1])
    with held_up(client):
        job = start_alter(client, 1, "drop pad")
        client.cancel(job)
        assert client.wait(job)["outcome"] == "cancelled"
    assert pull_rows(client, 1) == (COLUMNS, [("1", "0", "")])


class Writer(threading.Thread):
    """Writes keys of its own, as text that any of their types can take, until its server dies."""

    KEYS = 400

    def __init__(self, daemon, number, model, chance):
        super().__init__()
        self.client = daemon.client()
        self.client.receive = self.receive
        self.first = 1000 * (number + 1)
        self.model = model
        self.chance = random.Random(chance.random())
        self.killed = threading.Event()
        self.writes = 0
        self.unsure = {}
        self.failure = None

    def receive(self):
        while not self.client.socket.poll(20):
            if self.killed.is_set():
                raise EOFError
        return self.client.socket.recv_multipart()

    def write(self):
        start = self.first + self.chance.randrange(self.KEYS)
        ids = range(start, start + self.chance.choice([1, 1, 5, 40]))
        kind = self.chance.choice(["put", "put", "put", "delete", "range"])
        self.unsure = {id: self.chance.randrange(10**6) if kind == "put" else None for id in ids}
        if kind == "put":
            rows = [(str(id), str(n), "." * 1500) for id, n in self.unsure.items()]
            upsert(self.client, 1, "id text; n text; pad text", rows, 0x02)
        elif kind == "delete":
            upsert(self.client, 1, "id text", [(str(id),) for id in ids], DELETE | 0x02)
        else:
            bounds = map(to_bytes, (ids.start, ids.stop))
            self.client.ask(0x22, u32(1), b"", *bounds, flags=b"\x02")
        self.model.update(self.unsure)
        self.unsure = {}
        self.writes += 1

    def run(self):
        try:
            while True:
                self.write()
        except EOFError:
            pass
        except (Refused, AssertionError) as failure:
            self.failure = failure


@pytest.mark.parametrize("layout", ["rows", "csv", "json"])
def test_alters_beside_writers_and_kills_agree_with_a_model(daemon, layout):
    chance = random.Random(layout)
    client = daemon.client()
    model = dict.fromkeys([*range(1000, 1400), *range(2000, 2400)], 0)
    if layout == "rows":
        fill(client, model, "." * 1500)
    else:
        cells = {id: {"id": str(id), "n": "0", "pad": "." * 1500} for id in model}
        write = json.dumps if layout == "json" else lambda row: ",".join(row.values())
        records = {to_bytes(id): to_bytes(write(row)) for id, row in cells.items()}
        client.load(1, records, f"{layout}\ntext key id\ntext last n\ntext last pad")
    for _ in range(3):
        writers = [Writer(daemon, number, model, chance) for number in range(2)]
        for writer in writers:
            writer.start()
        try:
            for turn in range(5):
                writes = writers[0].writes
                until(lambda: writers[0].writes > writes or writers[0].failure)
                types = {name: chance.choice(["text", "i64"]) for name in ("id", "n")}
                has_extra = "extra" in client.columns_of(1)
                changes = [f"type {name} {kind}" for name, kind in types.items()]
                changes.append("drop extra" if has_extra else "add extra f64")
                job = start_alter(client, 1, *changes)
                if turn < 4:
                    client.succeed(job)
            client.wait_up_to(job, chance.randrange(40))
        finally:
            daemon.process.kill()
            for writer in writers:
                writer.killed.set()
                writer.join()
            daemon.await_exit()
        assert [writer.failure for writer in writers] == [None, None]
        daemon.start()
        client = daemon.client()
        is_done = client.job(job)["outcome"] == "succeeded"
        assert ("extra" in client.columns_of(1)) == (has_extra != is_done)
        rows = pull_rows(client, 1)[1]
        found = {int(id): int(n) for id, n, *_ in rows}
        assert len(found) == len(rows)
        for writer in writers:
            if all(found.get(id) == n for id, n in writer.unsure.items()):
                model.update(writer.unsure)
        assert found == {id: n for id, n in model.items() if n is not None}
