"""Loads of rows without keys, which the daemon numbers."""

import contextlib
import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pandas
import pytest

import yakjob
from harness import Refused, columns, flatten, u32, u64

NUMBER_ROWS = {"number-rows": "true"}


def row(number):
    return number.to_bytes(8, "big")


def send(client, *chunks, **options):
    apid = client.start(0x61, u32(1), *flatten({**NUMBER_ROWS, **options}))
    for number, values in enumerate(chunks):
        client.ask(0x62, u64(apid), u64(number), *columns([(b"#", value) for value in values]))
    return apid, len(chunks)


def commit(client, apid, chunk_count):
    client.ask(0x63, u64(apid), u64(chunk_count))
    return apid


@pytest.mark.parametrize("width", [1, 700_000], ids=["a batch", "files"])
def test_rows_get_their_numbers_at_the_commit(client, width):
    a, b, c, d, e = (bytes([letter]) * width for letter in b"abcde")
    early, late = send(client, [c, b], [], [a]), send(client, [e], [d])
    client.put(1, {row(7): b"put"})
    for load in (late, early):
        client.succeed(commit(client, *load))
    assert client.scan(1) == list(zip(map(row, range(7, 13)), [b"put", e, d, c, b, a]))
    client.succeed(commit(client, *send(client, [b, a], mode="replace")))
    assert client.scan(1) == [(row(1), b), (row(2), a)]


def test_rows_cannot_follow_other_keys(client):
    load = send(client, [b"v"])
    client.put(1, {b"word": b"v"})
    assert "is not a row number" in client.wait(commit(client, *load))["error"]
    with pytest.raises(Refused, match="the last key of table 1 is not a row number"):
        send(client, [b"v"])
    assert client.scan(1) == [(b"word", b"v")]


@pytest.mark.concurrent
def test_concurrent_appends_all_succeed_with_their_rows_together(daemon, client):
    loads, rows = 12, 3000

    def append(load):
        if load % 2 == 0:
            text = "load,place\n" + "".join(f"{load},{place}\n" for place in range(rows))
            flags = ["--append"] if load > 0 else []
            daemon.cli("load", "events", "--format", "csv", *flags, input=text.encode())
        else:
            with yakjob.Client(daemon.endpoint) as db:
                db.table("events").load(pandas.DataFrame({"load": load, "place": range(rows)}))

    append(0)
    with ThreadPoolExecutor(loads) as threads:
        list(threads.map(append, range(1, loads)))
    keys, values = zip(*client.records(client.find("events")))
    assert list(keys) == [row(number + 1) for number in range(loads * rows)]
    cells = [tuple(map(int, value.split(b","))) for value in values]
    runs = [list(run) for _, run in itertools.groupby(cells, lambda cell: cell[0])]
    assert sorted(runs) == [[(load, place) for place in range(rows)] for load in range(loads)]


@contextlib.contextmanager
def repeating(action):
    stop = threading.Event()

    def repeat():
        while not stop.is_set():
            action()

    with ThreadPoolExecutor(1) as threads:
        result = threads.submit(repeat)
        try:
            yield
        finally:
            stop.set()
    result.result()


@pytest.mark.concurrent
@pytest.mark.parametrize("delete", [(0x22, u32(1), b"", b"", b""), (0x21, u32(1), row(2))])
def test_rows_come_after_a_delete_that_is_made_during_their_commit(daemon, client, delete):
    consumer = daemon.client()
    with repeating(lambda: consumer.ask(*delete)):
        for _ in range(3):
            client.succeed(commit(client, *send(client, [b"v" * 100] * 20000)))


@pytest.mark.concurrent
def test_rows_are_not_merged_into_puts_that_took_their_numbers(daemon, client):
    client.open(1, MergeOperator="APPEND")
    writer, numbers = daemon.client(), itertools.count(1)
    load = send(client, [b"v" * 100] * 20000)
    with repeating(lambda: writer.put(1, {row(next(numbers)): b"put"})):
        ended = client.wait(commit(client, *load))
    assert ended["outcome"] == "succeeded" or "Load the rows again" in ended["error"]
    assert not [key for key, value in client.records(1) if value.startswith(b"putv")]


def test_keys_that_a_client_chose_to_come_last_are_checked_at_the_commit(client):
    apid = client.start(0x61, u32(1), b"mode", b"append")
    client.ask(0x62, u64(apid), u64(0), *columns([(row(1), b"late")]))
    client.put(1, {row(1): b"early"})
    assert "append them again" in client.wait(commit(client, apid, 1))["error"]
    assert client.scan(1) == [(row(1), b"early")]


def test_keys_that_a_client_chose_overwrite_no_put_made_during_their_commit(client):
    """The commit flushes the table after it has checked the keys. The puts aim at that flush."""
    for table, delay in enumerate([0.002, 0.004, 0.008, 0.016, 0.032, 0.064], 1):
        client.put(table, {row(number): b"old" for number in range(20000)})
        apid = client.start(0x61, u32(table), b"mode", b"append")
        client.ask(0x62, u64(apid), u64(0), *columns([(row(20000), b"v" * 1_100_000)]))
        commit(client, apid, 1)
        time.sleep(delay)
        client.put(table, {row(20000): b"put"})
        ended = client.wait(apid)
        assert ended["outcome"] == "succeeded" or "again" in ended["error"]
        assert client.get(table, row(20000))[0][:9] == b"put"


def test_a_cluster_numbers_rows_across_its_shards(cluster):
    table = cluster.table(1)
    for start in (0, 30):
        table.load(pandas.DataFrame({"n": range(start, start + 30)}))
    assert list(zip(table, table.rows())) == [(row(n + 1), {"n": n}) for n in range(60)]


def test_a_cluster_says_which_shards_have_the_rows_of_a_load_that_failed(cluster, monkeypatch):
    def flush(load, real=yakjob.streams.Load.flush):
        if load.job.status().statistics["output_table"] == 1:
            cluster.clients[1].table(1).put({row(4): record})
        real(load)

    cluster.clients[1].table(2).load([{"n": 0}])
    record = cluster.clients[1].table(2)[1]
    cluster.settle_cuts(1, [row(3), row(5)])
    monkeypatch.setattr(yakjob.streams.Load, "flush", flush)
    first = cluster.shards[0].endpoint
    with pytest.raises(yakjob.JobFailed, match=f"committed on {first}, and then cut off"):
        cluster.table(1).load(pandas.DataFrame({"n": range(6)}))
    assert [list(part) for part in cluster.table(1).parts[:2]] == [[row(1), row(2)], [row(4)]]
