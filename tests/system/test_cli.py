"""The yakjob command, run as people and scripts run it. test_formats.py has load and dump."""

import contextlib
import itertools
import os
import pty
import re
import select
import signal
import subprocess

import pytest
import zmq

from addresses import own_host
from harness import (
    EXAMPLES,
    PATIENCE,
    PRELUDE,
    TERMINATED,
    example,
    f64,
    i64,
    is_gone,
    mapper,
    numbered,
    spinner,
    until,
)
from shell import FAILED, INTERRUPTED, NO, NO_SERVER, USAGE, Shell

MISSING = 4000000000
TABLES = itertools.count(1)


@pytest.fixture
def table():
    return next(TABLES)


@pytest.fixture
def target():
    return next(TABLES)


@pytest.fixture
def nowhere():
    """An endpoint that is ours, and at which nothing listens."""
    return f"{own_host()}:7100"


@pytest.fixture
def yakjob(daemon, tmp_path_factory):
    # A short folder, so that a private server's socket fits into it.
    with contextlib.ExitStack() as stack:
        yield Shell(daemon.endpoint, tmp_path_factory.mktemp("s"), stack)


@pytest.fixture
def terminal():
    screen, device = pty.openpty()
    shown = bytearray()

    def shows(pattern):
        if select.select([screen], [], [], 0)[0]:
            shown.extend(os.read(screen, 65536))
        return re.search(pattern, shown)

    yield device, shows
    os.close(screen)
    os.close(device)


def command_names(yakjob):
    listing = yakjob("--help").split("Commands:\n")[1].split("\n\n")[0]
    return [line.split()[0] for line in listing.splitlines()]


def unfinished(client, table):
    return [
        job
        for job in client.jobs()
        if job.state != TERMINATED and table in (job.get("input_table"), job.get("output_table"))
    ]


@pytest.mark.slow
@pytest.mark.release
def test_every_command_has_help_with_examples(yakjob, nowhere):
    yakjob.env["YAKJOB_SERVER"] = nowhere
    for name in command_names(yakjob):
        text = yakjob(name, "--help")
        assert text.startswith(f"Usage: yakjob {name} ") and "--json" in text
        assert f"  yakjob {name}" in text.split("Examples:")[1]
        assert max(map(len, text.splitlines())) <= 100
    assert yakjob("help", "load") == yakjob("load", "-h")
    assert yakjob(status=USAGE) == yakjob("help")
    assert re.fullmatch(r"yakjob \d+\.\d+\.\d+\n", yakjob("--version"))


def test_the_man_page_has_every_command_and_no_warnings(yakjob):
    page = subprocess.run(
        ["groff", "-man", "-ww", "-Tascii", "-P-cbou"],
        text=True,
        check=True,
        input=yakjob("help", "--format", "man"),
        capture_output=True,
    )
    assert page.stderr == ""
    assert all(f"yakjob {name}" in page.stdout for name in command_names(yakjob))
    assert r"yakjob get 1 '\x00\xff'" in page.stdout and "--max-bad-records N" in page.stdout


def test_bash_completes_commands_and_their_own_options(yakjob):
    script = (
        yakjob("help", "--format", "bash")
        + """
        COMP_WORDS=(yakjob "$@"); COMP_CWORD=$#; _yakjob; echo "${COMPREPLY[@]}"
    """
    )

    def complete(*words):
        return subprocess.check_output(["bash", "-c", script, "bash", *words], text=True).split()

    assert complete("") == command_names(yakjob)
    assert complete("del") == complete("help", "del") == ["delete", "delete-range"]
    assert complete("load", "1", "--re") == ["--replace"]
    assert complete("scan", "1", "--re") == ["--reverse"]
    assert complete("load", "1", "") == []


@pytest.mark.parametrize(
    "line, message",
    [
        ("frob", 'unknown command "frob"'),
        ("scan", "usage: yakjob scan TABLE"),
        ("scan 1 --frob", "unknown option --frob"),
        ("scan 1 --limit", "--limit needs a value"),
        ("scan 1 --replace", "scan does not take --replace"),
        ("scan 1x", 'the table is "1x"'),
        ("scan 4294967296", "from 0 to 4294967295"),
        ("scan 1 -n 0", "at least 1"),
        ("scan 1 --keys octal", "must be text, escaped, hex"),
        ("info --timeout 0", "at least 1 second"),
        ("put 1 a b c", "the last key has no value"),
        (r"get 1 a\b", "each backslash"),
        ("get 1 abc --keys hex", "pairs of hex digits"),
        ("increment 1 a -5", "put -- before"),
        ("delete-range 1", "--all for every record"),
        ("swap 1 a", "either a new value or --delete"),
        ("write put 1 a", "usage: yakjob write"),
        ("open 1 Blocksize", "must be NAME=VALUE"),
        ("run m.c", "either an input table or --input FILE"),
        ("run m.c 1 2 --key id", "--key goes with --input"),
        ("run m.c 1 2 --thousands .", "--thousands goes with --input"),
        ("run m.c 1 2 --totals skip", "--totals goes with --input"),
        ("run m.c --input x --detach", "--detach does not go with --input"),
        ("load 1 --append --replace", "not both"),
        ("dump 1 --format xml", "--format must be"),
        ("dump 1 x.ydf --spreadsheet", "is for CSV and TSV"),
        ("new m.py", "must end in .c"),
    ],
)
def test_wrong_usage(yakjob, client, line, message):
    client.open(1)
    assert message in yakjob.fail(USAGE, *line.split())


