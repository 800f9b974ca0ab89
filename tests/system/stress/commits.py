"""Load, copy and map jobs: all of their output appears at once if they succeed, and else none."""

import contextlib
import itertools
import re
import time

from harness import Refused, columns, flatten, u32, u64

from . import mappers, writes
from .client import Overtaken
from .history import Capture, Write
from .pair import draw_limit
from .table import OVERTAKEN
from .writes import UNDOES, review, verdict

INGESTION_BYTES = 1 << 20
TOKENS = itertools.count()


class Commit(Write):
    def __init__(self, kind, table, act, capture=None, **details):
        super().__init__(kind, table, act, capture, **details)
        self.token = f"stress-{next(TOKENS)}"
        self.created = time.perf_counter()
        self.apid = None
        self.size = None

    def settle(self, entry):
        """Takes the job's entry, or None if the job never came to be."""
        self.end()
        if entry is not None and UNDOES in entry.get("error", ""):
            self.result = OVERTAKEN
        self.void = entry is None or not (entry["outcome"] == "succeeded" or self.result)
        self.end_preludes()
        if entry is not None:
            self.apid = entry.apid
            self.details.update(job=entry.apid, outcome=entry["outcome"], merge=entry.get("merge"))
            if "bytes_out" in entry:  # A kill loses a job's figures.
                self.take_figures(entry)

    def take_figures(self, entry):
        if self.result is None:
            self.size = "large" if entry["bytes_out"] > INGESTION_BYTES else "small"
            self.details.update(size=self.size, kept=entry.get("kept_newer"))
        if self.capture:
            self.capture.result = (entry["records_in"], entry["bytes_in"])
        if self.kind == "map":
            self.capture.result += (entry.counters.get("input", 0),)
            self.capture.is_identified = True

    def recover(self, admin):
        """Learns the outcome after a restart."""
        apid = self.apid or find_job(admin, self.token)
        if apid is None:
            return self.settle(None)
        entry = admin.job(apid)
        outcomes = ("succeeded", "interrupted", "cancelled")
        causes = ("meanwhile", "is in use by", UNDOES)
        assert entry["outcome"] in outcomes or any(map(entry["error"].count, causes)), entry
        assert entry["outcome"] != "cancelled" or "cancel" in self.details, (apid, entry)
        self.settle(entry)


def find_job(admin, token):
    """A retry would start the job if it is unknown. A pull with its token changes nothing."""
    try:
        admin.start_pull(0, options={"token": token})
    except Refused as refusal:
        found = re.search(r"belongs to job (\d+)|there is no table 0", str(refusal))[1]
    return found and int(found)


async def see_through(client, commit):
    outcomes = ["succeeded"]
    if client.chance.random() < 0.1:
        await client.dawdle(0.01)
        commit.details["cancel"] = True
        try:
            await client.ask(0x49, u64(commit.apid))
            outcomes = ["cancelled"]
        except Refused:
            pass  # It is committing, or has ended.
    entry = await client.wait(commit.apid, "failed", *outcomes)
    commit.settle(entry)
    if commit.result == OVERTAKEN:
        client.count(f"{commit.kind}, refused for a newer write")
    elif "is in use by" in entry.get("error", ""):
        assert "would change its target's operator" in entry["error"]
    elif entry["outcome"] == "failed":
        assert client.is_overtaken(entry["error"], commit.created), entry
        raise Overtaken
    elif commit.void:
        client.count("job cancelled")
    else:
        commit.keeps_newer = bool(entry.get("kept_newer"))  # A kill could have lost this figure.
        if commit.keeps_newer:
            client.count(f"{commit.kind}, newer writes kept")
        for variety in commit.details.get("varieties", []):
            client.count(f"{commit.kind}, {variety}")


def draw_mode(chance):
    return chance.choice(["merge", "merge", "replace"])


async def load(client, number):
    chance, pair = client.chance, client.pair
    records = pair.records(chance, chance.choice([0, 5, 100]))
    if chance.random() < 0.7:
        records += pair.bulk(chance)
    mode = draw_mode(chance)

    def apply(table):
        table.commit(records, operator=table.operator if mode == "replace" else None)

    commit = Commit("load", number, apply)
    commit.details = {"varieties": [mode], "records": records}
    size = chance.choice([50, 1000])
    chunks = [records[at : at + size] for at in range(0, len(records), size)]
    with pair.using(number):
        commit.apid = await client.start(0x61, u32(number), *flatten({"mode": mode}))
        for index, chunk in enumerate(chunks):
            await client.ask(0x62, u64(commit.apid), u64(index), *columns(chunk))
        await client.ask(0x63, u64(commit.apid), u64(len(chunks)), steps=[commit])
        await see_through(client, commit)
    await review(client, number)


