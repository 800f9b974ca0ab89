"""Back-pressure: what a fast, slow or deaf client may cost the daemon and the other clients."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import u32, until


@pytest.mark.concurrent
def test_no_page_waits_behind_another(launch):
    daemon = launch("--listen-http", "127.0.0.1:0")
    client = daemon.client()
    client.put(1, {b"k": b"v"})
    client.ask(0x02, u32(1))
    # /metrics reads the options of a closed table, and a FIFO makes that last as long as we like.
    options = daemon.data / "tables/1.cfg"
    options.unlink(missing_ok=True)
    os.mkfifo(options)
    with ThreadPoolExecutor() as threads:
        metrics = threads.submit(daemon.http, "/metrics")
        with open(options, "wb"):
            health = threads.submit(daemon.http, "/healthz")
            until(health.done, "/healthz")
            assert health.result() == (200, "ok\n") and not metrics.done()
        assert metrics.result()[0] == 200
    options.unlink()
