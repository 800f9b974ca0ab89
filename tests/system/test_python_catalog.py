"""Names, columns and the ledger of jobs, through the Python package."""

import datetime
import hashlib
import warnings

import pandas
import pytest
from pandas.testing import assert_frame_equal

import yakjob
from harness import EXAMPLES, columns, f64, flatten, identity, mapper, spinner, u32, u64, until

pytestmark = pytest.mark.release

UTC = datetime.timezone.utc


def load_raw(client, table, schema, records):
    apid = client.start(0x61, u32(table), *flatten({"columns": schema, "mode": "replace"}))
    client.ask(0x62, u64(apid), u64(0), *columns(records))
    client.ask(0x63, u64(apid), u64(1))
    client.succeed(apid)


def cells_of(frame):
    rows = frame.astype(object).values
    return [[None if pandas.isna(cell) else cell for cell in row] for row in rows]


def assert_reads_as(table, expected):
    """Row by row, in whole chunks, and in chunks of one so that no odd row decides for others."""
    assert [list(row.values()) for row in table.rows()] == expected
    for size in (1, 1000):
        assert cells_of(table.pull(chunk_size=size).to_pandas(columns=True)) == expected


def test_names(db, daemon):
    db.table("lines").load({"1": "a b a"})
    job = db.run(EXAMPLES / "wordcount.c", "lines", "counts")
    job.wait()
    db.table("counts").copy_to("copy").wait()
    assert db.table("counts")["a"] == 2 and db.table("copy")["b"] == 1

    before = db.tables()
    typo = db.table("line")
    for use in [
        lambda: typo.put({"k": "v"}),
        lambda: typo.get("k"),
        lambda: len(typo),
        typo.truncate,
        typo.drop,
        lambda: typo.copy_to("counts"),
        lambda: db.run(identity(), "line", "copy", replace=True),
        lambda: db.run(identity(), ["lines", "line"], "fresh"),
        lambda: db.run(identity(), "lines", "fresh", lookup="line"),
    ]:
        with pytest.raises(yakjob.Refused, match='no table named "line".*lines'):
            use()
    with pytest.raises(TypeError):
        db.table("fresh").load({"k": 1.5})
    assert db.tables() == before and len(db.table("copy")) == 2

    listed = {info.name: info for info in db.describe_tables()}
    made = listed["counts"]
    assert set(listed) == {"lines", "counts", "copy"} and made.number == db.table("counts").number
    assert (made.rows, made.job, made.mapper) == (2, job.apid, "wordcount.c")
    assert made.size > 0 and abs(made.changed - job.status().submitted).total_seconds() < 600

    held = db.table("counts")
    assert held["a"] == 2
    with yakjob.Client(daemon.endpoint) as other:
        moved = other.table("counts")
        moved.rename("old")
        with pytest.raises(yakjob.Refused, match="no table named"):
            held.put({"a": 1})
        other.table("counts").open(MergeOperator="DADD")
        held.put({"a": 1})
        assert (moved["a"], other.table("counts", bytes)["a"]) == (2, f64(1))
        other.table("counts").drop()
    with pytest.raises(yakjob.Refused, match="no table named"):
        held["a"] = 1
    assert {info.name for info in db.describe_tables(count=False)} == {"lines", "old", "copy"}


