#!/usr/bin/python3
"""
Writes Python's exceptions and the manual's table from the list in yakjob/errors.h. With --check it
changes nothing, and fails if either is out of date.
"""

import re
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
MODULE_HEAD = '''"""A refusal for each of the server's codes. Made by scripts/generate-errors.py."""

from .errors import Refused
'''
# Python has a class of its own for the first, and its users would misread the others' short names.
CLASS_NAMES = {"GENERAL": "Refused", "EXISTS": "AlreadyExists", "STORAGE": "StorageFailed"}
TABLE_HEAD = "| Code | Python | C, after `YAKJOB_ERROR_` | Meaning |\n|---|---|---|---|\n"


def generate() -> dict[Path, str]:
    header = (ROOT / "api/include/yakjob/errors.h").read_text()
    classes, names, table = "", "", TABLE_HEAD
    for name, word, meaning in re.findall(r'X\((\w+), "(.*?)", "(.*?)"\)', header):
        title = CLASS_NAMES.get(name, name.title().replace("_", ""))
        table += f"| `{word}` | `{title}` | `{name}` | {meaning} |\n"
        if name != "GENERAL":
            names += f'    "{title}",\n'
            classes += f'\n\nclass {title}(Refused):\n    """{meaning}"""\n\n    code = "{word}"\n'
    module = f"{MODULE_HEAD}\n__all__ = [\n{names}]\n{classes}"
    page = ROOT / "docs/errors.md"
    return {
        ROOT / "api/python/yakjob/refusals.py": module,
        page: page.read_text().partition(TABLE_HEAD)[0] + table,
    }


def main() -> None:
    for path, text in generate().items():
        if sys.argv[1:] != ["--check"]:
            path.write_text(text)
        elif path.read_text() != text:
            sys.exit(f"{path.relative_to(ROOT)} is out of date; run scripts/generate-errors.py")


if __name__ == "__main__":
    main()
