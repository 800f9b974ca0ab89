"""The types that a load finds for a file's columns, and what later files make of them."""

import contextlib

import pytest

from every_type import types
from shell import Shell


@pytest.fixture
def shell(daemon, tmp_path):
    with contextlib.ExitStack() as stack:
        yield Shell(daemon.endpoint, tmp_path, stack)


def test_nan_and_padding_leave_a_column_one_of_numbers(shell):
    shell("load", "t", shell.write("a.csv", 'x,n,quoted\nNaN, 3,1\n2.5,40 ,"""2"""\n'))
    assert types(shell, "t") == {"x": "f64", "n": "i64", "quoted": "text"}
    assert shell("dump", "t") == (
        '{"x":"NaN","n":3,"quoted":"1"}\n{"x":2.5,"n":40,"quoted":"\\"2\\""}\n'
    )


@pytest.mark.parametrize("cell, kind", [("soon", "text"), ("5", "i64"), ("0.5", "f64")])
def test_a_column_of_nulls_takes_the_type_of_later_cells(shell, cell, kind):
    shell("load", "t", shell.write("a.csv", "n,late\n1,\n"))
    assert types(shell, "t")["late"] == "text"
    shell("load", "t", shell.write("b.csv", f"n,late\n2,{cell}\n"), "--append")
    shell("load", "t", "a.csv", "--append")
    shell("load", "both", "a.csv", "b.csv", "a.csv")
    assert types(shell, "t") == types(shell, "both") == {"n": "i64", "late": kind}


def test_json_members_are_bool_and_json(shell):
    """The first line has one parser, and those after it another."""
    first = '{"ok":true,"doc":[1],"mixed":true,"none":null}\n'
    second = '{"ok":false,"doc":{"a":2},"mixed":[3],"none":null,"late":true}\n'
    kinds = {"ok": "bool", "doc": "json", "mixed": "text", "none": "text", "late": "bool"}
    for lines in (first + second, second + first):
        shell("load", "t", shell.write("a.jsonl", lines + '{"ok":null}'), "--replace")
        assert types(shell, "t") == kinds
    shell("load", "keyed", shell.write("b.jsonl", first + second), "--key", "doc", "--replace")
    assert types(shell, "keyed") == {**kinds, "doc": "text"}


def test_an_upserted_string_gives_a_new_member_the_type_text(shell):
    shell("load", "t", shell.write("a.jsonl", '{"n":1}\n'))
    shell("upsert", "t", input='{"n":2,"language":"nan"}\n{"n":3,"language":"en"}\n')
    assert [row.get("language") for row in shell.json("scan", "t")] == [None, "nan", "en"]
