"""On a table with row numbers or a typed key, keys and bounds are values of that type."""

import dataclasses
import datetime
import math
import random
import struct
import threading
from collections.abc import Callable

import pytest

from harness import Refused, i64, identity, mapper, u32, u64

EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
START = 1_790_000_000
ROW_VALUE = b"\x01" + i64(0)
SOURCE, TARGET = 1, 2


def big_endian(number):
    return struct.pack(">q", number)


def iso(seconds, hours=0):
    zone = datetime.timezone(datetime.timedelta(hours=hours))
    return (EPOCH + datetime.timedelta(seconds=seconds)).astimezone(zone).isoformat()


def draw_integer(rng):
    return rng.choice([rng.randint(-20, 130), rng.randint(-3000, 3000), rng.randint(-9, 9) << 40])


def draw_natural(rng):
    return abs(draw_integer(rng)) % 5000


def draw_float(rng):
    return rng.choice([rng.randint(-400, 400) / 4, float(rng.randint(-9, 9) * 10**20)])


def draw_seconds(rng):
    return START + rng.randint(-300, 300) * rng.choice([1, 3600])


def draw_instant(rng):
    return draw_seconds(rng) + rng.choice([0, 0, 0.25, 0.5])


def draw_text(rng):
    return "".join(rng.choices("ab9é ", k=rng.randint(1, 4)))


def spell_integer(rng, number):
    return rng.choice(["%d", "%d", "%d.0", "%+d"]) % number


def spell_float(rng, number):
    return rng.choice(["%r", "%.2f", "%.17e"]) % number


def spell_time(rng, seconds):
    return iso(seconds, rng.choice([0, 0, 2, -11])).replace("T", rng.choice("T "))


def declared(kind, value, desc=False):
    """One key column of a declared row."""
    if value is None:
        return b"\x02"
    if kind == "text":
        data = value.encode() + b"\0\0"
    elif kind == "f64":
        (bits,) = struct.unpack("<Q", struct.pack("<d", value + 0.0))
        data = (bits ^ (2**64 - 1 if bits >> 63 else 1 << 63)).to_bytes(8, "big")
    else:
        data = (value + 2**63).to_bytes(8, "big")
    return b"\x01" + (bytes(255 - byte for byte in data) if desc else data)


@dataclasses.dataclass
class Kind:
    """A kind of table with one key column, or none."""

    schema: str
    draw: Callable
    spell: Callable
    # The key that a put of this value makes, and that a load has unless `as_written`.
    store: Callable
    as_written: bool = False
    desc: bool = False
    # The values of bounds, if they can be finer than those of keys.
    draw_bound: Callable | None = None

    @property
    def is_declared(self):
        return self.schema.startswith("rows")


def shortest_float(number):
    return repr(number + 0.0).removesuffix(".0").encode()


def shortest_time(seconds):
    text = iso(seconds).replace("+00:00", "Z")
    return text.replace("000Z", "Z").encode()


def rows(kind, draw, spell, desc=False, **more):
    schema = f"rows\n{kind} {'desc' if desc else 'key'} k\ni64 last v"
    return Kind(schema, draw, spell, lambda value: declared(kind, value, desc), desc=desc, **more)


def cells(layout, kind, draw, spell, store, **more):
    schema = f"{layout}\n{kind} key k\ntext last v"
    return Kind(schema, draw, spell, store, **more)


def numbered(schema):
    return Kind(schema, draw_natural, spell_integer, big_endian)


INTEGERS = draw_integer, spell_integer
KINDS = {
    "numbered csv": numbered("csv\ni64 last k\ntext last v"),
    "numbered json": numbered("json\ni64 last k\ntext last v"),
    "numbered values": numbered("plain\ntext last v"),
    "lines": numbered("numbered"),
    "csv i64": cells("csv", "i64", *INTEGERS, lambda number: b"%d" % number),
    "json i64": cells("json", "i64", *INTEGERS, lambda number: b"%d" % number),
    "csv f64": cells("csv", "f64", draw_float, spell_float, shortest_float, as_written=True),
    "csv time": cells("csv", "time", draw_instant, spell_time, shortest_time, as_written=True),
    "csv as u64": cells("csv", "i64", draw_natural, spell_integer, big_endian),
    "csv as i64": cells("csv", "i64", *INTEGERS, i64),
    "csv as f64": cells("csv", "f64", draw_float, spell_float, lambda x: struct.pack("<d", x)),
    "plain u64": cells("plain", "i64", draw_natural, spell_integer, big_endian),
    "plain i64": cells("plain", "i64", *INTEGERS, big_endian),
    "rows text": rows("text", draw_text, lambda rng, text: text),
    "rows i64": rows("i64", *INTEGERS),
    "rows f64": rows("f64", draw_float, spell_float),
    "rows time": rows("time", draw_seconds, spell_time, draw_bound=draw_instant),
    "rows text desc": rows("text", draw_text, lambda rng, text: text, desc=True),
    "rows i64 desc": rows("i64", *INTEGERS, desc=True),
    "rows time desc": rows("time", draw_seconds, spell_time, desc=True, draw_bound=draw_instant),
}


