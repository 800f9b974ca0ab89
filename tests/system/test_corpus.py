"""
Each mapper in tests/corpus gives the same bytes in a job as it does natively, under driver.c.

The mappers that use libraries are slow to compile, so they are built only as `yakjob run` builds
them, and the others meet each compiler at one level. YAKJOB_CORPUS=full gives all of them every
compiler at every level, and adds the rustc on the PATH.
"""

import collections
import json
import os
import random
import shutil
import struct
import subprocess

import pytest

import model
import yakjob
from harness import CLANG, ROOT, Refused, mapper
from test_compilers import CLANGS

pytestmark = pytest.mark.release

CORPUS = ROOT / "tests/corpus"
IS_FULL = os.environ.get("YAKJOB_CORPUS") == "full"
LEVELS = ["0", "2"]
PLAIN = sorted({*CORPUS.glob("*.c"), *CORPUS.glob("*.cpp")} - {CORPUS / "driver.c"})
LIBRARIES = sorted(CORPUS.glob("libraries/*"))
RUSTCS = sorted({"/usr/bin/rustc", *([shutil.which("rustc")] if IS_FULL else [])})
WORDS = "yak Yak cow ox café ÉCOLE straße 漢字 €5 😀 naïve horns wool milk".split()


def make_lines():
    chance = random.Random(12)
    for number in range(60):
        date = [chance.randint(*span) for span in [(1900, 2100), (1, 12), (1, 28), (0, 23)]]
        zone = chance.choice(["Z", "+0530", "-0800"])
        record = {
            "id": number,
            "amount": round(chance.uniform(-999, 999), chance.randint(0, 9)),
            "time": "%d-%02d-%02dT%02d:07:09" % tuple(date) + zone,
            "ip": chance.choice([f"10.0.{number}.1", f"2001:db8:0:0::{number}", "300.1.1.1", "x"]),
            "text": " ".join(chance.choices(WORDS, k=chance.randint(1, 8))),
            "tags": chance.sample([1, None, True, "a\nb", 2**60, -0.5], 3),
            "nested": {"deep": [number, {"deeper": 1e100}]},
        }
        yield json.dumps(record, ensure_ascii=False, separators=(",", ":")).encode()


LINES = list(make_lines())


