"""A table with a column of each type, and awkward rows for it, as the command prints them."""

import json

COLUMNS = (
    "id i64 key, t text, raw bytes, ok bool, x f64, price decimal(20,2), day date, "
    "at time(ns,Europe/Oslo), wall localtime(s), took duration(ms), doc json"
)
NAMES = "id t raw ok x price day at wall took doc".split()
LINES = (
    '{"id":-7,"t":"a,\\"b\\"\\n\\\\é","raw":"\\\\x00\\\\xff\\\\\\\\","ok":false,"x":0.1,'
    '"price":-123456789012345678.90,"day":"1969-12-31","at":"1969-12-31T23:59:59.999999999Z",'
    '"wall":"2024-02-29T13:05:00","took":"PT1H30M0.250S","doc":{"a":[1,2.50,"x"]}}\n'
    '{"id":0,' + ",".join(f'"{name}":null' for name in NAMES[1:]) + "}\n"
    '{"id":9007199254740993,"t":" 007 ","raw":"abc","ok":true,"x":"-inf","price":0.05,'
    '"day":"2024-02-29","at":"2024-07-01T00:00:00Z","wall":"0001-01-01T00:00:00",'
    '"took":"-PT1S","doc":"a string"}\n'
)
ROWS = [json.loads(line) for line in LINES.splitlines()]


def fill(shell, table="all"):
    shell("create", table, COLUMNS)
    shell("upsert", table, input=LINES)


def types(shell, table):
    return {column["name"]: column["type"] for column in shell.json("info", table)[0]["columns"]}
