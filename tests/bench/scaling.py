"""More workers, more data, and a shuffle far larger than its memory."""

import itertools
import random

from harness import example
from rig import MB, OUTPUT, TEXT, VISITS, in_turn, make_text, make_visits, peak_memory

SKEWED, UNFLUSHED, LARGE = 4, 5, 6


def speed_up(rig, label, table, prepare):
    def run(workers):
        prepare()
        return rig.run(example("wordcount.c"), table, workers)

    times = in_turn(rig.rounds, one=lambda: run(1), two=lambda: run(2))
    return [label, times["one"], times["two"], f"{times['one'] / times['two']:.2f}"]


def load_skewed(rig):
    """Nine records in ten share a 60-byte prefix; the rest are spread over all first bytes."""
    chance = random.Random(1)
    path = rig.work / "skewed.ydf"
    with open(rig.files[TEXT], "rb") as lines, open(path, "wb") as out:
        out.write(b"\xdf\x6d\x01\x00")
        for number, line in enumerate(lines):
            key = (b"m" * 60 if number % 10 else chance.randbytes(4)) + number.to_bytes(4, "big")
            out.write(
                b"\xe0\x6d"
                + len(key).to_bytes(8, "little")
                + len(line).to_bytes(8, "little")
                + key
                + line
            )
    rig.load(SKEWED, path)
    path.unlink()


def fill_memtable(rig):
    """The daemon may flush some of it, once its log has grown large."""
    rig.restart()
    rig.truncate(UNFLUSHED)
    rig.client.open(UNFLUSHED, WriteBufferSize=480 << 20)
    with open(rig.files[TEXT], "rb") as lines:
        records = ((number.to_bytes(8, "big"), line) for number, line in enumerate(lines))
        while batch := list(itertools.islice(records, 100000)):
            rig.client.put(UNFLUSHED, batch)


def measure_workers(rig, report):
    load_skewed(rig)
    rows = [
        speed_up(rig, "text", TEXT, rig.restart),
        speed_up(rig, "text with skewed keys", SKEWED, rig.restart),
        speed_up(rig, "text, just written by puts", UNFLUSHED, lambda: fill_memtable(rig)),
    ]
    rig.truncate(SKEWED)
    rig.truncate(UNFLUSHED)
    report.table(
        "Word count, first run, in seconds", ["Table", "1 worker", "2 workers", "Speed-up"], rows
    )


def measure_size(rig, label, file, table, make, flags):
    path = rig.work / "large.txt"
    make(path)
    rig.load(LARGE, path)
    path.unlink()
    code = example(file)
    times = in_turn(
        min(rig.rounds, 3),
        small=lambda: rig.first_run(code, table, flags=flags),
        large=lambda: rig.first_run(code, LARGE, flags=flags),
    )
    rig.restart(*flags)
    peak = peak_memory(rig.daemon, lambda: rig.run(code, LARGE))
    job = rig.last_job
    return [
        label,
        times["small"],
        times["large"],
        f"{times['large'] / times['small']:.1f}",
        f"{job['bytes_out'] / MB:.0f}",
        f"{job['spilled_bytes'] / MB:.0f}",
        f"{peak / MB:.0f}",
    ]


def measure(rig, report):
    measure_workers(rig, report)
    budget = ["--job-memory-mb", 256]
    copies = max(round(5 * rig.scale), 1)
    rows = [
        measure_size(
            rig,
            "word count",
            "wordcount.c",
            TEXT,
            lambda path: make_text(path, 10 * copies),
            budget,
        )
    ]
    rows.append(
        measure_size(
            rig,
            "re-key by URL",
            "rekey.c",
            VISITS,
            lambda path: make_visits(path, 10 * rig.lines[VISITS]),
            budget,
        )
    )
    rig.truncate(LARGE)
    rig.truncate(OUTPUT)
    report.table(
        "Ten times the data, first run, with `--job-memory-mb 256`",
        [
            "Job",
            "Seconds",
            "Seconds at 10x",
            "Ratio",
            "MB out at 10x",
            "MB spilled",
            "Peak MB at 10x",
        ],
        rows,
    )
