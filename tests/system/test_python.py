"""The Python package, also over a connection that loses responses."""

import pickle
import random
import subprocess
import sys
import threading

import numpy
import pandas
import pytest

import yakjob
from harness import EXAMPLES, PRELUDE, ROOT, i64, numbered, until
from lossy import Relay

pytestmark = pytest.mark.release


def test_a_renewal_past_the_last_chunk_is_only_refused(db):
    db.table(1).load({"a": "1"})
    pull = db.table(1).pull()
    assert list(pull) == [(b"a", b"1")]
    frames = list(map(yakjob.wire.u64, [pull.job.apid, yakjob.streams.NO_CHUNK]))
    with pytest.raises(yakjob.Refused):
        db._link.call(yakjob.wire.Request.PULL_CHUNK, frames)


def test_a_table_is_a_mapping(db):
    table = db.table(1)
    assert not table and table.get("a") is None and db.tables() == []
    with pytest.raises(yakjob.Refused, match="table 1"):
        list(table)
    table["b"] = "2"
    table.update({b"a": b"1", "empty": b""})
    assert (table["a"], table["empty"], len(table)) == (b"1", b"", 3)
    assert "empty" in table and "c" not in table and 5 not in table
    assert list(table) == [b"a", b"b", b"empty"] and list(table.values()) == [b"1", b"2", b""]
    assert table == {b"a": b"1", b"b": b"2", b"empty": b""}
    assert table.pop("a") == b"1" and db.table(1, str)["b"] == "2"
    with pytest.raises(KeyError):
        del table["a"]
    with pytest.raises(TypeError, match="values are bytes, not int"):
        table["n"] = 5
    table.clear()
    assert dict(table.items()) == {}


def test_numeric_tables_hold_numbers_and_assignment_does_not_merge(db):
    counts = db.table(1).open(MergeOperator="INT64ADD")
    counts.put([("a", 2), ("a", 3)], sync=True)
    assert counts["a"] == 5
    counts["a"] = -1
    assert counts.increment("a", -2) == -3
    assert counts.compare_and_swap("a", -3, None) and not counts.compare_and_swap("a", -3, 1)
    with pytest.raises(TypeError, match="does not fit an 8-byte int"):
        counts["a"] = 1.5
    assert db.table(2).open(MergeOperator="DADD").setdefault("x", 0.5) == 0.5 == db.table(2)["x"]


def test_ranges_are_half_open_whatever_the_server_prefers(db):
    table = db.table(1)
    table.put(numbered(10))
    assert table.count("k000002", "k000005") == 3 and table.count(prefix="k00000") == 10
    assert list(table.pull("k000002", "k000005", reverse=True, limit=2)) == numbered(5)[:2:-1]
    table.copy_to(2, end="k000003").wait()
    table.delete_range("k000001", "k000009")
    assert (len(db.table(2)), len(table), table.split_points(2)) == (3, 2, [b"k000009"])


def test_a_job_from_source(db):
    db.table(1).put(numbered(5))
    job = db.run(
        PRELUDE
        + """MAP {
        yak_log("%s", yak_param("say", NULL));
        yak_count("seen", 1);
        return KEY_IS("k000003");
    }""",
        1,
        2,
        params={"say": 42},
        max_bad_records=1,
        end="k000004",
    )
    seen = []
    status = job.wait(on_progress=seen.append)
    assert seen[-1] == status and (job.progress, status.statistics["records_in"]) == (1, 4)
    assert (job.counters, job.log, job.bad_records) == (
        {"seen": 4},
        "42\n" * 4,
        {b"k000003": "returned 1"},
    )
    assert not job.cancel() and [status.apid for status in db.history()] == [job.apid]


def test_jobs_from_a_path_bitcode_and_the_store(db):
    db.table(1).put({"1": "a b a"})
    code = yakjob.compile_mapper(EXAMPLES / "wordcount.c", llvm=19)
    db.save_mapper("words", str(EXAMPLES / "wordcount.c"))
    for job in (
        db.run(EXAMPLES / "wordcount.c", 1, 2, append=True),
        db.run(code, 1, 2, append=True),
        db.run(None, 1, 2, stored="words", append=True),
    ):
        job.wait()
    assert dict(db.table(2).items()) == {b"a": 6, b"b": 3} and db.mappers() == ["words"]
    db.delete_mapper("words")
    assert db.mappers() == []


def test_jobs_that_go_wrong(db):
    db.table(1).put(numbered(1))
    with pytest.raises(yakjob.CompileError, match=r"mapper.c:1:\d+: error"):
        db.run("int yak_map() { return }", 1, 2)
    with pytest.raises(yakjob.Refused, match="has no yak_map"):
        db.run("int other() { return 0; }", 1, 2)
    with pytest.raises(yakjob.JobFailed, match="SIGABRT.*mapper.c:1"):
        db.run(PRELUDE + "MAP { abort(); }", 1, 2).wait()
    spinning = db.run(PRELUDE + "MAP { for (volatile int i = 0;; i = 1) {} }", 1, 2)
    with pytest.raises(TimeoutError):
        spinning.wait(0.05)
    assert spinning.cancel()
    with pytest.raises(yakjob.JobFailed) as failure:
        spinning.wait()
    assert failure.value.outcome == "cancelled"


