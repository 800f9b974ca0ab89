"""<yakjob/fields.h>: declared rows and joins."""

import collections
import random

import pytest

from harness import Refused, f64, i64, mapper
from test_fields import fields_mapper, load, read, schema_of

pytestmark = pytest.mark.release

REPLACE = {"yak.mode": "replace"}
# Without its quotes, an empty cell is null.
EMPTY = '""'


def rows_of(client, code, *names, **how):
    """Runs a mapper into table 9, and reads that with yak_field."""
    client.run(code, target=9, **{"params": REPLACE, **how})
    rows = read(client, *names, source=9)
    return [[None if cell is None else cell.decode() for cell in row] for row in rows]


@pytest.mark.parametrize("last", ["", "seen i64, word text max,"])
def test_aggregates_agree_with_python(launch, last):
    """The budget is small, and some rows fit the aggregator's slots while others do not."""
    client = launch("--job-memory-mb", 16).client()
    dice = random.Random(6)
    names = [None, "", "\0", "a\0", "a", "x" * 15, "x" * 16, *map(str, range(40000))]
    records = [
        (names[dice.randrange(dice.choice([7, len(names)]))], dice.randrange(-(2**40), 2**40))
        for _ in range(100000)
    ]
    code = fields_mapper(f"""
        YAK_COLUMNS("{last} n i64 sum, 'the name' text key, total i64 sum, low f64 min,"
                    "high i64 max, mean i64 mean, half f64 mean");
        MAP {{
            int64_t x = 0;
            yak_to_i64(yak_field("x"), &x);
            struct yak_text name = yak_is(yak_field("name"), "-") ? (struct yak_text){{0}}
                                                                   : yak_field("name");
            yak_row({'x, yak_field("x"),' if last else ""} 1, name, x, x,
                    yak_if(x % 5 != 0, x), x, x / 2.0);
            return 0;
        }}""")
    lines = [f"{({None: '-', '': EMPTY}).get(name, name)},{x}" for name, x in records]
    load(client, lines, schema_of("csv", "name", "x"))
    groups = collections.defaultdict(list)
    for name, x in records:
        groups[name].append(x)
    columns = ["the name", "n", "total", "low", "high", "mean", "half"]
    found = rows_of(client, code, *columns, *(["seen", "word"] if last else []))
    order = sorted(groups, key=lambda name: (name is None, name))
    for name, (key, *cells) in zip(order, found, strict=True):
        xs = groups[name]
        high = max((x for x in xs if x % 5), default=None)
        mean = sum(xs) / len(xs)
        expected = [len(xs), sum(xs), min(xs), high, mean, mean / 2]
        expected += [xs[-1], int(max(map(str, xs)))] if last else []
        assert (key, [cell and float(cell) for cell in cells]) == (name, expected)


TYPES = """
    YAK_COLUMNS("at time key desc, x f64 key, note text, n i64 max");
    MAP {
        char buffer[] = "buffer";
        yak_row(0, 0.1 + 0.2, "literal", (size_t)1);
        yak_row(0, -1e300, buffer, true);
        yak_row(INT64_MIN, 2, VALUE, (short)-3);
        yak_row(INT64_MAX, 5e-324, (const char *)NULL, INT64_MIN);
        yak_row(YAK_NULL, YAK_NULL, "", yak_if(false, 1));
        yak_row(951782400u, 1.5f, CXX_OR_C, 7ULL);
        return 0;
    }"""
TYPED = [
    ["+292277026596-12-04T15:30:07Z", "5e-324", None, str(-(2**63))],
    ["2000-02-29T00:00:00Z", "1.5", "ab", "7"],
    ["1970-01-01T00:00:00Z", "-1e+300", "buffer", "1"],
    ["1970-01-01T00:00:00Z", "0.30000000000000004", "literal", "1"],
    ["-292277022657-01-27T08:29:52Z", "2", "v", "-3"],
    [None, None, "", None],
]


