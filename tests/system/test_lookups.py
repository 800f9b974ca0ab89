"""yak_lookup gives the same answers from an index as key by key, wherever the index is kept."""

import random

import pytest

from harness import BIN, BUILD, mapper, numbered, u32

# Emits "+" and the value that table 3 has for the record's second field, or "-".
JOIN = """MAP {
    const char *wanted = memchr(value, ',', value_len) + 1, *found;
    size_t len;
    static char answer[1 << 17];
    bool has = yak_lookup(3, wanted, value + value_len - wanted, &found, &len);
    answer[0] = has ? '+' : '-';
    if (has) memcpy(answer + 1, found, len);
    yak_emit(key, key_len, answer, has ? 1 + len : 1);
    return 0;
}"""
LOOKUP = {"yak.lookup": "3"}
KEYS = {
    "short": lambda chance: chance.randbytes(chance.randint(1, 20)),
    "with a common start": lambda chance: b"customer-" + b"%d" % chance.randrange(10**6),
    "alike but for their ends": lambda chance: chance.choice([b"a", b"b"]) * 40
    + chance.randbytes(3),
    "zeros": lambda chance: bytes(chance.choices(b"\0\1", k=chance.randint(1, 24))),
}


def join(client, table, wanted, **params):
    """Runs the join, checks every answer, and gives the job's entry."""
    rows = [(b"%07d" % number, b"x," + key) for number, key in enumerate(wanted)]
    client.put(1, rows)
    entry = client.run(mapper(JOIN), params={**LOOKUP, **params})
    answers = [b"+" + table[key] if key in table else b"-" for key in wanted]
    assert [value for _, value in client.records(2)] == answers
    return entry


def make_table(client, make_key, count=6000, size=100):
    """Gives the table, and keys to ask for: its own, near misses, and some outside its range."""
    chance = random.Random(5)
    table = {make_key(chance): chance.randbytes(chance.randint(0, size)) for _ in range(count)}
    client.put(3, table)
    client.compact(3)
    misses = [make_key(chance) for _ in range(1000)] + [key[:-1] for key in list(table)[:1000]]
    wanted = [*table, *misses, b"\0", b"\xff" * 30, b"customer", b"d" * 12]
    chance.shuffle(wanted)
    return table, wanted


@pytest.mark.concurrent
@pytest.mark.parametrize("keys", KEYS)
def test_an_index_has_every_key_and_no_other(client, keys):
    entry = join(client, *make_table(client, KEYS[keys]))
    assert entry["lookup_reads"] < 100 and entry["lookup_index_bytes"] > 0


def test_an_index_has_merged_values_and_recent_writes(client):
    client.open(3, MergeOperator="APPEND")
    table, wanted = make_table(client, KEYS["short"], 2000)
    first, second, *_ = table
    client.put(3, {first: b"more"})
    client.ask(0x21, u32(3), second)
    table[first] += b"more"
    del table[second]
    assert join(client, table, wanted + [first, second])["lookup_reads"] < 100


def test_keys_and_values_too_long_for_the_index_are_read_one_by_one(client):
    table, wanted = make_table(client, KEYS["short"], 2000)
    long = {b"k" * size: b"v" for size in (65534, 65535, 65536)}
    long |= {b"value of %d" % size: bytes(size) for size in (65534, 65535, 65536)}
    client.put(3, long)
    entry = join(client, table | long, [*wanted, *long, b"k" * 65537])
    assert entry["lookup_reads"] < 100


def test_a_small_input_reads_a_large_table_key_by_key(client):
    table, wanted = make_table(client, KEYS["short"], 4000, 2000)
    entry = join(client, table, [key for key in wanted if key][:60])
    assert entry["lookup_index_bytes"] == 0 and 50 <= entry["lookup_reads"] <= 60


@pytest.mark.parametrize("memory_mb", [0, 2])
def test_an_index_beyond_the_memory_budget_goes_to_disk(launch, memory_mb):
    daemon = launch("--lookup-memory-mb", memory_mb)
    client = daemon.client()
    entry = join(client, *make_table(client, KEYS["short"], 4000, 2000))
    assert entry["lookup_reads"] < 300 and entry["lookup_index_bytes"] > 3 << 20
    assert not list((daemon.data / "staging").iterdir())
    assert not [fd for fd in daemon.descriptors() if "index" in fd.readlink().name]


def test_what_fits_neither_budget_is_read_key_by_key(launch):
    daemon = launch("--lookup-memory-mb", 1, "--job-disk-mb", 1)
    client = daemon.client()
    entry = join(client, *make_table(client, KEYS["short"], 3000, 2000))
    assert 0 < entry["lookup_index_bytes"] <= 2 << 20 and 300 < entry["lookup_reads"] < 4000
    assert "lacks some of the index of table 3" in daemon.log()


def test_a_damaged_block_fails_only_the_job_that_needs_it(daemon, client):
    table, _ = make_table(client, KEYS["with a common start"], 3000, 1000)
    keys = sorted(table)
    client.ask(0x02, u32(3))
    (file,) = (daemon.data / "tables/3").glob("*.sst")
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    join(client, table, keys[:1000] + keys[-1000:])
    client.put(1, [(key, b"x," + key) for key in keys])
    assert "cannot read table 3" in client.run_failing(mapper(JOIN), params=LOOKUP)["error"]


