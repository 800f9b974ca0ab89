import contextlib
import itertools
import json
import os

import pytest

import yakjob
from addresses import own_host
from harness import Daemon

# These need pyarrow, which Debian lacks. scripts/test.sh names them to the Python that has it.
collect_ignore = ["current"]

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


@pytest.fixture
def db(daemon):
    with yakjob.Client(daemon.endpoint) as client:
        yield client


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    import distributed

    with distributed.Client(
        n_workers=2,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        local_directory=tmp_path_factory.mktemp("dask"),
    ) as client:
        yield client


@pytest.fixture
def shards(launch):
    daemons = [launch() for _ in range(3)]
    for daemon in daemons:
        daemon.keep_port()
    return daemons


@pytest.fixture
def cluster(shards, tmp_path):
    path = tmp_path / "cluster.json"
    path.write_text(json.dumps({"shards": [{"endpoint": shard.endpoint} for shard in shards]}))
    with yakjob.Cluster(path) as opened:
        yield opened
