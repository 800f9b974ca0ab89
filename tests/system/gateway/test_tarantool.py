"""Tarantool's requests, procedures and configuration."""

import struct
import subprocess
import time

import pytest

from gateway_harness import refusal
from harness import PATIENCE, u32, u64, until
from tarantool import (
    AND,
    ASSIGN,
    CUT,
    CUT_MANY,
    DUPLICATE,
    FAILED,
    LAST,
    MINUS,
    NO_PROCEDURE,
    OR,
    PLUS,
    PUT_BEFORE,
    SPLICE,
    STORAGE,
    TOO_LONG,
    XOR,
    Tarantool,
    call,
    delete,
    field,
    flags_for,
    insert,
    pack,
    select,
    space,
    update,
)

CONFIG = (
    space(0, "HASH 1 0:NUM")
    + space(1, "TREE 1 0:STR 1:NUM64", "HASH 1 2:STR", "BITSET 0 0:STR")
    + "space[1].cardinality = 3\n"
    + space(2, "AVLTREE 1 0:NUM")
    + space(3, "TREE 1 1:NUM64")
    + "space[4].enabled = 0\n"
)
S0, S1, N0, N1, N2 = "00000000", "01000000", "00000000", "01000000", "02000000"
KEY = f"{N1} 04 05000000"
V = f"{N2} 04 05000000 01 76"
W = f"{N2} 04 05000000 01 77"
WIDE = "03000000 01 61 08 0900000000000000 01 78"
NONE, ONE = f"00000000 {N0}", f"00000000 {N1}"
FROM_0_ALL = "00000000 ffffffff"


def error(code, message):
    return f"02{code:02x}0000" + message.encode().hex() + "00"