def test_pulls_as_chunks_and_as_a_frame(db):
    table = db.table(1).open(MergeOperator="INT64ADD")
    table.load((number.to_bytes(8, "big"), -number) for number in range(1, 2501))
    chunks = list(table.pull(chunk_size=1000).chunks())
    assert [(chunk.number, len(chunk)) for chunk in chunks] == [(0, 1000), (1, 1000), (2, 500)]
    values = numpy.frombuffer(chunks[2].value_data, "<i8")
    assert values[-1] == -2500 and not values.flags.owndata
    frame = table.pull(chunk_size=700).to_pandas(keys=int)
    assert frame.key.tolist() == (-frame.value).tolist() == list(range(1, 2501))
    assert db.table(7).open().pull().to_pandas().shape == (0, 2)
    db.table(2).put({"é": "ü"})
    assert db.table(2, str).pull().to_pandas(keys=str).values.tolist() == [["é", "ü"]]


def test_a_pull_that_is_left_frees_its_snapshot_and_one_that_expires_raises(db):
    table = db.table(1)
    table.put(numbered(100))
    with table.pull(chunk_size=1) as pull:
        next(iter(pull))
    assert pull.job.status(wait=50).outcome == "cancelled"
    with pytest.raises(yakjob.Error, match="has been read"):
        list(pull)
    slow = table.pull(lease_ms=50)
    slow.job.status(wait=50)
    with pytest.raises(yakjob.Refused, match="expired"):
        list(slow)


