import contextlib
import itertools
import os

import pytest

from addresses import own_host
from harness import Daemon

# A client that a test gives no endpoint must not find a real server, nor use real keys.
os.environ["YAKJOB_SERVER"] = f"tcp://{own_host()}:7100"
for name in ("YAKJOB_KEY", "YAKJOB_SERVER_KEY"):
    os.environ.pop(name, None)


@pytest.fixture
def launch(tmp_path):
    """Starts daemons with the given flags. Each must stop cleanly when the test ends."""
    numbers = itertools.count()
    with contextlib.ExitStack() as stack:

        def start(*flags, **how):
            folder = tmp_path / f"daemon{next(numbers)}"
            folder.mkdir(exist_ok=True)
            started = Daemon(folder, *flags, **how)
            stack.callback(started.stop)
            return started

        yield start


@pytest.fixture
def daemon(launch):
    return launch()


@pytest.fixture
def client(daemon):
    return daemon.client()
