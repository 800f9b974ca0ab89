"""Map jobs that go well: the mapper interface, the options, and the lifecycle."""

import collections
import re
import sqlite3
import struct

import pytest

from harness import (
    INITIALIZING,
    RUNNING,
    TERMINATED,
    Refused,
    entries,
    example,
    f64,
    i64,
    identity,
    is_gone,
    mapper,
    numbered,
    u32,
    u64,
    until,
)

LINES = [b"The quick brown fox", b"", b"jumps over the lazy dog; the END", b"caf\xe9 \x00 fox"]


def test_word_count(client):
    client.put(1, [(struct.pack(">Q", i), line) for i, line in enumerate(LINES)])
    entry = client.run(example("wordcount.c"))
    counts = collections.Counter(re.findall(rb"[a-z]+", b" ".join(LINES).lower()))
    assert client.dump(2) == {word: i64(count) for word, count in counts.items()}
    assert client.info(2)["MergeOperator"] == "INT64ADD"
    assert (entry.apid, entry.type, entry.state) == (1, 0x12, TERMINATED)
    expected = {
        "outcome": "succeeded",
        "progress": 1,
        "input_table": 1,
        "output_table": 2,
        "workers": 2,
        "records_in": 4,
        "bytes_in": 32 + sum(map(len, LINES)),
        "bad_records": 0,
        "records_out": len(counts),
        "bytes_out": sum(len(word) + 8 for word in counts),
    }
    assert {name: entry[name] for name in expected} == expected
    assert entry["elapsed_ms"] >= entry["compile_ms"] > 0


def test_a_second_run_merges_into_the_output(client):
    client.put(1, {b"1": b"a b a"})
    client.run(example("wordcount.c"))
    client.run(example("wordcount.c"))
    assert client.dump(2) == {b"a": i64(4), b"b": i64(2)}


def test_an_empty_input_gives_an_empty_table(client):
    client.open(9)
    assert client.run(identity(), source=9)["records_in"] == 0
    assert client.tables() == [2, 9]
    assert (client.scan(2), client.count(2)) == ([], 0)


@pytest.mark.parametrize("count", [10, 40000])
def test_the_output_may_be_the_input(client, count):
    client.put(1, numbered(count, b"%040d"))
    code = mapper(
        """MAP {
        char moved[32];
        yak_delete(key, key_len);
        yak_emit(moved, sprintf(moved, "m%.*s", (int)key_len, key), value, value_len);
        return 0;
    }"""
    )
    entry = client.run(code, 1, 1)
    assert client.dump(1) == {b"m" + key: value for key, value in numbered(count, b"%040d")}
    assert (entry["records_out"], entry["records_deleted"]) == (count, count)


def test_init_and_finish_run_once_a_worker_with_private_globals(client):
    client.put(1, numbered(1000))
    entry = client.run(
        mapper(
            """
        YAK_MERGE("INT64ADD");
        static int64_t seen = -1;
        int yak_init(void) { seen++; yak_count("inits", 1); return 0; }
        MAP { seen++; return 0; }
        int yak_finish(void) { yak_emit_i64("seen", 4, seen); yak_count("ends", 1); return 0; }
    """
        ),
        workers=3,
    )
    assert client.dump(2) == {b"seen": i64(1000)}
    assert entry.counters == {"inits": 3, "ends": 3}


def test_parameters(client):
    client.put(1, {b"k": b""})
    code = mapper(
        """MAP {
        const char *names[] = {"text", "empty", "binary", "absent", "yak.limit"};
        for (int i = 0; i < 5; i++) {
            size_t len;
            const char *found = yak_param(names[i], &len);
            if (found) yak_emit(names[i], strlen(names[i]), found, len + 1);
        }
        return yak_param("text", NULL) == NULL;
    }"""
    )
    client.run(code, params={"text": "hi", "empty": "", "binary": b"a\0b", "yak.limit": 5})
    assert client.dump(2) == {b"text": b"hi\0", b"empty": b"\0", b"binary": b"a\0b\0"}


def test_numbers_and_keys_of_every_length(client):
    client.put(1, numbered(50))
    client.run(
        mapper(
            """
        YAK_MERGE("DADD");
        MAP {
            static char zeros[8192] __attribute__((aligned(4096)));
            for (size_t len = 1; len <= 20; len++) {
                yak_emit_f64(zeros, len, 0.5);
                yak_emit_f64(zeros + 4096 - len, len, 0.25);
                yak_emit(zeros + 1, len, &(double){1}, 8);
            }
            return 0;
        }"""
        )
    )
    assert client.dump(2) == {b"\0" * length: f64(87.5) for length in range(1, 21)}


