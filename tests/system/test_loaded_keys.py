"""The type and form of a key column of CSV or JSON, which the daemon finds from the records."""

import pytest


def load(daemon, text, *options, form="csv"):
    daemon.cli("load", 1, "-f", form, "--key", "id", *options, input=text.encode())


@pytest.mark.parametrize("form", ["i64", "f64"])
def test_the_form_of_keys_does_not_depend_on_their_spelling(daemon, client, form):
    load(daemon, "id,name\n1e3,Ann\n5,Bo\n", "--keys", form)
    assert client.describe(1)[1]["key_type"] == "f64"
    assert daemon.cli("get", 1, 1000).stdout == b"id\tname\n1e3\tAnn\n"
    assert daemon.cli("scan", 1, "--start", 6).stdout == b"id\tname\n1e3\tAnn\n"


def key_column(client):
    return next(line for line in client.describe(1)[1]["columns"].split("\n") if " key " in line)


@pytest.mark.parametrize("odd, kind", [("7.5", "f64"), ('" 7"', "text"), ("nan", "text")])
@pytest.mark.parametrize("others", [0, 200000])
def test_only_plainly_written_keys_are_numbers(daemon, client, odd, kind, others):
    load(daemon, "id,n\n" + "".join(f"{id},1\n" for id in [*range(others), odd]))
    assert key_column(client) == f"{kind} key id"


@pytest.mark.parametrize("cell", ["true", "[1]"])
def test_other_json_is_text_as_a_key(daemon, client, cell):
    load(daemon, f'{{"id":{cell},"other":{cell}}}\n', form="jsonl")
    assert key_column(client) == "text key id"
    assert "text last other" not in client.describe(1)[1]["columns"]


def test_a_padded_key_does_not_hide_among_integers(daemon, client):
    load(daemon, "id,n\n1,1\n2,1\n")
    with pytest.raises(AssertionError, match='column "id" is i64, and cannot take " 2"'):
        load(daemon, 'id,n\n" 2",5\n')
    assert [key for key, _ in client.records(1)] == [b"1", b"2"]


def test_a_key_column_without_a_type_takes_none_that_a_key_cannot_have(daemon, client):
    load(daemon, "id,n\n")
    daemon.cli("upsert", 1, input=b'{"id":[1],"n":2}\n')
    assert key_column(client) == "text key id"
    assert daemon.cli("get", 1, "[1]").stdout == b"id\tn\n[1]\t2\n"


@pytest.mark.parametrize("kind", ["bytes", "i64"])
def test_an_alter_does_not_take_a_key_stored_as_a_number_for_its_text(daemon, kind):
    load(daemon, "id,n\n007,1\n", "--keys", "u64")
    refused = daemon.cli("alter", 1, "--type", f"id {kind}", check=False)
    assert b"stored as numbers" in refused.stderr
    daemon.cli("alter", 1, "--type", "n text")
    assert daemon.cli("scan", 1).stdout == b"id\tn\n007\t1\n"
