"""A JSON table whose columns widen under racing puts, loads and jobs.

Columns only grow, so no order need be searched for: at every moment they hold every record, and a
write is refused only for a string in a column of numbers.
"""

import functools
import json

from harness import columns, flatten, identity, u32, u64

TABLE = 7
KINDS = ["put that may widen", "load that may widen", "rewrite among widenings", "misfit refused"]
HOLDS = {"i64": (int,), "f64": (int, float), "text": (int, float, str)}
CODE = functools.cache(identity)


def check_moment(admin):
    """Gives the types of the columns, and the records."""
    lines = [line.split() for line in admin.columns_of(TABLE).splitlines()[1:]]
    types = {name: kind for kind, _, name in lines}
    records = {key: json.loads(value) for key, value in admin.scan(TABLE)}
    for record in records.values():
        for name, cell in record.items():
            assert isinstance(cell, HOLDS[types[name]]), (record, types)
    return types, records


class Members:
    def __init__(self, admin):
        admin.load(TABLE, {b"0": b'{"id":"0"}'}, "json\ntext key id", mode="replace")
        self.count = 0
        self.taken = {}
        self.refused = {}

    def draw(self, chance):
        self.count += 1
        member = f"m{self.count // 4 + chance.randrange(3)}"
        record = {"id": str(self.count), member: chance.choice([1, 0.5, "x"])}
        return str(self.count).encode(), record

    def note(self, client, kind, key, record, error):
        assert not error or "cannot take" in error, error
        (self.refused if error else self.taken)[key] = record
        client.count("misfit refused" if error else kind)

    async def put(self, client):
        key, record = self.draw(client.chance)
        response = await client.exchange(0x20, u32(TABLE), key, json.dumps(record).encode())
        error = response[0][3] and response[1].decode()
        self.note(client, "put that may widen", key, record, error)

    async def load(self, client):
        key, record = self.draw(client.chance)
        apid = await client.start(0x61, u32(TABLE))
        await client.ask(0x62, u64(apid), u64(0), *columns([(key, json.dumps(record).encode())]))
        await client.ask(0x63, u64(apid), u64(1))
        entry = await client.wait(apid, "succeeded", "failed")
        self.note(client, "load that may widen", key, record, entry.get("error"))

    async def rewrite(self, client):
        mode = client.chance.choice(["merge", "replace"])
        options = flatten({"yak.mode": mode, "yak.keep-newer": "true"})
        apid = await client.start(0x41, u32(TABLE), u32(TABLE), u32(1), *options, b"", CODE())
        await client.wait(apid, "succeeded")
        client.count("rewrite among widenings")

    def staff(self, round_):
        async def work(client, operation, pause):
            while not round_.is_over:
                await operation(client)
                await round_.rest(client.chance.uniform(0, pause))

        work_loads = [(self.put, 0.03), (self.put, 0.03), (self.load, 0.2), (self.rewrite, 1)]
        for operation, pause in work_loads:
            round_.network.resume(work(round_.client("widener", None), operation, pause))

    def check(self, admin):
        types, records = check_moment(admin)
        assert self.taken.items() <= records.items()
        for key, record in self.refused.items():
            name, cell = list(record.items())[1]
            assert key not in records and cell == "x" and types[name] != "text", (record, types)
