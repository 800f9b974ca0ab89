"""No job undoes a write that it did not see."""

import contextlib
import random
import struct
import threading

import pytest

from harness import Refused, columns, i64, identity, mapper, numbered, u32

MARK = mapper(
    """MAP {
        char text[5000];
        yak_emit(key, key_len, text, snprintf(text, sizeof text, "%.*s!", (int)value_len, value));
        return 0;
    }"""
)
EXPIRE = mapper("MAP { yak_delete(key, key_len); return 0; }")
ADD_ONE = mapper('YAK_MERGE("INT64ADD"); MAP { yak_emit_i64(key, key_len, 1); return 0; }')
KEEP = {"yak.keep-newer": "true"}
REPLACE = {"yak.mode": "replace"}


@pytest.fixture
def client(launch):
    return launch("--max-running-jobs", 1).client()


@contextlib.contextmanager
def held_up(client):
    """Jobs that are submitted inside take their snapshots, and run only afterwards."""
    client.put(90, {b"k": b"v"})
    spinner = client.spin(90, 91, workers=1)
    yield
    client.cancel(spinner)


def delete(client, table, *keys):
    client.ask(0x21, u32(table), *keys)


def delete_range(client, table, start, end):
    client.ask(0x22, u32(table), b"", start, end)


WRITES = {
    "update": (lambda c: c.put(1, {b"k000001": b"new"}), "k000001"),
    "delete": (lambda c: delete(c, 1, b"k000002"), "k000002"),
    "range": (lambda c: delete_range(c, 1, b"k000100", b"k000900"), "k000100"),
    "swap": (lambda c: c.ask(0x25, u32(1), b"k000003", b"v3", b"new"), "k000003"),
    "small load": (lambda c: c.load(1, {b"k000004": b"new"}), "k000004"),
    "large load": (lambda c: c.load(1, numbered(1000, b"x" * 3000)[5:]), "k000005"),
    "replacing load": (lambda c: c.load(1, {b"k000000": b"new"}, mode="replace"), "k000000"),
}


@pytest.mark.parametrize("write", WRITES)
@pytest.mark.parametrize("size", [0, 3000])
def test_a_job_in_place_fails_or_keeps_every_kind_of_write(client, write, size):
    before = {key: value + b"." * size * (key > b"k000003") for key, value in numbered(1000)}
    client.put(1, before)
    with held_up(client):
        strict = client.submit(MARK, 1, 1)
        keeping = client.submit(MARK, 1, 1, params=KEEP)
        act, key = WRITES[write]
        act(client)
        written = client.dump(1)
    entry = client.wait(strict)
    assert entry["outcome"] == "failed" and "--keep-newer" in entry["error"]
    changed = {key for key in before if written.get(key) != before[key]}
    assert client.succeed(keeping)["kept_newer"] == len(changed)
    assert client.dump(1) == {k: v if k in changed else v + b"!" for k, v in written.items()}
    # The other job may have committed first, and then the first key of all is in the way.
    assert f'key "{key}" of table 1' in entry["error"] or '"k000000"' in entry["error"]


def test_a_failed_job_changes_nothing(client):
    client.put(1, {b"a": b"1", b"b": b"2"})
    with held_up(client):
        job = client.submit(MARK, 1, 1)
        client.put(1, {b"b": b"new"})
    assert 'key "b" of table 1 was written after' in client.wait(job)["error"]
    assert client.dump(1) == {b"a": b"1", b"b": b"new"}


@pytest.mark.parametrize("keeps", [False, True])
def test_an_insert_is_in_the_way_only_of_a_replace(client, keeps):
    client.put(1, {b"a": b"1"})
    with held_up(client):
        job = client.submit(MARK, 1, 1)
        client.put(1, {b"b": b"new"})
    assert client.succeed(job)["kept_newer"] == 0
    with held_up(client):
        job = client.submit(MARK, 1, 1, params=REPLACE | (KEEP if keeps else {}))
        client.put(1, {b"c": b"newer"})
    if keeps:
        assert client.succeed(job)["kept_newer"] == 1
        assert client.dump(1) == {b"a": b"1!!", b"b": b"new!", b"c": b"newer"}
    else:
        assert 'key "c"' in client.wait(job)["error"]
        assert client.dump(1) == {b"a": b"1!", b"b": b"new", b"c": b"newer"}


def test_an_expiry_spares_an_update_and_does_not_mind_a_delete(client):
    client.put(1, {b"a": b"1", b"b": b"2", b"c": b"3"})
    with held_up(client):
        job = client.submit(EXPIRE, 1, 1, params=KEEP)
        client.put(1, {b"a": b"paid"})
        delete(client, 1, b"b")
    assert client.succeed(job)["kept_newer"] == 1
    assert client.dump(1) == {b"a": b"paid"}


