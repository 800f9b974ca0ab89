"""scalephant's box and time queries: exact, selective, and streamed."""

import contextlib
import math
import random
import select
import socket
import struct
import threading

import pytest

from addresses import address_of, own_host
from gateway_harness import Gateway
from harness import mapper, until
from lossy import Relay
from scalephant import OK, SPEC_FLAGS, START, Layout, Scalephant, stored

SPEC = Layout("spec")
TABLE = b"2_g_t"
EVERYWHERE = (-math.inf, math.inf) * 2
EDGES = [0.0, -0.0, 1e-45, -1e-45, 1.0, -1.0, 3.4028234e38, -3.4028234e38, math.inf, -math.inf]


def rounded(*numbers):
    return struct.unpack(f"{len(numbers)}f", struct.pack(f"{len(numbers)}f", *numbers))


def finds(query, box):
    if len(query) != len(box):
        return not query
    return all(box[i] <= query[i + 1] and query[i] <= box[i + 1] for i in range(0, len(box), 2))


def draw_interval(draw):
    kind = draw.randrange(4)
    if kind == 0:
        return sorted(draw.choices(EDGES, k=2))
    if kind == 1:
        return sorted([draw.randint(-4, 4), draw.randint(-4, 4)])
    low = draw.gauss(13.4, 0.1) if kind == 2 else draw.uniform(-1, 1) * 10 ** draw.randint(-9, 9)
    return low, low + draw.choice([0, 1e-6, 0.01, 10])


def draw_box(draw, dimensions):
    """Of many dimensions, most are such that they overlap."""
    if draw.random() < 0.03:
        return ()
    varied = {0, 1, 2, 31, 32, dimensions - 1}
    intervals = (draw_interval(draw) if i in varied else (-i, i) for i in range(dimensions))
    return rounded(*(bound for interval in intervals for bound in interval))


@pytest.fixture
def gateway(daemon, open_gateway):
    return open_gateway(daemon, *SPEC_FLAGS)


@pytest.fixture
def peer(gateway):
    peer = gateway.connect("scalephant", Scalephant)
    peer.do(SPEC.create(b"2_g"))
    return peer


def test_a_long_pipeline_gives_what_brute_force_does(peer):
    draw = random.Random(1)
    for dimensions in 1, 2, 3, 34:
        # A run takes 16 tables at most.
        models = {b"%d_m_t%d" % (dimensions, n): {} for n in range(20 if dimensions == 1 else 2)}
        tables = list(models)
        requests, wanted = [SPEC.create(b"%d_m" % dimensions)], [OK]
        for _ in range(8):
            for _ in range(150):
                table = draw.choice([tables[0], draw.choice(tables)])
                model = models[table]
                key, action = b"%d" % draw.randrange(300), draw.random()
                if action < 0.1:
                    requests.append(SPEC.get(table, key))
                elif action < 0.2:
                    requests.append(SPEC.delete(table, key))
                    model.pop(key, None)
                else:
                    new = key, draw.randint(-9, 9), draw_box(draw, dimensions), draw.randbytes(2)
                    requests.append(SPEC.insert(table, *new))
                    model[key] = max(model.get(key, new), new, key=lambda each: each[1])
                wanted.append(model.get(key, OK) if action < 0.1 else OK)
            table = draw.choice([tables[0], table])
            tuples = sorted(models[table].values())
            for query in [draw_box(draw, dimensions) for _ in range(10)] + [(0, 1) * 4]:
                requests.append(SPEC.box(table, query))
                wanted.append([each for each in tuples if finds(query, each[2])])
            timestamp = draw.randint(-10, 9)
            requests.append(SPEC.after(table, timestamp))
            wanted.append([each for each in tuples if each[1] > timestamp])
        assert peer.exchange(*requests) == wanted


