"""Inputs for tarantool.c."""

import struct


def fields(*items):
    return b"".join(bytes([len(item)]) + item for item in items)


def pack(*items):
    return struct.pack("<I", len(items)) + fields(*items)


ONE = struct.pack("<I", 1)
KEY = pack(b"a\0b", ONE, bytes(8))
STORED = pack(b"a\0b", ONE, bytes(8), b"text")
CALLS = [
    (b"box.update", b"0", b"k", b"=p#p", b"3", b"x", b"-1", b""),
    (b"box.select_limit", b"0", b"1", b"2", b"3", b"k"),
    (b"box.counter.inc", b"0", b"k"),
]
REQUESTS = [
    (13, bytes(8) + STORED),
    (17, bytes(16) + struct.pack("<I", 2) + KEY + KEY),
    (20, bytes(4) + KEY),
    (21, bytes(8) + KEY),
    (0xFF00, b""),
    *((22, bytes(4) + fields(name) + pack(*arguments)) for name, *arguments in CALLS),
    *(
        (19, bytes(8) + KEY + struct.pack("<I", 2) + (ONE + bytes([code]) + fields(argument)) * 2)
        for code in range(10)
        for argument in (ONE, fields(ONE, ONE, b"x"))
    ),
]
CONFIGS = [
    b"""# a
    opt port = 1 /* b /* c */ */
    space = [{enabled = 1, cardinality = 3, index = [{type = "TREE", unique = true,
        key_field = [{fieldno = 0, type = NUM}, {fieldno = 2, type = STR}]}]}]
    """,
    b"""space[7].enabled = 1
    space[7].index[1] = {type = BITSET unique = 0 key_field[0] = {fieldno = 1 type = NUM64}}
    [space[7].index[0]]
    type = HASH unique = 1 key_field[0].fieldno = 0 key_field[0].type = STR
    key_field[1].fieldno = -1
    """,
]
INPUTS = [b"\1" + text for text in CONFIGS] + [
    b"\0" + struct.pack("<III", kind, len(body), 1) + body + STORED for kind, body in REQUESTS
]
