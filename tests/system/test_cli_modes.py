"""What run, rerun and copy do with a target that has records, or that others write meanwhile."""

import contextlib

import pytest

from harness import example, identity, mapper, u32, u64, until
from shell import FAILED, USAGE, Shell


@pytest.fixture
def yakjob(daemon, tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Shell(daemon.endpoint, tmp_path_factory.mktemp("s"), stack)


@pytest.fixture
def counted(yakjob):
    """Counts words into the table counts, and gives that job's APID."""
    yakjob.write("words.bc", example("wordcount.c"))
    yakjob("load", "text", input="yak yak cow\n")
    return yakjob.json("run", "words.bc", "text", "counts")[0]["apid"]


@pytest.mark.parametrize("again", ["run words.bc text counts", "rerun {}"])
def test_a_second_run_does_not_double_the_counts(yakjob, counted, again):
    line = again.format(counted).split()
    said = yakjob.fail(FAILED, *line)
    assert "counts" in said and "--replace" in said and "--append" in said
    assert yakjob("scan", "counts") == "cow\t1\nyak\t2\n"
    yakjob(*line, "--append")
    assert yakjob("scan", "counts") == "cow\t2\nyak\t4\n"
    yakjob("load", "text", "--replace", input="yak\n")
    yakjob(*line, "--replace")
    assert yakjob("scan", "counts") == "yak\t1\n"


def test_a_rerun_replaces_as_its_first_run_did_but_does_not_append(yakjob, counted):
    run = ["run", "words.bc", "text", "counts"]
    yakjob.fail(FAILED, "rerun", yakjob.json(*run, "--append")[0]["apid"])
    yakjob("rerun", yakjob.json(*run, "--replace")[0]["apid"])
    assert yakjob("scan", "counts") == "cow\t1\nyak\t2\n"


@pytest.mark.parametrize("target", ["7", "spare"])
def test_a_second_copy_does_not_double_the_counts(yakjob, counted, target):
    yakjob("copy", "counts", target)
    assert "--append" in yakjob.fail(FAILED, "copy", "counts", target)
    yakjob("copy", "counts", target, "--append")
    assert yakjob("scan", target) == "cow\t2\nyak\t4\n"
    yakjob("copy", "counts", target, "--replace", "--start", "d")
    assert yakjob("scan", target) == "cow\t2\nyak\t2\n"
    yakjob("put", target, "gnu", 1)
    yakjob("copy", "counts", target, "--replace")
    assert yakjob("scan", target) == "cow\t1\nyak\t2\n"


@pytest.mark.parametrize(
    "line, message",
    [
        ("run m.bc 1 2 --append --replace", "not both"),
        ("rerun 1 --append --replace", "not both"),
        ("copy 1 2 --append --clear", "not both"),
        ("run m.bc --input a.csv --append", "does not go with --input"),
        ("run m.bc --input a.csv --keep-newer", "does not go with --input"),
    ],
)
def test_options_that_contradict_each_other(yakjob, line, message):
    assert message in yakjob.fail(USAGE, *line.split())


@pytest.mark.parametrize("line", ["run same.bc 1 1", "rerun 1", "copy 2 1"])
def test_a_write_during_a_job_is_not_undone(launch, yakjob, line):
    daemon = launch("--max-running-jobs", 1)
    client = daemon.client()
    yakjob.env["YAKJOB_SERVER"] = daemon.endpoint
    for table in (1, 2):
        client.put(table, {b"a": b"old", b"b": b"old"})
    yakjob("run", yakjob.write("same.bc", identity()), 1, 1)

    def overtaken(value, *options, status):
        """The job takes its snapshot, and then waits for its turn while a key is written."""
        blocker = client.spin(2, 3)
        process = yakjob.start(*line.split(), *options)
        until(lambda: any(job.apid > blocker for job in client.jobs()))
        client.put(1, {b"b": value})
        client.cancel(blocker)
        yakjob.finish(process, status)
        assert client.dump(1) == {b"a": b"old", b"b": value}
        return yakjob.said

    said = overtaken(b"new", status=FAILED)
    assert '"b"' in said and "--keep-newer" in said
    said = overtaken(b"newer", "--keep-newer", status=0)
    assert "keys kept, as others wrote them during the job: 1" in said


def test_rows_that_are_replaced_from_themselves_keep_their_columns(yakjob):
    rows = """#include <yakjob/fields.h>
        YAK_COLUMNS("word text key, n i64 sum");
        MAP { yak_row("yak", 2); yak_row("cow", 1); return 0; }"""
    yakjob("put", 1, "a", "b")
    yakjob("run", yakjob.write("rows.bc", mapper(rows)), 1, "counts")
    yakjob("run", yakjob.write("same.bc", identity()), "counts", "counts", "--replace")
    assert yakjob("scan", "counts") == "word\tn\ncow\t1\nyak\t2\n"
    text = mapper('MAP { yak_emit("k", 1, "text", 4); return 0; }')
    yakjob("run", yakjob.write("text.bc", text), "counts", "counts", "--replace")
    assert yakjob("scan", "counts") == "k\ttext\n"


def test_a_plain_load_does_not_reset_an_operator_that_was_chosen_meanwhile(daemon):
    client = daemon.client()
    load = client.start(0x61, u32(1), b"mode", b"replace")
    client.open(1, MergeOperator="INT64ADD")
    client.ask(0x63, u64(load), u64(0))
    assert "meanwhile created with the merge operator INT64ADD" in client.wait(load)["error"]
    assert client.info(1)["MergeOperator"] == "INT64ADD"


def test_clear_deletes_no_more_than_the_limit_and_keeps_the_operator(yakjob):
    yakjob("put", 21, "a", "new", "b", "new", "c", "new")
    yakjob("open", 22, "MergeOperator=APPEND")
    yakjob("put", 22, "a", "old", "b", "old", "c", "old")
    yakjob("copy", 21, 22, "--clear", "--limit", 1)
    yakjob("put", 22, "a", "er")
    assert yakjob("scan", 22) == "a\tnewer\nb\told\nc\told\n"


@pytest.mark.parametrize("flags", [[], ["--append"]])
def test_a_copy_does_not_overwrite_other_rows_that_have_the_same_numbers(yakjob, flags):
    for month, days in [("jan", "1,a\n2,b\n"), ("feb", "1,a\n2,c\n")]:
        yakjob("load", month, yakjob.write("a.csv", "day,event\n" + days))
    yakjob("copy", "jan", "all")
    said = yakjob.fail(FAILED, "copy", "feb", "all", *flags)
    assert "row 2 of table all" in said and "--replace" in said
    assert yakjob("scan", "all") == yakjob("scan", "jan")

    # A table that has grown can be copied again.
    yakjob("load", "jan", "a.csv", "--append")
    yakjob("copy", "jan", "all", *flags)
    assert yakjob("scan", "all") == yakjob("scan", "jan")
    yakjob("copy", "feb", "all", "--replace", "--end", 3)
    assert [row["event"] for row in yakjob.json("scan", "all")] == list("acac")
