"""seeds.py FOLDER: writes a few valid inputs for each target, for the fuzzer to start from."""

import gzip
import lzma
import struct
import sys
from pathlib import Path

import sst_seeds


def frames(*parts):
    return b"".join(bytes([len(part)]) + part for part in parts)


ONE = struct.pack("<I", 1)
COLUMNS = [struct.pack("<3I", 0, 1, 3), b"abc", struct.pack("<3I", 0, 2, 4), b"\0x\0y"]
PACKED = struct.pack("<I", 2) + b"".join(COLUMNS)
REPORT_DONE, REPORT_BLOCK, REPORT_RUN_END = b"\x0d", b"\x0f", b"\x10"
TABLE = 'Title\r\n\r\nkey;value\r\na;"1\n""2"""\r\nb;é\r\n'
FILES = [
    TABLE.encode(),
    TABLE.encode("utf-16"),
    gzip.compress(TABLE.encode(), mtime=0),
    lzma.compress(TABLE.encode()),
    b'{"key": "a", "value": 1.5}\n{"key_hex": "00", "value": [1]}\n',
    b"\xdf\x6d\x01\x00\xe0\x6d" + struct.pack("<QQ", 1, 1) + b"kv",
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
    "sst_files": sst_seeds.FILES,
    "imports": [bytes([kind, 9]) + file for kind in range(6) for file in FILES],
}

for target, seeds in SEEDS.items():
    folder = Path(sys.argv[1], target)
    folder.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds):
        (folder / f"seed{number}").write_bytes(seed)
