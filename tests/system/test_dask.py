"""Clusters of real daemons, with real Dask worker processes."""

import json
import os
import signal
import threading

import dask.bag
import dask.dataframe
import pandas
import pytest
from pandas.testing import assert_frame_equal

import yakjob
import yakjob.dask
from harness import EXAMPLES, example, i64, identity, mapper, numbered, until
from test_determinism import INTERPRETER, JOINER, encode_steps, make_steps
from test_python import relay_as_version
from test_python_catalog import cells_of
from test_python_keys import load_as_csv

pytestmark = [
    pytest.mark.release,
    pytest.mark.xdist_group("dask"),
    pytest.mark.usefixtures("scheduler"),
]


def assert_no_scratch(shards):
    for shard in shards:
        assert all(int(path.stem) < 0xC000_0000 for path in (shard.data / "tables").iterdir())


def read_frame(cluster, table):
    with yakjob.dask.Snapshot(cluster, table) as snapshot:
        return snapshot.to_frame().compute().reset_index(drop=True)


def test_a_load_chooses_balanced_ranges_and_requests_follow_them(cluster):
    records = numbered(90000) + [(b"\0", b""), (b"zz", b"")]
    cluster.table(1).load(iter(records))
    table = yakjob.Cluster(cluster.path).table(1)
    assert all(27000 < len(part) < 33000 for part in table.parts)
    assert list(table.items()) == sorted(records) and len(table) == len(records)
    assert list(table.records("k029000", "k061000")) == records[29000:61000]
    table.put({"a": "first", "z": "last"})
    table["k045000"] = "middle"
    del table["zz"]
    assert [part.get(key) for part, key in zip(table.parts, ["a", "k045000", "z"])] == [
        b"first",
        b"middle",
        b"last",
    ]
    assert table["z"] == b"last" and "zz" not in table


def test_ranges_may_be_written_in_the_file(cluster):
    with pytest.raises(yakjob.Error, match="table 1 has no ranges"):
        cluster.table(1)["k"] = "v"
    listed = json.loads(cluster.path.read_text())["shards"]
    for starts, sizes in [(["h", "p"], [1, 2, 1]), (["p", "h"], None), (["h", None], None)]:
        entries = [listed[0]] + [
            {**entry, **({"start": start} if start else {})}
            for entry, start in zip(listed[1:], starts)
        ]
        path = cluster.path.with_name(f"{starts}.json")
        path.write_text(json.dumps({"shards": entries}), encoding="utf-16")
        table = yakjob.Cluster(path).table(1)
        if sizes:
            table.put(dict.fromkeys("ahop", ""))
            assert [len(part) for part in table.parts] == sizes
        else:
            with pytest.raises(yakjob.Error, match="needs a rising start key"):
                table.put({"k": ""})


def test_read_table_shares_one_snapshot_however_often_it_is_read(cluster):
    cluster.table(1).load(numbered(30000))
    with yakjob.dask.Snapshot(cluster, 1) as snapshot:
        cluster.table(1).put(numbered(30000, b"changed"))
        bag = snapshot.to_bag(6)
        assert bag.compute() == bag.compute() == numbered(30000)
        sizes = bag.map_partitions(lambda records: [len(records)]).compute()
        assert len(sizes) >= 5 and max(sizes) < 12000
        assert snapshot.to_frame(start="k029998", keys=str).compute().values.tolist() == [
            ["k029998", b"v29998"],
            ["k029999", b"v29999"],
        ]
    until(lambda: all(part.info()["Snapshots"] == "0" for part in cluster.table(1).parts))
    with pytest.raises(yakjob.Refused, match="no snapshot"):
        bag.compute()