class Meter:
    """Stands before the daemon, and counts the bytes that come from it."""

    def __init__(self, endpoint):
        self.daemon = address_of(endpoint)
        self.listener = socket.create_server((own_host(), 0))
        self.endpoint = "tcp://%s:%d" % self.listener.getsockname()
        self.bytes = 0
        self.is_open = True
        self.thread = threading.Thread(target=self.forward)
        self.thread.start()

    def forward(self):
        others = {}
        with contextlib.ExitStack() as stack:
            while self.is_open:
                for ready in select.select([self.listener, *others], [], [], 0.05)[0]:
                    if ready is self.listener:
                        near = stack.enter_context(ready.accept()[0])
                        far = stack.enter_context(socket.create_connection(self.daemon))
                        for end in near, far:
                            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                        others |= {near: (far, False), far: (near, True)}
                    elif data := ready.recv(1 << 20):
                        other, counts = others[ready]
                        self.bytes += len(data) * counts
                        other.sendall(data)
                    else:
                        del others[ready]

    def close(self):
        self.is_open = False
        self.thread.join()
        self.listener.close()


@pytest.mark.release
def test_a_small_box_query_reads_little_of_a_large_table(daemon, peer, tmp_path):
    draw = random.Random(2)
    # Two cities, one of them across a zero, with points, short roads and a few long ones.
    cities = [(13.4, 52.5), (-0.1, 51.5)]
    tuples = []
    for number in range(30000):
        x, y = (draw.gauss(middle, 0.1) for middle in cities[number % 2])
        width, height = (draw.choice([0, 1e-4, 1e-3]) for _ in range(2))
        width = 50 if number % 3000 == 0 else width
        tuples.append((b"%05d" % number, 1, rounded(x, x + width, y, y + height), b""))
    tuples.append((b"world", 1, EVERYWHERE, b""))
    peer.do(SPEC.transfer(TABLE, *SPEC.files(tuples)))

    with contextlib.closing(Meter(daemon.endpoint)) as meter, contextlib.ExitStack() as stack:
        metered = Gateway(tmp_path / "metered.log", meter.endpoint, *SPEC_FLAGS)
        stack.callback(metered.stop)
        peer = metered.connect("scalephant", Scalephant)
        # A second gateway starts by going through the index that the first has open.
        assert peer.ask(SPEC.box(TABLE, (99, 99, 99, 99))) == tuples[-1:]
        costs = []
        for x, y in [*cities, (13.5, 52.5), (0, 51.5), (-70, -30)]:
            query = rounded(x - 0.005, x + 0.005, y - 0.005, y + 0.005)
            before = meter.bytes
            assert peer.ask(SPEC.box(TABLE, query)) == [t for t in tuples if finds(query, t[2])]
            costs.append(meter.bytes - before)
        index_bytes = len(tuples) * (1 + 16 + 5 + 5)
        assert 0 < max(costs) < index_bytes / 5, costs


