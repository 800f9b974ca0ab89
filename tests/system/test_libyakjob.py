"""libyakjob, through programs that are compiled and linked against it."""

import contextlib
import os
import re
import subprocess

import pytest

from harness import BUILD, EXAMPLES, PATIENCE, ROOT, example, i64, numbered, until
from lossy import Relay

OK, FAILED, UNREACHABLE, UNCERTAIN, INTERRUPTED = range(5)

# Does what each line of its input says, and answers with the result and a number.
DRIVER = r"""
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <yakjob/client.h>

#define IS(name) (strcmp(action, name) == 0)
#define MOST_ONES 600000
#define TRY(call) if ((result = (call)) != YAKJOB_OK) return result

static struct yakjob_client *client;
static struct yakjob_stream *stream;
static volatile sig_atomic_t interrupted;
static const char *mapper;

static int write_or_read(const char *action, int64_t *number)
{
    struct yakjob_bytes record[] = {yakjob_text("k"), {number, sizeof *number}};
    if (IS("put")) {
        return yakjob_put(client, 1, &(struct yakjob_list){record, 2}, 0);
    }
    if (IS("increment")) {
        return yakjob_increment(client, 1, record[0], *number, 0, number);
    }
    int result;
    TRY(yakjob_get(client, 1, record[0], &record[1]));
    memcpy(number, record[1].data, record[1].len);
    return result;
}

/* A copy or a map merges unless the number is 0. */
static int run_job(const char *action, int64_t *number)
{
    int result;
    uint64_t apid;
    if (IS("copy")) {
        struct yakjob_bytes mode[] = {yakjob_text("mode"), yakjob_text("merge")};
        struct yakjob_list options = {mode, *number ? 2 : 0};
        TRY(yakjob_start_copy_with(client, 1, 1, NULL, &options, &apid));
    } else if (IS("map")) {
        struct yakjob_bytes mode[] = {yakjob_text("yak.mode"), yakjob_text("merge")};
        struct yakjob_list parameters = {mode, *number ? 2 : 0};
        struct yakjob_bytes code;
        TRY(yakjob_compile(client, mapper, NULL, &code));
        TRY(yakjob_start_map(client, code, 2, 1, 1, &parameters, &apid));
    } else {
        struct yakjob_load *load;
        TRY(yakjob_load_start(client, 1, NULL, &load));
        yakjob_load_add(load, yakjob_text("k"), (struct yakjob_bytes){number, sizeof *number});
        result = yakjob_load_commit(load, &apid);
        yakjob_load_close(load);
        TRY(result);
    }
    return yakjob_finish(client, apid, &(struct yakjob_job){0});
}

/* Gives the number in the chunk's first key, or -1 at the end. */
static int read_chunk(int64_t *number)
{
    int result;
    struct yakjob_chunk chunk;
    TRY(yakjob_stream_next(stream, &chunk));
    *number = -1;
    if (chunk.count > 0) {
        char key[8] = {0};
        memcpy(key, yakjob_chunk_key(&chunk, 0).data, 7);
        sscanf(key, "k%" SCNd64, number);
    }
    return result;
}

/* A chunk of `count` records with the key "k" and the value 1; `action` may spoil it. */
static int add_ones(struct yakjob_load *load, size_t count, const char *action)
{
    static uint32_t key_ends[MOST_ONES + 1], value_ends[MOST_ONES + 1];
    static char keys[MOST_ONES];
    static int64_t values[MOST_ONES];
    for (uint32_t i = 0; i < count; i++) {
        keys[i] = 'k';
        values[i] = 1;
        key_ends[i + 1] = i + 1;
        value_ends[i + 1] = 8 * (i + 1);
    }
    key_ends[2] -= IS("no-key");
    struct yakjob_chunk chunk = {count + IS("miscount"), {key_ends, 4 * count + 4}, {keys, count},
                                 {value_ends, 4 * count + 4}, {values, 8 * count - IS("short")}};
    return yakjob_load_add_chunk(load, &chunk);
}

/* Loads a chunk between two small ones, even if it is refused, and gives how its adding went. */
static int load_chunks(const char *action, int64_t count)
{
    int result;
    uint64_t apid;
    struct yakjob_load *load;
    TRY(yakjob_load_start(client, 1, NULL, &load));
    TRY(add_ones(load, 3, ""));
    int added = add_ones(load, (size_t)count, action);
    TRY(add_ones(load, 4, ""));
    TRY(yakjob_load_commit(load, &apid));
    yakjob_load_close(load);
    TRY(yakjob_finish(client, apid, &(struct yakjob_job){0}));
    return added;
}

static int act(const char *action, int64_t *number)
{
    if (IS("timeout")) {
        yakjob_set_timeout(client, (uint32_t)*number);
    } else if (IS("interrupt")) {
        interrupted = (int)*number;
    } else if (IS("pull")) {
        yakjob_stream_close(stream);
        return yakjob_pull(client, 2, NULL, (uint32_t)*number, NULL, &stream);
    } else if (IS("next")) {
        return read_chunk(number);
    } else if (IS("chunk") || IS("no-key") || IS("miscount") || IS("short")) {
        return load_chunks(action, *number);
    } else {
        return (IS("copy") || IS("map") || IS("load") ? run_job : write_or_read)(action, number);
    }
    return YAKJOB_OK;
}

int main(int count, char **arguments)
{
    client = yakjob_client_new(arguments[1]);
    mapper = arguments[2];
    yakjob_set_interrupt(client, &interrupted);
    char action[16];
    for (int64_t number; scanf("%15s %" SCNd64, action, &number) == 2; fflush(stdout)) {
        int result = act(action, &number);
        printf("%d %" PRId64 " %s\n", result, number, yakjob_error(client));
    }
    yakjob_stream_close(stream);
    yakjob_client_free(client);
    return 0;
}
"""


