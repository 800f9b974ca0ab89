"""Map jobs without a target, whose output the client reads."""

import contextlib
import gc
import os
import signal
import threading
import time

import pytest

import yakjob
from harness import EXAMPLES, Refused, example, from_columns, identity, mapper, numbered
from harness import spinner, u64, until
from shell import FAILED, INTERRUPTED, USAGE, Shell
from test_access import Guarded
from test_libyakjob_rows import run as run_c

RESULT = {"yak.output": "client"}
AVERAGE = EXAMPLES / "average.c"
FLIGHTS = [{"origin": o, "delay": d} for o, d in [("OSL", 1.0), ("AMS", 4.0), ("OSL", 2.0)]]
PRINTED = "origin\tflights\tdelay\nAMS\t1\t4\nOSL\t2\t1.5\n"
# About 6 MB, in another order than its input.
LARGE = numbered(3000, b"%2000d")
SWAP = "MAP { yak_emit(value + 1990, 10, value, value_len); return 0; }"

C_PROGRAM = r"""
#include <stdio.h>
#include <yakjob/client.h>

int main(void)
{
    struct yakjob_client *client = yakjob_client_new(NULL);
    struct yakjob_bytes options[] = {yakjob_text("yak.output"), yakjob_text("client"),
                                     yakjob_text("yak.mapper"), yakjob_text("average")};
    uint64_t apid;
    struct yakjob_stream *stream;
    struct yakjob_batch batch;
    if (yakjob_start_map(client, (struct yakjob_bytes){0}, 1, 0, 0,
                         &(struct yakjob_list){options, 4}, &apid) != YAKJOB_OK ||
        yakjob_read_result(client, apid, &stream) != YAKJOB_OK) {
        return 1;
    }
    while (yakjob_stream_next_batch(stream, &batch) == YAKJOB_OK && batch.count > 0) {
        printf("%d rows of %d\n", (int)batch.rows, (int)batch.count);
    }
    yakjob_stream_close(stream);
    yakjob_client_free(client);
    return 0;
}
"""


