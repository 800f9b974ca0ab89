"""Counts words over three daemons and a Dask cluster, all on loopback. Run it with cluster.sh."""

import contextlib
import gzip
import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import distributed

import yakjob
import yakjob.dask

LINES, COUNTS = "lines", "counts"


@contextlib.contextmanager
def shard(folder: Path) -> Iterator[str]:
    """Starts a daemon on a free port, and gives its endpoint."""
    command = ["yakjobd", "--data-dir", str(folder), "--listen", "tcp://127.0.0.1:*"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as daemon:
        assert daemon.stderr is not None
        first_line = daemon.stderr.readline()
        daemon.stderr.close()
        try:
            found = re.search(r"listening on (\S+)", first_line)
            if found is None:
                sys.exit(first_line)
            yield found[1]
        finally:
            daemon.terminate()


def numbered_lines(path: str) -> Iterator[tuple[bytes, bytes]]:
    with gzip.open(path) if path.endswith((".gz", ".dz")) else open(path, "rb") as lines:
        for number, line in enumerate(lines, start=1):
            yield number.to_bytes(8, "big"), line.rstrip(b"\r\n")


def main(path: str) -> None:
    with contextlib.ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        endpoints = [stack.enter_context(shard(scratch / f"shard{i}")) for i in range(3)]
        shards = [{"endpoint": endpoint} for endpoint in endpoints]
        (scratch / "cluster.json").write_text(json.dumps({"shards": shards}))
        cluster = stack.enter_context(yakjob.Cluster(scratch / "cluster.json"))
        stack.enter_context(
            distributed.Client(
                n_workers=2,
                threads_per_worker=2,
                host="127.0.0.1",
                dashboard_address=None,
                local_directory=scratch,
            )
        )

        cluster.table(LINES).load(numbered_lines(path))
        print("lines on each shard:", [len(part) for part in cluster.table(LINES).parts])
        result = yakjob.dask.map_reduce(
            cluster, Path(__file__).with_name("wordcount.c"), LINES, COUNTS
        )
        print(f"{result.records_in} lines have {result.records_out} different words")

        counts = yakjob.dask.read_table(cluster, COUNTS, frame=True, keys=str)
        for word, count in counts.nlargest(10, "value").compute().itertuples(index=False):
            print(f"{word}\t{count}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "/usr/share/dictd/gcide.dict.dz")
