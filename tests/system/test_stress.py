"""Many clients do everything at once, against a model. stress/__init__.py says how."""

import os
import time

import pytest

from stress.rounds import Stress

SEED = int(os.environ.get("YAKJOB_STRESS_SEED", 1))
WITHOUT = os.environ.get("YAKJOB_STRESS_WITHOUT", "").split()

# A slow machine gets as many rounds as it takes for every kind of operation to happen, up to this.
MAX_ROUNDS_TO_COVER = 400


def run(launch, kills, seconds, covers_all):
    covers_all = covers_all and not WITHOUT
    daemon = launch("--job-memory-mb", 1, "--write-buffer-mb", 4, "--block-cache-mb", 8)
    stress = Stress(daemon, SEED, kills, WITHOUT)
    deadline = time.monotonic() + float(os.environ.get("YAKJOB_STRESS_SECONDS", seconds))
    try:
        while time.monotonic() < deadline:
            stress.run_round()
        while covers_all and stress.missing() and stress.rounds < MAX_ROUNDS_TO_COVER:
            stress.run_round()
    finally:
        print(f"\n{stress.summary()}")
    assert not (covers_all and stress.missing())


@pytest.mark.release
def test_everything_at_once_with_kills(launch):
    run(launch, kills=True, seconds=30, covers_all=True)


@pytest.mark.concurrent
def test_everything_at_once_without_kills(launch):
    """Under a sanitizer, meeting every kind of operation would take over a minute."""
    run(launch, kills=False, seconds=25, covers_all=False)
