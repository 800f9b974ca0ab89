"""Whole commands on files: `yakjob run --input`, `load` and `dump`, beside DuckDB."""

import csv
import math
import subprocess

from harness import BIN, EXAMPLES
from rig import COLUMNS, HERE, MB, OUTPUT, VISITS, DuckDB, in_turn, timed

MAPPERS = {"csv": EXAMPLES / "sum_by_group.c", "jsonl": HERE / "mappers/sum_of_json.c"}
NAMES = {"csv": "CSV", "jsonl": "JSON Lines"}


def make_files(rig):
    paths = {kind: rig.work / f"visits.{kind}" for kind in NAMES}
    with DuckDB(rig.work) as duck:
        rows = f"SELECT * FROM read_csv('{rig.files[VISITS]}', names={COLUMNS})"
        duck.run(f"COPY ({rows}) TO '{paths['csv']}' (HEADER true)")
        duck.run(f"COPY ({rows}) TO '{paths['jsonl']}' (FORMAT json)")
    return paths


def check_agreement(ours, theirs):
    with open(ours) as first, open(theirs) as second:
        for a, b in list(zip(csv.reader(first), csv.reader(second), strict=True))[1:]:
            assert a[0] == b[0] and math.isclose(float(a[1]), float(b[1]), rel_tol=1e-9), (a, b)


def measure_run(rig, kind, path):
    ours, theirs = rig.work / "ours.csv", rig.work / "theirs.csv"
    command = [BIN / "yakjob", "run", "-q", MAPPERS[kind], "--input", path, "--output", ours]
    query = f"COPY (SELECT ip, sum(revenue) FROM '{path}' GROUP BY ip ORDER BY ip) TO '{theirs}'"
    with DuckDB(rig.work) as duck:
        times = in_turn(
            rig.rounds,
            duckdb=lambda: duck.run(query),
            ours=lambda: timed(lambda: subprocess.run(command, check=True)),
        )
    check_agreement(ours, theirs)
    return [f"`run --input`, {NAMES[kind]}, sum by IP, to CSV", times["duckdb"], times["ours"]]


def measure_load(rig, kind, path):
    with DuckDB(rig.work) as duck:
        times = in_turn(
            rig.rounds,
            duckdb=lambda: duck.create("imported", f"SELECT * FROM '{path}'"),
            ours=lambda: rig.load(OUTPUT, path),
        )
    assert rig.client.count(OUTPUT) == rig.lines[VISITS]
    return [f"`load`, {NAMES[kind]}", times["duckdb"], times["ours"]]


def measure_dump(rig, path):
    ours, theirs = rig.work / "ours.parquet", rig.work / "theirs.parquet"
    rig.load(OUTPUT, path)
    with DuckDB(rig.work) as duck:
        duck.create("imported", f"SELECT * FROM '{path}'")
        times = in_turn(
            rig.rounds,
            duckdb=lambda: duck.run(f"COPY imported TO '{theirs}'"),
            ours=lambda: timed(lambda: rig.daemon.cli("dump", OUTPUT, ours)),
        )
        rows = "SELECT count(*), sum(hash(ip, url, date::DATE, revenue, agent, country)) FROM"
        both = f"{rows} '{ours}' UNION {rows} '{theirs}'"
        duck.run(f"SELECT CASE WHEN count(*) > 1 THEN error('they differ') END FROM ({both})")
    sizes = f"{ours.stat().st_size / MB:.0f} MB, DuckDB's {theirs.stat().st_size / MB:.0f}"
    return [f"`dump` to Parquet ({sizes})", times["duckdb"], times["ours"]]


def measure(rig, report):
    paths = make_files(rig)
    rows = [way(rig, kind, paths[kind]) for way in (measure_run, measure_load) for kind in paths]
    rows.append(measure_dump(rig, paths["csv"]))
    for path in paths.values():
        path.unlink()
    report.table(
        "Files, in seconds",
        ["Command", "DuckDB", "yakjob", "Speed over DuckDB's"],
        [[*row, f"{row[1] / row[2]:.2f}x"] for row in rows],
    )
