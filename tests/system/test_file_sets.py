"""yakjob load: files that are easily misread, several files at once, and archives."""

import bz2
import gzip
import io
import json
import lzma
import subprocess
import tarfile
import zipfile

from loader import load_fixture, tar, yakjob_fixture  # noqa: F401
from shell import USAGE


def rows(*values):
    return {number.to_bytes(8, "big"): value for number, value in enumerate(values, 1)}


def zipped(files, method=zipfile.ZIP_DEFLATED):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()


def flipped(data, at):
    changed = bytearray(data)
    changed[at] ^= 1
    return bytes(changed)


def test_one_column_keeps_its_punctuation(load):
    assert load.values("a.csv", "os\nA (x; y)\nB (z; w)\n") == ["A (x; y)", "B (z; w)"]
    assert load.values("a.tsv", "at\n1,2\n3,4\n") == ['"1,2"', '"3,4"']
    assert load.values("a.csv", "Stock\nid;n\n1;2\n") == ["1,2"]
    assert 'line 1 is taken for a title and left out: "Stock"' in load.said


def test_a_stray_quote_does_not_swallow_rows_of_tsv(load):
    text = 'n\tsize\n1\t"big\n2\tsmall\n3\t12"\n'
    assert "line 2 opens a quote that ends on line 4" in load.refuse("a.tsv", text)
    assert load.values("a.tsv", text, "--no-quotes") == ['1,"""big"', "2,small", '3,"12"""']
    assert len(load("a.tsv", text, "--format", "csv")) == 1
    assert load.values("a.tsv", 'n\tsize\n1\t"two\nlines"\n') == ['1,"two\nlines"']


def test_comments_above_the_header(load):
    assert load.values("a.csv", "# from a, b\nid,n\n1,x\n") == ["1,x"]
    assert "line 1 is taken for a comment" in load.said
    assert load.values("a.csv", "## a,b,c\n# d,e\n\nid;n\n1;x\n") == ["1,x"]
    assert load.values("a.csv", "# x, y\n1,2\n") == ["1,2"]
    assert load.values("a.csv", "#id,n\na,b\n# c,d\n") == ["a,b", "# c,d"]


def test_empty_rows_short_rows_and_backslashes(load):
    text = "a,b\n" + "1,2\n,\n\n" * 50000
    assert len(load("a.csv", text)) == 50000
    assert "left out: 50000; --keep-empty-rows" in load.said
    assert load.values("a.csv", 'a,b\n,\n\n"",""\n', "--keep-empty-rows") == [",", ","]
    text = "a,b,c\n1\n2,3\n4,5,6\n"
    assert "--short-rows" in load.refuse("a.csv", text)
    assert load.values("a.csv", text, "--short-rows") == ["1,,", "2,3,", "4,5,6"]
    text = 'a,b\n1,"x\\"y"\n2,p\\,q\\\\\n\\N,t\\tu\\\nv\n'
    assert "--backslashes" in load.refuse("a.csv", text)
    assert load.values("a.csv", text, "--backslashes") == ['1,"x""y"', '2,"p,q\\"', ',"t\tu\nv"']


def test_choosing_keys(load):
    assert load("a.csv", "key,value\nC,1\nC,2\n", "--row-numbers") == rows(b"C,1", b"C,2")
    assert load("a.jsonl", '{"key":1}\n{"key":1}', "--row-numbers") == rows(*[b'{"key":1}'] * 2)
    for options in ["-k a -k b", "--value a --value b"]:
        assert "only once" in load.refuse("a.csv", "a,b\n1,2\n", *options.split(), status=USAGE)
    text = '{"u":{"id":1},"v":{"a.b":{"c":"x"}}}\n{"u.id":2,"u":{"id":3},"v":{"a":{"b":{"c":4}}}}'
    assert load("a.jsonl", text, "-k", "u.id", "--value", "v.a.b.c") == {b"1": b"x", b"2": b"4"}
    assert 'line 1 has no "u.id.x"' in load.refuse("a.jsonl", text, "-k", "u.id.x")