def test_every_type_with_every_compiler(client):
    strict = ["-Wall", "-Wextra", "-Werror", "-Wno-unused-parameter", "-Wno-unused-function"]
    sources = {
        "c": '#define CXX_OR_C "ab"\n' + TYPES,
        "c++": '#include <string>\n#define CXX_OR_C std::string("a") + "b"\n' + TYPES,
    }
    for version, level, language in [
        (14, "-O0", "c"),
        (14, "-O2", "c++"),
        (19, "-O2", "c"),
        (22, "-O0", "c++"),
    ]:
        load(client, ["v"])
        how = {"clang": f"clang-{version}", "language": language}
        code = fields_mapper(sources[language], level, *strict, **how)
        assert rows_of(client, code, "at", "x", "note", "n") == TYPED

    again = fields_mapper("""
        YAK_COLUMNS("at time key desc, x f64 key");
        MAP {
            int64_t at;
            double x;
            yak_row(yak_if(yak_to_time(yak_field("at"), NULL, &at), at),
                    yak_if(yak_to_f64(yak_field("x"), &x), x));
            return 0;
        }""")
    assert rows_of(client, again, "at", "x", source=9) == [row[:2] for row in TYPED]


def test_no_key_gives_one_row_and_no_value_the_distinct_keys(client):
    load(client, ["b", "a", "b"])
    total = 'YAK_COLUMNS("n i64 sum"); MAP { yak_row(1); return 0; }'
    distinct = 'YAK_COLUMNS("v text key desc, n i64 key"); MAP { yak_row(VALUE, 0); return 0; }'
    assert rows_of(client, fields_mapper(distinct), "v") == [["b"], ["a"]]
    assert rows_of(client, fields_mapper(total), "n", source=9) == [["2"]]


def test_declarations_that_are_refused(client):
    client.open(1)
    body = "MAP { return 0; }"
    for source, message in [
        ('YAK_COLUMNS("unit price f64");' + body, 'column "unit" has the type "price"'),
        ('YAK_COLUMNS("a i64 key b i64");' + body, 'column "a" has the role "key b i64"'),
        ('YAK_COLUMNS("a text sum");' + body, "text, which has no sum"),
        ('YAK_COLUMNS("a i64, a f64");' + body, 'two columns named "a"'),
        ('YAK_COLUMNS("\'a i64");' + body, "is not closed"),
        ('YAK_COLUMNS("");' + body, "there is no column"),
        ('YAK_COLUMNS("a i64"); YAK_MERGE("DADD");' + body, "does not go with YAK_MERGE"),
        ("MAP { yak_row(1); return 0; }", "declares no columns"),
        ("MAP { yak_emit_record(VALUE); return 0; }", "needs a yak_reduce"),
    ]:
        with pytest.raises(Refused, match=message):
            client.submit(fields_mapper(source))


def test_calls_that_fail_the_job(client):
    load(client, ["1"], schema_of("csv", "a"))
    client.load(3, {b"1": b"x"}, schema_of("csv", "b"))
    client.load(4, {b"x": b"x"}, "csv\ntext key b")
    calls = {
        'yak_row("a", 1)': "given 2 values, and YAK_COLUMNS declares 3: k, n, x",
        'yak_row("a", 1.5, 1)': 'a double for column "n", which is i64',
        'yak_row("a", 1, "one")': 'could not read "one" for column "x" as a number',
        "yak_row(1, 1, 1)": 'an integer for column "k", which is text',
        'yak_row("a", UINT64_MAX, 1)': 'for column "n", which is too large',
        'yak_emit_i64("a", 1, 1)': "takes yak_row, and not yak_emit",
        'yak_from("3")': '"3", which is not an input of the job; it has table 1',
        'yak_table("1")': 'is not a look-up table of the job (see --lookup); it has table 3',
        'yak_lookup_field("4", VALUE, "c")': 'table 4 has no column "c"; it has b',
        'yak_lookup_field("3", VALUE, "b")': "needs a table with one key column",
        "yak_field(NULL)": "is a parameter missing",
    }
    cases = "".join(f"case {i}: {call}; break;" for i, call in enumerate(calls))
    code = fields_mapper(f"""
        YAK_COLUMNS("k text key, n i64 sum, x f64 sum");
        MAP {{ switch (atoi(yak_param("call", NULL))) {{ {cases} }} return 0; }}
        int yak_finish(void) {{ return yak_field("a").len; }}""")
    for i, message in enumerate([*calls.values(), "yak_field has no record in hand"]):
        params = {"call": i, "yak.lookup": "3,4"}
        assert message in client.run_failing(code, workers=1, params=params)["error"]

    calls = {
        'yak_row("a")': "yak_row belongs in yak_reduce",
        "PASS": "its reducer takes nothing from yak_emit",
        "yak_emit_record(VALUE)": "yak_field has no record in hand",
    }
    cases = "".join(f"case {i}: {call}; break;" for i, call in enumerate(calls))
    code = fields_mapper(f"""
        YAK_COLUMNS("k text key");
        MAP {{ switch (atoi(yak_param("call", NULL))) {{ {cases} }} return 0; }}
        REDUCE {{ while (yak_next_value(NULL, NULL)) {{}} return yak_field("a").len; }}""")
    for i, message in enumerate(calls.values()):
        assert message in client.run_failing(code, params={"call": i})["error"]


