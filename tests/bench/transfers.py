"""Loads, pulls, pushes and copies."""

import itertools

import duckdb

import yakjob
from rig import OUTPUT, TEXT, VISITS, DuckDB, in_turn, probe, probe_server, timed

NAMES = {TEXT: "text", VISITS: "visits"}


def streamed(rig, table, *arguments):
    seconds, records, size = probe(*arguments)
    assert records == rig.lines[table] and size == rig.files[table].stat().st_size + 7 * records
    return seconds


def measure_columns(rig, table):
    def fresh(kind):
        rig.restart()
        return streamed(rig, table, kind, rig.daemon.endpoint, table)

    times = in_turn(
        rig.rounds,
        floor=lambda: rig.iterate(table, 1),
        pull=lambda: fresh("pull"),
        push=lambda: fresh("push"),
    )
    return [
        [f"{label}, {NAMES[table]}", times[kind], "one-thread iteration", times["floor"]]
        for kind, label in [("pull", "Pull in columns"), ("push", "Push in columns")]
    ]


def measure_frames(rig, table):
    def from_daemon():
        rig.restart()
        return streamed(
            rig, table, "pull-frames", rig.daemon.endpoint, rig.client.start_pull(table)
        )

    apids = itertools.count(1)
    with probe_server("serve-frames", rig.files[table]) as bare:
        times = in_turn(
            rig.rounds,
            ours=from_daemon,
            bare=lambda: streamed(rig, table, "pull-frames", bare, next(apids)),
        )
    rate = rig.lines[table] / times["ours"] / 1e6
    return [
        f"Pull in frames, {NAMES[table]} ({rate:.2f} M records/s)",
        times["ours"],
        "bare libzmq, same frames",
        times["bare"],
    ]


def measure_python(rig, table):
    def to_pandas(pull):
        frames = []
        seconds = timed(lambda: frames.append(pull.to_pandas(columns=False)))
        assert len(frames[0]) == rig.lines[table]
        return seconds

    def to_duckdb(pull):
        def scan():
            duck.register("pulled", pull.to_arrow(columns=False))
            return duck.sql("SELECT count(*), sum(strlen(value)) FROM pulled").fetchall()

        sums = []
        with duckdb.connect() as duck:
            seconds = timed(lambda: sums.extend(map(int, scan()[0])))
        assert sums == [rig.lines[table], rig.files[table].stat().st_size - rig.lines[table]]
        return seconds

    def fresh(read):
        rig.restart()
        with yakjob.Client(rig.daemon.endpoint) as client:
            return read(client.table(table).pull())

    times = in_turn(
        rig.rounds,
        floor=lambda: rig.iterate(table, 1),
        pandas=lambda: fresh(to_pandas),
        arrow=lambda: fresh(to_duckdb),
    )
    return [
        [f"{label}, {NAMES[table]}", times[kind], "one-thread iteration", times["floor"]]
        for kind, label in [("pandas", "`to_pandas`"), ("arrow", "Arrow stream into DuckDB")]
    ]


def measure_copy(rig, table):
    def copy():
        rig.restart()
        rig.truncate(OUTPUT)
        seconds = timed(lambda: rig.finish(rig.client.start_copy(table, OUTPUT)))
        assert rig.client.count(OUTPUT) == rig.lines[table]
        return seconds

    times = in_turn(rig.rounds, ours=copy, floor=lambda: rig.rewrite(table, 2))
    return [
        f"Copy, {NAMES[table]}",
        times["ours"],
        "two threads iterating and writing SST files",
        times["floor"],
    ]


def measure_load(rig, table):
    with DuckDB(rig.work) as duck:
        times = in_turn(
            rig.rounds,
            ours=lambda: rig.load(table),
            duckdb=lambda: duck.load(NAMES[table], rig.files[table]),
        )
    return [f"`yakjob load`, {NAMES[table]}", times["ours"], "DuckDB's import", times["duckdb"]]


def measure(rig, report):
    rows = []
    for table in NAMES:
        rows += [
            measure_load(rig, table),
            measure_copy(rig, table),
            *measure_columns(rig, table),
            measure_frames(rig, table),
            *measure_python(rig, table),
        ]
    report.table(
        "Moving data, in seconds",
        ["What", "yakjob", "Compared with", "That", "Time ratio"],
        [[*row, f"{row[1] / row[3]:.2f}"] for row in rows],
    )