def load(client, table, records, schema):
    merge = "ROW" if schema.startswith("rows") else "REPLACE"
    client.load(table, records, schema, mode="replace", merge=merge)


def count_before(client, table, start, end, *options):
    (count,) = client.ask(0x11, u32(table), start, end, b"end", b"exclusive", *options)
    return int.from_bytes(count, "little")


class Model:
    """A table, and for each value of its key the stored key and the record's value."""

    def __init__(self, client, kind, rng):
        self.client, self.kind, self.rng = client, kind, rng
        self.rows = {}
        for _ in range(250):
            value = kind.draw(rng)
            key = self.spell(value) if kind.as_written else kind.store(value)
            self.rows[value] = key, self.record(value)
        if kind.is_declared:
            self.rows[None] = kind.store(None), ROW_VALUE
        load(client, SOURCE, self.rows.values(), kind.schema)

    def spell(self, value):
        return b"" if value is None else self.kind.spell(self.rng, value).encode()

    def record(self, value):
        serial = self.rng.randrange(10)
        if self.kind.is_declared:
            return b"\x01" + i64(serial)
        if self.kind.schema.startswith("json"):
            return b'{"k":%d,"v":"%c"}' % (value, 97 + serial)
        return b"%s,%c" % (self.kind.store(value) if self.kind.as_written else b"%r" % value, 97)

    def draw(self):
        present = [value for value in self.rows if value is not None]
        return self.rng.choice(present) if self.rng.random() < 0.5 else self.kind.draw(self.rng)

    def key(self, value):
        return self.rows[value][0] if value in self.rows else self.kind.store(value)

    def given(self, value):
        return self.key(value) if self.rng.random() < 0.2 else self.spell(value)

    def bounds(self, both=False):
        draw = self.kind.draw_bound
        two = [draw(self.rng) if draw and self.rng.random() < 0.5 else self.draw() for _ in "ab"]
        two.sort(reverse=self.kind.desc)
        return [value if both or self.rng.random() < 0.7 else None for value in two]

    def between(self, start, end, with_start=True, with_end=False):
        """The records in stored order."""

        def precedes(a, b, or_equal):
            return or_equal if a == b else (a > b) == self.kind.desc

        def is_in(value):
            if value is None:
                return start is None and end is None
            return (start is None or precedes(start, value, with_start)) and (
                end is None or precedes(value, end, with_end)
            )

        return sorted(record for value, record in self.rows.items() if is_in(value))

    def remove(self, records):
        self.rows = {value: row for value, row in self.rows.items() if row not in records}

    def check_keys(self):
        values = [self.draw() for _ in range(self.rng.choice([1, 3]))]
        keys = [self.given(value) for value in values]
        found = [self.rows.get(value, (None, b""))[1] for value in values]
        assert self.client.get(SOURCE, *keys) == found
        assert self.client.ask(0x12, u32(SOURCE), *keys) == [bytes([bool(x)]) for x in found]
        assert self.client.ask(0x16, u32(SOURCE), *keys) == list(map(self.key, values))
        one = [self.rows[values[0]]] if found[0] else []
        assert self.client.scan(SOURCE, keys[0], keys[0] + b"\0") == one

    def check_write(self):
        value = self.draw()
        key, record, table = self.given(value), self.record(value), u32(SOURCE)
        old = self.rows.get(value, (None, b""))[1]
        way, deletes = self.rng.randrange(3), self.rng.random() < 0.4
        if way == 0 and deletes:
            self.client.ask(0x21, table, key)
        elif way == 0:
            self.client.put(SOURCE, {key: record})
        elif way == 1:
            group = table + u32(1) + bytes([deletes])
            self.client.ask(0x23, group, key, *([] if deletes else [record]))
        else:
            flags = bytes([0, (not old) | deletes << 1])
            new = b"" if deletes else record
            assert self.client.ask(0x25, table, key, old, new, flags=flags)[0] == b"\1"
        self.rows[value] = self.key(value), record
        if deletes:
            del self.rows[value]

    def allowed(self, limit, needs_order=True):
        """The limit, or None where it would count numbers that are stored out of order."""
        described = self.client.ask(0x0C, u32(SOURCE), flags=b"\0")
        is_refused = needs_order and b"key_order" in described and b"time" not in described
        return None if is_refused else limit

    def check_reads(self):
        client, (start, end) = self.client, self.bounds()
        first, last = self.spell(start), self.spell(end)
        records = self.between(start, end)
        assert client.scan(SOURCE, first, last) == records
        assert client.count(SOURCE, first, last) == len(self.between(start, end, with_end=True))
        assert count_before(client, SOURCE, first, last) == len(records)
        assert client.scan(SOURCE, last, first, invert=True) == self.between(
            start, end, with_start=False, with_end=True
        )[::-1]
        options = {"end": "exclusive", "reverse": self.rng.choice(["true", "false"])}
        limit = self.allowed(20, last if options["reverse"] == "true" else first)
        pulled = client.drain(client.start_pull(SOURCE, 7, first, last, limit, options))
        assert pulled == records[:: -1 if options["reverse"] == "true" else 1][:limit]

    def check_split_points(self):
        start, end = self.bounds()
        first, last = self.spell(start), self.spell(end)
        records = self.between(start, end)
        cuts = self.client.ask(0x15, u32(SOURCE), u32(4), first, last)
        assert len(cuts) == 3 or len(records) < 20
        if self.kind.is_declared and first and not last:
            last = b"\x02"
        parts = [self.client.scan(SOURCE, *two) for two in zip([first, *cuts], [*cuts, last])]
        assert sorted(record for part in parts for record in part) == records
        assert max(map(len, parts)) <= len(records) / 2 + 5

    def check_delete_range(self):
        start, end = self.bounds(both=self.kind.desc)
        limit = self.rng.choice([3, 10, 10, None if len(self.between(start, end)) < 40 else 1])
        if limit and not self.allowed(limit):
            with pytest.raises(Refused, match="a limit would"):
                self.client.ask(0x22, u32(SOURCE), u64(limit), self.spell(start), self.spell(end))
            start, *_, end = sorted(self.rng.choices(sorted(self.rows), k=20))[:3]
            limit = None
        self.client.ask(0x22, u32(SOURCE), u64(limit), self.spell(start), self.spell(end))
        self.remove(self.between(start, end)[:limit])

    def check_jobs(self):
        client, (start, end) = self.client, self.bounds()
        first, last = self.spell(start), self.spell(end)
        limit = self.allowed(self.rng.choice([None, 15]), first)
        records = self.between(start, end)[:limit]
        client.truncate(TARGET)
        client.ask(0x24, u32(SOURCE), u32(TARGET), u64(limit), first, last)
        assert client.scan(TARGET) == records
        client.truncate(TARGET)
        client.succeed(client.start_copy(SOURCE, TARGET, first, last, limit))
        assert client.scan(TARGET) == records
        client.truncate(TARGET)
        bounds = {"yak.start": first, "yak.end": last, **({"yak.limit": limit} if limit else {})}
        client.run(identity(), SOURCE, TARGET, params=bounds)
        assert client.scan(TARGET) == records


