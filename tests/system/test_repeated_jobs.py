"""What a job that comes again is spared: both compilers, and a slow commit."""

import contextlib
import os

import pytest

import yakjob
from harness import CLANG, identity, numbered
from loader import Shell
from yakjob import compiler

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


def test_python_compiles_again_only_when_something_has_changed(tmp_path, monkeypatch, compilations):
    monkeypatch.setattr(compiler, "SETTLED_NS", 0)
    header, source = tmp_path / "the step.h", tmp_path / "m.c"
    header.write_text("#define STEP 1\n")
    source.write_text('#include "the step.h"\n' + SOURCE % "STEP")
    first = yakjob.compile_mapper(source)
    assert yakjob.compile_mapper(source) == first and compilations() == 1

    times = header.stat()
    header.write_text("#define STEP 2\n")
    os.utime(header, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert yakjob.compile_mapper(source) != first and compilations() == 2
    header.unlink()
    with pytest.raises(yakjob.CompileError, match="the step.h"):
        yakjob.compile_mapper(source)

    codes = [yakjob.compile_mapper(SOURCE % step) for step in (1, 2, 1)]
    assert codes[0] == codes[2] != codes[1] and compilations() == 5
    monkeypatch.setenv("CPATH", str(tmp_path))
    yakjob.compile_mapper(SOURCE % 1)
    assert compilations() == 6


def test_python_does_not_trust_a_fresh_header_or_the_clock(tmp_path, monkeypatch, compilations):
    monkeypatch.setattr(compiler, "SETTLED_NS", 600 * 10**9)
    (tmp_path / "step.h").write_text("#define STEP 1\n")
    for source in f'#include "{tmp_path}/step.h"\n' + SOURCE % "STEP", SOURCE % "__TIME__[7]":
        yakjob.compile_mapper(source)
        yakjob.compile_mapper(source)
    assert compilations() == 4


def test_thousands_of_records_become_a_file_unless_they_join_others(daemon, client):
    def files():
        return set((daemon.data / "tables/2").glob("*.sst"))

    client.put(1, numbered(3000))
    client.put(2, {b"old": b"record"})
    client.run(identity())
    assert not files() and client.count(2) == 3001
    client.run(identity(), params={"yak.mode": "replace"})
    assert files() and client.scan(2) == numbered(3000)
