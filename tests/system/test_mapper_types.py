"""Mappers read and write every type in every layout, and join by value."""

import csv
import decimal
import io
import json
import os
import random

import pytest

import yakjob
from test_fields import fields_mapper, load, read, refusal, schema_of
from test_rows import REPLACE, rows_of

pytestmark = pytest.mark.release

# For each type, texts that are spelt as a field is.
CELLS = {
    "text": ["", " a,\"b\"\n", "007", "é\\x41"],
    "bytes": ["", "\\x41", "\0\xff", " "],
    "bool": ["true", "false"],
    "i64": [str(-(2**63)), "9007199254740993"],
    "f64": ["0.1", "1e+300", "5e-324"],
    "decimal(38,3)": ["1.000", "-" + "9" * 35 + ".999", "0.001"],
    "date": ["2024-02-29", "1969-12-31"],
    "time(ns)": ["2024-02-29T13:05:00.000000001Z", "1969-12-31T23:59:59.500Z"],
    "localtime": ["2024-02-29T13:05:00", "2024-02-29T13:05:00.250"],
    "duration(ns)": ["PT1H30M", "-PT0.000000001S"],
}
JSON = ['"123"', "123", '""', '"null"', '"a\\"b"', '{"a":[1.10]}', "true", '"\\ud83d"', '"[1]"']
NAMES = [kind.split("(")[0] for kind in CELLS] + ["json"]
DECLARED = ", ".join(f"{name} {kind}" for name, kind in zip(NAMES, [*CELLS, "json"]))


def encoded(kind, text):
    return text.encode("latin-1" if kind == "bytes" else "utf-8", "surrogatepass")


def corpus():
    """The texts of each row, with its JSON as it is written. The last row is all nulls."""
    columns = [*CELLS.values(), JSON]
    return [[cells[row % len(cells)] for cells in columns] for row in range(len(JSON))] + [
        [None] * len(columns)
    ]


def as_fields(row):
    *cells, value = row
    value = json.loads(value) if value and value[0] == '"' else value
    return [None if c is None else encoded(name, c) for name, c in zip(NAMES, [*cells, value])]


def escaped(kind, text):
    if kind != "bytes":
        return text
    return "".join(f"\\x{byte:02x}" for byte in encoded(kind, text))


def as_csv(row):
    return ",".join(
        "" if cell is None else '"%s"' % escaped(name, cell).replace('"', '""')
        for name, cell in zip(NAMES, row)
    )


def as_json(row):
    bare = ("bool", "i64", "f64", "decimal", "json")
    members = [
        f'"{name}":{cell if name in bare else json.dumps(escaped(name, cell))}'
        for name, cell in zip(NAMES, row)
        if cell is not None
    ]
    return "{" + ",".join(members) + "}"


def typed(layout):
    lines = [f"{kind} last {name}" for name, kind in zip(NAMES, [*CELLS, "json"])]
    return "\n".join([layout, *lines])


def declare(client, table, columns, rows):
    """Each cell of the rows is a C expression."""
    client.load(8, {b"k": b""}, mode="replace")
    calls = "".join(f"yak_row({row});" for row in rows)
    code = fields_mapper(f'YAK_COLUMNS("{columns}"); MAP {{ {calls} return 0; }}')
    client.run(code, 8, table, params=REPLACE)


def literal(kind, text):
    if text is None:
        return "YAK_NULL"
    data = encoded(kind, text)
    return 'yak_text_of("%s", %d)' % ("".join(f"\\{byte:03o}" for byte in data), len(data))


def declare_corpus(client, table):
    rows = [", ".join([str(n), *map(literal, NAMES, row)]) for n, row in enumerate(corpus())]
    declare(client, table, "n i64 key, " + DECLARED, rows)


COPY = """
    YAK_COLUMNS("n i64 key, %s");
    #define ROW(F) yak_row(n++, %s)
    static int n;
    """ % (DECLARED, ", ".join(f'F("{name}")' for name in NAMES))
COPIERS = [
    "MAP { ROW(yak_field); return 0; }",
    """#define KEPT(name) yak_keep(yak_field(name))
    MAP { yak_emit_record(yak_text_of("k", 1)); return 0; }
    REDUCE { while (yak_next_value(NULL, NULL)) ROW(KEPT); return 0; }""",
]


