"""What a run over a cluster does to the records that its output has, and to newer writes."""

import dask.bag
import pandas
import pytest

import yakjob
import yakjob.dask
from harness import example, identity, mapper, numbered
from test_dask import assert_no_scratch, pytestmark as dask_marks
from test_python_keys import load_as_csv
from test_python_writes import MARKING

pytestmark = [*dask_marks, pytest.mark.slow]

MIDDLE, LAST = b"k000015", b"k000029"


@pytest.fixture
def table(cluster):
    cluster.table("t").load(numbered(30))
    return cluster.table("t")


def after(step, action):
    return lambda *now: action() if now == (step, 1) else None


def assert_nothing_left(cluster, shards):
    assert_no_scratch(shards)
    assert [job for client in cluster.clients for job in client.jobs() if not job.outcome] == []


def test_an_output_with_records_needs_replace_or_append(cluster, shards):
    cluster.table("lines").load(numbered(30, b"word"))

    def count(**how):
        yakjob.dask.map_reduce(cluster, example("wordcount.c"), "lines", "counts", **how)

    counts = cluster.table("counts")
    count()
    with pytest.raises(yakjob.Refused, match="counts already has records.*append=True"):
        count()
    assert counts["word"] == 30
    count(append=True)
    assert counts["word"] == 60
    count(replace=True)
    assert counts["word"] == 30

    # A record that arrives during the run, on a shard that gets no output.
    counts.clear()
    with pytest.raises(yakjob.JobFailed, match="has records"):
        count(progress=after("map", lambda: counts.put({"\0": 1})))
    assert dict(counts.items()) == {b"\0": 1}

    yakjob.dask.map_reduce(cluster, identity(), "lines", "counts", replace=True)
    assert [part.describe().merge for part in counts.parts] == ["REPLACE"] * 3
    assert list(counts.items()) == numbered(30, b"word")
    assert_nothing_left(cluster, shards)


@pytest.mark.parametrize("replace", [False, True])
def test_a_newer_write_on_one_shard_fails_the_run_on_all(cluster, shards, table, replace):
    def write():
        table[MIDDLE] = "newer"
        table.put({"new": "newer"})
        del table[LAST]

    def run(**how):
        table.load(numbered(30), replace=True)
        return yakjob.dask.map_reduce(
            cluster, mapper(MARKING), "t", "t", replace=replace, progress=after("map", write), **how
        )

    newer = {MIDDLE: b"newer", b"new": b"newer"}
    with pytest.raises(yakjob.JobFailed, match="k000015|k000029|new"):
        run()
    assert dict(table.items()) == dict(numbered(29)) | newer
    assert_nothing_left(cluster, shards)
    assert run(keep_newer=True).kept_newer == 2 + replace
    assert dict(table.items()) == dict(numbered(29, b"mapped")) | newer
    assert_nothing_left(cluster, shards)


@pytest.mark.parametrize("gives_up", [False, True])
def test_a_write_between_the_check_and_the_commit_is_kept(cluster, shards, table, gives_up):
    def run(**how):
        return yakjob.dask.map_reduce(cluster, mapper(MARKING), "t", "t", **how)

    with pytest.raises(yakjob.dask.CommitCutOff, match="give_up=True.*k000015") as cut:
        run(progress=after("check", lambda: table.put({MIDDLE: "newer"})))
    with pytest.raises(yakjob.dask.CommitCutOff, match="k000015"):
        run(token=cut.value.token)
    expected = dict(numbered(30, b"mapped"))
    if gives_up:
        expected |= numbered(20)[10:]
        yakjob.dask.clean_up(cluster, cut.value.token, give_up=True)
    else:
        assert run(token=cut.value.token, keep_newer=True).kept_newer == 1
    assert dict(table.items()) == expected | {MIDDLE: b"newer"}
    assert_nothing_left(cluster, shards)