def test_two_tables_a_reducer_and_a_replaced_worker_use_indexes(client):
    records = numbered(3000)
    client.put(1, [(key, key) for key, _ in records])
    client.put(3, records)
    client.put(4, [(value, key + b"!") for key, value in records])
    code = mapper(
        """MAP {
        if (KEY_IS("k002000")) abort();
        const char *other;
        size_t len;
        if (!yak_lookup(3, value, value_len, &value, &value_len) ||
            !yak_lookup(4, value, value_len, &other, &len)) return 1;
        yak_emit(other, len, "", 0);
        return 0;
    }
    REDUCE {
        const char *value;
        size_t value_len;
        if (!yak_lookup(3, key, key_len - 1, &value, &value_len)) return 1;
        PASS;
        return 0;
    }"""
    )
    entry = client.run(code, params={"yak.lookup": "3,4", "yak.max-bad-records": 1})
    assert client.scan(2) == [(key + b"!", value) for key, value in records if key != b"k002000"]
    assert entry["worker_restarts"] == 1 and entry["lookup_reads"] < 100


@pytest.mark.release
def test_the_room_for_an_index_is_not_for_the_mapper_to_fill(launch):
    """The index must be larger than all that the worker may have, with the runtime's share."""
    client = launch("--job-memory-mb", 16, "--lookup-memory-mb", 1000).client()
    client.put(1, numbered(1))
    each_key = "for (int n = 0; n < %d; n++) { int i = __builtin_bswap32(n %% 11000);"
    fill = "MAP { static char zeros[60000]; %s yak_emit((char *)&i, 4, zeros, 60000); } return 0; }"
    client.succeed(client.submit(mapper(fill % (each_key % 11000)), 1, 3))
    # It gives up the index, and fills the room with a piece of stack, which does not count as data.
    hoard = """#include <sys/mman.h>
    MAP {
        const char *found, *lowest = (char *)-1, *highest = NULL;
        %s
            yak_lookup(3, (char *)&i, 4, &found, NULL);
            lowest = n >= 11000 && found < lowest ? found : lowest;
            highest = n >= 11000 && found > highest ? found : highest;
        }
        munmap((void *)((uintptr_t)lowest & ~4095UL), highest - lowest);
        volatile char *page = (char *)(((uintptr_t)&found - 400000) & ~4095UL);
        *page = 1;
        page = mremap((void *)page, 4096, 620 << 20, MREMAP_MAYMOVE);
        for (size_t i = 0; i < 10000000; i++) page[i * 4096 %% (620 << 20)] = 1;
        return 0;
    }"""
    code = mapper(hoard % (each_key % 22000), "-D_GNU_SOURCE")
    entry = client.run_failing(code, workers=1, params={**LOOKUP, "yak.memory-mb": 4})
    assert "took more memory than its limit" in entry["error"]


@pytest.mark.parametrize(
    "deed, fault",
    [
        ("*(volatile char *)found = 1;", "SIGSEGV"),
        ("static void *volatile kept; kept = malloc(36 << 20);", "the limit is 20 MB"),
    ],
)
def test_an_index_can_neither_be_written_nor_adds_to_the_mappers_memory(client, deed, fault):
    client.put(3, numbered(300, bytes(60000)))
    client.put(1, numbered(300))
    code = mapper(
        """MAP {
        const char *found;
        if (!yak_lookup(3, key, key_len, &found, NULL)) return 1;
        if (KEY_IS("k000299")) { %s }
        return 0;
    }"""
        % deed
    )
    entry = client.run_failing(code, workers=1, params={**LOOKUP, "yak.memory-mb": 20})
    assert fault in entry["error"] and entry["lookup_index_bytes"] > 16 << 20


@pytest.mark.release
def test_mapping_an_index_counts_against_the_job_but_not_against_the_record(launch, tmp_path):
    worker = tmp_path / "worker"

    def let_mapping_take(milliseconds):
        settings = f'SLOW_INDEX_MS={milliseconds} LD_PRELOAD="{BUILD}/lib/libslow-index.so"'
        worker.write_text(f'#!/bin/sh\n{settings} exec "{BIN}/yakjob-worker" "$@"\n')
        worker.chmod(0o700)

    let_mapping_take(400)
    daemon = launch("--worker", worker)
    client = daemon.client()
    client.put(3, numbered(300, bytes(5000)))
    client.put(1, numbered(300))
    code = mapper(
        """MAP {
        if (!yak_lookup(3, key, key_len, NULL, NULL)) return 1;
        while (KEY_IS("k000299") && yak_param("hang", NULL) != NULL) {}
        PASS;
        return 0;
    }"""
    )
    strict = {**LOOKUP, "yak.record-timeout-ms": 100}
    apid = client.submit(code, workers=1, params=strict)
    client.succeed(apid)
    assert "mapping the index" in client.log(apid) and client.scan(2) == numbered(300)

    entry = client.run_failing(code, workers=1, params={**strict, "hang": 1})
    assert "timed out after 100 ms" in entry["error"] and "k000299" in entry["error"]

    let_mapping_take(10**9)
    client = daemon.restart()
    apid = client.submit(code, 1, 4, 1, {**strict, "yak.timeout-ms": 1500})
    assert client.wait(apid)["error"] == "the job timed out after 1500 ms"
    assert "mapping the index" in client.log(apid)
    assert client.count(4) == 0 and not daemon.workers()