def test_records_larger_than_a_chunk(client):
    records = {b"a": b"x" * 3_000_000, b"b": b"", b"c" * 70_000: b"y" * 9_000_000, b"d": b"z"}
    client.put(1, records)
    client.run(identity())
    assert client.dump(2) == records


@pytest.mark.parametrize(
    "options, first, end",
    [
        ({"yak.start": "k000010"}, 10, 100),
        ({"yak.end": "k000010"}, 0, 10),
        ({"yak.start": "k000010", "yak.end": "k000050", "yak.limit": 7}, 10, 17),
        ({"yak.limit": 0}, 0, 0),
        ({"yak.limit": 1000}, 0, 100),
        ({"yak.start": "z", "yak.end": "a"}, 0, 0),
    ],
)
def test_input_range(client, options, first, end):
    client.put(1, numbered(100))
    assert client.run(identity(), params=options)["records_in"] == end - first
    assert client.scan(2) == numbered(100)[first:end]


@pytest.mark.parametrize("old, new", [(5, 5), (5, 60000), (60000, 5), (60000, 60000), (500, 0)])
def test_replace_mode(daemon, client, old, new):
    stale = [(key + b"\xff", value) for key, value in numbered(old)] + [
        (b"\0", b""),
        (b"\xff", b""),
    ]
    client.put(2, stale)
    client.open(1)
    client.put(1, numbered(new, b"%030d"))
    earlier = client.start_pull(2, options={"format": "columns"})
    client.run(identity(), params={"yak.mode": "replace"})
    assert client.dump(2) == dict(numbered(new, b"%030d"))
    assert client.scan(2, limit=1, invert=True) == numbered(new, b"%030d")[-1:]
    assert client.drain(earlier, True) == sorted(stale)
    client.compact(2)
    assert daemon.restart().count(2) == new


def test_yak_merge_must_agree_with_the_table(client):
    client.open(1)
    client.open(2, MergeOperator="APPEND")
    with pytest.raises(
        Refused, match="YAK_MERGE asks for INT64ADD, but table 2 has the merge operator APPEND"
    ):
        client.submit(example("wordcount.c"))


def test_the_commit_marker_is_invisible(client):
    client.put(1, {b"a": b"1"})
    client.run(identity())
    assert client.count(2) == 1
    assert client.scan(2) == client.scan(2, invert=True) == [(b"a", b"1")]
    assert client.run(identity(), 2, 3)["records_in"] == 1
    assert client.succeed(client.start_copy(2, 4))["records_out"] == 1
    with pytest.raises(Refused, match="empty"):
        client.get(2, b"")


@pytest.mark.concurrent
def test_statistics_are_live_and_nothing_shows_before_the_commit(daemon, client):
    client.put(1, numbered(1000))
    apid = client.submit(
        mapper(
            """MAP {
        PASS;
        yak_count("seen", 1);
        if (KEY_IS("k000999")) for (volatile int i = 0;; i = 1) {}
        return 0;
    }"""
        )
    )
    entry = until(lambda: (e := client.job(apid))["records_in"] > 900 and e)
    assert entry.state == RUNNING and "outcome" not in entry
    assert 0.5 < float(entry["progress"]) < 1 and entry.counters["seen"] > 900
    assert client.tables() == [1]
    workers = daemon.workers()
    client.cancel(apid)
    assert client.wait(apid)["outcome"] == "cancelled"
    assert workers and all(map(is_gone, workers))
    assert client.tables() == [1]


def test_statistics_outlive_a_restart_and_apids_go_on(daemon, client):
    client.put(1, numbered(10))
    before = client.run(mapper('MAP { yak_count("n", 2); yak_log("%.7s", key); return 0; }'))
    log = client.log(1)
    client = daemon.restart()
    assert (client.job(1), client.log(1)) == (before, log)
    assert sorted(log.split()) == [key.decode() for key, _ in numbered(10)]
    assert client.submit(identity()) == 2
    ledger = sqlite3.connect(daemon.data / "jobs.sqlite")
    assert ledger.execute("PRAGMA user_version").fetchall() == [(3,)]
    assert ledger.execute("PRAGMA journal_mode").fetchall() == [("wal",)]
    query = "SELECT type, outcome, value FROM jobs JOIN statistics USING (apid) WHERE name = ?"
    assert ledger.execute(query, ["counter.n"]).fetchall() == [("map", "succeeded", 20)]


