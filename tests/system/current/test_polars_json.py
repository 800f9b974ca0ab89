"""Polars reads a column of JSON as text, without a warning."""

from test_python_rows import run_script

SCRIPT = """
import yakjob
table = yakjob.Client().table("t")
table.load([{"tags": ["a"]}])
import polars
for _ in range(2):
    print(polars.DataFrame(table.pull())["tags"].str.json_path_match("$[0]").item())
"""


def test_polars_gives_no_warning(daemon):
    assert run_script(daemon, SCRIPT) == ["a", "a"]