def test_finding_the_server(yakjob, daemon, nowhere):
    assert "yakjob" in yakjob.json("info")[0]["software"]
    yakjob.env["YAKJOB_SERVER"] = nowhere
    absent = f"ipc://{yakjob.folder}/socket"
    attempts = {
        f"tcp://{nowhere}": yakjob.start("tables"),
        absent: yakjob.start("load", 1, "--server", absent),
    }
    assert "software" in yakjob("info", "-s", daemon.endpoint.removeprefix("tcp://"))
    for endpoint, process in attempts.items():
        assert yakjob.finish(process, NO_SERVER) == ""
        assert f"no server answers at {endpoint}; start yakjobd" in yakjob.said


def test_stop(yakjob, launch):
    own = launch()
    yakjob("stop", "-s", own.endpoint)
    assert own.await_exit() == 0


def test_single_records(yakjob, client, table, target):
    yakjob("put", table, "a", 1, "b", "", "c", 3, "--sync")
    assert yakjob("get", table, "a", "b") == "1\n\n"
    assert yakjob.json("get", table, "z", "c", status=NO) == [{"key": "c", "value": "3"}]
    assert 'has no key "z"' in yakjob.said
    assert yakjob("exists", table, "b") == "true\n"
    assert yakjob("exists", table, "z", "a", status=NO) == "false\ntrue\n"
    assert yakjob("swap", table, "a", 2, status=NO) == "false\n"
    assert yakjob.json("swap", table, "a", 2, "--expect", 1) == [{"swapped": True}]
    yakjob("swap", table, "b", "--expect", "", "--delete")
    yakjob("swap", table, "d", 4)
    yakjob("delete", table, "c")
    yakjob("write", "delete", table, "d", "put", target, "k", "v")
    assert (client.dump(table), client.dump(target)) == ({b"a": b"2"}, {b"k": b"v"})
    assert yakjob("increment", target, "n") == "1\n"
    assert yakjob("increment", target, "n", "--json", "--", -5) == '{"value":-4}\n'


def test_ranges(yakjob, client, table):
    client.put(table, {b"a": b"1", b"ab": b"2", b"b": b"3", b"c": b"33"})
    assert yakjob("scan", table, "--start", "ab", "--end", "c") == "ab\t2\nb\t3\n"
    assert yakjob("scan", table, "--reverse", "-n", 2, "--keys-only") == "c\nb\n"
    assert yakjob("scan", table, "-r", "--start", "ab", "--end", "c") == "b\t3\nab\t2\n"
    assert yakjob.json("scan", table, "--prefix", "a", "--key-filter", "b") == [
        {"key": "ab", "value": "2"}
    ]
    assert yakjob("count", table, "--value-filter", 3) == "2\n"
    assert yakjob.json("count", table, "--start", "a", "--end", "c") == [{"count": 3}]
    yakjob("delete-range", table, "--start", "ab", "--end", "c")
    assert list(client.dump(table)) == [b"a", b"c"]
    yakjob("delete-range", table, "-n", 1)
    assert list(client.dump(table)) == [b"c"]
    yakjob("delete-range", table, "--all")
    assert client.count(table) == 0


def test_whole_tables(yakjob, client, table):
    yakjob("open", table, "CompressionMode=ZSTD", "MergeOperator=APPEND")
    records = numbered(3000, b"%0100d")
    client.put(table, records)
    yakjob("compact", table)
    cuts = yakjob("splits", table, 4).split()
    assert 1 <= len(cuts) <= 3 and cuts == sorted(cuts)
    assert re.search(r"^CompressionMode +ZSTD$", yakjob("info", table), re.M)
    assert re.search(rf"^ +{table} .* APPEND +- +3000 ", yakjob("tables"), re.M)
    yakjob("close", table)
    (info,) = [each for each in yakjob.json("tables") if each["table"] == table]
    assert info["Open"] is False and info["FileSize"] > 0
    yakjob("truncate", table)
    assert client.count(table) == 0
    assert "FROB" in yakjob.fail(FAILED, "open", table, "MergeOperator=FROB")


