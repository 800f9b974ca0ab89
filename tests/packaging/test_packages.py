"""Each way of installing yakjob gives one that counts words, away from the checkout."""

import collections
import configparser
import contextlib
import gzip
import os
import re
import shutil
import socket
import subprocess
import zipfile
from pathlib import Path

import pytest

from addresses import own_host
from harness import BUILD, EXAMPLES, ROOT, Daemon, example, i64

PYTHON = "/usr/bin/python3"
DICTIONARY = Path("/usr/share/dictd/gcide.dict.dz")
UNIT = "usr/lib/systemd/system/yakjobd.service"
TEXT = "to be or not to be\nthat is the question\n"
COUNTS = {"be": 2, "is": 1, "not": 1, "or": 1, "question": 1, "that": 1, "the": 1, "to": 2}

# Nothing that could lead back to the checkout or its build.
ENVIRONMENT = {
    name: value
    for name, value in os.environ.items()
    if not name.startswith(("YAKJOB_", "PYTHON", "GIT_", "LD_"))
}
# Nor to a real server.
ENVIRONMENT["YAKJOB_SERVER"] = f"tcp://{own_host()}:7100"


def run(*command, cwd="/", input=None, **environment):
    done = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        input=input,
        capture_output=True,
        text=True,
        timeout=600,
        env={**ENVIRONMENT, **{name: str(value) for name, value in environment.items()}},
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def counts_in(lines):
    return {word: int(count) for word, count in map(str.split, lines)}


def word_count_of(prefix):
    return prefix / "share/doc/yakjob/examples/wordcount.c"


def count_with_private_server(prefix, folder):
    (folder / "text.txt").write_text(TEXT)
    command = ["run", word_count_of(prefix), "--input", "text.txt"]
    return counts_in(run(prefix / "bin/yakjob", *command, cwd=folder).splitlines())


class InstalledDaemon(Daemon):
    def __init__(self, folder, program, *flags):
        self.program = program
        super().__init__(folder, *flags, cwd="/")

    def command(self):
        return [*self.program, *super().command()[1:]]


@contextlib.contextmanager
def serving(prefix, folder, *flags):
    daemon = InstalledDaemon(folder, [prefix / "bin/yakjobd"], *flags)
    try:
        yield daemon
    finally:
        daemon.stop()


# ---- cmake --install ----


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    """Moved after the installation, so that no file can depend on where that was."""
    folder = tmp_path_factory.mktemp("installed")
    run("cmake", "--install", BUILD, "--prefix", folder / "first")
    return (folder / "first").rename(folder / "prefix")


@pytest.fixture
def endpoint(prefix, tmp_path):
    with serving(prefix, tmp_path) as daemon:
        yield daemon.endpoint


def count_with_example_client(program, prefix, endpoint, **environment):
    total, *lines = run(
        program, word_count_of(prefix), YAKJOB_SERVER=endpoint, **environment
    ).splitlines()
    assert total == f"{len(COUNTS)} words"
    return counts_in(lines)


def test_the_installed_programs_count_words(prefix, tmp_path):
    assert count_with_private_server(prefix, tmp_path) == COUNTS
    library = re.search(r"libyakjob\.so\.0 => (\S+)", run("ldd", prefix / "bin/yakjob"))[1]
    assert Path(library).resolve().is_relative_to(prefix)


def test_the_upgrade_steps_are_installed_and_lead_to_this_release(prefix):
    version = run(prefix / "bin/yakjob", "--version").split()[1]
    assert f" to {version}\n" in (prefix / "share/doc/yakjob/CHANGELOG.md").read_text()


def test_a_program_builds_through_pkg_config(prefix, endpoint, tmp_path):
    (found,) = prefix.rglob("yakjob.pc")
    flags = run("pkg-config", "--cflags", "--libs", "yakjob", PKG_CONFIG_PATH=found.parent)
    program = tmp_path / "client"
    run("cc", EXAMPLES / "client.c", *flags.split(), "-o", program)
    libraries = found.parents[1]
    assert count_with_example_client(program, prefix, endpoint, LD_LIBRARY_PATH=libraries) == COUNTS


def test_a_program_builds_through_find_package(prefix, endpoint, tmp_path):
    shutil.copy(EXAMPLES / "client.c", tmp_path)
    (tmp_path / "CMakeLists.txt").write_text(
        """
        cmake_minimum_required(VERSION 3.25)
        project(client C)
        find_package(yakjob 0.2 REQUIRED)
        add_executable(client client.c)
        target_link_libraries(client PRIVATE yakjob::yakjob)
        """
    )
    run("cmake", "-B", "build", "-G", "Ninja", f"-DCMAKE_PREFIX_PATH={prefix}", cwd=tmp_path)
    run("cmake", "--build", "build", cwd=tmp_path)
    assert count_with_example_client(tmp_path / "build/client", prefix, endpoint) == COUNTS