@pytest.mark.parametrize("name", KINDS)
def test_every_request_agrees_with_a_model(client, name):
    model = Model(client, KINDS[name], random.Random(name))
    for step in range(24):
        for _ in range(3):
            model.check_keys()
            model.check_write()
        model.check_reads()
        model.check_split_points()
        if step % 4 == 0:
            model.check_delete_range()
        if step == 10:
            model.check_jobs()
            client.ask(0x02, u32(SOURCE))
        assert client.scan(SOURCE) == model.between(None, None)


@pytest.mark.parametrize("name", [name for name in KINDS if "text" not in name])
def test_what_is_no_value_is_refused_and_changes_nothing(client, name):
    model = Model(client, KINDS[name], random.Random(name))
    value = model.draw()
    table, good, record = u32(SOURCE), model.spell(value), model.record(value)
    other_put = [u32(0) + u32(1) + b"\0", b"k", b"v"]
    requests = [
        lambda: client.get(SOURCE, b"x1"),
        lambda: client.ask(0x12, table, good, b"x1"),
        lambda: client.put(SOURCE, {good: record, b"x1": record}),
        lambda: client.ask(0x21, table, good, b"x1"),
        lambda: client.ask(0x23, *other_put, table + u32(1) + b"\1", b"x1"),
        lambda: client.ask(0x25, table, b"x1", b"", record, flags=b"\0\1"),
        lambda: client.ask(0x26, table, b"x1", i64(1)),
        lambda: client.count(SOURCE, b"x1"),
        lambda: client.scan(SOURCE, b"", b"x1234567"),
        lambda: client.ask(0x15, table, u32(2), b"x1", b""),
        lambda: client.ask(0x03, table, b"x1", b""),
        lambda: client.ask(0x22, table, b"", good, b"x1"),
        lambda: client.ask(0x24, table, u32(TARGET), b"", b"", b"x1"),
        lambda: client.start_copy(SOURCE, TARGET, b"x1"),
        lambda: client.start_pull(SOURCE, end=b"x1"),
        lambda: client.start_pull(SOURCE, end=b"x1", kind=0x43),
        lambda: client.start(0x40, table, b"x1", b"", b""),
        lambda: client.submit(identity(), params={"yak.end": "x1"}),
    ]
    for request in requests:
        with pytest.raises(Refused, match='table 1 .*"x1.*" is not'):
            request()
    assert client.tables() == [SOURCE]
    assert client.scan(SOURCE) == model.between(None, None)


