"""What data.tar.xz holds, and how it is written again: by a build of commit aae6760 only.

YAKJOB_BUILD=THAT_BUILD PYTHONPATH=tests/system /usr/bin/python3 -m format1.write
"""

import random
import tarfile
import tempfile
from pathlib import Path

from harness import Daemon, columns, i64, mapper, numbered, u32, u64
from model import OPERATORS, Table, operand

ARCHIVE = Path(__file__).with_name("data.tar.xz")
COMPRESSIONS = ["NONE", "SNAPPY", "ZLIB", "BZIP2", "LZ4", "LZ4HC", "ZSTD"]

# Tables 1 to 11 have one operator each. The others:
LOADED, REPLACED, COUNTED, TRUNCATED = 20, 21, 22, 23
LARGE = numbered(2000, b"%01000d")
COUNT_LENGTHS = """
YAK_MERGE("INT64ADD");
MAP {
    if (KEY_IS("k000007")) { yak_log("not seven"); return 1; }
    yak_count("seen", 1);
    yak_emit_i64("bytes", 5, (int64_t)value_len);
    return 0;
}
"""
COUNTS = {b"bytes": i64(1999 * 1000)}


def rounds(operator):
    chance = random.Random(operator)
    return [
        [(b"k%02d" % chance.randrange(40), operand(operator, chance)) for _ in range(60)]
        for _ in range(3)
    ]


def expected(operator):
    table = Table(operator)
    for records in rounds(operator):
        for key, value in records:
            table.put(key, value)
    return {key: value for key, value in table.items() if key != b"k05"}


def load(client, table, records, *options):
    apid = client.start(0x61, u32(table), *options)
    client.ask(0x62, u64(apid), u64(0), *columns(records))
    client.ask(0x63, u64(apid), u64(1))
    client.succeed(apid)


def fill(client):
    """Leaves each operator's first two rounds in files, and its third in the write-ahead log."""
    for table, operator in enumerate(OPERATORS, 1):
        compression = COMPRESSIONS[table % len(COMPRESSIONS)]
        client.open(table, MergeOperator=operator, CompressionMode=compression)
        for records in rounds(operator):
            client.ask(0x02, u32(table))
            client.put(table, records)
        client.ask(0x21, u32(table), b"k05")
    load(client, LOADED, LARGE)
    client.put(REPLACED, {b"a": b"old", b"z": b"old"})
    load(client, REPLACED, LARGE, b"mode", b"replace", b"token", b"second load")
    client.ask(0x44, b"lengths", mapper(COUNT_LENGTHS, clang="clang-14"))
    client.run(b"", LOADED, COUNTED, params={"yak.mapper": "lengths", "yak.max-bad-records": 1})
    client.open(TRUNCATED, MergeOperator="APPEND")
    client.ask(0x04, u32(TRUNCATED))
    client.start_pull(LOADED)


def anonymous(entry):
    entry.uid = entry.gid = entry.mtime = 0
    entry.uname = entry.gname = ""
    return entry


def write_archive(path, fill):
    with tempfile.TemporaryDirectory() as folder:
        daemon = Daemon(folder)
        fill(daemon)
        daemon.kill()
        with tarfile.open(path, "w:xz") as archive:
            archive.add(daemon.data, "data", filter=anonymous)


if __name__ == "__main__":
    write_archive(ARCHIVE, lambda daemon: fill(daemon.client()))