def test_one_server_as_source_and_target(shards):
    client = yakjob.Client(shards[0].endpoint)
    client.table(1).open(MergeOperator="DADD")
    frame = pandas.DataFrame({"key": ["a", "b", "a"], "value": [0.5, 1.0, 2.0]})
    yakjob.dask.write_table(dask.dataframe.from_pandas(frame, npartitions=2), client, 1)
    result = yakjob.dask.read_table(client, 1, frame=True, keys=str).compute()
    assert result.values.tolist() == [["a", 2.5], ["b", 1.0]]
    with pytest.raises(yakjob.Refused, match="table 9 does not exist"):
        yakjob.dask.read_table(client, 9)
    client.table(9).open()
    assert yakjob.dask.read_table(client, 9).compute() == []
    numbers = [*range(1, 2000), 2**64 - 1]
    client.table(2).load(pandas.Series("v", numbers))
    frame = yakjob.dask.read_table(client, 2, frame=True, keys=int, partitions=4)
    assert frame.npartitions > 1 and frame.compute().key.tolist() == numbers


def test_write_table_keeps_the_order_and_is_all_or_nothing(cluster, shards):
    cluster.table(2).open(MergeOperator="APPEND")
    records = [(b"\0%d" % (i % 50), b"%d," % i) for i in range(1000)]
    yakjob.dask.write_table(dask.bag.from_sequence(records, npartitions=7), cluster, 2)
    expected = {b"\0%d" % k: b"".join(b"%d," % i for i in range(k, 1000, 50)) for k in range(50)}
    assert dict(cluster.table(2).items()) == expected and all(cluster.table(2).parts)
    with pytest.raises(TypeError):
        yakjob.dask.write_table(
            dask.bag.from_sequence([*records, (b"k", 5)], npartitions=7), cluster, 2, replace=True
        )
    assert dict(cluster.table(2).items()) == expected
    assert_no_scratch(shards)


@pytest.mark.parametrize(
    "operator, source, flags, replace",
    [
        ("INT64ADD", INTERPRETER, [], False),
        ("REPLACE", INTERPRETER, ["-DDELETES"], False),
        ("NULAPPEND", INTERPRETER, ["-DDELETES"], True),
        ("LISTAPPEND", INTERPRETER + JOINER, ["-DDELETES", "-DCOMBINES"], False),
    ],
    ids=["sum", "last wins", "replace mode", "reducer"],
)
def test_the_result_equals_a_single_servers(
    daemon, cluster, shards, operator, source, flags, replace
):
    single = yakjob.Client(daemon.endpoint)
    code = mapper(source, *flags)
    for target in (single, cluster):
        target.table(1).load(encode_steps(make_steps(1, operator, bool(flags))))
        target.table(2, bytes).open(MergeOperator=operator).load(
            make_steps(2, operator, False)[:999], merge_duplicates=True
        )
    how = {"replace": True, "params": {"yak.merge": operator}} if replace else {"append": True}
    status = single.run(code, 1, 2, **how).wait()
    result = yakjob.dask.map_reduce(cluster, code, 1, 2, **how)
    assert list(cluster.table(2, bytes).items()) == list(single.table(2, bytes).items())
    assert (result.records_in, result.records_out) == (5000, status.statistics["records_out"])
    assert_no_scratch(shards)


def test_a_maps_delete_comes_before_every_shards_reducers(cluster, shards):
    """Each reducer emits to a key that the map deleted, and that sorts on the other side."""
    code = mapper(
        """
        MAP { yak_delete(key, key_len); yak_emit(key, key_len, value, value_len); return 0; }
        REDUCE {
            const char *other;
            size_t len;
            if (yak_next_value(&other, &len) && len > 0) yak_emit(other, len, key, key_len);
            return 0;
        }"""
    )
    links = {b"%04d" % i: b"%04d" % (2999 - i) if i % 3 else b"" for i in range(3000)}
    cluster.table(1).load(links.items())
    yakjob.dask.map_reduce(cluster, code, 1, 1)
    assert dict(cluster.table(1, bytes).items()) == {to: key for key, to in links.items() if to}
    assert_no_scratch(shards)


LOOKING_UP = """
MAP {
    const char *found;
    size_t len;
    if (yak_lookup(7, value, value_len, &found, &len)) yak_emit(key, key_len, found, len);
    return 0;
}"""


