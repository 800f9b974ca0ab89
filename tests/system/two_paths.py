"""Runs a mapper by columns and by rows, which must end in the same way."""

import dataclasses

from batches import pull_rows
from harness import compile_text, to_bytes

# Both forms have the same lines, so that their messages can be the same.
PRELUDE = """
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <yakjob/fields.h>
#define F yak_field
#define P(name) yak_param(name, NULL)
#define MAP                                                                           \\
    static int map(void);                                                             \\
    int yak_map(const char *key, size_t key_len, const char *value, size_t value_len) \\
    { TOUCH; return map(); }                                                          \\
    static int map(void)
#define REDUCE int yak_reduce(const char *key, size_t key_len)
#define COMBINE int yak_combine(const char *key, size_t key_len)
#line 1 "mapper.c"
"""
TOUCH = '__asm__ volatile("" :: "r"(value))'
TARGET = 99
SAME = "records_in records_out bytes_out records_deleted bad_records failed_conversions".split()


def number(n):
    """The key of a numbered row."""
    return n.to_bytes(8, "big")


def both_forms(source, *flags, **how):
    return [
        compile_text(f"#define TOUCH {touch}{PRELUDE}{source}", *flags, **how)
        for touch in ("", TOUCH)
    ]


def fill(client, table, schema, values, **options):
    """Numbered rows from 1, in one SST file. A stripe has 128 blocks."""
    client.open(table, **options)
    client.load(table, [(number(n), to_bytes(v)) for n, v in enumerate(values, 1)], schema)
    client.compact(table)


@dataclasses.dataclass
class Ending:
    facts: dict
    counters: dict
    bad_records: dict
    records: list
    # Each a tuple; None unless the mapper declares columns.
    rows: list
    by_columns: int

    @property
    def error(self):
        return self.facts.get("error")


def run(client, code, table, workers, params):
    params = {"yak.mode": "replace", **{k.replace("yak_", "yak."): v for k, v in params.items()}}
    params = {name.replace("_", "-"): value for name, value in params.items()}
    entry = client.wait(client.submit(code, table, TARGET, workers, params))
    by_columns = entry.get("records_by_columns", 0)
    bad_records = client.bad_records(entry.apid)
    if entry["outcome"] != "succeeded":
        return Ending({"error": entry["error"]}, {}, bad_records, None, None, by_columns)
    facts = {name: entry[name] for name in SAME if name in entry}
    has_rows = (client.columns_of(TARGET) or "").startswith("rows")
    rows = pull_rows(client, TARGET, 100000)[1] if has_rows else None
    records = list(client.records(TARGET))
    return Ending(facts, entry.counters, bad_records, records, rows, by_columns)


def compare(client, mapper, table=1, share=1, workers=1, **params):
    """
    Gives the ending by columns. The mapper is a source, or both forms of one. If the job succeeds,
    at least `share` of its good records must have come from stripes.
    """
    codes = both_forms(mapper) if isinstance(mapper, str) else mapper
    columns, rows = (run(client, code, table, workers, params) for code in codes)
    assert columns.facts == rows.facts, params
    assert columns.counters == rows.counters and columns.bad_records == rows.bad_records, params
    # The bits of a NaN in a sum depend on the order of addition.
    assert columns.records == rows.records or (
        columns.rows is not None and repr(columns.rows) == repr(rows.rows)
    ), (params, [two for two in zip(columns.records, rows.records) if two[0] != two[1]][:5])
    assert rows.by_columns == 0
    good = columns.facts.get("records_in", 0) - len(columns.bad_records)
    assert columns.by_columns >= share * good, (params, columns.by_columns, good)
    return columns


def succeed(*arguments, **how):
    ending = compare(*arguments, **how)
    assert ending.error is None
    return ending