def build(*command):
    done = subprocess.run(command, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def flags_for(source):
    flags = ["-std=gnu++17", "-DFMT_HEADER_ONLY"] if source.suffix == ".cpp" else []
    flags += ["-fdelayed-template-parsing"] if "rapidjson" in source.name else []
    return [*flags, "-I", ROOT / "api/include"]


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    path = tmp_path_factory.mktemp("corpus") / "driver.o"
    build(CLANG, "-c", "-fPIC", "-I", ROOT / "api/include", CORPUS / "driver.c", "-o", path)
    return path


def run_natively(folder, driver, *inputs):
    """The table and the counters."""
    program = folder / "native"
    # The driver lacks fields.h, which unused parts of the Rust crate refer to.
    libraries = ["-Wl,--gc-sections", "-lstdc++", "-lm", "-latomic", "-lsimdjson"]
    build(CLANG, driver, *inputs, *libraries, "-o", program)
    text = b"".join(line + b"\n" for line in LINES)
    done = subprocess.run([program], input=text, capture_output=True, env={"TZ": "UTC"})
    assert done.returncode == 0, done.stderr
    operator, *steps = done.stdout.decode().splitlines()
    table, counters = model.Table(operator), collections.Counter()
    for step in steps:
        kind, key, value = step[0], *map(bytes.fromhex, step[2:].split(","))
        if kind == "E":
            table.put(key, value)
        elif kind == "D":
            table.pop(key, None)
        else:
            counters[key.decode()] += struct.unpack("<q", value)[0]
    assert len(table) > 10
    return table, counters


@pytest.fixture
def run_as_job(client):
    client.put(1, [(b"%04d" % number, line) for number, line in enumerate(LINES)])
    client.put(3, {word: word for word in map(str.encode, WORDS) if len(word) % 2 == 0})

    def run(code):
        entry = client.run(code, params={"word": "yak", "yak.lookup": 3, "yak.mode": "replace"})
        return client.dump(2), entry.counters

    return run


@pytest.mark.parametrize("source", PLAIN + LIBRARIES * IS_FULL, ids=lambda path: path.name)
def test_every_clang(tmp_path, driver, run_as_job, source):
    expected = run_natively(tmp_path, driver, "-O2", *flags_for(source), source)
    for turn, clang in enumerate(CLANGS, (PLAIN + LIBRARIES).index(source)):
        for level in LEVELS if IS_FULL else [LEVELS[turn % 2]]:
            flags = [f"-O{level}", "-gdwarf-5", "-gline-tables-only", *flags_for(source)]
            code = build(clang, *flags, "-c", "-emit-llvm", source, "-o", "-")
            assert run_as_job(code) == expected, (clang, level)


@pytest.mark.slow
@pytest.mark.parametrize("source", LIBRARIES, ids=lambda path: path.name)
def test_libraries_as_the_command_builds_them(tmp_path, daemon, driver, run_as_job, source):
    expected = run_natively(tmp_path, driver, *flags_for(source), source)
    daemon.cli("compile", source, tmp_path / "mapper.bc")
    assert run_as_job((tmp_path / "mapper.bc").read_bytes()) == expected


def test_the_python_client_builds_for_the_libraries_too(tmp_path, client):
    (tmp_path / "m.cpp").write_text(
        """
        #include <fmt/core.h>
        #include <rapidjson/document.h>
        #include <yakjob/mapper.h>
        int yak_map(const char *key, size_t key_len, const char *, size_t) {
            yak_count(fmt::format("{}", rapidjson::Value(7).GetInt()).c_str(), 1);
            return 0;
        }"""
    )
    client.put(1, {b"k": b"v"})
    assert client.run(yakjob.compile_mapper(tmp_path / "m.cpp", ["-O0"])).counters == {"7": 1}


def test_flags_may_define_what_the_command_would(tmp_path, daemon):
    (tmp_path / "m.c").write_text("int number;")
    flags = ["--cflag", "-DFMT_HEADER_ONLY", "--cflag", "-Werror"]
    daemon.cli("compile", tmp_path / "m.c", tmp_path / "m.bc", *flags)
    assert yakjob.compile_mapper(tmp_path / "m.c", flags[1::2])


def test_simdjsons_functions_on_plain_bytes_need_no_code_from_its_header(client):
    source = """
    #include <simdjson.h>
    MAP {
        char small[99];
        size_t len;
        if (simdjson::minify(value, value_len, small, len)) return 1;
        yak_emit(key, key_len, small, len);
        return !simdjson::validate_utf8(value, value_len);
    }"""
    client.put(1, {b"k": b'[ 1, "a b" ]'})
    client.run(mapper(source, "-gline-tables-only", language="c++"))
    assert client.dump(2) == {b"k": b'[1,"a b"]'}


def test_simdjson_needs_the_servers_own_header(tmp_path, client):
    (tmp_path / "simdjson.h").write_text(
        "namespace simdjson { char *builtin_implementation();"
        "inline bool check(const char *text) { return *builtin_implementation() == *text; } }"
    )
    source = '#include "simdjson.h"\nMAP { return simdjson::check(key); }'
    client.put(1, {b"k": b"v"})
    with pytest.raises(Refused, match="libsimdjson.*do not show that library's header"):
        client.submit(mapper(source, "-g", "-I", tmp_path, language="c++"))


@pytest.mark.slow
@pytest.mark.parametrize("level", LEVELS if IS_FULL else ["2"])
@pytest.mark.parametrize("rustc", RUSTCS)
def test_rust(tmp_path, driver, run_as_job, rustc, level):
    """One run of rustc makes both the bitcode and the native library."""
    common = [rustc, "--edition=2021", f"-Copt-level={level}", "-Cpanic=abort"]
    common += ["--out-dir", tmp_path, "-L", tmp_path]
    build(*common, "--crate-type=rlib", ROOT / "api/rust/yakjob.rs")
    whole = ["--extern=yakjob", "-Clto", "--crate-type=staticlib", "--emit=llvm-bc,link"]
    build(*common, *whole, CORPUS / "collections.rs")
    expected = run_natively(tmp_path, driver, tmp_path / "libcollections.a")
    assert run_as_job((tmp_path / "collections.bc").read_bytes()) == expected
