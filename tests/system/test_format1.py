"""A data directory of format version 1, as its first release left it when it was killed."""

import tarfile

import pytest

from format1 import write
from harness import i64, u32
from model import OPERATORS


@pytest.fixture
def client(launch, tmp_path):
    with tarfile.open(write.ARCHIVE) as archive:
        archive.extractall(tmp_path)
    return launch("--data-dir", tmp_path / "data").client()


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
