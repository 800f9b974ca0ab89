"""Errors carry their codes: on the wire, in a job's entry, and as Python's exceptions."""

import pickle

import pytest

import yakjob
from harness import Refused, identity, mapper, u32

pytestmark = pytest.mark.release


def test_a_refusal_has_its_code_after_the_message_and_keeps_its_status(client):
    for code, status, request in [
        ("no-table", 0x01, lambda: client.ask(0x09, b"absent")),
        ("bad-request", 0x10, lambda: client.ask(0x10)),
        ("unpaired-key", 0x10, lambda: client.ask(0x20, u32(1), b"key")),
        ("unknown-operator", 0x11, lambda: client.open(1, MergeOperator="NONE")),
        ("no-job", 0x01, lambda: client.ask(0x49, bytes([9] * 8))),
        ("no-mapper", 0x01, lambda: client.ask(0x46, b"absent")),
        ("over-limit", 0x01, lambda: client.put(1, {bytes(2 << 20): b""})),
    ]:
        with pytest.raises(Refused) as refused:
            request()
        assert (refused.value.code, refused.value.status) == (code, status)
        assert len(refused.value.frames) == 2


def test_python_raises_the_class_of_the_code(db):
    counts = db.table("counts").open(MergeOperator="INT64ADD")
    counts.put({"a": 1})
    other = db.table("other").open()
    with counts.pull():
        with pytest.raises(yakjob.InUse):
            counts.drop()
    for kind, call in [
        (yakjob.NoTable, lambda: db.table("absent").count()),
        (yakjob.AlreadyExists, lambda: other.rename("counts")),
        (yakjob.AlreadyExists, lambda: db.run(identity(), "other", "counts").wait()),
        (yakjob.Misfit, lambda: db.table("counts", bytes).put({"a": b"1"})),
        (yakjob.BadMapper, lambda: db.run(mapper("int unrelated;"), "counts", "new")),
    ]:
        with pytest.raises(kind) as refused:
            call()
        assert isinstance(refused.value, yakjob.Refused) and "\0" not in str(refused.value)


def test_a_failed_job_keeps_its_code(db):
    db.table("lines").load({"1": "a"})
    job = db.run(mapper("MAP { return 1; }"), "lines", "out")
    with pytest.raises(yakjob.JobFailed) as failed:
        job.wait()
    assert pickle.loads(pickle.dumps(failed.value)).code == "mapper-failed"
    assert db.history(outcome="failed")[0].error_code == "mapper-failed"
    assert not job.cancel()
    with pytest.raises(yakjob.JobFailed) as failed:
        db.table("twice").load([("k", "1"), ("k", "2")])
    assert failed.value.code == "duplicate-key"
