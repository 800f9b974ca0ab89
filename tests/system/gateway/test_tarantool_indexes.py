"""Indexes against a model, and under races, crashes, jobs and changes of configuration."""

import contextlib
import random
import struct
import threading

import pytest

from gateway_harness import at_once
from harness import mapper, u32, u64, until
from tarantool import (
    ADD,
    ASSIGN,
    CUT,
    DUPLICATE,
    NOT_FOUND,
    PLUS,
    REPLACE,
    RETURN,
    STORAGE,
    Tarantool,
    call,
    delete,
    flags_for,
    insert,
    select,
    space,
    unpack,
    update,
)

INDEXES = ["TREE 1 0:STR 1:NUM", "TREE 1 2:NUM64", "TREE 0 3:STR 1:NUM", "HASH 1 3:STR 4:NUM"]
FIELDS = [(0, 1), (2,), (3, 1), (3, 4)]
TEXTS = [b"", b"\0", b"\0\0", b"\0\xff", b"a", b"a\0", b"ab", b"\xff"]
NUMBERS = [0, 1, 255, 256, 2**32 - 1]
CHOICES = [
    TEXTS,
    list(map(u32, NUMBERS)),
    [u64(n << shift) for n in range(1, 14) for shift in (0, 20, 60)],
    TEXTS,
    list(map(u32, range(9))),
]


def key_of(row, index):
    return tuple(row[n] for n in FIELDS[index])


def order(key, index):
    parts = zip(FIELDS[index], key)
    return tuple(part if n in (0, 3) else int.from_bytes(part, "little") for n, part in parts)


def in_order(rows, index):
    return sorted(rows, key=lambda row: [order(key_of(row, i), i) for i in (index, 0)])


