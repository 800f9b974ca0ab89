"""Awkward cells of every type and layout reach a mapper by columns as they do by rows."""

import collections
import json
import math
import random
import struct

import pytest

import awkward
from batches import batch, create, load_batches
from harness import i64, to_bytes
from marks import sanitize_only
from two_paths import compare, fill, number, succeed

LAYOUTS = ["declared", "csv", "json"]
COLUMNS = [awkward.Column("id", "i64", "key"), *map(awkward.column_of, awkward.CELLS)]
# With one row in a block, every other stripe lies within one stretch.
STRETCH = 256
STRETCHES = 12


def stretches():
    """Each has few of a column's cells, since one odd cell decides the form of a vector."""
    dice, rows = random.Random(26), []
    for at in range(STRETCHES):
        kinds = [
            (cells[at::STRETCHES] or [cells[at % len(cells)]])
            + dice.choice([[], [None], [None, cells[0]]])
            for cells in awkward.CELLS.values()
        ]
        samples = [[dice.choice(cells) for cells in kinds] for _ in range(STRETCH)]
        rows += [(len(rows) + n, *cells) for n, cells in enumerate(samples, 1)]
    return awkward.Rows(COLUMNS, rows)


def schema_of(layout, columns):
    return layout + "".join(f"\n{column.type} last {column.name}" for column in columns)


def write(client, layout, by_puts=False):
    """Gives the rows that table 1 then has."""
    table = stretches()
    client.open(1, Blocksize=1)
    if layout == "declared":
        create(client, 1, table.declaration)
        records, schema = table.stored(), client.columns_of(1)
    else:
        lines = table.csv_lines() if layout == "csv" else table.json_lines()
        records = [(number(n), line.encode()) for n, line in enumerate(lines, 1)]
        schema = schema_of(layout, COLUMNS)
    client.load(1, records[:1] if by_puts else records, schema)
    client.put(1, records[1:] if by_puts else records[:1])
    client.compact(1)
    return table


# Each conversion has a site of its own, which need not have the text.
DESCRIBE = """
YAK_MERGE("INT64ADD");
static void note(char what, const void *bytes, size_t len)
{
    char key[400] = {what};
    memcpy(key + 1, bytes, len);
    int64_t id = yak_i64(F("id"));
    yak_emit_i64(key, 1 + len, id * id);
}
MAP {
    const char *name = P("name");
    int64_t integer;
    double real;
    struct yak_text text = F(name);
    if (text.data != NULL) note('t', text.data, text.len);
    if (F(name).data == NULL) note('n', "", 0);
    if (F(name).len == 0) note('e', "", 0);
    if (yak_is_blank(F(name))) note('b', "", 0);
    if (yak_to_i64(F(name), &integer)) note('i', &integer, 8);
    if (yak_to_f64(F(name), &real)) note('f', &real, 8);
    if (yak_to_time(F(name), NULL, &integer)) note('s', &integer, 8);
    return 0;
}
"""


def described(ending, what):
    return {key[1:]: value for key, value in ending.records if key[:1] == what}


def weights(pairs):
    """What DESCRIBE makes of pairs of an id and a description."""
    sums = collections.Counter()
    for id, description in pairs:
        sums[description] += id * id
    return {description: i64(total) for description, total in sums.items()}


@pytest.mark.parametrize(
    "layout, by_puts",
    sanitize_only(
        [(layout, by_puts) for layout in LAYOUTS for by_puts in (False, True)],
        [("declared", True), ("csv", False), ("json", True)],
    ),
)
def test_each_field_and_its_numbers(client, layout, by_puts):
    table = write(client, layout, by_puts)
    for at, column in enumerate(COLUMNS):
        # JSON tells a string from a number only in its record, and has a decimal beside them.
        is_settled = layout != "json" or column.kind in ("i64", "f64", "decimal")
        is_odd = layout == "json" and column.kind == "f64"
        ending = succeed(client, DESCRIBE, share=is_settled and not is_odd, name=column.name)
        cells = [(row[0], row[at]) for row in table.rows]
        assert described(ending, b"n") == weights((id, b"") for id, x in cells if x is None)
        cells = [(id, cell) for id, cell in cells if cell is not None]
        if column.kind in awkward.STRINGS:
            assert described(ending, b"t") == weights((id, to_bytes(x)) for id, x in cells)
        elif column.kind == "i64":
            assert described(ending, b"i") == weights((id, i64(x)) for id, x in cells)
        if column.kind in ("i64", "f64", "decimal"):
            reals = ((id, struct.pack("<d", x)) for id, x in cells)
            assert described(ending, b"f") == weights(reals)


@pytest.mark.parametrize("layout", sanitize_only(LAYOUTS, ["declared", "csv"]))
def test_a_mapper_copies_every_cell(client, layout):
    table = write(client, layout)
    fields = ", ".join(f'F("{name}")' for name in table.names)
    source = f'YAK_COLUMNS("{table.declaration}"); MAP {{ yak_row({fields}); return 0; }}'
    assert succeed(client, source, share=layout != "json").records == table.stored()


SPELLINGS = {
    "i64": ["7", "-0", "0", "-12", "9007199254740993"],
    "f64": ["7", "7.50", "-0.0", "-0", "0.0", "1E3", "1e-2", "0.10000000000000001", "1.000"]
    + ["1125899906842624", "123456789012.345", "0.000000000000000001"],
    "decimal(10,2)": ["9.50", "9.5", "1.000", "-0.00", "1e2"],
    "bool": ["true", "false"],
    "date": ['"2024-02-29"', '"2024/2/29"', '" 2024-02-29 "'],
    "time": ['"2024-02-29T12:05:00Z"', '"2024-02-29 13:05+01:00"'],
    "text": ['"7"', "7.50", '" "', '"é"'],
}
ONLY_IN_CSV = {"f64": [".5", "5.", "-nan", "NaN", "-inf"], "i64": [" 5"], "bool": ["YES"]}


