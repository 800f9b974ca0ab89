"""Defaults follow the cgroup. Each daemon sees one that is made up, in a mount namespace."""

import os
import re

import pytest

from harness import identity, numbered

MB = 1 << 20
MOUNT = 'mount --bind "$0/fs" /sys/fs/cgroup && mount --bind "$0/own" /proc/$$/cgroup && exec "$@"'
V2 = "0::/outer/inner\n"
V1 = "5:cpuset:/\n4:memory:/outer/inner\n2:cpu,cpuacct:/outer/inner\n0::/\n"
ALL_CORES = len(os.sched_getaffinity(0))


@pytest.fixture
def launch_in(launch, tmp_path):
    def start(own, files, *flags, wrapper=()):
        (tmp_path / "own").write_text(own)
        (tmp_path / "fs").mkdir()
        for name, text in files.items():
            (tmp_path / "fs" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "fs" / name).write_text(f"{text}\n")
        namespace = ["unshare", "-m" if os.geteuid() == 0 else "-rm", "sh", "-c", MOUNT, tmp_path]
        return launch(*flags, wrapper=[*wrapper, *namespace])

    return start


def logged(daemon, name):
    return int(re.search(rf" {name}:? (\d+)", daemon.log()).group(1))


@pytest.mark.parametrize(
    "own, files",
    [
        (V2, {"outer/inner/cpu.max": "50000 100000", "outer/inner/memory.max": 1024 * MB}),
        (V2, {"cpu.max": "100000 100000", "memory.high": 1024 * MB, "memory.max": 4096 * MB}),
        (
            V2,
            {
                "outer/cpu.max": "100000 100000",
                "outer/memory.max": 1024 * MB,
                "outer/inner/cpu.max": "max 100000",
                "outer/inner/memory.max": "max",
            },
        ),
        (
            V1,
            {
                "cpu/outer/cpu.cfs_quota_us": 20000,
                "cpu/outer/cpu.cfs_period_us": 20000,
                "cpu/outer/inner/cpu.cfs_quota_us": -1,
                "cpu/outer/inner/cpu.cfs_period_us": 100000,
                "memory/outer/inner/memory.limit_in_bytes": 1024 * MB,
                "memory/outer/memory.limit_in_bytes": 9223372036854771712,
            },
        ),
    ],
    ids=["own", "container", "ancestor", "version-1"],
)
def test_workers_and_memory_follow_the_cgroup(launch_in, own, files):
    daemon = launch_in(own, files)
    client = daemon.client()
    client.put(1, numbered(1000))
    assert client.run(identity(), workers=0)["workers"] == 1
    assert 740 <= logged(daemon, "memory") <= 768
    assert logged(daemon, "worker-memory-mb") == 256


def test_a_generous_cgroup_changes_nothing(launch_in):
    daemon = launch_in(V2, {"outer/cpu.max": "900000000 100000", "outer/memory.max": "max"})
    assert logged(daemon, "cores") == ALL_CORES
    machine_mb = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // MB
    assert logged(daemon, "memory") == pytest.approx(min(9088, machine_mb * 3 / 4), abs=20)


def test_part_of_a_core_counts_as_one(launch_in):
    assert logged(launch_in(V2, {"cpu.max": "150000 100000"}), "cores") == min(2, ALL_CORES)


def test_the_affinity_counts(launch_in):
    one_core = ["taskset", "-c", str(min(os.sched_getaffinity(0)))]
    assert logged(launch_in(V2, {"cpu.max": "400000 100000"}, wrapper=one_core), "cores") == 1


def test_a_setting_overrides_its_default(launch_in):
    daemon = launch_in(V2, {"memory.max": 1024 * MB}, "--write-buffer-mb", 500)
    assert logged(daemon, "write-buffer-mb") == 500 and logged(daemon, "block-cache-mb") < 32