class Model:
    """Makes random requests, each with the reply that it must get."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.rows = {}

    def row(self):
        return tuple(map(self.random.choice, CHOICES))

    def store(self, old_key, row):
        others = [other for key, other in self.rows.items() if key != old_key]
        if any(key_of(row, i) == key_of(other, i) for other in others for i in (0, 1, 3)):
            return DUPLICATE
        self.rows.pop(old_key, None)
        self.rows[row[:2]] = row
        return [row]

    def insert(self):
        row, flag = self.row(), self.random.choice([0, 0, ADD, REPLACE])
        if flag == (ADD if row[:2] in self.rows else REPLACE):
            return insert(0, row, flag | RETURN), DUPLICATE if flag == ADD else NOT_FOUND
        return insert(0, row, flag | RETURN), self.store(row[:2], row)

    def update(self):
        key, values, n = self.row()[:2], self.row(), self.random.randrange(5)
        old = self.rows.get(key)
        wanted = self.store(key, (*old[:n], values[n], *old[n + 1 :])) if old else []
        return update(0, key, (n, ASSIGN, values[n])), wanted

    def delete(self):
        key = self.row()[:2]
        return delete(0, key), [self.rows.pop(key)] if key in self.rows else []

    def key(self, index):
        whole = key_of(self.row(), index)
        return whole if index == 3 else whole[: self.random.randint(0, 3)]

    def select(self):
        index, offset = self.random.randrange(4), self.random.choice([0, 0, 2])
        keys = [self.key(index) for _ in range(self.random.choice([1, 1, 3]))]
        rows = in_order(self.rows.values(), index)
        found = [row for key in keys for row in rows if key_of(row, index)[: len(key)] == key]
        return select(0, index, *keys, offset=offset, limit=9), found[offset : offset + 9]

    def range(self):
        index, down = self.random.randrange(3), self.random.random() < 0.5
        key = self.key(index)
        rows, start = in_order(self.rows.values(), index), order(key, index)
        places = [(order(key_of(row, index), index)[: len(key)], row) for row in rows]
        if down:
            found = [row for place, row in reversed(places) if place <= start]
        else:
            found = [row for place, row in places if place >= start]
        name = "box.select_reverse_range" if down else "box.select_range"
        return call(name, 0, index, 4, *key), found[:4]

    def steps(self, count):
        kinds = [self.insert, self.update, self.delete, self.select, self.range]
        return zip(*(kind() for kind in self.random.choices(kinds, [5, 4, 2, 2, 1], k=count)))


@pytest.fixture
def start(daemon, open_gateway, tmp_path):
    def started(*indexes):
        gateway = open_gateway(daemon, *flags_for(tmp_path, space(0, *indexes)))
        return gateway, gateway.connect("tarantool", Tarantool)

    return started


def stored(client):
    return [unpack(value) for _, value in client.scan(client.find("tarantool.0"))]


def indexes_agree(box, rows):
    found = box.exchange(*(call("box.select_range", 0, index, 10**6) for index in range(4)))
    return found == [in_order(rows, index) for index in range(4)]


def test_pipelines_against_a_model(start, client):
    _, box = start(*INDEXES)
    model = Model(1)
    for count in [1, 3, 30, 300] * 4:
        requests, wanted = model.steps(count)
        assert box.exchange(*requests) == list(wanted)
    assert stored(client) == in_order(model.rows.values(), 0)
    assert indexes_agree(box, model.rows.values())
    # Nothing is left behind: three entries a tuple, and the index's state and stamp.
    assert client.count(client.find("tarantool.0.index")) == 3 * len(model.rows) + 2


@pytest.mark.concurrent
def test_concurrent_writers(start):
    indexes = ("TREE 1 0:NUM", "TREE 1 1:NUM")
    gateways = [start(*indexes)[0] for _ in range(2)]
    near = [gateways[0].connect("tarantool", Tarantool) for _ in range(4)]
    both = near[:2] + [gateways[1].connect("tarantool", Tarantool) for _ in range(2)]

    def claim(n):
        return near[n].exchange(*(insert(0, (u32(100 * n + i), u32(i))) for i in range(40)))

    for replies in zip(*at_once(claim, range(4))):
        assert replies.count(DUPLICATE) == 3

    near[0].ask(insert(0, (u32(1000), u32(1000))))
    add = update(0, [u32(1000)], (1, PLUS, u32(1)))
    replies = sum(at_once(lambda box: box.exchange(*[add] * 25), both), [])
    assert sorted(struct.unpack("<I", row[1])[0] for [row] in replies) == list(range(1001, 1101))
    for box in both:
        assert box.ask(select(0, 1, [u32(1100)])) == [(u32(1000), u32(1100))]

    def number(n):
        calls = (call("box.auto_increment", 0, u32(5000 + 10 * n + i)) for i in range(10))
        return both[n].exchange(*calls)

    numbers = [struct.unpack("<I", row[0])[0] for [row] in sum(at_once(number, range(4)), [])]
    assert sorted(numbers) == list(range(1001, 1041))


@pytest.mark.release
def test_an_update_that_loses_a_race_still_moves_its_tuple(start, client):
    """Field 1 becomes the key. It is the same key at first, and another after the rival's write."""
    (_, mover), (_, rival) = start("TREE 1 0:NUM"), start("TREE 1 0:NUM")
    keys = list(map(u32, range(300)))
    mover.exchange(*(insert(0, (key, key, key)) for key in keys))
    for n, key in enumerate(keys):
        asked = [
            (rival, update(0, [key], (1, ASSIGN, u32(1000 + n)))),
            (mover, update(0, [key], (0, CUT, b""))),
        ]
        for box, request in asked:
            box.send(request)
        assert all(len(box.reply()) == 1 for box, _ in asked)
    for key, value in client.scan(client.find("tarantool.0")):
        assert key == unpack(value)[0][::-1]