def test_push_consumers(db):
    db.table(1).put(numbered(5000))
    job = db.table(1).push(chunk_size=50)
    records = []
    threads = [
        threading.Thread(
            target=lambda own: records.extend(own.consume(job.apid)),
            args=[pickle.loads(pickle.dumps(db))],
        )
        for _ in range(3)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sorted(records) == numbered(5000) and job.wait().statistics["chunks"] == 100


def test_a_load_is_all_or_nothing(db):
    def records():
        yield from numbered(200000)
        raise OSError("the source broke")

    table = db.table(1)
    table.put({"old": ""})
    with pytest.raises(OSError):
        table.load(records(), replace=True)
    with pytest.raises(yakjob.JobFailed, match='"a" occurs more than once'):
        table.load([("a", "1"), ("a", "2")])
    assert list(table) == [b"old"]
    until(lambda: all(job.outcome for job in db.jobs()))


def test_a_series_loads_by_its_index_and_row_numbers_stay_positive(db):
    table = db.table(1, str)
    table.load(pandas.Series(["NY", "CA"], ["a", "b"]))
    table.put(pandas.Series([("c", "TX")]))
    assert dict(table.items()) == {b"a": "NY", b"b": "CA", b"c": "TX"}
    with pytest.raises(TypeError, match="only load"):
        table.put(pandas.DataFrame({"id": ["1"], "to": ["2"]}))
    table.load(pandas.Series(["NY", "CA"], [1, 2**64 - 1]), replace=True)
    for wrong in ("str", float, "", 0):
        with pytest.raises(TypeError, match="keys must be"):
            table.pull().to_pandas(keys=wrong)
    assert table.pull(chunk_size=1).to_pandas(keys=int).key.tolist() == [1, 2**64 - 1]
    assert table.pull(limit=1).to_pandas(keys=int).key.dtype == "int64"


def test_a_frame_has_items_of_any_size_over_many_arenas(db):
    chance = random.Random(1)
    runs = [[0], [3], [0, 1, 2, 50, 200], [499], [499, 500], [2, 2, 2, 600]]
    sizes = [size for run in runs for size in chance.choices(run, k=3000)]
    texts = ["é" * size + "\0" * (size > 2) for size in sizes]
    keys = [f"{row:05}\0" for row in range(len(texts))]
    db.table(1, str).load(zip(keys, texts))
    for size in (3000, 20000):
        frame = db.table(1, str).pull(chunk_size=size).to_pandas(keys=str)
        assert frame.to_dict("list") == {"key": keys, "value": texts}
        frame = db.table(1).pull(chunk_size=size).to_pandas()
        assert list(frame.itertuples(index=False)) == list(db.table(1).pull())
        assert set(map(type, frame.values.ravel())) == {bytes}


@pytest.mark.parametrize("allocator", ["pymalloc", "malloc"])
def test_a_frame_advises_only_on_arenas_and_as_a_service_may(daemon, db, tmp_path, allocator):
    """systemd's @system-service does not have mincore."""
    db.table(1).load(numbered(50_000, b"v" * 400))
    script = "import sys, yakjob; yakjob.Client(sys.argv[1]).table(1).pull().to_pandas()"
    tracer = ["strace", "--trace=mincore,madvise", "--output", tmp_path / "trace"]
    command = [*tracer, "--env", f"PYTHONMALLOC={allocator}", sys.executable, "-c", script]
    subprocess.run([*command, daemon.endpoint], cwd=ROOT / "api/python", timeout=60, check=True)
    trace = (tmp_path / "trace").read_text()
    assert "mincore" not in trace
    for advice in ("MADV_WILLNEED", "MADV_POPULATE_WRITE"):
        assert (advice in trace) == (allocator == "pymalloc")


def test_the_table_is_free_once_a_stream_is_closed(db):
    table = db.table(1)
    for _ in range(10):
        table.put(numbered(100))
        with table.pull(chunk_size=1) as pull:
            next(iter(pull))
        assert pull.job.status().state == "terminated"
        with pytest.raises(TypeError):
            table.load([("a", 1.5)])
        table.truncate()


FORKING = """
import os, sys, yakjob

def fork(misuse):
    if os.fork() == 0:
        try:
            misuse()
        except yakjob.Error as error:
            print(error)
        sys.exit()
    os.wait()

table = yakjob.Client(sys.argv[1]).table(1)
with table._start_load() as load:
    fork(lambda: load.add([("child", "")]))
    load.add((b"%03d" % i, b"") for i in range(100))
    load.commit()
with table.pull(chunk_size=1) as pull:
    records = iter(pull)
    first = next(records)
    fork(lambda: list(records))
    print(len([first, *records]))
"""


def test_a_forked_child_leaves_its_parents_jobs_alone(daemon):
    command = [sys.executable, "-c", FORKING, daemon.endpoint]
    output = subprocess.check_output(command, cwd=ROOT / "api/python", text=True, timeout=60)
    *refusals, count = output.splitlines()
    assert count == "100" and ["another process" in line for line in refusals] == [True, True]


def test_a_slow_client_keeps_its_leases_and_one_that_lets_go_does_not(launch, monkeypatch):
    monkeypatch.setattr(yakjob.streams, "RENEWAL_SECONDS", 0.05)
    db = yakjob.Client(launch("--lease-ms", 1000).endpoint)
    db.table(1).load(numbered(100))
    pulled = iter(db.table(1).pull(chunk_size=1))
    pushed = iter(db.consume(db.table(1).push(chunk_size=1).apid))
    with db.table(2)._start_load() as load:
        first = [next(pulled)], [next(pushed)]
        # It starts last, so it outlasts the others' first leases.
        forgotten = db.table(3)._start_load().job
        assert forgotten.status(wait=50).outcome == "expired"
        load.add(first[0] + list(pulled))
        assert load.commit().statistics["records_in"] == len(first[1] + list(pushed)) == 100


def test_no_server(tmp_path):
    with pytest.raises(yakjob.Unreachable, match="no server answers at ipc://"):
        yakjob.Client(f"ipc://{tmp_path}/absent").tables()


def relay_as_version(daemon, version):
    """Stands for a server of another version."""
    with yakjob.Client(daemon.endpoint) as client:
        real = client.server_info().split()[1]
    return Relay(daemon.endpoint, swap=(f"yakjob {real}".encode(), f"yakjob {version}".encode()))


def test_an_older_server_is_sent_nothing(daemon, db):
    with relay_as_version(daemon, "0.1.0") as relay, yakjob.Client(relay.endpoint) as old:
        for _ in range(2):
            with pytest.raises(yakjob.Error, match="is yakjob 0.1.0 .*; upgrade the server"):
                old.table(1).put({"k": "v"})
    assert db.tables() == []


def test_it_reconnects_after_a_restart(daemon, db):
    db.table(1)["k"] = "v"
    daemon.keep_port()
    daemon.restart()
    assert db.table(1).increment("n") == 1 and db.table(1)["k"] == b"v"


@pytest.mark.parametrize("how", ["cut", "silence"])
def test_a_lost_response_repeats_no_write_and_no_job(daemon, client, how):
    client.open(1, MergeOperator="INT64ADD")
    client.put(3, numbered(50, b"word"))
    with Relay(daemon.endpoint, how) as relay, yakjob.Client(relay.endpoint, timeout=0.5) as db:
        relay.lose_response(0x20)
        with pytest.raises(yakjob.Uncertain, match="may or may not have been carried out"):
            db.table(1).put({"k": 5})
        relay.lose_response(0x10)
        assert db.table(1)["k"] == 5

        relay.lose_response(0x60)
        db.table(1).copy_to(1, append=True).wait()
        if how == "cut":
            relay.lose_response(0x41)
        db.run(EXAMPLES / "wordcount.c", 3, 1, append=True).wait()
        relay.lose_response(0x62)
        db.table(1).load({"k": 100})
        assert client.dump(1) == {b"k": i64(110), b"word": i64(50)}

        pull = iter(db.table(3).pull(chunk_size=4))
        first = [next(pull)]
        relay.lose_response(0x50)
        assert first + list(pull) == numbered(50, b"word")
        assert relay.lost == (6 if how == "cut" else 5)