def test_the_library_exports_its_header_and_nothing_else(prefix):
    (library,) = prefix.rglob("libyakjob.so")
    assert "soname: [libyakjob.so.0]" in run("readelf", "--dynamic", library, LC_ALL="C")
    header = run("cc", "-E", "-P", "-I", prefix / "include", prefix / "include/yakjob/client.h")
    declared = {f"{name}@@YAKJOB_0" for name in re.findall(r"\b(yakjob_\w+)\(", header)}
    exported = run("nm", "--dynamic", "--defined-only", "--just-symbols", library).split()
    assert set(exported) == declared | {"YAKJOB_0"}


def test_the_man_page_is_well_formed(prefix):
    page = gzip.decompress((prefix / "share/man/man1/yakjob.1.gz").read_bytes()).decode()
    assert ".SS run MAPPER" in page
    assert run("sh", "-c", "groff -man -ww -z 2>&1", input=page) == ""


def test_bash_completes_commands_and_options(prefix):
    script = 'source "$0"; COMP_WORDS=(yakjob "$@"); COMP_CWORD=$#; _yakjob; echo "${COMPREPLY[@]}"'
    complete = ["bash", "-c", script, prefix / "share/bash-completion/completions/yakjob"]
    assert run(*complete, "trun") == "truncate\n"
    assert run(*complete, "run", "--wor") == "--workers\n"


# ---- The .deb ----


@pytest.fixture(scope="module")
def deb(tmp_path_factory):
    folder = tmp_path_factory.mktemp("deb")
    run("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", folder, cwd=folder)
    (package,) = folder.glob("yakjob_*_amd64.deb")
    return package


@pytest.fixture(scope="module")
def unpacked(deb):
    run("dpkg-deb", "--raw-extract", deb, deb.parent / "root")
    return deb.parent / "root"


def packages_in(deb, field):
    return set(re.findall(r"(?:^|[,|] )([^\s,]+)", run("dpkg-deb", "--field", deb, field)))


def service_settings(unpacked):
    unit = configparser.ConfigParser()
    unit.read(unpacked / UNIT)
    return unit["Service"]


def system_calls_in(names):
    """With systemd's groups, such as @system-service, spelled out."""
    calls = {name for name in names if not name.startswith("@")}
    if groups := set(names) - calls:
        listing = run("systemd-analyze", "syscall-filter", *groups)
        calls |= system_calls_in(re.findall(r"^ +(@?[\w-]+)$", listing, re.M))
    return calls


def test_the_deb_counts_words(unpacked, tmp_path):
    assert count_with_private_server(unpacked / "usr", tmp_path) == COUNTS


def test_the_installed_gateways_store_a_value(prefix, unpacked, endpoint):
    for top in (prefix, unpacked / "usr"):
        host = own_host()
        command = [top / "bin/yakjob-gateway", "--server", endpoint, "--nmdb", f"{host}:0"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, env=ENVIRONMENT) as gateway:
            try:
                port = int(gateway.stderr.readline().rsplit(b":", 1)[1])
                with socket.create_connection((host, port), 60) as peer:
                    peer.sendall(bytes.fromhex("00000016 10000001 01020000 00000001 00000001 6b76"))
                    assert peer.recv(12).hex() == "0000000c" "00000001" "00000803"
            finally:
                gateway.kill()


def test_the_rust_module_is_shipped(prefix, unpacked, wheel):
    module = (ROOT / "api/rust/yakjob.rs").read_bytes()
    for top in (prefix, unpacked / "usr"):
        assert (top / "share/yakjob/yakjob.rs").read_bytes() == module
    assert zipfile.ZipFile(wheel).read("yakjob/yakjob.rs") == module


def test_the_deb_depends_on_the_libraries_that_it_links(deb, unpacked):
    files = [*(unpacked / "usr/bin").iterdir(), *unpacked.rglob("libyakjob.so")]
    needed = re.findall(r"\(NEEDED\).*\[(?!libyakjob)(.*)\]", run("readelf", "--dynamic", *files))
    # Plain paths, since a pattern takes far longer; a package may list either folder.
    paths = [f"{top}/lib/x86_64-linux-gnu/{name}" for top in ("", "/usr") for name in set(needed)]
    owners = run("sh", "-c", 'dpkg-query --search "$@" || true', "sh", *paths)
    wanted = set(re.findall(r"^([^\s:]+):amd64: ", owners, re.M))
    assert "libzmq5" in wanted
    depends = packages_in(deb, "Depends")
    others = {name for name in depends if not name.startswith("systemd")}
    assert others == {*wanted, "libatomic1", "tzdata"}
    assert "clang" in packages_in(deb, "Recommends")