@pytest.fixture
def shell(daemon, tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Shell(daemon.endpoint, tmp_path_factory.mktemp("s"), stack)


def held_files(daemon):
    links = []
    for descriptor in daemon.descriptors():
        with contextlib.suppress(FileNotFoundError):
            links.append(os.readlink(descriptor))
    return [link for link in links if "/staging/" in link]


def is_gone(client, apid):
    flag, frames = client.chunk(apid, 0)
    return flag == 0x10 and b"no longer kept" in frames[-1]


def test_the_command_prints_it(shell, db, client):
    db.table("flights").load(FLIGHTS)
    tables = db.tables()
    assert shell("run", AVERAGE, "flights") == PRINTED and "3 records in, 2 out" in shell.said
    apid = db.jobs()[-1].apid
    assert is_gone(client, apid)
    first = {"origin": "AMS", "flights": 1, "delay": 4.0}
    assert shell.json("run", AVERAGE, "flights", "--top", 1, "--columns") == [first]
    assert shell("run", AVERAGE, "flights", "--start", 9) == "origin\tflights\tdelay\n"
    shell("run", AVERAGE, "flights", "--output", "out.csv")
    assert (shell.folder / "out.csv").read_text() == PRINTED.replace("\t", ",")
    assert shell("rerun", apid) == PRINTED and shell.json("rerun", apid, "--top", 1) == [first]
    assert db.tables() == tables

    client.put(7, {b"1": b"to be or not to be"})
    assert shell("run", EXAMPLES / "wordcount.c", 7, "--top", 2) == "be\t2\nnot\t1\n"
    assert "no columns" in shell.fail(FAILED, "run", EXAMPLES / "wordcount.c", 7, "--columns")
    assert is_gone(client, db.jobs()[-1].apid)
    assert "not JSON" in shell.fail(FAILED, "run", AVERAGE, 7)
    for option in ("--replace", "--append", "--keep-newer", "--detach"):
        assert "needs an output table" in shell.fail(USAGE, "run", AVERAGE, "flights", option)
    assert "needs an output table" in shell.fail(USAGE, "rerun", apid, "--replace")
    assert "output table" in shell.fail(USAGE, "run", AVERAGE, "flights", "out", "--top", 1)


def test_python_reads_it(db, client):
    db.table("flights").load(FLIGHTS)
    job = db.run(AVERAGE, "flights")
    frame = job.result().to_pandas()
    assert frame.values.tolist() == [["AMS", 1, 4.0], ["OSL", 2, 1.5]]
    with pytest.raises(yakjob.Expired, match="no longer kept"):
        list(job.result())
    assert len(list(job.rerun().result().rows())) == 2
    assert list(db.run(AVERAGE, "flights", start=9).result().to_pandas()) == list(frame)

    client.put(7, {b"1": b"to be or not to be"})
    words = db.run(example("wordcount.c"), 7).result()
    assert dict(words) == {b"be": 2, b"not": 1, b"or": 1, b"to": 2}
    assert list(db.run(identity(), 7).result(str)) == [(b"1", "to be or not to be")]
    with pytest.raises(yakjob.JobFailed, match="not JSON"):
        db.run(AVERAGE, 7).result()
    with pytest.raises(yakjob.Error, match="has no result"):
        db.run(identity(), 7, 8).result()
    with pytest.raises(ValueError, match="need an output table"):
        db.run(identity(), 7, replace=True)


def test_c_reads_it(daemon, db, client, tmp_path):
    db.table(1).load(FLIGHTS)
    db.save_mapper("average", AVERAGE)
    (tmp_path / "result.c").write_text(C_PROGRAM)
    assert run_c(daemon, tmp_path / "result.c", tmp_path) == "2 rows of 3\n"
    assert is_gone(client, db.jobs()[-1].apid)


@pytest.mark.parametrize(
    "source",
    [
        'YAK_COLUMNS("at time(s) key, n i64 sum"); MAP { yak_row("2024-02-29 13:05:00.25", 1); ',
        'YAK_COLUMNS("n i64 sum, last text"); MAP { ',
        'YAK_MERGE("LISTAPPEND"); MAP { yak_emit("k", 1, value, value_len); ',
        'MAP { PASS; yak_delete("gone", 4); return 0; } REDUCE { yak_emit("r", 1, key, key_len); ',
    ],
    ids=["a finer unit", "an empty total", "a list", "a reducer and a delete"],
)
def test_it_is_what_a_new_table_would_get(db, client, source):
    client.put(1, numbered(5))
    code = mapper(f"#include <yakjob/fields.h>\n{source} return 0; }}")
    db.run(code, 1, 2).wait()
    job = db.run(code, 1)
    assert job.wait().columns == db.table(2).columns
    assert list(job.result()) == list(db.table(2).pull()) != []


def test_chunks_come_by_number_until_it_is_cancelled(daemon, client):
    client.put(1, LARGE)
    apid = client.run(mapper(SWAP), params=RESULT).apid
    assert "output_table" not in client.job(apid) and client.tables() == [1]
    assert len(held_files(daemon)) == 1 and not list((daemon.data / "staging").iterdir())
    client.truncate(1)
    chunks = []
    while (chunk := client.chunk(apid, len(chunks)))[0] == 0x00:
        chunks.append(chunk)
    records = [record for _, frames in chunks for record in from_columns(frames)]
    assert chunk[0] == 0x01 and len(chunks) > 2 and client.chunk(apid, 1) == chunks[1]
    assert records == sorted((value[-10:], value) for _, value in dict(LARGE).items())
    assert b"by number" in client.chunk(apid)[1][-1]
    as_batch = client.exchange(b"\x31\x01\x50", u64(apid), u64(0), b"format", b"batch")
    assert b"declares no columns" in as_batch[-1]
    client.cancel(apid)
    until(lambda: not held_files(daemon))
    assert is_gone(client, apid) and client.job(apid)["outcome"] == "succeeded"


@pytest.mark.parametrize("command", ["run", "rerun"])
def test_it_waits_for_a_slow_command_but_not_for_a_killed_one(launch, tmp_path, command):
    daemon = launch("--lease-ms", 200)
    client = daemon.client()
    client.put(1, LARGE)
    first = client.run(mapper(SWAP), params=RESULT).apid
    until(lambda: not held_files(daemon))
    with contextlib.ExitStack() as stack:
        shell = Shell(daemon.endpoint, tmp_path, stack)
        arguments = [shell.write("swap.bc", mapper(SWAP)), 1] if command == "run" else [first]
        reader = shell.start(command, *arguments)
        reader.stdout.readline()
        client.run(mapper(SWAP), params=RESULT)
        until(lambda: len(held_files(daemon)) < 2, "the end of a later result's lease")
        assert held_files(daemon) and not is_gone(client, first + 1)
        reader.send_signal(signal.SIGKILL)
        until(lambda: not held_files(daemon))
    assert is_gone(client, first + 1)


@pytest.mark.parametrize("command", ["run", "rerun"])
def test_closing_the_terminal_cancels_it(shell, client, command):
    client.put(1, numbered(1))
    first = client.spin(params=RESULT)
    client.cancel(first)
    arguments = [shell.write("spin.bc", spinner()), 1] if command == "run" else [first]
    running = shell.start(
        command, *arguments, preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)
    )
    until(lambda: len(shell.json("jobs")) == 2 and "spinning" in client.log(first + 1))
    running.send_signal(signal.SIGHUP)
    shell.finish(running, INTERRUPTED)
    assert client.job(first + 1).get("outcome") == "cancelled"


