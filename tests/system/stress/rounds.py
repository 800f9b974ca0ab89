"""Runs round after round, restarts the daemon where one ends so, checks each, and keeps count."""

import collections
import random
import shutil
import signal
import time

import model

from . import commits, contents, mappers, members, reads, report, streams, striped, upkeep, writes
from .checker import Checker, Mismatch, Undecided
from .history import Note, Write
from .pair import COMPRESSIONS, Pair
from .workload import Round

PAIRS = [(1, 2), (3, 4), (5, 6)]


class Stress:
    def __init__(self, daemon, seed, kills, without=()):
        """`without` names functions of the WEIGHTS tables that no client is to draw."""
        self.daemon = daemon
        self.seed = seed
        self.kills = kills
        self.without = without
        self.chance = random.Random(seed)
        self.odds = [7, 2, 3 if kills else 0]
        self.tally = collections.Counter()
        self.pairs = [None] * len(PAIRS)
        self.rounds = 0
        self.checking_seconds = 0
        for way in mappers.WAYS:
            mappers.bitcode(way)

    def missing(self):
        """What should have happened by now, and has not."""
        parts = (writes, reads, commits, streams, upkeep, members, striped)
        kinds = [kind for part in parts for kind in part.KINDS]
        kinds += [f"write under {option}" for option in model.OPERATORS + COMPRESSIONS]
        kinds += [f"race of a write with a {other}" for other in ("write", "read", "compaction")]
        kinds += ["backup", "clean restart", "job under way at a restart"]
        if self.kills:
            kinds += ["kill", "write unanswered at a restart"]
        return [kind for kind in kinds if not self.tally[kind]]

    def run_round(self):
        self.rounds += 1
        try:
            self.play()
        except Exception as error:
            recent = [pair.history[-report.RECENT :] for pair in self.pairs if pair]
            lines = [line for steps in recent for line in report.timeline(steps)]
            raise AssertionError("\n".join([f"{self.where()}: {error!r}", *lines])) from error
        started = time.monotonic()
        for pair in self.pairs:
            self.check(pair)
        self.checking_seconds += time.monotonic() - started

    def where(self):
        return f"seed {self.seed}, round {self.rounds}, {self.daemon.folder}"

    def play(self):
        admin = self.daemon.client()
        for index, numbers in enumerate(PAIRS):
            if self.pairs[index] is None or self.chance.random() < 0.25:
                self.pairs[index] = Pair(numbers, self.chance, admin)
            elif self.chance.random() < 0.7:
                self.pairs[index].renew_smaller_table(self.chance, admin)
        widening = members.Members(admin)
        comparing = striped.Striped(admin, self.chance)
        self.daemon.close_clients()
        round_ = Round(self)
        widening.staff(round_)
        comparing.staff(round_)
        for pair in self.pairs:
            round_.staff(pair)
        backup = contents.Backup(f"round-{self.rounds}", self.pairs)
        if self.chance.random() < 0.25:
            round_.network.resume(backup.take(round_.client("admin", None), round_.seconds))
        round_.play()
        if round_.ending:
            self.restart(round_.ending)
        admin = self.daemon.client()
        for pair in self.pairs:
            self.recover_jobs(admin, pair)
            contents.inspect(admin, pair)
        widening.check(admin)
        if backup.is_taken:
            backup.restore(self.daemon)
            self.tally["backup"] += 1
        shutil.rmtree(self.daemon.data / "backups" / backup.name, ignore_errors=True)

    def restart(self, ending):
        status = self.daemon.await_exit()
        assert status == (-signal.SIGKILL if ending == "kill" else 0), self.daemon.log()[-9000:]
        self.daemon.start()
        self.tally[ending] += 1

    def recover_jobs(self, admin, pair):
        for step in pair.history:
            if isinstance(step, commits.Commit) and step.answered is None:
                step.recover(admin)
                self.tally["job under way at a restart"] += 1
                self.tally["job under way at a restart, succeeded"] += not step.void

    def check(self, pair):
        try:
            pair.tables, applied = Checker(pair.tables, pair.history).search()
        except Mismatch as mismatch:
            start = {number: table.options for number, table in pair.tables.items()}
            text = report.explain(mismatch, pair.history)
            raise AssertionError(f"{self.where()}, from {start}:\n{text}") from None
        except Undecided as step:
            print(f"{self.where()}: the search gave up at {step}")
            self.tally["history undecided"] += 1
            assert self.tally["history undecided"] <= 1 + self.tally["history explained"] // 500
            pair.tables = contents.as_inspected(pair)
        else:
            self.tally["history explained"] += 1
            self.count_writes(applied)
        self.count_races(pair.history)
        pair.history = []
        for table in pair.tables.values():
            table.watches.clear()  # Those of requests that were never answered.

    def count_writes(self, applied):
        for step, table in applied:
            self.tally.update(f"write under {option}" for option in table.options)
            if isinstance(step, commits.Commit) and step.size:
                target = "into a new table" if table.is_new else "into an old table"
                for variety in (step.size, target, f"{step.size}, {target}"):
                    self.tally[f"{step.kind}, {variety}"] += 1

    def count_races(self, history):
        """Counts the steps that were sent while another client's write to their table was out."""
        latest = {}
        for step in history:
            write = latest.get(step.table)
            if write and write.client != step.client and step.sent < write.answered:
                other = "write" if isinstance(step, Write) else "read"
                other = "compaction" if step.kind == "compact" else other
                if other == "compaction" or not isinstance(step, Note):
                    self.tally[f"race of a write with a {other}"] += 1
            if isinstance(step, Write) and not step.void:
                if step.answered is None:
                    self.tally["write unanswered at a restart"] += 1
                elif write is None or step.answered > write.answered:
                    latest[step.table] = step

    def summary(self):
        lines = [f"{count:9} {kind}" for kind, count in sorted((+self.tally).items())]
        checking = f"{self.checking_seconds:.0f} s in the checker"
        lines += [f"{0:9} {kind}" for kind in self.missing()]
        return "\n".join([f"seed {self.seed}: {self.rounds} rounds, {checking}", *lines])
