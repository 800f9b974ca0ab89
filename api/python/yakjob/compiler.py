"""Turns a mapper's source into bitcode with the compilers on this machine."""

import dataclasses
import functools
import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Union

from .errors import CompileError

Mapper = Union[bytes, str, "os.PathLike[str]"]

OLDEST_CLANG, NEWEST_CLANG = 14, 22
LANGUAGES = {".c": "c", ".cpp": "c++", ".cc": "c++", ".cxx": "c++", ".rs": "rust"}
# A declaration of `mod yakjob`, other than in a line comment.
OWN_MODULE = re.compile(rb"^(/?[^/\n])*\bmod\s+yakjob\s*[{;]", re.MULTILINE)
# It stands for the scratch folder's random name in bitcode, so that the server knows that again.
SCRATCH_NAME = "/yakjob-client"
# A file that is younger might change again without its times showing it.
SETTLED_NS = 2_000_000_000


@dataclasses.dataclass(frozen=True)
class _Build:
    code: bytes
    # The files that the compiler read, each with its _stamp. None if they are not known.
    inputs: dict[str, tuple[int, ...]] | None


def _clang(llvm: int) -> str:
    names = [f"clang-{version}" for version in range(llvm, OLDEST_CLANG - 1, -1)]
    installed = [name for name in names if shutil.which(name)]
    return os.environ.get("YAKJOB_CLANG") or [*installed, "clang"][0]


def _run(command: Sequence[str], path: Path, scratch: Path, text: bytes | None = None) -> None:
    try:
        done = subprocess.run(command, capture_output=True, input=text)
    except FileNotFoundError:
        raise CompileError(
            f"cannot compile {path.name}: install {command[0]}, or send bitcode"
        ) from None
    if done.returncode != 0:
        words = done.stderr.decode(errors="replace").replace(f"{scratch}/", "")
        raise CompileError(f"{path.name} does not compile:\n{words}")


def _rust_command(path: Path, source: bytes, scratch: Path) -> list[str]:
    rustc = ["rustc", "--edition=2021", "-O", "-Cdebuginfo=1", "-Cpanic=abort"]
    rustc += ["--out-dir", str(scratch), f"--remap-path-prefix={scratch}={SCRATCH_NAME}"]
    # A mapper with a module of that name keeps it, since the crate would make the name ambiguous.
    if not OWN_MODULE.search(source):
        module = Path(__file__).with_name("yakjob.rs")
        _run([*rustc, "--crate-type=rlib", str(module)], path, scratch)
        rustc += ["--extern=yakjob", "-L", str(scratch)]
    # Only if it also links does rustc put the standard library into the bitcode.
    return [*rustc, "--crate-name=mapper", "-Clto", "--crate-type=staticlib", "--emit=llvm-bc,link"]


def _clang_command(
    language: str, source: bytes, flags: Sequence[str], scratch: Path, llvm: int
) -> list[str]:
    configures_fmt = b"FMT_HEADER_ONLY" in source or any("FMT_HEADER_ONLY" in str(f) for f in flags)
    (scratch / "yakjob").mkdir()
    for header in ("mapper.h", "fields.h"):
        shutil.copy(Path(__file__).with_name(header), scratch / "yakjob")
    return [
        _clang(llvm),
        "-x",
        language,
        "-O2",
        "-gline-tables-only",
        "-fPIC",
        "-c",
        "-emit-llvm",
        "-Werror=implicit-function-declaration",
        # The server has no libfmt to link with.
        *([] if configures_fmt else ["-DFMT_HEADER_ONLY="]),
        # RapidJSON 1.1.0 has an invalid member that nothing uses, which clang 19 and later refuse.
        *(["-fdelayed-template-parsing"] if b"rapidjson/" in source else []),
        f"-ffile-prefix-map={scratch}={SCRATCH_NAME}",
        *([] if flags else ["-MD", "-MT", "mapper"]),
        "-I",
        str(scratch),
        "-o",
        str(scratch / "mapper.bc"),
    ]


def _stamp(name: str) -> tuple[int, ...]:
    try:
        status = os.stat(name)
    except OSError:
        return ()
    return status.st_ctime_ns, status.st_mtime_ns, status.st_size, status.st_ino


def _inputs(scratch: Path, start_ns: int) -> dict[str, tuple[int, ...]] | None:
    """From clang's rule for make. A name that this misreads has no stamp, so it does no harm."""
    rule = scratch / "mapper.d"
    if not rule.exists():
        return None
    words = re.findall(r"(?:\\ |\S)+", os.fsdecode(rule.read_bytes()).replace("\\\n", " "))
    names = [word.replace("\\ ", " ") for word in words[1:]]
    stamps = {name: _stamp(name) for name in names if not name.startswith(f"{scratch}/")}
    are_settled = all(stamp and stamp[0] < start_ns - SETTLED_NS for stamp in stamps.values())
    return stamps if are_settled else None


def _build(
    path: Path, source: bytes, is_file: bool, language: str, flags: Sequence[str], llvm: int
) -> _Build:
    start_ns = time.time_ns()
    with tempfile.TemporaryDirectory(prefix="yakjob-") as folder:
        scratch = Path(folder)
        if language == "rust":
            command = _rust_command(path, source, scratch)
        else:
            command = _clang_command(language, source, flags, scratch, llvm)
        if is_file:
            _run([*command, *flags, str(path.absolute())], path, scratch)
        else:
            _run([*command, *flags, "-"], path, scratch, b'#line 1 "mapper.c"\n' + source)
        return _Build((scratch / "mapper.bc").read_bytes(), _inputs(scratch, start_ns))


@functools.lru_cache(maxsize=32)
def _last_build(*circumstances: object) -> list[_Build]:
    """A place for it."""
    return []


def compile_mapper(mapper: Mapper, flags: Sequence[str] = (), *, llvm: int = NEWEST_CLANG) -> bytes:
    """
    Bitcode for a server on this version of LLVM. `mapper` is bitcode as bytes, C source as a
    string, or the path of a .c, .cpp, .rs, .bc or .ll file. Without flags, C and C++ are not
    compiled again while the source and the headers that it includes stay as they are.
    """
    if isinstance(mapper, bytes):
        return mapper
    is_source = isinstance(mapper, str) and ("{" in mapper or "\n" in mapper)
    path = Path("mapper.c" if is_source else mapper)
    language = LANGUAGES.get(path.suffix.lower())
    if language is None:
        return path.read_bytes()
    if is_source:
        source = str(mapper).removeprefix("\ufeff").encode()
    else:
        # If there is no such file, the compiler says so.
        source = path.read_bytes() if path.is_file() and os.access(path, os.R_OK) else b""
    if flags or re.search(rb"__(TIME|DATE|has_include|has_embed)", source):
        return _build(path, source, not is_source, language, flags, llvm).code
    last = _last_build(path.absolute(), source, is_source, llvm, *os.environ.items())
    for build in last[:]:
        if build.inputs is not None and all(_stamp(n) == s for n, s in build.inputs.items()):
            return build.code
    build = _build(path, source, not is_source, language, flags, llvm)
    last[:] = [build]
    return build.code
