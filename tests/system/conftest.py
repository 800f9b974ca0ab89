import contextlib
import itertools

import pytest

from harness import Daemon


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
