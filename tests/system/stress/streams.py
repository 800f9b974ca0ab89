"""Pulls and pushes, held open while the table changes. They must give it as it was at the start."""

import struct

from harness import RUNNING, entries, flatten, from_columns, pairs, u32, u64

from .history import Read
from .pair import draw_limit
from .reads import draw_selection

CHUNK, LAST_CHUNK, END = 0x00, 0x02, 0x01
HOLD_SECONDS = [0.01, 0.1, 0.3]


class Stream:
    def __init__(self, client, number, **options):
        chance = client.chance
        start, end, selection, self.select = draw_selection(client, whole=0.6)
        self.client = client
        self.limit = draw_limit(chance) if chance.random() < 0.3 else None
        self.options = {**selection, **options}
        self.options["format"] = chance.choice(["frames", "columns", "columns"])
        self.options["reverse"] = chance.random() < 0.3
        self.options["keys-only"] = chance.random() < 0.1
        self.details = {"span": (start, end, self.limit), **self.options}
        size = chance.choice([20, 100, 1000])
        self.request = [u32(number), u32(size), u64(self.limit), start, end, *flatten(self.options)]
        self.apid = None
        self.records = []
        self.is_complete = False

    def expect(self, table):
        """A stream that was cut off by a restart must still have been right so far."""
        records = self.select(table)[:: -1 if self.options["reverse"] else 1][: self.limit]
        if self.options["keys-only"]:
            records = [(key, b"") for key, _ in records]
        return records if self.is_complete else records[: len(self.records)]

    def decode(self, frames):
        return from_columns(frames) if self.options["format"] == "columns" else pairs(frames)

    async def hold(self):
        await self.client.dawdle(self.client.chance.choice(HOLD_SECONDS))

    async def pull(self):
        client = self.client
        await self.hold()
        while (response := await client.exchange(0x50, u64(self.apid)))[0][3] != END:
            if response[0][3] not in (CHUNK, LAST_CHUNK):
                await client.refused(response)
            self.records += self.decode(response[1:])
            await client.dawdle(0.004)
        self.is_complete = True
        await client.wait(self.apid, "succeeded")

    async def push(self):
        client = self.client
        chunks = []
        await self.hold()
        await client.ask(0x51, u64(self.apid), u32(client.chance.randint(1, 3)))
        while True:
            message = client.pushed.popleft() if client.pushed else await client.receive()
            header, apid, *frames = message
            if apid != u64(self.apid):
                continue  # The end of an earlier push, said again.
            if header[3] == END:
                break
            if header[3] not in (CHUNK, LAST_CHUNK):
                await client.refused(message)
            (index,) = struct.unpack("<Q", frames[0])
            if index == len(chunks):
                chunks.append(frames[1:])
                self.records += self.decode(frames[1:])
            assert chunks[index:][:1] == [frames[1:]], f"chunk {index} is early, or has changed"
            await client.dawdle(0.004)
            await client.ask(0x51, apid, u32(1), frames[0])
        self.is_complete = True
        await client.wait(self.apid, "succeeded")


async def open_stream(client, number, kind, code):
    """The step, whose result grows as chunks come, and the streams of its snapshot by name."""
    streams = {kind: Stream(client, number)}

    def expect(table):
        return {name: stream.expect(table) for name, stream in streams.items()}

    stream = streams[kind]
    step = Read(kind, number, expect, **stream.details)
    stream.apid = await client.start(code, *stream.request, steps=[step])
    step.end({kind: stream.records})
    return step, streams


async def pull(client, number):
    with client.pair.using(number):
        step, streams = await open_stream(client, number, "pull", 0x42)
        if client.chance.random() < 0.3:
            await share(client, step, streams)
        for name, stream in streams.items():
            await stream.pull()
            client.count(name)


async def share(client, step, streams):
    """Adds a later pull that must see the same moment."""
    first = streams["pull"]
    await first.hold()
    (entry,) = entries(await client.ask(0x48, u64(first.apid), flags=b"\0"))
    if entry.state == RUNNING:
        second = Stream(client, step.table, snapshot=first.apid)
        second.apid = await client.start(0x42, *second.request)
        streams["pull of a shared snapshot"] = second
        step.result["pull of a shared snapshot"] = second.records
        step.details.update({f"second {name}": value for name, value in second.details.items()})


async def both_ways(client, number):
    """A forward pull is a direct scan, and a reverse one uses RocksDB's iterator."""
    with client.pair.using(number):
        request = [u32(number), u32(20), b"", b"", b"", b"format", b"columns"]
        forward, backward = Stream(client, number), Stream(client, number)
        for stream in (forward, backward):
            stream.options["format"] = "columns"
        forward.apid = await client.start(0x42, *request)
        await forward.hold()
        options = {"reverse": True, "snapshot": forward.apid}
        backward.apid = await client.start(0x42, *request, *flatten(options))
        await forward.pull()
        await backward.pull()
        assert forward.records == backward.records[::-1], "a scan differs from the iterator"
        client.count("scan compared with the iterator")


async def push(client, number):
    with client.pair.using(number):
        _, streams = await open_stream(client, number, "push", 0x43)
        await streams["push"].push()
        client.count("push")


WEIGHTS = {pull: 2, push: 1, both_ways: 1}
KINDS = ["pull", "push", "pull of a shared snapshot", "scan compared with the iterator"]
