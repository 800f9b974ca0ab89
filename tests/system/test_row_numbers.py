"""Every table counts its rows from 1, so a mapper that keeps its keys must not mix two tables."""

import pytest

from harness import mapper

PASS = "MAP { yak_emit(key, key_len, value, value_len); return 0; }"
JAN, FEB, ALL = 1, 2, 3
BOTH = {"yak.inputs": FEB}
MERGE = {"yak.mode": "merge"}


def rows(*values):
    return {number.to_bytes(8, "big"): value for number, value in enumerate(values, 1)}


@pytest.fixture(autouse=True)
def months(client):
    client.load(JAN, rows(b"cold", b"snow"), "csv\ntext last weather")
    client.load(FEB, rows(b"cold", b"rain"), "csv\ntext last weather")


@pytest.mark.parametrize("level", ["-O0", "-O2"])
def test_rows_of_two_inputs_do_not_overwrite_each_other(client, level):
    entry = client.run_failing(mapper(PASS, level), JAN, ALL, workers=1, params=BOTH)
    assert "row 1 of one input would overwrite that of another" in entry["error"]
    assert ALL not in client.tables()


def test_rows_do_not_overwrite_others_in_the_target_unless_it_is_replaced(client):
    client.run(mapper(PASS), JAN, ALL)
    client.run(mapper(PASS), JAN, ALL, params=MERGE)
    entry = client.run_failing(mapper(PASS), FEB, ALL, params=MERGE)
    assert "would overwrite row 2 of table 3" in entry["error"] and entry["input_table"] == FEB
    assert client.dump(ALL) == client.dump(JAN)
    client.run(mapper(PASS), FEB, ALL, params={"yak.mode": "replace"})
    assert client.dump(ALL) == client.dump(FEB)


def test_a_table_is_updated_in_place_and_keys_that_a_mapper_chooses_overwrite(client):
    client.run(mapper('MAP { yak_emit(key, key_len, "sun", 3); return 0; }'), JAN, JAN)
    assert client.dump(JAN) == rows(b"sun", b"sun")
    first = mapper(r'MAP { yak_emit("\0\0\0\0\0\0\0\1", 8, value, value_len); return 0; }')
    client.run(first, JAN, ALL)
    client.run(first, JAN, ALL, params=BOTH | MERGE)
    assert client.dump(ALL) == rows(b"rain")