def test_json_as_python_writes_it(load, yakjob):
    numbers = ["7", "-0", "2.50", "1e2", "0.123456789012345678", str(2**70), "NaN", "[1.0]"]
    text = "".join(f'{{"k":{number},"v":{number}}}\n' for number in numbers)
    assert load("a.jsonl", text, "-k", "k", "--value", "v") == {
        number.encode(): number.encode() for number in numbers
    }
    line = json.dumps({"k": "\ud83d", "x": float("-inf"), "o": {"s": "é/\n\ud83d"}})
    assert load("a.jsonl", line, "-k", "k", "--value", "o") == {
        b"\xed\xa0\xbd": '{"s":"é/\\n\\uD83D"}'.encode()
    }
    load("a.jsonl", line)
    assert "\t-Infinity\t" in yakjob("scan", 1, "--columns")
    assert 'has the member "a" twice' in load.refuse("a.jsonl", '{"a":1,"\\u0061":2}')


def test_a_json_array_is_streamed(load):
    objects = [{"n": n, "s": '], \\"{' * (n % 3), "l": [n, {}]} for n in range(20000)]
    compact = [json.dumps(each, separators=",:") for each in objects]
    assert load.values("a.json", json.dumps(objects, indent=1)) == compact
    assert load("a.json", " [ ]\n") == {}
    for text, message in [
        ('[{"a":1},{"a":2}', "cut short"),
        ('[{"a":1},\n]', "line 2 has a comma too many"),
        ('[{"a":1}]\n[{"a":2}]', "line 2 has text after the end"),
        ('[{"a":1},{"a":1 2}]', "element 2 is not one JSON value"),
    ]:
        assert message in load.refuse("a.json", text)


def test_empty_text_is_not_null(load, yakjob):
    assert load.values("a.csv", 'k,a,b\nx,"",t\n', "-k", "k") == ["x,,t"]
    load.client.put(1, {b"y": b'y,1,""', b"z": b"z,,"})
    assert [row["b"] for row in yakjob.json("scan", 1, "--columns")] == ["t", "", None]
    assert yakjob("dump", 1, "--columns", "-f", "csv") == 'k,a,b\nx,,t\ny,1,""\nz,,\n'


def test_compressions_and_signatures(load):
    assert load("a.gz", gzip.compress(b"x\n") + bytes(700)) == rows(b"x")
    assert "damaged" in load.refuse("a.gz", gzip.compress(b"x\n") + bytes(9) + b"more")
    wide = subprocess.check_output(["zstd", "-q", "--long=31"], input=b"y\n")
    assert load("a.zst", wide) == rows(b"y")
    assert "the limit is 2 GB" in load.refuse("a.zst", wide[:5] + b"\xb8" + wide[6:])
    packed = bz2.compress(b"a,b\n1,") + bz2.compress(b"2\n")
    assert load("a.csv.bz2", packed) == rows(b"1,2")
    assert "bzip2 data is damaged or cut short" in load.refuse("a.csv.bz2", packed[:-1])
    assert load("a", "BZh9 is text\n") == rows(b"BZh9 is text")
    assert load("a", "%PDF-1 is text\n", "--format", "lines") == rows(b"%PDF-1 is text")


def test_files_and_folders_make_one_load(load, yakjob):
    (yakjob.folder / "in" / "b").mkdir(parents=True)
    (yakjob.folder / "in" / ".git").mkdir()
    yakjob.write("in/c.csv", "id,n\n4,z\n")
    yakjob.write("in/b/x.tsv.gz", gzip.compress(b"N\tid\ny\t2.5\n"))
    yakjob.write("in/a.csv", "id,n\n1,x\n")
    yakjob.write("in/0.csv", "id,n\n")
    yakjob.write("in/.git/HEAD", "no\n")
    yakjob.write("in/_SUCCESS", "")
    last = yakjob.write("0.csv", "id;n\n5;w\n")
    assert load.paths("in", last) == rows(b"1,x", b"2.5,y", b"4,z", b"5,w")
    assert "in/.git is skipped" in load.said and "in/_SUCCESS is skipped" in load.said
    assert [column["type"] for column in yakjob.json("info", 1)[0]["columns"]] == ["f64", "text"]
    yakjob("load", 1, "--append", last, last)
    assert list(load.records()) == list(rows(*range(6)))
    for name, content, message in [
        ("b.csv", "id,n\n1,x\n2\n", "b.csv: line 3 has 1 cell"),
        ("b.csv", "id,m\n1,x\n", "not those of the other files: it lacks n, and they have no m"),
        ("b.txt", "x\n", "b.txt: its records are not of the same kind as those of a.csv"),
    ]:
        assert message in load.refuse("a.csv", "id,n\n1,x\n", yakjob.write(name, content))
    (yakjob.folder / "none").mkdir()
    assert "none has no file to load" in load.refuse("a.csv", "a,b\n1,2\n", "none")