def test_several_key_columns_take_their_values_with_a_nul_between_them(client):
    cities, days = ["", "Oslo", "Oslo S", "Rome", None], [START + 86400, START, None]
    keys = {
        (city, day): declared("text", city) + declared("time", day, desc=True)
        for city in cities
        for day in days
    }
    schema = "rows\ntext key city\ntime desc day\ni64 last v"
    load(client, 1, {key: ROW_VALUE for key in keys.values()}, schema)
    named = {key: values for values, key in keys.items()}
    late, early = (iso(day).encode() for day in days[:2])

    def pull(start=b"", end=b"", **options):
        apid = client.start_pull(1, start=start, end=end, options=options)
        return [named[key] for key, _ in client.drain(apid)]

    assert client.describe(1)[1]["key_type"] == "text,time"
    stored = client.ask(0x16, u32(1), b"Oslo\0" + early, b"Rome\0", b"\0" + late)
    assert [named[key] for key in stored] == [("Oslo", START), ("Rome", None), ("", days[0])]
    assert pull(b"Oslo", b"Oslo") == [("Oslo", day) for day in days]
    assert pull(b"Oslo\0" + early, b"Oslo S\0" + late) == [
        ("Oslo", START),
        ("Oslo", None),
        ("Oslo S", days[0]),
    ]
    assert pull(b"P") == [("Rome", day) for day in days]
    assert pull(b"\x02") == [(None, day) for day in days]
    assert pull(prefix="Os") == [(city, day) for city in cities[1:3] for day in days]
    assert pull(prefix=b"Oslo\0" + early) == [("Oslo", START)]
    with pytest.raises(Refused, match="key columns city, day"):
        client.ask(0x21, u32(1), b"Oslo")
    later = iso(START + 0.5).encode()
    client.put(1, {b"Oslo\0" + later: ROW_VALUE})
    named[client.ask(0x16, u32(1), b"Oslo\0" + later)[0]] = ("Oslo", START + 0.5)
    assert pull(prefix=b"Oslo\0" + late) == [("Oslo", days[0])]
    assert pull(b"Oslo\0" + later, b"Oslo\0" + later) == [("Oslo", START + 0.5)]
    with pytest.raises(Refused, match="swap them"):
        pull(b"Oslo\0" + early, b"Oslo\0" + late)