def test_the_index_is_true_after_a_kill_and_after_a_job(gateway, peer, client):
    keys = [b"%03d" % number for number in range(300)]
    peer.do(*(SPEC.insert(TABLE, key, 0, (0, 0, 0, 0), b"") for key in keys))
    peer.send(b"".join(SPEC.insert(TABLE, k, t, (t,) * 4, b"") for t in range(1, 9) for k in keys))
    assert peer.reply() == OK
    gateway.kill()
    table, index = client.find("scalephant.2_g_t"), client.find("scalephant.2_g_t.index")
    # A power cut may keep a record and lose its entry.
    client.put(table, {b"lost": stored(1, (1, 1, 1, 1), b"")})
    gateway.start()
    peer = gateway.connect("scalephant", Scalephant)
    everything = peer.ask(SPEC.after(TABLE, -1))
    assert [each[0] for each in everything] == [*keys, b"lost"]
    for query in [EVERYWHERE, *((t,) * 4 for t in range(9))]:
        assert peer.ask(SPEC.box(TABLE, query)) == [t for t in everything if finds(query, t[2])]

    move = """MAP {
        struct { int64_t time; uint32_t size; float box[4]; } moved = {20, 16, {-2, -1, -2, -1}};
        if (key[2] == '7') yak_emit(key, key_len, &moved, 28);
        return 0;
    }"""
    client.run(mapper(move), table, table)
    moved = [(key, 20, (-2, -1, -2, -1), b"") for key in keys[7::10]]
    until(lambda: peer.ask(SPEC.box(TABLE, (-1, -1, -1, -1))) == moved, "the job's boxes")
    assert len(peer.ask(SPEC.box(TABLE, (0, 9, 0, 9)))) == 271
    assert client.count(index) == 301 + 2

    client.run(mapper('MAP { yak_emit("odd", 3, "?", 1); return 0; }'), table, table)
    cause = 'the record "odd" is no tuple: its value is too short; replace or delete it'
    until(lambda: peer.ask(SPEC.box(TABLE, (-1, -1, -1, -1))) == cause, "the job's record")
    assert peer.exchange(SPEC.get(TABLE, b"odd"), SPEC.after(TABLE, 99)) == [cause] * 2
    peer.do(SPEC.delete(TABLE, b"odd"))
    assert peer.ask(SPEC.box(TABLE, (-1, -1, -1, -1))) == moved


@pytest.mark.release
def test_a_stalled_reader_holds_up_no_one_and_gets_each_key_once(gateway, peer):
    # The result is more than the gateway and the sockets hold for one client.
    count, data = 800, bytes(60000)
    keys = [b"%03d" % number for number in range(count)]
    peer.do(*(SPEC.insert(TABLE, key, 1, (i, i, 0, 0), data) for i, key in enumerate(keys)))
    queries = [SPEC.box(TABLE, EVERYWHERE), SPEC.after(TABLE, 0)] * 2
    readers = [gateway.connect("scalephant", Scalephant) for _ in queries]
    for reader, query in zip(readers, queries):
        reader.send(query)
        assert reader.receive()[0] == START

    # The first and the last change places.
    swapped = [*range(50), *range(count - 50, count)]
    peer.do(*(SPEC.insert(TABLE, keys[i], 2, (count - i, count - i, 0, 0), b"") for i in swapped))
    for reader in readers[:2]:
        result = reader.rest_of_result()
        assert [each[0] for each in result] == keys
        assert result[-1][1] == 2
    peer.do(SPEC.delete_table(TABLE), SPEC.insert(TABLE, b"new", 1, (0, 0, 0, 0), b""))
    for reader in readers[2:]:
        assert "was dropped or renamed during the query" in reader.rest_of_result()
        assert reader.ask(SPEC.after(TABLE, 0)) == [(b"new", 1, (0, 0, 0, 0), b"")]


@pytest.mark.release
def test_a_box_query_with_too_many_keys_to_hold_is_still_exact(peer):
    tuples = [(b"%04d" % i + bytes(32763), 1, (i, i, 0, 0), b"") for i in range(540)]
    peer.do(SPEC.transfer(TABLE, *SPEC.files(tuples)))
    assert peer.ask(SPEC.box(TABLE, (5, 535, 0, 0))) == tuples[5:536]


def test_a_result_that_loses_the_daemon_ends_in_an_error(daemon, open_gateway):
    tuples = [(b"%02d" % i, 1, (i, i, 0, 0), b"") for i in range(40)]
    with Relay(daemon.endpoint, "cut") as relay:
        gateway = open_gateway(relay, *SPEC_FLAGS)
        peer = gateway.connect("scalephant", Scalephant)
        peer.do(SPEC.create(b"2_g"), SPEC.transfer(TABLE, *SPEC.files(tuples)))
        for query in SPEC.after(TABLE, 0), SPEC.box(TABLE, EVERYWHERE):
            relay.lose_response(0x13)
            assert "closed the connection" in peer.ask(query)
            assert peer.ask(query) == tuples
        gateway.stop()
