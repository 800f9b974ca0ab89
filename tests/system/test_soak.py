"""Many small jobs of every type leave nothing behind. YAKJOB_SOAK_JOBS says how many."""

import os

import pytest
import zmq

from harness import TERMINATED, columns, identity, mapper, numbered, u32, u64, until

pytestmark = pytest.mark.release

PAGE = ["--listen-http", "127.0.0.1:0"]


def seven_jobs(client, sink, endpoint):
    client.put(1, numbered(20))
    client.run(identity(), workers=1)
    client.run_failing(mapper("MAP { abort(); }"), workers=1)
    client.succeed(client.start_copy(1, 3))
    assert client.drain(client.start_pull(1, 7)) == numbered(20)
    client.cancel(client.start_pull(1, 7, kind=0x43))
    load = client.start(0x61, u32(4))
    client.ask(0x62, u64(load), u64(0), *columns(numbered(5)))
    client.ask(0x63, u64(load), u64(1))
    client.succeed(load)
    client.succeed(client.start(0x40, u32(1), b"", b"", b"", b"endpoint", endpoint.encode()))
    while sink.poll(0):
        sink.recv_multipart()


@pytest.mark.slow
def test_memory_descriptors_threads_and_snapshots_are_flat(launch, tmp_path):
    endpoint = f"ipc://{tmp_path}/sink"
    daemon = launch("--allow-forward", endpoint, "--history-jobs", 50, *PAGE)
    client = daemon.client()

    def usage_after(rounds):
        for _ in range(rounds):
            seven_jobs(client, sink, endpoint)
        until(
            lambda: all(job.state == TERMINATED for job in client.jobs())
            and client.info(1)["Snapshots"] == "0"
        )
        # The one that is kept ready for the mapper that succeeds.
        until(lambda: len(daemon.workers()) == 1)
        for table in client.tables():
            client.compact(table)
            client.ask(0x02, u32(table))
        return daemon.status("RssAnon") // 1024, len(daemon.descriptors()), daemon.status("Threads")

    with zmq.Context.instance().socket(zmq.PULL) as sink:
        sink.bind(endpoint)
        jobs = int(os.environ.get("YAKJOB_SOAK_JOBS", 560))
        early = usage_after(jobs // 7 // 5)
        late = usage_after(jobs // 7 - jobs // 7 // 5 + 1)
    print(f"MB, descriptors and threads: {early} after a fifth of {jobs} jobs, {late} after all")
    assert late[0] <= early[0] + 24 and late[1] <= early[1] + 4 and late[2] <= early[2] + 4
