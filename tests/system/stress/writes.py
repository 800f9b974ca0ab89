"""Requests that change a table.

Each is followed by a read of what it touched. That tells the checker soon which of two racing
writes came first; otherwise the possible states would multiply.
"""

import struct

from harness import Refused, columns, i64, u32, u64

from . import reads
from .history import Capture, Write
from .pair import SHORT_KEYS, draw_limit
from .table import OVERTAKEN, REFUSED

FULLSYNC, COLUMNS = 0x02, 0x04
UNDOES = "would undo that"


def verdict(kept):
    """Of a commit, as its client sees it."""
    return OVERTAKEN if kept == OVERTAKEN else None


def draw_sync(chance):
    return FULLSYNC if chance.random() < 0.03 else 0


def changing(kind, number, changes):
    return Write(kind, number, lambda table: table.write(changes), changes=changes)


async def review(client, number, start=b"", end=b""):
    """Reads a range that has changed, and deletes the values that have grown too far."""
    records = await reads.scan_range(client, number, start, end)
    if keys := [key for key, value in records if client.pair.is_overgrown(value)]:
        await delete(client, number, keys)


async def put(client, number):
    chance = client.chance
    records = client.pair.records(chance, chance.choice([1, 1, 4, 30]))
    flags = draw_sync(chance) | chance.choice([0, COLUMNS])
    frames = columns(records) if flags & COLUMNS else [item for pair in records for item in pair]
    step = changing("put", number, records)
    await client.ask(0x20, u32(number), *frames, flags=bytes([flags]), steps=[step])
    client.finish(step)
    await reads.get(client, number, [key for key, _ in records])


async def large_put(client, number):
    records = client.pair.bulk(client.chance)
    step = changing("large put", number, records)
    await client.ask(0x20, u32(number), *columns(records), flags=bytes([COLUMNS]), steps=[step])
    client.finish(step)
    await review(client, number)


async def delete(client, number, keys=None):
    chance = client.chance
    keys = keys or [client.pair.key(chance) for _ in range(chance.choice([1, 5]))]
    step = changing("delete", number, [(key, None) for key in keys])
    await client.ask(0x21, u32(number), *keys, flags=bytes([draw_sync(chance)]), steps=[step])
    client.finish(step)
    await reads.get(client, number, keys)


async def delete_range(client, number, limit=None):
    start, end = client.pair.span(client.chance, whole=0.01)
    kind = "delete range" if limit is None else "delete range with a limit"
    step = Write(
        kind, number, lambda table: table.delete_range(start, end, limit), span=(start, end, limit)
    )
    await client.ask(0x22, u32(number), u64(limit), start, end, steps=[step])
    client.finish(step)
    await review(client, number, start, end)


async def limited_delete_range(client, number):
    await delete_range(client, number, client.chance.choice([0, 1, 1, 3, 20]))


async def multi_table_write(client, first):
    """It is atomic in each table, and takes the tables in ascending order."""
    chance = client.chance
    changes = {number: [] for number in sorted(client.pair.numbers)}
    frames = []
    for number in [first, *filter(client.pair.allow_change, chance.choices(list(changes), k=2))]:
        records = client.pair.records(chance, 3)
        deletes = chance.random() < 0.3
        frames.append(struct.pack("<IIB", number, len(records), deletes))
        for key, value in records:
            frames += [key] if deletes else [key, value]
            changes[number].append((key, None if deletes else value))
    steps = [changing("multi-table write", *group) for group in changes.items() if group[1]]
    steps[-1].after = steps[:-1]
    await client.ask(0x23, *frames, steps=steps)
    for step in steps:
        client.finish(step)
    for step in steps:
        await reads.get(client, step.table, [key for key, _ in changes[step.table]])


async def copy_range(client, target, clears=False, limit=None):
    source = client.chance.choice(client.pair.numbers)
    start, end = client.pair.span(client.chance)
    if not clears:
        limit = draw_limit(client.chance)

    def apply(table, records):
        cleared = table.limited(start, end, limit) if clears else None
        return verdict(table.commit(records, step, cleared))

    kind = "clearing copy range" if clears else "copy range"
    kind += "" if limit is None else " with a limit"
    capture = Capture("copy range's input", source, lambda table: table.between(start, end)[:limit])
    step = Write(kind, target, apply, capture, source=source, span=(start, end, limit))
    request = [u32(source), u32(target), u64(limit), start, end]
    with client.pair.using(source, target):
        try:
            await client.ask(0x24, *request, flags=bytes([0, clears]), steps=[*step.preludes, step])
            client.finish(step)
        except Refused as refusal:
            if UNDOES not in str(refusal):
                raise
            step.end(OVERTAKEN)
    step.end_preludes()
    await review(client, target, start, end)


async def clearing_copy_range(client, target):
    await copy_range(client, target, clears=True)


async def limited_clearing_copy_range(client, target):
    await copy_range(client, target, clears=True, limit=client.chance.choice([0, 1, 3, 20]))


async def compare_and_swap(client, number):
    """None stands for a missing key, as the expected value and as the new one."""
    chance = client.chance
    key = chance.choice(SHORT_KEYS[:2])
    ((_, expected),) = await reads.get(client, number, [key])
    if chance.random() < (0.1 if expected else 0.8):
        expected = None
    new = None if chance.random() < 0.2 else client.pair.value(chance)
    flags = bytes([0, (expected is None) | (new is None) << 1])
    step = Write("swap", number, lambda table: table.swap(key, expected, new))
    step.details = {"key": key, "expected": expected, "new": new}
    request = [u32(number), key, expected or b"", new or b""]
    swapped, *found = await client.ask(0x25, *request, flags=flags, steps=[step])
    step.end((swapped == b"\1", found[0] if found else None))
    client.count("compare-and-swap, " + ("swapped" if swapped == b"\1" else "not swapped"))
    await reads.get(client, number, [key])


async def increment(client, number):
    if client.pair.family in ("DADD", "DMUL"):
        return  # It would make doubles whose sums are rounded.
    key, amount = client.chance.choice(SHORT_KEYS[1:3]), i64(client.chance.randint(-99, 99))
    step = Write("increment", number, lambda table: table.increment(key, amount))
    step.details = {"key": key, "amount": amount}
    try:
        client.finish(step, *await client.ask(0x26, u32(number), key, amount, steps=[step]))
    except Refused as refusal:
        if refusal.status != 0x01:
            raise
        step.end(REFUSED)  # The checker must find a state in which the model refuses it too.
        client.count("increment, refused")


WEIGHTS = {
    put: 30,
    large_put: 0.4,
    delete: 6,
    delete_range: 2,
    limited_delete_range: 2,
    multi_table_write: 2,
    copy_range: 2,
    clearing_copy_range: 1,
    limited_clearing_copy_range: 1,
    compare_and_swap: 10,
    increment: 8,
}
KINDS = [
    "put",
    "large put",
    "delete",
    "delete range",
    "delete range with a limit",
    "multi-table write",
    "copy range",
    "copy range with a limit",
    "clearing copy range",
    "clearing copy range with a limit",
    "compare-and-swap, swapped",
    "compare-and-swap, not swapped",
    "increment",
    "increment, refused",
]
