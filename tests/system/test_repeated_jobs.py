"""What a job that comes again is spared: both compilers, and a slow commit."""

import contextlib

import pytest

import yakjob
from harness import CLANG, identity, numbered
from loader import Shell

SOURCE = """#include <yakjob/fields.h>
YAK_COLUMNS("name text key, count i64 sum");
int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)
{
    yak_row(yak_field("name"), %s);
    return 0;
}
"""
RUST = """yakjob::export!(map);
fn map(key: &[u8], value: &[u8]) -> yakjob::Result { yakjob::emit(key, value); Ok(()) }
"""

pytestmark = pytest.mark.release


@pytest.mark.parametrize(
    "name, text",
    [("m.c", SOURCE % 1), pytest.param("m.rs", RUST, marks=pytest.mark.slow)],
    ids=["c", "rust"],
)
def test_a_source_gives_the_same_bitcode_each_time(daemon, tmp_path_factory, name, text):
    with contextlib.ExitStack() as stack:
        shell = Shell(daemon.endpoint, tmp_path_factory.mktemp("s"), stack)
        shell.write(name, text)
        shell("compile", name, "a.bc")
        shell("compile", name, "b.bc")
        assert (shell.folder / "a.bc").read_bytes() == (shell.folder / "b.bc").read_bytes()
    for mapper in [shell.folder / name] + [text] * (name == "m.c"):
        first, second = (yakjob.compile_mapper(mapper, ["-g"][: name == "m.c"]) for _ in "12")
        assert first == second


@pytest.fixture
def compilations(tmp_path, monkeypatch):
    """Gives how often clang has been run."""
    log, clang = tmp_path / "log", tmp_path / "cc"
    log.touch()
    clang.write_text(f'#!/bin/sh\necho >>"{log}"\nexec {CLANG} "$@"\n')
    clang.chmod(0o700)
    monkeypatch.setenv("YAKJOB_CLANG", str(clang))
    return lambda: len(log.read_text())


def test_python_compiles_a_plain_source_once_for_each_compiler(tmp_path, compilations):
    source = tmp_path / "m.c"
    for step in 1, 2, 1:
        source.write_text("#include <stdio.h>\n" + SOURCE % step)
        assert yakjob.compile_mapper(source) == yakjob.compile_mapper(source)
    codes = [yakjob.compile_mapper(SOURCE % step) for step in (1, 2, 1)]
    assert codes[0] == codes[2] != codes[1] and compilations() == 4

    clang = tmp_path / "cc"
    clang.write_text(clang.read_text().replace('"$@"', '"$@" -O0'))
    assert yakjob.compile_mapper(SOURCE % 1) != codes[0]


@pytest.mark.parametrize(
    "name, text",
    [("library/step.h", "#define STEP 2"), ("step.h", "#define STEP 3"), ("local.h", "")],
    ids=["an edit", "a nearer header", "a header that was missed"],
)
def test_python_sees_any_change_of_a_header(tmp_path, monkeypatch, name, text):
    (tmp_path / "library").mkdir()
    (tmp_path / "library/step.h").write_text(
        f'#if __has_include("{tmp_path}/local.h")\n#define STEP 4\n#else\n#define STEP 1\n#endif'
    )
    monkeypatch.setenv("CPATH", str(tmp_path / "library"))
    source = tmp_path / "m.c"
    source.write_text('#include "step.h"\n' + SOURCE % "STEP")
    first = yakjob.compile_mapper(source)
    (tmp_path / name).write_text(text)
    assert yakjob.compile_mapper(source) != first


def test_python_remembers_nothing_that_depends_on_more(tmp_path, monkeypatch, compilations):
    (tmp_path / "step.h").write_text("#define STEP 1\n")
    for source in f'#include "{tmp_path}/step.h"\n' + SOURCE % "STEP", SOURCE % "__TIME__[7]":
        yakjob.compile_mapper(source)
        yakjob.compile_mapper(source)
    monkeypatch.setenv("CPATH", str(tmp_path))
    yakjob.compile_mapper(SOURCE % 1)
    yakjob.compile_mapper(SOURCE % 1)
    assert compilations() == 6


def test_a_string_takes_no_header_from_the_current_folder(tmp_path, monkeypatch):
    (tmp_path / "library").mkdir()
    (tmp_path / "library/step.h").write_text("#define STEP 1\n")
    (tmp_path / "step.h").write_text("#error another project's\n")
    monkeypatch.chdir(tmp_path)
    assert yakjob.compile_mapper('#include "step.h"\n' + SOURCE % "STEP", ["-Ilibrary"])


def test_thousands_of_records_become_a_file_unless_they_join_others(daemon, client):
    def files():
        return set((daemon.data / "tables/2").glob("*.sst"))

    client.put(1, numbered(3000))
    client.put(2, {b"old": b"record"})
    client.run(identity())
    assert not files() and client.count(2) == 3001
    client.run(identity(), params={"yak.mode": "replace"})
    assert files() and client.scan(2) == numbered(3000)
