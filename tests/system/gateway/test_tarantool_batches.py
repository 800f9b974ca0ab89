"""Requests that share their round trips must give what they would one by one."""

import random
import selectors
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import u32, until
from lossy import Relay
from tarantool import (
    ADD,
    ASSIGN,
    DUPLICATE,
    PLUS,
    RETURN,
    STORAGE,
    TOO_LONG,
    Tarantool,
    call,
    delete,
    flags_for,
    insert,
    select,
    space,
    update,
)

BY_BOTH = "TREE 1 0:NUM", "TREE 1 1:STR", "TREE 0 2:STR"


@pytest.fixture
def connect(open_gateway, tmp_path):
    def connected(daemon, config, *flags):
        gateway = open_gateway(daemon, *flags_for(tmp_path, config), *flags)
        return gateway.connect("tarantool", Tarantool)

    return connected


@pytest.mark.parametrize("size", [1, pytest.param(250_000, marks=pytest.mark.release)])
def test_a_pipeline_over_many_spaces(daemon, connect, size):
    """With large tuples a batch ends early, and must not have carried out a later write."""
    indexes = [["TREE 1 0:NUM"], ["TREE 1 0:NUM", "TREE 0 1:NUM"]] * 4
    box = connect(daemon, "".join(space(n, *each) for n, each in enumerate(indexes)))
    models = [{u32(k): (u32(k), u32(0), bytes(size)) for k in range(12)} for _ in indexes]
    for number, model in enumerate(models):
        box.exchange(*(insert(number, row) for row in model.values()))
    draw = random.Random(1)

    def step(kinds):
        number, key = draw.randrange(len(models)), u32(draw.randrange(14))
        model, kind = models[number], draw.choice(kinds)
        old = [model[key]] if key in model else []
        if kind == "count" and old:
            model[key] = key, u32(int.from_bytes(old[0][1], "little") + 1), old[0][2]
            return update(number, [key], (1, PLUS, u32(1))), [model[key]]
        if kind == "add":
            model.setdefault(key, (key, u32(1), b""))
            wanted = DUPLICATE if old else [model[key]]
            return insert(number, (key, u32(1), b""), ADD | RETURN), wanted
        if kind == "put" and draw.random() < 0.3:
            model[key] = key, u32(2), b"new"
            return insert(number, model[key]), [model[key]]
        if kind == "delete":
            model.pop(key, None)
            return delete(number, [key]), old
        if kind == "probe" and number % 2:
            count = u32(draw.randrange(3))
            found = [row for _, row in sorted(model.items()) if row[1] == count]
            return select(number, 1, [count], limit=2), found[:2]
        return select(number, 0, [key]), old

    mixes = [["get"], ["get", "count"], ["get", "get", "add"], ["get", "probe", "count", "put"]]
    for kinds in [*mixes, ["get", "probe", "count", "put", "add", "delete"]]:
        requests, wanted = zip(*(step(kinds) for _ in range(150)))
        replies = box.exchange(*requests)
        assert [n for n, reply in enumerate(replies) if reply != wanted[n]] == []


@pytest.mark.release
def test_a_batch_that_is_full_still_reaches_the_write_that_went_ahead(daemon, connect):
    box = connect(daemon, space(0, "TREE 1 0:NUM") + space(1, "TREE 1 0:NUM"))
    huge, small = (u32(0), bytes(17 << 20)), (u32(1),)
    box.ask(insert(0, huge))
    asked = [select(0, 0, small), insert(1, small), insert(0, small, ADD | RETURN)]
    *replies, last = box.exchange(*asked, select(0, 0, huge[:1]))
    assert replies == [[], [small], [small]] and last == [huge]


