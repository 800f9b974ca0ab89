"""A data directory of format version 2, as release 0.1.0 left it when it was killed."""

import tarfile

import pytest

from format2 import write
from harness import Refused, identity


@pytest.fixture
def daemon(launch, tmp_path):
    with tarfile.open(write.ARCHIVE) as archive:
        archive.extractall(tmp_path)
    return launch("--data-dir", tmp_path / "data")


def lines(daemon, *arguments):
    return daemon.cli(*arguments).stdout.decode().splitlines()


def test_tables_keep_their_names_columns_and_records(daemon, client):
    names = [table.get("name") for table in client.describe().values()]
    assert names == [None, "flights", "events", "totals", "truncated", None]
    flights = lines(daemon, "dump", "flights", "-f", "csv")
    assert sorted(flights) == sorted(write.FLIGHTS.splitlines())
    assert lines(daemon, "dump", "events") == write.EVENTS.splitlines()
    assert lines(daemon, "scan", "totals") == ["origin\tdelay", "LHR\t30", "OSL\t36"]
    assert client.dump(write.UNNAMED) == {b"k": b"unnamed"}


def test_ranges_mean_values_of_the_key(daemon):
    assert lines(daemon, "count", "flights", "--start", 1, "--end", 3) == ["2"]
    assert lines(daemon, "count", "events", "--end", 2) == ["1"]


def test_a_truncated_table_is_empty_and_a_dropped_one_is_gone(client):
    assert client.run(identity(), client.find("truncated"), 1)["records_in"] == 0
    with pytest.raises(Refused, match="has been dropped"):
        client.submit(identity(), write.DROPPED, 1)


def test_a_job_keeps_its_entry_and_can_be_run_again(daemon, client):
    assert "table 9 does not exist" in client.job(3)["warnings"]
    with pytest.raises(Refused, match="table totals already has records"):
        client.rerun(3)
    client.succeed(client.rerun(3, mode="merge"))
    assert lines(daemon, "scan", "totals")[1:] == ["LHR\t60", "OSL\t72"]