def test_a_number_of_the_wrong_kind_for_the_operator(client):
    code = mapper("""
        MAP {
            if (value[0] == 'i') yak_emit_i64(key, key_len, 1);
            if (value[0] == 'f') yak_emit_f64(key, key_len, 1);
            if (value[0] == 'b') yak_emit(key, key_len, &(double){2}, 8);
            return 0;
        }""")
    for key in (b"k", b"k" * 20):
        for kind, op in ((b"i", "DADD"), (b"i", "DMUL"), (b"f", "INT64ADD")):
            client.load(1, {key: kind}, mode="replace")
            error = client.run_failing(code, params={"yak.merge": op})["error"]
            assert f"yak_emit_{kind.decode()}64 emits a" in error and f"operator {op}" in error
    client.load(1, {b"k": b"b"}, mode="replace")
    client.run(code, params={"yak.merge": "INT64ADD"})
    assert client.dump(2) == {b"k": f64(2)}
    through_reducer = """
        YAK_MERGE("DADD");
        MAP { yak_emit_i64(key, key_len, 3); return 0; }
        REDUCE {
            const char *value;
            yak_next_value(&value, NULL);
            yak_emit_f64(key, key_len, value[0]);
            return 0;
        }"""
    client.run(mapper(through_reducer), target=3)
    assert client.dump(3) == {b"k": f64(3)}


def test_look_ups_in_every_layout(client):
    client.load(1, {b"k": b""})
    rows = 'YAK_COLUMNS("v text, id i64 key desc"); MAP { yak_row("rows", 7); return 0; }'
    client.run(fields_mapper(rows), target=3)
    client.load(4, {b"7": b'7,"c""sv"'}, "csv\ni64 key id\ntext last v")
    client.load(5, {b"7": b'{"v": "js\\u006fn"}'})
    client.load(6, {i64(7)[::-1]: b"plain"}, "plain\ni64 key id\ntext last v")
    client.load(7, {i64(7)[::-1]: b"7,u64"}, "csv\ni64 key id\ntext last v")
    client.rename(4, "prices")
    load(client, ["7", "8", "x", ""])
    code = fields_mapper("""
        YAK_COLUMNS("k text key, a text, b text, c text, d text, e text, f text");
        MAP {
            struct yak_text found = {0};
            yak_lookup(yak_table("prices"), value, value_len, &found.data, &found.len);
            struct yak_text by_value = yak_field_of("4", found, "v");
            yak_row(VALUE, yak_lookup_field("3", VALUE, "v"),
                    yak_lookup_field("prices", VALUE, "v"),
                    yak_lookup_field("5", VALUE, "v"), yak_lookup_field("6", VALUE, "v"), by_value,
                    yak_lookup_field("7", VALUE, "v"));
            return 0;
        }""")
    found = rows_of(client, code, *"abcdef", params={**REPLACE, "yak.lookup": "3,4,5,6,7"})
    missing = [None] * 6
    assert found == [missing, ["rows", 'c"sv', "json", "plain", 'c"sv', "u64"], missing, missing]


def test_look_ups_of_keys_that_were_loaded_as_numbers(client):
    """The bytes of 1 as a u64 are those of 2**56 as an i64."""
    code = fields_mapper("""
        YAK_COLUMNS("k text key, v text");
        MAP { yak_row(VALUE, yak_lookup_field("3", VALUE, "v")); return 0; }""")
    asked = ["-7", "0", "1", "2", str(2**56)]
    load(client, asked)
    for encode, ids in [
        (i64, [-7, 0, 2, 2**56]),
        (f64, [-7, 0, 2]),
        (lambda id: i64(id)[::-1], [0, 2, 2**56]),
    ]:
        records = {encode(id): b"%d,v%d" % (id, id) for id in ids}
        client.load(3, records, "csv\ni64 key id\ntext last v", mode="replace")
        found = rows_of(client, code, "v", params={**REPLACE, "yak.lookup": 3})
        assert found == [["v" + id if int(id) in ids else None] for id in asked]


