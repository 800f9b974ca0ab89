"""Stored mappers as Tarantool's procedures."""

import os
import select as sockets

import pytest

from harness import EXAMPLES, PATIENCE, TERMINATED, example, mapper, spinner, u32, u64, until
from tarantool import FAILED, TOO_LONG, Tarantool, call, flags_for, insert, select, space

ROWS = [(u32(1), b"tea", u32(3)), (u32(2), b"x" * 200, u64(2**40)), (u32(3), b"tea", u32(4))]
TOTALS = [(b"tea", u64(7)), (b"x" * 200, u64(2**40))]


@pytest.fixture
def start(daemon, open_gateway, tmp_path):
    def started():
        flags = flags_for(tmp_path, space(0, "HASH 1 0:NUM"))
        gateway = open_gateway(daemon, *flags, "--max-message-mb", 1)
        return gateway, gateway.connect("tarantool", Tarantool)

    return started


def scratch_tables(client):
    found = client.describe().items()
    return [n for n, table in found if table.get("name", "").startswith("tarantool.call.")]


def live_jobs(client):
    return [job for job in client.jobs() if job.state != TERMINATED]


def test_the_example_and_failures(daemon, client, start):
    _, box = start()
    client.ask(0x44, b"totals", example("tarantool_totals.c"))
    flood = "static char big[500000]; MAP { yak_emit(key, key_len, big, sizeof big); return 0; }"
    # A name with a dot, as Lua's procedures mostly have.
    client.ask(0x44, b"app.flood", mapper(flood))
    assert box.ask(call("totals", 0, "by=1", "sum=2")) == []
    box.exchange(*(insert(0, row) for row in ROWS))
    assert box.ask(call("totals", 0, "by=1", "sum=2", "unused=")) == TOTALS
    for arguments, code, cause in [
        (("totals", 0, "by=1"), FAILED, "the parameter `sum` must be"),
        (("totals", 0, "by=1", "sum=9"), FAILED, "returned 1"),
        (("totals", 0, "by"), FAILED, "must be NAME=VALUE"),
        (("totals", 0, "yak.inputs=1"), FAILED, "not start with yak."),
        (("totals", 0, *["a=b"] * 101), FAILED, "at most 100"),
        (("totals", "zero"), FAILED, 'the space is "zero"'),
        (("totals", 1), 57, "Space 1"),
        (("app.flood", 0), TOO_LONG, "--max-message-mb"),
    ]:
        assert box.ask(call(*arguments)) == code and cause in box.message, box.message
    assert client.tables() == sorted(map(client.find, ["tarantool.0", "tarantool.checked"]))

    parameters = ("--param", "by=1", "--param", "sum=2")
    daemon.cli("run", EXAMPLES / "tarantool_totals.c", "tarantool.0", "totals", *parameters)
    assert client.scan(client.find("totals")) == TOTALS

    box.ask(insert(0, (u32(10**6), b"", u32(5))))
    assert box.ask(call("totals", 0, "by=1", "sum=2")) == FAILED and "`empty`" in box.message
    assert box.ask(call("totals", 0, "by=1", "sum=2", "empty=!")) == [(b"!", u64(5)), *TOTALS]


@pytest.mark.release
def test_calls_are_limited_and_a_stop_cancels_them(client, start):
    gateway, box = start()
    client.ask(0x44, b"spin", spinner())
    box.ask(insert(0, ROWS[0]))
    callers = [gateway.connect("tarantool", Tarantool) for _ in range(25)]
    for caller in callers:
        caller.send(call("spin", 0))
    [answered], _, _ = sockets.select([caller.socket for caller in callers], [], [], PATIENCE)
    [refused] = [caller for caller in callers if caller.socket is answered]
    cause = b"24 calls of mappers are under way; try again"
    refused.expect("", f"16000000 31000000 07000000 01070000 {cause.hex()} 00")
    until(lambda: len(live_jobs(client)) == 8)
    assert box.ask(select(0, 0, [u32(1)])) == ROWS[:1]
    gateway.stop()
    assert [job["outcome"] for job in client.jobs()] == ["cancelled"] * 8
    assert scratch_tables(client) == []


@pytest.mark.release
def test_the_output_of_a_killed_gateway_is_dropped_once_it_is_old(launch, open_gateway, tmp_path):
    daemon = launch("--max-running-jobs", 1)
    client = daemon.client()
    gateway = open_gateway(daemon, *flags_for(tmp_path, space(0, "HASH 1 0:NUM")))
    client.ask(0x44, b"totals", example("tarantool_totals.c"))
    totals = call("totals", 0, "by=1", "sum=2")
    box = gateway.connect("tarantool", Tarantool)
    box.exchange(*(insert(0, row) for row in ROWS))
    blocker = client.spin(client.find("tarantool.0"))
    box.send(totals)
    until(lambda: len(live_jobs(client)) == 2)
    gateway.kill()
    client.cancel(blocker)
    [left] = until(lambda: not live_jobs(client) and scratch_tables(client))

    gateway.start()
    box = gateway.connect("tarantool", Tarantool)
    assert box.ask(totals) == TOTALS and scratch_tables(client) == [left]
    mine = client.reserve("tarantool.call.results")
    client.put(mine, {b"k": b"v"})
    for path in (daemon.data / "tables").iterdir():
        os.utime(path, (1000, 1000))
    assert box.ask(totals) == TOTALS and scratch_tables(client) == [mine]
