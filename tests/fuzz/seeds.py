"""seeds.py FOLDER: writes a few valid inputs for each target, for the fuzzer to start from."""

import gzip
import lzma
import struct
import sys
from pathlib import Path

import sst_seeds
import tarantool_seeds


def scalephant_seeds(is_a):
    order = "<" if is_a else ">"
    box = struct.pack(order + "4f", 1, 2, -3, 4)
    record = struct.pack(order + "HIIq", 1, 16, 1, 5) + b"k" + box + b"v"
    files = [
        b"tuples: 2\noldestTuple: 5\nnewestTuple: 6\ndimensions: 2\nboundingBoxData: [1, 2, 3, 4]",
        b"scalephant" + record + struct.pack(order + "HIIq", 1, 3, 3, 6) + b"kDELDEL",
        b"scalephant" + struct.pack(order + "II", 10, 10 + len(record)),
    ]
    routing = b"" if is_a else b"\1\1\0\3a,b"
    for kind, body in [
        (0, struct.pack(">HHIIq", 7, 1, 16, 1, 5) + b"2_g_._0k" + box + b"v"),
        (1, b"\0\5\0\x012_g_tk"),
        (2, b"\0\x052_g_t"),
        (5, b"\1\0\5\0\x012_g_tk"),
        (5, struct.pack(">BxHH" if is_a else ">BxHI", 2, 5, 16) + b"2_g_t" + box),
        (5, struct.pack(">B3xqH", 3, 5, 5) + b"2_g_t"),
        (6, struct.pack(">H2xQQQ", 5, *map(len, files)) + b"2_g_t" + b"".join(files)),
        (7, b"\0\3\0\x012_g"),
    ]:
        yield bytes([is_a, 1, kind, 0, 0]) + routing + struct.pack(">Q", len(body)) + body
    yield bytes([is_a]) + box * 3
    yield bytes([is_a]) + struct.pack("<qI", 5, 16) + box


def frames(*parts):
    return b"".join(bytes([len(part)]) + part for part in parts)


def tuple_seeds():
    fields = [b"\7\0\0\0", b"a\0", b"\xff" * 8, b"\xff", b"\0\0\xc0?", b"1.5", b"2024-02-29", b"[]"]
    types = ["u32 key", "text key", "u64", "i8", "f32", "decimal(9,2)", "time", "json", "i64"]
    lines = [f"{kind if ' ' in kind else kind + ' last'} {i}" for i, kind in enumerate(types)]
    for key in (b"", b"\0\0\0\7a\0\xff\0\0"):
        value = struct.pack("<I", len(fields)) + frames(*fields)
        yield frames("\n".join(["tarantool", *lines]).encode(), key, value)
    for middle in (b"i64 last t\njson last b", b"time(ms) last t\nf64 last l\nf64 last h"):
        columns = b"scalephant\ntext key k\n" + middle + b"\njson last d"
        yield frames(columns, b"k", struct.pack("<qI2f", 5, 8, 1, 2) + b"{}")


ONE = struct.pack("<I", 1)
COLUMNS = [struct.pack("<3I", 0, 1, 3), b"abc", struct.pack("<3I", 0, 2, 4), b"\0x\0y"]
PACKED = struct.pack("<I", 2) + b"".join(COLUMNS)
REPORT_DONE, REPORT_BLOCK, REPORT_RUN_END = b"\x0e", b"\x10", b"\x11"
TABLE = 'Title\r\n\r\nkey;value\r\na;"1\n""2"""\r\nb;é\r\n'
FILES = [
    TABLE.encode(),
    TABLE.encode("utf-16"),
    gzip.compress(TABLE.encode(), mtime=0),
    lzma.compress(TABLE.encode()),
    b'{"key": "a", "value": 1.5}\n{"key_hex": "00", "value": [1]}\n',
    b"\xdf\x6d\x01\x00\xe0\x6d" + struct.pack("<QQ", 1, 1) + b"kv",
]
TYPES = "text bytes bool i64 f64 decimal(9,2) date time(ns) localtime(s) duration json".split()


def batch_seeds():
    """One cell of each type, for a table of each type and layout."""
    for kind in TYPES:
        is_string = kind in ("text", "bytes", "json")
        size = {"bool": 1, "date": 4, "decimal(9,2)": 16}.get(kind, 8)
        cell = [struct.pack("<2I", 0, 3), b"1.5"] if is_string else [b"", b"\1".ljust(size, b"\0")]
        for layout, role in [("rows", "last"), ("rows", "desc"), ("csv", "last"), ("json", "last")]:
            for other in TYPES:
                table = f"{layout}\n{other} {role} a".encode()
                yield frames(f"rows\n{kind} last a".encode(), ONE, b"\1", *cell, table)


CONDITIONS = [
    b"c3 < 2.5 or not (c4 >= -1e9 and c5 between 0.005 and '1.5') or c3 <> c4",
    b"c0 not like '%a_!%' escape '!' and \"c1\" in ('\\x00', null) and c10 = '[1]'",
    b"c2 or c6 is not null or c7 > '2024-02-29T12:00Z' or c8 = '2024/2/29' or c9 <= 'PT1H'",
]


SEEDS = {
    "requests": [
        frames(bytes([0x31, 1, kind, 0]), ONE, *rest)
        for kind in range(0x64)
        for rest in (
            [b"key", b"value"],
            [b"", b"", b"a", b"z", b"chunk-bytes", b"9"],
            COLUMNS,
            [ONE, ONE, b"yak.mode", b"replace", b"", b"code"],
        )
    ],
    "chunks": [PACKED, frames(*COLUMNS)],
    "batches": batch_seeds(),
    "conditions": [frames(text, b"1") for text in [*CONDITIONS, b'c0, "c1"']],
    "tuples": [*tuple_seeds()],
    "reports": [
        frames(
            REPORT_BLOCK + PACKED,
            REPORT_RUN_END,
            REPORT_BLOCK + PACKED,
            REPORT_DONE + ONE + b"n" + bytes(8),
        )
    ],
    "nmdb": [
        start + struct.pack(">IHHIII", 1 << 28, command, 0, 1, 1, 2) + b"kv7\0"
        for command in range(0x101, 0x109)
        for start in (b"\1", b"\0" + struct.pack(">I", 28))
    ],
    "partition": [
        bytes([link]) + struct.pack(">Q", 30 + 8 * link) + bytes(8 * link) + body
        for link in (0, 1)
        for body in (struct.pack(">QH", 1, code) + b"\0\1k\0\0\0\1v\0\0\0\0" for code in range(12))
    ],
    "scalephant": [seed for is_a in (0, 1) for seed in scalephant_seeds(is_a)],
    "tarantool": tarantool_seeds.INPUTS,
    "sst_files": sst_seeds.FILES,
    "imports": [bytes([kind, 9]) + file for kind in range(6) for file in FILES],
}

for target, seeds in SEEDS.items():
    folder = Path(sys.argv[1], target)
    folder.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds):
        (folder / f"seed{number}").write_bytes(seed)