def test_every_type_is_read_alike_and_copied_unchanged(client):
    declare_corpus(client, 3)
    expected = [as_fields(row) for row in corpus()]
    assert read(client, *NAMES, source=3) == expected
    for layout, write in (("csv", as_csv), ("json", as_json), ("rows", None)):
        if write:
            load(client, map(write, corpus()), typed(layout))
            assert read(client, *NAMES) == expected, layout
        for copier, language in zip(COPIERS, ["c++", "c"]):
            code = fields_mapper(COPY + copier, language=language)
            client.run(code, 1 if write else 3, 4, workers=1, params=REPLACE)
            assert client.dump(4) == client.dump(3), layout


def test_look_ups_give_every_type(client):
    declare_corpus(client, 3)
    load(client, [str(n) for n in range(len(corpus()))])
    looks_up = """#define FOUND(name) yak_lookup_field("3", VALUE, name)
        MAP { ROW(FOUND); return 0; }"""
    client.run(fields_mapper(COPY + looks_up), 1, 4, workers=1, params={"yak.lookup": 3})
    assert client.dump(4) == client.dump(3)


@pytest.mark.slow
def test_rust_copies_every_type_and_joins_by_value(client, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "/usr/bin", prepend=os.pathsep)
    (tmp_path / "m.rs").write_text(f"""
        use yakjob::fields::{{emit_record, field}};
        yakjob::columns!("n i64 key, {DECLARED}");
        yakjob::export!(map, reduce);
        fn map(_: &[u8], _: &[u8]) -> yakjob::Result {{
            emit_record(&field("n"));
            Ok(())
        }}
        fn reduce(key: &[u8], values: &mut yakjob::Values) -> yakjob::Result {{
            let mut rows = Vec::new();
            while values.next().is_some() {{
                assert!(field("n").0.unwrap().len() > key.len());
                rows.push(Vec::from_iter({json.dumps(NAMES)}.iter().map(|n| field(n).clone())));
            }}
            for r in rows {{
                yakjob::row!(key, {", ".join(f"r[{i}]" for i in range(len(NAMES)))});
            }}
            Ok(())
        }}""")
    declare_corpus(client, 3)
    lines = [f"{as_csv(row)},{n}.0" for n, row in enumerate(corpus())]
    load(client, lines, typed("csv") + "\nf64 last n")
    client.run(yakjob.compile_mapper(tmp_path / "m.rs"), target=4)
    assert client.dump(4) == client.dump(3)


def test_a_path_goes_into_a_json_column(client):
    values = ['{"city": "Os\\u006co", "tags": [7, {"x": null}]}', '"text"', None]
    paths = ["customer.city", "other.a", "CUSTOMER.tags.0", "customer.tags.1", "customer.tags.1.x"]
    expected = [[b"Oslo", b"1", b"7", b'{"x": null}', None]] + [[None, b"1", None, None, None]] * 2
    rows = [f'{n}, {literal("json", value)}, "{{\\"a\\":1}}"' for n, value in enumerate(values)]
    declare(client, 1, "n i64 key, customer json, other json", rows)
    assert read(client, *paths) == expected
    assert 'has the path "customer.cty"' in refusal(client, "customer.cty")
    assert 'no column "n.a"' in refusal(client, "n.a")

    def line(value):
        csv.writer(out := io.StringIO(), lineterminator="").writerow([value, '{"a":1}'])
        return out.getvalue()

    load(client, map(line, values), "csv\njson last customer\njson last other")
    assert read(client, *paths) == expected


def test_an_empty_cell_is_null(client):
    load(client, [',"",""'], "csv\ntext last a\ntext last b\ni64 last c")
    assert read(client, "a", "b", "c") == [[None, b"", None]]


