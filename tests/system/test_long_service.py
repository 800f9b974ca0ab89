"""
A server that nobody tends stays the same size and speed under a steady mix of work.
YAKJOB_SERVICE_SECONDS says for how long; `pytest -s` shows the samples as they are taken.
"""

import contextlib
import os
import statistics
import time

import pytest

from service_mix import Mix

pytestmark = [pytest.mark.release, pytest.mark.slow]

SECONDS = int(os.environ.get("YAKJOB_SERVICE_SECONDS", 180))
# However slow the machine is, the first third of the run is long enough to fill every cache.
MIN_ROUNDS = 240
ROUNDS_PER_SAMPLE = 7
PRINTED_ROWS = 30
SETTINGS = (
    "--write-buffer-mb 64 --block-cache-mb 16 --transfer-mb 64 --job-memory-mb 16 "
    "--lookup-memory-mb 0 --max-running-jobs 1 --history-jobs 200 --listen-http 127.0.0.1:0"
)
# What each may gain besides a quarter, between its peak early on and its usual value at the end.
SLACK = {"disk MB": 16, "files": 20, "memory MB": 32, "descriptors": 16, "threads": 8}
MAX_SLOWDOWN = 3


def measure_size(daemon):
    sizes = []
    for folder, _, names in os.walk(daemon.data):
        for name in names:
            with contextlib.suppress(FileNotFoundError):
                sizes.append(os.stat(os.path.join(folder, name)).st_size)
    return {
        "disk MB": sum(sizes) >> 20,
        "files": len(sizes),
        "memory MB": daemon.status("RssAnon") >> 10,
        "descriptors": len(daemon.descriptors()),
        "threads": daemon.status("Threads"),
    }


def measure_slowdown(aged, fresh):
    """The two take turns, so that other work on the machine slows both alike."""
    times = {aged: [], fresh: []}
    for request in [aged, fresh, fresh, aged] * 8:
        start = time.perf_counter()
        request()
        times[request].append(time.perf_counter() - start)
    return round(statistics.median(times[aged]) / statistics.median(times[fresh]), 1)


def find_growth(samples, probes):
    third = len(samples) // 3
    for name in [*SLACK, *probes]:
        early = max(sample[name] for sample in samples[:third])
        late = statistics.median(sample[name] for sample in samples[-third:])
        if name in SLACK and late > early * 1.25 + SLACK[name]:
            yield f"{name} grew from at most {early} to {late}"
        elif name not in SLACK and late > MAX_SLOWDOWN:
            yield f"{name} takes {late} times as long as on a fresh table"


def print_row(cells):
    print(*(f"{cell:>11}" for cell in cells), flush=True)


def test_disk_files_memory_descriptors_and_latency_stay_flat(launch, tmp_path):
    daemon = launch(*SETTINGS.split(), "--backup-dir", tmp_path / "backups")
    mix = Mix(daemon, tmp_path / "backups")
    memory_limit = daemon.metrics()["memory_limit_bytes"]
    start, samples, printed = time.monotonic(), [], 0
    while (seconds := int(time.monotonic() - start)) < SECONDS or mix.round < MIN_ROUNDS:
        for _ in range(ROUNDS_PER_SAMPLE):
            mix.run_round()
        sample = {"seconds": seconds, "rounds": mix.round, **measure_size(daemon)}
        probes = mix.probes()
        sample.update({name: measure_slowdown(*pair) for name, pair in probes.items()})
        if not samples:
            print("\nThe last five columns are times on an aged table, over those on a fresh one.")
            print_row(sample)
        samples.append(sample)
        if seconds >= printed * SECONDS / PRINTED_ROWS:
            print_row(sample.values())
            printed += 1
    peaks = [max(sample[name] for sample in samples) for name in [*SLACK, *probes]]
    print_row(["peak", "", *peaks])
    growth = list(find_growth(samples, probes))
    assert not growth, "\n".join(growth)
    assert max(sample["memory MB"] for sample in samples) << 20 <= memory_limit