def link(source, program):
    """With the library's own compiler and sanitizers, whose runtimes do not mix with others."""
    cache = dict(re.findall(r"^(\w+):\w+=(.*)$", (BUILD / "CMakeCache.txt").read_text(), re.M))
    sanitize = ["-fsanitize=" + cache["YAKJOB_SANITIZE"]] if cache["YAKJOB_SANITIZE"] else []
    subprocess.run(
        [
            cache["CMAKE_C_COMPILER"],
            "-std=c17",
            "-Wall",
            "-Wpedantic",
            "-Werror",
            *sanitize,
            "-I",
            ROOT / "api/include",
            source,
            "-o",
            program,
            "-L",
            BUILD / "lib",
            f"-Wl,-rpath,{BUILD / 'lib'}",
            "-lyakjob",
        ],
        check=True,
    )
    return program


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("driver")
    (folder / "driver.c").write_text(DRIVER)
    (folder / "words.bc").write_bytes(example("wordcount.c"))
    program = link(folder / "driver.c", folder / "driver")

    @contextlib.contextmanager
    def start(endpoint):
        def call(action, number=0, expect=OK):
            """Gives the number, or the message of a failure."""
            print(action, number, file=process.stdin, flush=True)
            result, number, message = process.stdout.readline().split(" ", 2)
            assert int(result) == expect, message
            return int(number) if expect == OK else message

        with subprocess.Popen(
            [program, endpoint, folder / "words.bc"],
            text=True,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        ) as process:
            yield call
        assert process.returncode == 0

    return start


def test_the_example(daemon, client, tmp_path):
    client.put(1, {b"a user's": b"record"})
    printed = subprocess.check_output(
        [link(EXAMPLES / "client.c", tmp_path / "client"), EXAMPLES / "wordcount.c"],
        text=True,
        env={**os.environ, "YAKJOB_SERVER": daemon.endpoint},
        timeout=PATIENCE,
    )
    assert printed == "8 words\nbe 2\nis 1\nnot 1\nor 1\nquestion 1\nthat 1\nthe 1\nto 2\n"
    assert client.dump(1) == {b"a user's": b"record"}


def test_a_job_does_not_add_to_records_unasked(daemon, client, drive):
    client.open(1, MergeOperator="INT64ADD")
    client.put(2, {b"1": b"k"})
    with drive(daemon.endpoint) as call:
        call("map")
        for action in ("map", "copy"):
            assert "has records" in call(action, expect=FAILED)
        assert call("get") == 1