def test_a_descending_key_refuses_ranges_that_could_mean_the_other_side(client):
    records = {declared("i64", n, desc=True): ROW_VALUE for n in range(10)}
    load(client, 1, records, KINDS["rows i64 desc"].schema)
    for start, end in [(b"", b"3"), (b"3", b""), (b"3", b"7")]:
        with pytest.raises(Refused, match="from the greatest down"):
            client.ask(0x22, u32(1), b"", start, end)
    assert client.dump(1) == records


def load_integers(client, numbers):
    load(client, 1, {b"%d" % n: b"%d,a" % n for n in numbers}, KINDS["csv i64"].schema)


def test_long_runs_of_keys_that_are_stored_as_text_are_read_and_deleted_by_value(client):
    load_integers(client, range(120_000))
    assert client.describe(1)[1]["key_order"] == "value"
    assert client.count(1, b"99", b"100000") == 99_902
    cuts = client.ask(0x15, u32(1), u32(4), b"", b"")
    sizes = [count_before(client, 1, *two) for two in zip([b"", *cuts], [*cuts, b""])]
    assert sum(sizes) == 120_000 and len(sizes) == 4 and min(sizes) > 10_000
    client.ask(0x22, u32(1), b"", b"25", b"119990")
    assert sorted(map(int, client.dump(1))) == [*range(25), *range(119_990, 120_000)]


def test_bounds_can_be_stored_bytes(client):
    load_integers(client, range(200))
    as_bytes = {"bounds": "bytes", "end": "exclusive"}
    assert count_before(client, 1, b"1", b"2", b"bounds", b"bytes") == 111
    assert client.count(1, prefix=1, bounds="bytes") == 111
    cuts = client.ask(0x15, u32(1), u32(3), b"", b"", b"bounds", b"bytes")
    parts = [
        client.drain(client.start_pull(1, start=start, end=end, options=as_bytes))
        for start, end in zip([b"", *cuts], [*cuts, b""])
    ]
    assert len(parts) == 3 and sum(parts, []) == client.scan(1)
    job = client.run(identity(), params={"yak.end": "2", "yak.bounds": "bytes"})
    assert job["records_in"] == 112


def test_what_cannot_be_done_by_value_is_refused(client):
    load_integers(client, range(200))
    client.succeed(client.start_copy(1, 2))
    for request, advice in [
        (lambda: client.count(1, prefix="1"), "give a start and an end"),
        (lambda: client.scan(1, b"19", limit=10), "pull job"),
        (lambda: client.scan(1, b"19\0"), "pull job"),
        (lambda: client.ask(0x24, u32(1), u32(2), b"", b"", b"9", flags=b"\0\1"), "delete"),
        (lambda: client.start_copy(1, 2, end=b"9", options={"mode": "replace"}), "delete"),
    ]:
        with pytest.raises(Refused, match=advice):
            request()
    assert client.count(2) == 200


def test_a_bad_record_leaves_a_range_by_value_as_it_is(client):
    load_integers(client, range(200))
    code = mapper('MAP { if (KEY_IS("3")) abort(); PASS; return 0; }')
    client.run(code, params={"yak.end": 9, "yak.max-bad-records": 1}, workers=1)
    assert sorted(map(int, client.dump(2))) == [0, 1, 2, 4, 5, 6, 7, 8]


def test_each_input_of_a_job_reads_the_bounds_by_its_own_type(client):
    load_integers(client, range(1, 200))
    load(client, 3, {big_endian(n): b"line" for n in range(1, 200)}, "numbered")
    client.run(identity(), params={"yak.end": 3, "yak.inputs": 3})
    assert list(client.dump(2)) == [big_endian(1), big_endian(2), b"1", b"2"]


def test_an_increment_takes_a_value_as_its_key(client):
    schema = "plain\ni64 key k\ni64 last n"
    client.load(1, {big_endian(7): i64(1)}, schema, merge="INT64ADD")
    assert client.ask(0x26, u32(1), b"7.0", i64(2)) == [i64(3)]
    assert client.dump(1) == {big_endian(7): i64(3)}


def test_the_special_floats_have_their_places(client):
    texts = [b"-inf", b"-0.0", b"1e-3", b"inf", b"nan"]
    load(client, 1, {text: text + b",a" for text in texts}, KINDS["csv f64"].schema)
    assert client.ask(0x16, u32(1), b"0", b"0.001", b"%r" % math.inf) == texts[1:4]
    assert {key for key, _ in client.scan(1, b"0", b"inf")} == {b"-0.0", b"1e-3"}


