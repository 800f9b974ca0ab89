"""Mappers in Rust, on the shipped module, through the command and the Python client."""

import os
import subprocess

import pytest

import yakjob
from harness import BIN, f64

pytestmark = pytest.mark.release


@pytest.fixture(autouse=True)
def debians_rustc(monkeypatch):
    monkeypatch.setenv("PATH", "/usr/bin", prepend=os.pathsep)


def command(folder, *arguments, **run):
    return subprocess.run([BIN / "yakjob", *arguments], cwd=folder, capture_output=True, **run)


@pytest.mark.slow
def test_the_starter_runs_and_a_panic_in_it_names_its_line(tmp_path):
    """In a folder whose name must not make the source pass for Rust's own."""
    folder = tmp_path / "rust" / "project"
    folder.mkdir(parents=True)
    command(folder, "new", "m.rs", check=True)
    done = command(folder, "run", "m.rs", "-i", "-", input=b"yak\ncow\n\nyak\n")
    assert done.stdout == b"cow\t1\nyak\t2\n"
    assert b"empty: 1" in done.stderr and b"warning" not in done.stderr

    source = (folder / "m.rs").read_text().replace("(value, 1)", "(&value[..4], 1)")
    (folder / "m.rs").write_text(source)
    line = source[: source.index("..4")].count("\n") + 1
    done = command(folder, "run", "m.rs", "-i", "-", input=b"yak\n")
    assert done.returncode == 1 and b" in map at m.rs:%d" % line in done.stderr


EVERYTHING = """
use yakjob::{Result, Values};
yakjob::merge!("DADD");
yakjob::export!(init, map, reduce, finish);

fn init() -> Result {
    yakjob::log(format_args!("100% {:?} {:?}", yakjob::param("name"), yakjob::param("absent")));
    let file = std::fs::File::open("absent").map_err(|error| error.kind());
    yakjob::log(format_args!("{:?}", file.err()));
    Ok(())
}

fn map(key: &[u8], value: &[u8]) -> Result {
    if value == b"stop" {
        yakjob::fail("asked to\\0stop");
    }
    let number: f64 = std::str::from_utf8(value)?.parse()?;
    yakjob::emit(yakjob::lookup(3, key).unwrap_or(b"other".to_vec()), number.to_le_bytes());
    yakjob::delete(key);
    Ok(())
}

fn reduce(key: &[u8], values: &mut Values) -> Result {
    while let Some(value) = values.next() {
        yakjob::emit_f64(key, 2.0 * f64::from_le_bytes(value.try_into()?));
    }
    Ok(())
}

fn finish() -> Result {
    yakjob::count("finished", 1);
    Ok(())
}"""


def test_every_wrapper_through_the_python_client(client, tmp_path):
    (tmp_path / "m.rs").write_text(EVERYTHING)
    code = yakjob.compile_mapper(tmp_path / "m.rs")
    client.put(1, {b"a": b"1.5", b"b": b"2", b"c": b"junk", b"d": b"4"})
    client.put(3, {b"a": b"known", b"b": b"known"})
    client.open(2, MergeOperator="DADD")
    client.put(2, {b"a": f64(9), b"c": f64(9)})
    params = {"name": "A", "yak.lookup": 3, "yak.max-bad-records": 1}
    entry = client.run(code, workers=1, params=params)
    assert client.dump(2) == {b"c": f64(9), b"known": f64(7), b"other": f64(8)}
    assert (entry.counters, client.bad_records(entry.apid)) == (
        {"finished": 1},
        {b"c": "returned 1"},
    )
    assert client.log(entry.apid).splitlines() == [
        "100% Some([65]) None",
        "Some(PermissionDenied)",
        "invalid float literal",
    ]
    client.put(1, {b"a": b"stop"})
    assert r"asked to\0stop" in client.run_failing(code, params=params)["error"]