def test_a_cut_connection_repeats_no_write_and_no_job(daemon, client, drive):
    client.open(1, MergeOperator="INT64ADD")
    client.put(2, numbered(50, b"k"))
    with Relay(daemon.endpoint, "cut") as relay, drive(relay.endpoint) as call:
        for kind, action, total in [(0x20, "put", 5), (0x26, "increment", 10)]:
            relay.lose_response(kind)
            assert "may or may not have been carried out" in call(action, 5, expect=UNCERTAIN)
            relay.lose_response(0x10)
            assert call("get") == total
        for kind, action, total in [
            (0x60, "copy", 20),
            (0x41, "map", 70),
            (0x61, "load", 71),
            (0x62, "load", 72),
            (0x63, "load", 73),
            (0x4A, "copy", 146),
        ]:
            relay.lose_response(kind)
            call(action, 1)
            assert client.get(1, b"k") == [i64(total)]
        assert relay.lost == 10 and len(client.jobs()) == 6


def test_a_time_out_repeats_no_write_and_no_job(daemon, client, drive):
    client.open(1, MergeOperator="INT64ADD")
    with Relay(daemon.endpoint, "silence") as relay, drive(relay.endpoint) as call:
        call("timeout", 500)
        relay.lose_response(0x20)
        assert "did not answer in time" in call("put", 5, expect=UNCERTAIN)
        until(lambda: relay.lost == 1)
        relay.lose_response(0x60)
        call("copy", 1)
        assert client.get(1, b"k") == [i64(10)] and len(client.jobs()) == 1 and relay.lost == 2


@pytest.mark.parametrize("how, losses", [("cut", [0, 1, 4, 6]), ("silence", [0])])
def test_a_pull_misses_and_repeats_no_chunk(daemon, client, drive, how, losses):
    client.put(2, numbered(50))
    with Relay(daemon.endpoint, how) as relay, drive(relay.endpoint) as call:
        if how == "cut":
            relay.lose_response(0x42)
        else:
            call("timeout", 500)
        call("pull", 7)
        client.put(2, {b"k000000a": b"after the snapshot"})
        starts = []
        for number in range(9):
            if number in losses and relay.wanted is None:
                relay.lose_response(0x50)
            starts.append(call("next"))
        assert starts == [*range(0, 50, 7), -1] and relay.lost >= min(len(losses), 2)
        (job,) = client.jobs()
        assert client.succeed(job.apid)["records_in"] == 50


def test_a_pull_never_ends_early_without_an_error(daemon, client, drive):
    client.put(2, numbered(50))
    with drive(daemon.endpoint) as call:
        call("pull", 1)
        call("pull", 1)
        closed, current = client.jobs()
        assert client.wait(closed.apid)["outcome"] == "cancelled"
        client.cancel(current.apid)
        client.wait(current.apid)
        for _ in range(2):
            assert "cancelled" in call("next", expect=FAILED)


def test_nothing_is_sent_after_an_interrupt_and_a_restart_is_survived(daemon, client, drive):
    client.open(1, MergeOperator="INT64ADD")
    daemon.keep_port()
    with drive(daemon.endpoint) as call:
        call("put", 1)
        call("interrupt", 1)
        call("put", 10, expect=INTERRUPTED)
        call("interrupt", 0)
        assert call("increment", 1) == 2
        daemon.restart()
        assert call("increment", 1) == 3


def test_a_write_without_a_server_is_certainly_not_done(drive, tmp_path):
    with drive(f"ipc://{tmp_path}/s") as call:
        assert "no server answers" in call("put", 1, expect=UNREACHABLE)


def test_a_chunk_of_any_size_is_loaded_once_and_a_wrong_one_not_at_all(daemon, client, drive):
    client.open(1, MergeOperator="INT64ADD")
    total = 0
    with Relay(daemon.endpoint, "cut") as relay, drive(relay.endpoint) as call:
        for count in [0, 5, 150000, 600000]:
            relay.lose_response(0x62)
            call("chunk", count)
            total += count + 7
            assert call("increment", 0) == total
        for action, message in [("no-key", "empty"), ("miscount", "count"), ("short", "offsets")]:
            assert message in call(action, 5, expect=FAILED)
            total += 7
            assert call("increment", 0) == total
