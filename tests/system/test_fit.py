"""Output without columns must fit those of the table that it goes into."""

import pytest

from harness import Refused, mapper

CSV = "csv\ntext key name\ni64 last n"
JSON = "json\ntext key name\ni64 last n"
PUT = mapper(
    """MAP {
        const char *text = yak_param("value", NULL), *other = yak_param("key", NULL);
        yak_emit(other ? other : key, other ? strlen(other) : key_len, text, strlen(text));
        return 0;
    }"""
)
FIRST = {CSV: b"a,1", JSON: b'{"name":"a","n":1}'}


@pytest.mark.parametrize("source", [1, 2])
@pytest.mark.parametrize(
    "columns, value, cause",
    [
        (CSV, "a", "it has 1 cell for 2 columns; the columns are name, n"),
        (CSV, "a,1,2", "it has 3 cells for 2 columns"),
        (CSV, "a,many", 'column "n" is i64, and cannot take "many"'),
        (JSON, "{", "as JSON, it needs a string at byte 2"),
        (JSON, '{"name":"a","n":"7","new":1}', 'column "n" is i64, and cannot take "7"'),
    ],
)
def test_a_record_that_does_not_fit_fails_the_job(client, source, columns, value, cause):
    client.put(1, {b"a": b"x"})
    client.load(2, {b"a": FIRST[columns]}, columns)
    error = client.run_failing(PUT, source, 2, params={"value": value})["error"]
    assert 'key "a" does not fit the columns of table 2: ' + cause in error
    assert client.dump(2) == {b"a": FIRST[columns]} and client.columns_of(2) == columns


@pytest.mark.parametrize("mode", ["merge", "replace"])
@pytest.mark.parametrize(
    "columns, value, widened",
    [
        (CSV, "a,", CSV),
        (CSV, "a,1.5", CSV.replace("i64", "f64")),
        (CSV, "a,9007199254740993", CSV.replace("i64", "wide")),
        (JSON, '{"name":"a","unit":"EUR","x":0.5}', JSON + "\ntext last unit\nf64 last x"),
    ],
)
def test_a_backfill_keeps_the_columns_and_may_widen_them(client, mode, columns, value, widened):
    client.load(1, {b"a": FIRST[columns]}, columns)
    entry = client.run(PUT, 1, 1, params={"value": value, "yak.mode": mode})
    assert client.columns_of(1) == widened and "warnings" not in entry


def test_a_replace_with_other_records_takes_the_columns_away(client):
    client.load(1, {b"a": b"a,1"}, CSV)
    client.run(PUT, 1, 1, params={"value": "text", "yak.mode": "replace"})
    assert client.columns_of(1) is None and client.dump(1) == {b"a": b"text"}


def test_the_key_must_be_of_the_tables_type(client):
    client.load(1, {(1).to_bytes(8, "big"): b"7"}, "csv\ni64 last n")
    error = client.run_failing(PUT, 1, 1, params={"key": "total", "value": "7"})["error"]
    assert error.startswith('key "total" does not fit') and "keys are row numbers" in error


def test_copies_and_loads_are_checked_too(client):
    client.put(1, {b"b": b"b,2", b"c": b"c,x"})
    client.load(2, {b"a": b"a,1"}, CSV)
    for job in (client.start_copy(1, 2), client.send_load(2, client.dump(1))):
        assert 'key "c" does not fit' in client.wait(job)["error"]
    client.succeed(client.start_copy(1, 2, end=b"c"))
    assert client.dump(2) == {b"a": b"a,1", b"b": b"b,2"} and client.columns_of(2) == CSV


@pytest.mark.parametrize(
    "present, added, cause",
    [
        (CSV, "csv\ntext last name\ni64 key n", "is keyed by name, and the new records by n"),
        (None, CSV, "has records without columns, so the new records would lose theirs"),
        ("plain\ntext last a", "plain\ni64 last a", "with other types or roles"),
    ],
)
def test_a_load_with_other_columns_is_refused(client, present, added, cause):
    client.load(1, {b"a": b"a,1"}, present)
    with pytest.raises(Refused, match=cause):
        client.load(1, {b"b": b"b,2"}, columns=added)
    assert client.columns_of(1) == present
