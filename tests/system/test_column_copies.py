"""Column copies follow every change of their table, and are believed only if they are whole."""

import os
import random
import re
import shutil

import pytest

from batches import batch, create, load_batches, pull_rows, upsert
from harness import ROOT, u32
from marks import sanitize_first
from test_alter import alter
from test_bad_mappers import SYSCALL
from test_memory_budget import FIGURE_MB, SMALL, Peak
from two_paths import both_forms, fill, number, run, succeed

# The weight of each row's id shows a cell that is taken for another row's.
SUMS = """
YAK_COLUMNS("k text key, rows i64 sum, n f64 sum, weight i64 sum");
MAP {
    int64_t n = 0;
    yak_to_i64(F(P("of")), &n);
    yak_row(F("k"), 1, F(P("of")), n * yak_i64(F("id")));
    return 0;
}
"""
SCHEMA = "csv\ni64 last id\ntext last k\ni64 last n\ni64 last m\ntext last padding"
# Each stripe then has about 128 KB, and so is kept.
KEPT = {"Blocksize": 1024, "CompressionMode": "NONE"}


def sums(rows):
    """Of a dict that gives each id its k and its number."""
    found = {}
    for id, (k, n) in rows.items():
        count, total, weight = found.get(k, (0, 0, 0))
        found[k] = count + 1, total + n, weight + n * id
    return sorted((k, *cells) for k, cells in found.items())


def draw(dice, ids):
    return {id: (f"k{dice.randrange(9)}", dice.randrange(100, 1000)) for id in ids}


def records(rows):
    """The keys do not count up, so they fill pages. The sizes do not depend on the cells."""
    return {number(3 * id): f"{id},{k},{n},{-n},{'-' * 40}".encode() for id, (k, n) in rows.items()}


def make(client, table, seed):
    """Three stripes, and newer writes that have to be looked up among their keys."""
    dice = random.Random(seed)
    rows = draw(dice, range(1, 5500))
    client.open(table, **KEPT)
    client.load(table, records(rows), SCHEMA)
    client.compact(table)
    newer = draw(dice, range(50, 5500, 100))
    client.put(table, records(newer))
    return rows | newer


def files(daemon, ending, table=1):
    return sorted((daemon.data / "tables" / str(table)).glob(f"*.{ending}"))


def check(client, rows, table=1, of="n"):
    ending = run(client, both_forms(SUMS)[0], table, 1, {"of": of})
    sign = -1 if of == "m" else 1
    assert ending.rows == sums({id: (k, sign * n) for id, (k, n) in rows.items()})
    assert ending.by_columns > 0.98 * len(rows)