def test_selects_past_the_first_entries_and_past_stale_ones(daemon, client, connect):
    box = connect(daemon, space(0, *BY_BOTH))
    sizes = [0, 1, 31, 32, 33, 200]
    groups = {b"%03d" % n: [] for n in sizes}
    for number, name in enumerate(name for name in groups for _ in range(int(name))):
        groups[name].append((u32(number), b"%d" % number, name))
    box.exchange(*(insert(0, row) for rows in groups.values() for row in rows))
    # Their entries stay, as after a crash.
    gone = [groups[b"001"].pop(), groups[b"033"].pop(0)]
    gone += [groups[b"200"].pop(0) for _ in range(40)]
    client.ask(0x21, u32(client.find("tarantool.0")), *(row[0][::-1] for row in gone))

    asked = [(name, limit) for name in groups for limit in (1, 32, 33, 170, 2**32 - 1)]
    replies = box.exchange(*(select(0, 2, [name], limit=limit) for name, limit in asked))
    assert replies == [groups[name][:limit] for name, limit in asked]
    rows = sum(groups.values(), [])
    assert box.ask(select(0, 2, *([name] for name in groups), offset=3, limit=99)) == rows[3:102]
    assert box.ask(select(0, 1, *([row[1]] for row in (gone + rows) * 5))) == rows * 5
    assert client.count(client.find("tarantool.0.index")) == 2 * len(rows) + 2