def test_binary_keys_round_trip(yakjob, client, table, target):
    records = {bytes(range(256)): b"\n\t\\\xff", b"\\x41": b"", "é".encode(): b"\0", b"-k": b" "}
    client.put(table, records)
    for form in ("escaped", "hex"):
        forms = ["--keys", form, "--values", form] if form == "hex" else []
        words = re.split("[\t\n]", yakjob("scan", table, *forms))[:-1]
        yakjob("put", target, *forms, "--", *words)
        assert client.dump(target) == records
        yakjob("delete", target, *forms[:2], "--", *words[::2])
        assert client.dump(target) == {}
    assert yakjob.json("scan", table, "-n", 1) == [
        {"key_hex": bytes(range(256)).hex(), "value_hex": "0a095cff"}
    ]
    assert yakjob("count", table, "--prefix", r"\x00\x01") == "1\n"
    assert yakjob("scan", table, "--keys", "hex", "--prefix", "c3", "--keys-only") == "c3a9\n"
    yakjob("put", target, 258, "v", "--keys", "u64")
    assert client.dump(target) == {b"\0\0\0\0\0\0\1\2": b"v"}


def test_numeric_tables_are_numbers(yakjob, client, table, target):
    client.open(table, MergeOperator="INT64ADD")
    client.open(target, MergeOperator="DADD")
    yakjob("put", table, "--", "a", 5, "a", -7)
    yakjob("put", target, "a", 0.1, "a", 0.2, "b", "inf")
    assert (client.get(table, b"a"), client.get(target, b"a")) == ([i64(-2)], [f64(0.1 + 0.2)])
    assert (yakjob("scan", table), yakjob("get", table, "a")) == ("a\t-2\n", "-2\n")
    assert [each["value"] for each in yakjob.json("scan", target)] == [0.1 + 0.2, "inf"]
    assert yakjob("get", table, "a", "--values", "hex") == "feffffffffffffff\n"
    for wrong in ("1.5", 2**63):
        assert "is not a 64-bit whole number" in yakjob.fail(USAGE, "put", table, "a", wrong)


def test_output_that_nobody_takes(yakjob, client, table):
    client.put(table, numbered(20000))
    with open("/dev/full", "w") as full:
        for command in ("scan", "count"):
            assert "No space left" in yakjob.fail(FAILED, command, table, stdout=full)
    reader, writer = os.pipe()
    os.close(reader)
    yakjob("scan", table, stdout=writer)
    os.close(writer)
    assert yakjob.said == ""
    until(lambda: not unfinished(client, table))


def test_copy(yakjob, client, table, target):
    client.put(table, {b"a": b"1", b"b": b"2", b"c": b"3"})
    client.put(target, {b"aa": b"old", b"z": b"old"})
    (job,) = yakjob.json("copy", table, target, "--start", "c")
    assert (job["type"], job["outcome"], job["records_out"]) == ("copy", "succeeded", 1)
    yakjob("copy", table, target, "--end", "b", "--clear")
    assert client.dump(target) == {b"a": b"1", b"c": b"3", b"z": b"old"}


def test_a_mistyped_source_does_not_empty_the_target(yakjob, client, target):
    client.put(target, {b"k": b"v"})
    code = yakjob.write("m.bc", example("wordcount.c"))
    for line in (
        ["copy", MISSING, target, "--clear"],
        ["run", code, MISSING, target, "--replace"],
        ["dump", MISSING],
    ):
        assert f"there is no table {MISSING}" in yakjob.fail(FAILED, *line)
    assert client.dump(target) == {b"k": b"v"}


def test_push_and_consume(yakjob, client, table):
    client.open(table, MergeOperator="INT64ADD")
    client.put(table, {b"a": i64(1), b"b": i64(2)})
    apid = int(yakjob("push", table, "--start", "b"))
    assert yakjob("consume", apid) == "b\t2\n"
    client.succeed(apid)


def test_push_to_an_endpoint(yakjob, launch):
    with zmq.Context.instance().socket(zmq.PULL) as sink:
        sink.rcvtimeo = PATIENCE * 1000
        sink.bind(f"tcp://{own_host()}:*")
        endpoint = sink.last_endpoint.decode()
        own = launch("--allow-forward", endpoint)
        own.client().put(1, {b"a": b"1", b"b": b"2"})
        (started,) = yakjob.json("push", 1, "--to", endpoint, "-s", own.endpoint)
        assert sink.recv_multipart()[-4:] == [b"a", b"1", b"b", b"2"]
        own.client().succeed(started["apid"])


