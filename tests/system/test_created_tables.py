"""Tables that are created with columns, and reading and writing any table with columns by row."""

import concurrent.futures
import contextlib
import itertools
import time

import pytest

from batches import batch, create, load_batches, pull_rows, read_rows, send_batches, upsert
from harness import Refused, i64, identity, mapper, u32

ORDERS = "id i64 key, customer text, amount decimal(10,2)"
SHOWN = "id i64 key; customer text; amount decimal(10,2)"
DELETE = 0x08


def row_number(number):
    return number.to_bytes(8, "big")


def numbered(*lines):
    return {row_number(i): line for i, line in enumerate(lines, 1)}


def refusal(call, *args, **kwargs):
    with pytest.raises(Refused) as caught:
        call(*args, **kwargs)
    return caught.value


def rows_mapper(declaration, body):
    head = f'#include <yakjob/fields.h>\nYAK_COLUMNS("{declaration}");'
    return mapper(f"{head} MAP {{ {body}; return 0; }}")


@pytest.fixture
def orders(client):
    create(client, 1, ORDERS)
    upsert(client, 1, SHOWN, [(7, "ann", 950), (-1, "bob", None)])
    return client


def test_rows_are_written_read_and_deleted(orders):
    found = read_rows(orders, 1, "0 text", [("7",), ("8",), ("-1",), ("7",)])
    assert found == [(7, "ann", 950), None, (-1, "bob", None), (7, "ann", 950)]
    upsert(orders, 1, "id f64", [(7.0,), (8.0,)], DELETE)
    assert pull_rows(orders, 1) == (SHOWN, [(-1, "bob", None)])


def test_the_columns_outlast_the_rows(daemon, orders):
    orders.truncate(1)
    client = daemon.restart()
    assert pull_rows(client, 1) == (SHOWN, [])
    assert client.describe(1)[1]["created"] == "true"
    load_batches(client, 1, batch("amount f64; id text", [(0.5, "3")]))
    assert pull_rows(client, 1) == (SHOWN, [(3, None, 50)])
    load_batches(client, 1, mode="replace")
    assert pull_rows(client, 1) == (SHOWN, [])
    assert refusal(create, client, 1, ORDERS).code == "exists"
    client.ask(0x0D, u32(1))
    create(client, 1, "other text")


@pytest.mark.parametrize(
    "declaration, message",
    [("id int key", 'has the type "int"'), ("a i64, a text", "two columns"), (" ", "no column")],
)
def test_a_wrong_declaration_makes_no_table(client, declaration, message):
    assert message in str(refusal(create, client, 1, declaration))
    assert client.tables() == []


def test_a_table_with_records_is_not_created(client):
    client.put(1, {b"k": b"v"})
    assert refusal(create, client, 1, ORDERS).code == "exists"
    assert "has no columns" in str(refusal(upsert, client, 1, "id i64", [(1,)]))
    assert refusal(create, client, client.reserve("a"), ORDERS, "b").code == "no-table"
    assert client.dump(1) == {b"k": b"v"}


def test_a_create_and_a_load_that_changes_the_operator_do_not_wait_for_each_other(daemon, client):
    other = daemon.client()
    for table in range(1, 11):
        client.open(table)
        load = client.send_load(table, [(b"k", i64(1))], mode="replace", merge="INT64ADD")
        time.sleep(0.0002 * table)
        with contextlib.suppress(Refused):
            create(other, table, ORDERS)
        entry = client.wait(load)
        assert entry["outcome"] == "succeeded" or entry["error_code"] == "in-use"


def test_a_key_of_several_columns_goes_by_name_or_by_position(client):
    create(client, 1, "city text key, n i64, day date key desc")
    upsert(client, 1, "day text; city text; n i64", [("1970-01-02", "a", 1), (None, "a", 2)])
    assert read_rows(client, 1, "day date; city text", [(1, "a")]) == [("a", 1, 1)]
    assert read_rows(client, 1, "0 text; 1 date", [("a", None)]) == [("a", 2, None)]
    for columns, key in [("city text", "a"), ("city text; n i64", "a"), ("0 text; 1 text", "a")]:
        keys = [(key, 1 if "i64" in columns else "soon")]
        assert refusal(upsert, client, 1, columns, keys, DELETE).code == "bad-key"
    assert client.count(1) == 2