def test_a_frame_comes_back_as_it_was_loaded(db):
    texts = ["NA", None, "", 'x,"y"\r\n', "\udcff\0", "007"]
    frame = pandas.DataFrame(
        {
            "id": pandas.array([2**63 - 1, None, -(2**53) - 1, 0, 5, 6], "Int64"),
            "x": [0.1 + 0.2, None, -1e300, float("inf"), 5.0, 5e-324],
            'a, "b"\n\\é': pandas.Series(texts, dtype=object),
            "at": pandas.to_datetime([0, None, -(10**18), 1500, 10**18 + 1, 6 * 10**10], utc=True),
        }
    )
    table = db.table("t")
    table.load(frame)
    assert [column.type for column in table.columns] == ["i64", "f64", "text", "time(ns)"]
    assert_frame_equal(table.pull().to_pandas(), frame, check_exact=True)
    assert_frame_equal(table.pull(limit=0).to_pandas(), frame[:0], check_index_type=False)
    assert_frame_equal(db.table(table.number).pull().to_pandas(), frame)
    for raw in (table.pull().to_pandas(columns=False), table.pull().to_pandas(keys=int)):
        assert list(raw) == ["key", "value"]
    assert_frame_equal(db.consume(table.push().apid).to_pandas(), frame)

    table.load(frame[frame.columns[::-1]])
    assert_frame_equal(table.pull().to_pandas(), pandas.concat([frame] * 2, ignore_index=True))
    with pytest.raises(yakjob.Error, match='no column "y"'):
        table.load(frame.rename(columns={"x": "y"}))
    with pytest.raises(yakjob.Error, match="row numbers"):
        table.load(frame, key="id")
    assert len(table) == 12

    sums = pandas.DataFrame({"who": ["b", "a", "b"], "n": [1, 2, 3]}).groupby("who").sum()
    table.load(sums, key="who", replace=True)
    table.load(pandas.DataFrame({"n": [5.0], "who": ["c"]}))
    with pytest.raises(yakjob.Error, match='column "n" is i64.*0.5'):
        table.load(pandas.DataFrame({"n": [0.5], "who": ["d"]}))
    assert_reads_as(table, [["a", 2], ["b", 4], ["c", 5]])
    db.table("pairs").load(table.pull().to_pandas(columns=False))
    assert db.table("pairs") == table and db.table("pairs").columns == ()


def test_the_layouts_and_records_that_do_not_fit_them(db, client):
    table = db.table(1)
    noon = datetime.datetime(2024, 2, 29, 12, tzinfo=UTC)
    csv = {
        b'"1",5" nail,2024-02-29T13:30:00+01:30': [1, '5" nail', noon],
        b'"",NA,2024-02-29 12:00': [None, "NA", noon],
        b"3,,9999-12-31": [3, None, datetime.datetime(9999, 12, 31, tzinfo=UTC)],
        b'4,"""",2024-02-29T04:00:00.000000000-0800': [4, '"', noon],
    }
    schema = "csv\ni64 last n\ntext last s\ntime last t"
    load_raw(client, 1, schema, [(b"%d" % i, value) for i, value in enumerate(csv)])
    assert_reads_as(table, list(csv.values()))
    for wrong in [b"1,a", b"1,a,,", b"n/a,a,", b'1,"a,', b"1,a,2023-02-29", b"9" * 19 + b",a,"]:
        with pytest.raises(yakjob.Misfit):
            table["bad"] = wrong

    table["bad"] = '1,a "b",2024-02-29T12:00:00.123456789'
    assert table.pull("b").to_pandas(columns=True).t[0].value % 10**9 == 123456789

    objects = [(b"1", b'{"n": 9007199254740993, "s": {"a": [1, true]}}'), (b"2", b'{"s": "NA"}')]
    expected = [[2**53 + 1, '{"a": [1, true]}'], [None, "NA"]]
    load_raw(client, 1, "json\ni64 last n\ntext last s", objects)
    assert_reads_as(table, expected)
    load_raw(client, 1, "json", objects)
    assert_reads_as(table, expected)

    load_raw(client, 1, "json\ntext last s", [(b"1", b'{"s": 0.12345678901234567890}')])
    assert_reads_as(table, [["0.12345678901234567890"]])

    load_raw(client, 1, "plain\ni64 key line\ntext last s", [(b"\0" * 7 + b"\2", b"\xff,")])
    assert_reads_as(table, [[2, "\udcff,"]])
    load_raw(client, 1, "plain\ntext key word\nf64 last x", [(b"a", f64(1.5))])
    assert_reads_as(table, [["a", 1.5]])
    with pytest.raises(yakjob.Error, match="no columns"):
        db.table(2).open().pull().to_pandas(columns=True)


