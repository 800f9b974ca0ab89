"""Requests that must see one moment's state of a table."""

import struct

from harness import flatten, pairs, u32, u64

from .history import Note, Read
from .pair import draw_limit
from .table import filtered


def draw_filters(chance):
    return chance.choices([b"", b"a", b"\0"], [8, 1, 1], k=2)


def draw_selection(client, whole=0.05):
    """The range and options of a count or stream, and a function that selects the same."""
    chance = client.chance
    start, end = client.pair.span(chance, whole)
    in_key, in_value = draw_filters(chance)
    prefix = client.pair.key(chance)[:1] if chance.random() < 0.1 else b""
    ending = chance.choice(["inclusive", "exclusive"])
    options = {"end": ending, "prefix": prefix, "key-filter": in_key, "value-filter": in_value}

    def select(table):
        records = filtered(table.between(start, end, ending == "inclusive"), in_key, in_value)
        return [record for record in records if record[0].startswith(prefix)]

    return start, end, options, select


async def get(client, number, keys=None):
    keys = keys or [client.pair.key(client.chance) for _ in range(client.chance.choice([1, 1, 9]))]
    step = Read("get", number, lambda table: [(key, table.records.get(key, b"")) for key in keys])
    values = await client.ask(0x10, u32(number), *keys, steps=[step])
    client.finish(step, list(zip(keys, values, strict=True)))
    return step.result


async def exists(client, number):
    keys = [client.pair.key(client.chance) for _ in range(client.chance.choice([1, 9]))]
    step = Read("exists", number, lambda table: [(key, key in table.records) for key in keys])
    flags = await client.ask(0x12, u32(number), *keys, steps=[step])
    client.finish(step, [(key, flag == b"\1") for key, flag in zip(keys, flags, strict=True)])


async def count(client, number):
    start, end, options, select = draw_selection(client, whole=0.4)
    step = Read("count", number, lambda table: len(select(table)), span=(start, end), **options)
    (total,) = await client.ask(0x11, u32(number), start, end, *flatten(options), steps=[step])
    client.finish(step, struct.unpack("<Q", total)[0])


async def scan_range(client, number, start=b"", end=b""):
    step = Read("plain scan", number, lambda table: table.between(start, end), span=(start, end))
    frames = await client.ask(0x13, u32(number), b"", start, end, b"", b"", b"", steps=[step])
    client.finish(step, pairs(frames))
    return step.result


async def scan(client, number, kind="scan"):
    chance = client.chance
    start, end = client.pair.span(chance)
    limit, skip, filters = draw_limit(chance), draw_limit(chance), draw_filters(chance)
    reverse = kind == "reverse scan" or (kind == "list keys" and chance.random() < 0.5)
    if reverse:
        start, end = end, start

    def expect(table):
        if reverse:
            records = [record for record in table.between(b"", start, True) if record[0] > end]
            records.reverse()
        else:
            records = table.between(start, end)
        records = filtered(records, *filters)[skip:][:limit]
        return [key for key, _ in records] if kind == "list keys" else records

    details = {"limit": limit, "skip": skip, "filters": filters, "reverse": reverse}
    step = Read(kind, number, expect, span=(start, end), **details)
    request = [u32(number), u64(limit), start, end, *filters, u64(skip)]
    code = 0x14 if kind == "list keys" else 0x13
    frames = await client.ask(code, *request, flags=bytes([reverse]), steps=[step])
    client.finish(step, frames if kind == "list keys" else pairs(frames))


async def reverse_scan(client, number):
    await scan(client, number, "reverse scan")


async def list_keys(client, number):
    await scan(client, number, "list keys")


async def split_points(client, number):
    """They rest on estimates, so only their form is checked."""
    start, end = client.pair.span(client.chance, whole=0.5)
    parts = client.chance.choice([1, 2, 30])
    step = Note("split points", number, None, span=(start, end), parts=parts)
    cuts = await client.ask(0x15, u32(number), u32(parts), start, end, steps=[step])
    client.finish(step, cuts)
    assert len(cuts) < parts and cuts == sorted(set(cuts)), step
    assert all(start <= cut and (not end or cut < end) for cut in cuts), step


async def info(client, number):
    step = Read("info", number, lambda table: table.options)
    facts = dict(pairs(await client.ask(0x06, u32(number), steps=[step])))
    client.finish(step, (facts[b"MergeOperator"].decode(), facts[b"CompressionMode"].decode()))


WEIGHTS = {
    get: 6,
    exists: 2,
    count: 4,
    scan: 4,
    reverse_scan: 4,
    list_keys: 2,
    split_points: 1,
    info: 1,
}
KINDS = ["get", "exists", "count", "scan", "reverse scan", "list keys", "split points", "info"]