def test_the_deb_carries_the_notices_of_what_it_links_statically(unpacked):
    folder = unpacked / "usr/share/doc/yakjob"
    holders = {
        "rocksdb": "Facebook",
        "leveldb": "The LevelDB Authors",
        "llvm": "LLVM Exceptions",
        "strlcpy": "src/strlcpy.c",
        "pcre2": "University of Cambridge",
        "xxhash": "Yann Collet",
        "flatbuffers": "Google",
        "Apache-2.0": "TERMS AND CONDITIONS",
    }
    listed = re.findall(r"notices/([\w-]+(?:\.0)?)", (folder / "copyright").read_text())
    assert set(listed) == set(holders)
    for name, holder in holders.items():
        assert holder in (folder / "notices" / name).read_text()


def test_the_deb_keeps_an_edited_configuration(unpacked):
    in_etc = [path for path in (unpacked / "etc").rglob("*") if path.is_file()]
    listed = (unpacked / "DEBIAN/conffiles").read_text().split()
    assert listed == sorted(f"/{path.relative_to(unpacked)}" for path in in_etc)


def test_the_deb_declares_the_services_user(unpacked):
    run("systemd-sysusers", f"--root={unpacked}", "--dry-run", "yakjob.conf")
    declared = (unpacked / "usr/lib/sysusers.d/yakjob.conf").read_text().split()
    assert declared[:2] == ["u", service_settings(unpacked)["User"]]
    # That line also makes a group of the same name, which both services admit.
    assert "\nallow-group = yakjob\n" in (unpacked / "etc/yakjob/yakjobd.ini").read_text()
    gateway = (unpacked / UNIT).with_name("yakjob-gateway.service").read_text()
    assert "Environment=GROUP=yakjob\n" in gateway and "--allow-group ${GROUP}" in gateway


@pytest.mark.parametrize("name", ["yakjobd.service", "yakjob-gateway.service"])
def test_the_unit_is_valid_and_hardened(unpacked, tmp_path, name):
    unit = tmp_path / name
    text = (unpacked / UNIT).with_name(name).read_text()
    unit.write_text(text.replace("ExecStart=", f"ExecStart={unpacked}"))
    # A setting that it does not know is only a warning.
    assert "yakjob" not in run("sh", "-c", 'systemd-analyze verify "$0" 2>&1', unit)
    run("systemd-analyze", "security", "--offline=true", "--threshold=25", unit)


def test_a_job_does_nothing_that_the_unit_forbids(unpacked, tmp_path):
    """No systemd need run here, so this traces the unit's command and checks what it did."""
    service = service_settings(unpacked)
    command = [re.sub("^/", f"{unpacked}/", word) for word in service["ExecStart"].split()]
    tracer = ["strace", "--follow-forks", "--output", tmp_path / "trace", "--daemonize"]
    # The package's group need not exist here.
    flags = ["--listen-http", "127.0.0.1:0", "--allow-group", os.getgid()]
    daemon = InstalledDaemon(tmp_path, [*tracer, *command], *flags)
    try:
        client = daemon.client()
        client.put(1, {b"1": TEXT.encode()})
        client.run(example("wordcount.c"))
        assert client.get(2, b"be") == [i64(2)]
    finally:
        daemon.stop()

    trace = (tmp_path / "trace").read_text()
    calls = set(re.findall(r"^\d+ +(\w+)\(", trace, re.M))
    assert "seccomp" in calls
    assert calls - system_calls_in(service["SystemCallFilter"].split()) == set()
    families = set(re.findall(r" socket\((\w+)", trace))
    assert families <= set(service["RestrictAddressFamilies"].split())
    assert not service.getboolean("MemoryDenyWriteExecute")


# ---- A clone ----


@pytest.fixture(scope="module")
def git_url(tmp_path_factory):
    """A repository of its own, with the working tree as it is now, committed or not."""
    repository = tmp_path_factory.mktemp("origin") / "yakjob.git"
    run("git", "init", "--bare", repository)
    git = ["git", "--git-dir", repository, "--work-tree", ROOT]
    run(*git, "add", ".", cwd=ROOT)
    identity = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
    run(*git, *identity, "commit", "--no-gpg-sign", "--message", "The working tree", cwd=ROOT)
    return repository.as_uri()


