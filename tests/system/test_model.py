"""Random requests against the daemon and a dictionary."""

import random

import pytest

import model
from harness import columns, flatten, identity, u32, u64


class Walk:
    def __init__(self, daemon, seed):
        self.daemon = daemon
        self.client = daemon.client()
        self.chance = random.Random(seed)
        self.operators = ["REPLACE", *self.chance.sample(model.OPERATORS[4:], 2)]
        self.tables = [model.Table(operator) for operator in self.operators]
        self.open_pulls = []
        for number, table in enumerate(self.tables):
            self.client.open(number, MergeOperator=table.operator, WriteBufferSize=1 << 16)

    def key(self):
        return bytes(self.chance.choices(b"\0\1ab\xfe\xff", k=self.chance.randint(1, 4)))

    def bound(self):
        return self.key() if self.chance.random() < 0.6 else b""

    def limit(self):
        return self.chance.choice([None, None, 0, 1, 7, 300])

    def pick(self):
        number = self.chance.randrange(len(self.tables))
        return number, self.tables[number]

    def records(self, table):
        """Now and then enough of them for a commit to ingest files."""
        count, padding = self.chance.choice([(1, 1), (5, 1), (400, 1), (400, 1), (60, 3000)])
        if max(map(len, table.values()), default=0) > 50000:
            padding = 1
        return [
            (self.key(), model.operand(table.operator, self.chance) * padding) for _ in range(count)
        ]

    def put(self):
        number, table = self.pick()
        records = self.records(table)
        self.client.put(number, records)
        for key, value in records:
            table.put(key, value)

    def delete(self):
        number, table = self.pick()
        keys = [self.key() for _ in range(5)]
        self.client.ask(0x21, u32(number), *keys)
        for key in keys:
            table.pop(key, None)

    def delete_range(self):
        number, table = self.pick()
        start, end, limit = self.bound(), self.bound(), self.limit()
        self.client.ask(0x22, u32(number), u64(limit), start, end)
        for key, _ in table.between(start, end)[:limit]:
            del table[key]

    def read(self):
        number, table = self.pick()
        keys = [self.key() for _ in range(self.chance.choice([1, 9]))]
        assert self.client.get(number, *keys) == [table.get(key, b"") for key in keys]
        assert self.client.ask(0x12, u32(number), *keys) == [bytes([key in table]) for key in keys]

    def count(self):
        number, table = self.pick()
        start, end = self.bound(), self.bound()
        assert self.client.count(number, start, end) == len(table.between(start, end, True))

    def scan(self):
        number, table = self.pick()
        start, end, limit, skip = self.bound(), self.bound(), self.limit(), self.limit()
        in_key, in_value = self.chance.choices([b"", b"", b"a", b"\0b"], k=2)
        invert = self.chance.random() < 0.5
        found = table.between(start, end)
        if invert:
            found = [r for r in reversed(table.between(b"", start, True)) if r[0] > end]
        found = [(k, v) for k, v in found if in_key in k and in_value in v][skip:][:limit]
        assert self.client.scan(number, start, end, limit, in_key, in_value, skip, invert) == found

    def start_pull(self):
        number, table = self.pick()
        start, end, limit, prefix = self.bound(), self.bound(), self.limit(), self.bound()[:1]
        reverse = self.chance.random() < 0.3
        found = [r for r in table.between(start, end, True) if r[0].startswith(prefix)]
        options = {"prefix": prefix, "reverse": reverse, "format": "columns"}
        size = self.chance.choice([7, 1000])
        apid = self.client.start_pull(number, size, start, end, limit, options)
        self.open_pulls.append((apid, found[:: -1 if reverse else 1][:limit]))

    def drain_pulls(self):
        while self.open_pulls:
            apid, expected = self.open_pulls.pop()
            assert self.client.drain(apid, True) == expected

    def transfer(self):
        """A copy request, a copy job or a map job."""
        (source, giver), (target, taker) = self.pick(), self.pick()
        start, end, limit = self.bound(), self.bound(), self.limit()
        records = giver.between(start, end)[:limit]
        if max(map(len, giver.values()), default=0) > 50000:
            giver.clear()
            return self.client.ask(0x22, u32(source), b"", b"", b"")
        way = self.chance.choice(["request", "clearing request", "job", "merge", "replace"])
        if "request" in way:
            frames = [u32(source), u32(target), u64(limit), start, end]
            self.client.ask(0x24, *frames, flags=bytes([0, "clearing" in way]))
            for key, _ in taker.between(start, end)[:limit] if "clearing" in way else []:
                del taker[key]
        elif way == "job":
            self.client.succeed(self.client.start_copy(source, target, start, end, limit))
        else:
            options = {"yak.start": start, "yak.end": end, "yak.mode": way}
            options["yak.merge"] = taker.operator
            options.update({} if limit is None else {"yak.limit": limit})
            self.client.run(identity(), source, target, params=options)
            if way == "replace":
                taker.clear()
        for key, value in records:
            taker.put(key, value)

    def load(self):
        number, table = self.pick()
        mode = self.chance.choice(["merge", "merge", "replace"])
        chunks = [self.records(table) for _ in range(self.chance.randint(0, 4))]
        apid = self.client.start(0x61, u32(number), *flatten({"mode": mode}))
        for index, chunk in enumerate(chunks):
            self.client.ask(0x62, u64(apid), u64(index), *columns(chunk))
        self.client.ask(0x63, u64(apid), u64(len(chunks)))
        self.client.succeed(apid)
        if mode == "replace":
            table.clear()
        for key, value in sum(chunks, []):
            table.put(key, value)

    def compact(self):
        self.client.ask(0x03, u32(self.pick()[0]), self.bound(), self.bound())

    def upheaval(self):
        self.drain_pulls()
        number, table = self.pick()
        way = self.chance.choice(["close", "truncate", "operator", "restart", "kill"])
        if way == "operator":
            table.operator = self.chance.choice(self.operators)
            self.client.open(number, MergeOperator=table.operator)
        elif way in ("close", "truncate"):
            self.client.ask(0x02 if way == "close" else 0x04, u32(number))
            if way == "truncate":
                table.clear()
        else:
            self.daemon.kill() if way == "kill" else self.daemon.stop()
            self.client = self.daemon.restart()

    def step(self):
        weights = {
            self.put: 10,
            self.delete: 3,
            self.delete_range: 3,
            self.read: 6,
            self.count: 3,
            self.scan: 10,
            self.start_pull: 6,
            self.drain_pulls: 3,
            self.transfer: 6,
            self.load: 2,
            self.compact: 0.5,
            self.upheaval: 1,
        }
        self.chance.choices(list(weights), list(weights.values()))[0]()


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_random_requests(daemon, seed):
    walk = Walk(daemon, seed)
    for _ in range(700):
        walk.step()
    walk.drain_pulls()
    assert [walk.client.dump(number) for number in range(3)] == walk.tables