def test_keys_without_a_key_column_are_bytes_unless_they_are_row_numbers(client):
    load(client, 1, {b"ann": b"a", b"bob": b"b"}, "csv\ntext last v")
    client.put(1, {b"3": b"c"})
    assert client.scan(1, b"", b"b") == [(b"3", b"c"), (b"ann", b"a")]
    assert "key_type" not in client.describe(1)[1]


def test_digits_do_not_delete_the_row_numbers_of_a_table_without_columns(client):
    client.put(1, {big_endian(n): b"line" for n in range(1, 6)})
    with pytest.raises(Refused, match="--keys u64"):
        client.ask(0x22, u32(1), b"", b"", b"3")
    client.ask(0x22, u32(1), b"", b"", big_endian(3))
    assert client.count(1) == 3


def test_a_key_of_another_kind_can_be_reached_but_is_in_no_deleted_range(client):
    """Puts could add such keys to the tables of format 2."""
    kind = KINDS["numbered csv"]
    load(client, 1, {b"odd": b"0,a", **{kind.store(n): b"1,a" for n in range(1, 99)}}, kind.schema)
    cuts = client.ask(0x15, u32(1), u32(3), b"", b"")
    assert sum(count_before(client, 1, *two) for two in zip([b"", *cuts], [*cuts, b""])) == 99
    client.ask(0x22, u32(1), b"", b"3", b"")
    assert client.count(1) == 3 and client.get(1, b"odd") == [b"0,a"]
    client.ask(0x21, u32(1), b"odd")
    assert client.count(1) == 2


def test_a_copy_clears_the_range_that_its_bounds_mean_in_the_target(client):
    load(client, 2, {big_endian(n): b"line" for n in range(1, 6)}, "numbered")
    client.open(1)
    client.ask(0x24, u32(1), u32(2), b"", b"", b"3", flags=b"\0\1")
    client.succeed(client.start_copy(1, 2, b"5", options={"mode": "replace"}))
    assert list(client.dump(2)) == [big_endian(3), big_endian(4)]


def test_the_type_of_key_changes_with_the_table(client):
    def stored():
        return client.ask(0x16, u32(1), b"3")[0]

    client.put(1, {big_endian(3): b"bytes"})
    assert stored() == b"3" and client.get(1, b"3") == [b""]
    load(client, 1, {big_endian(3): b"line"}, "numbered")
    assert client.get(1, b"3") == client.get(1, b"3") == [b"line"]
    assert client.describe(1)[1]["key_type"] == "row" and client.columns_of(1) is None
    client.load(1, {big_endian(4): b"more"})
    client.ask(0x24, u32(1), u32(2), b"", b"", b"")
    assert client.get(1, b"4") == client.get(2, b"4") == [b"more"]
    load(client, 1, {declared("i64", 3): ROW_VALUE}, KINDS["rows i64"].schema)
    assert stored() == declared("i64", 3)
    client.open(1, MergeOperator="APPEND")
    assert stored() == b"3"
    load(client, 1, {big_endian(3): b"line"}, "numbered")
    assert stored() == big_endian(3)
    client.truncate(1)
    assert stored() == b"3"


def test_no_request_mixes_up_the_keys_from_before_and_after_a_commit(daemon):
    """Whichever table a put meets, it overwrites the one record, and a get finds that."""
    tables = [
        ({big_endian(3): b"3,a"}, KINDS["numbered csv"].schema),
        ({b"3": b"3,a"}, KINDS["csv i64"].schema),
    ]
    loader, done, wrong = daemon.client(), threading.Event(), []
    load(loader, 1, *tables[0])

    def use(client):
        while not done.is_set():
            client.put(1, {b"3": b"3,a"})
            seen = client.get(1, b"3"), client.count(1, b"3", b"4"), client.count(1)
            if seen != ([b"3,a"], 1, 1):
                wrong.append(seen)

    threads = [threading.Thread(target=use, args=[daemon.client()]) for _ in range(2)]
    for thread in threads:
        thread.start()
    try:
        for turn in range(60):
            load(loader, 1, *tables[turn % 2])
    finally:
        done.set()
        for thread in threads:
            thread.join()
    assert not wrong
