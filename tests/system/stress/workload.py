"""One round: which clients work on which tables, for how long, and how it ends."""

import random
import signal
import time
from typing import NamedTuple

from . import commits, reads, streams, upkeep, writes
from .client import Client, Overtaken
from .network import Network, sleep


class Role(NamedTuple):
    weights: dict  # Of the operations that its clients draw from.
    clients: int  # At most, for each pair.
    presence: float  # The chance that they turn to a given table in a round.
    pauses: list  # One of these is a round's longest pause between two operations, in seconds.
    changes_tables: bool = False


ROLES = {
    "writer": Role(writes.WEIGHTS, 3, 0.55, [0, 0, 0.01], changes_tables=True),
    "committer": Role(commits.WEIGHTS, 2, 0.8, [0.01, 0.3, 2], changes_tables=True),
    "reader": Role(reads.WEIGHTS, 2, 0.9, [0.002, 0.02]),
    "streamer": Role(streams.WEIGHTS, 2, 0.7, [0.02, 0.2]),
    "keeper": Role(upkeep.WEIGHTS, 1, 0.9, [0.05, 0.2]),
}
ENDINGS = {"kill": signal.SIGKILL, "clean restart": signal.SIGTERM}


class Round:
    def __init__(self, stress):
        self.chance = stress.chance
        self.tally = stress.tally
        self.without = stress.without
        self.network = Network(stress.daemon)
        self.seconds = self.chance.uniform(0.2, 0.8)
        self.ending = self.chance.choices([None, "clean restart", "kill"], stress.odds)[0]
        self.is_over = False

    def is_stopping(self):
        return self.network.halted and self.ending == "clean restart"

    def client(self, name, pair):
        return Client(name, self, pair, random.Random(self.chance.random()))

    def staff(self, pair):
        """Each round leaves out some operations and tables. In a constant mix, frequent operations
        would keep the tables out of the states that only their absence leads to (swarm testing).
        """
        chance = self.chance
        for name, role in ROLES.items():
            numbers = [number for number in pair.numbers if chance.random() < role.presence]
            menu = {
                operation: weight
                for operation, weight in role.weights.items()
                if chance.random() < 0.75 and operation.__name__ not in self.without
            }
            if not numbers or not menu:
                continue
            delay = chance.choice([0, chance.uniform(0, self.seconds * 0.7)])
            pause = chance.choice(role.pauses)
            for index in range(chance.choice([1, role.clients, role.clients])):
                client = self.client(f"{name} {index}", pair)
                self.network.resume(self.work(client, role, menu, numbers, delay, pause))

    async def work(self, client, role, menu, numbers, delay, pause):
        operations, weights = list(menu), list(menu.values())
        await sleep(delay)
        while numbers and not self.is_over:
            (operation,) = client.chance.choices(operations, weights)
            number = client.chance.choice(numbers)
            by_job = role.weights is commits.WEIGHTS
            if role.changes_tables and not client.pair.allow_change(number, by_job):
                numbers = [other for other in numbers if other != number]
                continue
            try:
                await operation(client, number)
            except Overtaken:
                client.count("overtaken by a change of operator")
            await self.rest(client.chance.uniform(0, pause))

    async def rest(self, seconds):
        until = time.monotonic() + seconds
        await sleep(0)  # An operation that sends nothing must not keep the other clients waiting.
        while not self.is_over and (left := until - time.monotonic()) > 0:
            await sleep(min(left, 0.05))

    def play(self):
        try:
            self.network.run(self.seconds)
            self.is_over = True
            if self.ending:
                self.network.halt(ENDINGS[self.ending])
            else:
                self.network.run()
        finally:
            self.network.close()
