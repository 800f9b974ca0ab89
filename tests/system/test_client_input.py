"""Map jobs with yak.input=client, which map a load's chunks as they arrive."""

import signal

import pytest

from harness import Refused, columns, i64, identity, mapper, numbered, spinner, u64, until

CLIENT = {"yak.input": "client"}
COUNT = 'YAK_MERGE("INT64ADD"); MAP { %s yak_emit_i64("n", 1, 1); return 0; }'
CHUNKS = [numbered(20000, bytes(1100))[start : start + 1000] for start in range(0, 20000, 1000)]


def send(client, apid, chunks, first=0):
    for number, chunk in enumerate(chunks, first):
        client.ask(0x62, u64(apid), u64(number), *columns(chunk))


def run(client, code, chunks, **params):
    apid = client.submit(code, params={**CLIENT, **params})
    send(client, apid, chunks)
    client.ask(0x63, u64(apid), u64(len(chunks)))
    return client.succeed(apid)


@pytest.mark.concurrent
def test_records_are_mapped_before_the_rest_is_sent_and_each_once(client):
    apid = client.submit(mapper(COUNT % ""), params=CLIENT)
    send(client, apid, CHUNKS[:2])
    until(lambda: client.job(apid)["records_in"] == 2000)
    send(client, apid, [CHUNKS[1], [], CHUNKS[2]], 1)
    with pytest.raises(Refused, match="send chunk 4 first"):
        send(client, apid, [CHUNKS[3]], 5)
    with pytest.raises(Refused, match="has 4 chunks, not 3"):
        client.ask(0x63, u64(apid), u64(3))
    assert client.tables() == []
    client.ask(0x63, u64(apid), u64(4))
    entry = client.succeed(apid)
    client.ask(0x63, u64(apid), u64(4))
    assert client.dump(2) == {b"n": i64(3000)} and client.tables() == [2]
    assert (entry["chunks"], entry["chunks_resent"]) == (4, 1) and "input_table" not in entry


def test_one_small_chunk_is_cut_into_splits_for_all_workers(client):
    entry = run(client, identity(), [numbered(200)])
    assert entry["splits"] >= 4 * entry["workers"] and client.scan(2) == numbered(200)


@pytest.mark.concurrent
@pytest.mark.parametrize("chunks", [CHUNKS, [sum(CHUNKS[:6], [])], []], ids=["many", "one", "none"])
def test_output_is_in_the_order_of_the_input(client, chunks):
    code = mapper(
        """YAK_MERGE("APPEND");
        MAP { yak_emit("all", 3, key, key_len); return 0; }
        int yak_finish(void) { yak_emit("all", 3, ".", 1); return 0; }"""
    )
    run(client, code, chunks)
    assert client.get(2, b"all") == [b"".join(key for chunk in chunks for key, _ in chunk) + b".."]


@pytest.mark.parametrize("finish", ["", "int yak_finish(void) { return 0; }"])
def test_a_record_that_crashes_is_skipped_though_its_chunk_has_spilled(launch, finish):
    client = launch("--job-memory-mb", 16).client()
    code = mapper(COUNT % 'if (KEY_IS("k000000") || KEY_IS("k015500")) abort();' + finish)
    entry = run(client, code, CHUNKS, **{"yak.max-bad-records": 2})
    assert client.dump(2) == {b"n": i64(19998)} and entry["records_in"] == 20000
    assert set(client.bad_records(entry.apid)) == {b"k000000", b"k015500"}


def test_a_killed_worker_fails_a_job_that_has_dropped_its_input(daemon, client):
    apid = client.submit(mapper(COUNT % ""), workers=1, params=CLIENT)
    send(client, apid, CHUNKS[:1])
    until(lambda: client.job(apid)["records_in"] == 1000)
    daemon.signal_workers(signal.SIGKILL)
    client.ask(0x63, u64(apid), u64(1))
    assert "the input that it had been sent is gone" in client.wait(apid)["error"]
    assert client.tables() == []


@pytest.mark.slow
def test_a_stuck_mapper_slows_its_client_but_does_not_stop_it(client):
    apid = client.submit(spinner(), workers=1, params=CLIENT)
    send(client, apid, [*CHUNKS, [(b"last", b"")]])
    client.cancel(apid)
    assert client.wait(apid)["outcome"] == "cancelled"
    with pytest.raises(Refused, match="ended as cancelled"):
        send(client, apid, [[(b"more", b"")]], 21)


@pytest.mark.parametrize("keys", [[b"b", b"a"], [b"b", b"b"], [b""]])
def test_keys_must_rise(client, keys):
    apid = client.submit(identity(), params=CLIENT)
    with pytest.raises(Refused, match="must rise"):
        send(client, apid, [[(key, b"")] for key in keys])
    assert "must rise" in client.wait(apid)["error"] and client.tables() == []


def test_the_job_expires_if_its_client_falls_silent(client):
    apid = client.submit(identity(), params={**CLIENT, "yak.lease-ms": 50})
    assert client.wait(apid)["outcome"] == "expired" and client.tables() == []


def test_it_may_look_up_but_takes_no_range(client):
    client.put(3, {b"k": b"found"})
    code = mapper("MAP { yak_lookup(3, key, key_len, &value, &value_len); PASS; return 0; }")
    assert "input_table" not in run(client, code, [[(b"k", b"")]], **{"yak.lookup": 3})
    assert client.dump(2) == {b"k": b"found"}
    with pytest.raises(Refused, match="does not go with yak.start"):
        client.submit(identity(), params={**CLIENT, "yak.limit": 1})
    with pytest.raises(Refused, match="yak.lease-ms.* go with yak.input=client"):
        client.submit(identity(), params={"yak.lease-ms": 1})
    with pytest.raises(Refused, match="is not a load job"):
        send(client, client.run(identity(), 3).apid, [[]])