# The type, the request's body and the reply's.
EXCHANGES = [
    (0xFF00, "", ""),
    (17, f"{S0} {N0} {FROM_0_ALL} {N1} {KEY}", NONE),
    (13, f"{S0} 04000000 {V}", error(49, "there is no tuple to replace")),
    (13, f"{S0} 06000000 {V}", ONE),
    (13, f"{S0} 02000000 {W}", error(55, "Duplicate key exists in unique index 0")),
    (13, f"{S0} 05000000 {W}", f"{ONE} 07000000 {W}"),
    (13, f"{S0} 00000000 {V}", ONE),
    (17, f"{S0} {N0} {FROM_0_ALL} {N1} {KEY}", f"{ONE} 07000000 {V}"),
    (17, f"{S0} {N0} {N1} {N2} 04000000" + KEY * 4, f"00000000 {N2}" + f"07000000 {V}" * 2),
    (17, f"{S0} {N0} {N0} {N0} {N1} {KEY}", NONE),
    (19, f"{S0} 00000000 {KEY} {N1} {N1} 00 01 78", ONE),
    (19, f"{S0} 01000000 {KEY} {N1} {N1} 00 01 77", f"{ONE} 07000000 {W}"),
    (21, f"{S0} 01000000 {KEY}", f"{ONE} 07000000 {W}"),
    (21, f"{S0} 01000000 {KEY}", NONE),
    (19, f"{S0} 01000000 {KEY} {N1} {N1} 00 01 77", NONE),
    (
        13,
        f"{S0} 01000000 03000000 04 05000000 00 8148" + "61" * 200,
        f"{ONE} d0000000 03000000 04 05000000 00 8148" + "61" * 200,
    ),
    (20, f"{S0} {KEY}", ONE),
    (20, f"{S0} {KEY}", NONE),
    (22, f"{N0} 0a {b'box.insert'.hex()} 03000000 01 30 04 05000000 01 76", f"{ONE} 07000000 {V}"),
    (13, f"{S1} 00000000 {WIDE}", ONE),
    # A short key for a NUM64, an empty one for a TREE, and more zero bits for a BITSET.
    (17, f"{S1} {N0} {FROM_0_ALL} {N1} {N2} 01 61 04 09000000", f"{ONE} 0d000000 {WIDE}"),
    (17, f"{S1} {N0} {FROM_0_ALL} {N1} {N0}", f"{ONE} 0d000000 {WIDE}"),
    (17, f"{S1} {N2} {FROM_0_ALL} {N1} {N1} 02 6100", f"{ONE} 0d000000 {WIDE}"),
    (
        13,
        f"{S1} 00000000 {WIDE.replace('61', '62')}",
        error(55, "Duplicate key exists in unique index 1"),
    ),
    (13, f"{S1} {N0} 04{WIDE[2:]} 00", error(2, "a tuple of space 1 must have 3 fields")),
    (13, f"{S0} {N0} {N0}", error(2, "the tuple lacks field 0, which is indexed")),
    (13, f"{S0} {N0} {N1} 01 61", error(38, "field 0 is a NUM, and must have 4 bytes")),
    (13, f"{S0} {N0} {N2} 04 05000000", error(2, "the request is cut short")),
    (13, f"{S0} {N0} {N1} 808080808004 05000000", error(2, "the request is cut short")),
    (13, f"{S0} {N0} {V} 00", error(2, "the request has bytes after its end")),
    (13, f"04000000 {N0} {V}", error(57, "Space 4 does not exist")),
    (18, "", error(2, "there is no request type 18")),
    (17, f"{S0} {N0} {FROM_0_ALL} {N0}", error(2, "a select needs a key")),
    (17, f"{S0} {N1} {FROM_0_ALL} {N1} {KEY}", error(53, "space 0 has no index 1")),
    (17, f"{S0} {N0} {FROM_0_ALL} {N1} {N0}", error(45, "the key has 0 parts, and index 0 has 1")),
    (17, f"{S0} {N0} {FROM_0_ALL} {N1} {V}", error(47, "the key has 2 parts, and index 0 has 1")),
    (20, f"{S0} {V}", error(45, "the key has 2 parts, and index 0 has 1")),
    (20, f"{S0} {N1} 01 61", error(38, "key part 0 is a NUM, and must have 4 bytes")),
    (19, f"{S0} {N0} {KEY} {N0}", error(2, "an update takes 1 to 4000 operations")),
    (19, f"{S0} {N0} {KEY} {N1} {N1} 00", error(2, "the update's operations are malformed")),
    (19, f"{S0} {N0} {KEY} {N1} {N1} 0a 00", error(44, "there is no update operation 10")),
    (19, f"{S0} {N0} {KEY} {N1} 03000000 00 00", error(54, "the tuple has no field 3")),
    (
        19,
        f"{S0} {N0} {KEY} {N1} {N1} 01 04 {N1}",
        error(40, "field 1 is not a number of 4 or 8 bytes"),
    ),
    (
        19,
        f"{S0} {N0} {KEY} {N1} {N0} 01 01 01",
        error(41, "the argument for field 0 must have 4 bytes"),
    ),
    (
        19,
        f"{S0} {N0} {KEY} {N1} {N1} 05 0b 04 feffffff 04 {N0} 00",
        error(42, "the splice starts before its field"),
    ),
    (19, f"{S0} {N0} {KEY} {N1} {N1} 09 04 {N0}", error(56, "the count of fields to delete is 0")),
    (22, f"{N0} 01 66 {N0}", error(50, 'there is no stored mapper named "f", and no Lua')),
    (22, f"{N0} 0a {b'box.select'.hex()} {N0}", error(51, "the call lacks its space")),
    (
        22,
        f"{N0} 10 {b'box.select_range'.hex()} 03000000 01 31 01 32 01 31",
        error(10, "such a range needs a TREE index"),
    ),
    (0xFF00, "", ""),
]


@pytest.fixture
def gateway(daemon, open_gateway, tmp_path):
    return open_gateway(daemon, *flags_for(tmp_path, CONFIG), "--max-message-mb", 1)


