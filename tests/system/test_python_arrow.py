"""A Python pull as an Arrow C stream, read by DuckDB's library and by a consumer of our own."""

import contextlib
import ctypes
import datetime
import gc
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas
import pytest
import zmq

import yakjob
from harness import ROOT, f64, mapper, u64
from libduckdb import DuckError, LibDuckDB, capsule_pointer
from test_python_catalog import DECLARING, load_raw
from yakjob.arrow import c_data, export
from yakjob.arrow.c_data import ArrowArray, ArrowArrayStream, ArrowSchema
from yakjob.link import Link
from yakjob.streams import NO_CHUNK
from yakjob.wire import Request

pytestmark = [
    pytest.mark.release,
    pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning"),
]


@pytest.fixture
def duck():
    with LibDuckDB() as library:
        yield library


def read(duck, source, select="*"):
    """The types as DuckDB sees them, and the rows."""
    duck.copy("t", source)
    types = ", ".join(" ".join(row[:2]) for row in duck.query("DESCRIBE t"))
    return types, duck.query(f"SELECT {select} FROM t")


def moved(structure):
    copy = type(structure).from_buffer_copy(structure)
    structure.release = type(structure.release)()
    return copy


def take_stream(source):
    capsule = source.__arrow_c_stream__()
    return moved(ArrowArrayStream.from_address(capsule_pointer(capsule, b"arrow_array_stream")))


def next_of(stream):
    array = ArrowArray()
    if stream.get_next(ctypes.addressof(stream), ctypes.addressof(array)) != 0:
        raise OSError(ctypes.string_at(stream.get_last_error(ctypes.addressof(stream))).decode())
    return array if array.release else None


def release(structure):
    structure.release(ctypes.addressof(structure))
    assert not structure.release


def frames():
    gc.collect()
    return [thing for thing in gc.get_objects() if type(thing) is zmq.Frame]


def test_keys_and_values(db, duck):
    table = db.table(1)
    table.open()
    assert read(duck, table.pull()) == ("key VARCHAR, value VARCHAR", [])
    table.load({"a": "", "é": "ü", "z": "x"})
    rows = [["a", ""], ["z", "x"], ["é", "ü"]]
    assert read(duck, table.pull(chunk_size=1)) == ("key VARCHAR, value VARCHAR", rows)
    assert read(duck, table.pull().to_arrow(binary=True))[0] == "key BLOB, value BLOB"
    assert read(duck, table.pull().to_arrow(keys=bytes))[0] == "key BLOB, value VARCHAR"
    with pytest.raises(yakjob.Error, match="not every key is the 8 bytes"):
        read(duck, table.pull().to_arrow(keys=int))

    # Together these two values are UTF-8.
    table.load({bytes(7) + b"\1": b"\xc3", bytes(6) + b"\1\0": b"\xa9"}, replace=True)
    assert read(duck, table.pull())[0] == "key BLOB, value BLOB"
    assert read(duck, table.pull().to_arrow(keys=int)) == (
        "key UBIGINT, value BLOB",
        [["1", r"\xC3"], ["256", r"\xA9"]],
    )
    for operator, number, name in [("INT64ADD", -(2**63), "BIGINT"), ("DADD", 0.5, "DOUBLE")]:
        db.table(operator).open(MergeOperator=operator)
        db.table(operator).put({"odd": number})
        expected = (f"key VARCHAR, value {name}", [["odd", str(number)]])
        assert read(duck, db.table(operator).pull()) == expected


def test_a_renewal_past_the_last_chunk_is_only_refused(db):
    db.table(1).load({"a": "1"})
    pull = db.table(1).pull()
    assert list(pull) == [(b"a", b"1")]
    with contextlib.closing(Link(db.settings)) as link, pytest.raises(yakjob.Refused):
        link.call(Request.PULL_CHUNK, [u64(pull.job.apid), u64(NO_CHUNK)])