@pytest.mark.release
def test_indexes_agree_after_kills_under_writes(daemon, start):
    daemon.keep_port()
    gateway, _ = start(*INDEXES)

    def write(box, seed, under_way):
        model = Model(seed)
        with contextlib.suppress(EOFError, OSError, ValueError):
            while STORAGE not in box.exchange(*next(model.steps(100))):
                under_way.set()

    for seed, victim in enumerate([gateway, daemon, gateway, gateway]):
        under_way = threading.Event()
        box = gateway.connect("tarantool", Tarantool)
        writer = threading.Thread(target=write, args=(box, seed, under_way))
        writer.start()
        until(under_way.is_set)
        victim.process.kill()
        if victim is daemon:
            daemon.await_exit()
            daemon.start()
            box.socket.shutdown(1)
            writer.join()
        else:
            writer.join()
            gateway.await_exit()
            gateway.start()
        box, client = gateway.connect("tarantool", Tarantool), daemon.client()
        until(lambda: box.ask(select(0, 0, [])) != STORAGE)
        rows = stored(client)
        assert rows and indexes_agree(box, rows)
        assert all(len({key_of(row, i) for row in rows}) == len(rows) for i in (1, 3))


REWRITE = """MAP {
    char copy[100];
    memcpy(copy, value, value_len);
    copy[value_len - 1] = 9;
    yak_emit(key, key_len, copy, value_len);
    return 0;
}"""


@pytest.mark.release
def test_indexes_follow_jobs_drops_and_the_configuration(daemon, client, start):
    rows = [(b"k%d" % n, u32(n % 7), u64(999 - n), TEXTS[n % 8], u32(n)) for n in range(300)]
    short = (b"short", u32(0))
    gateway, box = start(INDEXES[0])
    box.exchange(*(insert(0, row) for row in [*rows, short]))
    gateway.stop()

    gateway, box = start(*INDEXES)
    assert box.ask(select(0, 1, [])) == in_order(rows, 1)
    assert box.ask(update(0, short, (2, ASSIGN, u64(1)))) == 2
    assert box.ask(delete(0, short)) == [short]
    assert indexes_agree(box, rows) and gateway.log().count("indexed the") == 1
    gateway.stop()

    gateway, box = start(*INDEXES)
    assert indexes_agree(box, rows) and "indexed the" not in gateway.log()
    table = client.find("tarantool.0")
    client.run(mapper(REWRITE), table, table)
    rows = [(*row[:4], row[4][:3] + b"\x09") for row in rows]
    until(lambda: indexes_agree(box, rows))
    daemon.cli("drop", "tarantool.0.index")
    until(lambda: indexes_agree(box, rows))
    assert box.ask(insert(0, (b"new", *rows[0][1:]))) == DUPLICATE
    replaced = client.find("tarantool.0.index")
    client.ask(0x01, u32(replaced), b"MergeOperator", b"REPLACE")
    until(lambda: indexes_agree(box, rows) and client.find("tarantool.0.index") != replaced)
    gateway.stop()

    # The index comes back after a time without it.
    gateway, box = start(INDEXES[0])
    rows += box.ask(insert(0, (b"new", u32(0), u64(0), b"", u32(0))))
    gateway.stop()
    assert indexes_agree(start(*INDEXES)[1], rows)


@pytest.mark.release
@pytest.mark.parametrize("merge", ["REPLACE", "NULAPPENDSET"])
def test_a_table_that_only_has_the_name_of_an_index_is_left_alone(daemon, client, start, merge):
    gateway, box = start("TREE 1 0:NUM")
    row = u32(1), b"a"
    box.ask(insert(0, row))
    gateway.stop()
    mine = client.reserve("tarantool.0.index")
    copy = f'YAK_MERGE("{merge}"); MAP {{ yak_emit("mine", 4, "!", 1); return 0; }}'
    client.run(mapper(copy), client.find("tarantool.0"), mine)

    gateway, box = start("TREE 1 0:NUM")
    assert box.ask(insert(0, row)) == [row]
    gateway.stop()
    _, box = start("TREE 1 0:NUM", "TREE 1 1:STR")
    assert box.exchange(insert(0, row), select(0, 1, [])) == [STORAGE] * 2
    assert "tarantool.0.index is not an index" in box.message
    client.rename(mine, "mine")
    assert box.ask(select(0, 1, [])) == [row]
    assert client.scan(mine) == [(b"mine", b"!")]
