"""Single gets and puts, at rest and beside a map job."""

import statistics
import threading

from harness import example
from rig import TEXT, VISITS, probe, probe_server, redis_server

KEYS, TABLE, SECONDS = 10000, 9, 2
PAUSE_US = 500


def medians(rounds, **contenders):
    """For each, the median of its medians and of its 99th percentiles."""
    runs = [{name: contender() for name, contender in contenders.items()} for _ in range(rounds)]
    return {
        name: [statistics.median(run[name][i] for run in runs) for i in (0, 1)]
        for name in contenders
    }


def beside_jobs(rig, action):
    done = threading.Event()

    def keep_busy(client):
        while not done.is_set():
            client.run(example("wordcount.c"), TEXT, 7, params={"yak.mode": "replace"})

    thread = threading.Thread(target=keep_busy, args=[rig.daemon.client()])
    thread.start()
    try:
        return action()
    finally:
        done.set()
        thread.join()


def measure_large_table(rig):
    """Gets from a table of twice the block cache's size, whose files are in the page cache."""
    path = rig.work / "large.tsv"
    with open(rig.files[VISITS], "rb") as lines, open(path, "wb") as out:
        out.write(b"key\tvalue\n")
        for number, line in enumerate(lines):
            out.write(b"k%07d\t%s\n" % (number, line.rstrip().ljust(100, b".")[:100]))
    rig.load(TABLE, path)
    path.unlink()
    keys = rig.lines[VISITS]
    # Fills the block cache.
    rig.client.get(TABLE, *(b"k%07d" % number for number in range(0, keys, 200)))
    results = medians(
        rig.rounds,
        ours=lambda: probe("gets", rig.daemon.endpoint, keys, SECONDS, 0),
        bare=lambda: probe("rocksdb-gets", rig.folder(TABLE), keys, SECONDS, 0),
    )
    rig.truncate(TABLE)
    return results


def measure(rig, report):
    rig.restart()
    large = measure_large_table(rig)
    rig.client.put(TABLE, [(b"k%07d" % i, bytes(100)) for i in range(KEYS)])
    ours = rig.daemon.endpoint
    with probe_server("serve-echo") as echo, redis_server(rig.work) as redis:
        probe("redis-puts", redis, 100, 1, 0)
        results = medians(
            rig.rounds,
            echo=lambda: probe("gets", echo, KEYS, SECONDS, 0),
            get=lambda: probe("gets", ours, KEYS, SECONDS, 0),
            put=lambda: probe("puts", ours, KEYS, SECONDS, 0),
            redis_get=lambda: probe("redis-gets", redis, 100, SECONDS, 0),
            redis_put=lambda: probe("redis-puts", redis, KEYS, SECONDS, 0),
        )
    labels = ["Bare ZeroMQ echo", "yakjob get", "yakjob put", "Redis GET", "Redis SET"]
    labels += ["yakjob get, table larger than the block cache", "Bare RocksDB's Get there"]
    results.update(large)
    report.table(
        "Round trips, one at a time, in microseconds",
        ["What", "Median", "99th percentile", "Median / echo's"],
        [
            [label, f"{p50:.0f}", f"{p99:.0f}", f"{p50 / results['echo'][0]:.2f}"]
            for label, (p50, p99) in zip(labels, results.values())
        ],
    )

    rows = []
    for kind in ("gets", "puts"):

        def paced():
            return probe(kind, ours, KEYS, SECONDS, PAUSE_US)

        both = medians(rig.rounds, idle=paced, busy=lambda: beside_jobs(rig, paced))
        rows.append(
            [
                kind,
                f"{both['idle'][1]:.0f}",
                f"{both['busy'][1]:.0f}",
                f"{both['busy'][1] / both['idle'][1]:.2f}",
            ]
        )
    report.table(
        f"99th percentile with a pause of {PAUSE_US} microseconds between requests",
        ["What", "Idle", "While word count takes both cores", "Ratio"],
        rows,
    )
