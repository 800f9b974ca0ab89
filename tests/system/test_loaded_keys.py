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