def test_every_shard_looks_up_the_whole_table(cluster, shards):
    wanted = {b"%03d" % i: b"k%06d" % (299 - i) for i in range(300)}
    records = dict(numbered(300))
    expected = {key: records[value] for key, value in wanted.items()}
    cluster.table(1).load(wanted)
    cluster.table(7).open(MergeOperator="APPEND").load(records)
    for is_whole_on_each in (False, True):
        for part in cluster.table(7).parts if is_whole_on_each else []:
            part.clear()
            part.put(records)
        steps = set()
        yakjob.dask.map_reduce(
            cluster,
            mapper(LOOKING_UP),
            1,
            2,
            lookup=[7],
            replace=True,
            progress=lambda step, _: steps.add(step),
        )
        assert dict(cluster.table(2).items()) == expected
        assert ("lookup 1" in steps) != is_whole_on_each
    # Copies that differ are united, and their values are still not merged.
    del cluster.table(7).parts[0]["k000299"]
    yakjob.dask.map_reduce(cluster, mapper(LOOKING_UP), 1, 2, lookup=[7], replace=True)
    assert dict(cluster.table(2).items()) == expected
    assert_no_scratch(shards)


def test_a_local_look_up_sees_only_its_own_shard(cluster):
    cluster.clients[1].table("shifts-the-numbers").open()
    for name, records in [("in", {"a": "a", "b": "z", "i": "i"}), ("own", {"a": "A", "i": "I"})]:
        cluster.settle_cuts(name, [b"h", b"p"])
        cluster.table(name).load(records)
    cluster.table("own")["z"] = "Z"
    code = mapper("#include <yakjob/fields.h>" + LOOKING_UP.replace("(7,", '(yak_table("own"),'))
    yakjob.dask.map_reduce(cluster, code, "in", "out", local_lookup=["own"])
    assert dict(cluster.table("out").items()) == {b"a": b"A", b"i": b"I"}


def test_copies_of_a_look_up_table_are_compared_record_by_record(cluster, shards):
    """All the copies here have the same first key, last key and count."""
    wanted = {"1": "b", "2": "c", "3": "b", "4": "c", "5": "b", "6": "c"}
    cluster.table(1).load(wanted)
    for part, middle in zip(cluster.table(7).parts, "bbc"):
        part.put({"a": "A", middle: middle.upper(), "z": "Z"})
    yakjob.dask.map_reduce(cluster, mapper(LOOKING_UP), 1, 2, lookup=[7])
    expected = {key.encode(): value.upper().encode() for key, value in wanted.items()}
    assert dict(cluster.table(2).items()) == expected

    # The values' bytes are the same too, if they are joined.
    for part, values in zip(cluster.table(7).parts, [("B", "C"), ("B", "C"), ("BC", "")]):
        part.put(zip("bc", values))
    with pytest.raises(yakjob.JobFailed, match="table 7 has different values for the key b'b' on"):
        yakjob.dask.map_reduce(cluster, mapper(LOOKING_UP), 1, 2, lookup=[7], replace=True)
    assert dict(cluster.table(2).items()) == expected
    assert_no_scratch(shards)


@pytest.mark.parametrize("missing", [7, "seven"])
def test_a_table_that_is_missing_from_any_shard_is_not_read(cluster, shards, missing):
    cluster.table(1).load(numbered(30))
    cluster.table(2).load(numbered(30))
    uses = [
        lambda: yakjob.dask.map_reduce(cluster, identity(), missing, 2, replace=True),
        lambda: yakjob.dask.map_reduce(cluster, identity(), [1, missing], 2, replace=True),
        lambda: yakjob.dask.map_reduce(cluster, identity(), 1, 2, lookup=[missing], replace=True),
        lambda: yakjob.dask.read_table(cluster, missing),
        lambda: list(cluster.table(missing).records()),
        lambda: len(cluster.table(missing)),
    ]
    for use in uses:
        with pytest.raises(yakjob.Refused, match="table 7 does not exist$|no table named"):
            use()
    cluster.clients[0].table(missing).open(MergeOperator="APPEND").put({"a": "1"})
    for use in uses:
        with pytest.raises(yakjob.Refused, match=f"does not exist on {shards[1].endpoint}, "):
            use()
    assert len(cluster.table(2)) == 30

    # Now two shards have it with an empty range.
    table = cluster.table(missing).open()
    assert [part.describe().merge for part in table.parts] == ["APPEND"] * 3
    uses[0]()
    assert dict(cluster.table(2).items()) == {b"a": b"1"}
    assert_no_scratch(shards)