def test_a_record_that_reaches_a_new_output_after_the_check(cluster, shards, table):
    output = cluster.table("out").open()
    write = after("check", lambda: output.put({"new": "newer"}))
    with pytest.raises(yakjob.dask.CommitCutOff, match="has records") as cut:
        yakjob.dask.map_reduce(cluster, identity(), "t", "out", progress=write)
    yakjob.dask.map_reduce(cluster, identity(), "t", "out", token=cut.value.token, append=True)
    assert list(output.items()) == [*numbered(30), (b"new", b"newer")]
    assert_nothing_left(cluster, shards)


def test_a_shard_that_restarts_forgets_no_write(cluster, shards, table):
    def write_and_restart():
        table[MIDDLE] = "newer"
        shards[1].restart()

    def run(action, **how):
        progress = after("map", action)
        yakjob.dask.map_reduce(cluster, mapper(MARKING), "t", "t", progress=progress, **how)

    with pytest.raises(yakjob.JobFailed):
        run(write_and_restart, keep_newer=True)
    assert dict(table.items()) == dict(numbered(30)) | {MIDDLE: b"newer"}
    run(shards[1].restart)
    assert list(table.items()) == numbered(30, b"mapped")
    assert_nothing_left(cluster, shards)


def test_clean_up_ends_the_watches_of_a_client_that_died(cluster, shards, table):
    run = yakjob.dask.runs.Run(cluster, "lost")
    watches = run.watch("t")
    yakjob.dask.clean_up(cluster, "lost")
    outcomes = [client.job(apid).status().outcome for client, apid in zip(cluster.clients, watches)]
    assert outcomes == ["cancelled"] * 3
    assert_nothing_left(cluster, shards)


def test_a_repeated_key_fails_a_load_on_all_shards(cluster, shards, table):
    with pytest.raises(yakjob.JobFailed, match="k000029.* more than once"):
        table.load([("a", "a"), (LAST, "b"), (LAST, "c")], replace=True)
    assert list(table.items()) == numbered(30)
    assert_nothing_left(cluster, shards)


@pytest.mark.parametrize("how", ["load", "write_table"])
def test_a_record_that_does_not_fit_the_columns_changes_no_shard(cluster, shards, how):
    def write(*records):
        if how == "load":
            table.load(records)
        else:
            yakjob.dask.write_table(dask.bag.from_sequence(records), cluster, "t")

    cluster.settle_cuts("t", [b"h", b"p"])
    table = cluster.table("t")
    load_as_csv(table, pandas.DataFrame({"id": ["a", "i"], "n": [1, 2]}), "id")
    # The last shard has no records yet.
    for key in "jz":
        with pytest.raises(yakjob.JobFailed, match="does not fit the columns of table t:"):
            write(("b", "b,3"), (key, f"{key},4,5"))
    assert list(table) == [b"a", b"i"]
    write(("z", "z,0.5"))
    assert [row["n"] for row in table.rows()] == [1, 2, 0.5]
    assert_nothing_left(cluster, shards)


def test_a_table_that_is_replaced_from_itself_keeps_columns_that_fit_on_all_shards(cluster, shards):
    table = cluster.table("t")
    load_as_csv(table, pandas.DataFrame({"s": list("abcdef"), "n": range(6)}))
    yakjob.dask.map_reduce(cluster, identity(), "t", "t", start=2, replace=True)
    assert [row["n"] for row in table.rows(None, 6)] == [1, 2, 3, 4]
    last_breaks = "MAP { yak_emit(key, key_len, value, *value == 'f' ? 1 : value_len); return 0; }"
    yakjob.dask.map_reduce(cluster, mapper(last_breaks), "t", "t", replace=True)
    assert [part.columns for part in table.parts] == [()] * 3
    assert list(table.values())[-2:] == [b"e,4", b"f"]
    assert_nothing_left(cluster, shards)


