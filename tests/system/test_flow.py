"""Back-pressure: what a fast, slow or deaf client may cost the daemon and the other clients."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import u32, until

MB = 1 << 20
HTTP = ["--listen-http", "127.0.0.1:0"]
# A client that takes almost nothing off the network until the test asks for it.
DEAF = {"rcvhwm": 1, "rcvbuf": 65536, "sndhwm": 0}


def settled(measure):
    """Its value once that has stopped changing. On a slow machine it is too low, never too high."""
    last = None
    while (value := measure()) != last:
        last = value
        time.sleep(0.2)
    return value


def carried_out(daemon, request):
    return daemon.metrics().get(f'requests_total{{request="{request}"}}', 0)


@pytest.mark.concurrent
def test_no_page_waits_behind_another(launch):
    daemon = launch(*HTTP)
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


@pytest.mark.concurrent
@pytest.mark.parametrize("value_size, id_size", [(2 * MB, 0), (0, MB)])
def test_unread_responses_are_limited_in_bytes(launch, value_size, id_size):
    value, name = bytes(value_size), bytes(id_size)
    daemon = launch(*HTTP, "--max-queued-mb", 24)
    daemon.client().put(1, {b"k": value})
    deaf = daemon.client(**DEAF)
    for _ in range(48):
        deaf.send(b"\x31\x01\x10" + name, u32(1), b"k")
    until(lambda: carried_out(daemon, "read"))
    assert settled(lambda: carried_out(daemon, "read")) * len(value + name) < 40 * MB
    for _ in range(48):
        assert deaf.receive() == [b"\x31\x01\x10\x00" + name, value]