@pytest.mark.parametrize("layout", ["csv", "json"])
def test_a_field_keeps_its_spelling(client, layout):
    """Each is in a stripe of its own, in one with the next, and alone among the first."""
    for table, (type, spellings) in enumerate(SPELLINGS.items(), 1):
        if layout == "csv":
            spellings = spellings + ONLY_IN_CSV.get(type, [])
        cells = [cell for cell in spellings for _ in range(STRETCH)]
        cells += [x for cell in spellings for x in [cell] + [spellings[0]] * (STRETCH // 2)]
        form = "{},{}" if layout == "csv" else '{{"id":{},"c":{}}}'
        lines = [form.format(*two) for two in enumerate(cells, 1)]
        fill(client, table, f"{layout}\ni64 last id\n{type} last c", lines, Blocksize=1)
        ending = succeed(client, DESCRIBE, table, name="C")
        texts = (cell.strip('"').encode() for cell in cells)
        assert described(ending, b"t") == weights(enumerate(texts, 1))


def test_a_nan_has_the_same_bits(client):
    nans = struct.unpack("<2d", struct.pack("<2Q", 0xFFF8 << 48, 0x7FF8 << 48 | 5))
    create(client, 1, "id i64 key, x f64")
    load_batches(client, 1, batch("id i64 key; x f64", list(enumerate(nans, 1))))
    client.compact(1)
    ending = succeed(client, DESCRIBE, name="x")
    assert described(ending, b"f") == {struct.pack("<d", math.nan): i64(5)}


DOCUMENTS = [
    {"a": {"b": 1, "C": [10, {"d": "x"}], "e.f": 2.50}, "g": 5, "g.h": 6, "Up": 1, "up": 2},
    {"a": [{"b": 3}], "g": {"h": 7, "i": 8}, "UP": 3, "solo": "\n"},
    {"a": "a string", "a.b": {"z": 1}, "g": None, "solo": "é"},
    {"a": {"b": {"z": 2}, "c": None}, "k": {"l": {"m": 1}}, "K.L": 9},
    {},
]
BY_COLUMNS = ["a", "A", "a.c", "a.C.1.d", "a.c.7", "a.e.f", "a.0.b", "g.i", "SOLO", "k"]
BY_RECORDS = ["a.b", "a.b.z", "g.h", "up", "Up", "k.l"]


def test_paths_and_letter_case_in_json(client):
    lines = [json.dumps({"id": n, **DOCUMENTS[n % 5]}) for n in range(1, 11)]
    fill(client, 1, "json\ni64 last id\njson last a\njson last g\njson last k", ['{"id":0}'])
    client.put(1, [(number(n), line.encode()) for n, line in enumerate(lines, 1)])
    client.compact(1)
    found = {name: succeed(client, DESCRIBE, name=name) for name in BY_COLUMNS}
    assert described(found["a.C.1.d"], b"t") == weights([(5, b"x"), (10, b"x")])
    assert described(found["g.i"], b"i") == weights([(1, i64(8)), (6, i64(8))])
    for name in [*BY_RECORDS, "uP", "a.nothing", "solo.x", "nothing", "\1nothing", "\1a.nothing"]:
        ending = compare(client, DESCRIBE, share=0, name=name)
        assert (ending.error is None) == (name in BY_RECORDS or name[0] == "\1"), name


ODD_JSON = ['"\\ud83d"', "1e999", "[1e999]", "[" * 1100 + "]" * 1100, "[ 1 ,2 ] ", "-0", "9" * 30]


@pytest.mark.parametrize("layout", ["csv", "json"])
def test_json_that_parsers_differ_on(client, layout):
    for table, cell in enumerate(ODD_JSON, 1):
        quoted = cell.replace('"', '""')
        line = f'1,"{quoted}"' if layout == "csv" else f'{{"id":1,"c":{cell}}}'
        fill(client, table, f"{layout}\ni64 last id\njson last c", [line])
        for name in ("id", "c", "\1c.0"):
            if len(cell) < 300 or name == "id":
                compare(client, DESCRIBE, table, name=name)


def conversion(type, role):
    columns = f"k {type} {role}, n i64 sum" if "key" in role else f"n i64 key, v {type} {role}"
    cells = 'F(P("name")), 1' if "key" in role else 'yak_i64(F("id")) % 3, F(P("name"))'
    return f'YAK_COLUMNS("{columns}"); MAP {{ yak_row({cells}); return 0; }}'


OUTPUTS = [(type, "key") for type in awkward.KEY_TYPES] + [("text", "key desc"), ("json", "")]
OUTPUTS += [(type, role) for type in ("i64", "f64", "date") for role in ("min", "max")]
OUTPUTS += [(type, "sum") for type in ("i64", "decimal(38,10)", "duration(ns)")] + [("f64", "")]


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_column_as_every_output(client, layout):
    """Most of the whole table would be refused, so one stretch is mapped alone."""
    table = write(client, layout)
    keys = [key for key, _ in client.records(1)]
    dice, endings = random.Random(26), collections.Counter()
    for type, role in OUTPUTS:
        for name in table.names:
            first = dice.randrange(0, len(keys) - STRETCH, STRETCH)
            span = {"yak_start": keys[first], "yak_end": keys[first + STRETCH]}
            ending = compare(client, conversion(type, role), share=0, name=name, **span)
            endings[ending.error is None and ending.by_columns > 0] += 1
    assert endings[True] > 30