DECLARING = """
#include <yakjob/fields.h>
YAK_COLUMNS("s text key desc, x f64 key, n i64 key desc, t time key, last text, total i64 sum, "
            "mean i64 mean, low f64 min, middle time mean");
MAP {
    int64_t n = 0, t = 0;
    double x = 0;
    bool has_n = yak_to_i64(yak_field("n"), &n), has_x = yak_to_f64(yak_field("x"), &x);
    bool has_t = yak_to_time(yak_field("t"), NULL, &t);
    for (int i = 0; i < 2; i++)
        yak_row(yak_field("s"), yak_if(has_x, x), yak_if(has_n, n), yak_if(has_t, t),
                yak_field("s"), yak_if(has_n, n), yak_if(has_n, n + i), yak_if(has_x, x - i),
                yak_if(has_t, t + i));
    return 0;
}"""


def test_declared_rows_are_columns(db):
    times = [datetime.datetime(year, 1, 2, tzinfo=UTC) for year in (1969, 2024)]
    given = [
        ["\udcff", 2.5, -7, times[0]],
        ["a\0b", None, 2**40, times[1]],
        ["a", -1.5, None, None],
        ["NA", 0.0, 0, times[1]],
    ]
    db.table(1).load(pandas.DataFrame(given, columns=list("sxnt"), dtype=object))
    status = db.run(mapper(DECLARING), 1, 2).wait()
    table = db.table(2)
    assert status.columns == table.columns
    assert table.columns[0] == yakjob.Column("s", "text", "desc")
    aggregates = [[-14, -6.5, 1.5], [2**41, 2**40 + 0.5, None], [None, None, -2.5], [0, 0.5, -1]]
    assert_reads_as(table, [[*row, row[0], *own, row[3]] for row, own in zip(given, aggregates)])
    frame, empty = table.pull().to_pandas(), table.pull(limit=0).to_pandas()
    assert frame.dtypes.equals(empty.dtypes) and (frame.total.dtype, len(empty)) == ("Int64", 0)

    source = '#include <yakjob/fields.h>\nYAK_COLUMNS("n i64 sum, s text");'
    job = db.run(mapper(source + "MAP { yak_row(1L << 60, YAK_NULL); return 0; }"), 1, 3)
    job.wait()
    assert_reads_as(db.table(3), [[2**62, None]])
    db.table(3).put(dict(db.table(3).items()))
    with pytest.raises(yakjob.Error, match='sum in column "n" .* does not fit 64 bits'):
        db.table(3).pull().to_pandas()


def test_a_program_can_still_filter_and_read_warnings(db):
    with warnings.catch_warnings():
        warnings.simplefilter("error", yakjob.JobWarning)
        assert db.table(1).load({"k": "v"}).warnings == ()


def test_jobs_are_described_found_and_run_again(db, daemon):
    db.table("a").load({"k": "1"})
    db.table("b").load({"k": "2"})
    code = mapper('YAK_MERGE("APPEND"); MAP { PASS; return 0; }')
    job = db.run(code, ["b", "a"], "out", params={"p": "x=\n\\y", "yak.name": "123"})
    status = job.wait()
    assert (status.mapper, status.mapper_sha256) == ("123", hashlib.sha256(code).hexdigest())
    assert (status.input_name, status.output_name) == ("b", "out")
    assert status.parameters == {"p": "x=\n\\y"} and "mapper" not in status.statistics
    again = job.rerun(append=True).wait()
    assert again.rerun_of == job.apid and db.table("out")["k"] == b"2121"
    last = job.rerun(replace=True).wait()
    assert db.table("out")["k"] == b"21"

    def found(**filters):
        return [status.apid for status in db.history(**filters)]

    assert found(mapper="12") == found(type="map") == [last.apid, again.apid, job.apid]
    assert len(found(table="a", type=["load", "copy"])) == 1 and found(outcome="failed") == []
    assert job.apid in set(found(since=status.submitted)) - set(found(until=status.submitted))

    with pytest.raises(yakjob.Refused, match="table 77"):
        db.run(identity(), 77, "out", replace=True)
    with pytest.raises(yakjob.Refused, match="table 77"):
        db.run(identity(), "a", "out", lookup=[77], replace=True)
    assert db.table("out")["k"] == b"21"

    spinning = db.run(spinner(), "a", "spun", restart=True)
    until(lambda: "spinning" in spinning.log)
    daemon.keep_port()
    daemon.restart()
    assert spinning.status().restarts == 1 and spinning.cancel()
