"""
Runs the SQL on each line of standard input in the database named by the argument, and prints the
seconds that it took and the peak resident memory in bytes.
"""

import re
import sys
import time
from pathlib import Path

import duckdb

with duckdb.connect(sys.argv[1], config={"threads": 2}) as connection:
    connection.execute("SET autoinstall_known_extensions = false; SET enable_progress_bar = false")
    for sql in sys.stdin:
        start = time.perf_counter()
        connection.execute(sql).fetchall()
        seconds = time.perf_counter() - start
        # Unlike ru_maxrss, this does not start at the size of the parent process.
        peak_kb = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
        print(seconds, int(peak_kb) * 1024, flush=True)