def test_numbers_become_cells_of_other_types(client):
    columns = "d decimal(22,2), e decimal(5,2), b bool, day date, t localtime, s duration, j json"
    declare(client, 1, columns, ["UINT64_MAX, 0.1, true, 86400, 61, -90, 2.5"])
    assert read(client, "d", "e", "b", "day", "t", "s", "j") == [
        [b"%d.00" % (2**64 - 1), b"0.10", b"true", b"1970-01-02", b"1970-01-01T00:01:01"]
        + [b"-PT1M30S", b"2.5"]
    ]
    declare(client, 1, "d decimal(5,3), day date", ['"1.000", "2024-02-29"'])
    code = fields_mapper("""YAK_COLUMNS("n i64, j json, t time");
        MAP { yak_row(yak_field("d"), yak_field("day"), yak_field("day")); return 0; }""")
    assert rows_of(client, code, "n", "j", "t") == [["1", "2024-02-29", "2024-02-29T00:00:00Z"]]


def test_what_would_lose_something_makes_a_bad_record(client):
    calls = {
        (0, "0.125"): 'the f64 "0.125" is not a number with up to 3 digits before',
        (0, "1000"): '"1000" is not a number with up to 3 digits before',
        (0, '"0.125"'): "and 2 after it; declare a decimal that has all its digits",
        (1, "2"): 'the i64 "2" is not true or false',
        (2, "19782"): '"1970-01-01T05:29:42Z" is not a date',
        (2, '"2024-02-29 13:05"'): "as a date such as 2024-02-29; declare the column as time",
        (3, '"2024-02-29T13:05Z"'): "as a time without a zone",
        (4, '"{oops"'): 'for column "j" as JSON',
        (5, '"9007199254740993"'): "declare a decimal that has all its digits",
    }
    cases = "".join(
        f"case {i}: yak_row({', '.join(cell if c == at else 'YAK_NULL' for c in range(6))}); break;"
        for i, (at, cell) in enumerate(calls)
    )
    code = fields_mapper(f"""
        YAK_COLUMNS("d decimal(5,2) sum, b bool max, day date min, t localtime max, j json, x f64");
        MAP {{ switch (value[0] - '0') {{ {cases} }} return 0; }}""")
    load(client, map(str, range(len(calls))))
    entry = client.run(code, params={"yak.max-bad-records": 20})
    causes = sorted(client.bad_records(entry.apid).items())
    for (_, cause), message in zip(causes, calls.values(), strict=True):
        assert message in cause


def seconds(nanos, form):
    whole, part = divmod(nanos, 10**9)
    fraction = f".{part:09}".removesuffix("000").removesuffix("000").removesuffix(".000")
    return form % f"{whole:02}{fraction}"


@pytest.mark.parametrize("more", ["", ", least decimal(38,2) min, longest duration(ns) max"])
def test_aggregates_of_cells_that_differ_in_size(client, more):
    """Without `more` some rows fit the aggregator's slots. Fractions come only after a while."""
    dice = random.Random(7)
    records = [
        (
            dice.randrange(4) * 10**9 + dice.choice([0, 0, 5 * 10**8]),
            *(dice.randrange(50) * 10**9 + dice.choice([0, n > 500]) * 123456789 for _ in "ab"),
            dice.randrange(-(10 ** dice.choice([3, 30])), 10 ** dice.choice([3, 30])),
        )
        for n in range(3000)
    ]
    time, span = "1970-01-01T00:00:%sZ", "PT%sS"

    def money(cents):
        return str(decimal.Decimal(f"{cents}e-2"))

    lines = [
        ",".join([seconds(k, time), seconds(a, time), seconds(b, time), money(d), seconds(a, span)])
        for k, a, b, d in records
    ]
    load(client, lines, schema_of("csv", *"kabds"))
    code = fields_mapper(f"""
        YAK_COLUMNS("k time(ms) key desc, a time(ns) max, b time(ns) min, d decimal(38,2) sum,"
                    "s duration(ns) sum {more}");
        #define F yak_field
        MAP {{
            yak_row(F("k"), F("a"), F("b"), F("d"), F("s") {', F("d"), F("s")' if more else ""});
            return 0;
        }}""")
    found = rows_of(client, code, *"kabds", *(["least", "longest"] if more else []))
    keys = sorted({record[0] for record in records}, key=lambda n: seconds(n, time))

    def nanos_of(duration):
        total = 0
        for unit, size in (("H", 3600), ("M", 60), ("S", 1)):
            number, has, rest = duration.removeprefix("PT").partition(unit)
            total += decimal.Decimal(number) * size if has else 0
            duration = rest if has else number
        return total * 10**9

    for key, (k, a, b, d, s, *rest) in zip(keys, sorted(found), strict=True):
        _, firsts, others, cents = zip(*(record for record in records if record[0] == key))
        assert [k, a, b] == [seconds(n, time) for n in (key, max(firsts), min(others))]
        assert (d, nanos_of(s)) == (money(sum(cents)), sum(firsts))
        assert not more or (rest[0], nanos_of(rest[1])) == (money(min(cents)), max(firsts))

    client.run(code, 1, 4, params={"yak.stage": "map"})
    commit = {"yak.stage": "commit", "yak.merge": "ROW", "yak.columns": client.columns_of(9)}
    client.run(b"", 4, 5, params=commit)
    assert client.dump(5) == client.dump(9)


