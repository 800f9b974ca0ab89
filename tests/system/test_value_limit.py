"""No way of writing grows a value past --max-value-mb."""

import subprocess

import pytest

from harness import BIN, Refused, columns, numbered, u32, u64

MB = 1 << 20
LIMIT = 8 * MB
OVER = 'the value of key "big" in table 1 would be over the limit of 8 MB'


@pytest.fixture
def daemon(launch):
    return launch("--max-value-mb", 8)


def load(client, records, *options):
    apid = client.start(0x61, u32(1), *options)
    client.ask(0x62, u64(apid), u64(0), *columns(records))
    client.ask(0x63, u64(apid), u64(1))
    return client.wait(apid)


@pytest.mark.slow
@pytest.mark.release
@pytest.mark.parametrize("operator", ["APPEND", "LISTAPPEND", "NULAPPEND", "NULAPPENDSET"])
def test_puts_fill_a_value_up_to_the_limit_across_files_and_openings(client, operator):
    client.open(1, MergeOperator=operator, WriteBufferSize=MB)
    with pytest.raises(Refused, match=OVER):
        for number in range(100):
            client.put(1, [(b"big", b"%0100000d" % (2 * number + half)) for half in (0, 1)])
            if number == 10:
                client.ask(0x02, u32(1))
            if number == 20:
                client.start_pull(1)
    client.put(1, {b"small": b"x"})
    client.compact(1)
    assert LIMIT - 200100 < len(client.get(1, b"big")[0]) <= LIMIT


@pytest.mark.parametrize("size", [MB // 2, 2 * MB], ids=["small commit", "large commit"])
def test_jobs(client, size):
    client.open(1, MergeOperator="APPEND")
    records = [(b"a", b"x"), (b"big", bytes(size - 10))]
    for _ in range(LIMIT // size):
        assert load(client, records)["outcome"] == "succeeded"
    assert OVER in load(client, records)["error"]
    assert [len(value) for value in client.get(1, b"a", b"big")] == [
        LIMIT // size * len(value) for _, value in records
    ]
    assert load(client, numbered(size // 1000, b"%0900d"))["outcome"] == "succeeded"
    client.put(2, records)
    client.ask(0x24, u32(2), u32(1), b"", b"", b"", flags=b"\0\1")
    assert client.scan(1) == records


def test_a_value_that_is_deleted_first_does_not_count(client):
    client.open(1, MergeOperator="APPEND")
    client.put(1, {b"big": bytes(7 * MB)})
    delete, put = (u32(1) + u32(1) + bytes([deletes]) for deletes in (1, 0))
    client.ask(0x23, delete, b"big", put, b"big", bytes(6 * MB), flags=b"\0")
    assert len(client.get(1, b"big")[0]) == 6 * MB


def test_concurrent_appends(daemon, client):
    client.open(1, MergeOperator="APPEND", WriteBufferSize=MB // 4)
    writers = [daemon.client() for _ in range(4)]
    for writer in 10 * writers:
        writer.send(b"\x31\x01\x20\x00", u32(1), b"big", bytes(250000))
    accepted = sum(writer.receive()[0][3] == 0 for writer in 10 * writers)
    assert accepted == LIMIT // 250000 and len(client.get(1, b"big")[0]) == accepted * 250000


def test_one_value_that_is_too_large(client):
    value = bytes(LIMIT + 1)
    for write in (
        lambda: client.put(1, {b"big": value}),
        lambda: client.ask(0x25, u32(1), b"big", b"", value, flags=b"\0\1"),
    ):
        with pytest.raises(Refused, match=OVER):
            write()
    assert OVER in load(client, [(b"big", value)])["error"]
    client.put(1, {b"big": value[1:]})


def test_the_limit_cannot_be_raised_to_where_lengths_wrap(tmp_path):
    command = [BIN / "yakjobd", "--data-dir", tmp_path, "--max-value-mb", "4096"]
    done = subprocess.run(command, capture_output=True, timeout=60)
    assert done.returncode == 2 and b"4000 at most" in done.stderr
