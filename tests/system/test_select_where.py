"""The options `select` and `where` of streams, on the wire."""

import math

import pytest

import awkward
from batches import batch, create, from_batch, load_batches, pull_rows
from harness import Refused, u32, u64

COLUMNS = "id i64 key; n i64; x f64; d decimal(10,2); t text; ok bool; day date"
ROWS = [
    (1, 2, 0.1, 250, "apple", True, 0),
    (2, 3, math.nan, -1, "it's 50%", False, 19782),
    (3, None, None, None, None, None, None),
    (4, -(2**63), -0.0, 0, "", True, -1),
    (5, 2**63 - 1, 2.0**53, 251, "éa_b", False, 1),
]


@pytest.fixture
def filled(client):
    load_batches(client, 1, batch(COLUMNS, ROWS))
    return client


def ids(client, where, *size, options=(), **bounds):
    options = {"select": "id", "where": where, **dict(options)}
    return [row[0] for row in pull_rows(client, 1, *size, options=options, **bounds)[1]]


def refusal(client, table=1, **options):
    with pytest.raises(Refused) as caught:
        client.start_pull(table, options={"format": "batch", **options})
    return f"{caught.value.code}: {caught.value}"


CONDITIONS = {
    "n = 2": [1],
    "n <> 2": [2, 4, 5],
    "not n != 2": [1],
    "3 > N": [1, 4],
    "n < 2.5": [1, 4],
    "n >= 2.000000000000000000000000000000000000000000001": [2, 5],
    "n = 2.5": [],
    "n <> 2.5": [1, 2, 4, 5],
    "n = 2.000": [1],
    "n = .3e1": [2],
    "n > -9223372036854775808.5": [1, 2, 4, 5],
    "n <= -9223372036854775808": [4],
    "n < 9223372036854775808": [1, 2, 4, 5],
    "n between -1e999 and 1e999": [1, 2, 4, 5],
    "n = '2'": [1],
    "n = null or n <> null or not n = null or null or not null": [],
    "n is null": [3],
    "not n is not null": [3],
    "n in (3, 2.5, null, 2)": [1, 2],
    "n not in (3, 2.5)": [1, 4, 5],
    "n not in (3, null)": [],
    "n not between 3 and null": [1, 4],
    "x = 0.1": [1],
    "x = 0": [4],
    "x = 'nan'": [2],
    "x > 'inf'": [2],
    "x < 9007199254740993": [1, 4, 5],
    "x = 9007199254740993": [],
    "x < n": [1, 5],
    "n between id and 3": [1, 2],
    "d > 2.505": [5],
    "d < -0.001": [2],
    "d in (2.5, 0)": [1, 4],
    "t = ''": [4],
    "t = 'it''s 50%'": [2],
    "t > 'z'": [5],
    "t like '%'": [1, 2, 4, 5],
    "t like '_a%'": [5],
    "t not like '%p%e'": [2, 4, 5],
    "t like '%!%' escape '!' or t like '%a!_b' escape '!'": [2, 5],
    "ok": [1, 4],
    'NOT "ok"': [2, 5],
    "ok = false and day > '2000-01-01'": [2],
    "id = 3 or n = 2 and not ok": [3],
    "not (id = 3 and n = 2)": [1, 2, 4, 5],
    "not (id = 1 and n = 2)": [2, 3, 4, 5],
    "true": [1, 2, 3, 4, 5],
    "not true": [],
    "(" * 64 + "ok" + ")" * 64: [1, 4],
    "not " * 100000 + "ok": [1, 4],
}


def test_conditions_follow_sql(filled):
    assert {where: ids(filled, where) for where in CONDITIONS} == CONDITIONS


MISTAKES = {
    "lower(t) = 'a'": 'there are no functions, such as "lower"',
    "day > DATE '2024-01-01'": 'leave out "DATE"',
    "": "needs a column or a value at its end",
    "size > 1": 'no column "size"; the columns are id, n, x',
    't = "apple"': 'no column "apple"',
    "n = 'two'": 'column "n" is i64, and "two" is not an integer',
    "n = ''": '"" is not an integer',
    "n = 1.2.3": '"1.2.3" is not an integer',
    "n = true": "compare it with an integer, not with true",
    "day > 2024-01-01": "a date such as 2024-02-29 in 'quotes', not with 2024",
    "day = '2023-02-29'": "is not a date",
    "t = 7": "text in 'quotes'",
    "t < n": 'cannot be compared with "n"',
    "n like '1%'": "LIKE is for text",
    "t like 'a!' escape '!'": "cannot end its pattern",
    f"t like '{'a' * 1001}'": "over 1000 bytes",
    "'n' = 1": 'needs a column in place of the value "n"',
    "n in (id)": 'needs a value in place of the column "id"',
    "n in ()": 'needs a column or a value at ")"',
    "n": "needs a comparison",
    "n + 1 = 2": 'at "+ 1 = 2"',
    "n = 1; drop": 'needs AND or OR at "; drop"',
    "(n = 1": "needs ) at its end",
    "t = 'open": "is not closed",
    "(" * 100000: "over 64 deep",
    "ok or " * 4096 + "ok": "over 4096 tests",
    "ok" + " " * 2**20: "over 1 MiB",
}


