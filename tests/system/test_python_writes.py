"""What Python's jobs do to the records that their target has, and to writes that come meanwhile."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import yakjob
from harness import example, identity, mapper, numbered, until
from lossy import Relay

pytestmark = pytest.mark.release

MARKING = 'MAP { yak_emit(key, key_len, "mapped", 6); return 0; }'
SPINNING = "MAP { for (volatile int i = 0;; i = 1) {} }"


def test_a_target_with_records_needs_replace_or_append(db):
    db.table("lines").load({"1": "a b a"})
    code = example("wordcount.c")
    first = db.run(code, "lines", "counts")
    first.wait()
    counts = db.table("counts")
    for again in [
        lambda **how: db.run(code, "lines", "counts", **how),
        first.rerun,
        lambda **how: db.table("once").copy_to("counts", **how),
    ]:
        counts.copy_to("once", replace=True).wait()
        for how in ({}, {"replace": False}, {"keep_newer": True}):
            with pytest.raises(yakjob.Error, match="counts already has records"):
                again(**how).wait()
        with pytest.raises(ValueError, match="not both"):
            again(replace=True, append=True)
        assert counts["a"] == 2
        again(append=True).wait()
        assert counts["a"] == 4
        again(replace=True).wait()
        assert counts["a"] == 2


def test_a_table_follows_the_operator_that_a_job_gives_it(db):
    db.table(1).load({"1": "a b a"})
    table = db.table(2)
    db.run(example("wordcount.c"), 1, 2).wait()
    assert table["a"] == 2
    halves = mapper('YAK_MERGE("DADD"); MAP { yak_emit_f64("a", 1, 0.5); return 0; }')
    db.run(halves, 1, 2, replace=True).wait()
    assert table["a"] == 0.5
    db.run(identity(), 1, 2, replace=True).wait()
    assert dict(table.items()) == {b"1": b"a b a"}


def test_naming_an_operator_changes_it(db):
    table = db.table(1).open(MergeOperator="APPEND")
    table.put({"k": "v"})
    assert table.open(CompressionMode="ZSTD").describe().merge == "APPEND"
    assert table.open(MergeOperator="REPLACE", CompressionMode="LZ4").describe().merge == "REPLACE"


@pytest.mark.parametrize("kind", ["run", "rerun", "copy"])
def test_no_job_undoes_a_write_that_it_did_not_see(launch, kind):
    """A job that waits for its turn has its snapshot already."""
    db = yakjob.Client(launch("--max-running-jobs", 1).endpoint)
    table = db.table("t")
    table.load(numbered(3))
    first = db.run(mapper(MARKING), "t", "t")
    first.wait()
    table.copy_to("marked").wait()
    start = {
        "run": lambda **how: db.run(mapper(MARKING), "t", "t", **how),
        "rerun": first.rerun,
        "copy": lambda **how: db.table("marked").copy_to("t", **how),
    }[kind]

    def beside_writes(**how):
        table.load(numbered(3), replace=True)
        blocker = db.run(mapper(SPINNING), "marked", "never")
        until(lambda: blocker.status().state == "running")
        job = start(**how)
        table["k000000"] = "newer"
        del table["k000001"]
        blocker.cancel()
        return job.wait()

    with pytest.raises(yakjob.JobFailed, match="k00000[01]"):
        beside_writes()
    assert dict(table.items()) == {b"k000000": b"newer", b"k000002": b"v2"}
    assert beside_writes(keep_newer=True).kept_newer == 2
    assert dict(table.items()) == {b"k000000": b"newer", b"k000002": b"mapped"}


@pytest.mark.parametrize(
    "lookup, use",
    [
        (0x09, lambda db: db.table("t").drop()),
        (0x09, lambda db: db.table("t").rename("other")),
        (0x0A, lambda db: db.table("t").load({"k": "new"}, replace=True)),
        (0x0A, lambda db: db.table(1).copy_to("t", replace=True)),
        (0x0A, lambda db: db.run(identity(), 1, "t", replace=True)),
    ],
    ids=["drop", "rename", "load", "copy", "run"],
)
def test_a_table_that_is_renamed_just_after_its_name_was_found_is_left_alone(
    daemon, db, lookup, use
):
    db.table(1).load({"k": "new"})
    db.table("t").load({"k": "old"})
    with Relay(daemon.endpoint, "hold") as relay, ThreadPoolExecutor() as pool:
        relay.lose_response(lookup)
        using = pool.submit(use, yakjob.Client(relay.endpoint))
        until(lambda: relay.lost)
        db.table("t").rename("kept")
        relay.release.set()
        with pytest.raises(yakjob.Refused, match="name"):
            using.result()
    assert dict(db.table("kept").items()) == {b"k": b"old"}


def test_an_empty_bound_does_not_delete_everything(db):
    table = db.table(1)
    table.put(numbered(3))
    for bounds in [("", None), (None, b""), ("k", "")]:
        with pytest.raises(ValueError, match="None"):
            table.delete_range(*bounds)
    assert len(table) == 3


def test_a_slow_consumer_gets_each_chunk_once(db):
    db.table(1).put(numbered(4))
    job = db.table(1).push(chunk_size=1, ack_timeout_ms=20)
    records = []
    for record in db.consume(job.apid):
        if not records:
            job.status(wait=0.3)
        records.append(record)
    assert sorted(records) == numbered(4) and job.wait().statistics["chunks_resent"] > 0
