"""The command takes numbers as it takes names, and loses no records to a slip."""

import contextlib
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import zmq

from addresses import own_host
from harness import BIN, PATIENCE, identity, u64, until
from lossy import Relay
from shell import FAILED, USAGE, Shell

PEOPLE = "id,name\n1,Ann\n2,Bo\n"


@pytest.fixture
def yakjob(daemon, tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Shell(daemon.endpoint, tmp_path_factory.mktemp("s"), stack)


@pytest.mark.parametrize("table", ["7", "people"])
def test_a_table_shows_its_columns(yakjob, table):
    yakjob("load", table, yakjob.write("a.csv", PEOPLE), "--key", "name")
    assert f"made table {table}" in yakjob.said
    assert yakjob("scan", table) == "id\tname\n1\tAnn\n2\tBo\n"
    assert yakjob("dump", table, "--format", "csv") == PEOPLE
    assert yakjob.json("get", table, "Bo") == [{"id": 2, "name": "Bo"}]
    assert yakjob("consume", yakjob("push", table).strip()) == yakjob("scan", table)
    assert yakjob("scan", table, "--raw") == "Ann\t1,Ann\nBo\t2,Bo\n"


@pytest.mark.parametrize("table", ["7", "people"])
def test_a_table_that_does_not_exist_is_neither_read_nor_made(yakjob, table):
    for line in [
        "scan {}",
        "get {} k",
        "exists {} k",
        "count {}",
        "splits {} 2",
        "dump {}",
        "push {}",
        "copy {} 8",
        "delete {} k",
        "delete-range {} --all",
        "write delete {} k",
        "load {} --append",
        "info {}",
        "close {}",
        "compact {}",
        "truncate {}",
        "rename {} other",
        "drop {}",
    ]:
        assert "there is no table" in yakjob.fail(FAILED, *line.format(table).split(), input="")
    assert yakjob.json("tables") == []


def test_a_write_makes_a_numbered_table(yakjob):
    for line in ["put 1 k v", "swap 2 k v", "increment 3 k", "write put 4 k v", "load 5", "open 6"]:
        yakjob(*line.split(), input="a line\n")
    assert [table["rows"] for table in yakjob.json("tables")] == [1, 1, 1, 1, 1, 0]


@pytest.mark.parametrize("bounds", [("b", ""), ("", "c")])
def test_an_empty_bound_deletes_nothing(yakjob, client, bounds):
    """It is what a shell makes of a variable that is not set."""
    client.put(1, dict.fromkeys([b"a", b"b", b"c"], b""))
    line = ["delete-range", 1, "--start", bounds[0], "--end", bounds[1]]
    assert "is empty" in yakjob.fail(USAGE, *line)
    assert client.count(1) == 3


def test_a_consumer_acknowledges_only_what_it_has_written(yakjob, client):
    client.put(1, {b"k": b"v"})
    apid = yakjob("push", 1).strip()
    with open("/dev/full", "w") as full:
        assert "No space left" in yakjob.fail(FAILED, "consume", apid, stdout=full)
    assert "outcome" not in client.job(int(apid))


def test_a_truncated_table_is_empty_and_a_dropped_one_is_gone(yakjob):
    for table in ("7", "people"):
        yakjob("load", table, input="a line\n")
        yakjob("truncate", table)
        assert yakjob("count", table) == "0\n"
        yakjob("drop", table)
        assert "there is no table" in yakjob.fail(FAILED, "count", table)


def test_drops_beside_loads_leave_no_table_without_a_name(daemon, yakjob):
    def load_often():
        for _ in range(20):
            daemon.cli("load", "t", "--replace", "-f", "csv", input=PEOPLE.encode(), check=False)

    dropped = 0
    with ThreadPoolExecutor() as pool:
        loads = [pool.submit(load_often) for _ in range(2)]
        while not all(load.done() for load in loads):
            dropped += daemon.cli("drop", "t", check=False).returncode == 0
    assert [load.result() for load in loads] == [None, None] and dropped > 0
    assert {table.get("name") for table in yakjob.json("tables")} <= {"t"}


def test_a_table_keeps_its_name_under_a_load(yakjob, client):
    yakjob("load", "t", input="old\n")
    load = yakjob.start("load", "t", "--replace")
    load.stdin.write("new\n" * 200000)
    load.stdin.flush()
    (job,) = until(lambda: [job for job in client.jobs() if "outcome" not in job])
    for line in ("drop t", "rename t kept"):
        assert f"job {job.apid}" in yakjob.fail(FAILED, *line.split())
    yakjob.finish(load)
    assert [(t["name"], t["rows"]) for t in yakjob.json("tables")] == [("t", 200000)]


@pytest.mark.parametrize(
    "line, asks_for_number",
    [
        ("load t --replace", 0x0A),
        ("run m.bc 1 t --replace", 0x0A),
        ("copy 1 t", 0x0A),
        ("drop t", 0x09),
        ("rename t other", 0x09),
    ],
)
def test_a_table_that_was_just_renamed_is_spared(daemon, yakjob, line, asks_for_number):
    yakjob.write("m.bc", identity())
    yakjob("load", 1, input="new\n")
    yakjob("load", "t", input="old\n")
    with Relay(daemon.endpoint, "hold") as relay:
        relay.lose_response(asks_for_number)
        late = yakjob.start(*line.split(), "--server", relay.endpoint)
        until(lambda: relay.lost == 1)
        yakjob("rename", "t", "kept")
        relay.release.set()
        yakjob.finish(late, FAILED, input="new\n")
    assert yakjob("scan", "kept", "--keys", "u64") == "1\told\n"


def test_open_changes_an_operator_that_the_user_names(yakjob):
    yakjob("open", 1, "MergeOperator=APPEND")
    yakjob("put", 1, "k", "a")
    yakjob("open", 1, "MergeOperator=REPLACE", "CompressionMode=ZSTD")
    yakjob("put", 1, "k", "b")
    assert yakjob("get", 1, "k") == "b\n"


@contextlib.contextmanager
def old_server(endpoint):
    """Says that it is release 0.1.0, and yes to all else. Gives the types of its requests."""
    asked = []
    done = threading.Event()

    def serve(socket):
        while not done.is_set():
            if socket.poll(20):
                peer, header, *_ = socket.recv_multipart()
                asked.append(header[2])
                status = u64(0x7FF07) if header[2] == 0 else b"\0"
                answer = header[:3] + status + header[-8:]
                socket.send_multipart([peer, answer, b"yakjob 0.1.0 (LLVM 22)\0"])

    with zmq.Context.instance().socket(zmq.ROUTER) as socket:
        socket.linger = 0
        socket.bind(endpoint)
        thread = threading.Thread(target=serve, args=[socket])
        thread.start()
        try:
            yield asked
        finally:
            done.set()
            thread.join()


def test_an_old_server_can_only_be_described_backed_up_and_stopped(yakjob):
    yakjob.env["YAKJOB_SERVER"] = endpoint = f"ipc://{yakjob.folder}/old"
    with old_server(endpoint) as asked:
        for line in ["delete-range 1 --end 3", "put 1 k v --values text", "drop t", "rerun 1"]:
            said = yakjob.fail(FAILED, *line.split())
            assert '"yakjob 0.1.0 (LLVM 22)"; upgrade it to yakjob 0.2.0 or later' in said
        assert "0.1.0" in yakjob("info") and set(asked) == {0x00}
        yakjob("backup", "before")
        yakjob("stop")
        assert asked[-2:] == [0x08, 0x05]


def test_the_gateway_refuses_an_old_server(tmp_path_factory):
    endpoint = f"ipc://{tmp_path_factory.mktemp('s')}/old"
    command = [BIN / "yakjob-gateway", "--server", endpoint, "--nmdb", f"{own_host()}:0"]
    with old_server(endpoint):
        done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 1 and "upgrade it to yakjob 0.2.0" in done.stderr