def test_a_bad_condition_is_refused_with_its_cause(filled):
    for where, cause in MISTAKES.items():
        refused = refusal(filled, where=where)
        assert refused.startswith("bad-request: where: ") and cause in refused, where[:50]


def test_long_conditions_share_a_budget(launch):
    client = launch("--transfer-mb", "8").client()
    load_batches(client, 1, batch(COLUMNS, ROWS))
    where = f"n in ({', '.join(map(str, range(20000)))})"
    first = client.start_pull(1, options={"where": where})
    refused = refusal(client, where=where)
    assert refused.startswith("busy: where: ") and "--transfer-mb" in refused
    assert ids(client, "n in (2, 3)") == [1, 2]
    assert len(client.drain(first)) == 2
    assert ids(client, where) == [1, 2]


def test_awkward_cells_compare_by_value(client):
    table = awkward.as_values()
    create(client, 1, table.declaration)
    client.put(1, table.stored())
    for at, column in enumerate(table.columns):
        present = [(row[0], column.rank(row[at])) for row in table.rows if row[at] is not None]
        for cell in awkward.CELLS[column.type]:
            literal = "'%s'" % column.show(cell).replace("'", "''")
            expected = [id for id, rank in present if rank <= column.rank(cell)]
            assert ids(client, f"{column.name} <= {literal}") == expected, (column, cell)


def test_a_column_of_only_nulls_takes_any_literal(client):
    client.load(1, {b"1": b"1,"}, "csv\ni64 key id\nempty last later")
    assert ids(client, "later > 5 or not later or later in ('a', true) or later < id") == []
    assert ids(client, "later is null") == [1]


def test_select_gives_its_columns_in_its_order(client):
    create(client, 1, "a i64 key, b i64 key, 'unit price' f64, 'x,\"y' text")
    client.put(1, {b"\1" + bytes(8) + b"\2": b"\x22" + bytes(8) + b"\0" + u32(1) + b"z"})

    def head(select):
        return client.chunk(client.start_pull(1, options={"format": "batch", "select": select}))[1]

    assert head('"x,""y" , unit price')[0] == b'rows\ntext last x,"y\nf64 last unit price'
    assert head("A,b")[0] == b"rows\ni64 key a\ni64 key b"
    assert head("b,a")[0] == b"rows\ni64 last b\ni64 last a"
    assert head("a")[0] == b"rows\ni64 last a"
    assert head("") == [b"rows", u32(1)]


def test_options_that_cannot_apply_are_refused(filled):
    assert 'no column "size"' in refusal(filled, select="id,size")
    assert '"ID" twice' in refusal(filled, select="id,ID")
    assert "a name is missing" in refusal(filled, select="id,")
    assert 'a comma at "n"' in refusal(filled, select='"id" n')
    assert "needs format=batch" in refusal(filled, select="id", format="columns")
    filled.put(2, {b"k": b"v"})
    filled.load(3, {b"k": b'{"n":1}'}, "json")
    for table in 2, 3:
        assert "no known columns" in refusal(filled, table, where="n = 1", format="frames")
        assert "no known columns" in refusal(filled, table, select="n")


def test_where_goes_with_the_other_options(filled):
    assert ids(filled, "not ok", 1, limit=1) == [2]
    assert ids(filled, "n > 0", 1, limit=2, options={"reverse": "true"}) == [5, 2]
    assert ids(filled, "n > 0", start=b"2", end=b"4") == [2]
    assert ids(filled, "n > 0", options={"value-filter": "apple"}) == [1]
    records = list(filled.dump(1).items())
    passing = [records[0], records[3]]
    assert filled.drain(filled.start_pull(1, 1, options={"where": "ok"})) == passing
    apid = filled.start_pull(1, options={"where": "ok", "keys-only": "true", "format": "columns"})
    assert filled.drain(apid, as_columns=True) == [(key, b"") for key, _ in passing]
    entry = filled.wait(apid)
    assert (entry["records_in"], entry["records_out"]) == (5, 2)
    options = {"format": "batch", "select": "t", "where": "ok"}
    apid = filled.start_pull(1, kind=0x43, options=options)
    filled.ask(0x51, u64(apid), u32(1))
    assert from_batch(filled.receive()[3:]) == ("t text", [("apple",), ("",)])


def test_a_chunk_can_be_asked_for_again_in_the_other_form(filled):
    apid = filled.start_pull(1, 1, options={"where": "n > 2 or ok"})
    for number in range(2):
        filled.exchange(b"\x31\x01\x50", u64(apid), u64(number), b"format", b"batch")
    assert filled.chunk(apid, 1)[1] == list(list(filled.dump(1).items())[1])


def test_a_long_search_answers_with_empty_chunks(client):
    rows = [(n, f"{n}{'a' * 2000}") for n in range(3000)]
    load_batches(client, 1, batch("id i64 key; t text", rows))
    where = f"t like '%{'a' * 900}b'"
    apid = client.start_pull(1, options={"where": where})
    assert client.chunk(apid, 0) == (0x00, [])
    client.cancel(apid)
    entry = client.wait(apid)
    assert entry["outcome"] == "cancelled" and 0 < entry["records_in"] < 3000
