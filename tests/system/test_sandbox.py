"""Mappers that step outside what a mapper may do. Each ends only its own job."""

import errno
import re
from pathlib import Path

import pytest

from harness import ROOT, identity, mapper, numbered, u64, until
from test_bad_mappers import SYSCALL, misbehave

REFUSED_CALLS = {
    "open": 'call(2, (long)"{file}", 0101, 0600, 0, 0)',
    "openat": 'call(257, -100, (long)"{file}", 0101, 0600, 0)',
    "read a table": 'call(2, (long)"{data}/tables/2/CURRENT", 0, 0, 0, 0)',
    "stat": 'call(4, (long)"{data}", (long)malloc(999), 0, 0, 0)',
    "stat what is not there": 'call(262, -100, (long)"{file}", (long)malloc(999), 0, 0)',
    "dup": "call(32, 3, 0, 0, 0, 0)",
}
CALLS = {
    "mkdir": 'call(83, (long)"{file}", 0700, 0, 0, 0)',
    "unlink": 'call(87, (long)"{data}/tables/2/CURRENT", 0, 0, 0, 0)',
    "socket": "call(41, 2, 1, 0, 0, 0)",
    "fork": "call(57, 0, 0, 0, 0, 0)",
    "clone": "call(56, 17, 0, 0, 0, 0)",
    "exec": 'call(59, (long)"/bin/true", 0, 0, 0, 0)',
    "kill": "call(62, {daemon}, 9, 0, 0, 0)",
    "tgkill": "call(234, {daemon}, {daemon}, 6, 0, 0)",
    "executable mmap": "call(9, 0, 4096, 7, 0x22, -1)",
    "executable mprotect": "call(10, (long)malloc(1 << 20) & -4096, 4096, 7, 0, 0)",
    "shared mmap": "call(9, 0, 4096, 3, 1, 4)",
    "x32": "call(0x40000000 + 39, 0, 0, 0, 0, 0)",
    "raise a limit": "call(160, 9, (long)(long[]){{-1, -1}}, 0, 0, 0)",
}


@pytest.fixture
def daemon(launch):
    """In a user namespace of the test's, which lets any user look into the workers."""
    return launch(wrapper=["unshare", "-r"])


@pytest.fixture
def bystander(client):
    """A job that is under way throughout, and afterwards one that succeeds."""
    client.put(1, numbered(100))
    client.put(2, {b"old": b"value"})
    apid = client.start_pull(1, 10)
    yield
    assert client.drain(apid) == numbered(100) and client.scan(2) == [(b"old", b"value")]
    client.run(identity(), 1, 3)


def test_system_calls(daemon, client, bystander):
    file = daemon.folder / "scratch"
    for name, call in CALLS.items():
        statement = call.format(file=file, data=daemon.data, daemon=daemon.process.pid)
        error = client.run_failing(misbehave(statement, before=SYSCALL), workers=1)["error"]
        assert "forbidden system call" in error, name
    assert not file.exists() and daemon.workers() == []


def test_looking_for_a_file_gets_an_errno_and_nothing_else(daemon, client, bystander):
    file = daemon.folder / "scratch"
    for name, call in REFUSED_CALLS.items():
        statement = 'yak_count("errno", -%s)' % call.format(file=file, data=daemon.data)
        entry = client.run(misbehave(statement, before=SYSCALL), 1, 4, 1)
        assert entry.counters == {"errno": errno.EACCES}, name
    assert not file.exists()


@pytest.mark.parametrize(
    "words",
    [
        "0xffffffff, 0",
        "REPORT_BLOCK, 0xffffffff",
        "REPORT_BLOCK, 8, 0x7fffffff, 0",
        "REPORT_DONE, 8, 0xffffffff, 0",
        "REPORT_REJECTED, 8, 0x7fffffff, 1",
        "REPORT_EXPLAINED, 8, 0, 0",
    ],
    ids=["type", "size", "block", "counter", "rejection", "out of turn"],
)
def test_forged_messages(client, bystander, words):
    statement = (
        f"unsigned m[] = {{{words}}}; call(20, 3, (long)(long[]){{(long)m, sizeof m}}, 1, 0, 0)"
    )
    before = f'{SYSCALL}\n#include "{ROOT}/jit/protocol/messages.h"\n'
    entry = client.run_failing(
        misbehave(statement, before=before), params={"yak.max-bad-records": 100}
    )
    assert re.search("malformed|do not add up", entry["error"])


@pytest.mark.parametrize("byte", [0, 2, 0xFF])
def test_scribbling_over_the_shared_memory(daemon, client, bystander, byte):
    """The mapper waits to be told where its status page is: the one shared page it can write."""
    apid = client.submit(
        mapper(
            f"""
        static volatile unsigned long page;
        MAP {{
            yak_log("%p", &page);
            while (!page) {{}}
            memset((void *)page, {byte}, 4096);
            abort();
        }}"""
        ),
        workers=1,
    )
    variable = int(until(lambda: client.log(apid)), 16)
    (worker,) = daemon.workers()
    page = re.search("^([0-9a-f]+)-.*yakjob-status", Path(f"/proc/{worker}/maps").read_text(), re.M)
    with open(f"/proc/{worker}/mem", "r+b", buffering=0) as memory:
        memory.seek(variable)
        memory.write(u64(int(page[1], 16)))
    assert "SIGABRT" in client.wait(apid)["error"]


def test_scribbling_over_the_input_and_the_runtime(client, bystander):
    for statement in (
        "memset((char *)value - 200, 0xFF, 400)",
        "char *volatile p = malloc(8); memset(p - 100000, 0xFF, 1 << 30)",
    ):
        assert client.run_failing(misbehave(statement))["error"]
    client.run(identity(), 1, 4)
    assert client.scan(4) == numbered(100)


def test_a_flood_of_log_lines_is_cut(client, bystander):
    entry = client.run(
        mapper('MAP { for (int i = 0; i < 2000; i++) yak_log("%100d", i); return 0; }')
    )
    assert len(client.log(entry.apid)) < 70000 and "left out" in client.log(entry.apid)
