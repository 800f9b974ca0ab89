"""A drop or a rename is one step, and no job or late write can come between its parts."""

import pytest

from harness import Refused, columns, flatten, identity, to_bytes, u32, u64


def drop(client, table, name=""):
    client.ask(0x0D, u32(table), to_bytes(name))


def make(client, name, records=((b"k", b"old"),), **options):
    table = client.reserve(name)
    client.load(table, records, **options)
    return table


def test_a_drop_removes_records_name_and_options(client):
    table = make(client, "t", merge="APPEND")
    drop(client, table, "t")
    assert client.describe() == {}
    with pytest.raises(Refused, match='no table named "t"'):
        client.find("t")
    assert client.reserve("t") != table

    client.open(5, MergeOperator="APPEND")
    client.rename(5, "five")
    drop(client, 5)
    assert client.describe() == {}
    client.put(5, {b"k": b"a"})
    assert client.describe(5)[5]["merge"] == "REPLACE" and "name" not in client.describe(5)[5]


def test_only_a_table_that_exists_or_was_truncated_can_be_dropped(client):
    with pytest.raises(Refused, match="there is no table 5"):
        drop(client, 5)
    client.put(5, {b"k": b"v"})
    client.truncate(5)
    assert client.describe(5)[5]["truncated"] == "true"
    drop(client, 5)
    assert "truncated" not in client.describe(5)[5]


def test_a_request_for_a_name_leaves_alone_the_table_that_has_lost_it(client):
    table = make(client, "t")
    client.rename(table, "kept")
    source = make(client, "source", {b"k": b"new"})
    for late in [
        lambda: drop(client, table, "t"),
        lambda: client.ask(0x0B, u32(table), b"other", b"t"),
        lambda: client.load(table, {b"k": b"new"}, **{"target-name": "t"}),
        lambda: client.start_copy(source, table, options={"target-name": "t"}),
        lambda: client.submit(identity(), source, table, params={"yak.target-name": "t"}),
    ]:
        with pytest.raises(Refused, match="table t has just been dropped or renamed"):
            late()
    assert client.dump(client.find("kept")) == {b"k": b"old"}


def test_a_late_write_makes_no_table_without_a_name(client):
    table = make(client, "t")
    drop(client, table, "t")
    for late in [
        lambda: client.put(table, {b"k": b"v"}),
        lambda: client.open(table),
        lambda: client.load(table, {b"k": b"v"}),
    ]:
        with pytest.raises(Refused, match="has been dropped"):
            late()
    assert client.tables() == []


@pytest.mark.parametrize("exists", [True, False])
def test_a_table_keeps_its_name_while_a_job_writes_it(client, exists):
    other = make(client, "other")
    table = make(client, "t") if exists else client.reserve("t")
    load = client.start(0x61, u32(table), *flatten({"mode": "replace", "target-name": "t"}))
    changes = [lambda: drop(client, table, "t")]
    changes.append(lambda: client.rename(*((table, "kept") if exists else (other, "t"))))
    for change in changes:
        with pytest.raises(Refused, match=f"table t is in use by job {load};"):
            change()
    client.ask(0x62, u64(load), u64(0), *columns([(b"k", b"new")]))
    client.ask(0x63, u64(load), u64(1))
    client.succeed(load)
    assert client.dump(client.find("t")) == {b"k": b"new"}
    client.rename(table, "kept")


def test_a_reader_allows_a_rename_but_no_drop(client):
    table = make(client, "t")
    pull = client.start_pull(table)
    client.rename(table, "u")
    with pytest.raises(Refused, match=f"table u is in use by job {pull};"):
        drop(client, table)
    assert client.drain(pull) == [(b"k", b"old")]


@pytest.mark.parametrize(
    "start",
    [
        lambda c: c.submit(identity(), 9, 2, params={"yak.mode": "replace"}),
        lambda c: c.submit(identity(), 1, 2, params={"yak.inputs": "9"}),
        lambda c: c.submit(identity(), 1, 2, params={"yak.lookup": "9"}),
        lambda c: c.start_copy(9, 2),
        lambda c: c.ask(0x24, u32(9), u32(2), b"", b"", b"", flags=b"\0\1"),
        lambda c: c.start_pull(9),
        lambda c: c.start_pull(9, kind=0x43),
    ],
)
def test_a_job_does_not_read_a_missing_table_as_empty(client, start):
    client.put(1, {b"a": b"1"})
    client.put(2, {b"k": b"v"})
    with pytest.raises(Refused, match="there is no table 9"):
        start(client)
    assert client.dump(2) == {b"k": b"v"}
    client.put(9, {b"k": b"v"})
    client.truncate(9)
    start(client)


def test_a_plain_open_of_yakdbs_client_keeps_the_operator(client):
    plain = {"MergeOperator": "REPLACE", "CompressionMode": "SNAPPY"}
    client.open(1, MergeOperator="APPEND")
    client.put(1, {b"k": b"a"})
    client.open(1, **plain)
    client.put(1, {b"k": b"b"})
    assert client.get(1, b"k") == [b"ab"]
    assert client.info(1)["CompressionMode"] == "SNAPPY"
    client.open(1, **plain, ChangeOperator="true")
    assert client.info(1)["MergeOperator"] == "REPLACE"