def test_duplicates_from_before_a_unique_index_are_each_found(daemon, open_gateway, tmp_path):
    def start(unique):
        config = space(0, "TREE 1 0:NUM", f"TREE {unique} 1:STR")
        gateway = open_gateway(daemon, *flags_for(tmp_path, config))
        return gateway, gateway.connect("tarantool", Tarantool)

    rows = [(u32(n), b"twin") for n in (0, 1, 2, 255, 256, 257, 258, 512)]
    gateway, box = start(0)
    box.exchange(*(insert(0, row) for row in rows))
    gateway.stop()
    _, box = start(1)
    while rows:
        assert box.ask(select(0, 1, [b"twin"])) == rows
        assert box.ask(call("box.select_reverse_range", 0, 1, 99)) == rows[::-1]
        assert box.ask(insert(0, (u32(9), b"twin"))) == DUPLICATE
        box.ask(delete(0, rows.pop(len(rows) // 2)[:1]))
    assert box.ask(insert(0, (u32(9), b"twin"))) == [(u32(9), b"twin")]


@pytest.mark.release
def test_large_entries_and_replies_fail_no_neighbour(launch, connect):
    config = space(0, "TREE 1 3:STR", *BY_BOTH[1:])
    daemon = launch("--max-response-mb", 2)
    box = connect(daemon, config, "--max-message-mb", 1)
    small = [(b"", b"%d" % n, b"small", b"%03d" % n) for n in range(300)]
    large = [(b"", b"%d" % n, b"%d" % (n // 2), b"%d" % n * 40_000) for n in range(300, 370)]
    too_many = [(bytes(100_000), b"%d" % n, b"many", b"%d" % n) for n in range(400, 411)]
    for row in too_many + large:
        box.ask(insert(0, row))
    box.exchange(*(insert(0, row) for row in small))
    asked = [(select(0, 1, row[1:2]), [row]) for row in small + large + small]
    asked += [(select(0, 2, [b"many"]), TOO_LONG), (select(0, 2, [b"small"]), small)]
    asked += [(select(0, 2, large[n][2:3]), large[n : n + 2]) for n in range(0, 70, 2)] * 2
    with ThreadPoolExecutor(1) as thread:
        thread.submit(box.send, b"".join(request for request, _ in asked))
        assert [n for n, (_, wanted) in enumerate(asked) if box.reply() != wanted] == []

    client = daemon.client()
    client.ask(0x21, u32(client.find("tarantool.0")), *(row[3] + b"\0\0" for row in large))
    assert box.ask(select(0, 1, *(row[1:2] for row in large + small))) == small


def test_an_empty_record_is_not_taken_for_none(daemon, client, connect):
    box = connect(daemon, space(0, *BY_BOTH))
    rows = [(u32(n), b"%d" % n, b"") for n in range(3)]
    box.ask(insert(0, rows[0]))
    client.put(client.find("tarantool.0"), {row[0][::-1]: b"" for row in rows[1:]})
    asked = [insert(0, rows[1], ADD), delete(0, rows[1][:1]), insert(0, rows[2]), select(0, 1, [])]
    assert box.exchange(*asked) == [DUPLICATE, STORAGE, rows[2:], rows[::2]]


ROW, RENAMED, MOVED = (u32(1), b"a", b"x"), (u32(1), b"b", b"x"), (u32(1), b"a", b"y")


@pytest.mark.parametrize(
    "held, first, meanwhile, left",
    [
        # The entry is taken for stale, since its record is yet to come.
        (0x20, insert(0, RENAMED), select(0, 1, [b"b"]), RENAMED),
        (0x20, update(0, ROW[:1], (2, ASSIGN, b"y")), select(0, 2, [b"y"]), MOVED),
        # The entry that the replace was going to keep is removed.
        (0x20, insert(0, RENAMED), insert(0, MOVED), RENAMED),
        # The entries that the delete is about to remove are needed again.
        (0x25, delete(0, ROW[:1]), insert(0, ROW), ROW),
    ],
    ids=["unique", "not unique", "kept", "ended"],
)
def test_no_entry_is_lost_between_two_gateways(daemon, connect, held, first, meanwhile, left):
    config = space(0, *BY_BOTH)
    other = connect(daemon, config)
    with Relay(daemon.endpoint, "hold") as relay:
        box = connect(relay, config)
        assert other.ask(insert(0, ROW)) == box.ask(insert(0, ROW)) == [ROW]
        relay.lose_response(held)
        box.send(first)
        until(lambda: relay.lost)
        assert other.ask(meanwhile) != STORAGE
        relay.release.set()
        assert box.reply() != STORAGE
        by_each = [select(0, index, [left[index]]) for index in range(3)]
        assert other.exchange(*by_each) == [[left]] * 3


@pytest.mark.release
def test_a_gateway_that_only_reads_lets_in_no_duplicate(daemon, connect):
    """It meets an entry whose record is yet to come, and is slow in whatever it does about that."""
    config = space(0, *BY_BOTH)
    with Relay(daemon.endpoint, "hold") as near, Relay(daemon.endpoint, "hold") as far:
        writer, reader = connect(near, config), connect(far, config)
        assert writer.ask(insert(0, ROW)) == reader.ask(select(0, 1, [])) == [ROW]
        writer.ask(insert(0, ROW))
        near.lose_response(0x20)
        writer.send(insert(0, RENAMED))
        until(lambda: near.lost)
        far.lose_response(0x25)
        reader.send(select(0, 1, [b"b"]))
        with selectors.DefaultSelector() as replies:
            replies.register(reader.socket, selectors.EVENT_READ)
            until(lambda: far.lost or replies.select(0))
        near.release.set()
        assert writer.reply() == [RENAMED]
        assert writer.ask(insert(0, (u32(2), b"b", b""))) == DUPLICATE


@pytest.mark.release
def test_a_fill_that_was_emptied_does_not_pass_for_another_gateways(daemon, client, connect):
    config = space(0, *BY_BOTH)
    with Relay(daemon.endpoint, "hold") as near, Relay(daemon.endpoint, "hold") as far:
        first, second = connect(near, config), connect(far, config)
        by_name = select(0, 1, ROW[1:2])
        assert first.ask(insert(0, ROW)) == first.ask(by_name) == second.ask(by_name) == [ROW]
        # The first has put its entries, and the second has yet to.
        for box, relay, held in (first, near, 0x20), (second, far, 0x13):
            client.truncate(client.find("tarantool.0.index"))
            relay.lose_response(held)
            box.send(by_name)
            until(lambda: relay.lost)
        for box, relay in (first, near), (second, far):
            relay.release.set()
            assert box.reply() == [ROW]


@pytest.mark.release
def test_busy_writers_let_selects_by_an_index_in(daemon, open_gateway, tmp_path):
    gateway = open_gateway(daemon, *flags_for(tmp_path, space(0, *BY_BOTH)))
    reader, *writers = (gateway.connect("tarantool", Tarantool) for _ in range(7))
    reader.ask(insert(0, (*ROW, u32(0))))
    for writer in writers:
        writer.send(update(0, ROW[:1], (3, PLUS, u32(1))) * 150)
    seen = reader.exchange(*[call("box.select_range", 0, 1, 1)] * 40)
    assert len({row[3] for [row] in seen}) > 10