def test_shards_of_different_versions_are_refused(cluster, shards, tmp_path):
    cluster.table(1).load(numbered(30))
    with relay_as_version(shards[2], "9.9.9") as relay:
        path = tmp_path / "mixed.json"
        path.write_text(cluster.path.read_text().replace(shards[2].endpoint, relay.endpoint))
        with yakjob.Cluster(path) as mixed:
            for use in [
                lambda: yakjob.dask.map_reduce(mixed, identity(), 1, 2),
                lambda: yakjob.dask.write_table(dask.bag.from_sequence([("k", "v")]), mixed, 2),
                lambda: mixed.table(2).load({"k": "v"}),
            ]:
                with pytest.raises(yakjob.Error, match=f"one version.*{relay.endpoint} has 9.9.9"):
                    use()
    assert [client.tables() for client in cluster.clients] == [[1]] * 3


def test_names_and_columns_reach_every_shard(cluster, shards):
    cluster.clients[1].table("other").open()
    ids = pandas.Series(["a", "b"], dtype=object)
    frame = pandas.DataFrame({"id": ids, "n": pandas.array([1, None], "Int64")})
    table = cluster.table("t")
    load_as_csv(table, frame, "id")
    assert len({part.number for part in table.parts}) == 2 and not all(table.parts)
    assert_frame_equal(read_frame(cluster, "t"), frame)
    table.load(pandas.DataFrame({"n": [0.5], "id": ["c"]}))
    yakjob.dask.write_table(dask.bag.from_sequence([("d", "d,2")]), cluster, "t")
    widened = (yakjob.Column("id", "text", "key"), yakjob.Column("n", "f64"))
    assert table.columns == widened and all(len(part.columns) == 2 for part in table.parts)
    assert read_frame(cluster, "t").n.fillna(0).tolist() == [1, 0, 0.5, 2]
    assert [row["n"] for row in table.rows()] == [1, None, 0.5, 2]
    mixed = cluster.table("mixed")
    for number, part in zip([2**53 + 1, 1, 0.5], mixed.parts):
        load_as_csv(part, pandas.DataFrame({"id": ["k"], "n": [0]}), "id")
        part.load([{"id": str(number), "n": number}])
    assert mixed.columns[1].type == "text"
    mixed.drop()

    for use in [
        lambda: cluster.table("tt").put({"k": "v"}),
        lambda: yakjob.dask.read_table(cluster, "tt"),
        lambda: yakjob.dask.map_reduce(cluster, identity(), "tt", "new"),
    ]:
        with pytest.raises(yakjob.Refused, match="no table named"):
            use()
    with pytest.raises(yakjob.Error, match="already a table named other"):
        table.rename("other")
    cluster.clients[0].table("t").rename("u")
    table.rename("u")
    assert cluster.table("u")["c"] == table["c"] == b"c,0.5"
    assert list(json.loads(cluster.path.read_text())["tables"]) == ["u"]
    table.drop()
    assert json.loads(cluster.path.read_text())["tables"] == {}
    assert [len(client.describe_tables()) for client in cluster.clients] == [0, 1, 0]


def test_several_inputs_keep_their_order(cluster):
    cluster.table("a").load(numbered(30, b"a%d"))
    cluster.table("b").load(numbered(30, b"b%d"))
    cluster.settle_cuts(5, [b"x", b"y"])
    cluster.table(5).put({"z": "last"})
    code = mapper('YAK_MERGE("APPEND"); MAP { yak_emit("k", 1, value, value_len); return 0; }')
    yakjob.dask.map_reduce(cluster, code, ["b", "a", 5], "out", lookup=[5])
    values = [value for _, value in numbered(30, b"b%d") + numbered(30, b"a%d")]
    assert dict(cluster.table("out").items()) == {b"k": b"".join(values) + b"last"}


