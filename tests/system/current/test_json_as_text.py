"""DuckDB and Polars give JSON as plain strings, which must not become strings of JSON."""

import duckdb
import polars
import pytest

import yakjob

ROWS = [{"id": id, "doc": doc, "note": "[1]"} for id, doc in enumerate([{"a": [1]}, "5", 5, None])]


@pytest.mark.parametrize("write", ["upsert", "load"])
def test_json_comes_back_from_other_libraries_as_it_was(db, write):
    table = db.table("t").create("id i64 key, doc json, note text")
    table.upsert(ROWS)
    relation = duckdb.from_arrow(table.pull().to_arrow()).to_arrow_table()
    for rows in (relation, polars.DataFrame(table.pull())):
        getattr(table, write)(rows)
        assert list(table.rows()) == ROWS
    with pytest.raises(yakjob.Error, match='"word" is not JSON'):
        getattr(table, write)(polars.DataFrame({"id": [1], "doc": ["word"]}))
    table.delete_rows(relation)
    assert not table
