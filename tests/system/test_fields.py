"""<yakjob/fields.h>: reading fields, numbers, times and patterns, against Python's own."""

import calendar
import csv
import datetime
import decimal
import io
import json
import math
import random
import re
import struct
from pathlib import Path

import pytest

from harness import columns, f64, i64, mapper, u64, until

pytestmark = pytest.mark.release

FIELDS = """
#include <yakjob/fields.h>
#define VALUE yak_text_of(value, value_len)
/* Emits a text under the record's key and a letter: "=" and its bytes, or "null". */
static void show(const char *key, size_t key_len, char letter, struct yak_text text)
{
    static char name[100], shown[1 << 20];
    memcpy(name, key, key_len);
    name[key_len] = letter;
    shown[0] = '=';
    if (text.data) memcpy(shown + 1, text.data, text.len);
    yak_emit(name, key_len + 1, text.data ? shown : "null", text.data ? text.len + 1 : 4);
}
"""


def fields_mapper(source, *flags, **how):
    return mapper(FIELDS + source, *flags, **how)


def reader():
    """Asks for each name in a parameter, through one buffer, before it uses any answer."""
    return fields_mapper("""
        MAP {
            char name[100];
            struct yak_text texts[26];
            int count = 0;
            for (const char *at = yak_param("names", NULL); *at; at += strlen(name) + 1) {
                sscanf(at, "%[^;]", name);
                texts[count++] = yak_field(name);
            }
            for (int i = 0; i < count; i++) show(key, key_len, 'a' + i, texts[i]);
            return 0;
        }""")


def asking(*names):
    return {"names": "".join(name + ";" for name in names), "yak.mode": "replace"}


def shown(client, width):
    texts = [None if value == b"null" else value[1:] for _, value in client.records(2)]
    return [texts[at : at + width] for at in range(0, len(texts), width)]


def read(client, *names, source=1):
    client.run(reader(), source, params=asking(*names))
    return shown(client, len(names))


def refusal(client, *names):
    return client.run_failing(reader(), params=asking(*names))["error"]


def load(client, values, schema=None):
    encoded = [value.encode() if isinstance(value, str) else value for value in values]
    client.load(1, {b"k%06d" % i: v for i, v in enumerate(encoded)}, schema, mode="replace")


def read_unchecked(client, values, schema, params):
    """Maps records straight from the client, since a table would refuse those that do not fit."""
    sent = {"yak.input": "client", **({"yak.input-columns": schema} if schema else {})}
    apid = client.submit(reader(), params={**params, **sent})
    records = [(b"k%06d" % i, value.encode()) for i, value in enumerate(values)]
    client.ask(0x62, u64(apid), u64(0), *columns(records))
    client.ask(0x63, u64(apid), u64(1))
    return client.wait(apid)


def schema_of(layout, *names):
    return "\n".join([layout, *(f"text last {name}" for name in names)])


def random_text(dice, alphabet):
    return "".join(dice.choices(alphabet, k=dice.choice([0, 1, 3, 8, 30, 70])))


def test_csv_agrees_with_python(client):
    dice = random.Random(1)
    rows, lines = [], []
    for _ in range(5000):
        alphabet = dice.choice(["ab ", "abé\0", 'ab,"\n\r '])
        rows.append([random_text(dice, alphabet) for _ in range(4)])
        line = io.StringIO()
        quoting = dice.choice([csv.QUOTE_MINIMAL] * 3 + [csv.QUOTE_ALL])
        csv.writer(line, quoting=quoting).writerow(rows[-1])
        lines.append(line.getvalue()[:-2])
        rows[-1] = [cell or ("" if quoting == csv.QUOTE_ALL else None) for cell in rows[-1]]
    load(client, [*lines, '5" nail,,,'], schema_of("csv", "id", "ID", "Unit Price", "a.b"))
    rows.append(['5" nail', None, None, None])
    expected = [[None if cell is None else cell.encode() for cell in row] for row in rows]
    assert read(client, "id", "ID", "unit price", "a.b") == expected
    assert 'no column "price"; it has id, ID, Unit Price, a.b' in refusal(client, "price")
    assert '"Id" could be the column "id" or "ID"' in refusal(client, "Id")


class Number(str):
    """As it was written."""