@pytest.mark.parametrize("how", ["stop", "kill"])
@pytest.mark.concurrent
def test_a_job_that_outlives_the_daemon_is_interrupted(daemon, client, how):
    client.put(1, numbered(10))
    apid = client.spin()
    workers = daemon.workers()
    getattr(daemon, how)()
    until(lambda: all(map(is_gone, workers)), "the workers' end")
    client = daemon.restart()
    assert client.job(apid)["outcome"] == "interrupted"
    assert client.tables() == [1]


def test_wait_times_out_and_does_not_block_its_connection(client):
    client.put(1, numbered(10))
    apid = client.spin()
    assert entries(client.ask(0x4A, u64(apid), u32(30)))[0].state == RUNNING
    client.send(b"\x31\x01\x4aW", u64(apid), u32(60000))
    client.send(b"\x31\x01\x49C", u64(apid))
    responses = {frames[0]: frames[1:] for frames in (client.receive(), client.receive())}
    assert responses[b"\x31\x01\x49\x00C"] == []
    assert entries(responses[b"\x31\x01\x4a\x00W"])[0]["outcome"] == "cancelled"
    client.cancel(apid)


def test_a_finished_job_cannot_be_cancelled(client):
    client.open(1)
    with pytest.raises(Refused, match="too late to cancel job 1: it has ended as succeeded"):
        client.cancel(client.run(identity()).apid)


@pytest.mark.concurrent
def test_jobs_past_the_limit_wait_their_turn_with_their_snapshots(launch):
    client = launch("--max-running-jobs", 1).client()
    client.put(1, {b"a": b"old"})
    first = client.spin()
    queued = [client.submit(identity(), 1, 3), client.start_copy(1, 4), client.start_copy(1, 5)]
    client.put(1, {b"a": b"new"})
    assert [client.job(apid).state for apid in queued] == [INITIALIZING] * 3
    client.cancel(queued[2])
    assert client.wait(queued[2])["outcome"] == "cancelled"
    client.cancel(first)
    client.succeed(queued[0])
    client.succeed(queued[1])
    assert (client.get(3, b"a"), client.get(4, b"a"), client.tables()) == (
        [b"old"],
        [b"old"],
        [1, 3, 4],
    )


def test_a_token_never_runs_a_job_twice(daemon, client):
    client.put(1, {b"1": b"word"})
    token = {"yak.token": "once"}
    clients = [daemon.client() for _ in range(4)]
    for racer in clients:
        racer.send(
            b"\x31\x01\x41",
            u32(1),
            u32(2),
            u32(1),
            b"yak.token",
            b"once",
            b"",
            example("wordcount.c"),
        )
    assert [racer.receive() for racer in clients] == [[b"\x31\x01\x41\x00", u64(1)]] * 4
    client.succeed(1)
    client = daemon.restart()
    assert client.submit(example("wordcount.c"), params=token) == 1
    assert client.scan(2) == [(b"word", i64(1))]
    with pytest.raises(Refused, match="belongs to job 1, a map job"):
        client.start_copy(1, 3, options={"token": "once"})


def test_history_is_listed_paged_and_pruned(launch):
    daemon = launch("--history-jobs", 60)
    client = daemon.client()
    client.open(1)
    kept_open = client.start_pull(1)
    for _ in range(79):
        client.drain(client.start_pull(1))
    assert [entry.apid for entry in client.jobs()] == [kept_open, *range(76, 81)]

    def page(before, count):
        return [e.apid for e in entries(client.ask(0x48, u64(before), u64(count), flags=b"\x02"))]

    assert (page(0, 3), page(78, 2)) == ([80, 79, 78], [77, 76])
    until(lambda: page(23, 100) == [22, 21, kept_open], "pruning")
    with pytest.raises(Refused, match="no job 2, or it has left the history"):
        client.job(2)


def test_history_is_pruned_by_age_and_apids_do_not_come_back(launch):
    daemon = launch("--history-days", 2)
    client = daemon.client()
    client.open(1)
    for _ in range(2):
        client.drain(client.start_pull(1))
    daemon.stop()
    with sqlite3.connect(daemon.data / "jobs.sqlite") as ledger:
        ledger.execute("UPDATE jobs SET ended_ms = ended_ms - (2 * apid - 1) * 86400000")
    client = daemon.restart()
    assert [entry.apid for entry in client.jobs()] == [1]
    assert client.start_pull(1) == 3