def test_a_column_that_is_left_out_keeps_its_value(orders):
    first = batch("id i64; amount text", [(7, "1.5"), (8, "2")])
    orders.ask(0x27, u32(1), *first, *batch("customer text; id i64", [("cy", 8), (None, -1)]))
    assert pull_rows(orders, 1)[1] == [(-1, None, None), (7, "ann", 150), (8, "cy", 200)]


def test_the_null_of_json_is_null_in_other_columns(orders):
    upsert(orders, 1, "id json; customer json; amount json", [("7", "null", "null")])
    assert read_rows(orders, 1, "id i64", [(7,)]) == [(7, None, None)]


def test_a_small_batch_cannot_fill_the_memory(launch):
    client = launch("--max-request-mb", "1").client()
    create(client, 1, "yes bool, " + ", ".join(f"n{i} i64" for i in range(1000)))
    assert refusal(upsert, client, 1, "yes bool", [(True,)] * 1000).code == "over-limit"
    upsert(client, 1, "yes bool", [(True,)] * 100)
    assert client.count(1) == 100
    create(client, 2, "yes bool key")
    keys = [(True,)] * 300_000
    assert refusal(upsert, client, 2, "yes bool", keys, DELETE).code == "over-limit"
    assert refusal(read_rows, client, 2, "yes bool", keys).code == "over-limit"


def test_writers_of_different_columns_lose_nothing(daemon, client):
    names = "abcd"
    create(client, 1, "id i64 key, " + ", ".join(f"{name} i64" for name in names))

    def write(own, name):
        for key in range(100):
            upsert(own, 1, f"id i64; {name} i64", [(key, key)])

    with concurrent.futures.ThreadPoolExecutor(len(names)) as pool:
        list(pool.map(write, [daemon.client() for _ in names], names))
    assert pull_rows(client, 1)[1] == [(key,) * 5 for key in range(100)]


def test_one_row_that_does_not_fit_refuses_all(orders):
    frames = [*batch("id i64", [(1,)]), *batch("id i64; amount f64", [(2, 1.0), (3, 0.125)])]
    refused = refusal(orders.ask, 0x27, u32(1), *frames)
    assert refused.code == "misfit"
    assert 'row 3: column "amount" is decimal(10,2), and the f64 "0.125"' in str(refused)
    assert orders.count(1) == 2


def test_an_upsert_adds_to_aggregates(client):
    create(client, 1, "k text key, n i64 sum, m i64 mean, note text")
    upsert(client, 1, "k text; n i64; m i64; note text", [("a", 1, 1, "x"), ("a", 2, 2, "y")])
    upsert(client, 1, "k text; m i64", [("a", 6), ("b", 1)])
    assert pull_rows(client, 1)[1] == [("a", 3, 3.0, "y"), ("b", None, 1.0, None)]


def test_aggregates_that_are_left_out_are_kept_without_their_operator_too(client):
    create(client, 1, "k text key, n i64 sum, m i64 mean, note text")
    upsert(client, 1, "k text; n i64; m i64", [("a", 1, 1), ("a", 2, 2)])
    client.open(1, MergeOperator="REPLACE")
    upsert(client, 1, "k text; note text", [("a", "x")])
    assert pull_rows(client, 1)[1] == [("a", 3, 1.5, "x")]


@pytest.mark.parametrize("size", [1, 2 << 20])
def test_aggregates_go_on_adding_after_a_job_in_place(client, size):
    create(client, 1, "k text key, n i64 sum, m i64 mean, note text")
    note = "x" * size
    upsert(client, 1, "k text; n i64; m i64; note text", [("a", 1, 1, ""), ("a", 2, 2, note)])
    client.run(identity(), 1, 1, params={"yak.mode": "replace"})
    upsert(client, 1, "k text; n i64; m i64", [("a", 4, 6)])
    assert pull_rows(client, 1)[1] == [("a", 7, 3.0, note)]

    no_rows = mapper('MAP { yak_emit("k", 1, "v", 1); return 0; }')
    client.run(no_rows, 1, 1, params={"yak.mode": "replace"})
    assert client.info(1)["MergeOperator"] == "REPLACE"


