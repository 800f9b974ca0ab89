"""Settings, figures and spellings that 0.1.0 had, and that CHANGELOG.md tells users to give up."""

import subprocess

import pytest

from harness import BIN, PATIENCE, identity


def refusal(program, *arguments):
    command = [BIN / program, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 2
    return done.stderr


def test_there_is_no_chunk_cache(launch, tmp_path):
    daemon = launch("--listen-http", "127.0.0.1:0")
    client = daemon.client()
    client.put(1, {b"k": b"v"})
    assert "cached_bytes" not in client.run(identity())
    assert "chunk_cache_bytes" not in daemon.metrics()
    flags = ["--data-dir", tmp_path / "data", "--listen", f"ipc://{tmp_path}/s"]
    assert "chunk-cache-mb" in refusal("yakjobd", *flags, "--chunk-cache-mb", "1")


@pytest.mark.parametrize("line", ["run m.c --out a", "dump t --co gzip", "run m.c --ma 1"])
def test_an_option_that_could_be_several_is_refused(line):
    assert line.split()[2] + ";" in refusal("yakjob", *line.split())
