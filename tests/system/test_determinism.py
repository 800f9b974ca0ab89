"""The result of a job is that of one worker going through the input in order."""

import functools
import itertools
import random
import struct

import pytest

import model
from harness import i64, mapper, numbered
from marks import sanitize_only

# Without deletes, workers take other paths for numbers and for operators that commute.
CASES = [(operator, True) for operator in model.OPERATORS]
CASES += [(operator, False) for operator in ("INT64ADD", "DADD", "DMUL", "XOR", "NULAPPENDSET")]
# One for each way in which the daemon folds.
SANITIZED_CASES = [("REPLACE", True), ("INT64ADD", False), ("NULAPPEND", True)]

# Each input value is a script of steps: E or D, key length, value length, key, value.
INTERPRETER = """
MAP {
    for (const char *at = value; at < value + value_len; at += 3 + at[1] + at[2]) {
        if (at[0] == 'E') yak_emit(at + 3, at[1], at + 3 + at[1], at[2]);
        #ifdef DELETES
        else yak_delete(at + 3, at[1]);
        #endif
    }
    return 0;
}"""

# Joins a key's values in order. It also emits to and deletes keys that sort anywhere, and that the
# map and other calls of the reducer use too.
JOINER = """
static size_t join(char **joined) {
    const char *value;
    size_t len, total = 0;
    for (*joined = malloc(1); yak_next_value(&value, &len); total += len) {
        memcpy((*joined = realloc(*joined, total + len + 1)) + total, value, len);
    }
    return total;
}
REDUCE {
    char *joined;
    size_t len = join(&joined);
    yak_emit(key, key_len, joined, len);
    #ifdef DELETES
    if (len == 7) yak_delete(key + key_len - 1, 1);
    #endif
    yak_emit(key + key_len - 1, 1, key, key_len);
    free(joined);
    return 0;
}
#ifdef COMBINES
COMBINE {
    char *joined;
    size_t len = join(&joined);
    yak_emit(key, key_len, joined, len);
    yak_count("combined", 1);
    free(joined);
    return 0;
}
#endif"""


@functools.cache
def keys():
    chance = random.Random(0)
    stems = [b"", b"\0\0", b"seven..", b"fourteen bytes", b"\xff" * 15, b"long shared prefix/" * 3]
    return [chance.choice(stems) + chance.randbytes(chance.randint(1, 3)) for _ in range(12000)]


def make_steps(seed, operator, deletes):
    """(key, value) steps, with None for a delete. A few keys are hot."""
    chance = random.Random(seed)
    return [
        (
            keys()[chance.randrange(chance.choice([20, len(keys())]))],
            None if deletes and chance.random() < 0.1 else model.operand(operator, chance),
        )
        for _ in range(30000)
    ]


def encode_steps(steps):
    encoded = [
        struct.pack("cBB", b"D" if value is None else b"E", len(key), len(value or b""))
        + key
        + (value or b"")
        for key, value in steps
    ]
    return [(b"%06d" % i, b"".join(encoded[i : i + 6])) for i in range(0, len(steps), 6)]


def apply(table, steps):
    for key, value in steps:
        if value is None:
            table.pop(key, None)
        else:
            table.put(key, value)
    return table


def check_every_way(launch, operator, code, steps, output_steps):
    """Returns the jobs' entries."""
    before = make_steps(99, operator, False)[:2000]
    expected = {
        "merge": apply(apply(model.Table(operator), before), output_steps),
        "replace": apply(model.Table(operator), output_steps),
    }
    results = []
    for spills in (False, True):
        client = launch("--job-memory-mb", 1 if spills else 256).client()
        client.put(1, encode_steps(steps))
        # Any two of spilling, the number of workers and the mode meet in some job.
        ways = zip((1, 2, 7), itertools.cycle(sorted(expected, reverse=spills)))
        for table, (workers, mode) in enumerate(ways, start=2):
            client.open(table, MergeOperator=operator)
            client.put(table, before)
            entry = client.run(code, 1, table, workers, {"yak.mode": mode, "yak.merge": operator})
            assert client.dump(table) == expected[mode], (spills, workers, mode)
            assert (entry["spilled_bytes"] > 0) == spills
            results.append(entry)
    assert len({(entry["records_out"], entry["records_deleted"]) for entry in results}) == 1
    return results