def test_columns_of_every_layout(db, client, duck):
    time = datetime.datetime(1969, 12, 31, 23, 59, 59, 999999, tzinfo=datetime.timezone.utc)
    given = [["é", 2.5, -7, time], ['a,"b"', None, 2**62, None], [None, -1.5, None, None]]
    table = db.table("t")
    table.load(pandas.DataFrame([*given, ["", 0.0, 0, time]] * 3, columns=[*"sxnt"], dtype=object))
    types = "s VARCHAR, x DOUBLE, n BIGINT, t TIMESTAMP WITH TIME ZONE"
    rows = [["é", "2.5", "-7", "-1"], ['a,"b"', None, str(2**62), None], [None, "-1.5", None, None]]
    rows = [*rows, ["", "0.0", "0", "-1"]] * 3
    for size in (1, 100):
        assert read(duck, table.pull(chunk_size=size), "s, x, n, epoch_us(t)") == (types, rows)
    assert read(duck, table.pull(limit=0)) == (types, [])
    assert read(duck, db.table(table.number).pull())[0] == types
    assert read(duck, table.pull().to_arrow(columns=False))[0] == "key BLOB, value VARCHAR"

    # The first record needs reading row by row. NaN is not null.
    table.put({1: b'\xff",nan,,9999-12-31', 2: b"a,nan,1,"})
    for size in (1, 100):
        assert read(duck, table.pull(limit=2, chunk_size=size), "s, x, n, epoch_us(t)") == (
            types.replace("VARCHAR", "BLOB"),
            [[r"\xFF\x22", "nan", None, "253402214400000000"], ["a", "nan", "1", None]],
        )

    objects = [(b"1", b'{"n": 9007199254740993, "s": [1], "x": 0.5}'), (b"2", b'{"s": "NA"}')]
    expected = [[str(2**53 + 1), "[1]", "0.5"], [None, "NA", None]]
    for schema in ("json", "json\ni64 last n\ntext last s\nf64 last x"):
        load_raw(client, 1, schema, objects)
        source = db.table(1).pull().to_arrow(columns=True)
        assert read(duck, source) == ("n BIGINT, s VARCHAR, x DOUBLE", expected)
    load_raw(client, 1, "plain\ni64 key \\xff\nf64 last x", [(bytes(7) + b"\2", f64(1.5))])
    source = db.table(1).pull().to_arrow(columns=True)
    assert read(duck, source) == (r"\xff BIGINT, x DOUBLE", [["2", "1.5"]])

    given = [["b", 2.5, -7, time], ["a", None, None, None]]
    db.table(1).load(pandas.DataFrame(given, columns=[*"sxnt"], dtype=object), replace=True)
    db.run(mapper(DECLARING), 1, 2).wait()
    assert read(duck, db.table(2).pull(), "s, x, n, epoch_us(t), last, total, mean")[1] == [
        ["b", "2.5", "-7", "-1000000", "b", "-14", "-6.5"],
        ["a", None, None, None, "a", None, None],
    ]