@pytest.mark.slow
def test_a_mapper_may_have_its_own_module_of_that_name(daemon, client, tmp_path):
    (tmp_path / "m.rs").write_text(
        """
        mod yakjob { extern "C" { pub fn yak_delete(key: *const u8, len: usize); } }
        use yakjob::yak_delete;
        #[no_mangle]
        unsafe extern "C" fn yak_map(key: *const u8, len: usize, _: *const u8, _: usize) -> i32 {
            yak_delete(key, len);
            0
        }"""
    )
    client.put(1, {b"k": b"v"})
    daemon.cli("run", tmp_path / "m.rs", 1, 1)
    assert client.scan(1) == []


@pytest.mark.slow
def test_a_similar_name_or_a_comment_does_not_hide_the_crate(tmp_path):
    (tmp_path / "m.rs").write_text(
        """
        // mod yakjob;
        mod yakjob_extras {}
        yakjob::export!(map);
        fn map(_: &[u8], _: &[u8]) -> yakjob::Result { Ok(()) }"""
    )
    command(tmp_path, "compile", "m.rs", "m.bc", check=True)
    assert yakjob.compile_mapper(tmp_path / "m.rs")


@pytest.mark.slow
def test_each_of_several_unwraps_has_its_line(client, tmp_path):
    (tmp_path / "m.rs").write_text(
        """yakjob::export!(map);
        fn map(key: &[u8], value: &[u8]) -> yakjob::Result {
            let text = std::str::from_utf8(value)?;
            let shown = match key {
                b"5" => text.parse::<i32>().unwrap().to_string(),
                b"6" => text.parse::<f64>().unwrap().to_string(),
                _ => text.parse::<bool>().unwrap().to_string(),
            };
            yakjob::emit(key, shown);
            Ok(())
        }"""
    )
    client.put(1, {b"5": b"x", b"6": b"x", b"7": b"x"})
    entry = client.run(yakjob.compile_mapper(tmp_path / "m.rs"), params={"yak.max-bad-records": 3})
    causes = client.bad_records(entry.apid)
    assert [causes[key].split()[-1] for key in sorted(causes)] == ["m.rs:5", "m.rs:6", "m.rs:7"]


COLUMNS = r"""
use yakjob::fields::{emit_record, field, field_of, is_from, lookup_field, table, Text};
yakjob::columns!("who text key, at time max, n i64 sum, x f64 mean, city text, again text, w text");
yakjob::export!(map, reduce);

fn map(_key: &[u8], _value: &[u8]) -> yakjob::Result {
    emit_record(&field("who"));
    Ok(())
}

fn reduce(key: &[u8], values: &mut yakjob::Values) -> yakjob::Result {
    let value = yakjob::lookup(table("3"), key);
    let again = value.map(|value| field_of("3", &value, "city"));
    while values.next().is_some() && is_from("1") {
        let at = field("at");
        let time = at.to_time(None).or(at.to_time(Some("%d.%m.%Y")));
        let city = lookup_field("3", &Text::from(key), "city");
        let word = at.find(r"(\d+)\.(x)?").filter(|[_, _, x]| x.is_null()).map(|[_, day, _]| day);
        yakjob::row!(key, time, field("n").to_i64(), field("n").to_f64(), city, again, word);
    }
    Ok(())
}
"""


@pytest.mark.slow
def test_fields_and_rows(daemon, client, tmp_path):
    (tmp_path / "m.rs").write_text(COLUMNS)
    visits = {b"1": b"ann,2024-01-02,3", b"2": b"ann,05.01.2024,4", b"3": b"bob,never,"}
    client.load(1, visits, "csv\ntext last who\ntext last at\ni64 last n")
    client.load(3, {b"ann": b'{"city": "Oslo"}'})
    client.run(yakjob.compile_mapper(tmp_path / "m.rs"), params={"yak.lookup": 3})
    assert daemon.cli("dump", 2, "--format", "csv").stdout.decode().splitlines()[1:] == [
        "ann,2024-01-05T00:00:00Z,7,3.5,Oslo,Oslo,05",
        "bob,,,,,,",
    ]
