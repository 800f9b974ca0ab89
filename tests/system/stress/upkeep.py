"""Compact, close, change options and truncate. A closed table reopens at its next use."""

from harness import Refused, flatten, u32

from .history import Note, Write
from .pair import COMPRESSIONS, tuning
from .table import Table

TRIES = 6


async def compact(client, number):
    start, end = client.pair.span(client.chance, whole=0.7)
    step = Note("compact", number, None, span=(start, end))
    await client.ask(0x03, u32(number), start, end, steps=[step])
    client.finish(step)


async def when_unused(client, make_step, kind, *frames):
    """The request may be refused, but only while a job or a copy could have been using it."""
    for _ in range(TRIES):
        step = make_step()
        try:
            await client.ask(kind, u32(step.table), *frames, steps=[step])
            return client.finish(step)
        except Refused as refusal:
            if "is in use by" not in str(refusal):
                raise
            assert client.pair.was_used(step.table, step.sent), f"nothing uses it: {refusal}"
        step.end()
        step.void = True
        client.count("refused as in use")
        await client.dawdle(0.005)


async def close(client, number):
    await when_unused(client, lambda: Note("close", number, None), 0x02)


async def truncate(client, number):
    if client.pair.allow_change(number):
        await when_unused(client, lambda: Write("truncate", number, Table.truncate), 0x04)


async def configure(client, number, kind, options):
    def change(table):
        table.configure(options.get("MergeOperator"), options.get("CompressionMode"))

    await when_unused(
        client, lambda: Write(kind, number, change, **options), 0x01, *flatten(options)
    )


async def change_operator(client, number):
    options = {"MergeOperator": client.pair.operator(client.chance)}
    await configure(client, number, "set operator", options)


async def change_options(client, number):
    options = {"CompressionMode": client.chance.choice(COMPRESSIONS), **tuning(client.chance)}
    await configure(client, number, "set other options", options)


WEIGHTS = {compact: 8, close: 2, truncate: 3, change_operator: 2, change_options: 1}
KINDS = ["compact", "close", "truncate", "set operator", "set other options", "refused as in use"]
