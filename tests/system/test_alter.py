"""Adding, dropping, renaming and retyping columns, on every layout."""

import contextlib
import datetime
import subprocess

import pytest

import yakjob as package
from batches import batch, create, from_batch, load_batches, pull_rows, upsert
from harness import PATIENCE, Refused, columns, flatten, i64, identity, to_bytes, u32, u64
from shell import FAILED, USAGE, Shell
from test_libyakjob import link

NUMBERS = [number.to_bytes(8, "big") for number in range(1, 10)]


def start_alter(client, table, *changes):
    """Each change is the option's name, a space and its value."""
    words = (word for change in changes for word in change.split(" ", 1))
    return client.start(0x64, u32(table), *map(to_bytes, words))


def alter(client, table, *changes):
    return client.succeed(start_alter(client, table, *changes))


def refusal(client, table, *changes):
    """The code and the message of an alter that has changed nothing."""
    before = client.columns_of(table), client.dump(table)
    try:
        entry = client.wait(start_alter(client, table, *changes))
        found = entry["error_code"], entry["error"]
    except Refused as refused:
        found = refused.code, str(refused)
    assert (client.columns_of(table), client.dump(table)) == before
    return found


def load_rows(client, table, schema, *records):
    client.load(table, zip(NUMBERS, map(to_bytes, records)), schema)


def values(client, table):
    return [value.decode() for _, value in client.records(table)]


