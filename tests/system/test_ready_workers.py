"""Workers are forked from a template, and some are kept ready for a mapper that keeps coming."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness import BIN, columns, identity, is_gone, mapper, numbered, u64, until

MAX_READY = 8

# Emits how often its process has been set up, how many records it has seen, and if the key matches.
WITNESS = r"""
#include <yakjob/fields.h>
static int made, seen;
__attribute__((constructor)) static void make(void) { made++; }
MAP {
    const char *pattern = yak_param("pattern", NULL) ?: "";
    size_t wanted = (size_t)atoi(yak_param("mb", NULL) ?: "0") << 20;
    char *volatile block = malloc(wanted + 1);
    char text[100];
    int size = sprintf(text, "%d %d %d", made, ++seen,
                       yak_match(pattern, yak_text_of(key, key_len), NULL, 0));
    yak_emit(key, key_len, text, (size_t)size);
    return block == NULL;
}
"""


@pytest.fixture
def daemon(launch):
    """In a user namespace, so that an ordinary user may look into its workers."""
    return launch(wrapper=["unshare", "-r"])


def is_linked(pid):
    try:
        maps = Path(f"/proc/{pid}/maps").read_text()
    except (FileNotFoundError, ProcessLookupError):
        return False
    return any(line.split()[1] == "r-xp" and len(line.split()) == 5 for line in maps.splitlines())


def status_of(pid, name):
    return int(Path(f"/proc/{pid}/status").read_text().split(f"\n{name}:")[1].split()[0])


def await_ready(daemon, count):
    """With no job running. Those of earlier jobs have a window, and may still be on their way."""

    def found():
        workers = daemon.workers()
        try:
            if any("yakjob-input" in Path(f"/proc/{pid}/maps").read_text() for pid in workers):
                return None
        except (FileNotFoundError, ProcessLookupError):
            return None
        return len(workers) == count and all(map(is_linked, workers)) and set(workers)

    return until(found, f"{count} ready workers")


def make_ready(daemon, client, code, count=1, **how):
    client.put(1, numbered(2))
    for _ in range(2):
        client.run(code, workers=count, **how)
    return await_ready(daemon, count)


def answers(client):
    return [value.decode() for _, value in client.scan(2)]


def test_a_mapper_that_has_run_once_leaves_only_the_template(daemon, client):
    client.put(1, numbered(2))
    assert daemon.children() == []
    client.run(identity())
    until(lambda: daemon.children() == [daemon.template()])


def test_a_ready_worker_serves_one_job_with_that_jobs_parameters(daemon, client):
    code = mapper(WITNESS)
    ready = make_ready(daemon, client, code)
    for pattern, expected in ("0$", ["1 1 1", "1 2 0"]), ("1$", ["1 1 0", "1 2 1"]):
        client.run(code, workers=1, params={"pattern": pattern})
        assert answers(client) == expected
        until(lambda: all(map(is_gone, ready)), "the end of the worker that was used")
        ready = await_ready(daemon, 1)


def test_a_ready_worker_is_locked_down_small_and_has_only_its_own_channel(daemon, client):
    ready = make_ready(daemon, client, identity(), 2)
    shared = []
    for pid in *ready, daemon.template():
        descriptors = {fd.name: str(fd.readlink()) for fd in Path(f"/proc/{pid}/fd").iterdir()}
        assert sorted(descriptors) == ["1", "2", "3"]
        maps = [line.split() for line in Path(f"/proc/{pid}/maps").read_text().splitlines()]
        (page,) = [line[4] for line in maps if line[1].endswith("s")]
        shared += [page, descriptors["1"], descriptors["3"]]
        assert status_of(pid, "RssAnon") < 8 << 10
    assert len(set(shared)) == len(shared)
    own_filters = status_of(os.getpid(), "Seccomp_filters")
    assert {status_of(pid, "Seccomp_filters") for pid in ready} == {own_filters + 1}


def test_other_code_and_other_limits_get_other_workers(daemon, client):
    code = mapper(WITNESS)
    ready = make_ready(daemon, client, code, params={"mb": 50})
    client.run(identity(), workers=1)
    assert client.scan(2) == numbered(2)
    entry = client.run_failing(code, workers=1, params={"mb": 50, "yak.memory-mb": 20})
    assert "yak_map" in entry["error"]
    assert await_ready(daemon, 1) == ready


def test_a_ready_worker_has_the_time_limit_and_the_log_of_its_job(daemon, client):
    code = mapper('MAP { yak_log("here"); while (yak_param("hang", NULL)) {} return 0; }')
    ready = make_ready(daemon, client, code)
    apid = client.submit(code, workers=1, params={"hang": 1, "yak.record-timeout-ms": 50})
    assert "timed out after 50 ms" in client.wait(apid)["error"]
    assert client.log(apid).split() == ["here"] and all(map(is_gone, ready))


def test_each_worker_has_a_stack_canary_and_random_numbers_of_its_own(client):
    code = mapper(
        """
        #include <sys/random.h>
        MAP {
            uint64_t secrets[2] = {*(volatile uint64_t __seg_fs *)0x28};
            getrandom(&secrets[1], 8, 0);
            yak_emit((char *)secrets, 8, (char *)&secrets[1], 8);
            return 0;
        }"""
    )
    client.put(1, numbered(1))
    for _ in range(4):
        client.run(code, workers=1)
    assert len({secret for record in client.scan(2) for secret in record}) == 8


def test_none_is_kept_with_large_variables(daemon, client):
    """Linking touches all their pages."""
    large = mapper("static volatile char large[40 << 20]; MAP { return large[key_len]++; }")
    client.put(1, numbered(1))
    for code in large, large, identity(), identity():
        client.run(code, workers=1)
    (ready,) = await_ready(daemon, 1)
    assert status_of(ready, "RssAnon") < 8 << 10


def test_only_a_few_are_kept(daemon, client):
    first = make_ready(daemon, client, identity(), 2)
    for _ in range(2):
        client.run(mapper(WITNESS), workers=MAX_READY + 2)
    until(lambda: all(map(is_gone, first)))
    await_ready(daemon, MAX_READY)


def test_killing_what_is_idle_costs_no_job_anything(daemon, client):
    """Not even one that could not redo a dead worker's part."""
    sent = {"yak.input": "client"}

    def run():
        apid = client.submit(mapper('YAK_MERGE("INT64ADD"); MAP { return 0; }'), 1, 2, 1, sent)
        client.ask(0x62, u64(apid), u64(0), *columns(numbered(5)))
        client.ask(0x63, u64(apid), u64(1))
        entry = client.succeed(apid)
        assert (entry["records_in"], entry["worker_restarts"]) == (5, 0)

    run()
    run()
    idle = [*await_ready(daemon, 1), daemon.template()]
    for pid in idle:
        os.kill(pid, signal.SIGKILL)
    until(lambda: all(map(is_gone, idle)))
    run()
    await_ready(daemon, 1)
    assert daemon.template() is not None and not set(idle) & set(daemon.children())