def draw_input(client, target):
    chance = client.chance
    (other,) = set(client.pair.numbers) - {target}
    source = other if chance.random() < 0.75 else target
    start, end = client.pair.span(chance, whole=0.8)
    return source, start, end, draw_limit(chance) if chance.random() < 0.3 else None


def volume(records):
    return len(records), sum(len(key) + len(value) for key, value in records)


def volume_and_checksum(records):
    return *volume(records), mappers.checksum(records)


async def get_in_the_way(client, number):
    """Other clients' rarer writes would too seldom fall between a snapshot and its commit."""
    if client.chance.random() < 0.6 and client.pair.allow_change(number):
        write = client.chance.choice([writes.put, writes.delete, writes.delete_range, load])
        with contextlib.suppress(Overtaken):
            await write(client, number)


async def transfer(client, commit, kind, *frames):
    """The job has its snapshot by the time that its APID comes."""
    with client.pair.using(commit.capture.table, commit.table):
        commit.apid = await client.start(kind, *frames, steps=[*commit.preludes, commit])
        commit.end_preludes()
        await get_in_the_way(client, commit.table)
        await see_through(client, commit)
    await review(client, commit.table)


async def copy(client, target):
    source, start, end, limit = draw_input(client, target)
    capture = Capture("copy's input", source, lambda t: t.between(start, end)[:limit], volume)
    keeps_newer = client.chance.random() < 0.5

    def apply(table, records):
        if table.is_new and table.operator == "REPLACE" and commit.result is None:
            table.configure(commit.details["merge"], None)  # A new table takes a numeric operator.
        return verdict(table.commit(records, commit, keeps_newer=commit.keeps_newer))

    commit = Commit("copy", target, apply, capture)
    commit.keeps_newer = keeps_newer
    commit.details = {"source": source, "span": (start, end, limit), "keeps_newer": keeps_newer}
    request = [u32(source), u32(target), u64(limit), start, end]
    options = {"token": commit.token, "keep-newer": keeps_newer}
    await transfer(client, commit, 0x60, *request, *flatten(options))


async def map_(client, target):
    chance = client.chance
    source, start, end, limit = draw_input(client, target)
    way, mode = chance.choice(list(mappers.WAYS)), draw_mode(chance)
    keeps_newer = chance.random() < 0.7
    operator = None
    if mode == "replace":
        usual = client.pair.tables[target].operator
        operator = chance.choice([usual, client.pair.operator(chance)])

    def select(table):
        return table.between(start, end)[:limit]

    def apply(table, records):
        changes = mappers.WAYS[way](records)
        return verdict(table.commit(changes, commit, None, operator, commit.keeps_newer))

    capture = Capture("map's input", source, select, volume_and_checksum)
    commit = Commit("map", target, apply, capture)
    commit.keeps_newer = keeps_newer
    commit.details = {"varieties": [way, mode], "source": source, "span": (start, end, limit)}
    params = {"yak.token": commit.token, "yak.mode": mode, "yak.start": start, "yak.end": end}
    commit.details.update(keeps_newer=keeps_newer, operator=operator)
    params |= {"way": way, "yak.keep-newer": keeps_newer}
    if operator:
        params["yak.merge"] = operator
    if limit is not None:
        params["yak.limit"] = limit
    request = [u32(source), u32(target), u32(chance.randint(1, 3)), *flatten(params)]
    await transfer(client, commit, 0x41, *request, b"", mappers.bitcode(way))


WEIGHTS = {load: 3, copy: 2, map_: 3}
KINDS = [
    *(
        f"{kind}, {variety}"
        for kind in ("load", "copy", "map")
        for variety in ("small", "large", "into a new table", "into an old table")
    ),
    "load, large, into a new table",
    *(f"{kind}, {mode}" for kind in ("load", "map") for mode in ("merge", "replace")),
    *(f"map, {way}" for way in mappers.WAYS),
    *(f"{kind}, refused for a newer write" for kind in ("copy", "map")),
    *(f"{kind}, newer writes kept" for kind in ("copy", "map")),
    "job cancelled",
]