@pytest.fixture
def yakjob(daemon, tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Shell(daemon.endpoint, tmp_path_factory.mktemp("s"), stack)


def test_the_command_makes_all_changes_in_one_step(yakjob):
    yakjob.write("o.csv", "id,who,unit price,day,note\n1,ann,9.50,2024-02-29,x\n2,bob,1e2,,y\n")
    yakjob("load", "orders", "o.csv", "--key", "id")
    changes = ["--add", "coupon text", "--add", "paid bool", "--drop", "note"]
    changes += ["--rename", "unit price=price", "--rename", "who customer", "--type", "day date"]
    assert "there is no column" in yakjob.fail(FAILED, "alter", "orders", *changes, "--drop", "z")
    yakjob("alter", "orders", *changes)
    assert yakjob("dump", "orders", "-f", "csv").splitlines() == [
        "id,customer,price,day,coupon,paid",
        "1,ann,9.50,2024-02-29,,",
        "2,bob,1e2,,,",
    ]
    (job,) = yakjob.json("jobs", "--type", "alter")
    assert job["output_name"] == "orders" and job["options"]["add"] == "coupon text, paid bool"
    said = yakjob.fail(FAILED, "alter", "orders", "--type", "customer i64")
    # Each row may be read by a thread of its own, and the first to fail is named.
    assert "table orders was not altered" in said
    assert any(f'"{name}" is not an integer' in said for name in ("ann", "bob"))
    assert "--add" in yakjob.fail(USAGE, "alter", "orders")
    assert "no table" in yakjob.fail(FAILED, "alter", "missing", "--drop", "a")


def test_python_sees_the_new_columns_and_keys_at_once(db):
    table = db.table("orders").create('id text key, "it\'s ""odd""" i64, day text, gone f64')
    table.upsert([{"id": "10", "day": "2024-02-29"}, {"id": "9", 'it\'s "odd"': 1}])
    assert [row["id"] for row in table.rows()] == ["10", "9"]
    retyped = {"id": "i64", "day": "date"}
    table.alter(add="coupon text", drop=["gone"], rename={'it\'s "odd"': "a=b"}, type=retyped)
    assert list(table.rows()) == [
        {"id": 9, "a=b": 1, "day": None, "coupon": None},
        {"id": 10, "a=b": None, "day": datetime.date(2024, 2, 29), "coupon": None},
    ]
    table.upsert([{"id": 9, "coupon": "free"}])
    assert table.row(9) == {"id": 9, "a=b": 1, "day": None, "coupon": "free"}
    with pytest.raises(package.JobFailed, match='key 9 .*"coupon".*"free"'):
        table.alter(type={"coupon": "i64"})
    with pytest.raises(package.Refused, match="no column"):
        table.alter(drop="gone")


PROGRAM = r"""
#include <yakjob/client.h>

int main(int count, char **arguments)
{
    struct yakjob_client *client = yakjob_client_new(arguments[1]);
    struct yakjob_bytes changes[] = {yakjob_text("add"), yakjob_text("b bool"),
                                     yakjob_text("add"), yakjob_text("c date")};
    uint64_t apid;
    int result = yakjob_start_alter(client, 1, &(struct yakjob_list){changes, 4}, &apid) ||
                 yakjob_finish(client, apid, &(struct yakjob_job){0});
    yakjob_client_free(client);
    return result;
}
"""


def test_a_program_in_c(daemon, client, tmp_path):
    create(client, 1, "a i64 key")
    (tmp_path / "alter.c").write_text(PROGRAM)
    program = link(tmp_path / "alter.c", tmp_path / "alter")
    subprocess.run([program, daemon.endpoint], check=True, timeout=PATIENCE)
    assert pull_rows(client, 1) == ("a i64 key; b bool; c date", [])


@pytest.mark.parametrize("key", [" key", ""])
def test_declared_rows(client, key):
    create(client, 1, f"id i64{key}, name text, n i64, gone f64")
    rows = [(1, "ann", 7, 0.5), (2, None, None, None)]
    load_batches(client, 1, batch(f"id i64{key}; name text; n i64; gone f64", rows))
    alter(client, 1, "drop gone", "add gone bool", "type n decimal(5,1)", "rename name who")
    assert pull_rows(client, 1) == (
        f"id i64{key}; who text; n decimal(5,1); gone bool",
        [(1, "ann", 70, None), (2, None, None, None)],
    )


def test_csv_keeps_the_spelling_of_other_cells(client):
    schema = "csv\nf64 last a\ntext last b\ntext last c\ni64 last d"
    load_rows(client, 1, schema, '1.50,"x, ""y""",007,1', '1E3,"",,""')
    alter(client, 1, "type c i64", "type d text", "add e json")
    assert values(client, 1) == ['1.50,"x, ""y""",7,1,', '1E3,"",,,']
    alter(client, 1, "type a text", "drop b, d")
    assert pull_rows(client, 1)[1] == [("1.50", 7, None), ("1E3", None, None)]


def test_json_keeps_the_spelling_of_other_members(client):
    schema = "json\nf64 key id\nf64 last a\njson last b\ntext last c\ni64 last d"
    records = {
        b"1.50": b'{"id":1.50,"a":1.10,"b":{"x": [1e2]},"c":"\\u00e9","d":1}',
        b"2": b'{"id":2,"a":null,"c":12.0}',
    }
    client.load(1, records, schema)
    alter(client, 1, "rename id=key", "drop d", "type a text")
    assert client.dump(1) == {
        b"1.50": b'{"key":1.50,"a":"1.10","b":{"x": [1e2]},"c":"\\u00e9"}',
        b"2": b'{"key":2,"c":12.0}',
    }


def test_a_dropped_member_does_not_come_back_under_a_new_column(client):
    load_rows(client, 1, "json\ni64 last a\ni64 last b", '{"a":1,"b":2}')
    alter(client, 1, "drop b", "add b i64")
    assert values(client, 1) == ['{"a":1}']


@pytest.mark.parametrize(
    "old, cell, new, written",
    [
        ("text", "2024-02-29", "date", "2024-02-29"),
        ("text", "2024-02-29 13:05:00+01:00", "time", "2024-02-29T12:05:00Z"),
        ("text", "2024-02-29 13:05:00.5", "localtime(ms)", "2024-02-29T13:05:00.500"),
        ("text", "1:30:00", "duration", "PT1H30M"),
        ("text", "TRUE", "bool", "true"),
        ("text", "[1]", "json", "[1]"),
        ("text", "0.10000000000000001", "f64", "0.1"),
        ("f64", "0.12345678901234567891", "decimal(21,20)", "0.12345678901234567891"),
        ("f64", "3.0", "i64", "3"),
        ("i64", "1", "bool", "true"),
        # As format 2 stored the times and the days of a DataFrame.
        ("time", "2024-02-29T13:05:00Z", "localtime", "2024-02-29T13:05:00"),
        ("nanos", "2024-02-29T13:05:00.0000001Z", "localtime(ns)", "2024-02-29T13:05:00.000000100"),
        ("time", "2024-02-29", "date", "2024-02-29"),
    ],
)
def test_csv_gets_other_types(client, old, cell, new, written):
    load_rows(client, 1, f"csv\ni64 last n\n{old} last c", f"1,{cell}", "2,")
    alter(client, 1, f"type c {new}")
    assert client.columns_of(1).replace("wide", "i64").endswith(f"{new} last c")
    assert values(client, 1) == [f"1,{written}", "2,"]


def test_a_cell_that_would_lose_anything_fails_the_alter(client):
    cases = [
        ("text", "n/a", "i64"),
        ("f64", "1.5", "i64"),
        ("wide", "9007199254740993", "f64"),
        ("text", "123456789012345678901234567", "f64"),
        ("text", "0.12345678901234567891", "f64"),
        ("f64", "1.25", "decimal(5,1)"),
        ("i64", "1000", "decimal(3,0)"),
        ("i64", "2", "bool"),
        ("text", "2024-02-29T13:05:00Z", "date"),
        ("text", "2024-02-29T13:05:00Z", "localtime"),
        ("text", "2024-02-29T13:05:00.500Z", "time(s)"),
        ("nanos", "2024-02-29T13:05:00.000000001Z", "time"),
        ("text", "{", "json"),
    ]
    for table, (old, cell, new) in enumerate(cases, 1):
        load_rows(client, table, f"csv\ni64 last n\n{old} last c", "1,", f"2,{cell}")
        code, said = refusal(client, table, "add more text", f"type c {new}")
        assert code == "misfit" and all(part in said for part in ("row 2", '"c"', cell)), said


def test_integers_that_were_asked_for_stay_exact(client):
    load_rows(client, 1, "csv\ntext last c", "9007199254740993")
    alter(client, 1, "type c i64")
    with pytest.raises(Refused, match="1.5"):
        client.put(1, {b"2": b"1.5"})
    assert pull_rows(client, 1) == ("c i64", [(9007199254740993,)])


TOTALS = "who text key; n i64 sum; size i64 mean; least f64 min"


def test_sums_and_means_go_on_aggregating(client):
    create(client, 1, TOTALS.replace(";", ","))
    for size in (1, 2, 6):
        upsert(client, 1, TOTALS, [("1", 1, size, size)])
    alter(client, 1, "drop least", "add most i64 max")
    upsert(client, 1, "who text; n i64; size i64; most i64", [("1", 1, 11, 5)])
    assert pull_rows(client, 1)[1] == [("1", 4, 5.0, 5)]
    alter(client, 1, "type n f64", "type size decimal(3,1)", "type who i64")
    upsert(client, 1, "who i64; n f64; size f64; most i64", [(1, 0.5, 2.5, 4)])
    assert pull_rows(client, 1)[1] == [(1, 4.5, 4.5, 5)]
    assert '"22.5" is not an integer' in refusal(client, 1, "type size i64")[1]
    assert "cannot go on as text" in refusal(client, 1, "type n text")[1]


def test_a_sum_that_has_outgrown_its_type_can_be_given_a_wider_one(client):
    create(client, 1, "who text key, n i64 sum")
    for _ in range(3):
        upsert(client, 1, "who text; n i64", [("ann", 2**62 + 1)])
    alter(client, 1, "type n decimal(20,0)")
    assert pull_rows(client, 1)[1] == [("ann", 3 * 2**62 + 3)]


def test_the_first_aggregate_brings_its_operator(daemon, client):
    create(client, 1, "who text key, note text")
    upsert(client, 1, "who text; note text", [("ann", "x")])
    alter(client, 1, "add n i64 sum")
    for total in (2, 4):
        upsert(client, 1, "who text; n i64", [("ann", 2)])
        assert pull_rows(client, 1)[1] == [("ann", "x", total)]
        client = daemon.restart()


def test_plain_records_stay_plain_while_they_can(client):
    client.load(1, {b"10": b"7", b"9": b"8"}, "plain\ntext key k\ntext last v")
    alter(client, 1, "rename k id", "type v i64")
    assert client.dump(1) == {b"10": i64(7), b"9": i64(8)}
    alter(client, 1, "add note text", "type id i64")
    assert pull_rows(client, 1) == ("id i64 key; v i64; note text", [(9, 8, None), (10, 7, None)])
    load_rows(client, 2, "plain\ntext last v", "2024-02-29")
    alter(client, 2, "type v date")
    assert pull_rows(client, 2) == ("v date", [(19782,)])


def test_plain_counts_become_a_sum(client):
    for table, operator in (1, "INT64ADD"), (2, "DMUL"):
        client.load(table, {b"ann": i64(2)}, "plain\ntext key k\ni64 last n", merge=operator)
    alter(client, 1, "add note text")
    upsert(client, 1, "k text; n i64", [("ann", 3)])
    assert pull_rows(client, 1)[1] == [("ann", 5, None)]
    assert "what DMUL does" in refusal(client, 2, "add note text")[1]


def test_a_retyped_key_sorts_the_rows_again(launch):
    client = launch("--job-memory-mb", 1).client()
    create(client, 1, "a text key, b text key desc, pad text")
    keys = [(a, b) for a in range(-50, 50) for b in range(40)]
    upsert(client, 1, "a text; b text; pad text", [(str(a), str(b), "." * 900) for a, b in keys])
    assert alter(client, 1, "type a i64", "type b f64")["spilled_bytes"] > 0
    assert pull_rows(client, 1)[1] == [(a, 39 - b, "." * 900) for a, b in keys]
    alter(client, 1, "type a text")
    assert [row[0] for row in pull_rows(client, 1)[1][::40]] == sorted(map(str, range(-50, 50)))


@pytest.mark.parametrize("form", [[], ["--keys", "u64"]])
@pytest.mark.parametrize("name", ["k.csv", "k.jsonl"])
def test_the_key_of_a_file_is_retyped_with_its_cell(yakjob, name, form):
    yakjob.write(name, "id,v\n10,a\n9,b\n" if "csv" in name else '{"id":10,"v":"a"}\n{"id":9}\n')
    yakjob("load", "t", name, "--key", "id", *form)
    yakjob("alter", "t", "--type", "id text")
    assert yakjob("count", "t", "--start", 2) == "1\n"
    assert yakjob.json("get", "t", 10) == [{"id": "10", "v": "a"}]
    yakjob("alter", "t", "--type", "id i64")
    assert yakjob("count", "t", "--start", 2) == "2\n"
    assert yakjob.json("get", "t", "10.0") == [{"id": 10, "v": "a"}]


def test_two_keys_never_become_one(client):
    create(client, 1, "id text key")
    upsert(client, 1, "id text", [("7",), ("8",), ("07",)])
    client.load(2, {b"7": b"7", b"8": b"8", b"07": b"07"}, "csv\ntext key id")
    for table in (1, 2):
        code, said = refusal(client, table, "type id i64")
        assert code == "duplicate-key" and 'key "07"' in said and 'key "7"' in said


def test_changes_that_make_no_sense_are_refused_at_once(client):
    create(client, 1, "id i64 key, a text, b i64, t time(us,Europe/Oslo)")
    for *changes, cause in [
        ("say which column",),
        ("drop id", "is a key"),
        ("add k i64 key", "cannot be added as a key"),
        ("add a text", 'two columns named "a"'),
        ("add c", 'has the type ""'),
        ("add ", "name and type are missing"),
        ("add c text sum", "has no sum"),
        ("rename a b", 'two columns named "b"'),
        ("rename a", "old=new"),
        ("rename a b c", "old=new"),
        ("rename a=", "old=new"),
        ("drop a b", 'no column "a b"; the table has id, a, b, t'),
        ("drop a", "type a i64", "dropped or changed twice"),
        ("type a i64", "type a f64", "dropped or changed twice"),
        ("type b i64 key", "another role"),
        ("type id json", "cannot be a key"),
        ("type t localtime", "Europe/Oslo"),
    ]:
        code, said = refusal(client, 1, *changes)
        assert code == "bad-request" and cause in said, said
    assert not client.search({"type": "alter"})
    load_rows(client, 2, "json\ni64 last a", '{"a":1}')
    assert "no column would be left" in refusal(client, 2, "drop a")[1]
    client.put(3, {b"k": b"v"})
    assert "it has no columns" in refusal(client, 3, "add a text")[1]
    with pytest.raises(Refused, match="there is no table 4"):
        alter(client, 4, "add a text")


def test_two_columns_can_swap_their_names(client):
    load_rows(client, 1, "json\ni64 last a\ntext last b", '{"a":1,"b":"2"}')
    alter(client, 1, "rename a b", "rename b a", "type b i64")
    assert values(client, 1) == ['{"b":1,"a":2}']


def test_a_change_of_no_record_waits_for_no_job_and_reads_nothing(launch):
    client = launch("--max-running-jobs", 1).client()
    load_rows(client, 1, "csv\ni64 last a", '"1"')
    load_rows(client, 2, "json\ni64 last a", '{ "a": 1 }')
    create(client, 3, "a i64 key, t time, d decimal(3,1)")
    upsert(client, 3, "a i64; t time; d f64", [(1, 5, 1.5)])
    create(client, 4, "a text key, b text")
    client.spin(1, 9, workers=1)
    for table, *changes in [
        (1, "rename a b"),
        (2, "add b date"),
        (3, "rename a b", "type t localtime(ns), d decimal(9,1)"),
        (4, "type a i64", "drop b", "add c bool"),
    ]:
        before = client.dump(table)
        assert alter(client, table, *changes)["records_in"] == 0
        assert client.dump(table) == before
    assert [pull_rows(client, table) for table in range(1, 5)] == [
        ("b i64", [(1,)]),
        ("a i64; b date", [(1, None)]),
        ("b i64 key; t localtime(ns); d decimal(9,1)", [(1, 5000, 15)]),
        ("a i64 key; c bool", []),
    ]


def test_a_pull_keeps_its_old_columns(client):
    create(client, 1, "a text key, b i64")
    upsert(client, 1, "a text; b i64", [("10", 1), ("9", 2)])
    pull = client.start_pull(1, options={"format": "batch"})
    alter(client, 1, "type a i64", "drop b")
    assert from_batch(client.chunk(pull)[1]) == ("a text key; b i64", [("10", 1), ("9", 2)])


@pytest.mark.parametrize("change", ["rename a b", "add b i64"])
def test_jobs_that_began_before_it_store_nothing(launch, change):
    client = launch("--max-running-jobs", 1).client()
    for table in (1, 2):
        load_rows(client, table, "json\ni64 last a", '{"a":1}')
    load = client.start(0x61, u32(1), *flatten({"number-rows": "true"}))
    client.ask(0x62, u64(load), u64(0), *columns([(b"k", b'{"a":2}')]))
    alter(client, 1, change)
    altered = client.columns_of(1), client.dump(1)
    client.ask(0x63, u64(load), u64(1))
    entry = client.wait(load)
    assert entry["error_code"] == "conflict" and "was altered" in entry["error"]
    assert (client.columns_of(1), client.dump(1)) == altered
    # A rename of CSV writes no record that could be in a job's way.
    load_rows(client, 3, "csv\ni64 last a", "1")
    spinner = client.spin(2, 9, workers=1)
    late = [client.start_copy(3, 3, options={"mode": "replace"}), client.submit(identity(), 3, 3)]
    alter(client, 3, "rename a b")
    client.cancel(spinner)
    assert [client.wait(job)["error_code"] for job in late] == ["conflict"] * 2
    assert client.columns_of(3) == "csv\ni64 last b"
    client.run(identity(), 3, 3)


@pytest.mark.parametrize(
    "name, text",
    [("o.csv", "day,n\n{},1.50\n"), ("o.jsonl", '{{"day":"{}","n":1.50}}\n')],
    ids=["csv", "json"],
)
def test_a_file_that_replaces_the_rows_keeps_the_types_of_an_alter(yakjob, db, name, text):
    yakjob.write(name, text.format("2024-02-29"))
    yakjob("load", "o", name)
    yakjob("alter", "o", "--type", "day date")
    yakjob.write(name, text.format("2025/3/1"))
    yakjob("load", "o", name, "--replace")
    yakjob.write(name, text.format("soon"))
    assert "date" in yakjob.fail(FAILED, "load", "o", name, "--replace")
    assert list(db.table("o").rows()) == [{"day": datetime.date(2025, 3, 1), "n": 1.5}]