BY_COUNTRY = """
#include <yakjob/fields.h>
YAK_COLUMNS("country text key, total i64 sum, last text");
MAP { yak_emit_record(yak_field("who")); return 0; }
REDUCE {
    const char *value;
    size_t len;
    for (int64_t n; yak_next_value(&value, &len) && yak_to_i64(yak_field("n"), &n);)
        yak_row(yak_lookup_field("people", yak_field("who"), "country"), n, yak_field("who"));
    return 0;
}"""
JOINING = """
#include <yakjob/fields.h>
YAK_COLUMNS("country text key, total i64 sum");
MAP { yak_emit_record(yak_field("who")); return 0; }
REDUCE {
    const char *value;
    size_t len;
    struct yak_text country = {0};
    for (int64_t n; yak_next_value(&value, &len);) {
        if (yak_from("people")) country = yak_keep(yak_field("country"));
        else if (yak_to_i64(yak_field("n"), &n)) yak_row(country, n);
    }
    return 0;
}"""


def test_fields_and_declared_rows_across_shards(cluster, shards):
    cluster.clients[2].table("shifts-the-numbers").open()
    people = pandas.DataFrame({"who": [f"p{i:02}" for i in range(30)], "country": ["x", "y"] * 15})
    cluster.table("people").load(people, key="who")
    # An input of which only the first shard has records.
    cluster.settle_cuts(1, [b"x", b"y"])
    cluster.clients[0].table(1).load(pandas.DataFrame({"who": [*people.who] * 2, "n": range(60)}))
    cluster.table(1).open()
    yakjob.dask.map_reduce(cluster, mapper(BY_COUNTRY), 1, "sums", lookup="people")
    assert cells_of(read_frame(cluster, "sums")) == [["x", 870, "p28"], ["y", 900, "p29"]]
    parts = cluster.table("sums").parts
    assert not all(parts) and [len(part.columns) for part in parts] == [3, 3, 3]

    others = mapper(BY_COUNTRY.replace("total", "other"))
    with pytest.raises(yakjob.Error, match="do not fit the columns"):
        yakjob.dask.map_reduce(cluster, others, 1, "sums", lookup="people", append=True)

    # Each person comes before their rows, though these are on an earlier shard.
    yakjob.dask.map_reduce(cluster, mapper(JOINING), ["people", 1], "joined")
    assert cells_of(read_frame(cluster, "joined")) == [["x", 870], ["y", 900]]
    assert_no_scratch(shards)


COUNTING = """
YAK_MERGE("INT64ADD");
MAP {
    for (volatile int i = 0; i < %d; i++) {}
    yak_count("seen", 1);
    yak_emit_i64(key + 4, 3, 1);
    return %s;
}"""
COUNTS = {b"%03d" % i: 3 for i in range(1000)}


def test_counters_bad_records_and_progress(cluster, shards):
    cluster.table(1).load(numbered(3000))
    code = mapper(COUNTING % (0, 'memcmp(key + 4, "500", 3) == 0'))
    with pytest.raises(yakjob.JobFailed, match='tcp://127.*returned 1 on key "k00.500"'):
        yakjob.dask.map_reduce(cluster, code, 1, 2)
    with pytest.raises(yakjob.JobFailed, match="3 bad records together"):
        yakjob.dask.map_reduce(cluster, code, 1, 2, max_bad_records=2)
    assert [client.tables() for client in cluster.clients] == [[1]] * 3
    steps = []
    result = yakjob.dask.map_reduce(
        cluster, code, 1, 2, max_bad_records=3, progress=lambda *step: steps.append(step)
    )
    assert (result.counters, result.bad_records) == ({"seen": 3000}, 3)
    assert [step for step in steps if step[1] == 1] == [
        (name, 1) for name in ("map", "deliver", "check", "commit")
    ]
    assert dict(cluster.table(2).items()) == {k: n for k, n in COUNTS.items() if k != b"500"}
    assert all(200 < len(part) < 500 for part in cluster.table(2).parts)
    assert_no_scratch(shards)


def test_an_operator_that_disagrees_is_refused_before_any_work(cluster):
    cluster.table(1).load(numbered(30))
    cluster.table(2).open(MergeOperator="APPEND")
    with pytest.raises(yakjob.JobFailed, match="YAK_MERGE asks for INT64ADD.*APPEND"):
        yakjob.dask.map_reduce(cluster, EXAMPLES / "wordcount.c", 1, 2)


