"""Turns a mapper's source into bitcode with the compilers on this machine."""

import functools
import os
import re
import shutil
import subprocess
import tempfile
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
# Ours, and those of the standard libraries of C++ and C: their meaning does not change.
STEADY_INCLUDE = re.compile(
    rb"#\s*include\s*<([a-z_]+|(yakjob/\w+|assert|ctype|errno|float|inttypes|limits|math|stdarg"
    rb"|stdbool|stddef|stdint|stdio|stdlib|string|strings|time)\.h)>"
)
OTHER_INPUT = re.compile(rb"#\W*(include|import|embed)|__(TIME|DATE|has_include|has_embed)")
HEADER_PATHS = {"CPATH", "C_INCLUDE_PATH", "CPLUS_INCLUDE_PATH"}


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
        "-I",
        str(scratch),
        "-o",
        str(scratch / "mapper.bc"),
    ]


def _stamp(program: str) -> tuple[int, ...]:
    path = shutil.which(program)
    if path is None:
        return ()
    status = os.stat(path)
    return status.st_ctime_ns, status.st_size, status.st_ino


def _is_self_contained(source: bytes) -> bool:
    """Whether the bitcode depends only on this and the compiler."""
    rest = STEADY_INCLUDE.sub(b"", source)
    return not OTHER_INPUT.search(rest) and HEADER_PATHS.isdisjoint(os.environ)


def _build(
    path: Path, source: bytes, is_file: bool, language: str, flags: Sequence[str], llvm: int
) -> bytes:
    with tempfile.TemporaryDirectory(prefix="yakjob-") as folder:
        scratch = Path(folder)
        if language == "rust":
            command = _rust_command(path, source, scratch)
        else:
            command = _clang_command(language, source, flags, scratch, llvm)
        if is_file:
            _run([*command, *flags, str(path.absolute())], path, scratch)
        else:
            # For "-", clang would look for headers in the current folder first.
            _run([*command, *flags, "/dev/stdin"], path, scratch, b'#line 1 "mapper.c"\n' + source)
        return (scratch / "mapper.bc").read_bytes()


@functools.lru_cache(maxsize=32)
def _last_build(*circumstances: object) -> list[bytes]:
    """A place for it."""
    return []


def compile_mapper(mapper: Mapper, flags: Sequence[str] = (), *, llvm: int = NEWEST_CLANG) -> bytes:
    """
    Bitcode for a server on this version of LLVM. `mapper` is bitcode as bytes, C source as a
    string, or the path of a .c, .cpp, .rs, .bc or .ll file. Without flags, C and C++ are not
    compiled again if they include only yakjob's and standard headers.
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
    if flags or language == "rust" or not _is_self_contained(source):
        return _build(path, source, not is_source, language, flags, llvm)
    last = _last_build(path.absolute(), source, _stamp(_clang(llvm)), *os.environ.items())
    if last:
        return last[0]
    code = _build(path, source, not is_source, language, flags, llvm)
    # The file may have been saved meanwhile.
    if is_source or path.read_bytes() == source:
        last.append(code)
    return code