@pytest.fixture
def box(gateway):
    return gateway.connect("tarantool", Tarantool)


def framed(kind, number, body):
    return struct.pack("<III", kind, len(bytes.fromhex(body)), number).hex() + body


def test_every_request_and_error_byte_for_byte(box, client):
    both = [
        (framed(kind, number, asked), framed(kind, number, answered))
        for number, (kind, asked, answered) in enumerate(EXCHANGES)
    ]
    for asked, answered in both:
        box.expect(asked, answered)
    assert client.scan(client.find("tarantool.0")) == [(b"\0\0\0\5", bytes.fromhex(V))]
    assert client.scan(client.find("tarantool.1")) == [
        (bytes.fromhex("61 0000 0000000000000009"), bytes.fromhex(WIDE))
    ]
    box.ask(delete(0, [u32(5)]))
    box.expect(*map("".join, zip(*both)))

    half = [(u32(n), bytes(600_000)) for n in (1, 2)]
    assert box.exchange(*(insert(2, fields) for fields in half)) == [[half[0]], [half[1]]]
    too_many = error(43, "the reply would be over --max-message-mb; ask for fewer tuples")
    box.expect(framed(17, 8, f"{N2} {N0} {FROM_0_ALL} {N1} {N0}"), framed(17, 8, too_many))
    client.put(client.find("tarantool.0"), {b"\0\0\0\5": b"junk"})
    junk = r'the record "\x00\x00\x00\x05" of table tarantool.0 is not a tuple'
    box.expect(
        framed(17, 8, f"{S0} {N0} {FROM_0_ALL} {N1} {KEY}"),
        framed(17, 8, error(39, junk + "; overwrite or remove it")),
    )
    assert box.ask(update(2, [u32(1)], (2, ASSIGN, half[0][1]))) == TOO_LONG
    assert box.ask(select(2, 0, [], limit=1)) == [half[0]]
    too_large = error(2, "the request is over --max-message-mb")
    box.expect("0d000000 00001000 09000000", framed(13, 9, too_large))
    assert box.is_closed()


def splice(offset, length, text):
    return field(struct.pack("<i", offset)) + field(struct.pack("<i", length)) + field(text)


def test_update_operations(box):
    key, small, wide, text = start = (u32(1), u32(12), u64(12), b"abcde")
    cases = [
        ([(1, PLUS, u32(2**32 - 13))], (key, u32(2**32 - 1), wide, text)),
        ([(1, MINUS, u32(13)), (2, MINUS, u64(13))], (key, b"\xff" * 4, b"\xff" * 8, text)),
        ([(2, PLUS, u32(2**32 - 2))], (key, small, u64(10), text)),
        ([(1, AND, u32(6)), (2, XOR, u64(6)), (1, OR, u32(5))], (key, u32(5), u64(10), text)),
        ([(3, SPLICE, splice(1, 2, b"XYZ"))], (*start[:3], b"aXYZde")),
        ([(3, SPLICE, splice(-2, 99, b""))], (*start[:3], b"abc")),
        ([(3, SPLICE, splice(99, 1, b"!"))], (*start[:3], b"abcde!")),
        ([(3, SPLICE, splice(1, -1, b"-"))], (*start[:3], b"a-e")),
        ([(3, SPLICE, splice(2, -9, b"+"))] * 2, (*start[:3], b"ab++cde")),
        ([(4, ASSIGN, b"x"), (LAST, ASSIGN, b"")], (*start, b"x", b"")),
        ([(4, PUT_BEFORE, b"x"), (LAST, PUT_BEFORE, b"z")], (*start, b"x", b"z")),
        ([(1, PUT_BEFORE, b"x"), (2, CUT, b"any"), (LAST, CUT, b"")], (key, b"x", wide)),
        ([(1, CUT_MANY, u32(2))], (key, text)),
        ([(2, CUT_MANY, u32(LAST)), (LAST, CUT_MANY, b"")], (key,)),
        ([(1, PLUS, u32(1))] * 4000, (key, u32(4012), wide, text)),
        ([(0, ASSIGN, key)], start),
        ([(0, PLUS, u32(2))], (u32(3), *start[1:])),
        ([(0, CUT, b"")], start[1:]),
        ([(LAST, CUT, b"")] * 4 + [(LAST, ASSIGN, u32(4))], (u32(4),)),
        ([(0, ASSIGN, u32(2))], DUPLICATE),
        ([(1, PLUS, u32(1))] * 4001, 2),
        ([(1, ASSIGN, b""), (0, CUT_MANY, u32(4))], 2),
        ([(1, ASSIGN, b""), (0, ASSIGN, b"")], 38),
        ([(1, PLUS, u64(1))], 41),
        ([(1, CUT_MANY, b"1")], 41),
        ([(3, SPLICE, b"x")], 2),
        ([(LAST, PLUS, u32(1))], 54),
        ([(4, CUT, b"")], 54),
    ]
    other = (u32(2),)
    box.ask(insert(2, other))
    for operations, wanted in cases:
        left = start if isinstance(wanted, int) else wanted
        _, result, stored, deleted = box.exchange(
            insert(2, start), update(2, [key], *operations), select(2, 0, []), delete(2, left[:1])
        )
        assert result == (wanted if isinstance(wanted, int) else [wanted]), operations[:3]
        assert sorted(stored) == sorted([left, other]) and deleted == [left]