def test_a_table_without_a_key_numbers_its_rows(client):
    create(client, 1, "n i64, t text")
    upsert(client, 1, "n i64", [(5,), (5,)])
    load_batches(client, 1, batch("t text", [("loaded",)]))
    upsert(client, 1, "n i64; t text", [(6, "last")])
    upsert(client, 1, "0 i64", [(1,)], DELETE)
    found = read_rows(client, 1, "0 i64", [(1,), (3,), (4,)])
    assert found == [None, (None, "loaded"), (6, "last")]
    client.succeed(client.start_copy(1, 2))
    assert client.dump(2) == client.dump(1) and client.describe(2)[2]["merge"] == "REPLACE"
    create(client, 3, "n i64, t text")
    upsert(client, 3, "n i64", [(1,), (2,)])
    assert "would overwrite row 2" in client.wait(client.start_copy(1, 3))["error"]


def test_upserts_do_not_take_the_numbers_of_a_load(daemon, client):
    create(client, 1, "n i64")
    load = client.start(0x61, u32(1), b"format", b"batch")
    send_batches(client, load, batch("n i64", [(0,)] * 50_000))
    upserts = 0
    while "outcome" not in client.job(load):
        upsert(client, 1, "n i64", [(1,)])
        upserts += 1
    client.succeed(load)
    assert client.count(1) == 50_000 + upserts


def test_an_upsert_gives_a_column_of_nulls_its_type(client):
    load_batches(client, 1, batch("id i64 key; e empty; t time(s); n i64", [(1, None, 0, 1)]))
    upsert(client, 1, "id i64; e bool; t time(ms)", [(2, False, 1), (2, True, 1500)])
    columns, rows = pull_rows(client, 1)
    assert columns.startswith("id i64 key; e bool; t time(") and "time(s)" not in columns
    assert [row[1] for row in rows] == [None, True]


def test_rows_of_csv_and_json_keep_the_spelling_of_other_cells(client):
    client.load(1, {b"1.50": b'1.50,1e3,"a,b"'}, "csv\nf64 key id\nf64 last x\ntext last t")
    upsert(client, 1, "id f64; t text", [(1.5, "")])
    assert list(client.dump(1)) == [b"1.50"] and client.dump(1)[b"1.50"].endswith(b',1e3,""')
    schema = "json\ntext key k\nf64 last x\nempty last z"
    client.load(2, {b"a": b'{"k":"a","x":1e3,"z":null}'}, schema)
    upsert(client, 2, "k json; new json", [('"a"', "[1]"), ('"b"', "{}")])
    assert client.dump(2)[b"a"] == b'{"k":"a","x":1e3,"z":null,"new":[1]}'
    assert read_rows(client, 2, "0 text", [("b",)]) == [("b", None, None, "{}")]


def test_rows_of_a_plain_table_pass_its_operator(client):
    client.load(1, {b"a": i64(1)}, "plain\ntext key word\ni64 last count", merge="INT64ADD")
    upsert(client, 1, "word text; count i64", [("a", 2)])
    assert read_rows(client, 1, "0 text", [("a",)]) == [("a", 3)]


CSV = "csv\ntext last Amount\ni64 last id"
JSON = "json\ni64 last id"


@pytest.mark.parametrize(
    "schema, lines",
    [(CSV, [b"1.10,9", b",3"]), (JSON, [b'{"id":9,"amount":1.10}', b'{"id":"3","customer":null}'])],
)
@pytest.mark.parametrize("mode", ["append", "merge", "replace"])
def test_a_file_takes_the_types_and_the_key_of_its_table(orders, schema, lines, mode):
    orders.load(1, numbered(*lines), schema, columns=schema, mode=mode)
    kept = [] if mode == "replace" else [(-1, "bob", None), (7, "ann", 950)]
    assert pull_rows(orders, 1) == (SHOWN, sorted(kept + [(3, None, None), (9, None, 110)]))


