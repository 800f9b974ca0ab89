"""How the daemon's threads and its workers are scheduled."""

import os
from pathlib import Path

from harness import numbered


def schedule_of(thread):
    """Its class, and its niceness over the test's own."""
    niceness = os.getpriority(os.PRIO_PROCESS, thread) - os.getpriority(os.PRIO_PROCESS, 0)
    return os.sched_getscheduler(thread), niceness


def test_a_jobs_threads_and_workers_give_way_to_those_that_serve_requests(daemon, client):
    client.put(1, numbered(10))
    client.spin(1, 2, 1)
    found = {}
    for task in Path(f"/proc/{daemon.process.pid}/task").iterdir():
        found.setdefault((task / "comm").read_text().strip(), []).append(int(task.name))
    found["worker"] = daemon.workers()
    low = min(10, 19 - os.getpriority(os.PRIO_PROCESS, 0))
    for name, expected in {
        "sockets": (os.SCHED_OTHER, 0),
        "job": (os.SCHED_BATCH, 0),
        "task": (os.SCHED_BATCH, low),
        "worker": (os.SCHED_BATCH, low),
    }.items():
        assert set(map(schedule_of, found[name])) == {expected}, name