@pytest.mark.release
def test_an_update_does_a_bounded_amount_of_work(daemon, open_gateway, tmp_path):
    box = open_gateway(daemon, *flags_for(tmp_path, CONFIG)).connect("tarantool", Tarantool)
    row = (u32(1), *[b""] * 60_000)
    box.ask(insert(2, row))
    assert box.ask(update(2, row[:1], *[(1, CUT, b"")] * 4000)) == TOO_LONG
    assert box.ask(update(2, row[:1], *[(LAST, CUT, b"")] * 4000)) == [row[:-4000]]


def test_procedures(box):
    a, b, c = (u32(1), b"a"), (u32(2), b"b"), (u32(3), b"c")
    for asked, wanted in [
        (("box.auto_increment", 2, "a"), [a]),
        (("box.replace", 2, *b), [b]),
        (("box.insert", 2, *b), DUPLICATE),
        (("box.auto_increment", 2, "c"), [c]),
        (("box.auto_increment", 0, "c"), 10),
        (("box.select", 2, 0, u32(2)), [b]),
        (("box.select", 2, 0), [a, b, c]),
        (("box.select", u32(2), 0), FAILED),
        (("box.select", 9, 0), 57),
        (("box.select_limit", 2, 0, 1, 1), [b]),
        (("box.select_range", 2, 0, 5, u32(2)), [b, c]),
        (("box.select_reverse_range", 2, 0, 5, u32(2)), [b, a]),
        (("box.select_reverse_range", 2, 0, 2), [c, b]),
        (("box.select_reverse_range", 0, 0, 2), 10),
        (("box.update", 2, u32(3), "=p!p", 1, "x", -1, "y"), [(u32(3), b"x", b"y")]),
        (("box.update", 2, u32(3), "-p#p", 0, u32(4), 1, ""), [(u32(LAST), b"y")]),
        (("box.update", 2, u32(3), "=p", 1, "x"), []),
        (("box.update", 2, u32(1), "=i", 1, "x"), FAILED),
        (("box.update", 2, u32(1), "?p", 1, "x"), FAILED),
        (("box.update", 2, u32(1), "=p", "one", "x"), FAILED),
        (("box.update", 2), FAILED),
        (("box.auto_increment", 2), FAILED),
        (("box.delete", 2, u32(2)), [b]),
        (("box.delete", 2, u32(2)), []),
        (("box.counter.dec", 0, u32(7)), [(u32(0),)]),
        (("box.counter.inc", 0, u32(7)), [(u32(1),)]),
        (("box.counter.inc", 0, u32(7)), [(u32(2),)]),
        (("box.select_range", 0, 0, 5), [(u32(7), u32(2))]),
        (("box.counter.dec", 0, u32(7)), [(u32(1),)]),
        (("box.counter.dec", 0, u32(7)), [(u32(0),)]),
        (("box.select", 0, 0, u32(7)), []),
        (("box.counter.inc", 2, u32(1)), 40),
        (("box.counter.inc", 3, u64(1)), FAILED),
        (("box.dostring", "return 1"), NO_PROCEDURE),
    ]:
        assert box.ask(call(*asked)) == wanted, asked
    assert "no Lua" in box.message
    before = time.time()
    [(seconds,)], [(microseconds,)] = box.exchange(call("box.time"), call("box.time64"))
    assert int(before) <= struct.unpack("<I", seconds)[0] <= time.time()
    assert int(before) <= struct.unpack("<Q", microseconds)[0] / 1e6 <= time.time()


