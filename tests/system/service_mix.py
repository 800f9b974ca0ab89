"""
The work of a busy service, in rounds. Its live data stays the same size however long it runs, and
each part checks what it reads.
"""

import collections
import os
import shutil

from harness import columns, from_columns, i64, identity, u32

WINDOW, LOADED_WINDOW, QUEUE, TRIMMED_QUEUE, COUNTERS, REPLACED, MAPPED, EVENTS, HOT = range(1, 10)
SCRATCH, FRESH_QUEUE, FRESH_COUNTERS, FIRST_TENANT = 10, 11, 12, 100
TENANTS = 60
WINDOW_ROUNDS, WINDOW_ROWS = 8, 1500
QUEUE_ROWS, QUEUE_STEP = 3000, 100
ADDS = 4000
PULLS, HOT_ROWS, PULL_ROWS = 6, 1200, 50


def key(number):
    return number.to_bytes(8, "big")


def rows(first, count, size):
    """Their values do not compress."""
    noise = os.urandom(count * size)
    return [(key(first + i), noise[i * size : (i + 1) * size]) for i in range(count)]


class Mix:
    def __init__(self, daemon, backups):
        self.client, self.admin = daemon.client(), daemon.client()
        self.backups = backups
        self.round = 0
        self.pulls = collections.deque()
        self.client.open(COUNTERS, MergeOperator="INT64ADD")
        for table in (QUEUE, TRIMMED_QUEUE):
            self.client.put(table, rows(0, QUEUE_ROWS, 100))

    def run_round(self):
        backs_up = self.round % 20 == 10
        if backs_up:
            self.admin.send(b"\x31\x01\x08", b"round-%d" % self.round)
        self.roll_windows()
        self.work_queues()
        self.count()
        self.replace()
        self.pull_slowly()
        self.visit_tenants()
        if backs_up:
            assert self.admin.receive()[0] == b"\x31\x01\x08\x00"
            shutil.rmtree(self.backups / f"round-{self.round}")
        self.round += 1

    def delete_below(self, table, number):
        self.client.ask(0x22, u32(table), b"", b"", key(number), flags=b"\0")

    def roll_windows(self):
        first = self.round * WINDOW_ROWS
        self.client.put(WINDOW, rows(first, WINDOW_ROWS, 1000))
        self.client.load(LOADED_WINDOW, rows(first, WINDOW_ROWS, 1000))
        if self.round >= WINDOW_ROUNDS:
            for table in (WINDOW, LOADED_WINDOW):
                self.delete_below(table, first - (WINDOW_ROUNDS - 1) * WINDOW_ROWS)
                assert self.client.count(table) == WINDOW_ROUNDS * WINDOW_ROWS

    @property
    def queue_head(self):
        return self.round * QUEUE_STEP

    def work_queues(self):
        """One queue's consumer deletes by key, and the other's by range."""
        head = self.queue_head
        for table in (QUEUE, TRIMMED_QUEUE):
            self.client.put(table, rows(head + QUEUE_ROWS, QUEUE_STEP, 100))
        taken = [name for name, _ in self.client.scan(QUEUE, limit=QUEUE_STEP)]
        assert taken == [key(head + i) for i in range(QUEUE_STEP)]
        self.client.ask(0x21, u32(QUEUE), *taken, flags=b"\0")
        for first in range(head, head + QUEUE_STEP, 10):
            assert self.client.scan(TRIMMED_QUEUE, limit=10)[0][0] == key(first)
            self.delete_below(TRIMMED_QUEUE, first + 10)

    def count(self):
        adds = columns([(b"hits", i64(1))] * (ADDS // 4))
        for _ in range(4):
            self.client.ask(0x20, u32(COUNTERS), *adds, flags=b"\x04")
        assert self.client.get(COUNTERS, b"hits") == [i64((self.round + 1) * ADDS)]

    def replace(self):
        """A table is replaced by many rows and by few in turn. Another gets small loads."""
        count = 10 if self.round % 2 else 2000
        self.client.load(REPLACED, rows(self.round * 2000, count, 1000), mode="replace")
        assert self.client.count(REPLACED) == count
        self.client.load(EVENTS, rows(self.round % 20 * 50, 50, 100))
        if self.round % 10 == 0:
            self.client.run(identity(), REPLACED, MAPPED, 1, {"yak.mode": "replace"})
            assert self.client.count(MAPPED) == count

    def pull_slowly(self):
        """Each pull takes one chunk a round, of a table that is overwritten in every round."""
        stamp = key(self.round)
        self.client.put(HOT, [(name, stamp + value) for name, value in rows(0, HOT_ROWS, 500)])
        chunks = HOT_ROWS // PULL_ROWS
        if self.round % (chunks // PULLS) == 0:
            options = {"format": "columns"}
            self.pulls.append((self.client.start_pull(HOT, PULL_ROWS, options=options), self.round))
        for apid, started in self.pulls:
            first = (self.round - started) * PULL_ROWS
            found = [(name, value[:8]) for name, value in from_columns(self.client.chunk(apid)[1])]
            assert found == [(key(first + i), key(started)) for i in range(PULL_ROWS)]
        if self.round - self.pulls[0][1] == chunks - 1:
            self.client.succeed(self.pulls.popleft()[0])

    def visit_tenants(self):
        """Each visit opens and closes its table. The others stay open, so that they can age."""
        written = FIRST_TENANT + self.round % TENANTS
        self.client.put(written, rows(0, 20, 100))
        self.client.ask(0x02, u32(written))
        read = FIRST_TENANT + self.round // 2 % TENANTS
        assert self.client.count(read) == 20
        self.client.ask(0x02, u32(read))
        if self.round % 5 == 0:
            self.client.truncate(SCRATCH)
            self.client.put(SCRATCH, rows(0, 20, 100))

    def probes(self):
        """By name: a request to a table that has aged, and the same to a fresh one like it."""
        client, head = self.client, self.queue_head
        for table in (FRESH_QUEUE, FRESH_COUNTERS):
            client.truncate(table)
        client.put(FRESH_QUEUE, rows(head, QUEUE_ROWS, 100))
        client.open(FRESH_COUNTERS, MergeOperator="INT64ADD")
        client.put(FRESH_COUNTERS, {b"hits": i64(1)})
        last = key(head + QUEUE_ROWS - 1)

        def pair(request, aged, fresh):
            return lambda: request(aged), lambda: request(fresh)

        return {
            "peek": pair(lambda table: client.scan(table, limit=1), QUEUE, FRESH_QUEUE),
            "trimmed": pair(lambda table: client.scan(table, limit=1), TRIMMED_QUEUE, FRESH_QUEUE),
            "get": pair(lambda table: client.get(table, last, last), TRIMMED_QUEUE, FRESH_QUEUE),
            "counter": pair(lambda table: client.get(table, b"hits"), COUNTERS, FRESH_COUNTERS),
            "put": pair(lambda table: client.put(table, {key(0): b"v"}), EVENTS, FRESH_QUEUE),
        }
