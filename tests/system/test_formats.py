"""yakjob load and yakjob dump: every format, and files as people really save them."""

import csv
import gzip
import io
import itertools
import json
import lzma
import os
import resource
import signal
import struct
import subprocess

import pytest

from harness import BIN, PATIENCE, TERMINATED, f64, i64, numbered, until

TABLES = itertools.count(1)

CLEAN = 'id,Café,note\n1,Zoë,"a, b"\n2,Jo,"two\nlines"\n3,Ann,5" nail\n'
ROWS = {b"1": '1,Zoë,"a, b"'.encode(), b"2": b'2,Jo,"two\nlines"', b"3": b'3,Ann,"5"" nail"'}
TEXTS = {
    b" a,b;c\td ": b'say "hi"',
    b"key": b"value",
    b"lines": b"a\nb\r\nc\r",
    b"none": b"",
    "é€😀".encode(): b"\\x41 \x1b",
}
BYTES = {**TEXTS, bytes(range(256)): b"\xff\0", b"\0": bytes(range(256))}


class Table:
    def __init__(self, daemon, folder, records=()):
        self.daemon = daemon
        self.client = daemon.client()
        self.folder = folder
        self.number = next(TABLES)
        if records:
            self.client.put(self.number, records)

    def run(self, command, *arguments, status=0, **how):
        done = self.daemon.cli(
            command, self.number, *arguments, check=False, cwd=self.folder, **how
        )
        self.said = done.stderr.decode()
        assert done.returncode == status, self.said
        assert "Sanitizer" not in self.said and "runtime error" not in self.said
        return done.stdout

    def save(self, name, content):
        (self.folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    def load(self, name, content, *options):
        self.run("load", self.save(name, content), "--replace", *options)
        return self.records()

    def refuse(self, name, content, *options):
        before = self.records()
        self.run("load", self.save(name, content), "--replace", *options, status=1)
        said = self.said
        until(self.is_idle)
        assert self.records() == before
        return said

    def records(self):
        return dict(self.client.scan(self.number))

    def is_idle(self):
        return all(job.state == TERMINATED for job in self.client.jobs())


@pytest.fixture
def make(daemon, tmp_path):
    return lambda records=(): Table(daemon, tmp_path, records)


@pytest.fixture
def table(daemon, tmp_path_factory):
    """For tests that replace all its records."""
    return Table(daemon, tmp_path_factory.mktemp("files"), {b"old": b"record"})


def rows(*values):
    return {struct.pack(">Q", number): value for number, value in enumerate(values, 1)}


def ydf(records):
    return b"\xdf\x6d\x01\x00" + b"".join(
        b"\xe0\x6d" + struct.pack("<QQ", len(key), len(value)) + key + value
        for key, value in sorted(records.items())
    )


def zstd(data, *options):
    return subprocess.check_output(["zstd", "-q", *options], input=data)


CODECS = {
    "gz": (gzip.compress, gzip.decompress),
    "xz": (lzma.compress, lzma.decompress),
    "zst": (zstd, lambda data: zstd(data, "-d")),
}


def respell(**dialect):
    out = io.StringIO()
    csv.writer(out, **dialect).writerows(csv.reader(io.StringIO(CLEAN)))
    return out.getvalue()


def test_lines(table):
    assert table.load("a.txt", b"one\r\n\n caf\xe9\0\nlast") == rows(
        b"one", b"", b" caf\xe9\0", b"last"
    )
    assert "line 3 is not UTF-8, and is loaded as it is" in table.said
    assert table.run("dump", "--format", "lines") == b"one\n\n caf\xe9\0\nlast\n"
    assert table.load("a.log", "é\rb\r".encode("utf-16")) == rows("é".encode(), b"b")


def test_numbered_rows_never_overwrite_earlier_ones(make):
    table = make()
    table.run("load", input=b"a\n")
    table.run("load", input=b"b\n", status=1)
    assert "pass --append or --replace" in table.said
    assert json.loads(table.run("load", "-", "--append", "--json", input=b"b\n"))["records_in"] == 1
    assert table.records() == rows(b"a", b"b")
    assert table.run("dump", "-f", "csv", "--keys", "u64") == b"key,value\n1,a\n2,b\n"


def test_an_empty_file_makes_an_empty_table(make):
    table = make()
    table.run("load", input=b"")
    assert table.run("dump", "-f", "csv") == b"key,value\n"


@pytest.mark.parametrize(
    "name, records, options",
    [
        ("t.csv", TEXTS, []),
        ("t.tsv.gz", TEXTS, []),
        ("t.csv.xz", BYTES, ["--keys", "hex", "--values", "escaped"]),
        ("t.jsonl.zst", BYTES, []),
        ("t.ydf", BYTES, []),
        ("no-ending", BYTES, []),
    ],
)
def test_what_dump_writes_load_reads(table, name, records, options):
    assert table.load("in.ydf", ydf(records)) == records
    table.run("dump", name, *options)
    assert table.load(name, (table.folder / name).read_bytes(), *options) == records


def test_other_programs_read_a_dump(make):
    table = make(TEXTS)
    expected = [[key.decode(), value.decode()] for key, value in sorted(TEXTS.items())]
    for name, delimiter in [("csv", ","), ("tsv", "\t")]:
        text = io.StringIO(table.run("dump", "-f", name).decode(), newline="")
        assert list(csv.reader(text, delimiter=delimiter)) == [["key", "value"], *expected]
    assert [list(json.loads(line).values()) for line in table.run("dump").splitlines()] == expected
    assert table.run("dump", "-f", "ydf") == ydf(TEXTS)
    assert table.run("dump", "-f", "lines", "--prefix", "k") == b"value\n"
    assert json.loads(table.run("dump", "x.jsonl", "--json", "-n", 2)) == {"records": 2}


@pytest.mark.parametrize("ending, name", [("gz", "gzip"), ("xz", "xz"), ("zst", "zstd")])
def test_compression_through_pipes(table, ending, name):
    compress, decompress = CODECS[ending]
    lines = [b"%d " % i * 400 for i in range(500)]
    text = b"".join(line + b"\n" for line in lines)
    packed = compress(text[:1000]) + compress(text[1000:])
    table.run("load", "--replace", input=packed)
    assert table.records() == rows(*lines)
    assert decompress(table.run("dump", "-f", "lines", "--compress", name)) == text
    assert f"its {name} data is damaged or cut short" in table.refuse("cut", packed[:-1])


def test_zstd_that_opens_with_a_skippable_frame(table):
    assert table.load("a", b"\x50\x2a\x4d\x18\4\0\0\0abcd" + zstd(b"x\n")) == rows(b"x")


SAVED = {
    "clean": CLEAN,
    "bom": "\ufeff" + CLEAN,
    "utf-16": CLEAN.encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n").replace("two\r", "two"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": respell(delimiter=";"),
    "declared delimiter": "sep=|\n" + respell(delimiter="|", quoting=csv.QUOTE_ALL),
    "unicode text from excel": respell(delimiter="\t").encode("utf-16"),
    "blank rows": "\n" + CLEAN.replace("\n3", "\n,,\n \n3") + "\n\n",
    "title": "Customers\nMarch,,\n\n" + CLEAN,
    "letter case": CLEAN.replace("id,", " ID ,"),
    "spaces after commas": 'id, Café, note\n1, Zoë, "a, b"\n2, Jo, "two\nlines"\n3, Ann, 5" nail',
}


@pytest.mark.parametrize("how", SAVED)
def test_csv_as_people_save_it(table, how):
    assert table.load("a.csv", SAVED[how], "--key", "id") == ROWS
    assert ("line 2 is taken for a title" in table.said) == (how == "title")


def test_a_line_break_in_a_cell_keeps_its_return(table):
    assert table.load("a.csv", 'a,b\r\n1,"p\r\nq"\r\n') == rows(b'1,"p\r\nq"')


def test_a_code_page_has_to_be_named(table):
    content = CLEAN.encode("cp1252")
    assert "line 1 is not UTF-8; name the file's encoding" in table.refuse("a.csv", content)
    assert table.load("a.csv", content, "-k", "id", "--encoding", "windows-1252") == ROWS


def test_choosing_columns(table):
    assert table.load("A.CSV", CLEAN, "--key", "CAFÉ", "--value", 1) == {
        "Zoë".encode(): b"1",
        b"Jo": b"2",
        b"Ann": b"3",
    }
    assert table.load("a.tsv", '"a\tb\n', "--no-header", "--no-quotes", "-k", 1, "--value", 2) == {
        b'"a': b"b"
    }
    assert table.load("a.csv", "a,b;c\n1,2;3\n", "--delimiter", ";") == rows(b'"1,2",3')


@pytest.mark.parametrize("text", ["name\nAnn\nJo;Zed\n", 'name;\nAnn;\n"Jo;Zed";\n'])
def test_one_column_is_not_a_list_of_titles(table, text):
    assert table.load("a.csv", text) == rows(b"Ann", b"Jo;Zed")
    assert 'line 1 is taken for the header of a single column: "name"' in table.said


def test_json_lines(table):
    text = '{"ID": 7, "v": {"a": [0.1, true]}}\r\n\r\n{"id": "é", "v": "x"}'
    assert table.load("a.ndjson", text.encode("utf-16"), "-k", "id", "--value", "v") == {
        b"7": b'{"a":[0.1,true]}',
        "é".encode(): b"x",
    }
    whole = b'{"n": 123456789012345678901234567890}'
    assert table.load("a.jsonl", whole) == rows(whole)


@pytest.mark.parametrize(
    "name, content, options, message",
    [
        ("a.csv", "a,b\n1,2\n3\n", "", "line 3 has 1 cell, but the header has 2"),
        ("a.csv", "a,b\n1,2\n3,4,5\n", "", "line 3 has 3 cells"),
        ("a.csv", 'a,b\n1,"x\n2,y\n', "", "line 2 opens a quote that is never closed"),
        ("a.csv", 'a,b\n1,"x"y\n', "", "line 2 has text after a closing quote"),
        ("a.csv", "a,b;c\n1,2;3\n", "", "could be split at ',' or at ';'"),
        ("a.csv", "a,b\n1,2\na,b\n", "", "line 3 repeats the header"),
        ("a.csv", "a,b\n1,2\n", "-k c", 'has no column "c"; it has a, b'),
        ("a.csv", "a,A\n1,2\n", "-k a", 'line 1 has 2 columns named "a"'),
        ("a.csv", "a,b\n,2\n", "-k a", "line 2: the key is empty"),
        ("a.csv", 'a,b\n1,"1,5"\n', "--value b --values f64", 'line 2: "1,5" is not a number'),
        ("a.csv", "", "", "it has no header row"),
        ("a.csv", b"\xd0\xcf\x11\xe0", "", "it is a workbook"),
        ("a.txt", "a,b\n", "-k a", "give its --format"),
        ("a.txt", "a\n", "--encoding frob", 'unknown encoding "frob"'),
        ("a.txt", "a\nb".encode("utf-16")[:-1], "", "line 2 is not valid UTF-16LE"),
        ("a.jsonl", '{"a":1}\n{"a":\n', "", "line 2 is not one JSON value"),
        ("a.json", "[1]\n", "", "element 1 is not a JSON object"),
        ("a.jsonl", '{"b":1}\n', "-k a", 'line 1 has no "a"'),
        ("a.jsonl", '{"a":null}\n', "-k a", 'line 1 has null for "a"'),
        ("a.ydf", "text", "", "does not start as a YDF file"),
        ("a.ydf", ydf({b"a": b"1", b"b": b"2"})[:-1], "", "record 2 is cut short"),
        ("a.ydf", ydf({}) + b"\xe0\x6d" + b"\xff" * 16, "", "record 1 is damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) and " " in value else "",
)
def test_a_bad_file_gets_its_cause_and_changes_nothing(table, name, content, options, message):
    assert message in table.refuse(name, content, *options.split())


def test_a_load_that_fails_late_changes_nothing(table):
    text = "key,value\n" + "".join(f"{i},{'x' * 1000}\n" for i in range(5000))
    assert "line 5002 has 1 cell" in table.refuse("a.csv", text + "oops\n")
    assert table.client.jobs()[-1]["records_in"] > 0


def test_duplicates_are_reported(table):
    text = "key,value\na,1\nb,2\na,3\n"
    said = table.refuse("a.csv", text)
    assert 'key "a" occurs more than once' in said and "--duplicates merge" in said
    assert table.load("a.csv", text, "--duplicates", "merge", "-q") == {b"a": b"3", b"b": b"2"}
    assert "repeat an earlier key and were merged: 1" in table.said


def test_numeric_tables(make):
    whole, real = make(), make()
    text = "key,value\na,-2\nb,9223372036854775807\n"
    assert whole.load("a.csv", text, "--merge", "INT64ADD") == {
        b"a": i64(-2),
        b"b": i64(2**63 - 1),
    }
    assert whole.run("dump", "-f", "csv") == text.encode()
    assert whole.run("dump", "--spreadsheet", "-n", 1).endswith(b'"a",-2\n')
    assert whole.load("a.csv", "key,note,value\na,x,1\n") == {b"a": i64(1)}
    numbers = [0.1, 1e300, 5e-324, -0.0, float("-inf"), 2.0**60]
    records = {b"%d" % i: f64(number) for i, number in enumerate(numbers)}
    assert real.load("a.ydf", ydf(records), "--merge", "DADD") == records
    assert real.load("a.jsonl", real.run("dump")) == records


def test_no_cell_for_a_spreadsheet_runs_as_a_formula(make):
    cells = ["=1+1", "+1", "-1", "@A1", " =1", "\t=1", "\r=1", "a;=1", "a,=1", "a\n=1", 'a;"=1']
    table = make({b"=%02d" % i: cell.encode() for i, cell in enumerate([*cells, "a-b=c"])})
    text = table.run("dump", "--spreadsheet").decode()
    assert text.startswith('\ufeffkey,value\n"\'=00","\'=1+1"\n') and text.endswith('"a-b=c"\n')
    for delimiter in ",;\t":
        for row in csv.reader(io.StringIO(text, newline=""), delimiter=delimiter):
            assert not any(cell.strip().startswith(tuple("=+-@")) for cell in row), row


def test_a_failed_dump_leaves_the_old_file(make, tmp_path):
    table = make([*numbered(2000), (b"z", b"\xff\n")])
    table.save("a.csv", "old")
    table.run("dump", "a.csv", status=1)
    assert 'key "z" cannot be written in this form; use --values escaped' in table.said
    table.run("dump", "a.txt", status=1)
    assert "cannot be written as one line" in table.said
    table.run(
        "dump",
        "a.ydf",
        status=1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9999, 9999)),
    )
    assert "cannot write a.ydf: File too large" in table.said
    assert sorted(os.listdir(tmp_path)) == ["a.csv", "daemon0"]
    assert (tmp_path / "a.csv").read_text() == "old"


@pytest.fixture
def large(daemon, tmp_path_factory):
    """More chunks than a client asks for ahead."""
    return Table(daemon, tmp_path_factory.mktemp("large"), numbered(100000))


def start_dump(table, *options):
    """Returns once records flow. The dump stalls until its pipe is read."""
    process = subprocess.Popen(
        [BIN / "yakjob", "dump", str(table.number), "-s", table.daemon.endpoint, *options],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        bufsize=0,
    )
    return process, process.stdout.read(100)


@pytest.mark.parametrize(
    "name, message",
    [("csv", "never closed"), ("jsonl", "not one JSON value"), ("ydf", "is cut short")],
)
def test_a_piped_dump_that_is_cut_short_does_not_load(large, table, name, message):
    process, start = start_dump(large, "-f", name)
    with process:
        large.client.cancel(large.client.jobs()[-1].apid)
        rest, said = process.communicate(timeout=PATIENCE)
    assert process.returncode == 1 and b"cancelled" in said
    assert message in table.refuse("cut." + name, start + rest)


@pytest.mark.parametrize("status", [1, 130])
def test_a_dump_whose_reader_leaves_is_an_error(large, status):
    process, _ = start_dump(large)
    with process:
        if status == 130:
            process.send_signal(signal.SIGINT)
        process.stdout.close()
        assert process.wait(PATIENCE) == status
    until(large.is_idle)


def test_an_error_is_reported_though_the_pipe_then_falls_silent(table):
    """The error is in the third piece of 256 KB, and the fourth never fills."""
    text = b"a,b\n" + b"1,2\n" * 150000 + b"3\n" + b"1,2\n" * 60000
    command = [BIN / "yakjob", "load", str(table.number), "--replace", "--format", "csv"]
    with subprocess.Popen(
        [*command, "--server", table.daemon.endpoint],
        bufsize=0,
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
    ) as process:
        process.stdin.write(text)
        assert process.wait(PATIENCE) == 1
        assert b"line 150002 has 1 cell" in process.stderr.read()
    until(table.is_idle)


@pytest.mark.parametrize("prefix", [b"", b"what all the keys start with"])
def test_keys_that_are_much_alike_are_sorted_and_keep_their_order(table, prefix):
    parts = [b"\0", b"a", b"\xff", b"aaaaaaa"]
    keys = [prefix + b"".join(key) for n in (4, 1, 3) for key in itertools.product(parts, repeat=n)]
    records = [(key, b"%d" % number) for number, key in enumerate(keys[::-1] + keys[::3])]
    text = "".join(f"{key.hex()},{value.decode()}\n" for key, value in records)
    options = ["--keys", "hex", "--duplicates", "merge"]
    assert table.load("alike.csv", "key,value\n" + text, *options) == dict(records)
