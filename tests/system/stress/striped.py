"""Jobs and pulls by columns and by rows, on a table that is being written and compacted.

One client writes and starts the readers, so it knows what their snapshots have. Others wait for the
readers and compact. The table outlasts the rounds, and so its column copies meet the kills.
"""

import collections

from batches import from_batch
from harness import columns, flatten, u32, u64
from two_paths import both_forms, number

from .streams import CHUNK, END, LAST_CHUNK

TABLE, TARGETS = 8, (9, 10)
KINDS = ["job by columns", "pull by columns"]
SCHEMA = "csv\ni64 last id\ntext last k\ni64 last n\ntext last padding"
IDS = range(1, 3000)
SUMS = """
YAK_COLUMNS("k text key, rows i64 sum, weight i64 sum");
MAP { yak_row(F("k"), 1, yak_i64(F("id")) * yak_i64(F("n"))); return 0; }
"""
# Every key has this byte, but a filter keeps the pull from the column copies.
BY_RECORDS = {"key-filter": b"\0"}


def draw(chance, ids):
    return {id: (f"k{chance.randrange(5)}", chance.randrange(1000)) for id in ids}


def records(rows):
    return [(number(id), f"{id},{k},{n},{'-' * 60}".encode()) for id, (k, n) in rows.items()]


def sums(rows):
    counts, weights = collections.Counter(), collections.Counter()
    for id, (k, n) in rows.items():
        counts[k] += 1
        weights[k] += id * n
    return [(k, counts[k], weights[k]) for k in sorted(counts)]


def start_pull(client, table, options):
    options = flatten({"format": "batch", **options})
    return client.start(0x42, u32(table), u32(200), b"", b"", b"", *options)


async def read_rows(client, apid):
    rows = []
    while (response := await client.exchange(0x50, u64(apid)))[0][3] != END:
        if response[0][3] not in (CHUNK, LAST_CHUNK):
            await client.refused(response)
        rows += from_batch(response[1:])[1]
    return rows


def note(client, kind, entries):
    by_columns, by_rows = (entry["records_by_columns"] for entry in entries)
    assert by_rows == 0
    client.count(f"{kind} by columns" if by_columns else f"{kind} that met no stripe")


class Striped:
    def __init__(self, admin, chance):
        """The first stripe is large enough for its copy to be kept."""
        self.codes = both_forms(SUMS)
        if TABLE not in admin.tables():
            admin.open(TABLE, Blocksize=1024, CompressionMode="NONE")
            admin.load(TABLE, records(draw(chance, IDS)), SCHEMA)
            admin.compact(TABLE)
        cells = (value.decode().split(",") for _, value in admin.records(TABLE))
        self.rows = {int(id): (k, int(n)) for id, k, n, _ in cells}
        self.has_jobs = False

    async def put(self, client):
        rows = draw(client.chance, client.chance.sample(IDS, 30))
        await client.ask(0x20, u32(TABLE), *columns(records(rows)), flags=b"\4")
        self.rows |= rows

    async def delete(self, client):
        first = client.chance.choice(IDS)
        ids = range(first, first + 10)
        if client.chance.random() < 0.5:
            await client.ask(0x21, u32(TABLE), *map(number, ids))
        else:
            await client.ask(0x22, u32(TABLE), b"", number(ids.start), number(ids.stop))
        self.rows = {id: row for id, row in self.rows.items() if id not in ids}

    async def start_jobs(self, client):
        if self.has_jobs:
            return
        self.has_jobs = True
        request = [u32(client.chance.randint(1, 2)), *flatten({"yak.mode": "replace"}), b""]
        apids = [
            await client.start(0x41, u32(TABLE), u32(target), *request, code)
            for target, code in zip(TARGETS, self.codes)
        ]
        client.network.resume(self.check_jobs(apids, sums(self.rows)))

    async def check_jobs(self, apids, expected):
        client, entries = self.waiter, []
        for apid, target in zip(apids, TARGETS):
            entries.append(await client.wait(apid, "succeeded"))
            assert await read_rows(client, await start_pull(client, target, {})) == expected
        note(client, "job", entries)
        self.has_jobs = False

    async def pull(self, client):
        """A write comes between the start and the chunks."""
        k, least = draw(client.chance, [0])[0]
        options = {"select": "n, id", "where": f"k = '{k}' and n >= {least}"}
        rows = sorted(self.rows.items())
        expected = [(n, id) for id, (own, n) in rows if own == k and n >= least]
        apids = [await start_pull(client, TABLE, options | more) for more in ({}, BY_RECORDS)]
        await self.put(client)
        for apid in apids:
            assert await read_rows(client, apid) == expected, options
        note(client, "pull", [await client.wait(apid, "succeeded") for apid in apids])

    async def keep(self, client):
        """A close flushes, and is refused while there is a reader."""
        if client.chance.random() < 0.6:
            await client.exchange(0x02, u32(TABLE))
        else:
            await client.ask(0x03, u32(TABLE), b"", b"")

    def staff(self, round_):
        async def work(client, operations, pause):
            await round_.rest(client.chance.uniform(0, pause))
            while not round_.is_over:
                await client.chance.choice(operations)(client)
                await round_.rest(client.chance.uniform(0, pause))

        self.waiter = round_.client("waiter for jobs", None)
        writes_and_reads = [self.put, self.delete, self.start_jobs, self.pull]
        for operations, pause in [(writes_and_reads, 0.1), ([self.keep], 1.5)]:
            round_.network.resume(work(round_.client("striper", None), operations, pause))
