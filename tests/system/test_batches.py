"""Typed rows as batches: in pulls, pushes, loads and a map job's input."""

import pytest

from batches import batch, create, from_batch, load_batches, pull_rows, send_batches, upsert
from harness import Refused, columns, i64, mapper, u32, u64

EVERY_TYPE = (
    "id i64 key; t text; b bytes; yes bool; f f64; d decimal(20,2); day date; "
    "at time(ns,Europe/Oslo); here localtime(ms); took duration; j json"
)
ROWS = [
    (-5, "", b"", False, -0.5, -1, -1, -1, -1, -1, "null"),
    (1, "é\0,\n", b"\xff\0", True, 1e300, 10**19, 19782, 1709215500123456789, 5, 7, '{"a":[1]}'),
    (2, *[None] * 10),
]


def row_number(number):
    return number.to_bytes(8, "big")


def refusal(call, *args, **kwargs):
    with pytest.raises(Refused) as caught:
        call(*args, **kwargs)
    return caught.value


def test_every_type_comes_back(client):
    load_batches(client, 1, batch(EVERY_TYPE, ROWS[:0:-1]), batch(EVERY_TYPE, ROWS[:1]))
    assert pull_rows(client, 1) == (EVERY_TYPE, ROWS)
    assert pull_rows(client, 1, 1, options={"reverse": "true"})[1] == ROWS[::-1]
    assert pull_rows(client, 1, start=b"0", limit=1)[1] == ROWS[1:2]
    assert pull_rows(client, 1, options={"value-filter": '"a"'})[1] == ROWS[1:2]
    assert pull_rows(client, 1, start=b"3") == (EVERY_TYPE, [])


def test_a_reader_chooses_batches(client):
    load_batches(client, 1, batch("n i64", [(n,) for n in range(3)]))
    apid = client.start_pull(1, 2)
    assert client.chunk(apid, 0)[1][0] == row_number(1)
    _, *frames = client.exchange(b"\x31\x01\x50", u64(apid), u64(0), b"format", b"batch")
    assert from_batch(frames) == ("n i64", [(0,), (1,)])
    apid = client.start_pull(1, 2, kind=0x43)
    client.ask(0x51, u64(apid), u32(2), b"format", b"batch")
    assert [from_batch(client.receive()[3:])[1] for _ in range(2)] == [[(0,), (1,)], [(2,)]]


def test_records_of_text_are_read_as_their_columns(client):
    client.load(1, {b"a": b'a,1.5,""', b"b": b"b,,"}, "csv\ntext key k\nf64 last x\ntext last t")
    rows = [("a", 1.5, ""), ("b", None, None)]
    assert pull_rows(client, 1) == ("k text key; x f64; t text", rows)
    client.load(2, {b"\xff": i64(7)}, "plain\ntext key word\ni64 last count")
    assert pull_rows(client, 2) == ("word raw key; count i64", [(b"\xff", 7)])


def test_json_with_any_members_has_the_same_columns_in_every_batch(client):
    lines = [b'{"n":1,"mixed":1}', b'{"n":2.5,"mixed":"a","is":true,"list":[1]}']
    client.load(1, zip(map(row_number, (1, 2)), lines), "json")
    rows = [(1.0, "1", None, None), (2.5, "a", True, "[1]")]
    assert pull_rows(client, 1, 1) == ("n f64; mixed text; is bool; list json", rows)
    client.load(2, {row_number(1): b"{}"}, "json")
    assert pull_rows(client, 2) == ("value json", [("{}",)])