def test_stored_mappers(daemon, client):
    client.put(1, {b"1": b"to be or not to be"})
    client.ask(0x44, b"count", identity())
    client.ask(0x44, b"count", example("wordcount.c"))
    client.ask(0x44, b"copy.v2", identity())
    client = daemon.restart()
    listed = client.ask(0x45)
    assert listed[0::3] == [b"copy.v2", b"count"]
    assert list(map(int, listed[1::3])) == [len(identity()), len(example("wordcount.c"))]
    client.run(b"", params={"yak.mapper": "count"})
    assert client.get(2, b"be") == [i64(2)]
    client.ask(0x46, b"count")
    for attempt, message in [
        (lambda: client.ask(0x46, b"count"), 'no stored mapper named "count"'),
        (lambda: client.submit(b"", params={"yak.mapper": "count"}), "no stored mapper"),
        (lambda: client.submit(identity(), params={"yak.mapper": "copy.v2"}), "both"),
        (lambda: client.ask(0x44, b"../x", identity()), "not a valid name"),
        (lambda: client.ask(0x44, b"junk", b"junk"), "not LLVM bitcode"),
    ]:
        with pytest.raises(Refused, match=message):
            attempt()
    assert client.ask(0x45)[0::3] == [b"copy.v2"]


@pytest.mark.concurrent
def test_lookups_see_snapshots_of_the_named_tables(launch):
    client = launch("--max-running-jobs", 1).client()
    client.put(1, {b"a": b"x", b"b": b"y", b"c": b"x", b"d": b"", b"e": b"big"})
    client.put(3, {b"x": b"hop", b"big": b"hop", b"y": b"nowhere"})
    client.put(4, {b"hop": b"z" * 2_000_000})
    client.open(5)
    blocker = client.spin(1, 9)
    apid = client.submit(
        mapper(
            """MAP {
        if (yak_lookup(3, value, value_len, &value, &value_len) &&
            yak_lookup(4, value, value_len, &value, &value_len)) PASS;
        return yak_lookup(5, key, key_len, &value, &value_len);
    }"""
        ),
        params={"yak.lookup": "3, 4,5"},
    )
    client.put(3, {b"y": b"hop"})
    client.cancel(blocker)
    client.succeed(apid)
    assert client.dump(2) == dict.fromkeys([b"a", b"c", b"e"], b"z" * 2_000_000)


@pytest.mark.parametrize("odd_one", [0, 40000, 99999])
def test_a_reducer_gets_numbers_and_other_values_of_a_key_in_order(launch, odd_one):
    """Short keys with 8-byte values take a path of their own, up to the first that is neither."""
    client = launch("--job-memory-mb", 2).client()
    client.put(1, {b"k": b""})
    code = mapper(
        """MAP {
        for (int64_t i = 0; i < 100000; i++) {
            yak_emit(i %% 3 ? "often" : "seldom", i %% 3 ? 5 : 6, &i, i == %d ? 4 : 8);
            yak_emit_i64("a key of over 15 bytes", 22, i);
        }
        return 0;
    }
    REDUCE {
        int64_t count = 0, last = -1, number;
        size_t len;
        for (const char *value; yak_next_value(&value, &len); count++, last = number) {
            number = 0;
            memcpy(&number, value, len);
            if (number <= last) return 1;
        }
        yak_emit_i64(key, key_len, count);
        return 0;
    }"""
        % odd_one
    )
    client.run(code)
    counts = {b"often": 66666, b"seldom": 33334, b"a key of over 15 bytes": 100000}
    assert client.dump(2) == {key: i64(count) for key, count in counts.items()}


def test_the_log_keeps_printf_and_its_two_ends_as_text(client):
    client.put(1, {b"k": b""})
    entry = client.run(
        mapper(
            r"""MAP {
        printf("first %d\n", 1);
        fprintf(stderr, "\x1b[31m\xff\n");
        puts("puts");
        for (int i = 0; i < 50000; i++) yak_log("line %d", i);
        yak_count("odd\nname", 1);
        return 0;
    }"""
        )
    )
    log = client.log(entry.apid)
    assert log.startswith("first 1\n\\x1b[31m\\xff\nputs\nline 0\n")
    assert log.endswith("line 49999\n") and "bytes of the log are left out" in log
    assert len(log) < 70000
    assert entry.counters == {"odd\\x0aname": 1}


def test_a_stage_reads_only_partial_output(client):
    client.put(1, numbered(3))
    entry = client.run_failing(b"", params={"yak.stage": "commit", "yak.merge": "REPLACE"})
    assert re.match(r'the record "k00000\d" is not partial output', entry["error"])
    assert client.tables() == [1]
