"""A file that is added to a table of its own layout is keyed as that table is."""

import json

import pytest

from harness import numbered


def text(form, ids):
    if form == "csv":
        return "n,id\n" + "".join(f"1,{id}\n" for id in ids)
    return "".join(json.dumps({"n": 1, "id": id}) + "\n" for id in ids)


@pytest.mark.parametrize("form", ["csv", "jsonl"])
def test_later_files_need_no_key_option(daemon, client, tmp_path, form):
    ids = [key.decode() for key, _ in numbered(30000)]
    paths = [tmp_path / f"{name}.{form}" for name in "abc"]
    for path, part in zip(paths, [ids[:2], ids[1:15000], ids[15000:]]):
        path.write_text(text(form, part))
    daemon.cli("load", 1, paths[0], "--key", "id")
    daemon.cli("load", 1, *paths[1:])
    daemon.cli("load", 1, paths[0], "--append", "--null", ids[0])
    assert [key.decode() for key, _ in client.records(1)] == ids

    # A dump of the records has keys of its own, and a new content has no key unless it names one.
    dump = daemon.cli("dump", 1, "--raw", "-f", "jsonl", "--limit", 2).stdout
    daemon.cli("load", 1, "-f", "jsonl", input=dump)
    assert daemon.cli("load", 1, paths[0], "--row-numbers", check=False).returncode == 1
    assert client.count(1) == len(ids)
    daemon.cli("load", 1, paths[0], "--replace")
    assert client.describe(1)[1]["key_type"] == "row"