@pytest.mark.parametrize(
    "schema, lines, message",
    [
        (CSV, [b"1,1", b"n/a,2"], 'row 2: column "amount" is decimal(10,2), and "n/a" is not'),
        (JSON, [b'{"id":1}', b'{"id":2,"x":1}'], 'row 2: it has the member "x"'),
        (JSON, [b'{"id":1}', b'{"amount":2}'], 'row 2: the key column "id" is missing'),
        ("csv\ni64 last id\ni64 last x", [b"1,1"], 'there is no column "x"'),
        ("csv\ni64 last id\ni64 key amount", [b"1,1"], "keyed by id, and the new rows by amount"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(orders, schema, lines, message):
    assert message in str(refusal(orders.load, 1, numbered(*lines), columns=schema))
    assert orders.count(1) == 2


def test_other_columns_replace_those_of_a_created_table(orders):
    orders.load(1, numbered(b"1"), columns="csv\ni64 last x", mode="replace")
    assert pull_rows(orders, 1) == ("x i64", [(1,)])
    assert "created" not in orders.describe(1)[1]


@pytest.mark.parametrize("mode", ["fresh", "replace"])
def test_a_created_table_is_a_job_s_input_look_up_table_and_output(orders, mode):
    create(orders, 2, "id i64 key, name text")
    create(orders, 3, "customer text key, name text")
    upsert(orders, 3, "customer text; name text", [("ann", "Ann"), ("bob", "Bob")])
    body = 'yak_row(yak_field("id"), yak_lookup_field("3", yak_field("customer"), "name"))'
    code = rows_mapper("id i64 key, name text", body)
    orders.run(code, params={"yak.lookup": "3", "yak.mode": mode})
    assert pull_rows(orders, 2) == ("id i64 key; name text", [(-1, "Bob"), (7, "Ann")])
    described = orders.describe(2)[2]
    assert (described["created"], described["merge"]) == ("true", "REPLACE")


def test_a_job_with_other_columns_leaves_an_empty_created_table_alone(orders):
    create(orders, 2, "id i64 key, name text")
    code = rows_mapper("id i64 key, n i64 sum", "yak_row(1, 1)")
    assert "(id, name)" in str(refusal(orders.submit, code))
    assert pull_rows(orders, 2) == ("id i64 key; name text", [])


def test_a_load_gives_a_time_a_finer_unit_only_if_a_cell_needs_it(client):
    create(client, 1, "at time(s)")
    load_batches(client, 1, batch("at time(ns)", [(10**9,)]))
    assert pull_rows(client, 1) == ("at time(s)", [(1,)])
    client.load(1, numbered(b"1970-01-01T00:00:01.5Z"), columns="csv\ntext last at")
    assert pull_rows(client, 1) == ("at time(ms)", [(1000,), (1500,)])


RISING = {
    "bool": ["false", "true"],
    "bytes": ["", "a", "ab", "b"],
    "decimal(30,2)": ["-100000000000000000000.01", "-1", "0.01", "2", "10"],
    "date": ["0001-01-01", "1969-12-31", "1970-01-01", "2024-02-29"],
    "time": ["1969-12-31T23:59:59.5Z", "1970-01-01T00:00:00Z", "1970-01-01T01:00:00.000001+01:00"],
    "localtime": ["2024-01-01T00:00:00", "2024-01-01T00:00:00.25", "2024-01-01T00:00:01"],
    "duration": ["-PT1.5S", "PT0S", "PT0.001S", "PT2H"],
}


@pytest.mark.parametrize("order", ["key", "key desc"])
def test_ranges_follow_every_type_of_key(client, order):
    for table, (kind, values) in enumerate(RISING.items(), 1):
        values = values if order == "key" else values[::-1]
        create(client, table, f"k {kind} {order}, second i64 key, place i64")
        rows = [(value, n, place) for place, value in enumerate(values) for n in (-1, 1)]
        upsert(client, table, "k text; second i64; place i64", rows[::-1])
        for end in ("inclusive", "exclusive"):
            for first, last in itertools.combinations_with_replacement(range(len(values)), 2):
                bounds = {"start": values[first].encode(), "end": values[last].encode()}
                if all(bounds.values()):
                    found = pull_rows(client, table, options={"end": end}, **bounds)[1]
                    places = range(first, last + (end == "inclusive"))
                    wanted = [(n, place) for place in places for n in (-1, 1)]
                    assert [row[1:] for row in found] == wanted, (kind, end, bounds)


def test_a_new_member_that_is_a_decimal_has_room_for_more_places(client):
    client.load(1, numbered(b'{"n":1}'), "json\ni64 last n")
    upsert(client, 1, "price decimal(38,1); huge decimal(38,0)", [(15, 10**37)])
    upsert(client, 1, "price decimal(38,2)", [(125,)])
    columns, rows = pull_rows(client, 1)
    assert columns == "n i64; price decimal(38,9); huge decimal(38,0)"
    assert rows[1:] == [(None, 15 * 10**8, 10**37), (None, 125 * 10**7, None)]
