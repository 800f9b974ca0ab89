"""Turns a mapper's source into bitcode with the compilers on this machine."""

import os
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


def _clang(llvm: int) -> str:
    names = [f"clang-{version}" for version in range(llvm, OLDEST_CLANG - 1, -1)]
    installed = [name for name in names if shutil.which(name)]
    return os.environ.get("YAKJOB_CLANG") or [*installed, "clang"][0]


def _command(language: str, scratch: Path, llvm: int) -> list[str]:
    if language == "rust":
        # Only if it also links does rustc put the standard library into the bitcode.
        return [
            "rustc",
            "--edition=2021",
            "--crate-name=mapper",
            "-O",
            "-Clto",
            "-Cpanic=abort",
            "--crate-type=staticlib",
            "--emit=llvm-bc,link",
            "--out-dir",
            str(scratch),
        ]
    (scratch / "yakjob").mkdir()
    shutil.copy(Path(__file__).with_name("mapper.h"), scratch / "yakjob")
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
        command = [*_command(language, scratch, llvm), *flags, str(path.absolute())]
        try:
            done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        except FileNotFoundError:
            raise CompileError(
                f"cannot compile {path.name}: install {command[0]}, or send bitcode"
            ) from None
        if done.returncode != 0:
            raise CompileError(
                f"{path.name} does not compile:\n{done.stderr.replace(folder + '/', '')}"
            )
        return (scratch / "mapper.bc").read_bytes()
