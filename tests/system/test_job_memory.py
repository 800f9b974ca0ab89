"""A job's memory stays within its budget, and a mapper's within its own limit."""

import pytest

from harness import i64, mapper, numbered

# Emits COUNT records in a scattered order, with keys and values of the given sizes.
LARGE = """
static char padded[1 << 20], zeros[1 << 20];
MAP {
    for (int i = 0; i < COUNT; i++) {
        sprintf(padded, "%08d", i * 7919 % COUNT);
        yak_emit(padded, KEY_SIZE, zeros, VALUE_SIZE);
    }
    return 0;
}
REDUCE { yak_emit_i64(key, 8, key_len); return 0; }"""


@pytest.mark.release
@pytest.mark.parametrize(
    "count, key_size, value_size", [(2000, 100_000, 0), (200, 1_000_000, 0), (200, 8, 1_000_000)]
)
def test_large_keys_and_values_stay_within_the_budget(launch, count, key_size, value_size):
    daemon = launch("--job-memory-mb", 8)
    client = daemon.client()
    client.put(1, numbered(1))
    before = daemon.status("VmHWM")
    sizes = [f"-DCOUNT={count}", f"-DKEY_SIZE={key_size}", f"-DVALUE_SIZE={value_size}"]
    client.run(mapper(LARGE, *sizes), workers=1)
    assert client.dump(2) == {b"%08d" % i: i64(key_size) for i in range(count)}
    assert daemon.status("VmHWM") - before < 40 * 1024


@pytest.mark.release
def test_long_keys_that_differ_only_at_their_ends_stay_within_the_budget(launch):
    """A file's index must tell its blocks apart, so it holds such keys in full."""
    daemon = launch("--job-memory-mb", 8)
    client = daemon.client()
    client.put(1, numbered(1))
    code = """
    static char padded[100001];
    MAP {
        for (int i = 0; i < 1000; i++) {
            sprintf(padded + 99992, "%08d", i * 7919 % 1000);
            yak_emit(padded, 100000, "", 0);
        }
        return 0;
    }"""
    before = daemon.status("VmHWM")
    client.run(mapper(code), workers=1)
    assert daemon.status("VmHWM") - before < 60 * 1024
    assert client.count(2) == 1000


@pytest.mark.release
def test_a_commit_holds_the_large_values_of_one_file_at_a_time(launch):
    daemon = launch("--job-memory-mb", 8, "--block-cache-mb", 1)
    client = daemon.client()
    client.put(1, numbered(1))
    code = """
    static char zeros[4 << 20];
    MAP { for (char i = 1; i <= 64; i++) yak_emit(&i, 1, zeros, sizeof zeros); return 0; }"""
    before = daemon.status("VmHWM")
    client.run(mapper(code), workers=2)
    assert daemon.status("VmHWM") - before < 125 * 1024
    assert client.count(2) == 64


@pytest.mark.parametrize("filler", [b"a", b"\xff"])
def test_spilled_keys_that_differ_only_far_in_are_merged_in_order(launch, filler):
    client = launch("--job-memory-mb", 1).client()
    keys = [filler * (100 + i % 7 * 14) + filler * (i % 2 * 500) + b"%d" % i for i in range(6000)]
    client.put(1, [(b"%05d" % i, key) for i, key in enumerate(keys + keys)])
    code = mapper(
        """
        MAP { yak_emit(value, value_len, key, key_len); return 0; }
        REDUCE {
            for (const char *value; yak_next_value(&value, NULL);) yak_emit(key, key_len, value, 5);
            return 0;
        }
        YAK_MERGE("APPEND");"""
    )
    assert client.run(code, workers=3)["spilled_bytes"] > 0
    assert client.dump(2) == {key: b"%05d%05d" % (i, i + 6000) for i, key in enumerate(keys)}


# Fills the runtime's tables and buffers, and then takes MEGABYTES for itself.
GREEDY = """
static char *volatile held;
MAP {
    for (int i = 0; i < 300000; i++) yak_emit(&i, sizeof i, "", 0);
    yak_emit(key, key_len, value, value_len);
    for (int i = 0; i < MEGABYTES; i++) held = malloc(1 << 20);
    return 0;
}"""


@pytest.mark.parametrize("workers", [1, 2, 7])
def test_a_mapper_has_its_own_limit_for_any_number_of_workers(client, workers):
    client.put(1, {b"large": b"x" * (15 << 20)})
    limit = {"yak.memory-mb": 32}
    entry = client.run(mapper(GREEDY, "-DMEGABYTES=31"), 1, 2, workers, limit)
    assert entry["records_out"] == 300001 and client.get(2, b"large") == [b"x" * (15 << 20)]
    entry = client.run_failing(mapper(GREEDY, "-DMEGABYTES=48"), 1, 2, workers, limit)
    assert "out of memory: the limit is 32 MB" in entry["error"]


@pytest.mark.slow
@pytest.mark.release
@pytest.mark.parametrize("workers", [1, 64])
def test_the_largest_records_take_none_of_the_mappers_memory(client, workers):
    client.put(1, {b"large": b"x" * (63 << 20)})
    limit = {"yak.memory-mb": 8}
    for more, params in [
        ("", limit),
        ("yak_lookup(1, key, key_len, &value, &value_len);", {**limit, "yak.lookup": 1}),
    ]:
        code = mapper(f"void *volatile p; MAP {{ {more} PASS; p = malloc(7 << 20); return 0; }}")
        assert client.run(code, 1, 2, workers, params)["records_out"] == 1


def test_large_and_small_values_of_one_key_keep_their_order(client):
    values = [bytes([65 + i]) * size for i, size in enumerate([3, 70000, 5, 7, 65536, 65535, 1])]
    client.put(1, {b"k": b""})
    emits = "".join(f'yak_emit("k", 1, memset(b, {v[0]}, {len(v)}), {len(v)});' for v in values)
    client.run(mapper(f'YAK_MERGE("APPEND"); char b[70000]; MAP {{ {emits} return 0; }}'))
    assert client.dump(2) == {b"k": b"".join(values)}
