"""A bad record leaves no output, whichever way its emits took through the worker."""

import collections
import random

import pytest

from harness import i64, mapper
from test_fields import load, read

pytestmark = pytest.mark.release

# A value is "RESULT COUNT SEED". EMIT gets COUNT pairs of a key and a number, as `pairs` does.
LOOP = """
    #include <yakjob/fields.h>
    MAP {
        char text[40];
        int result, count, seed;
        snprintf(text, sizeof text, "%.*s", (int)value_len, value);
        sscanf(text, "%d %d %d", &result, &count, &seed);
        for (int64_t n = seed; n < seed + count; n++) {
            size_t len = sprintf(text, n % 97 == 0 ? "a key too long for a slot %d" : "%d",
                                 (int)(n % 13));
            EMIT;
        }
        yak_count("malformed", result);
        return result;
    }"""


def pairs(count, seed):
    for n in range(seed, seed + count):
        yield (b"a key too long for a slot %d" if n % 97 == 0 else b"%d") % (n % 13), n


def scene(client):
    """Gives the pairs of the good records, and the parameters that allow the bad ones."""
    dice = random.Random(7)
    records = [
        (dice.random() < 0.3, dice.choice([0, 1, 1, 2, 5, 40, 64, 150]), dice.randrange(10**6))
        for _ in range(1500)
    ]
    # These emit more than a worker holds back.
    records[500:500] = [(False, 20000, 1), (True, 20000, 2)]
    load(client, ["%d %d %d" % record for record in records])
    good = [pair for is_bad, *rest in records if not is_bad for pair in pairs(*rest)]
    return good, {"yak.max-bad-records": sum(is_bad for is_bad, *_ in records)}


def grouped(good):
    groups = collections.defaultdict(list)
    for key, number in good:
        groups[key].append(number)
    return groups


def test_sums_leave_it_out_and_its_counts_stay(client):
    good, params = scene(client)
    code = mapper('YAK_MERGE("INT64ADD");\n#define EMIT yak_emit_i64(text, len, n)\n' + LOOP)
    entry = client.run(code, params=params)
    assert client.dump(2) == {key: i64(sum(numbers)) for key, numbers in grouped(good).items()}
    bad = params["yak.max-bad-records"]
    assert (int(entry["bad_records"]), int(entry["worker_restarts"])) == (bad, 1)
    assert entry.counters == {"malformed": bad - 1}


@pytest.mark.parametrize("deletes", [False, True])
def test_a_reducer_gets_the_other_values_in_order(client, deletes):
    good, params = scene(client)
    emit = "yak_emit_i64(text, len, n)"
    emit = f"if (n % 1009 == 0) yak_delete(text, len); else {emit}" if deletes else emit
    reducer = """
        int yak_reduce(const char *key, size_t key_len) {
            for (const char *value; yak_next_value(&value, NULL);) yak_emit(key, key_len, value, 8);
            return 0;
        }"""
    client.run(mapper(f'YAK_MERGE("APPEND");\n#define EMIT {emit}\n{LOOP}{reducer}'), params=params)
    expected = collections.defaultdict(list)
    for key, number in good:
        expected[key].append(i64(number))
        if deletes and number % 1009 == 0:
            del expected[key]
    assert client.dump(2) == {key: b"".join(values) for key, values in expected.items()}


def test_rows_leave_it_out(client):
    good, params = scene(client)
    code = mapper(f"""
        #include <yakjob/fields.h>
        YAK_COLUMNS("k text key, total i64 sum");
        #define EMIT yak_row(yak_text_of(text, len), n)
        {LOOP}""")
    client.run(code, target=9, params=params)
    assert dict(read(client, "k", "total", source=9)) == {
        key: b"%d" % sum(numbers) for key, numbers in grouped(good).items()
    }


def test_an_unreadable_cell_does_not_reach_yak_finish(client):
    code = mapper("""
        #include <yakjob/fields.h>
        YAK_COLUMNS("total i64 sum, rows i64 sum");
        static int rows;
        MAP { yak_row(yak_text_of(value, value_len), 0); rows++; return 0; }
        int yak_finish(void) { yak_row(0, rows); return 0; }""")
    load(client, ["1", "x", "2"])
    client.run(code, target=9, params={"yak.max-bad-records": 1})
    assert read(client, "total", "rows", source=9) == [[b"3", b"2"]]
