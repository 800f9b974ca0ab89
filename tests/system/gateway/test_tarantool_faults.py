"""Spaces with indexes, while the daemon refuses, crashes, loses responses or drops the index."""

import contextlib
import errno
import threading

import pytest

from faulty_disk import FaultyDisk
from harness import Refused, u32, until
from lossy import Relay
from tarantool import (
    ASSIGN,
    CUT,
    DUPLICATE,
    STORAGE,
    Tarantool,
    flags_for,
    insert,
    select,
    space,
    update,
)

ROWS = [(u32(n), b"name %03d" % n) for n in range(20)]
BY_NAME, BY_KEY = select(0, 1, []), select(0, 0, [])


def names(client):
    return [table.get("name") for table in client.describe().values()]


@pytest.fixture
def start(open_gateway, tmp_path):
    def started(daemon):
        config = space(0, "TREE 1 0:NUM", "TREE 1 1:STR")
        gateway = open_gateway(daemon, *flags_for(tmp_path, config))
        box = gateway.connect("tarantool", Tarantool)
        assert box.exchange(*(insert(0, row) for row in ROWS)) == [[row] for row in ROWS]
        return gateway, box

    return started


@pytest.mark.concurrent
def test_an_index_may_be_dropped_while_it_is_in_use(daemon, client, start):
    gateway, box = start(daemon)
    asked = [select(0, 1, ROWS[3][1:]), insert(0, (u32(99), ROWS[4][1]))]
    replies, done = [], threading.Event()

    def use():
        while not done.is_set():
            replies.append(box.exchange(*asked))

    def find_index():
        with contextlib.suppress(Refused):
            return client.find("tarantool.0.index")

    user = threading.Thread(target=use)
    user.start()
    try:
        for count in range(1, 5):
            index = until(find_index)
            fills = gateway.log().count("indexed the")
            if count % 2:
                client.ask(0x0D, u32(index), b"")
            else:
                client.truncate(index)
            until(lambda: gateway.log().count("indexed the") > fills)
            seen = len(replies)
            until(lambda: len(replies) > seen + 1)
    finally:
        done.set()
        user.join()
    assert [reply for reply in replies if reply != [[ROWS[3]], DUPLICATE]] == []
    assert None not in names(client)


@pytest.mark.release
def test_every_crash_of_the_daemon_is_noticed(daemon, start):
    """The last one comes while the gateway is idle, and loses an entry as a power cut may."""
    daemon.keep_port()
    gateway, box = start(daemon)
    daemon.kill()
    daemon.start()
    assert box.ask(BY_NAME) == ROWS
    client = daemon.client()
    index = client.find("tarantool.0.index")
    client.ask(0x21, u32(index), client.scan(index, limit=1)[0][0])
    daemon.kill()
    daemon.start()
    gateway.stop()
    gateway.start()
    assert gateway.connect("tarantool", Tarantool).ask(BY_NAME) == ROWS


@pytest.mark.release
def test_a_full_disk_refuses_writes_and_no_select(launch, tmp_path, start):
    (tmp_path / "daemon0").mkdir()
    disk = FaultyDisk(tmp_path / "daemon0")
    _, box = start(launch(env=disk.env))
    rename = update(0, ROWS[0][:1], (1, ASSIGN, b"z"))
    # One of these falls between an entry and its tuple.
    for number in range(1, 5):
        with disk.failing(number, errno.ENOSPC, lasts=True):
            replies = box.exchange(rename, rename, rename, BY_KEY, BY_NAME)
        assert replies[2] == STORAGE and replies[4] == sorted(replies[3], key=lambda row: row[1])
        until(lambda: box.ask(update(0, ROWS[0][:1], (1, ASSIGN, b"a%d" % number))) != STORAGE)


@pytest.mark.release
def test_a_refused_write_does_not_fail_its_neighbours(launch, start):
    _, box = start(launch("--max-request-mb", 1))
    box.ask(insert(0, (u32(32), b"short", b"y" * 600_000)))
    rows = [(u32(30), b"x"), (u32(31), b"y"), (u32(33), b"z")]
    asked = [insert(0, row) for row in rows]
    asked.insert(2, update(0, [u32(32)], (1, CUT, b"")))
    assert box.exchange(*asked) == [rows[:1], rows[1:2], STORAGE, rows[2:]]
    assert "max-request-mb" in box.message


@pytest.mark.release
def test_a_lost_response_at_any_step_leaves_the_index_true(daemon, start):
    with Relay(daemon.endpoint, "cut") as relay:
        _, box = start(relay)
        steps = [(kind, 1) for kind in (0x10, 0x20, 0x25, 0x23)]
        for number, (kind, field) in enumerate([*steps, (0x12, 0), (0x23, 0)]):
            row = list(ROWS[number])
            row[field] = b"new%d" % number
            relay.lose_response(kind)
            reply = box.ask(update(0, ROWS[number][:1], (field, ASSIGN, row[field])))
            assert relay.lost == number + 1
            rows = box.ask(BY_KEY)
            assert len(rows) == len(ROWS) and (reply == STORAGE or tuple(row) in rows)
            assert box.ask(BY_NAME) == sorted(rows, key=lambda row: row[1])


@pytest.mark.release
@pytest.mark.parametrize("gateways", [1, 2])
def test_a_write_that_outlasts_its_index(daemon, client, open_gateway, tmp_path, gateways):
    flags = flags_for(tmp_path, space(0, "TREE 1 0:NUM", "TREE 0 1:STR"))
    with Relay(daemon.endpoint, "hold") as relay:
        started = [open_gateway(server, *flags) for server in [relay, daemon][:gateways]]
        writer, reader = (started[n].connect("tarantool", Tarantool) for n in (0, -1))
        assert writer.ask(insert(0, ROWS[0])) == reader.ask(BY_NAME) == ROWS[:1]
        # The check of the space's keys ends with a put, which is not the one to hold.
        until(lambda: writer.ask(insert(0, ROWS[0])) and "tarantool.checked" in names(client))
        relay.lose_response(0x20)
        writer.send(insert(0, ROWS[1]))
        until(lambda: relay.lost)
        daemon.cli("drop", "tarantool.0.index")
        reader.send(BY_NAME)
        until(lambda: "tarantool.0.index" in names(client))
        if gateways == 2:
            assert reader.reply() == ROWS[:1]
        relay.release.set()
        assert writer.reply() == ROWS[1:2]
        if gateways == 1:
            assert reader.reply() == ROWS[:2]
        assert reader.ask(BY_NAME) == ROWS[:2]
        assert None not in names(client)


@pytest.mark.release
def test_an_index_that_is_dropped_under_its_fill_leaves_nothing(daemon, client, start):
    with Relay(daemon.endpoint, "hold") as relay:
        _, box = start(relay)
        client.truncate(client.find("tarantool.0.index"))
        relay.lose_response(0x23)
        box.send(select(0, 1, ROWS[3][1:]))
        until(lambda: relay.lost)
        daemon.cli("drop", "tarantool.0.index")
        relay.release.set()
        assert box.reply() == [ROWS[3]]
        assert None not in names(client)