def random_json(dice, depth):
    def blank():
        return dice.choice(["", "", "", " ", "\n\t "])

    kind = dice.randrange(6 if depth < 3 else 4) if depth > 0 else 5
    if kind < 2:
        text = random_text(dice, dice.choice(["ab {}[],:", 'a"\\\n\0é😀']))
        text = json.dumps(text, ensure_ascii=dice.random() < 0.5)
    elif kind < 4:
        text = dice.choice(["null", "true", "false", "-0", "1.50", "1E+400", "9" * 30, "7"])
    elif kind == 4:
        items = [random_json(dice, depth + 1) for _ in range(dice.randrange(3))]
        text = "[" + blank() + ",".join(items) + "]"
    else:
        names = dice.choices(["a", "a", "b", "a.b", "0", "\\u0062"], k=dice.randrange(5))
        members = [f'{blank()}"{name}"{blank()}:{random_json(dice, depth + 1)}' for name in names]
        text = "{" + blank() + ",".join(members) + "}"
    return blank() + text + blank()


def parse(text):
    def refuse(word):
        raise ValueError(word)

    return json.loads(text, parse_int=Number, parse_float=Number, parse_constant=refuse)


def follow(value, steps):
    """The values that a path may lead to, the best first."""
    if not steps:
        yield value
    members = {str(i): item for i, item in enumerate(value)} if type(value) is list else value
    for count in range(len(steps), 0, -1):
        if type(members) is dict and ".".join(steps[:count]) in members:
            yield from follow(members[".".join(steps[:count])], steps[count:])


def is_field(text, value):
    if isinstance(value, str):
        return text == value.encode()
    if value is None:
        return text is None
    return text == text.strip() and parse(text) == value


def test_json_agrees_with_python(client):
    dice = random.Random(2)
    texts = [random_json(dice, 0) for _ in range(3000)]
    paths = ["a", "b", "a.b", "a.0", "a.1.a", "b.a.b", "a.b.0", "0"]
    for schema in (None, "json", schema_of("json", "a", "b", "a.b", "0")):
        assert read_unchecked(client, texts, schema, asking(*paths))["outcome"] == "succeeded"
        for text, fields in zip(texts, shown(client, len(paths)), strict=True):
            for path, field in zip(paths, fields):
                assert is_field(field, next(follow(parse(text), path.split(".")), None)), text


def is_json(text):
    try:
        return type(parse(text)) in (dict, list)
    except ValueError:
        return False


def test_a_malformed_record_is_a_bad_one(client):
    dice = random.Random(3)
    good = '{"a": [1, {"b": -2.5e3}, "x"], "c": {"d": null}, "e": true}'
    damaged = [good[:at] + dice.choice(["", *'",:{}[]1x']) + good[at + 1 :] for at in range(60)]
    damaged += ['{"a":1}{"a":2}', '{"a":{"b":1}', '{"a":"b":1}', '{"a":01}', '{"a":"\\x"}', ""]
    cases = [
        ("json", {text: is_json(text) for text in [good, *damaged]}),
        (
            schema_of("csv", "a", "b"),
            {"1,2": True, "1": False, "1,2,3": False, '"1,2': False, '"1"x,2': False}
            | {"," * 200: False},
        ),
        ("plain\ni64 last a", {"12345678": True, "1234567": False}),
    ]
    for schema, records in cases:
        entry = read_unchecked(client, records, schema, {**asking("a"), "yak.max-bad-records": 100})
        bad = {b"k%06d" % i for i, is_good in enumerate(records.values()) if not is_good}
        assert set(client.bad_records(entry.apid)) == bad
        assert client.count(2) == len(records) - len(bad)
    error = read_unchecked(client, records, schema, asking("a"))["error"]
    assert 'has 7 bytes for the i64 in column "a") on key "k000001"' in error
    assert "yak.max-bad-records" in error


def test_an_empty_array_does_not_hide_a_wrong_path(client):
    load(client, ['{"l": []}', '{"l": [{"n": 1, "tags": []}, {}]}'], "json")
    assert 'has the path "l.0.m"' in refusal(client, "l.0.m")
    found = read(client, "l.0.n", "l.1.n", "l.2.n", "l.0.tags.0", "l.0.tags.0.name")
    assert found == [[None] * 5, [b"1", None, None, None, None]]