def test_a_batch_of_sparse_json_has_fewer_rows(client):
    schema = "json" + "".join(f"\ni64 last n{i}" for i in range(4096))
    client.load(1, {row_number(n): b'{"n0":1}' for n in range(1, 1100)}, schema)
    apid = client.start_pull(1, 100000, options={"format": "batch"})
    assert client.chunk(apid)[1][1] == u32(127), "about 4 MiB of cells"
    apid = client.start_pull(1, 100000)
    assert [len(client.chunk(apid)[1]) // 2 for _ in range(2)] == [1024, 75]


def test_a_record_that_no_batch_can_show_fails_the_pull(client):
    create(client, 1, "k text key, n i64 sum")
    for _ in range(2):
        upsert(client, 1, "k text; n i64", [("a", 2**63 - 1)])
    apid = client.start_pull(1, options={"format": "batch"})
    flag, (message, *_) = client.chunk(apid)
    assert flag == 0x10 and b'key "a"' in message and b"64 bits" in message
    assert client.wait(apid)["outcome"] == "failed"


def test_times_that_their_unit_cannot_hold_have_128_bits(client):
    client.load(1, {b"old": b"old,1500-01-01T00:00:00Z"}, "csv\ntext key k\ntime(ns) last at")
    apid = client.start_pull(1, options={"format": "batch"})
    data = client.chunk(apid)[1][-1]
    assert data == (-14831769600 * 10**9).to_bytes(16, "little", signed=True)


def test_a_table_without_columns_has_no_batches(client):
    client.put(1, {b"k": b"v"})
    assert "has no columns" in str(refusal(client.start_pull, 1, options={"format": "batch"}))
    apid = client.start_pull(1)
    assert client.exchange(b"\x31\x01\x50", u64(apid), u64(0), b"format", b"batch")[0][3] == 0x10
    assert client.drain(apid) == [(b"k", b"v")]
    assert "without columns" in str(refusal(load_batches, client, 1, batch("n i64", [(1,)])))


def test_rows_without_a_key_are_numbered_on(client):
    load_batches(client, 1, batch("n i64; t empty", [(5, None)]))
    assert client.columns_of(1) == "numbered rows\ni64 last n\nempty last t"
    load_batches(client, 1, batch("t bool", [(True,)]), batch("N f64", [(7.0,)]))
    assert pull_rows(client, 1) == ("n i64; t bool", [(5, None), (None, True), (7, None)])
    assert [key for key, _ in client.scan(1)] == [row_number(n) for n in (1, 2, 3)]
    assert pull_rows(client, 1, start=b"2", end=b"2")[1] == [(None, True)]
    assert client.describe(1)[1]["key_type"] == "row"


def test_the_key_has_the_order_in_which_it_is_named(client):
    rows = [(1, 0.5, "x"), (2, 1.5, "x"), (3, 2.5, "a")]
    load_batches(client, 1, batch("n i64; f f64; t text", rows), key="'t', n desc")
    shown = ("t text key; f f64; n i64 desc", [("a", 2.5, 3), ("x", 1.5, 2), ("x", 0.5, 1)])
    assert pull_rows(client, 1) == shown


@pytest.mark.parametrize(
    "frames, options, message",
    [
        (batch("id i64; n text", [(3, "4"), (4, "x")]), {}, 'row 2: column "n" is i64, and "x"'),
        (batch("id i64; n f64", [(3, 0.5)]), {}, 'row 1: column "n" is i64'),
        (batch("id i64; m i64", [(3, 1)]), {}, 'there is no column "m"'),
        (batch("n i64", [(3,)]), {}, 'the key column "id" is missing'),
        (batch("id i64; n i64", [(3, 1)]), {"key": "n"}, "keyed by id, and the new rows by n"),
        (batch("id i64", [(3,)]), {"key": "x", "mode": "replace"}, 'the key names "x"'),
        (batch("id i64", [(3,)]), {"merge": "APPEND", "mode": "replace"}, "operator APPEND"),
        (batch("id i64", [(3,)])[:-1] + [b"short"], {}, "are not those of 1 cells"),
        (batch("id i64", [(3,)]) + [b""], {}, "1 frames follow the batch"),
        (columns([(b"k", b"v")]), {}, "takes batches"),
    ],
)
def test_a_load_that_does_not_fit_changes_nothing(client, frames, options, message):
    load_batches(client, 1, batch("id i64 key; n i64", [(1, 2)]))
    assert message in str(refusal(load_batches, client, 1, frames, **options))
    assert pull_rows(client, 1)[1] == [(1, 2)]


@pytest.mark.parametrize(
    "schema, before, after",
    [
        ("csv\ni64 key id\ni64 last n", {b"1": b"1,1"}, {b"7": b"7,2.5"}),
        ("csv\ni64 key id\nf64 last n", {row_number(1): b"1,1"}, {row_number(7): b"7,2.5"}),
        ("csv\ni64 last id\nf64 last n", {row_number(4): b"1,1"}, {row_number(5): b"7,2.5"}),
        ("json\ni64 key id", {b"1": b'{"id":1}'}, {b"7": b'{"id":7,"n":2.5}'}),
        ("plain\ni64 key id\ntext last n", {row_number(1): b"1"}, {row_number(7): b"2.5"}),
    ],
)
def test_batches_take_the_layout_and_the_keys_of_their_table(client, schema, before, after):
    client.load(1, before, schema)
    load_batches(client, 1, batch("n f64; id i64", [(2.5, 7)]))
    assert client.dump(1) == before | after
    assert pull_rows(client, 1)[1][-1] in [(7, 2.5), (7, "2.5")]


def test_a_load_gives_batches_the_columns_that_it_names(client):
    schema = "plain\ni64 key id\ntext last t"
    load_batches(client, 1, batch("t text; id i64", [("a", 7)]), columns=schema)
    assert (client.columns_of(1), client.dump(1)) == (schema, {row_number(7): b"a"})


def test_a_map_job_takes_batches(client):
    code = mapper(
        '#include <yakjob/fields.h>\nYAK_COLUMNS("t text key, n i64 sum");'
        'MAP { int64_t n; yak_to_i64(yak_field("n"), &n); yak_row(yak_field("t"), n); return 0; }'
    )
    frames = batch("t text key; n i64", [("b", 1), ("a", 2), ("b", 4)])
    params = {"yak.input": "client", "yak.input-format": "batch"}
    assert "yak.input-columns" in str(refusal(client.submit, code, params=params))
    apid = client.submit(code, params={**params, "yak.input-columns": frames[0]})
    client.succeed(send_batches(client, apid, frames, frames))
    assert pull_rows(client, 2)[1] == [("a", 4), ("b", 10)]
