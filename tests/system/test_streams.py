"""Pull, push, forward, copy and load jobs."""

import struct
import threading

import pytest
import zmq

from addresses import own_host
from harness import (
    RUNNING,
    Refused,
    columns,
    flatten,
    from_columns,
    i64,
    identity,
    numbered,
    pairs,
    u32,
    u64,
    until,
)


@pytest.mark.parametrize(
    "count, limit, shape",
    [
        (0, None, []),
        (3, None, [(2, 3)]),
        (8, None, [(0, 4), (0, 4)]),
        (9, None, [(0, 4), (0, 4), (2, 1)]),
        (20, 8, [(0, 4), (0, 4)]),
        (20, 6, [(0, 4), (2, 2)]),
        (20, 0, []),
    ],
)
def test_chunk_boundaries(client, count, limit, shape):
    client.open(1)
    client.put(1, numbered(count))
    apid = client.start_pull(1, 4, limit=limit)
    chunks = [client.chunk(apid) for _ in shape]
    assert [(flag, len(frames) // 2) for flag, frames in chunks] == shape
    assert [client.chunk(apid), client.chunk(apid)] == [(0x01, [])] * 2
    records = [record for _, frames in chunks for record in pairs(frames)]
    assert records == numbered(count)[:limit]
    entry = client.succeed(apid)
    assert (entry["records_out"], entry["chunks"]) == (len(records), len(shape))
    assert entry["bytes_out"] == sum(len(key + value) for key, value in records)
    assert client.info(1)["Snapshots"] == "0"


def test_a_chunk_cut_short_by_its_size_is_not_the_last(client):
    client.put(1, numbered(5, b"x" * 3_000_000))
    apid = client.start_pull(1, 100)
    assert [
        (flag, len(frames) // 2) for flag, frames in (client.chunk(apid) for _ in range(4))
    ] == [(0, 2), (0, 2), (2, 1), (1, 0)]


@pytest.mark.parametrize(
    "options, expected",
    [
        ({"key-filter": "b"}, [(b"ab", b"2"), (b"b", b"12")]),
        ({"value-filter": "1"}, [(b"a", b"1"), (b"b", b"12")]),
        ({"prefix": "a", "reverse": "true"}, [(b"ab", b"2"), (b"a", b"1")]),
        ({"keys-only": "1", "value-filter": "2"}, [(b"ab", b""), (b"b", b"")]),
        ({"end": "exclusive"}, [(b"a", b"1"), (b"ab", b"2")]),
    ],
)
def test_pull_options(client, options, expected):
    client.put(1, {b"a": b"1", b"ab": b"2", b"b": b"12", b"c": b"12"})
    assert client.drain(client.start_pull(1, end=b"b", options=options)) == expected


def test_a_lost_response_is_asked_for_again(daemon, client):
    client.put(1, numbered(25))
    apid = client.start_pull(1, 10)
    received = []
    for number in range(3):
        forgetful = daemon.client()
        forgetful.send(b"\x31\x01\x50", u64(apid), u64(number))
        until(lambda: client.job(apid)["chunks"] == number + 1)
        forgetful.close()
        received += pairs(client.chunk(apid, number)[1])
    assert received == numbered(25)
    assert client.succeed(apid)["records_out"] == 25
    assert client.chunk(apid, 2) == (0x02, [item for pair in numbered(25)[20:] for item in pair])
    client = daemon.restart()
    flag, (message,) = client.chunk(apid, 2)
    assert flag == 0x10 and b"no longer kept" in message
    assert client.chunk(apid, 3) == client.chunk(apid) == (0x01, [])


def test_chunks_may_be_asked_for_ahead_within_a_window(client):
    client.put(1, numbered(60))
    apid = client.start_pull(1, 1)
    assert client.chunk(apid, 15) == (0, list(numbered(60)[15]))
    assert b"too far ahead; ask for chunk 0 first" in client.chunk(apid, 16)[1][0]
    for number in [*range(1, 15), 0, *range(16, 50), 59]:
        assert client.chunk(apid, number) == (0, list(numbered(60)[number]))
    assert b"chunk 3 of job 1 is no longer kept" in client.chunk(apid, 3)[1][0]
    assert client.chunk(apid, 60) == (0x01, [])
    assert client.job(apid).state == RUNNING
    assert client.drain(apid) == numbered(60)[50:59]


@pytest.mark.parametrize("ending", ["expired", "cancelled", "interrupted"])
@pytest.mark.concurrent
def test_a_pull_that_ends_early_gives_an_error_and_never_the_end(daemon, client, ending):
    client.put(1, numbered(30))
    apid = client.start_pull(1, 10, options={"lease-ms": 300} if ending == "expired" else {})
    assert client.chunk(apid)[0] == 0
    if ending == "cancelled":
        client.cancel(apid)
    elif ending == "interrupted":
        daemon.kill()
        client = daemon.restart()
    assert client.wait(apid)["outcome"] == ending
    for number in (None, 0, 1, 99):
        flag, (message,) = client.chunk(apid, number)
        assert flag == 0x10 and ending.encode() in message
    assert client.info(1)["Snapshots"] == "0"
    client.ask(0x04, u32(1))


def test_each_request_renews_the_lease(client):
    client.put(1, numbered(10))
    apid = client.start_pull(1, 1, options={"lease-ms": 1000})
    unattended = client.start_pull(1, 1, options={"lease-ms": 1500})
    until(lambda: client.chunk(apid, 0)[0] != 0 or "outcome" in client.job(unattended))
    assert client.drain(apid) == numbered(10)[1:]


@pytest.mark.concurrent
def test_parallel_readers_share_a_snapshot(client):
    client.put(1, numbered(10))
    first = client.start_pull(1, end=b"k000004")
    client.put(1, numbered(20, b"new"))
    second = client.start_pull(1, start=b"k000005", options={"snapshot": first})
    assert client.drain(first) + client.drain(second) == numbered(10)
    with pytest.raises(Refused, match="job 1 has no snapshot of table 1 to share"):
        client.start_pull(1, options={"snapshot": first})


@pytest.mark.slow
def test_a_thousand_pulls_are_open_without_a_thread_each(daemon, client):
    client.put(1, numbered(30))
    jobs = [client.start_pull(1, 10) for _ in range(1000)]
    assert all(client.chunk(apid)[0] == 0 for apid in jobs)
    assert daemon.status("Threads") < 100 and client.info(1)["Snapshots"] == "1000"
    assert all(client.drain(apid) == numbered(30)[10:] for apid in jobs)
    assert client.info(1)["Snapshots"] == "0"


def test_the_wrong_request_for_a_job(client):
    client.open(1)
    pull, push = client.start_pull(1), client.start_pull(1, kind=0x43)
    assert client.chunk(push) == (0x10, [b"job 2 is not a pull job\0bad-request\0"])
    with pytest.raises(Refused, match="job 1 is not a push job"):
        client.ask(0x51, u64(pull), u32(1))
    with pytest.raises(Refused, match="job 1 is not a load job"):
        client.ask(0x63, u64(pull), u64(0))


class Consumer:
    def __init__(self, daemon, apid, credit):
        self.client = daemon.client()
        self.apid = apid
        self.give(credit)

    def give(self, credit, *finished):
        self.client.send(b"\x31\x01\x51", u64(self.apid), u32(credit), *map(u64, finished))

    def take(self):
        """The flag, and the frames after the APID, of the next 0x52 message."""
        while (frames := self.client.receive())[0][2] == 0x51:
            assert frames == [b"\x31\x01\x51\x00"]
        assert frames[0][:3] == b"\x31\x01\x52" and frames[1] == u64(self.apid)
        return frames[0][3], frames[2:]

    def take_all(self, chunks, decode=pairs):
        while (message := self.take())[0] != 0x01:
            (number,) = struct.unpack("<Q", message[1][0])
            chunks.append((number, decode(message[1][1:])))
            self.give(1, number)
        return chunks


def joined(chunks):
    assert sorted(number for number, _ in chunks) == list(range(len(chunks)))
    return [record for _, records in sorted(chunks) for record in records]


@pytest.mark.concurrent
def test_push_shares_chunks_among_clients(daemon, client):
    client.put(1, numbered(3000))
    apid = client.start_pull(1, 10, options={"format": "columns"}, kind=0x43)
    consumers = [Consumer(daemon, apid, 2) for _ in range(3)]
    until(lambda: all(consumer.client.socket.poll(0) for consumer in consumers))
    shares = [[] for _ in consumers]
    threads = [
        threading.Thread(target=consumer.take_all, args=[share, from_columns])
        for consumer, share in zip(consumers, shares)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert all(shares) and joined(sum(shares, [])) == numbered(3000)
    assert client.succeed(apid)["records_out"] == 3000
    assert Consumer(daemon, apid, 1).take() == (0x01, [])


def test_push_sends_no_more_than_the_credit(daemon, client):
    client.put(1, numbered(100))
    apid = client.start_pull(1, 10, kind=0x43)
    consumer = Consumer(daemon, apid, 2)
    assert [consumer.take()[1][0] for _ in range(2)] == [u64(0), u64(1)]
    with pytest.raises(Refused, match="chunk 2 has not been sent"):
        consumer.client.ask(0x51, u64(apid), u32(0), u64(2))


@pytest.mark.concurrent
def test_chunks_of_a_dead_client_go_to_another(daemon, client):
    client.put(1, numbered(35))
    apid = client.start_pull(1, 10, options={"ack-timeout-ms": 300}, kind=0x43)
    doomed = Consumer(daemon, apid, 1000)
    assert [doomed.take()[1][0] for _ in range(4)] == list(map(u64, range(4)))
    survivor = Consumer(daemon, apid, 1)
    doomed.client.close()
    assert joined(survivor.take_all([])) == numbered(35)
    entry = client.succeed(apid)
    assert entry["records_out"] == 35 and entry["chunks_resent"] >= 4


def test_an_unacknowledged_chunk_comes_again_under_its_number(daemon, client):
    client.put(1, numbered(3))
    consumer = Consumer(daemon, client.start_pull(1, options={"ack-timeout-ms": 50}, kind=0x43), 2)
    assert consumer.take() == consumer.take() == (2, [u64(0), *sum(map(list, numbered(3)), [])])


@pytest.mark.parametrize("ending", ["expired", "cancelled"])
def test_a_push_that_ends_early_tells_its_clients(daemon, client, ending):
    client.put(1, numbered(30))
    apid = client.start_pull(1, 10, options={"lease-ms": 500}, kind=0x43)
    consumer = Consumer(daemon, apid, 1)
    consumer.take()
    if ending == "cancelled":
        client.cancel(apid)
    flag, (message,) = consumer.take()
    assert flag == 0x10 and ending.encode() in message
    assert client.info(1)["Snapshots"] == "0"
    with pytest.raises(Refused, match=ending):
        client.ask(0x51, u64(apid), u32(1))


@pytest.fixture
def sink():
    with zmq.Context.instance().socket(zmq.PULL) as socket:
        socket.rcvtimeo = 60000
        socket.bind(f"tcp://{own_host()}:*")
        yield socket


def start_forward(client, endpoint, **options):
    return client.start(0x40, u32(1), b"", b"", b"", *flatten({"endpoint": endpoint, **options}))


def receive_forwarded(sink, apid):
    chunks = []
    while (frames := sink.recv_multipart()) != [b"\x31\x01\x52\x01", u64(apid)]:
        chunks.append((*struct.unpack("<Q", frames[2]), pairs(frames[3:])))
    return joined(chunks)


def test_forward(launch, sink):
    client = launch("--allow-forward", sink.last_endpoint.decode()).client()
    client.put(1, numbered(2500))
    apid = start_forward(client, sink.last_endpoint)
    assert receive_forwarded(sink, apid) == numbered(2500)
    assert client.succeed(apid)["chunks"] == 3


@pytest.mark.parametrize("ending", ["expired", "cancelled"])
def test_forward_to_nobody(launch, tmp_path, ending):
    endpoint = f"ipc://{tmp_path}/n"
    client = launch("--allow-forward", endpoint).client()
    client.put(1, numbered(10))
    apid = start_forward(client, endpoint, **({"lease-ms": 100} if ending == "expired" else {}))
    if ending == "cancelled":
        client.cancel(apid)
    entry = client.wait(apid)
    assert (entry["outcome"], entry["records_out"]) == (ending, 0)


@pytest.mark.parametrize("kind", ["pull", "push", "forward", "copy", "map"])
@pytest.mark.concurrent
def test_snapshot_isolation_under_concurrent_writes(launch, sink, kind):
    daemon = launch("--allow-forward", sink.last_endpoint.decode())
    client = daemon.client()
    client.put(1, numbered(30000, b"0"))
    rounds = [0]
    stop = threading.Event()

    def rewrite(writer):
        while not stop.is_set():
            writer.put(1, numbered(30000, str(rounds[0] + 1).encode()))
            rounds[0] += 1

    thread = threading.Thread(target=rewrite, args=[daemon.client()])
    thread.start()
    try:
        earliest = until(lambda: rounds[0])
        apid = {
            "pull": lambda: client.start_pull(1),
            "push": lambda: client.start_pull(1, kind=0x43),
            "forward": lambda: start_forward(client, sink.last_endpoint),
            "copy": lambda: client.start_copy(1, 2),
            "map": lambda: client.submit(identity()),
        }[kind]()
        latest = rounds[0] + 1
        client.put(1, {b"late": b"", b"k015000": b"late"})
        until(lambda: rounds[0] > latest)
        records = {
            "pull": lambda: client.drain(apid),
            "push": lambda: joined(Consumer(daemon, apid, 4).take_all([])),
            "forward": lambda: receive_forwarded(sink, apid),
        }.get(kind, lambda: client.succeed(apid) and client.scan(2))()
    finally:
        stop.set()
        thread.join()
    assert records == numbered(30000, records[0][1])
    assert earliest <= int(records[0][1]) <= latest


@pytest.mark.parametrize("count", [10, 100000])
def test_copy_goes_through_the_destinations_operator(client, count):
    client.put(1, numbered(count, i64(5)))
    client.open(2, MergeOperator="INT64ADD")
    client.put(2, {b"k000003": i64(1), b"z": i64(1)})
    token = {"token": "t"}
    entry = client.succeed(client.start_copy(1, 2, b"k000002", limit=count - 3, options=token))
    assert client.start_copy(1, 2, options=token) == entry.apid
    assert entry["records_out"] == count - 3
    assert client.dump(2) == {
        **dict(numbered(count, i64(5))[2:-1]),
        b"k000003": i64(6),
        b"z": i64(1),
    }


@pytest.mark.parametrize("kind", [0x42, 0x43])
def test_stream_tokens(client, kind):
    client.open(1)
    jobs = [client.start_pull(1, options={"token": token}, kind=kind) for token in "aab"]
    assert jobs == [1, 1, 2]


def start_load(client, *chunks, **options):
    apid = client.start(0x61, u32(1), *flatten(options))
    for number, chunk in enumerate(chunks):
        client.ask(0x62, u64(apid), u64(number), *columns(chunk))
    return apid


def test_a_load_shows_nothing_until_its_commit_and_takes_each_chunk_once(client):
    chunks = [[(b"b", b"1"), (b"a", b"2"), (b"b", b"3")], [(b"a", b"4")]]
    apid = start_load(client, *chunks, merge="APPEND")
    client.ask(0x62, u64(apid), u64(1), *columns(chunks[1]))
    with pytest.raises(Refused, match="chunk 3 is out of turn; send chunk 2 first"):
        client.ask(0x62, u64(apid), u64(3), *columns([]))
    with pytest.raises(Refused, match="has 2 chunks, not 3"):
        client.ask(0x63, u64(apid), u64(3))
    assert client.tables() == []
    for _ in range(2):
        client.ask(0x63, u64(apid), u64(2))
        entry = client.succeed(apid)
    assert client.scan(1) == [(b"a", b"24"), (b"b", b"13")]
    assert (entry["records_in"], entry["records_out"], entry["chunks_resent"]) == (4, 2, 1)


def test_a_load_that_fails_leaves_the_table_as_it_was(client):
    client.put(1, {b"old": b""})
    apid = start_load(client, numbered(9), [(b"k000004", b"")], duplicates="refuse", mode="replace")
    client.ask(0x63, u64(apid), u64(2))
    assert client.wait(apid)["error"] == 'key "k000004" occurs more than once in the input'
    apid = start_load(client, numbered(9), **{"lease-ms": 300})
    assert client.wait(apid)["outcome"] == "expired"
    with pytest.raises(Refused, match="expired"):
        client.ask(0x63, u64(apid), u64(1))
    assert client.scan(1) == [(b"old", b"")]