def test_a_json_path_must_be_on_some_shard(cluster, shards):
    records = {"a": '{"user": {}}', "i": '{"n": "x"}', "z": '{"user": {"name": "ann"}}'}
    cluster.settle_cuts("t", [b"h", b"p"])
    for client, (key, value) in zip(cluster.clients, records.items()):
        with client.table("t")._start_load(schema=yakjob.columns.schema.Schema("json", ())) as load:
            load.add([(key, value)])
            load.commit()
    source = """
    #include <yakjob/fields.h>
    MAP {
        int64_t n;
        yak_to_i64(yak_field("n"), &n);
        struct yak_text name = yak_field(%s);
        if (name.len > 0) yak_emit(key, key_len, name.data, name.len);
        return 0;
    }"""

    def run(path):
        return yakjob.dask.map_reduce(cluster, mapper(source % path), "t", "out", replace=True)

    assert run('"user.name"').failed_conversions == 1
    for path in ("user.nmae", "usr"):
        with pytest.raises(yakjob.JobFailed, match=f'no record on any shard has "{path}"'):
            run(f'"{path}"')
    assert dict(cluster.table("out").items()) == {b"z": b"ann"}
    assert run('yak_optional("user.nmae")').records_out == 0
    assert_nothing_left(cluster, shards)


def names(cluster):
    return [[info.name for info in c.describe_tables() if info.name] for c in cluster.clients]


def test_a_job_on_the_last_shard_keeps_a_drop_or_a_rename_from_all(cluster, table):
    with table.parts[-1].pull():
        with pytest.raises(yakjob.Refused, match="table t is in use by job"):
            table.drop()
        table.rename("u")
    with table.parts[-1]._start_load():
        with pytest.raises(yakjob.Refused, match="table u is in use by job"):
            table.rename("v")
    assert names(cluster) == [["u"]] * 3 and list(table.items()) == numbered(30)


@pytest.mark.parametrize("kind", ["map_reduce", "write_table"])
def test_no_table_takes_or_loses_the_name_that_a_run_writes(cluster, table, monkeypatch, kind):
    def commit(run, summary, real=yakjob.dask.runs.Run.commit):
        for old, new in renames:
            with pytest.raises(yakjob.Refused, match="table out is in use by job"):
                cluster.table(old).rename(new)
        return real(run, summary)

    monkeypatch.setattr(yakjob.dask.runs.Run, "commit", commit)
    for renames in [("t", "out")], [("out", "kept")]:
        if kind == "map_reduce":
            yakjob.dask.map_reduce(cluster, identity(), "t", "out", replace=True)
        else:
            bag = dask.bag.from_sequence(numbered(30), npartitions=1)
            yakjob.dask.write_table(bag, cluster, "out", replace=True)
    cluster.table("out").rename("kept")
    assert list(table.items()) == list(cluster.table("kept").items()) == numbered(30)


@pytest.mark.parametrize("as_frame", [False, True])
def test_a_table_that_is_written_back_loses_no_newer_write(cluster, table, as_frame):
    read = yakjob.dask.read_table(cluster, "t", frame=as_frame, values=str)
    if as_frame:
        changed = read.assign(value="changed")
    else:
        changed = read.map(lambda record: (record[0], "changed"))
    table.put({MIDDLE: "newer", "new": "newer"})
    del table[LAST]
    newer = {MIDDLE: b"newer", b"new": b"newer"}
    with pytest.raises(yakjob.JobFailed, match="k000015|k000029|new"):
        yakjob.dask.write_table(changed, cluster, "t", replace=as_frame)
    assert dict(table.items()) == dict(numbered(29)) | newer
    yakjob.dask.write_table(changed, cluster, "t", replace=as_frame, keep_newer=True)
    assert dict(table.items()) == dict.fromkeys(dict(numbered(29)), b"changed") | newer

    yakjob.dask.write_table(changed, cluster, "other")
    assert len(cluster.table("other")) == 30
    table.rename("a-reader-does-not-keep-the-name")