def test_the_command_follows_a_job_that_restarts(daemon, shell, client):
    daemon.keep_port()
    waits = """MAP { yak_log("on"); for (volatile int i = 0; KEY_IS("wait"); i = 1) {}
                     PASS; return 0; }"""
    client.put(1, {b"a": b"b", b"wait": b""})
    following = shell.start("run", shell.write("m.bc", mapper(waits)), 1, "--restart")
    until(lambda: shell.json("jobs") and "on" in client.log(1))
    shell("delete", 1, "wait", "--sync")
    daemon.kill()
    daemon.start()
    assert shell.finish(following) == "a\tb\n"
    assert is_gone(daemon.client(), 1) and daemon.client().tables() == [1]


def test_an_option_does_not_change_where_the_output_goes(shell, db, client):
    client.put(1, numbered(1))
    code = shell.write("m.bc", identity())
    assert "yak.output" in shell.fail(USAGE, "run", code, 1, 2, "--param", "yak.output=client")
    with pytest.raises(ValueError, match="yak.output"):
        db.run(identity(), 1, params={"yak.output": "table"})
    assert client.tables() == [1]


def test_an_empty_one_takes_no_room(db, client):
    client.put(1, numbered(3))
    job = db.run(mapper('MAP { yak_count("seen", 1); return 0; }'), 1)
    assert job.wait().counters == {"seen": 3}
    assert not job.cancel() and list(job.result()) == []


@pytest.mark.slow
def test_a_thousand_wait_to_be_read(db, client):
    client.put(1, numbered(1))
    code = identity()
    jobs = [db.run(code, 1, workers=1) for _ in range(1000)]
    with pytest.raises(yakjob.Busy, match="read or cancel some"):
        db.run(code, 1)
    db.run(code, 1, 2).wait()
    assert all(list(job.result()) == numbered(1) for job in jobs)
    assert list(db.run(code, 1).result()) == numbered(1)


def test_python_keeps_all_with_one_thread(db, client):
    client.put(1, numbered(1))
    before = set(threading.enumerate())
    jobs = [db.run(identity(), 1) for _ in range(3)]
    (keeper,) = set(threading.enumerate()) - before
    failing = db.run(mapper("MAP { return 1; }"), 1)
    with pytest.raises(yakjob.JobFailed):
        failing.result()
    assert [list(job.result()) for job in jobs] == [numbered(1)] * 3
    until(lambda: not keeper.is_alive())


def test_nothing_outlasts_a_killed_server(daemon, client):
    client.put(1, LARGE)
    apid = client.run(mapper(SWAP), params=RESULT).apid
    daemon.kill()
    assert not list((daemon.data / "staging").iterdir())
    daemon.start()
    assert is_gone(daemon.client(), apid) and daemon.client().tables() == [1]


def test_python_keeps_it_while_it_has_the_job(launch, monkeypatch):
    monkeypatch.setattr(yakjob.streams, "RENEWAL_SECONDS", 0.05)
    daemon = launch("--lease-ms", 1000)
    daemon.client().put(1, LARGE)
    with yakjob.Client(daemon.endpoint) as db:
        kept, dropped = db.run(identity(), 1), db.run(identity(), 1)
        kept.wait(), dropped.wait()
        time.sleep(0.2)
        del dropped
        gc.collect()
        until(lambda: len(held_files(daemon)) < 2)
        assert len(list(kept.result())) == len(LARGE)


def test_refusals(launch, tmp_path):
    guarded = Guarded(launch, tmp_path)
    reader, writer = guarded.client("read-only"), guarded.client("read-write")
    writer.put(1, numbered(3))
    with pytest.raises(Refused, match="permission denied"):
        reader.submit(identity(), params=RESULT)
    apid = writer.run(identity(), params=RESULT).apid
    assert b"another key" in reader.chunk(apid, 0)[1][-1]
    with pytest.raises(Refused, match="a job on a cluster needs a target"):
        writer.submit(identity(), params={**RESULT, "yak.stage": "map"})
    with pytest.raises(Refused, match="ROW needs YAK_COLUMNS"):
        writer.submit(identity(), params={**RESULT, "yak.merge": "ROW"})

    apid = writer.spin(params=RESULT)
    assert b"no result yet" in writer.chunk(apid, 0)[1][-1]
    writer.cancel(apid)
    writer.wait(apid)
    assert b"ended as cancelled" in writer.chunk(apid, 0)[1][-1]


def test_it_counts_against_the_disk_quota(launch):
    client = launch("--job-disk-mb", 1).client()
    client.put(1, LARGE)
    assert "--job-disk-mb" in client.wait(client.submit(identity(), params=RESULT))["error"]