def test_archives(load):
    big = b"a,b\n" + b"1,2\n" * 70000
    files = {"d/é.csv": big, "d/._é.csv": b"\0\5", "d/y.csv.gz": gzip.compress(b"b,a\n4,3\n")}
    expected = rows(*[b"1,2"] * 70000, b"3,4")
    assert load("a.zip", zipped(files)) == expected
    assert "a.zip: d/._é.csv is skipped, as it is hidden" in load.said
    assert load.piped(zipped(files, zipfile.ZIP_STORED)) == expected
    assert load.piped(lzma.compress(tar({**files, "link": None}), preset=0)) == expected
    assert "link is skipped" in load.said

    small = {"x.txt": b"first\n", "y.txt": b"second\n"}
    plain, stored = tar(small, tarfile.GNU_FORMAT), zipped(small, zipfile.ZIP_STORED)
    assert load("a.tar", plain) == rows(b"first", b"second")
    for content, message in [
        (plain[:1024], "cut short"),
        (plain[:1538], "cut short"),
        (flipped(plain, 1024), "damaged"),
        (plain + plain, "data after its end"),
        (flipped(gzip.compress(plain + bytes(600000)), -6), "gzip data is damaged"),
        (stored[:-30], "cut short"),
        (flipped(stored, stored.index(b"second")), "y.txt: the zip archive is damaged"),
        (flipped(flipped(stored, 6), stored.index(b"PK\1\2") + 8), "encrypted"),
        (zipped({"[Content_Types].xml": "<a/>", "xl/workbook.xml": "<a/>"}), "an Excel workbook"),
        (zipped({"mimetype": "x", "META-INF/manifest.xml": "<a/>"}), "an OpenDocument"),
        (zipped({"inner.tar": plain}), "inside an archive"),
        (zipped({}), "a.bin: the "),
    ]:
        assert message in load.refuse("a.bin", content)


def test_run_takes_folders_and_archives(yakjob):
    (yakjob.folder / "in").mkdir()
    yakjob.write("in/1.csv", "city,n\nOslo,1\n")
    yakjob.write("in/2.csv", "n,city\n2,Rome\n")
    places = {"a.csv": b"city,land\nOslo,NO\n", "b.csv": b"land,city\nIT,Rome\n"}
    yakjob.write("places.tar.bz2", bz2.compress(tar(places)))
    yakjob.write(
        "join.c",
        """#include <yakjob/mapper.h>
        int yak_map(const char *key, size_t key_len, const char *value, size_t value_len) {
            size_t len = 0;
            const char *found = "";
            yak_lookup(7, value, 4, &found, &len);
            yak_emit(value, value_len, found, len);
            return 0;
        }""",
    )
    printed = yakjob("run", "join.c", "--input", "in/", "--lookup", "7=places.tar.bz2:city")
    assert printed == "Oslo,1\tOslo,NO\nRome,2\tRome,IT\n"


def without_magic(archive):
    """As `tar --format=v7` writes the first header."""
    header = bytearray(archive[:257].ljust(512, b"\0"))
    header[148:156] = b" " * 8
    header[148:155] = b"%06o\0" % sum(header)
    return bytes(header) + archive[512:]


def test_an_archive_is_never_taken_for_lines(load):
    files = {"a.csv": b"a,b\n1,2\n"}
    assert load.values("old", without_magic(tar(files))) == ["1,2"]
    assert "split zip" in load.refuse("a.z01", b"PK\7\x08" + zipped(files))
    for name, content in [
        ("empty.tar", tar({})),
        ("failed-download.tar.gz", b""),
        ("last-part.zip", zipped(files)[9:]),
    ]:
        assert "named as an archive" in load.refuse(name, content)


def test_no_member_is_lost_or_loaded_twice(load):
    whole = zipped({"a.txt": b"1\n", "b.txt": b"2\n"})
    last = whole.rindex(b"PK\1\2")
    assert load.values("padded.zip", whole + bytes(100)) == ["1", "2"]
    assert "joined" in load.refuse("joined.zip", zipped({"c.txt": b"3\n"}) + whole)
    assert "1 of its 2" in load.refuse("a.zip", whole[: last + 42] + bytes(4) + whole[last + 46 :])
    updated = tar({"a.txt": b"old\n"})[:1024] + tar({"a.txt": b"new\n"})
    assert "a.txt: the archive has it twice" in load.refuse("updated.tar", updated)