def test_no_digit_is_lost(db, client, duck):
    nested = '{"a": [1.10, 1E400, -0, 12345678901234567890.5], "\\u00e9":"\\/"}'
    objects = [(b"1", b'{"s" : %s, "n":-0}' % nested.encode()), (b"2", b'{"s":1.50,"n":"x"}')]
    for schema in ("json", "json\ntext last s\ntext last n"):
        load_raw(client, 1, schema, objects)
        for size in (1, 100):
            source = db.table(1).pull(chunk_size=size).to_arrow(columns=True)
            assert read(duck, source)[1] == [[nested, "-0"], ["1.50", "x"]]

    # As Go and jq write the double -0.0.
    zeros = [(b"1", b'{"n":-0}'), (b"2", b'{"n":0}'), (b"3", b'{"n":0.5}')]
    for schema in ("json", "json\nf64 last n"):
        load_raw(client, 1, schema, zeros)
        source = db.table(1).pull().to_arrow(columns=True)
        assert read(duck, source)[1] == [["-0.0"], ["0.0"], ["0.5"]]

    wide = str(2**53 + 1)
    load_raw(client, 1, "json", [(b"1", b'{"n":%s}' % wide.encode()), (b"2", b'{"n":0.50}')])
    assert read(duck, db.table(1).pull().to_arrow(columns=True))[1] == [[wide], ["0.50"]]

    # Puts are not checked against the columns.
    for schema, value, cause in [
        ("csv\nf64 last n", wide, "a double would round"),
        ("json\nf64 last n", f'{{"n":-{wide}}}', "a double would round"),
        ("csv\ntime last t", "1970-01-01T00:00:00.0000001", "has nanoseconds; .*to_pandas"),
        ("csv\ntime last t", "1970-01-01t00:00:00.0000001", "has nanoseconds"),
        ("csv\nnanos last t", "2263-01-01", "from 1677 to 2262"),
    ]:
        load_raw(client, 1, schema, [(b"k", value.encode())])
        with pytest.raises(yakjob.Error, match=cause):
            read(duck, db.table(1).pull().to_arrow(columns=True))

    nanoseconds = [-1, 1_700_000_000_123_456_789, 2**63 - 1]
    db.table("t").load(pandas.DataFrame({"t": pandas.to_datetime(nanoseconds, unit="ns")}))
    stream = take_stream(db.table("t").pull(chunk_size=1))
    schema = ArrowSchema()
    assert stream.get_schema(ctypes.addressof(stream), ctypes.addressof(schema)) == 0
    assert ArrowSchema.from_address(schema.children[0]).format == b"tsn:UTC"
    for expected in nanoseconds:
        batch = next_of(stream)
        times = ArrowArray.from_address(batch.children[0])
        assert ctypes.c_int64.from_address(times.buffers[1]).value == expected
        release(batch)
    release(schema)
    release(stream)


def test_a_table_is_whole_or_an_error(db, duck, monkeypatch):
    monkeypatch.setattr(export, "SAMPLE_BYTES", 1000)
    before = len(frames())
    table = db.table("t")
    table.load(pandas.DataFrame({"n": range(50000), "s": "text"}))
    pull = table.pull(chunk_size=100)
    other = take_stream(pull)
    whole = [["50000", str(sum(range(50000)))]]
    assert read(duck, pull, "count(s), sum(n)")[1] == whole
    for again in (pull.__arrow_c_stream__, pull.to_pandas, pull.to_arrow().__arrow_c_stream__):
        with pytest.raises(yakjob.Error, match="has been read"):
            again()
    with pytest.raises(OSError, match="has been read"):
        next_of(other)
    release(other)

    with duck.view("once", table.pull()):
        duck.query("CREATE TABLE first AS FROM once")
        with pytest.raises(DuckError, match="has been read"):
            duck.query("FROM once")

    table[10**6] = b"1,\xff"
    with pytest.raises(DuckError, match="column 's' began as text.*binary=True"):
        read(duck, table.pull(chunk_size=1000))
    assert read(duck, table.pull(chunk_size=1000).to_arrow(binary=True), "max(s)")[1] == [[r"\xFF"]]
    table[10**6] = "one,text"
    with pytest.raises(DuckError, match=r"key b'.*B@' cannot be read"):
        read(duck, table.pull(chunk_size=1000))

    pull = table.pull(chunk_size=10)
    stream = take_stream(pull)
    pull.job.cancel()
    for _ in range(2):
        with pytest.raises(OSError, match="cancel"):
            while array := next_of(stream):
                release(array)
    release(stream)
    del pull, again
    table.drop()
    assert len(frames()) == before


