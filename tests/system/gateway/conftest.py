import contextlib
import itertools

import pytest

from gateway_harness import Gateway


@pytest.fixture
def open_gateway(tmp_path, launch):
    """Starts gateways to a daemon. Each must stop cleanly when the test ends, before the daemon."""
    numbers = itertools.count()
    with contextlib.ExitStack() as stack:

        def start(daemon, *flags, **how):
            log_path = tmp_path / f"gateway{next(numbers)}.log"
            started = Gateway(log_path, daemon.endpoint, *flags, **how)
            stack.callback(started.stop)
            return started

        yield start
