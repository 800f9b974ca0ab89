"""What a job does to a target that has records: it refuses, merges or replaces."""

import pytest

from harness import Refused, i64, identity, mapper, numbered

COUNT = mapper('YAK_MERGE("INT64ADD"); MAP { yak_emit_i64(key, key_len, 1); return 0; }')
FRESH, REPLACE = {"yak.mode": "fresh"}, {"yak.mode": "replace"}
HAS_RECORDS = "table 2 already has records; use --replace .* or --append"


def test_a_fresh_job_takes_no_target_with_records_but_its_own_input(client):
    client.put(1, {b"a": b"x"})
    client.run(COUNT, 1, 2, params=FRESH)
    with pytest.raises(Refused, match=HAS_RECORDS):
        client.submit(COUNT, 1, 2, params=FRESH)
    assert client.dump(2) == {b"a": i64(1)}
    client.run(COUNT, 1, 2, params=FRESH | {"yak.inputs": "2"})
    client.run(COUNT, 1, 2)
    assert client.dump(2) == {b"a": i64(4)}


def test_a_mistyped_table_does_not_erase_the_output(client):
    client.put(1, {b"a": b"x"})
    client.put(2, {b"kept": b"x"})
    for source, more in [(7, {}), (1, {"yak.inputs": "7"}), (1, {"yak.lookup": "7"})]:
        with pytest.raises(Refused, match="there is no table 7"):
            client.submit(identity(), source, 2, params=REPLACE | more)
    assert client.dump(2) == {b"kept": b"x"}


@pytest.mark.parametrize("rows", [1, 100_000])
def test_of_fresh_jobs_that_start_together_one_commits(launch, rows):
    client = launch("--max-running-jobs", 1).client()
    client.put(1, numbered(rows))
    spinner = client.spin(1, 9, workers=1)
    jobs = [client.submit(COUNT, 1, 2, params=FRESH) for _ in range(3)]
    client.cancel(spinner)
    errors = [client.wait(job).get("error", "") for job in jobs]
    assert sorted("already has records" in error for error in errors) == [False, True, True]
    assert set(client.dump(2).values()) == {i64(1)}


def test_a_rerun_repeats_a_replace_but_no_merge(client):
    client.put(1, {b"a": b"x"})
    merged = client.run(COUNT, 1, 2).apid
    with pytest.raises(Refused, match=HAS_RECORDS):
        client.rerun(merged)
    client.succeed(client.rerun(merged, mode="merge"))
    assert client.dump(2) == {b"a": i64(2)}
    replaced = client.succeed(client.rerun(merged, mode="replace")).apid
    client.succeed(client.rerun(replaced))
    assert client.dump(2) == {b"a": i64(1)}


def test_a_fresh_copy_is_refused_only_where_it_would_add_up(client):
    client.put(1, {b"a": b"x"})
    client.run(COUNT, 1, 3)
    fresh = {"mode": "fresh"}
    first = client.succeed(client.start_copy(3, 2, options=fresh)).apid
    for again in (client.start_copy(3, 2, options=fresh), client.rerun(first)):
        assert "already has records" in client.wait(again)["error"]
    client.succeed(client.rerun(first, mode="merge"))
    assert client.dump(2) == {b"a": i64(2)}
    for _ in range(2):
        client.succeed(client.start_copy(1, 4, options=fresh))


@pytest.mark.parametrize("rows", [3, 100_000])
@pytest.mark.parametrize("source", [1, 2])
def test_a_replace_replaces_the_operator(daemon, client, rows, source):
    client.open(2, MergeOperator="APPEND", CompressionMode="ZSTD")
    for table in (1, 2, 2):
        client.put(table, numbered(rows))
    client.run(COUNT, source, 2, params=REPLACE)
    client.put(2, {b"k000000": i64(1)})
    expected = dict(numbered(rows, i64(1))) | {b"k000000": i64(2)}
    assert client.dump(2) == expected
    daemon.kill()
    client = daemon.restart()
    assert client.dump(2) == expected and client.info(2)["CompressionMode"] == "ZSTD"
    client.run(identity(), 1, 2, params=REPLACE)
    client.put(2, {b"k000000": b"new"})
    assert client.dump(2) == dict(numbered(rows)) | {b"k000000": b"new"}


def test_a_reader_of_the_old_operator_is_not_disturbed(client):
    client.put(1, {b"a": b"x"})
    client.open(2, MergeOperator="APPEND")
    client.put(2, [(b"k", b"a"), (b"k", b"b")])
    pull = client.start_pull(2)
    error = client.run_failing(COUNT, 1, 2, params=REPLACE)["error"]
    assert f"operator to INT64ADD, but table 2 is in use by job {pull};" in error
    assert client.drain(pull) == [(b"k", b"ab")]


def test_a_copy_replaces_its_range_or_the_whole_table(client):
    client.open(1, MergeOperator="LISTAPPEND")
    client.put(1, {b"b": b"x"})
    client.put(2, {b"a": b"1", b"c": b"3"})
    replace = {"mode": "replace"}
    client.succeed(client.start_copy(1, 2, start=b"b", options=replace))
    assert client.dump(2) == {b"a": b"1", b"b": b"\1\0\0\0x"}
    client.succeed(client.start_copy(1, 2, options=replace))
    assert client.dump(2) == client.dump(1)
    assert client.info(2)["MergeOperator"] == "LISTAPPEND"


def test_a_load_of_plain_records_keeps_the_operator_and_one_of_rows_does_not(client):
    client.open(1, MergeOperator="APPEND")
    client.load(1, {b"a": b"1"}, mode="replace")
    assert client.info(1)["MergeOperator"] == "APPEND"
    columns = "csv\ntext key name\ni64 last n"
    client.load(1, {b"a": b"a,1"}, mode="replace", columns=columns)
    assert client.info(1)["MergeOperator"] == "REPLACE" and client.columns_of(1) == columns