def running_jobs(shard, kind):
    with yakjob.Client(shard.endpoint) as client:
        return [job for job in client.jobs() if job.type == kind and job.state == "running"]


def meanwhile(action):
    thread = threading.Thread(target=action)
    thread.start()
    return thread


def test_cancelling_reaches_every_shard(cluster, shards):
    cluster.table(1).load(numbered(3000))
    cancel = threading.Event()
    thread = meanwhile(
        lambda: until(lambda: all(running_jobs(shard, "map") for shard in shards)) and cancel.set()
    )
    with pytest.raises(yakjob.JobFailed, match="cancelled"):
        yakjob.dask.map_reduce(cluster, mapper(COUNTING % (2_000_000_000, 0)), 1, 2, cancel=cancel)
    thread.join()
    assert [client.history(count=1)[0].outcome for client in cluster.clients] == ["cancelled"] * 3
    assert all(job.outcome for client in cluster.clients for job in client.jobs())
    assert [client.tables() for client in cluster.clients] == [[1]] * 3


def test_a_dask_worker_killed_in_the_shuffle(scheduler, cluster, shards):
    """A stopped shard holds the shuffle open until the workers have been killed."""
    cluster.table(1).load(numbered(3000))
    pids = list(scheduler.run(os.getpid).values())
    threads = []

    def kill_workers():
        until(lambda: running_jobs(shards[0], "load") or running_jobs(shards[1], "load"))
        for pid in pids:
            os.kill(pid, signal.SIGKILL)
        shards[2].process.send_signal(signal.SIGCONT)

    def on_progress(step, done):
        if (step, done) == ("deliver", 0) and not threads:
            shards[2].process.send_signal(signal.SIGSTOP)
            threads.append(meanwhile(kill_workers))

    result = yakjob.dask.map_reduce(cluster, mapper(COUNTING % (0, 0)), 1, 2, progress=on_progress)
    threads[0].join()
    assert dict(cluster.table(2).items()) == COUNTS and result.counters == {"seen": 3000}
    assert_no_scratch(shards)
    scheduler.wait_for_workers(2)


def test_a_daemon_killed_and_restarted_in_the_job(cluster, shards):
    def kill_and_restart():
        until(lambda: running_jobs(shards[1], "map"))
        shards[1].kill()
        shards[1].start()

    cluster.table(1).load(numbered(3000))
    thread = meanwhile(kill_and_restart)
    result = yakjob.dask.map_reduce(cluster, mapper(COUNTING % (400_000, 0)), 1, 2)
    thread.join()
    assert "interrupted" in [job.outcome for job in cluster.clients[1].history()]
    assert dict(cluster.table(2).items()) == COUNTS and result.counters == {"seen": 3000}
    assert_no_scratch(shards)


def test_a_commit_that_is_cut_off_is_completed_by_running_it_again(cluster, shards):
    def obstruct(step, done):
        if (step, done) == ("check", 1):
            assert not any(2 in client.tables() for client in cluster.clients)
            cluster.clients[1].table(2).open(MergeOperator="INT64ADD").put({"obstacle": 1})

    cluster.table(1).load(numbered(3000, b"a m z"))
    with pytest.raises(yakjob.dask.CommitCutOff, match="call again with token=") as cut:
        yakjob.dask.map_reduce(cluster, example("wordcount.c"), 1, 2, progress=obstruct)
    assert cluster.clients[0].table(2) or cluster.clients[2].table(2)
    with pytest.raises(yakjob.Error, match="is prepared"):
        yakjob.dask.clean_up(cluster, cut.value.token)
    del cluster.clients[1].table(2)["obstacle"]
    for _ in range(2):
        result = yakjob.dask.map_reduce(
            cluster, example("wordcount.c"), 1, 2, token=cut.value.token
        )
        assert dict(cluster.table(2, bytes).items()) == dict.fromkeys([b"a", b"m", b"z"], i64(3000))
        assert result.records_in == 3000
        assert_no_scratch(shards)
