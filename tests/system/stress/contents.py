"""Reads of whole pairs: after each round, and in backups."""

import shutil

from harness import Daemon, u64

from . import members
from .commits import Commit
from .history import BOTH, Read
from .table import Table


def whole(kind):
    def expect(tables):
        return {
            f"table {number}": {"options": table.options, "records": table.between()}
            for number, table in tables.items()
        }

    return Read(kind, BOTH, expect)


def fetch(admin, pair):
    contents = {}
    for number in pair.numbers:
        facts = admin.info(number)
        options = (facts["MergeOperator"], facts["CompressionMode"])
        contents[f"table {number}"] = {"options": options, "records": admin.scan(number)}
    return contents


def inspect(admin, pair):
    """The last step of a history. It shows which unanswered writes took effect."""
    step = whole("contents after the round")
    step.begin("admin")
    step.end(fetch(admin, pair))
    pair.history.append(step)


def as_inspected(pair):
    """The tables as the daemon has them."""
    tables = {}
    for number, found in zip(pair.numbers, pair.history[-1].result.values()):
        tables[number] = Table(*found["options"])
        for key, value in found["records"]:
            tables[number].store(key, value)
    return tables


def has_succeeded(admin, apid):
    newest = admin.ask(0x48, u64(0), u64(1), flags=b"\2")
    if not newest or apid > int.from_bytes(newest[0][:8], "little"):
        return False
    return admin.job(apid)["outcome"] == "succeeded"


class Backup:
    """It must hold one moment of both tables of each pair, and a ledger of the same moment."""

    def __init__(self, name, pairs):
        self.name = name
        self.steps = {pair: whole("backup") for pair in pairs}
        self.is_taken = False

    async def take(self, client, delay):
        await client.dawdle(delay)
        for pair, step in self.steps.items():
            client.record(step, pair)
        await client.ask(0x08, self.name.encode())
        for step in self.steps.values():
            step.end()
        self.is_taken = True

    def restore(self, daemon):
        """Gives the steps their results, from a second daemon."""
        folder = daemon.folder / "restored"
        folder.mkdir()
        shutil.copytree(daemon.data / "backups" / self.name, folder / "data")
        second = Daemon(folder)
        try:
            admin = second.client()
            for pair, step in self.steps.items():
                step.result = fetch(admin, pair)
                self.order_commits(admin, pair, step)
            members.check_moment(admin)
        finally:
            second.stop()
        shutil.rmtree(folder)

    @staticmethod
    def order_commits(admin, pair, step):
        for commit in pair.history:
            if isinstance(commit, Commit) and not commit.void and commit.result is None:
                if has_succeeded(admin, commit.apid):
                    step.after.append(commit)
                else:
                    commit.after.append(step)
