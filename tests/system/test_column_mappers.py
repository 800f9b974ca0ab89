"""Mappers of many shapes give by columns what they give by rows, and what a model says."""

import collections
import math
import random

import pytest

import yakjob
from batches import batch, create, load_batches
from harness import i64, u32
from marks import sanitize_only
from two_paths import both_forms, compare, fill, number, succeed

SCHEMA = "csv\ni64 last id\ntext last city\ni64 last shop\ni64 last n\nf64 last x\ntext last note"
Sale = collections.namedtuple("Sale", "id city shop n x note")
CITIES = ["Oslo", "Rome", "a name of more than fifteen bytes", "a\0b", None]
COUNT = 9000


def sale(dice, id):
    """Dictionaries and ranges change along the table. Sums of quarters are exact."""
    city = dice.choice([*CITIES, f"town {id // 4000}"])
    shop = dice.choice([None, id // 2000 * 10**6 + dice.randrange(3), dice.randrange(-2, 3)])
    n = None if city == "Rome" or dice.random() < 0.1 else dice.randrange(-50, 1000)
    return Sale(id, city, shop, n, dice.randrange(-400, 400) / 4, f"note {dice.randrange(3000)}")


def line(row):
    return ",".join("" if cell is None else str(cell) for cell in row).encode()


@pytest.fixture
def sales(client):
    """Three stripes of several blocks, with newer writes between their rows."""
    dice = random.Random(26)
    rows = {id: sale(dice, id) for id in range(1, COUNT + 1)}
    fill(client, 1, SCHEMA, map(line, rows.values()), Blocksize=1400, CompressionMode="NONE")
    newer = {id: sale(dice, id) for id in [1, 1024, 1025, *dice.sample(range(1, COUNT), 60)]}
    client.put(1, {number(id): line(row) for id, row in newer.items()})
    deleted = dice.sample(range(2000, COUNT), 40)
    client.ask(0x21, u32(1), *map(number, deleted))
    return [row for id, row in (rows | newer).items() if id not in deleted]


def by_columns(client, mapper, **how):
    return succeed(client, mapper, **{"share": 0.99, **how})


def grouped(rows, key, *aggregates):
    """Sorted, with nulls last. An aggregate is a function, and the cell that it is of."""
    groups = collections.defaultdict(list)
    for row in rows:
        groups[key(row)].append(row)

    def fold(members, function, name):
        cells = [getattr(row, name) for row in members if getattr(row, name) is not None]
        return function(cells) if cells else None

    order = sorted(groups, key=lambda cells: [(cell is None, cell) for cell in cells])
    return [(*key, *(fold(groups[key], *two) for two in aggregates)) for key in order]


def mean(cells):
    return sum(cells) / len(cells)


EVERY_ROLE = """
YAK_COLUMNS("city text key, shop i64 key, rows i64 sum, a i64 sum, b i64 min, c i64 max,"
            "d f64 mean, e f64 sum, f f64 min, g f64 max");
MAP {
    struct yak_text n = F("n"), x = F("x");
    yak_row(F("city"), F("shop"), 1, n, n, n, n, x, x, x);
    return 0;
}
"""
ROLES = [(len, "id"), (sum, "n"), (min, "n"), (max, "n"), (mean, "n")]
ROLES += [(sum, "x"), (min, "x"), (max, "x")]


@pytest.mark.parametrize(
    "level, language",
    sanitize_only(
        [(level, language) for level in ("-O0", "-O2") for language in ("c", "c++")],
        [("-O2", "c"), ("-O0", "c++")],
    ),
)
def test_every_role_with_null_and_long_keys(client, sales, level, language):
    codes = both_forms(EVERY_ROLE, level, language=language)
    expected = grouped(sales, lambda row: (row.city, row.shop), *ROLES)
    for workers in (1, 3):
        assert by_columns(client, codes, workers=workers).rows == expected


HELPERS = """
YAK_COLUMNS("rest i64 key, n i64 sum, x f64 max");
__attribute__((noinline)) static bool integer(const char *name, int64_t *out)
{
    return yak_to_i64(yak_field(name), out);
}
__attribute__((noinline)) static double real(struct yak_text text) { return yak_f64(text); }
static struct yak_text field(const char *name) { return yak_field(name); }
MAP {
    int64_t id, n = -7;
    integer("n", &n);
    if (integer("id", &id) && real(field("x")) > 0) yak_row(id % 5, n, yak_f64(field("x")) * 2);
    return 0;
}
"""


@pytest.mark.parametrize("level", sanitize_only(["-O0", "-O2"], ["-O2"]))
def test_functions_around_fields_and_computed_cells(client, sales, level):
    rows = [r._replace(n=-7 if r.n is None else r.n, x=2 * r.x) for r in sales if r.x > 0]
    expected = grouped(rows, lambda row: (row.id % 5,), (sum, "n"), (max, "x"))
    assert by_columns(client, both_forms(HELPERS, level)).rows == expected


def test_names_that_are_not_constant(client, sales):
    source = """
    YAK_COLUMNS("k text key, v f64 sum");
    MAP {
        static char name[2];
        name[0] = yak_i64(F("id")) % 2 ? 'n' : 'X';
        yak_row(F(P("by")), F(name));
        const char *names[] = {P("first"), P("second"), yak_optional("absent"), yak_optional("id")};
        for (volatile int i = 0; i < 4; i++) yak_row(F(P("by")), F(names[i]));
        return 0;
    }"""
    rows = [r._replace(x=((r.n or 0) if r.id % 2 else r.x) + r.x + 2 * r.id) for r in sales]
    for by in ("city", "shop"):
        expected = grouped(
            rows, lambda r: (None if getattr(r, by) is None else str(getattr(r, by)),), (sum, "x")
        )
        assert by_columns(client, source, by=by, first="x", second="id").rows == expected


def test_several_rows_for_a_record_from_several_calls(client, sales):
    source = """
    YAK_COLUMNS("k text key, v f64 sum");
    MAP {
        int64_t id = yak_i64(F("id"));
        if (id % 7 == 0) yak_row(F("note"), F("x"));
        for (int i = 0; i < id % 4; i++) yak_row(F("city"), yak_if(i > 0, i));
        if (id > 8000) yak_row("late", (uint64_t)id);
        if (id % 3 == 0) yak_row(F("city"), 0.5);
        return 0;
    }"""
    pairs = [(r.note, r.x) for r in sales if r.id % 7 == 0]
    pairs += [(r.city, i or None) for r in sales for i in range(r.id % 4)]
    pairs += [("late", r.id) for r in sales if r.id > 8000]
    pairs += [(r.city, 0.5) for r in sales if r.id % 3 == 0]
    rows = [sales[0]._replace(city=key, x=x) for key, x in pairs]
    assert by_columns(client, source).rows == grouped(rows, lambda r: (r.city,), (sum, "x"))


def test_a_number_that_may_be_missing(client, sales):
    source = """
    YAK_COLUMNS("n f64 key desc, rows i64 sum, mean f64 mean");
    MAP {
        double n;
        bool has_n = yak_to_f64(yak_field("n"), &n);
        yak_row(yak_if(has_n && n < 0, n), 1, yak_if(has_n, n));
        yak_to_i64(yak_field("x"), &(int64_t){0});
        return 0;
    }"""
    ending = by_columns(client, source)
    rows = grouped(sales, lambda r: (r.n if (r.n or 0) < 0 else None,), (len, "id"), (mean, "n"))
    assert ending.rows == [*rows[-2::-1], rows[-1]]
    assert ending.facts["failed_conversions"] == sum(row.x % 1 != 0 for row in sales)


def test_no_key_no_field_and_too_many_keys_for_an_array(client, sales):
    total = 'YAK_COLUMNS("n i64 sum"); MAP { yak_row(1); return 0; }'
    assert by_columns(client, total).rows == [(len(sales),)]
    source = """
    YAK_COLUMNS("note text key, id i64 key, far i64 key, n i64 sum");
    MAP { yak_row(F("note"), F("id"), yak_i64(F("id")) << 50, F("n")); return 0; }"""
    expected = [(r.note, r.id, (r.id << 50) - (r.id >> 13 << 64), r.n) for r in sales]
    assert by_columns(client, source).rows == sorted(expected)


def test_text_keys_whose_dictionaries_differ_from_stripe_to_stripe(client):
    """Texts are compared by their first 15 bytes where those suffice."""
    dice = random.Random(26)
    texts = [b"x" * n + end for n in (0, 1, 14, 15, 16, 30) for end in (b"", b"\0", b"y", b"\xff")]
    Row = collections.namedtuple("Row", "id a b c")
    rows = []
    for _ in range(40):
        some = [dice.sample([*texts, None], dice.choice([1, 3, 12])) for _ in "abc"]
        rows += [Row(len(rows) + n, *map(dice.choice, some)) for n in range(100)]
    client.open(1, Blocksize=1)
    load_batches(client, 1, batch("id i64 key; a bytes; b bytes; c bytes", rows))
    client.compact(1)
    source = """
    YAK_COLUMNS("a bytes key, b bytes key, c bytes key, ids i64 sum");
    MAP {
        int64_t id = yak_i64(F("id"));
        if (id / 500 == 3) yak_row(F("b"), F("c"), F("a"), id);
        else yak_row(F("a"), F("b"), F("c"), id);
        return 0;
    }"""
    expected = grouped(rows, lambda r: (r.b, r.c, r.a) if r.id // 500 == 3 else r[1:], (sum, "id"))
    assert succeed(client, source).rows == expected


def test_output_that_depends_on_the_order(client, sales):
    last = """
    YAK_COLUMNS("city text key, n i64, note text");
    MAP { yak_row(F("city"), F("n"), F("note")); return 0; }"""
    expected = {row.city: (row.city, row.n, row.note) for row in sales}
    assert set(by_columns(client, last, workers=2).rows) == set(expected.values())
    appended = """
    YAK_MERGE("APPEND");
    MAP { int64_t id = yak_i64(F("id")); yak_emit("ids", 3, &id, 8); return 0; }"""
    ids = b"".join(i64(row.id) for row in sales)
    assert by_columns(client, appended, workers=2).records == [(b"ids", ids)]


def test_a_combiner_between_two_rows_reads_its_own_fields(daemon, sales):
    """It is called whenever a megabyte of output has gathered."""
    source = """
    __attribute__((noinline)) static int64_t id(void) { return yak_i64(F("id")); }
    static int add_up(const char *key, size_t key_len, bool is_last)
    {
        int64_t sum = 0;
        while (yak_next_value(NULL, NULL)) sum += id();
        char row[99];
        yak_emit(key, key_len, row, sprintf(row, is_last ? "%ld" : "%ld,,,,,", sum));
        return 0;
    }
    MAP {
        char row[999];
        int64_t own = id();
        yak_emit(own % 2 ? "odd" : "end", 3, row, sprintf(row, "%ld,,,,,%900d", own, 0));
        return 0;
    }
    COMBINE { return add_up(key, key_len, false); }
    REDUCE { return add_up(key, key_len, true); }
    """
    daemon.flags += ["--job-memory-mb", 1]
    client = daemon.restart()
    sums = [b"%d" % sum(row.id for row in sales if row.id % 2 == odd) for odd in (0, 1)]
    assert by_columns(client, source, share=0.9).records == list(zip([b"end", b"odd"], sums))


def test_look_ups_and_several_inputs(client, sales):
    create(client, 2, "shop i64 key, owner text")
    load_batches(client, 2, batch("shop i64 key; owner text", [(1, "ann"), (2, "bob")]))
    others = [f'{{"n":{n},"shop":1.0,"city":"Bonn"}}' for n in range(100)]
    fill(client, 3, "json\ni64 last n\nf64 last shop\ntext last city", others)
    source = """
    YAK_COLUMNS("city text key, n i64 sum");
    MAP {
        struct yak_text owner = yak_lookup_field("2", F("shop"), "owner");
        if (yak_is(owner, "ann")) yak_row(F("city"), F("n"));
        yak_count("others", yak_from("3"));
        return 0;
    }"""
    ending = by_columns(client, source, share=0.97, yak_lookup=2, yak_inputs=3)
    rows = [r for r in sales if r.shop == 1] + [sales[0]._replace(city="Bonn", n=4950)]
    assert ending.rows == grouped(rows, lambda row: (row.city,), (sum, "n"))
    assert ending.counters == {"others": 100}


def test_ranges_and_limits(client, sales):
    dice = random.Random(26)
    for _ in range(4):
        start, end = sorted(dice.sample(range(1, COUNT), 2))
        limit = dice.choice([COUNT, (end - start) // 2])
        span = {"yak_start": number(start), "yak_end": number(end), "yak_limit": limit}
        rows = [row for row in sales if start <= row.id < end][:limit]
        expected = grouped(rows, lambda row: (row.city, row.shop), *ROLES)
        assert by_columns(client, EVERY_ROLE, share=0.9, **span).rows == expected


def test_sums_beyond_64_bits_and_odd_doubles(client):
    big = 2**63 - 1
    groups = {
        "back": [(big, 1.0)] * 3 + [(-big, math.inf)] * 3,
        "low": [(-big - 1, -0.0)] * 2 + [(big, -0.0)] * 2,
        "nan": [(1, math.nan), (None, -math.inf), (1, 2.0)],
        "null": [(None, None)],
        "zeros": [(0, 0.0), (0, -0.0)],
        "~over": [(big, math.inf), (1, -math.inf)],
    }
    rows = [(key, *cells) for key, members in groups.items() for cells in members * 9]
    create(client, 1, "id i64 key, k text, n i64, x f64")
    rows = [(id, *row) for id, row in enumerate(rows)]
    load_batches(client, 1, batch("id i64 key; k text; n i64; x f64", rows))
    client.compact(1)
    source = """
    YAK_COLUMNS("k text key, n i64 sum, sum f64 sum, least f64 min, most f64 max");
    MAP { yak_row(F("k"), F("n"), F("x"), F("x"), F("x")); return 0; }"""
    assert "~over" in compare(client, source).error
    assert repr(succeed(client, source, yak_limit=len(rows) - 18).rows) == repr(
        [
            ("back", 0, math.inf, 1.0, math.inf),
            ("low", -18, 0.0, 0.0, 0.0),
            ("nan", 18, math.nan, -math.inf, math.nan),
            ("null", None, None, None, None),
            ("zeros", 0, 0.0, 0.0, 0.0),
        ]
    )


def test_typed_keys_and_aggregates(client):
    columns = "id i64 key; day date; ok bool; price decimal(6,2)"
    Row = collections.namedtuple("Row", "id day ok price")
    dice = random.Random(26)
    cells = [[None, -1, 0, 19782], [None, True, False], [None, -999999, 950, 999999]]
    rows = [Row(id, *map(dice.choice, cells)) for id in range(3000)]
    load_batches(client, 1, batch(columns, rows))
    client.compact(1)
    source = """
    YAK_COLUMNS("ok bool key, day date key, hour time(s) key, total decimal(6,2) sum,"
                "last date max, most f64 max, first time(s) min");
    MAP {
        int64_t id = yak_i64(F("id"));
        yak_row(F("ok"), F("day"), id % 2 * 3600, F("price"), F("day"), F("price"), -id);
        return 0;
    }"""
    aggregates = [(sum, "price"), (max, "day"), (lambda cells: max(cells) / 100, "price")]
    aggregates += [(lambda ids: -max(ids), "id")]
    expected = grouped(rows, lambda row: (row.ok, row.day, row.id % 2 * 3600), *aggregates)
    assert succeed(client, source).rows == expected


def test_bad_records_and_crashes_are_named_by_their_keys(client, sales):
    source = """
    YAK_COLUMNS("city text key, rows i64 sum");
    MAP {
        int64_t id = yak_i64(F("id"));
        yak_row(F("city"), 1);
        if (id == 1025 || id == 1026) *(volatile int *)0 = 0;
        if (id == 1500) yak_i64(F("note"));
        return id == 1 || id == 2 || id == COUNT;
    }""".replace("COUNT", str(sales[-1].id))
    bad = [1, 2, 1025, 1026, 1500, sales[-1].id]
    ending = by_columns(client, source, share=0.98, yak_max_bad_records=6)
    assert sorted(ending.bad_records) == list(map(number, bad))
    rows = [row for row in sales if row.id not in bad]
    assert ending.rows == grouped(rows, lambda row: (row.city,), (len, "id"))
    for id in bad[1:]:
        assert f"row {id}" in compare(client, source, yak_start=number(id)).error


MISTAKES = """
YAK_COLUMNS("k text key, n i64 sum");
MAP {
    yak_row(F("k"), 1);
    if (yak_i64(F("id")) == 3) {
        struct yak_text x = F("x"), twin = F("twin");
        F("other");
        switch (*P("mistake")) {
        case 'd': yak_row(F("k"), 0.5); break;
        case 'h': yak_row(F("k"), UINT64_MAX); break;
        case 'i': yak_i64(F("x")); break;
        case 'l': yak_i64(F("spelt")); break;
        case 'n': F("nothing"); break;
        case 'p': yak_is(F("x"), ""); yak_i64(yak_text_of(x.data + 1, x.len - 1)); break;
        case 'r': yak_row(F("k"), F("x")); break;
        case 't': yak_time(twin, NULL); break;
        }
    }
    return 0;
}
"""
CAUSES = {
    "double": "was given a double",
    "huge": "too large for i64",
    "integer": 'could not read "12.5" in column "x" as',
    "lane": 'could not read ".5" in column "spelt" as',
    "name": 'has no column "nothing"',
    "part": 'could not read "2.5" in column "x" as',
    "row": 'could not read "12.5" in column "x" as',
    "time": 'could not read "12.5" in column "twin" as',
}


def test_a_mistake_has_the_same_message(client):
    schema = "csv\ni64 last id\ntext last k\nf64 last x\nf64 last twin"
    schema += "\nf64 last spelt\nf64 last other"
    fill(client, 1, schema, [f"{id},a,12.5,12.5,.5,.5" for id in range(1, 6)])
    for mistake, cause in CAUSES.items():
        assert cause in compare(client, MISTAKES, mistake=mistake).error


def test_a_row_with_too_few_values_fails_after_good_ones(client):
    fill(client, 1, "csv\ntext last k", "abcd")
    source = """
    YAK_COLUMNS("k text key, n i64 sum");
    MAP { yak_row(F("k"), 1); if (yak_is(F("k"), "c")) yak_row(F("k")); return 0; }"""
    assert "was given 1 value" in compare(client, source).error


def test_a_key_that_is_too_long_is_blamed_on_its_row(client):
    fill(client, 1, "csv\ntext last k", ["a", "b", "c" * 1100000, "d"])
    source = 'YAK_COLUMNS("k text key, n i64 sum"); MAP { yak_row(F("k"), 1); return 0; }'
    assert "row 3" in compare(client, source).error


@pytest.mark.slow
def test_more_fields_than_have_sites_or_vectors(client):
    schema = "csv" + "".join(f"\ni64 last c{n}" for n in range(200))
    fill(client, 1, schema, [",".join(map(str, range(n, n + 200))) for n in range(300)])
    terms = " + ".join(f'yak_i64(F("c{n}"))' for n in range(70))
    source = f"""
    YAK_COLUMNS("n i64 sum");
    MAP {{
        int64_t sum = {terms};
        char name[9];
        for (int i = 70; i < atoi(P("columns")); i++) {{
            sprintf(name, "c%d", i);
            sum += yak_i64(F(name));
        }}
        yak_row(sum);
        return 0;
    }}"""
    for count in (100, 200):
        total = sum(n + at for n in range(300) for at in range(count))
        assert succeed(client, source, share=count == 100, columns=count).rows == [(total,)]


RUST = """
use yakjob::fields::field;
yakjob::columns!("city text key, n i64 sum, x f64 max");
yakjob::export!(map);

fn map(_key: &[u8], _value: &[u8]) -> yakjob::Result {
    TOUCH;
    yakjob::row!(field("city"), field("n"), field("x").f64());
    Ok(())
}
"""


@pytest.mark.slow
def test_rust(client, sales, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "/usr/bin", prepend=":")
    codes = []
    for n, touch in enumerate(["", "unsafe { std::ptr::read_volatile(&_value) }"]):
        (tmp_path / f"m{n}.rs").write_text(RUST.replace("TOUCH", touch))
        codes.append(yakjob.compile_mapper(tmp_path / f"m{n}.rs"))
    expected = grouped(sales, lambda row: (row.city,), (sum, "n"), (max, "x"))
    assert by_columns(client, codes).rows == expected