@pytest.fixture(scope="module")
def clone(git_url, tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone") / "yakjob"
    run("git", "clone", git_url, folder)
    return folder


def quickstart(clone, *arguments, cwd, **environment):
    script = clone / "examples/quickstart.sh"
    # With the flags of scripts/test.sh, so that ccache has the objects of the same sources.
    options = ["-DYAKJOB_TESTS=OFF", "-DYAKJOB_WERROR=ON"]
    options += [f"-DCMAKE_{language}_COMPILER_LAUNCHER=ccache" for language in ("C", "CXX")]
    environment |= {"CMAKE_OPTIONS": " ".join(options), "CCACHE_BASEDIR": clone}
    return run(script, *arguments, cwd=cwd, **environment)


def test_the_quickstart_counts_the_dictionary(clone):
    text = gzip.decompress(DICTIONARY.read_bytes()).lower().decode("latin-1")
    expected = collections.Counter(re.findall("[a-z]+", text))
    lines = quickstart(clone, cwd=clone, TOP=10**7).splitlines()
    printed = [(word, int(count)) for word, count in map(str.split, lines)]
    # As a bool, since pytest would take minutes to explain a difference.
    same = printed == sorted(expected.items(), key=lambda item: (-item[1], item[0]))
    assert same, list(set(printed) ^ set(expected.items()))[:10]
    assert run("git", "status", "--porcelain", cwd=clone) == ""

    built = (clone / "build/bin/yakjobd").stat().st_mtime_ns
    run(clone / "scripts/build.sh")
    assert (clone / "build/bin/yakjobd").stat().st_mtime_ns == built


def test_the_quickstart_takes_a_file_and_cleans_up(clone, tmp_path, tmp_path_factory):
    (tmp_path / "-my text").write_text(TEXT)
    scratch = tmp_path_factory.mktemp("tmp")
    assert quickstart(clone, "-my text", cwd=tmp_path, TOP=2, TMPDIR=scratch) == "be\t2\nto\t2\n"
    assert list(scratch.iterdir()) == []


def test_the_worker_builds_on_llvm_19(prefix, clone, tmp_path):
    build = tmp_path / "build"
    options = ["-DYAKJOB_LLVM_VERSION=19", "-DYAKJOB_TESTS=OFF", "-DYAKJOB_WERROR=ON"]
    # Unoptimised, to be quick.
    run("cmake", "-S", clone, "-B", build, "-G", "Ninja", "-DCMAKE_BUILD_TYPE=None", *options)
    run("cmake", "--build", build, "--target", "yakjob-worker")
    with serving(prefix, tmp_path, "--worker", build / "bin/yakjob-worker") as daemon:
        client = daemon.client()
        client.put(1, {b"1": TEXT.encode()})
        client.run(example("wordcount.c", clang="clang-19"))
        assert client.dump(2) == {word.encode(): i64(count) for word, count in COUNTS.items()}


# ---- pip ----

OFFLINE = ["--no-build-isolation", "--no-index", "--no-cache-dir", "--disable-pip-version-check"]
PROGRAM = """
import pathlib, sys, yakjob

package = pathlib.Path(yakjob.__file__).parent
assert package.is_relative_to(sys.prefix), package
assert (package / "py.typed").exists() and (package / "dask").is_dir()
with yakjob.Client() as client:
    client.table(1).load((str(number), line) for number, line in enumerate(sys.stdin))
    client.run(sys.argv[1], 1, 2).wait()
    for word, count in client.table(2).items():
        print(word.decode(), count)
"""


@pytest.fixture(scope="module")
def wheel(clone, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(PYTHON, "-m", "pip", "wheel", *OFFLINE, "--no-deps", "--wheel-dir", folder, clone)
    (made,) = folder.glob("yakjob-*-py3-none-any.whl")
    return made


@pytest.mark.parametrize("source, form", [("wheel", "{}"), ("git_url", "git+{}")])
def test_pip_installs_a_client_that_counts_words(request, prefix, endpoint, tmp_path, source, form):
    # pyzmq, setuptools and pip itself are the system's.
    run(PYTHON, "-m", "venv", "--system-site-packages", "--without-pip", tmp_path / "venv")
    python = tmp_path / "venv/bin/python"
    run(python, "-m", "pip", "install", *OFFLINE, form.format(request.getfixturevalue(source)))
    output = run(python, "-c", PROGRAM, word_count_of(prefix), input=TEXT, YAKJOB_SERVER=endpoint)
    assert counts_in(output.splitlines()) == COUNTS


def test_the_wheel_has_the_version_of_the_server(wheel, prefix):
    assert wheel.name.split("-")[1] == run(prefix / "bin/yakjobd", "--version").split()[1]
