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
