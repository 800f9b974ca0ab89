"""Turns a mapper's source into bitcode with the compilers on this machine."""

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


def _clang(llvm: int) -> str:
    names = [f"clang-{version}" for version in range(llvm, OLDEST_CLANG - 1, -1)]
    installed = [name for name in names if shutil.which(name)]
    return os.environ.get("YAKJOB_CLANG") or [*installed, "clang"][0]


def _run(command: Sequence[str], path: Path, scratch: Path) -> None:
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    except FileNotFoundError:
        raise CompileError(
            f"cannot compile {path.name}: install {command[0]}, or send bitcode"
        ) from None
    if done.returncode != 0:
        raise CompileError(
            f"{path.name} does not compile:\n{done.stderr.replace(f'{scratch}/', '')}"
        )


def _rust_command(path: Path, source: bytes, scratch: Path) -> list[str]:
    rustc = ["rustc", "--edition=2021", "-O", "-Cdebuginfo=1", "-Cpanic=abort"]
    rustc += ["--out-dir", str(scratch)]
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
        "-I",
        str(scratch),
        "-o",
        str(scratch / "mapper.bc"),
    ]


def compile_mapper(mapper: Mapper, flags: Sequence[str] = (), *, llvm: int = NEWEST_CLANG) -> bytes:
    """
    Bitcode for a server on this version of LLVM. `mapper` is bitcode as bytes, C source as a
    string, or the path of a .c, .cpp, .rs, .bc or .ll file.
    """
    if isinstance(mapper, bytes):
        return mapper
    is_source = isinstance(mapper, str) and ("{" in mapper or "\n" in mapper)
    path = Path("mapper.c" if is_source else mapper)
    language = LANGUAGES.get(path.suffix.lower())
    if language is None:
        return path.read_bytes()
    with tempfile.TemporaryDirectory(prefix="yakjob-") as folder:
        scratch = Path(folder)
        if is_source:
            path = scratch / path
            path.write_text(str(mapper), encoding="utf-8")
        # If there is no such file, the compiler says so.
        source = path.read_bytes() if path.is_file() and os.access(path, os.R_OK) else b""
        if language == "rust":
            command = _rust_command(path, source, scratch)
        else:
            command = _clang_command(language, source, flags, scratch, llvm)
        _run([*command, *flags, str(path.absolute())], path, scratch)
        return (scratch / "mapper.bc").read_bytes()
