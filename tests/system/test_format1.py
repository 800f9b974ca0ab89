"""A data directory of format version 1, as its first release left it when it was killed."""

import sqlite3
import tarfile

import pytest

from format1 import write
from harness import Refused, i64, u32
from model import OPERATORS


@pytest.fixture
def daemon(launch, tmp_path):
    with tarfile.open(write.ARCHIVE) as archive:
        archive.extractall(tmp_path)
    return launch("--data-dir", tmp_path / "data")


def test_every_table_opens_whole_and_survives_a_compaction(client):
    tables = {table: write.expected(name) for table, name in enumerate(OPERATORS, 1)}
    tables[write.LOADED] = tables[write.REPLACED] = dict(write.LARGE)
    tables[write.COUNTED] = write.COUNTS
    assert client.tables() == sorted(tables)
    for table, records in tables.items():
        pull = client.start_pull(table, 100)
        client.compact(table)
        assert dict(client.drain(pull)) == records and client.dump(table) == records
    assert [client.info(table)["MergeOperator"] for table in range(1, 12)] == OPERATORS
    assert client.info(write.TRUNCATED)["MergeOperator"] == "APPEND"


def test_the_history_is_there_and_goes_on(client):
    assert [job["outcome"] for job in client.jobs()] == 3 * ["succeeded"] + ["interrupted"]
    assert client.job(3)["records_in"] == 2000 and client.job(3).counters == {"seen": 1999}
    assert client.log(3) == "not seven\n"
    assert client.bad_records(3) == {b"k000007": "returned 1"}
    assert client.start(0x61, u32(write.REPLACED), b"token", b"second load") == 2
    assert client.start_pull(1) == 5


def test_the_stored_mapper_runs(client):
    params = {"yak.mapper": "lengths", "yak.max-bad-records": 1}
    client.run(b"", write.LOADED, write.COUNTED, params=params)
    assert client.dump(write.COUNTED) == {b"bytes": i64(2 * 1999 * 1000)}


def test_its_tables_take_names_and_its_jobs_stay_in_the_history(daemon, client):
    client.rename(write.COUNTED, "counts")
    client.load(write.LOADED, {b"k": b"1"}, "csv\ni64 last a", mode="replace")
    with pytest.raises(Refused, match="earlier release"):
        client.rerun(3)
    client = daemon.restart()
    table = client.describe()[client.find("counts")]
    assert (table["job"], table["job_type"], table["rows"]) == ("3", "map", "1")
    assert client.columns_of(write.LOADED) == "csv\ni64 last a"
    assert client.search({"table": write.COUNTED}) == [3]
    with sqlite3.connect(daemon.folder.parent / "data/jobs.sqlite") as ledger:
        assert ledger.execute("PRAGMA user_version").fetchone() == (3,)