def test_names_that_no_json_record_has(client):
    load(client, ['{"Id": 1, "user": {"name": "ann"}}'] * 20000 + ['{"rare": null}'], "json")
    assert read(client, "id", "rare", "USER.Name")[0] == [b"1", None, b"ann"]
    assert 'no record read from table 1 has the path "user.nmae"' in refusal(client, "user.nmae")
    optional = 'MAP { show(key, key_len, 0, yak_field(yak_optional("%s"))); return 0; }'
    for name, found in {"usr": None, "user.nmae": None, "user.name": b"ann"}.items():
        client.run(fields_mapper(optional % name), params={"yak.mode": "replace"})
        assert shown(client, 1)[0] == [found]
    assert 'has the member "usr.name"; they have Id, user, rare' in re.sub(
        "rare, Id, user", "Id, user, rare", refusal(client, "usr.name")
    )
    shard = client.run(reader(), target=3, params={**asking("usr"), "yak.stage": "map"})
    assert shard["paths_absent"] == '"usr" in table 1'
    assert '"rare" in table 1' in shard["paths_present"].splitlines()
    load(client, [f'{{"m{number}": 1}}' for number in range(5000)], "json")
    assert read(client, "m4999")[-1] == [b"1"]
    assert 'has the member "m5000"' in refusal(client, "m5000")

    load(client, ['{"kind": "a"}', '{"kind": "b", "extra": 1}'])
    only_a = 'MAP { if (yak_is(yak_field("kind"), "a")) yak_field("extra"); return 0; }'
    assert "warnings" not in client.run(fields_mapper(only_a))
    load(client, ['{"a": 1}'], schema_of("json", "a", "b"))
    assert read(client, "A", "b") == [[b"1", None]]
    assert 'no column "c.d"; it has a, b' in refusal(client, "c.d")
    load(client, ["ann,30"])
    assert re.search("1 has no columns, .* not JSON; .*yak_match.* load", refusal(client, "a"))


def test_plain_tables_give_numbers_as_text(client):
    records = {struct.pack(">q", 7): f64(0.1), struct.pack(">q", -1): f64(1e5)}
    client.load(1, records, "plain\ni64 key id\nf64 last price")
    assert read(client, "id", "price") == [[b"7", b"0.1"], [b"-1", b"100000"]]


def converted(client, texts, **params):
    """What yak_to_i64, yak_to_f64 and yak_to_time make of each text."""
    code = fields_mapper("""
        MAP {
            int64_t number, time;
            double real;
            struct yak_text text = VALUE, none = {0};
            if (yak_to_i64(none, &number) || yak_to_f64(none, &real) || yak_to_time(none, 0, &time))
                return 1;
            #define SHOW(letter, is_read, x) \\
                show(key, key_len, letter, is_read ? yak_text_of((char *)&x, 8) : none)
            SHOW('a', yak_to_i64(text, &number), number);
            SHOW('b', yak_to_f64(text, &real), real);
            SHOW('c', yak_to_time(text, yak_param("format", NULL), &time), time);
            return 0;
        }""")
    load(client, texts)
    client.run(code, params={"yak.mode": "replace", **params})
    return shown(client, 3)


def whole_number(text):
    may_be_thousands = re.fullmatch(r"\s*[-+]?[1-9]\d{,2}\.000\s*", text)
    try:
        number = decimal.Decimal(text)
        is_whole = -(2**63) <= number < 2**63 and number == int(number)
    except decimal.InvalidOperation:
        return None
    return i64(int(number)) if is_whole and not may_be_thousands else None


def test_numbers_agree_with_python(client):
    dice = random.Random(4)
    texts = ["".join(dice.choices("0123456789" * 3 + "..e-+ ", k=n % 22)) for n in range(9000)]
    texts += [repr(struct.unpack("<d", dice.randbytes(8))[0]) for _ in range(1000)]
    texts += [str(sign * 2**63 + step) for sign in (1, -1) for step in (-1, 0)]
    texts += ["+-1", "0x10", "1e-999", "1e999", "\t5\r\n", "1,5", "-inf", "nan(1)", "5\0", "-0"]
    texts += ["3.0", "3.", "1.5e1", "1.000", "1000.000", "0.000", "-9223372036854775808.0", "0e99"]
    texts += ["9007199254740993.0", "1.0000000000000000001", "1e18", "1e19", "100e-2", "1e", "."]
    texts += ["\u22125", "\u2212-5", "\xa0 5\u202f", "\u20075.5\xa0\t", "1\xa0200", "\xa0", "-"]
    for text, (number, real, _) in zip(texts, converted(client, texts), strict=True):
        text = text.replace("\u2212", "-")
        assert number == whole_number(text), text
        try:
            expected = None if math.isinf(float(text)) and "inf" not in text else f64(float(text))
        except ValueError:
            expected = None
        assert real == expected, text