def test_stored_mappers(yakjob, client, table, target):
    client.put(table, {b"1": b"a yak", b"2": b"a cow", b"3": b"yaks"})
    yakjob("compile", EXAMPLES / "grep.c", "grep.bc")
    yakjob("save", 7, "grep.bc")
    size = (yakjob.folder / "grep.bc").stat().st_size
    assert yakjob("mappers").startswith(f"7\t{size} bytes\t")
    assert [(each["name"], each["size"]) for each in yakjob.json("mappers")] == [("7", size)]
    client.put(target, {b"old": b""})
    yakjob("run", 7, table, target, "-p", "pattern=yak", "--end", 3, "--replace", "-w", 1, "-q")
    assert client.dump(target) == {b"1": b"a yak"} and yakjob.said == ""
    yakjob("forget", 7)
    assert yakjob("mappers") == "" and list(yakjob.temporary.iterdir()) == []
    assert '"7"' in yakjob.fail(FAILED, "run", 7, table, target)


def test_a_job_is_reported(yakjob, client, table, target):
    client.put(table, {b"good": b"", b"\xff": b""})
    code = yakjob.write(
        "m.bc",
        mapper(
            r"""
        int yak_init(void) { yak_log("hello \33[2J"); return 0; }
        MAP { if (!KEY_IS("good")) return 7; yak_count("seen", 1); PASS; return 0; }"""
        ),
    )
    assert r'returned 7 on key "\xff"' in yakjob.fail(FAILED, "run", code, table, target)
    assert r"hello \x1b[2J" in yakjob.said
    apid = int(yakjob("run", code, table, target, "--max-bad-records", 1, "--detach"))
    yakjob("wait", apid)
    for part in ("2 records in, 1 out", "seen: 1", "bad records skipped: 1"):
        assert part in yakjob.said
    assert yakjob("log", apid).endswith('bad record "\\xff": returned 7\n')
    assert yakjob.json("log", apid)[0]["bad_records"] == [{"key_hex": "ff", "cause": "returned 7"}]
    (job,) = yakjob.json("jobs", apid)
    assert (job["apid"], job["state"], job["counter.seen"]) == (apid, "terminated", 1)
    assert re.search(
        rf"^ +{apid - 1}  map +failed .*returned 7.*\n +{apid}  map +succeeded",
        yakjob("jobs"),
        re.M,
    )
    assert [each["apid"] for each in yakjob.json("jobs", "--before", apid, "-n", 1)] == [apid - 1]
    assert yakjob.json("wait", apid - 1, status=FAILED)[0]["outcome"] == "failed"
    assert "there is no job" in yakjob.fail(FAILED, "jobs", MISSING)


def test_a_terminal_gets_a_bar_and_ctrl_c_cancels(yakjob, client, table, target, terminal):
    device, shows = terminal
    client.put(table, numbered(20000, b"%0100d"))
    code = yakjob.write(
        "m.bc",
        mapper('MAP { for (volatile int i = 0; KEY_IS("k019999"); i = 1) {} PASS; return 0; }'),
    )
    process = yakjob.start("run", code, table, target, "-w", 2, stderr=device)
    until(lambda: shows(rb"\rrunning \[#+\.*\] +\d+%  [\d. k]+ records  [\d. kM]+/s  .* left"))
    (job,) = unfinished(client, table)
    process.send_signal(signal.SIGINT)
    yakjob.finish(process, INTERRUPTED)
    until(lambda: shows(rb"\r\x1b\[Kyakjob: job \d+ cancelled"))
    assert client.job(job.apid)["outcome"] == "cancelled" and client.count(target) == 0


def test_only_cancel_ends_a_job_that_another_started(yakjob, client, table, target, terminal):
    device, shows = terminal
    client.put(table, {b"k": b"v"})
    apid = client.spin(table, target)
    process = yakjob.start("wait", apid, stderr=device)
    until(lambda: shows(b"running"))
    process.send_signal(signal.SIGINT)
    yakjob.finish(process, INTERRUPTED)
    assert [job.apid for job in unfinished(client, table)] == [apid]
    assert "there is no job" in yakjob.fail(FAILED, "cancel", MISSING, apid)
    assert client.wait(apid)["outcome"] == "cancelled"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP])
