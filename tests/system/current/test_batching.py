"""The module that turns Arrow into batches, as the command uses it: without the package."""

import subprocess
import sys

from harness import ROOT

DRIVER = """
import pyarrow
cells = pyarrow.array([b""] * 2000 + [bytes(100_000)] * 500)
sizes = [sum(map(len, frames)) for frames in arrow_batches(pyarrow.table({"c": cells}).to_reader())]
print(sum(sizes) // 10**6, max(sizes) < 9 << 20, "yakjob" in sys.modules)
"""


def test_it_stands_alone_and_cuts_rows_of_uneven_size_into_small_batches():
    module = (ROOT / "api/python/yakjob/columns/batching.py").read_text()
    command = [sys.executable, "-I", "-c", f"{module}\nimport sys{DRIVER}"]
    assert subprocess.check_output(command, text=True) == "50 True False\n"