def test_adding_overwrites_nothing_but_revives_no_key(client):
    client.open(1, MergeOperator="INT64ADD")
    client.put(1, {b"a": i64(10), b"b": i64(20)})
    with held_up(client):
        job = client.submit(ADD_ONE, 1, 1)
        client.put(1, {b"a": i64(100)})
    client.succeed(job)
    with held_up(client):
        job = client.submit(ADD_ONE, 1, 1)
        delete(client, 1, b"b")
    assert 'key "b"' in client.wait(job)["error"]
    assert client.dump(1) == {b"a": i64(111)}


@pytest.mark.parametrize("role, outcome", [("sum", "succeeded"), ("", "failed")])
def test_rows_overwrite_each_other_only_in_a_column_without_a_role(client, role, outcome):
    rows = mapper(
        f"""#include <yakjob/fields.h>
        YAK_COLUMNS("name text key, n i64 {role}");
        MAP {{ yak_row("ann", 1); return 0; }}"""
    )
    client.put(1, {b"a": b"1"})
    with held_up(client):
        jobs = [client.submit(rows, 1, 2) for _ in range(2)]
    assert {client.wait(job)["outcome"] for job in jobs} == {"succeeded", outcome}


@pytest.mark.parametrize("keeps", [False, True])
def test_a_copy_respects_writes_to_its_target(client, keeps):
    client.put(1, {b"a": b"1", b"b": b"2"})
    with held_up(client):
        job = client.start_copy(1, 2, options={"keep-newer": str(keeps).lower()})
        client.put(2, {b"b": b"new"})
    assert client.wait(job)["outcome"] == ("succeeded" if keeps else "failed")
    assert client.dump(2) == {b"b": b"new"} | ({b"a": b"1"} if keeps else {})


def test_a_copy_of_numbered_rows_keeps_a_newer_row(client):
    rows = {number.to_bytes(8, "big"): b"old" for number in (1, 2, 3)}
    client.load(1, rows, "numbered")
    client.succeed(client.start_copy(1, 2, limit=2))
    with held_up(client):
        job = client.start_copy(1, 2, options={"keep-newer": "true"})
        client.put(2, {min(rows): b"new"})
    entry = client.succeed(job)
    assert (entry["kept_newer"], entry["input_table"]) == (1, 1)
    assert client.dump(2) == rows | {min(rows): b"new"}


def test_a_rerun_can_keep_newer_writes(client):
    client.put(1, {b"a": b"1", b"b": b"2"})
    first = client.run(MARK, 1, 1).apid
    with held_up(client):
        job = client.rerun(first, **{"keep-newer": "true"})
        client.put(1, {b"b": b"new"})
    client.succeed(job)
    assert client.dump(1) == {b"a": b"1!!", b"b": b"new"}


def test_nothing_is_kept_under_another_operator(client):
    client.put(1, {b"a": b"text"})
    with held_up(client):
        job = client.submit(ADD_ONE, 1, 1, params=REPLACE | KEEP)
        client.put(1, {b"b": b"more text"})
    assert "is to get another operator" in client.wait(job)["error"]
    assert client.info(1)["MergeOperator"] == "REPLACE" and client.count(1) == 2


def test_more_writes_than_memory_holds_are_kept_and_counted_once(launch):
    daemon = launch("--max-running-jobs", 1)
    client = daemon.client()
    keys = [b"%05d" % i + b"." * 995 for i in range(12000)]
    client.put(1, dict.fromkeys(keys, b"old"))
    with held_up(client):
        job = client.submit(MARK, 1, 1, params=KEEP)
        for value in (b"new", b"newer"):
            client.put(1, dict.fromkeys(keys[1:], value))
        assert list(daemon.data.glob("staging/watched-*"))
    assert client.succeed(job)["kept_newer"] == len(keys) - 1
    assert client.dump(1) == dict.fromkeys(keys, b"newer") | {keys[0]: b"old!"}
    assert not list(daemon.data.glob("staging/watched-*"))


def test_a_range_that_is_deleted_again_and_again_does_not_hold_up_the_commit(client):
    """As by a client that keeps a window of recent keys."""
    keys = [b"%05d" % i + b"." * 995 for i in range(10000)]
    client.put(1, dict.fromkeys(keys, b"old"))
    with held_up(client):
        job = client.submit(MARK, 1, 1, params=KEEP)
        for end in keys[9000:9100]:
            delete_range(client, 1, b"", end)
    assert client.succeed(job)["kept_newer"] == 9099
    assert client.dump(1) == dict.fromkeys(keys[9099:], b"old!")