def test_times_agree_with_python(client):
    dice = random.Random(5)
    times = [
        datetime.datetime.fromtimestamp(
            dice.randrange(-30 * 10**9, 250 * 10**9),
            datetime.timezone(datetime.timedelta(minutes=15 * dice.randrange(-48, 48))),
        )
        for _ in range(500)
    ]
    noon = calendar.timegm((2024, 2, 29, 12, 0, 0))
    iso = {time.isoformat(dice.choice("T ")): int(time.timestamp()) for time in times}
    iso |= {"2024-02-29": noon - 43200, " 20240229T1200Z ": noon, "2024-02-29 12:00:00.999": noon}
    iso |= dict.fromkeys(["2024-02-29 12:00:00 UTC", "2024-02-29 12:00:00.25 +0000 UTC"], noon)
    iso |= dict.fromkeys(["\xa02024/2/29 12:00GMT", "2024-02-29 9:00\u221203:00"], noon)
    wrong = ["2023-02-29", "2024-13-01", "2024-02-29T25:00", "2024-02-29T12:00 EST", "2024", ""]
    wrong += ["2024-02-29T12:", "2024-0229", "2024-02-29T12:00+25", "+999999999999-01-01"]
    wrong += ["2024-02-29 12:00 +0100 UTC", "2024/02-29", "01/02/2024", "2024-02-29 9", "2024229"]
    log = "%d/%b/%Y:%H:%M:%S %z"
    logged = {time.strftime(log): int(time.timestamp()) for time in times}
    logged |= dict.fromkeys(["30/Feb/2024:00:00:00 +0000", "01/Feb/2024:00:00:00 +0000 x"])
    for cases, params in ((iso | dict.fromkeys(wrong), {}), (logged, {"format": log})):
        rows = converted(client, cases, **params)
        found = [time and struct.unpack("<q", time)[0] for _, _, time in rows]
        assert dict(zip(cases, found)) == cases


def test_formats_that_strptime_would_misread(client):
    code = fields_mapper(r"""
        MAP {
            char format[100] = {0};
            const char *bar = memchr(value, '|', value_len);
            memcpy(format, value, bar - value);
            int64_t time;
            struct yak_text text = yak_text_of(bar + 1, value + value_len - bar - 1);
            bool is_read = yak_to_time(text, format, &time);
            show(key, key_len, 'a', yak_text_of(is_read ? (char *)&time : NULL, 8));
            return 0;
        }""")
    cases = {
        "%F %T %Z|2024-01-05 10:00:00 PST": None,
        "%F %T %Z|2024-01-05 10:00:00 GMT": "2024-01-05T10:00",
        "%F %R %z (%Z)|2024-01-05 10:00 -0800 (PST)": "2024-01-05T18:00",
        "%F %z|2024-01-05 +9900": None,
        "%F %H:%M %p|2024-01-05 01:00 PM": "2024-01-05T13:00",
        "%F %H:%M %p|2024-01-05 13:00 AM": None,
        "%p %-I:%M|am 12:30": "1970-01-01T00:30",
        "%F %I:%M:%S,%f %p|2024-01-05 12:00:07,999999999 PM": "2024-01-05T12:00:07",
        "%T.%f|10:00:00.": None,
        "%a %Y-%j|Thu 2024-060": "2024-02-29",
        "%j %Y|366 2024": "2024-12-31",
        "%Y%j|2023366": None,
        "%Y%j|2023000": None,
        "%s.%f %z|86400.5 +0200": "1970-01-02",
        "%s|18446744073709551617": None,
        "%m/%d/%Y|1/5/24": None,
        "%F 100%%f|0001-01-01 100%f": "0001-01-01",
    }
    load(client, cases)
    client.run(code, params={"yak.mode": "replace"})
    for (case, time), [found] in zip(cases.items(), shown(client, 1), strict=True):
        parts = time and datetime.datetime.fromisoformat(time).timetuple()
        assert found == (parts and i64(calendar.timegm(parts))), case
    for format, message in {
        "%G-W%V-%u": 'has "%G", which cannot be read',
        "%F %": 'has "%", which cannot be read',
        "yyyy-MM-dd": "has no conversion",
    }.items():
        load(client, [format + "|x"])
        assert message in client.run_failing(code)["error"]


