"""What kinds.tar.xz holds: a table of each kind that format 2 had, most with misfit puts.

Write it with the programs and the Python package of commit 62cda9e:

YAKJOB_BUILD=THAT_BUILD PYTHONPATH=tests/system:THAT_PACKAGE /usr/bin/python3 -m format2.kinds
"""

import math
from pathlib import Path

import pandas

import yakjob
from awkward import SECOND, Column, Rows
from format1.write import write_archive
from harness import mapper

ARCHIVE = Path(__file__).with_name("kinds.tar.xz")
ID, TEXT = Column("id", "i64", "key"), Column("t", "text")
COLUMNS = [ID, TEXT, Column("n", "i64"), Column("x", "f64")]
ROWS = [
    (-1, ' a,"b"\r\n\\é\0', 2**53 + 1, -0.0),
    (2, None, None, None),
    (9, "NA", -(2**63), 5e-324),
    (10, "007", 2**63 - 1, 0.1),
]
# In nanoseconds, and in microseconds.
FINE = [-1, None, 1709211900 * SECOND + 123456789, 0]
COARSE = [-1000, None, 1709211900 * SECOND, 1000]
DECLARED = """#include <yakjob/fields.h>
YAK_COLUMNS("t text key, at time key desc, n i64 sum, x f64 max, mean i64 mean, last text");
MAP {
    yak_row("a", -1, 1, 0.5, 1, "");
    yak_row("a", -1, 9007199254740992, -2.0, 2, "");
    yak_row("a", 1709211900, YAK_NULL, YAK_NULL, YAK_NULL, YAK_NULL);
    yak_row("", YAK_NULL, -1, 5e-324, 3, yak_text_of("\\0,\\n", 3));
    yak_row(YAK_NULL, 0, 0, -1e300, 0, "NA");
    return 0;
}
"""
NUMBERED = Rows([Column("id", "i64"), *COLUMNS[1:]], ROWS)
TABLES = {
    "csv": Rows(COLUMNS, [*ROWS, (11, "put", 1, -math.inf)]),
    "json": Rows(
        [*COLUMNS, Column("more", "json")],
        [*((*row, None) for row in ROWS), (11, "", None, 2.0, '{"a":[1.10]}')],
    ),
    "misfits": Rows(
        [ID, Column("n", "text"), Column("x", "f64")], [(1, "1", 1.0), (2, "n/a", 2.5)]
    ),
    "numbered-csv": NUMBERED,
    "numbered-json": NUMBERED,
    "plain": Rows([Column("t", "text", "key"), COLUMNS[2]], [("a,\n", 2**53 + 1), ("é", -1)]),
    "frame": Rows(
        [*COLUMNS, Column("fine", "time(ns)"), Column("coarse", "time")],
        [(*row, *times) for row, *times in zip(ROWS, FINE, COARSE)]
        + [(11, "put", 1, 1.0, SECOND, SECOND)],
    ),
    "declared": Rows(
        [Column("t", "text", "key"), Column("at", "time", "key desc"), *COLUMNS[2:]]
        + [Column("mean", "f64"), Column("last", "text")],
        [
            ("a", -SECOND, 2**53 + 1, 0.5, 1.5, ""),
            ("a", 1709211900 * SECOND, None, None, None, None),
            ("", None, -1, 5e-324, 3.0, "\0,\n"),
            (None, 0, 0, -1e300, 0.0, "NA"),
        ],
    ),
}


def fill(daemon):
    client, rows = daemon.client(), Rows(COLUMNS, ROWS)

    def table(name, form, text, puts, *options):
        daemon.cli("load", name, "-f", form, *(options or ["--key", "id"]), input=text.encode())
        if puts:
            client.put(client.find(name), puts)

    table("csv", "csv", rows.csv(), {b"11": b"11,put,1,-inf"})
    table("json", "jsonl", rows.jsonl(), {b"11": b'{"id":11,"t":"","x":2,"more":{"a":[1.10]}}'})
    table("misfits", "csv", "id,n,x\n1,1,1\n", {b"2": b"2,n/a,2.5"})
    table("numbered-csv", "csv", rows.csv(), {}, "--row-numbers")
    table("numbered-json", "jsonl", rows.jsonl(), {}, "--row-numbers")
    options = "--key t --value n --merge INT64ADD".split()
    table("plain", "csv", TABLES["plain"].csv(), {}, *options)

    cells = zip(rows.names, zip(*ROWS), ["Int64", object, "Int64", "float64"])
    frame = pandas.DataFrame({name: pandas.Series(x, dtype=dtype) for name, x, dtype in cells})
    for name, times in dict(fine=FINE, coarse=COARSE).items():
        frame[name] = pandas.Series([pandas.Timestamp(time, tz="UTC") for time in times])
    with yakjob.Client(daemon.endpoint) as db:
        db.table("frame").load(frame, key="id")
    assert "\nnanos last fine" in client.columns_of(client.find("frame"))
    client.put(client.find("frame"), {b"11": b"11,put,1,1" + b",1970-01-01T00:00:01Z" * 2})

    client.put(1, {b"k": b""})
    client.run(mapper(DECLARED, clang="clang-14"), 1, client.reserve("declared"))


if __name__ == "__main__":
    write_archive(ARCHIVE, fill)