PERL = r"""
use MR::Tarantool::Box;
my $box = MR::Tarantool::Box->new({servers => $ARGV[0], timeout => 60, raise => 0, spaces => [{
    space => 0, name => 'people', format => 'L&L', default_index => 'id',
    indexes => [{index_name => 'id', keys => [0]}, {index_name => 'both', keys => [1, 2]}]}]});
sub show { print join(' ', map { join ',', @$_ } @_), "\n" }
$box->Insert(@$_) or die $box->ErrorStr for [1, 'ann', 30], [2, 'bob', 40], [3, 'ann', 20];
printf "%x\n", $box->Error unless $box->Add(1, 'eve', 0);
printf "%x\n", $box->Error unless $box->Replace(9, 'eve', 0);
show $box->Select(3, 9, 1);
show $box->Select([['ann']], {use_index => 'both'});
my @changes = ([2 => add => 2], [1 => splice => [1, 1, 'ar']]);
show $box->UpdateMulti(2, @changes, {want_updated_tuple => 1});
$box->Delete(1) or die $box->ErrorStr;
show $box->Delete(3, {want_deleted_tuple => 1});
show @{$box->Call('box.select_range', [0, 1, 10], {unpack_format => 'L&L'})};
"""


@pytest.mark.release
def test_the_perl_client(daemon, open_gateway, tmp_path):
    config = space(0, "HASH 1 0:NUM", "TREE 0 1:STR 2:NUM")
    host, port = open_gateway(daemon, *flags_for(tmp_path, config)).addresses["tarantool"]
    command = ["/usr/bin/perl", "-e", PERL, f"{host}:{port}"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert done.stdout.splitlines() == [
        "3702",
        "3102",
        "3,ann,20 1,ann,30",
        "3,ann,20 1,ann,30",
        "2,barb,42",
        "3,ann,20",
        "2,barb,42",
    ], done.stderr


VARIED_CONFIG = """\ufeff# A comment with a " in it
slab_alloc_arena = 0.1, logger="cat - >> \\"a # b\\".log"
opt later_setting = { a = [], b = NULL }
/* space[1].enabled = 1 /* nested */ space[2].enabled = 1 */
space = [
    { enabled = false }
    { enabled = TRUE, cardinality = -1, estimated_rows = 5,
      index = [{ type = tree unique = yes key_field = [{ fieldno = 1, type = "num64" },] }] },
]
space[70].enabled = 1
space[70].enabled = disable
space[9] = { enabled = "1", index[0] = { type = HASH, unique = on } }  # More below.
[space[9].index[0]]
key_field[0].fieldno=0
key_field[0].type=Str
key_field[1].fieldno=-1
"
""".replace("\n", "\r\n")


def test_configuration(daemon, open_gateway, tmp_path):
    gateway = open_gateway(daemon, *flags_for(tmp_path, VARIED_CONFIG))
    box = gateway.connect("tarantool", Tarantool)
    row = (b"k", u64(1))
    assert box.exchange(*(insert(n, row) for n in (0, 1, 2, 9, 70))) == [57, [row], 57, [row], 57]
    assert box.exchange(select(1, 0, [u64(1)]), select(9, 0, [b"k"])) == [[row], [row]]

    good = space(0, "TREE 1 0:NUM")
    for config, cause in [
        ("port = 1", "no space is enabled"),
        (good + "a b", 'line 6: expected "=" at "b"'),
        (good + "a = {\nb = 1", 'line 7: expected "}", but the file ends'),
        (good + 'a = "b\n\n', "line 6: the quote is never closed"),
        (good + "/*\n\n", "line 6: the comment is never closed"),
        ("a = {" * 17, "line 1: the name has over 16 parts"),
        (good + "space[0].index[10].unique = 1", "line 6: index needs a number from 0 to 9"),
        (good + "space[0].cardinality = x", 'line 6: cardinality is "x"'),
        (good + "space[1].cardinality = 1", "line 6: space[1] lacks enabled"),
        (good + "space[0].index[2].unique = 1", "line 1: space[0].index[1] is missing"),
        (good + "space[0].index[1].type = TREE", "line 6: space[0].index[1] lacks unique"),
        (space(0, "RTREE 1 0:NUM"), 'line 2: type is "RTREE"'),
        (space(0, "TREE 1 0:INT"), 'line 5: type is "INT"'),
        (space(0, "TREE 0 0:NUM"), "line 2: space[0].index[0] must be unique"),
        (space(0, "TREE 1 0:NUM", "TREE 0 0:STR"), "line 8: space[0].index[1].key_field[0] gives"),
    ]:
        assert f"tarantool.cfg: {cause}" in refusal(
            "--server", daemon.endpoint, *flags_for(tmp_path, config)
        )[1]
    flags = ("--server", daemon.endpoint, "--tarantool", "127.0.0.1:0")
    assert "needs --tarantool-config" in refusal(*flags)[1]
    assert "No such file" in refusal(*flags, "--tarantool-config", tmp_path / "none")[1]


def test_records_that_the_space_cannot_have(daemon, client, open_gateway, tmp_path):
    def start(primary):
        gateway = open_gateway(daemon, *flags_for(tmp_path, space(0, primary)))
        return gateway, gateway.connect("tarantool", Tarantool)

    # Only the last tuple shows that the two definitions differ.
    rows = [(u32(n), u32(n)) for n in range(200)] + [(u32(200), u32(500))]
    gateway, box = start("TREE 1 0:NUM")
    assert box.exchange(*(insert(0, row) for row in rows)) == [[row] for row in rows]
    table = client.find("tarantool.0")
    client.load(table, {b"\0\0\1\0": b"junk"})
    bad = [u32(256)]
    asked = [select(0, 0, bad), select(0, 0, []), update(0, bad, (1, ASSIGN, b"")), delete(0, bad)]
    assert box.exchange(*asked) == [STORAGE] * 4 and "is not a tuple" in box.message
    assert box.exchange(insert(0, bad), delete(0, bad)) == [[tuple(bad)]] * 2
    gateway.stop()

    gateway, box = start("TREE 1 1:NUM")
    assert box.exchange(select(0, 0, [u32(500)]), insert(0, rows[0])) == [STORAGE] * 2
    assert r'under "\x00\x00\x00\xc8", which is not its primary key' in box.message
    client.ask(0x21, u32(table), b"\0\0\0\xc8")
    assert box.ask(select(0, 0, [])) == rows[:-1]
    client.load(table, {u32(500): pack(rows[-1])})
    until(lambda: box.ask(select(0, 0, [u32(500)])) == STORAGE)