def test_arrays_are_the_received_frames_and_outlive_all_else(daemon, monkeypatch):
    monkeypatch.setattr(export, "SAMPLE_BYTES", 1)
    frames_before, lent_before = len(frames()), len(c_data._lent)
    records = {b"%05d" % n: b"v" * (n % 37) for n in range(30000)}
    for size in (3, 5000):
        with yakjob.Client(daemon.endpoint) as db:
            db.table(1).load(records, replace=True)
            pull = db.table(1).pull(chunk_size=size)
        stream, schema = take_stream(pull), ArrowSchema()
        apid = pull.job.apid
        del pull
        assert stream.get_schema(ctypes.addressof(stream), ctypes.addressof(schema)) == 0
        with ThreadPoolExecutor(1) as thread:
            batches = [thread.submit(next_of, stream).result() for _ in range(4)]
            values = [moved(ArrowArray.from_address(batch.children[1])) for batch in batches]
            field = moved(ArrowSchema.from_address(schema.children[1]))
            list(thread.map(release, [stream, schema, *batches]))
        assert daemon.client().wait_up_to(apid, 0).state == 0x40

        received = {ctypes.addressof((ctypes.c_char * 0).from_buffer(each)) for each in frames()}
        found = []
        for array in values:
            assert array.buffers[1] % 8 == 0 and array.buffers[2] in received
            assert size == 3 or array.buffers[1] in received
            offsets = (ctypes.c_int32 * (size + 1)).from_address(array.buffers[1])
            data = ctypes.string_at(array.buffers[2], offsets[size])
            found += [data[start:end] for start, end in zip(offsets, offsets[1:])]
            release(array)
        assert found == list(records.values())[: 4 * size]
        assert (field.name, field.format) == (b"value", b"u")
        release(field)
    assert (len(frames()), len(c_data._lent)) == (frames_before, lent_before)


UNTIDY_PROGRAM = """
import ctypes, functools, operator, signal, sys
sys.modules["numpy"] = None
# A shell starts its background commands with Ctrl-C ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)
import yakjob
from libduckdb import LibDuckDB, capsule_pointer
from yakjob.arrow.c_data import ArrowArray, ArrowArrayStream

table = yakjob.Client(sys.argv[1]).table(1)
try:
    [table.pull().__arrow_c_stream__(), {}["in flight"]]
except KeyError as error:
    print(error)

def started():
    capsule = table.pull(chunk_size=1).__arrow_c_stream__()
    address = capsule_pointer(capsule, b"arrow_array_stream")
    stream, array = ArrowArrayStream.from_address(address), ArrowArray()
    assert stream.get_next(address, ctypes.addressof(array)) == 0
    return capsule, stream, address, array

# No Python runs between the signal and get_next, as when a consumer is at work.
capsule, stream, address, array = started()
interrupt = functools.partial(ctypes.CDLL(None)["raise"], signal.SIGINT)
get_next = functools.partial(stream.get_next, address, ctypes.byref(array))
codes = list(map(operator.methodcaller("__call__"), [interrupt, get_next]))
print(codes[1], ctypes.string_at(stream.get_last_error(address)).decode())

class Consumer:
    def __init__(self):
        self.capsule, _, _, self.array = started()
        self.address, self.write = ctypes.addressof(self.array), sys.stdout.write

    def __del__(self):
        self.array.release(self.address)
        self.write(f"released: {not self.array.release}")

left_for_the_exit = Consumer()
duck = LibDuckDB()
left_open = duck.view("t", table.pull())
left_open.__enter__()
print(duck.query("FROM t LIMIT 1"))
"""


def test_exceptions_in_flight_ctrl_c_and_exit(db, daemon):
    db.table(1).load({"a": "1", "b": "2", "c": "3"})
    paths = os.pathsep.join([str(ROOT / "api/python"), str(ROOT / "tests/system")])
    done = subprocess.run(
        [sys.executable, "-X", "dev", "-c", UNTIDY_PROGRAM, daemon.endpoint],
        env={**os.environ, "PYTHONPATH": paths},
        capture_output=True,
        text=True,
        timeout=60,
    )
    lines = ["'in flight'", "5 yakjob: KeyboardInterrupt", "[['a', '1']]", "released: True"]
    assert (done.stderr, done.stdout.splitlines(), done.returncode) == ("", lines, 0)
