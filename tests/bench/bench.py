"""Runs yakjob and its peers in turn, checks that they agree, and prints Markdown tables."""

import argparse
import importlib
import tempfile
from pathlib import Path

import chart
import h2o
from harness import BUILD
from rig import Rig

# Modules that work on raw lines. The parts on columns are those of h2o.py.
ON_LINES = ["jobs", "files", "transfers", "latency", "gateway", "scaling", "sharding"]
PARTS = [*ON_LINES, *h2o.PARTS]


class Report:
    chart_rows = None

    def table(self, title, heading, rows):
        print(f"\n{title}:\n")
        for row in [heading, ["---"] * len(heading), *rows]:
            cells = [f"{cell:.2f}" if isinstance(cell, float) else cell for cell in row]
            print(f"| {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(prog="tests/bench/run.sh", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; else all")
    parser.add_argument("--rounds", type=int, default=5, help="runs of each contender (5)")
    parser.add_argument("--scale", type=float, default=1, help="of the data's size (1)")
    parser.add_argument("--chart", type=Path, help="write the chart of the map jobs here")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()}")

    report = Report()
    with tempfile.TemporaryDirectory(prefix="bench-", dir=BUILD) as work:
        rig = Rig(Path(work), options.rounds, options.scale)
        try:
            parts = options.parts or PARTS
            if on_lines := [part for part in parts if part in ON_LINES]:
                rig.load_lines()
            for part in on_lines:
                importlib.import_module(part).measure(rig, report)
            if on_columns := [part for part in parts if part in h2o.PARTS]:
                h2o.measure(rig, report, on_columns)
        finally:
            rig.daemon.stop()
    if options.chart and report.chart_rows:
        options.chart.write_text(chart.draw(report.chart_rows))


if __name__ == "__main__":
    main()
