"""A load keeps each key as it was written, yet a table never gets one number as two keys."""

import contextlib

import pytest

from shell import Shell


@pytest.fixture
def shell(daemon, tmp_path):
    with contextlib.ExitStack() as stack:
        yield Shell(daemon.endpoint, tmp_path, stack)


def file_of(shell, keys, ending="csv"):
    lines = [f'{{"k":{key}}}' for key in keys] if ending == "jsonl" else ["k", *keys]
    return shell.write(f"keys.{ending}", "\n".join(lines) + "\n")


@pytest.mark.parametrize("ending", ["csv", "jsonl"])
def test_a_new_key_column_that_spells_a_number_twice_is_text(shell, db, ending):
    many = [f"{n}.5" for n in range(3000)]
    for keys in (["1.1", "1.10"], ["1.50", "1.500"], ["-0", "0"], [*many, "7", "7e0"]):
        shell("load", "t", file_of(shell, keys, ending), "--key", "k", "--replace")
        assert [row["k"] for row in db.table("t").rows()] == sorted(keys)
    shell("load", "t", file_of(shell, ["1.50", "2.0"], ending), "--key", "k", "--replace")
    assert [row["k"] for row in db.table("t").rows()] == [1.5, 2]


@pytest.mark.parametrize(
    "first, later",
    [("1.5", "1.50"), ("1.50", "1.5"), ("1.50", "15e-1"), ("7", "7.0"), ("0", "-0"), ("-0", "0")],
)
def test_a_load_cannot_add_a_key_in_another_spelling(shell, db, first, later):
    shell("load", "t", file_of(shell, [first]), "--key", "k")
    refusal = shell.fail(1, "load", "t", file_of(shell, ["9", later]), "--key", "k", "--append")
    assert f'"{first}" and "{later}" are one key' in refusal
    shell("load", "t", file_of(shell, ["9", first]), "--key", "k", "--append")
    assert db.table("t").count() == 2


def test_a_negative_zero_is_zero(shell, db):
    shell("load", "t", shell.write("a.csv", "k,v\n-0,a\n1,b\n"), "--key", "k")
    table = db.table("t")
    assert table.row(0) == {"k": 0, "v": "a"}
    assert table[0] == b"-0,a"
    table.upsert([{"k": 0, "v": "c"}])
    assert list(table.rows()) == [{"k": 0, "v": "c"}, {"k": 1, "v": "b"}]