def test_a_total_of_nothing_is_null_in_every_type(client):
    declare(client, 1, DECLARED, [])
    assert read(client, *NAMES) == [[None] * len(NAMES)]


def look_up(client, *keys):
    code = fields_mapper("""
        MAP { show(key, key_len, 'a', yak_lookup_field("3", VALUE, "v")); return 0; }""")
    load(client, keys)
    client.run(code, params={**REPLACE, "yak.lookup": 3})
    return [value[1:].decode() if value != b"null" else None for _, value in client.records(2)]


@pytest.mark.parametrize(
    "kind, stored, equal, others",
    [
        ("i64", "7", ["7.0", "7.000", "7e0", "7." + "0" * 50], ["7.5", "x", ""]),
        ("f64", "2.500000000000", ["2.5", "2.50", "25e-1"], ["2.51"]),
        ("f64", "7e0", ["7", "7.000"], ["70"]),
        ("decimal(10,0)", "7", ["7.000", "7e0"], ["7.001"]),
        ("decimal(38,20)", "0.1", ["0.10", "1e-1"], ["0.10000000000000000001"]),
        ("date", "2024/2/29", ["2024-02-29", "2024-02-29T00:00Z"], ["2024-02-29T00:01Z"]),
        ("time", "2024-02-29 14:05:00.5+01:00", ["2024-02-29T13:05:00.500Z"], ["2024-02-29 13:05"]),
        ("duration", "1:30:00", ["PT90M"], ["PT1H"]),
        ("bool", "TRUE", ["true"], ["false"]),
    ],
)
def test_a_look_up_converts_its_key(client, kind, stored, equal, others):
    expected = ["found"] * (1 + len(equal)) + [None] * len(others)
    declare(client, 3, f"k {kind} key, v text", [f'"{stored}", "found"'])
    assert look_up(client, stored, *equal, *others) == expected
    if not kind.startswith("decimal"):
        columns = f"csv\n{kind} key k\ntext last v"
        client.load(3, {stored.encode(): f"{stored},found".encode()}, columns, mode="replace")
        assert look_up(client, stored, *equal, *others) == expected


def test_many_look_ups_of_keys_in_longer_spellings(client):
    records = {b"%d.%s" % (n, b"0" * (1 + n % 12)): n for n in range(0, 20000, 2)}
    rows = {key: b"%s,%d" % (key, n) for key, n in records.items()}
    client.load(3, rows, "csv\nf64 key k\ntext last v")
    asked = [str(n) for n in range(20000)]
    assert look_up(client, *asked, "02") == [None if int(n) % 2 else n for n in asked] + [None]


def test_look_ups_without_one_key_column(client, daemon, tmp_path):
    (tmp_path / "in.csv").write_text("k,v\nx,first\ny,second\n")
    daemon.cli("load", 3, tmp_path / "in.csv")
    load(client, ["1"])
    code = fields_mapper('MAP { yak_lookup_field("3", yak_text_of("1", 1), "v"); return 0; }')
    params = {**REPLACE, "yak.lookup": 3}
    assert "has none; load it with --key" in client.run_failing(code, params=params)["error"]
    declare(client, 3, "a text key, b text key, v text", ['"x", "y", "z"'])
    assert "has 2; make it an input" in client.run_failing(code, params=params)["error"]