def test_an_interrupted_load_is_cancelled(yakjob, client, table, number):
    process = yakjob.start("load", table, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL))
    process.stdin.write("a line\n" * 100000)
    process.stdin.flush()
    (job,) = until(lambda: unfinished(client, table))
    process.send_signal(number)
    yakjob.finish(process, INTERRUPTED)
    assert client.wait(job.apid)["outcome"] == "cancelled" and client.count(table) == 0


def test_ctrl_c_while_compiling(yakjob):
    yakjob.write("m.c", "")
    yakjob.write("cc", "#!/bin/sh\nkill -INT $PPID\nexit 1\n")
    (yakjob.folder / "cc").chmod(0o755)
    yakjob.env["YAKJOB_CLANG"] = "./cc"
    yakjob.fail(INTERRUPTED, "compile", "m.c", "m.bc")
    assert list(yakjob.temporary.iterdir()) == []


def test_a_new_mapper_runs_without_a_server(yakjob, nowhere):
    yakjob.env["YAKJOB_SERVER"] = nowhere
    yakjob("new", "m.c")
    assert "File exists" in yakjob.fail(FAILED, "new", "m.c")
    data = yakjob.write("data.csv", "id;animal\n1;yak\n2;cow\n3;yak\n4;\n")
    assert yakjob("run", "m.c", "--input", data, "--value", "animal") == "cow\t1\nyak\t2\n"
    assert "empty: 1" in yakjob.said
    code = yakjob.write("m.bc", example("wordcount.c"))
    yakjob("run", code, "-i", "-", "-o", "out.csv", input="b a b\n")
    assert (yakjob.folder / "out.csv").read_text() == "key,value\na,1\nb,2\n"
    assert list(yakjob.temporary.iterdir()) == []


def test_a_file_is_mapped_before_its_end_is_read(yakjob):
    """The input has no end, so only a mapper that fails on the way can stop the command."""
    code = yakjob.write("m.bc", mapper('MAP { return value[0] == 121 ? 7 : 0; }'))
    with subprocess.Popen(["yes"], stdout=subprocess.PIPE) as endless:
        said = yakjob.fail(FAILED, "run", code, "--input", "-", stdin=endless.stdout)
    assert "job 1 failed" in said and "7" in said and list(yakjob.temporary.iterdir()) == []


def test_a_job_that_would_wait_for_input_for_nothing_is_refused(yakjob):
    code = yakjob.write("m.bc", example("wordcount.c"))
    yakjob("put", 1, "k", "v")
    assert "use --input" in yakjob.fail(USAGE, "run", code, 1, 2, "-p", "yak.input=client")


def test_a_file_gives_the_same_whether_or_not_it_is_stored_first(yakjob):
    rows = [f"{number % 1000},{number},{'x' * 90}\n" for number in range(30000)]
    data = yakjob.write("data.csv", "group,number,text\n" + "".join(rows))
    source = 'YAK_MERGE("APPEND"); MAP { yak_emit(value, 2, key + 6, 2); return 0; }'
    run = ["run", yakjob.write("m.bc", mapper(source)), "--input", data]
    streamed = yakjob(*run)
    assert "job 1 succeeded" in yakjob.said and len(streamed.splitlines()) == 100
    assert yakjob(*run, "--limit", len(rows)) == streamed and "job 2 succeeded" in yakjob.said
    assert yakjob(*run, "--param", "yak.limit=1") == "0,\t\\x00\\x01\n"
    yakjob.write("data.csv", "group,number,text\n" + "".join(rows) + "1,2\n")
    assert "line 30002" in yakjob.fail(FAILED, *run, "--output", "out.csv")
    assert not (yakjob.folder / "out.csv").exists()


def test_a_private_server_is_cleaned_up_after_a_failure(yakjob, nowhere):
    yakjob.env["YAKJOB_SERVER"] = nowhere
    source = yakjob.write("m.c", PRELUDE + "MAP { return oops; }")
    assert "m.c does not compile" in yakjob.fail(FAILED, "run", source, "--input", source)
    assert "oops" in yakjob.said and list(yakjob.temporary.iterdir()) == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP])
def test_a_private_server_is_cleaned_up_after_a_signal(yakjob, nowhere, terminal, number):
    device, shows = terminal
    yakjob.env["YAKJOB_SERVER"] = nowhere
    process = yakjob.start(
        "run",
        yakjob.write("m.bc", spinner()),
        "-i",
        yakjob.write("in", "x\n"),
        stderr=device,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    )
    until(lambda: shows(b"running"))
    with open(f"/proc/{process.pid}/task/{process.pid}/children") as children:
        server = int(children.read())
    process.send_signal(number)
    yakjob.finish(process, INTERRUPTED)
    assert is_gone(server) and list(yakjob.temporary.iterdir()) == []
