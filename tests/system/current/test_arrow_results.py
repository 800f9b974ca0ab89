"""The result of a job without a target, as Arrow."""

import duckdb
import polars
import pyarrow
import pyarrow.parquet

from harness import EXAMPLES


def test_arrow_readers_take_a_result(daemon, db, tmp_path):
    db.table("flights").load([{"origin": "OSL", "delay": 1.0}, {"origin": "OSL", "delay": 2.0}])
    rows = [{"origin": "OSL", "flights": 2, "delay": 1.5}]

    def result():
        return db.run(EXAMPLES / "average.c", "flights").result()

    assert pyarrow.table(result()).to_pylist() == polars.DataFrame(result()).to_dicts() == rows
    delays = result()  # noqa: F841
    assert duckdb.sql("SELECT delay FROM delays").fetchall() == [(1.5,)]
    daemon.cli("run", EXAMPLES / "average.c", "flights", "--output", tmp_path / "out.parquet")
    assert pyarrow.parquet.read_table(tmp_path / "out.parquet").to_pylist() == rows
