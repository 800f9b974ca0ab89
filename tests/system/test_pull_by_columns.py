"""A pull that reads column copies gives what one that reads records does."""

import array
import itertools
import os
import random
from pathlib import Path

import pytest

import awkward
from batches import batch, create, load_batches, upsert
from harness import flatten, from_columns, u32, u64, until

COUNT = 1000
STRIPED = "id i64 key; n i64; name text; pad text"
# Every key has this byte, but a filter keeps the pull from the column copies.
BY_RECORDS = {"key-filter": b"\0"}


def pull(client, size, options, **bounds):
    """The chunks' frames, and how many rows came from column copies."""
    apid = client.start_pull(1, size, options={"format": "batch", **options}, **bounds)
    chunks = []
    while (chunk := client.chunk(apid))[0] != 0x01:
        assert chunk[0] in (0x00, 0x02), chunk
        chunks.append(chunk[1])
    return chunks, client.wait(apid)["records_by_columns"]


def compare(client, read, size=333, bounds=(), **options):
    found, by_columns = pull(client, size, options, **dict(bounds))
    expected, none = pull(client, size, {**options, **BY_RECORDS}, **dict(bounds))
    assert by_columns > 0 and none == 0
    assert read(found) == read(expected), options
    return read(found)


def as_ids(chunks):
    return list(array.array("q", b"".join(frames[-1] for frames in chunks)))


def as_records(chunks):
    return [record for frames in chunks for record in from_columns(frames)]


def conditions(column, cells):
    name = column.name
    literals = ["'%s'" % column.show(cell).replace("'", "''") for cell in cells]
    signs = itertools.cycle(["<", "=", ">=", "<>", "<=", ">"])
    yield from (f"{name} {sign} {literal}" for literal, sign in zip(literals, signs))
    yield f"{name} is null or {name} in ({', '.join(literals[::2])})"
    yield f"{name} is not null and not ({name} in ({literals[0]}) or id > 1500)"
    yield f"{name} = {name}"


@pytest.mark.parametrize("layout", ["rows", "csv", "json"])
@pytest.mark.parametrize("kinds", [2, None], ids=["narrow", "awkward"])
def test_the_corpus_under_overwrites_and_deletes(client, layout, kinds):
    """The first cells of a type fit into few bits, and so get other forms of vector than all do."""
    dice = random.Random(26)
    columns = awkward.as_values().columns
    cells = [[*awkward.CELLS[column.type][:kinds], None] for column in columns[1:]]
    every = ",".join(column.name for column in columns)
    # A copy may take half of its file's size, so this column makes room for the others.
    corpus = awkward.Rows([*columns, awkward.Column("pad", "text")], [])

    def records(ids):
        rows = ((id, *map(dice.choice, cells), dice.randbytes(300).hex()) for id in ids)
        table = corpus.having(rows)
        if layout == "rows":
            return dict(table.stored())
        lines = table.csv_lines() if layout == "csv" else table.json_lines()
        return {id.to_bytes(8, "big"): line.encode() for id, line in zip(ids, lines)}

    loaded = records(range(1, 2 * COUNT, 2))
    if layout == "rows":
        create(client, 1, corpus.declaration)
        client.put(1, loaded)
    else:
        lines = (f"\n{column.type} last {column.name}" for column in corpus.columns)
        client.load(1, loaded, layout + "".join(lines))
    client.compact(1)
    compare(client, list, select=every)
    client.put(1, records(dice.sample(range(1, 2 * COUNT + 50), 100)))
    client.ask(0x21, u32(1), *dice.sample(list(loaded), 50))
    compare(client, list, select=every)
    compare(client, list, size=7, bounds={"limit": 400}, select="json,bool,id")
    for column in columns[1:]:
        literals = awkward.CELLS[column.type][: kinds and kinds + 2]
        for where in conditions(column, dice.sample(literals, min(len(literals), 6))):
            compare(client, as_ids, size=COUNT, select="id", where=where)
    assert compare(client, as_records, format="columns", where="bool")


def test_a_long_time_among_the_vectors(client):
    records = {n.to_bytes(8, "big"): b"2024-01-01T00:00:00Z" for n in range(1, 6001)}
    client.load(1, records, "csv\ntime(ns) last at")
    client.compact(1)
    client.put(1, {(5000).to_bytes(8, "big"): b"1500-01-01T00:00:00Z"})
    assert len(compare(client, list, size=6000)[0][-1]) == 16 * 6000