def groups(client, key='yak_field("k")'):
    code = fields_mapper(f"""
        YAK_COLUMNS("k text key, n i64 sum");
        MAP {{ yak_emit_record({key}); return 0; }}
        REDUCE {{
            while (yak_next_value(NULL, NULL)) yak_row(yak_text_of(key, key_len), 1);
            return 0;
        }}""")
    found = rows_of(client, code, "k", "n", params={**REPLACE, "yak.inputs": "3,4,5,6"})
    return {key: int(count) for key, count in found}


def test_records_are_grouped_by_value(client):
    def table(number, layout, kind, cells):
        records = {b"%d" % i: cell.encode() for i, cell in enumerate(cells)}
        client.load(number, records, f"{layout}\n{kind} last k", mode="replace")

    exact = "0.1" + "0" * 18 + "1"
    table(1, "csv", "i64", ["7", "0", str(2**60), str(2**60 + 1), ""])
    table(3, "csv", "f64", ["7.000", "-0.0", "0.10", "1e-5", repr(2.0**60), "1e300"])
    declare(client, 4, "k decimal(38,20) key", ["7", '"0.1"', '"0.00001"', f'"{exact}"'])
    table(5, "csv", "text", ["007", "7.0", "7"])
    client.load(6, {b"1": b'{"k": 70e-1}', b"2": b'{"k": "7.0"}'}, "json")
    assert groups(client) == {
        **{"7": 5, "0": 2, str(2**60): 2, str(2**60 + 1): 1, None: 1},
        **{"0.1": 2, "0.00001": 2, "1e+300": 1, exact: 1, "007": 1, "7.0": 2},
    }

    for number in (1, 3, 5, 6):
        table(number, "csv", "time", ["2024-02-29 14:05:00.5+01:00"])
    declare(client, 4, "k time key", ['"2024-02-29T13:05:00.500Z"'])
    assert groups(client) == {"2024-02-29T13:05:00.500Z": 5}
    assert groups(client, 'yak_text_of(yak_field("k").data, 10)') == {"2024-02-29": 5}


def test_half_a_surrogate_pair_is_kept_in_names_and_strings(client):
    texts = ["\ud83d", "\ude00", "\ud83dA\n", "\ud83d\u00e9", "\ud83d\ud83d", "\ude00\ud83d", "😀"]
    load(client, [json.dumps({"\ud83d": 1, "é": text}) for text in texts[:1]], "json")
    assert read(client, "é") == [[b"\xed\xa0\xbd"]]
    load(client, [json.dumps({"é": text}) for text in texts], "json")
    assert read(client, "é") == [[encoded("text", text)] for text in texts]


def test_numbered_rows_are_read_but_not_looked_up(client, daemon, tmp_path):
    daemon.cli("create", "made", "v text, at time(s), more json")
    (tmp_path / "in.jsonl").write_text('{"v": "a"}\n{"v": "b", "more": {"x": "7"}}\n')
    daemon.cli("load", "made", tmp_path / "in.jsonl")
    number = client.find("made")
    assert client.columns_of(number).startswith("numbered rows")
    assert read(client, "v", "at", "more.x", source=number) == [
        [b"a", None, None],
        [b"b", None, b"7"],
    ]
    load(client, ["2.0"])
    code = fields_mapper("""YAK_COLUMNS("j json, at time(s)");
        MAP {
            yak_row(yak_lookup_field("made", VALUE, "more.x"), "2024-02-29 13:05:00.25");
            return 0;
        }""")
    entry = client.run_failing(code, target=3, params={"yak.lookup": number})
    assert "needs a table with one key column" in entry["error"]
    daemon.cli("drop", "made")
    daemon.cli("create", "made", "id i64 key, more json")
    daemon.cli("upsert", "made", "id=2", 'more={"x": "7"}')
    client.run(code, target=3, params={"yak.lookup": client.find("made")})
    assert b'"7"' in next(client.records(3))[1]
    assert "\ntime(ms) last at" in client.columns_of(3)