def test_jobs_run_without_a_template_and_are_not_held_by_one_that_hangs(launch, tmp_path):
    worker = tmp_path / "worker"
    worker.write_text(f'#!/bin/sh\n[ "$1" != template ] && exec "{BIN}/yakjob-worker" "$@"\n')
    worker.chmod(0o700)
    daemon = launch("--worker", worker)
    client = daemon.client()
    client.put(1, numbered(2))
    client.run(identity())
    assert client.scan(2) == numbered(2)

    until(lambda: daemon.children() == [])
    worker.write_text("#!/bin/sh\nexec /bin/sleep 1000\n")
    entry = client.run_failing(identity(), params={"yak.timeout-ms": 50})
    assert "timed out" in entry["error"]


@pytest.mark.concurrent
def test_jobs_side_by_side_share_no_worker(daemon, client):
    client.put(1, numbered(2))
    code = mapper(WITNESS)

    def run(target, own):
        for round in range(8):
            own.run(code, 1, target, 1, {"pattern": f"{round % 2}$"})
            expected = [b"1 %d %d" % (i + 1, i == round % 2) for i in range(2)]
            assert [value for _, value in own.scan(target)] == expected

    with ThreadPoolExecutor() as pool:
        list(pool.map(run, range(2, 5), [daemon.client() for _ in range(3)]))


@pytest.mark.parametrize("how", ["stop", "kill"])
def test_they_go_with_the_daemon(daemon, client, how):
    idle = [*make_ready(daemon, client, identity()), daemon.template()]
    getattr(daemon, how)()
    until(lambda: all(map(is_gone, idle)))


@pytest.mark.slow
def test_they_go_when_no_job_comes_and_return_with_one(daemon, client):
    make_ready(daemon, client, identity())
    until(lambda: daemon.children() == [])
    client.run(identity(), workers=1)
    await_ready(daemon, 1)