@pytest.mark.parametrize("operator, deletes", sanitize_only(CASES, SANITIZED_CASES))
def test_operators(launch, operator, deletes):
    steps = make_steps(operator, operator, deletes)
    steps += [(b"filler %040d" % i, i64(1)) for i in range(10000)]
    code = mapper(INTERPRETER, *(["-DDELETES"] if deletes else []))
    check_every_way(launch, operator, code, steps, steps)


def joiner(key, values, deletes):
    """JOINER's steps for one key."""
    joined = b"".join(values)
    removal = [(key[-1:], None)] if deletes and len(joined) == 7 else []
    return [(key, joined), *removal, (key[-1:], key)]


def reduce_steps(steps, reducer):
    """
    What a job with a reducer does to its table, as docs/mappers.md tells it. The map runs to its
    end: its emits wait for the reducer, and its deletes drop those so far and reach the table. Then
    the reducer runs on each key that has values, in key order.
    """
    waiting = {}
    for key, value in steps:
        if value is None:
            waiting.pop(key, None)
            yield key, None
        else:
            waiting.setdefault(key, []).append(value)
    for key in sorted(waiting):
        yield from reducer(key, waiting[key])


@pytest.mark.parametrize(
    "operator, flags",
    [
        pytest.param("REPLACE", (), marks=pytest.mark.slow),
        pytest.param("LISTAPPEND", (), marks=pytest.mark.slow),
        ("REPLACE", ("-DDELETES",)),
        pytest.param("LISTAPPEND", ("-DDELETES", "-DCOMBINES"), marks=pytest.mark.concurrent),
    ],
)
def test_reducers(launch, operator, flags):
    deletes = "-DDELETES" in flags
    steps = make_steps(1, "APPEND", deletes)
    output = list(reduce_steps(steps, functools.partial(joiner, deletes=deletes)))
    results = check_every_way(launch, operator, mapper(INTERPRETER + JOINER, *flags), steps, output)
    assert all(("combined" in entry.counters) == ("-DCOMBINES" in flags) for entry in results)


@pytest.mark.parametrize("workers", [1, 3])
def test_a_reducer_puts_back_keys_that_the_map_deleted(client, workers):
    """In place, it keeps each value's last record. The values sort on both sides of the keys."""
    records = [(b"k%04d" % i, b"%c%d" % (b"az"[i % 2], i % 100)) for i in range(1000)]
    client.put(1, records)
    code = mapper(
        """
        MAP { yak_delete(key, key_len); yak_emit(value, value_len, key, key_len); return 0; }
        REDUCE {
            char last[5];
            for (const char *value; yak_next_value(&value, NULL);) memcpy(last, value, 5);
            yak_emit(last, 5, key, key_len);
            return 0;
        }"""
    )
    entry = client.run(code, 1, 1, workers)
    assert client.scan(1) == records[900:]
    assert (entry["records_out"], entry["records_deleted"]) == (100, 900)


def test_one_key_may_have_more_values_than_fit_in_memory(launch):
    client = launch("--job-memory-mb", 1).client()
    client.put(1, numbered(150))
    entry = client.run(
        mapper(
            """
        MAP {
            static int64_t padded[128];
            for (int i = 0; i < 1000; i++) {
                padded[0] = 1000 * atoi((char[8]){key[4], key[5], key[6]}) + i;
                yak_emit("hot", 3, padded, sizeof padded);
            }
            yak_emit("ignored", 7, "", 0);
            return 0;
        }
        REDUCE {
            const char *value;
            size_t len;
            int64_t next = 0;
            while (KEY_IS("hot") && yak_next_value(&value, &len)) {
                if (memcmp(value, &next, 8) != 0) yak_fail("value %ld is out of order", next);
                next++;
            }
            yak_emit_i64(key, key_len, next);
            return 0;
        }"""
        ),
        params={"yak.memory-mb": 4},
    )
    assert client.dump(2) == {b"hot": i64(150000), b"ignored": i64(0)}
    assert entry["spilled_bytes"] > 150_000_000