@pytest.mark.parametrize("seed", range(10))
def test_deleted_ranges_are_kept_however_they_overlap(client, seed):
    draw, before = random.Random(seed), dict(numbered(60))
    client.put(1, before)
    with held_up(client):
        job = client.submit(MARK, 1, 1, params=KEEP)
        for _ in range(12):
            start = draw.randrange(0, 60, 3)
            end = start + draw.choice([0, 3, 3, 3, 6, 15])
            delete_range(client, 1, b"k%06d" % start, b"k%06d" % end if end < 60 else b"")
        left = client.dump(1)
    assert client.succeed(job)["kept_newer"] == len(before) - len(left)
    assert client.dump(1) == {key: value + b"!" for key, value in left.items()}


@pytest.mark.concurrent
@pytest.mark.parametrize("rows", [100, 100_000])
def test_no_increment_is_lost_beside_jobs_in_place(daemon, rows):
    client, other = daemon.client(), daemon.client()
    client.put(1, numbered(rows, i64(0)))
    done, counts, draw = threading.Event(), {}, random.Random(rows)

    def increment():
        while not done.is_set():
            key = b"k%06d" % draw.randrange(min(rows, 2000))
            other.ask(0x26, u32(1), key, i64(1))
            counts[key] = counts.get(key, 0) + 1

    thread = threading.Thread(target=increment)
    thread.start()
    try:
        kept = [
            client.run(identity(), 1, 1, params=KEEP | mode)["kept_newer"]
            for mode in ({}, REPLACE, {}, REPLACE)
        ]
    finally:
        done.set()
        thread.join()
    assert sum(kept) > 0
    found = {key: struct.unpack("<q", value)[0] for key, value in client.records(1)}
    assert len(found) == rows and {key: n for key, n in found.items() if n} == counts


@pytest.mark.release
def test_a_commit_ends_though_writers_are_quicker_than_it(daemon):
    rows, size, client = 100_000, 2000, daemon.client()
    records = numbered(rows, i64(0))
    client.open(1, MergeOperator="INT64ADD")
    client.put(1, records)
    ones = [(key, i64(1)) for key, _ in records]
    chunks = [columns(ones[at : at + size]) for at in range(0, rows, size)]
    done, sent = threading.Event(), []

    def flood(writer, draw):
        while not done.is_set():
            index = draw.randrange(len(chunks))
            writer.ask(0x20, u32(1), *chunks[index], flags=b"\4")
            sent.append(index)

    threads = [
        threading.Thread(target=flood, args=(daemon.client(), random.Random(seed)))
        for seed in range(4)
    ]
    job = client.submit(identity(), 1, 1, params=KEEP | REPLACE | {"yak.merge": "INT64ADD"})
    for thread in threads:
        thread.start()
    try:
        client.succeed(job)
    finally:
        done.set()
        for thread in threads:
            thread.join()
    totals = [i64(sent.count(index)) for index in range(len(chunks))]
    assert client.dump(1) == {key: totals[at // size] for at, (key, _) in enumerate(records)}


def staged(client):
    """Table 3 gets what a run over several servers would commit to table 1."""
    client.put(1, {b"a": b"1", b"b": b"2"})
    watch = client.start_pull(1, options={"watch": "true"})
    client.run(MARK, 1, 3, params={"yak.stage": "map"})
    return {"yak.since": watch}


def test_a_stage_knows_the_writes_since_a_watch_began(client):
    since = staged(client)
    client.run(b"", 3, 1, params=since | {"yak.stage": "check"})
    client.put(1, {b"b": b"new"})
    for stage in ("check", "commit"):
        entry = client.run_failing(b"", 3, 1, params=since | {"yak.stage": stage})
        assert 'key "b"' in entry["error"]
    client.run(b"", 3, 1, params=since | KEEP | {"yak.stage": "check"})
    assert client.dump(1) == {b"a": b"1", b"b": b"new"}
    client.run(b"", 3, 1, params=since | KEEP | {"yak.stage": "commit"})
    assert client.dump(1) == {b"a": b"1!", b"b": b"new"}


def test_after_a_restart_a_stage_commits_only_to_an_unchanged_table(daemon):
    since = staged(daemon.client())
    client = daemon.restart()
    client.run(b"", 3, 1, params=since | {"yak.stage": "check"})
    client.put(1, {b"b": b"new"})
    with pytest.raises(Refused, match="has been written since the run began"):
        client.submit(b"", 3, 1, params=since | KEEP | {"yak.stage": "commit"})