def test_a_copy_is_made_once_and_then_read(daemon, client):
    rows = make(client, 1, 1)
    check(client, rows)
    check(client, rows, of="m")
    (copy,), (sst,) = files(daemon, "copy"), files(daemon, "sst")
    os.utime(copy, (0, 0))
    # Only a job that read no block of the file can be right after this. Its time stays.
    status = sst.stat()
    with open(sst, "r+b") as file:
        file.seek(status.st_size // 4)
        file.write(bytes(status.st_size // 2))
    os.utime(sst, ns=(status.st_atime_ns, status.st_mtime_ns))
    check(client, rows)
    check(client, rows, of="m")
    assert copy.stat().st_mtime == 0
    copy.unlink()
    assert re.search("checksum|damaged", run(client, both_forms(SUMS)[0], 1, 1, {"of": "n"}).error)


@pytest.mark.parametrize("seed", sanitize_first(range(15)))
def test_a_damaged_copy_is_not_believed(daemon, client, seed):
    """After many more scans of its newer writes, the keeper would compact the table."""
    rows = make(client, 1, 1)
    check(client, rows)
    (copy,) = files(daemon, "copy")
    whole, dice = copy.read_bytes(), random.Random(seed)
    # Between the pieces there are only zeros, and a directory is the first thing in a region.
    used = [at for at, byte in enumerate(whole) if byte]
    for at in dice.sample(range(112), 10) + dice.sample(used, 30):
        damaged = bytearray(whole)
        damaged[at] ^= 1 << dice.randrange(8)
        copy.write_bytes(damaged)
        check(client, rows)
    for length in [0, 9, len(whole) - 1, *dice.sample(used, 3)]:
        copy.write_bytes(whole[:length])
        check(client, rows)
    copy.unlink()
    check(client, rows)
    assert copy.read_bytes() == whole
    copy.unlink()
    copy.mkdir()
    assert run(client, both_forms(SUMS)[0], 1, 1, {"of": "n"}).rows == sums(rows)


def test_the_copy_of_another_file_is_not_believed(daemon, client):
    """The two files have the same number, size and index."""
    tables = {table: make(client, table, table) for table in (1, 2)}
    for table, rows in tables.items():
        check(client, rows, table)
    (one,), (two,) = files(daemon, "copy", 1), files(daemon, "copy", 2)
    assert one.name == two.name
    stale = one.read_bytes()
    two.write_bytes(stale)
    check(client, tables[2], 2)
    # The same again, for a table that takes the place of another.
    client.ask(0x04, u32(1))
    rows = make(client, 1, 3)
    files(daemon, "sst")[0].with_suffix(".copy").write_bytes(stale)
    check(client, rows)


def test_one_stripe_is_not_taken_for_another(daemon, client):
    rows = {id: ("k", id) for id in range(10000, 16000)}
    client.open(1, **KEPT)
    client.load(1, records(rows), SCHEMA)
    client.compact(1)
    check(client, rows)
    (copy,) = files(daemon, "copy")
    whole = copy.read_bytes()
    # A directory has its checksum, and then the count of its five pieces.
    starts = [found.start() - 8 for found in re.finditer(b"\5" + bytes(11), whole)]
    assert starts[0] == 0
    with open(copy, "r+b") as file:
        file.seek(starts[1])
        file.write(whole[: starts[1]])
    check(client, rows)


def test_a_copy_of_earlier_columns_is_not_believed(daemon, client):
    rows = make(client, 1, 1)
    check(client, rows)
    client.put(1, {number(1): b"0,k0,0.5,0,"})
    assert "f64 last n" in client.columns_of(1)
    ending = succeed(client, SUMS, share=0.98, of="n")
    k, count, total, weight = sums(rows)[0]
    assert ending.rows == [(k, count + 1, total + 0.5, weight), *sums(rows)[1:]]


def test_copies_go_with_their_files_and_stay_out_of_backups(daemon, client):
    rows = make(client, 1, 1)
    check(client, rows)
    (old,) = files(daemon, "copy")
    daemon.cli("backup", "b")
    assert {path.suffix for path in (daemon.data / "backups/b").rglob("0*")} - {".log"} == {".sst"}
    client.compact(1)
    assert files(daemon, "copy") == []
    check(client, rows)
    (new,) = files(daemon, "copy")
    # As a crash could have left it.
    shutil.copy(new, old)
    check(daemon.restart(), rows)
    assert files(daemon, "copy") == [new]


def test_copies_take_at_most_half_of_their_files_bytes(daemon, client):
    """Random cells do not get smaller, so only some of the columns fit."""
    dice = random.Random(26)
    rows = [[dice.randbytes(8).hex() for _ in range(5)] for _ in range(4000)]
    schema = "csv" + "".join(f"\ntext last c{n}" for n in range(5))
    fill(client, 1, schema, map(",".join, rows), **KEPT)
    source = """
    YAK_COLUMNS("most text max");
    MAP {
        for (const char *at = P("of"); *at; at++) yak_row(F((char[]){'c', *at, 0}));
        return 0;
    }"""
    for of in ["0", "12", "3", "01234", "01234", "40"]:
        ending = succeed(client, source, share=0.9 * (len(of) < 3), of=of)
        assert ending.rows == [(max(row[int(n)] for row in rows for n in of),)]
        (copy,), (sst,) = files(daemon, "copy"), files(daemon, "sst")
        assert copy.stat().st_size <= sst.stat().st_size / 2


class Changing:
    """A table of some layout, and the model of it. In one that adds up, every put is an operand."""

    def __init__(self, client, layout):
        self.client, self.layout, self.dice = client, layout, random.Random(26)
        self.rows, self.name = {}, "n"
        if layout in ("declared", "adding"):
            create(client, 1, "id i64 key, k text, n i64" + " sum" * (layout == "adding"))
        client.open(1, Blocksize=256)
        self.write(range(1, 4000), loads=True)
        client.compact(1)

    def write(self, ids, loads=False):
        rows = draw(self.dice, ids)
        if self.layout in ("csv", "json"):
            form = '{{"id":{},"k":"{}","%s":{}}}' % self.name
            form = "{},{},{}" if self.layout == "csv" else form
            lines = {number(id): form.format(id, *cells).encode() for id, cells in rows.items()}
            schema = f"{self.layout}\ni64 last id\ntext last k\ni64 last {self.name}"
            self.client.load(1, lines, schema) if loads else self.client.put(1, lines)
        else:
            cells = f"id i64 key; k text; {self.name} i64", [(id, *r) for id, r in rows.items()]
            load_batches(self.client, 1, batch(*cells)) if loads else upsert(self.client, 1, *cells)
        for id, (k, n) in rows.items():
            before = self.rows[id][1] if self.layout == "adding" and id in self.rows else 0
            self.rows[id] = k, before + n

    def key(self, id):
        return number(id) if self.layout in ("csv", "json") else b"%d" % id

    def some(self):
        return self.dice.sample(range(1, 4200), 40)

    def put(self):
        self.write(self.some())

    def load(self):
        self.write(range(self.dice.randrange(1, 4000), 4200, 2), loads=True)

    def delete(self):
        ids = self.some()
        if self.layout in ("csv", "json"):
            self.client.ask(0x21, u32(1), *map(number, ids))
        else:
            upsert(self.client, 1, "id i64 key", [(id,) for id in ids], flags=0x08)
        self.rows = {id: row for id, row in self.rows.items() if id not in ids}

    def delete_range(self):
        start = self.dice.randrange(1, 4000)
        self.client.ask(0x22, u32(1), b"", self.key(start), self.key(start + 99))
        self.rows = {id: row for id, row in self.rows.items() if not start <= id < start + 99}

    def flush(self):
        self.client.ask(0x02, u32(1))

    def compact(self):
        self.client.compact(1)

    def rename(self):
        alter(self.client, 1, f"rename {self.name}={self.name}n")
        self.name += "n"


@pytest.mark.parametrize("layout", sanitize_first(["adding", "csv", "declared", "json"], 2))
def test_jobs_and_pulls_follow_every_change(client, layout):
    table, by_columns = Changing(client, layout), 0
    steps = [table.put, table.delete, table.delete_range, table.flush, table.compact] * 2
    steps += [table.put, table.flush, table.load, table.rename]
    table.dice.shuffle(steps)
    for step in steps:
        step()
        ending = succeed(client, SUMS, share=0, workers=2, of=table.name)
        assert ending.rows == sums(table.rows), step
        by_columns += ending.by_columns
        options = {"select": f"id, {table.name}", "where": "k = 'k3'"}
        expected = sorted((id, n) for id, (k, n) in table.rows.items() if k == "k3")
        assert pull_rows(client, 1, options=options)[1] == expected, step
    assert by_columns > len(steps) * len(table.rows) / 2


def test_a_worker_may_ask_only_for_what_its_stripe_has(client):
    fill(client, 1, "csv\ni64 last id", range(100))
    source = f"""{SYSCALL}
    #include "{ROOT}/jit/protocol/messages.h"
    MAP {{
        unsigned types[] = {{REPORT_VECTOR, REPORT_RECORDS, REPORT_REJECTED}};
        unsigned m[] = {{types[atoi(P("type"))], 4, strtoul(P("number"), NULL, 10), 0}};
        m[1] += 4 * (m[0] == REPORT_REJECTED);
        call(20, 3, (long)(long[]){{(long)m, 8 + m[1]}}, 1, 0, 0);
        return 0;
    }}"""
    for type, beyond in enumerate([1, 100, 100]):
        for number_ in (beyond, 2**32 - 1):
            how = {"type": type, "number": number_, "yak_max_bad_records": 1000}
            assert "malformed" in run(client, both_forms(source)[0], 1, 1, how).error


@pytest.mark.slow
def test_memory_does_not_grow_with_the_table(launch):
    daemon = launch(*SMALL)
    client = daemon.client()
    source = """
    YAK_COLUMNS("k text key, n i64 sum, m f64 mean, least i64 min");
    MAP { yak_row(F("k"), F("n"), F("m"), F("id")); return F("padding").len != 40; }"""
    client.open(1, CompressionMode="NONE")
    peaks, dice = [], random.Random(26)
    for before, count in [(0, 300_000), (300_000, 3_000_000)]:
        for first in range(before + 1, count, 100_000):
            rows = {id: (f"k{dice.randrange(150_000)}", 1) for id in range(first, first + 100_000)}
            client.load(1, records(rows), SCHEMA)
        client.compact(1)
        client = daemon.restart()
        peak = Peak(daemon)
        for _ in ("makes the copies", "reads them"):
            ending = run(client, both_forms(source)[0], 1, 2, {"yak_memory_mb": 16})
            assert ending.error is None and ending.by_columns == count
            assert sum(row[1] for row in ending.rows) == count
        peaks.append(peak.mb())
    assert peaks[1] < min(peaks[0] + 32, FIGURE_MB), peaks