def test_rows_from_cpp(client):
    source = """
        #include <string>
        #include <yakjob/fields.h>
        YAK_COLUMNS("k text key, empty text, n i64 min, x f64 sum");
        int yak_map(const char *, size_t, const char *value, size_t value_len)
        {
            yak_row(std::string(value, value_len) + "!", std::string_view(), nullptr, 1);
            return 0;
        }"""
    load(client, ["a", "a"])
    code = mapper(source, "-std=c++17", language="c++")
    assert rows_of(client, code, "k", "empty", "n", "x") == [["a!", "", None, "2"]]


def test_a_join_in_the_reducer_whole_and_in_stages(client):
    """One key's values fill many chunks. The left side has columns in its keys."""
    client.load(1, {b"k": b""})
    left = r"""
        YAK_COLUMNS("id text key, name text");
        MAP {
            yak_row("a", "ann");
            yak_row("", "empty");
            yak_row(YAK_NULL, "null");
            yak_row(yak_text_of("\0", 1), "nul");
            return 0;
        }"""
    client.run(fields_mapper(left), target=3)
    orders = ['{"who": "a", "pad": "%s"}' % ("x" * 200)] * 20000
    orders += ['{"who": ""}', "{}", "{}", '{"who": "\\u0000"}', '{"who": "z"}']
    code = fields_mapper("""
        YAK_COLUMNS("id text key, name text key, n i64 sum");
        MAP { yak_emit_record(yak_field(yak_from("3") ? "id" : "who")); return 0; }
        REDUCE {
            struct yak_text name = {0};
            while (yak_next_value(NULL, NULL)) {
                if (yak_from("3")) name = yak_keep(yak_field("name"));
                else if (yak_field("who").len == key_len)
                    yak_row(yak_text_of(key, key_len), name, 1);
            }
            return 0;
        }""")
    expected = [
        ["", "empty", "1"],
        ["\0", "nul", "1"],
        ["a", "ann", "20000"],
        ["z", None, "1"],
        [None, "null", "2"],
    ]
    load(client, orders, "json")
    client.run(code, 3, 4, params={"yak.inputs": 1, "yak.stage": "map"})
    client.run(code, 4, 5, params={"yak.inputs": "3,1", "yak.stage": "reduce"})
    found = rows_of(client, code, "id", "name", "n", source=3, params={**REPLACE, "yak.inputs": 1})
    assert found == expected
    columns = client.columns_of(9)
    commit = {"yak.stage": "commit", "yak.merge": "ROW", "yak.columns": columns}
    client.run(b"", 5, 6, params=commit)
    assert client.dump(6) == client.dump(9)


def test_a_shard_does_not_read_records_by_other_columns_than_theirs(client):
    code = fields_mapper("""
        YAK_COLUMNS("a text key");
        MAP { yak_emit_record(VALUE); return 0; }
        REDUCE { while (yak_next_value(NULL, NULL)) yak_row(yak_field("a")); return 0; }""")
    load(client, ["1,2"], schema_of("csv", "a", "b"))
    client.run(code, 1, 4, params={"yak.stage": "map"})
    reduce = {"yak.inputs": 1, "yak.stage": "reduce"}
    load(client, ["1,2"], "csv\ni64 last a\nf64 last b")
    client.run(code, 4, 5, params=reduce)
    load(client, ["2,1"], schema_of("csv", "b", "a"))
    error = client.run_failing(code, 4, 6, params=reduce)["error"]
    assert "table 1 has other columns here" in error


def test_fields_of_a_value_that_was_emitted_whole(client):
    code = fields_mapper("""
        YAK_COLUMNS("k text key, last text");
        MAP { yak_emit(yak_field("k").data, 1, value, value_len); return 0; }
        REDUCE {
            while (yak_next_value(NULL, NULL)) yak_row(yak_field("k"), yak_field("v"));
            return 0;
        }""")
    load(client, ["a,1", "b,2", "a,3"], schema_of("csv", "k", "v"))
    client.load(3, {b"k": b"c,4"}, schema_of("csv", "k", "v"))
    error = client.run_failing(code, params={"yak.inputs": 3})["error"]
    assert "emit it with yak_emit_record" in error
    assert rows_of(client, code, "k", "last") == [["a", "3"], ["b", "2"]]
