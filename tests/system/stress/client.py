"""One connection, which records what it asks in its pair's history."""

import collections
import re
import struct

from harness import TERMINATED, Refused, entries, u32, u64

from .network import readable, sleep

FIRST_JOB_REQUEST = 0x40


class Overtaken(Exception):
    """A write to a new table was refused, because another operator was set for it meanwhile."""


class Client:
    def __init__(self, name, round_, pair, chance):
        self.name = name
        self.round = round_
        self.pair = pair
        self.chance = chance
        self.network = round_.network
        self.socket = self.network.connect()
        self.pushed = collections.deque()

    def count(self, what):
        self.round.tally[what] += 1

    def record(self, step, pair=None):
        step.begin(self.name)
        (pair or self.pair).history.append(step)

    def finish(self, step, result=None):
        step.end(result)
        self.count(step.kind)

    async def receive(self):
        await readable(self.socket)
        return self.socket.recv_multipart()

    async def exchange(self, kind, *frames, flags=b"", steps=()):
        """The status and the other frames. The steps begin just before the request is sent."""
        if self.network.halted:
            await sleep()
        for step in steps:
            self.record(step)
        self.socket.send_multipart([bytes([0x31, 1, kind]) + flags, *frames])
        while (response := await self.receive())[0][2] == 0x52:
            self.pushed.append(response)
        assert response[0][:3] == bytes([0x31, 1, kind]), response[0]
        return response

    async def ask(self, kind, *frames, flags=b"", steps=()):
        response = await self.exchange(kind, *frames, flags=flags, steps=steps)
        if response[0][3] != 0:
            await self.refused(response, steps)
        return response[1:]

    async def refused(self, response, steps=()):
        """A daemon that is stopping interrupts jobs and long requests. The client then retires."""
        if self.round.is_stopping():
            if response[0][2] >= FIRST_JOB_REQUEST:
                await sleep()
            if b"the server is stopping" in response[-1]:
                for step in steps:
                    step.void = True
                await sleep()
        if steps and self.is_overtaken(response[-1].decode(), steps[0].sent):
            for step in steps:
                step.end()
                step.void = True
            raise Overtaken
        raise Refused(response)

    def is_overtaken(self, message, since):
        """Whether the message says so, and an open request since then can be the cause."""
        found = re.search(r"table (\d+) was meanwhile created with the merge operator", message)
        return found and any(
            (step.kind in ("set operator", "copy") or step.details.get("operator"))
            and step.table == int(found[1])
            and (step.answered is None or step.answered >= since)
            for step in self.pair.history
        )

    async def start(self, kind, *frames, **how):
        (apid,) = await self.ask(kind, *frames, **how)
        return struct.unpack("<Q", apid)[0]

    async def wait(self, apid, *outcomes):
        """The entry of the job, which must end in one of these ways."""
        (entry,) = entries(await self.ask(0x4A, u64(apid), u32(2**31)))
        if self.round.is_stopping() and entry.get("outcome") in (None, "interrupted"):
            await sleep()
        assert entry.state == TERMINATED and entry["outcome"] in outcomes, (apid, entry)
        return entry

    async def dawdle(self, seconds):
        await sleep(self.chance.uniform(0, seconds))
