"""How the daemon's threads and its workers are scheduled."""

import contextlib
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import BIN, Refused, numbered, spinner, until


def threads_of(daemon):
    """Their IDs, by name."""
    found = {}
    for task in Path(f"/proc/{daemon.process.pid}/task").iterdir():
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            found.setdefault((task / "comm").read_text().strip(), []).append(int(task.name))
    return found


def schedule_of(thread):
    """Its class, and its niceness over the test's own."""
    niceness = os.getpriority(os.PRIO_PROCESS, thread) - os.getpriority(os.PRIO_PROCESS, 0)
    return os.sched_getscheduler(thread), niceness


def test_a_jobs_threads_and_workers_give_way_to_those_that_serve_requests(daemon, client):
    client.put(1, numbered(10))
    client.spin(1, 2, 1)
    found = threads_of(daemon)
    found["worker"] = daemon.workers()
    low = min(10, 19 - os.getpriority(os.PRIO_PROCESS, 0))
    for name, expected in {
        "sockets": (os.SCHED_OTHER, 0),
        "job": (os.SCHED_BATCH, 0),
        "task": (os.SCHED_BATCH, low),
        "worker": (os.SCHED_BATCH, low),
    }.items():
        assert set(map(schedule_of, found[name])) == {expected}, name


def test_the_template_of_workers_starts_while_the_mapper_compiles(launch, tmp_path):
    worker = tmp_path / "worker"
    gate = tmp_path / "gate"
    os.mkfifo(gate)
    worker.write_text(
        f'#!/bin/sh\n[ "$1" != compile ] || read line <"{gate}"\nexec "{BIN}/yakjob-worker" "$@"\n'
    )
    worker.chmod(0o700)
    daemon = launch("--worker", worker)
    client = daemon.client()
    client.put(1, numbered(10))
    with ThreadPoolExecutor() as pool:
        for code in b"not bitcode", spinner():
            submitted = pool.submit(client.submit, code, 1, 2, 1)
            with open(gate, "w"):
                template = until(daemon.template)
                assert len(daemon.workers()) == 1
            if code != spinner():
                assert isinstance(submitted.exception(), Refused) and daemon.workers() == []
                until(lambda: "job" not in threads_of(daemon))
    apid = submitted.result()
    until(lambda: "spinning" in client.log(apid))
    assert daemon.template() == template and len(daemon.workers()) == 1