def test_short_times_name_the_row_of_a_long_one_in_a_vector(client):
    records = {n.to_bytes(8, "big"): b"%d,2024-01-01T00:00:00Z" % n for n in range(1, 6001)}
    records[(5000).to_bytes(8, "big")] = b"5000,1500-01-01T00:00:00Z"
    client.load(1, records, "csv\ni64 last n\ntime(ns) last at")
    client.compact(1)
    options = {"short-times": "true", "select": "at"}
    assert compare(client, list, where="n <> 5000", **options)
    apid = client.start_pull(1, 6000, options={"format": "batch", "where": "n > 9", **options})
    status, [message] = client.chunk(apid)
    assert status == 0x10 and b'row 5000: column "at"' in message and b"1500-01-01" in message


@pytest.fixture
def stripes(launch):
    """A table of several stripes, in a server that has little room for chunks."""
    return fill_stripes(launch("--transfer-mb", "8").client())


def fill_stripes(client):
    # A copy may take half of its file's size, which is then enough for all columns.
    client.open(1, CompressionMode="NONE")
    dice = random.Random(26)
    rows = [(id, id % 100, dice.randbytes(8).hex(), str(id % 7) * 700) for id in range(20000)]
    load_batches(client, 1, *(batch(STRIPED, rows[at : at + 2000]) for at in range(0, 20000, 2000)))
    upsert(client, 1, "id i64; n i64", [(id, 3) for id in range(50, 20000, 1000)])
    return client


def test_ranges_and_limits_across_stripes(stripes):
    passing = [id for id in range(20000) if id % 100 == 3 or id % 1000 == 50]
    assert compare(stripes, as_ids, size=10, select="id", where="n = 3") == passing
    bounds = {"start": b"1000", "end": b"19000", "limit": 150}
    assert compare(stripes, as_ids, bounds=bounds, select="id", where="n = 3") == passing[11:161]
    assert len(compare(stripes, as_records, format="columns", where="n = 3")) == len(passing)
    counts = compare(stripes, list, size=15000, select="")
    assert counts == [[b"rows", u32(15000)], [b"rows", u32(5000)]]


def test_chunks_that_were_dropped_are_read_again(stripes):
    expected, _ = pull(stripes, 1400, BY_RECORDS)
    apid = stripes.start_pull(1, 1400)

    def ask(number):
        request = u64(apid), u64(number), *flatten({"format": "batch"})
        return stripes.exchange(b"\x31\x01\x50", *request)[1:]

    assert ask(13) == expected[13]
    upsert(stripes, 1, "id i64; n i64", [(id, -1) for id in range(0, 20000, 500)])
    stripes.compact(1)
    for number in [*range(13), 0, 7, 14]:
        assert ask(number) == expected[number]
    assert stripes.wait(apid)["chunks_resent"] == 2


@pytest.mark.concurrent
def test_an_idle_pull_lets_go_of_its_stripe_and_goes_on(daemon):
    def open_copies():
        links = Path(f"/proc/{daemon.process.pid}/fd").iterdir()
        return [link for link in links if os.path.realpath(link).endswith(".copy")]

    client = fill_stripes(daemon.client())
    apid = client.start_pull(1, 100, options={"format": "batch", "select": "id", "where": "n < 9"})
    chunks = [client.chunk(apid)[1] for _ in range(3)]
    until(lambda: not open_copies())
    while (chunk := client.chunk(apid))[0] != 0x01:
        assert chunk[0] in (0x00, 0x02), chunk
        chunks.append(chunk[1])
    assert as_ids(chunks) == [id for id in range(20000) if id % 100 < 9 or id % 1000 == 50]


def test_a_request_that_only_renews_the_lease_reads_nothing(stripes):
    """Python's has no format, and must not make the job read ahead as records."""
    apid = stripes.start_pull(1, 2100)
    assert stripes.chunk(apid, 1 << 62)[0] == 0x10
    for number in range(10):
        stripes.chunk(apid, 1 << 62)
        stripes.exchange(b"\x31\x01\x50", u64(apid), u64(number), b"format", b"batch")
    assert stripes.succeed(apid)["records_by_columns"] > 19800