def test_patterns_share_the_memory_of_their_searches(client):
    code = fields_mapper("""
        MAP {
            char made[40];
            snprintf(made, sizeof made, "^(a|b)*$|%.*s", (int)key_len, key);
            struct yak_text groups[2];
            yak_match(made, VALUE, groups, 2);
            show(key, key_len, 'a', groups[1]);
            return 0;
        }""")
    load(client, ["ab" * 1000] * 200)
    client.run(code, workers=1, params={"yak.memory-mb": 32})
    assert shown(client, 1) == [[b"b"]] * 200


def test_patterns(client):
    code = fields_mapper(r"""
        MAP {
            struct yak_text groups[5];
            char made[40];
            snprintf(made, sizeof made, "^%.*s$", (int)key_len, key);
            if (!yak_match(made, yak_text_of(key, key_len), NULL, 0) ||
                yak_match("", yak_text_of(NULL, 0), NULL, 0)) return 1;
            const char *pattern = yak_param("pattern", NULL);
            if (pattern) yak_match(pattern, VALUE, groups, 5);
            else yak_match("(\\S)(\\S*)=(x)?", VALUE, groups, 5);
            for (int i = 0; i < 5; i++) show(key, key_len, 'a' + i, groups[i]);
            return 0;
        }""")

    def groups(texts, **params):
        load(client, texts)
        client.run(code, params={"yak.mode": "replace", **params})
        return shown(client, 5)

    assert groups([" ab=x", "éa=", b"\xe9\xff=", *["none"] * 9000])[:4] == [
        [b"ab=x", b"a", b"b", b"x", None],
        ["éa=".encode(), "é".encode(), b"a", None, None],
        [b"\xe9\xff=", b"\xe9", b"\xff", None, None],
        [None] * 5,
    ]
    assert [g[0] for g in groups(["a", b"\xff\xc3\xa9a"], pattern="é?a")] == [b"a", "éa".encode()]
    assert groups(["ab" * 50000], pattern="^(a|b)*$")[0][:2] == [b"ab" * 50000, b"b"]

    def error(pattern):
        return client.run_failing(code, params={"pattern": pattern})["error"]

    assert 'the pattern "(a" is wrong at byte 2: missing closing parenthesis' in error("(a")
    load(client, ["a" * 60 + "!b"])
    assert "gave up on the pattern" in error(r"^(\w+\s?)*b$")


def test_patterns_get_machine_code_that_is_not_writable(daemon, client):
    def code_bytes(call):
        spin = 'yak_log("spinning"); for (volatile int i = 0;; i = 1) {}'
        code = fields_mapper(f"MAP {{ {call}; {spin} }}")
        apid = client.submit(code, workers=1, params={"pattern": "a+"})
        until(lambda: "spinning" in client.log(apid))
        maps = "".join(Path(f"/proc/{pid}/maps").read_text() for pid in daemon.workers())
        client.cancel(apid)
        client.wait(apid)
        assert " rwx" not in maps
        anonymous = re.findall(r"^(\w+)-(\w+) r-xp \S+ \S+ 0 *$", maps, re.M)
        return sum(int(end, 16) - int(start, 16) for start, end in anonymous)

    load(client, ["a"])
    without = code_bytes("")
    for pattern in ('"a+"', 'yak_param("pattern", NULL)'):
        assert code_bytes(f"yak_match({pattern}, VALUE, NULL, 0)") > without + 30000


def test_a_released_mapper_may_have_these_names(client):
    code = mapper("""
        const char yak_columns[] = "a,b";
        __attribute__((noinline)) int yak_field(int n) { return n + yak_columns[0]; }
        __attribute__((noinline)) int yak_row(int n) { return yak_field(n) * 2; }
        __attribute__((noinline)) int yak_match(int n) { return yak_row(n) + 1; }
        __attribute__((noinline)) void yak_emit_record(const char *key, size_t len)
        { yak_emit_i64(key, len, yak_match(len)); }
        MAP { yak_emit_record(key, key_len); return 0; }""")
    client.put(1, {b"k": b"v"})
    client.run(code)
    assert client.dump(2) == {b"k": i64(197)}
