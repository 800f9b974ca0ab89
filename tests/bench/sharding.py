"""Word count over three shards, beside dask.bag and one daemon, all on the same cores."""

import collections
import contextlib
import json
import re

import dask.bag
import distributed

import yakjob
import yakjob.dask
from harness import Daemon, example
from rig import MB, OUTPUT, TEXT, in_turn, timed

WORD = re.compile("[a-z]+")


def count_words(lines):
    """A partition at a time, which is several times as fast as flatten() and frequencies()."""
    return collections.Counter(WORD.findall("".join(lines).lower()))


def add_up(counts):
    return sum(counts, collections.Counter())


def measure(rig, report):
    code = example("wordcount.c")
    results = {}

    def count_with_bag():
        lines = dask.bag.read_text(rig.files[TEXT], blocksize=8 << 20)
        results["bag"] = sorted(lines.reduction(count_words, add_up).compute().items())

    def count_on_shards(restart):
        for shard in shards if restart else []:
            shard.restart()
        for part in cluster.clients:
            part.table(OUTPUT).truncate()
        return timed(
            lambda: yakjob.dask.map_reduce(
                cluster, code, TEXT, OUTPUT, workers=1, progress=lambda *step: None
            )
        )

    with contextlib.ExitStack() as stack:
        shards = []
        for number in range(3):
            (rig.work / f"shard{number}").mkdir()
            shards.append(Daemon(rig.work / f"shard{number}"))
            shards[-1].keep_port()
            stack.callback(shards[-1].stop)
        path = rig.work / "cluster.json"
        path.write_text(json.dumps({"shards": [{"endpoint": s.endpoint} for s in shards]}))
        cluster = stack.enter_context(yakjob.Cluster(path))
        cluster.table(TEXT).load(rig.client.records(TEXT))
        stack.enter_context(
            distributed.Client(
                n_workers=2,
                threads_per_worker=2,
                host="127.0.0.1",
                dashboard_address=None,
                local_directory=rig.work,
            )
        )
        count_on_shards(False)
        times = in_turn(
            min(rig.rounds, 3),
            bag=lambda: timed(count_with_bag),
            one=lambda: rig.first_run(code, TEXT),
            first=lambda: count_on_shards(True),
            again=lambda: count_on_shards(False),
        )
        counts = list(cluster.table(OUTPUT).items())
        assert counts == [(word.encode(), count) for word, count in results["bag"]]
        assert list(cluster.table(OUTPUT, bytes).items()) == list(rig.client.records(OUTPUT))
        shuffled = sum(
            next(job for job in part.history() if job.type == "load").statistics["bytes_in"]
            for part in cluster.clients
        )
    report.table(
        "Word count over three shards, in seconds",
        [
            "dask.bag",
            "One daemon",
            "Three shards",
            "Repeated",
            "Speed over dask.bag's",
            "Time over one daemon's",
            "MB shuffled",
        ],
        [
            [
                *times.values(),
                f"{times['bag'] / times['first']:.1f}x",
                f"{times['first'] / times['one']:.2f}",
                f"{shuffled / MB:.0f}",
            ]
        ],
    )
