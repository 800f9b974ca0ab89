"""What people bring from the original YakDB: its clients' frames, and its tables on disk."""

import ctypes
import shutil

import pytest
import zmq

from harness import f64, i64, identity, until

T1 = b"\x01\x00\x00\x00"
T2 = b"\x02\x00\x00\x00"
ZERO = bytes(8)
ONE = b"\x01\x00\x00\x00\x00\x00\x00\x00"
TWO = b"\x02\x00\x00\x00\x00\x00\x00\x00"
ABC = [(b"a", b"1"), (b"b", b"2"), (b"c", b"3")]
PUT_ABC = [b"\x31\x01\x20\x00", T1, b"a", b"1", b"b", b"2", b"c", b"3"]
# The client's flag byte is one that this request does not have, so it comes back as an ID.
OPEN = b"\x31\x01\x01\x00"
OPENED = [b"\x31\x01\x01\x00\x00"]
DEFAULT_OPEN = [OPEN, T1, b"MergeOperator", b"REPLACE", b"CompressionMode", b"SNAPPY"]


@pytest.fixture
def daemon(launch):
    return launch("--exclusive-ends")


@pytest.fixture
def original(daemon):
    """A REQ socket, as the Python client and the `yak` command have, on a filled table."""
    original = daemon.client(zmq.REQ)
    assert original.exchange(*PUT_ABC) == [b"\x31\x01\x20\x00"]
    return original


def test_open_with_every_option(original, client):
    options = [
        b"LRUCacheSize",
        b"1000000",
        b"Blocksize",
        b"4096",
        b"WriteBufferSize",
        b"2000000",
        b"BloomFilterBitsPerKey",
        b"10",
        b"MergeOperator",
        b"NULAPPENDSET",
        b"CompressionMode",
        b"ZLIB",
    ]
    assert original.exchange(OPEN, T2, *options) == OPENED
    header, *info = original.exchange(b"\x31\x01\x06", T2)
    assert (header, info[-12:-4]) == (b"\x31\x01\x06\x00", options[:8])
    assert info[-4:] == options[10:] + options[8:10]
    assert original.exchange(b"\x31\x01\x20\x02id", T2, b"k", b"y\0x") == [b"\x31\x01\x20\x00id"]
    assert client.get(2, b"k") == [b"x\0y"]


def test_the_default_open_keeps_a_tables_operator(daemon, client):
    client.open(1, MergeOperator="INT64ADD")
    client.put(1, [(b"k", i64(2)), (b"k", i64(3))])
    assert daemon.client(zmq.REQ).exchange(*DEFAULT_OPEN) == OPENED
    info = client.info(1)
    assert (info["MergeOperator"], info["CompressionMode"]) == ("INT64ADD", "SNAPPY")
    client.put(1, {b"k": i64(1)})
    assert client.get(1, b"k") == [i64(6)]


# The client's call, its frames, the frames after the response's header, and the table afterwards.
CALLS = {
    "count(1, 'a', 'c')": ([b"\x31\x01\x11", T1, b"a", b"c"], [TWO], ABC),
    "scan(1, 'c', 'a', invert=True, limit=2)": (
        [b"\x31\x01\x13\x01", T1, TWO, b"c", b"a", b"", b"", ZERO],
        [b"c", b"3", b"b", b"2"],
        ABC,
    ),
    "scan(1, keyFilter=b'b')": (
        [b"\x31\x01\x13\x00", T1, b"", b"", b"", b"b", b"", ZERO],
        [b"b", b"2"],
        ABC,
    ),
    "list(1, skip=1)": ([b"\x31\x01\x14\x00", T1, b"", b"", b"", b"", b"", ONE], [b"b", b"c"], ABC),
    "deleteRange(1, 'b', 'c')": ([b"\x31\x01\x22", T1, b"", b"b", b"c"], [], ABC[::2]),
    "deleteRange(1, None, None, 2)": ([b"\x31\x01\x22", T1, TWO, b"", b""], [], ABC[2:]),
}


@pytest.mark.parametrize("call", CALLS)
def test_call(original, client, call):
    request, body, afterwards = CALLS[call]
    assert original.exchange(*request) == [request[0][:3] + b"\x00", *body]
    assert client.scan(1) == afterwards


def test_a_dump_pulls_until_a_response_has_no_records(original, client):
    started = original.exchange(b"\x31\x01\x42", T1, b"\xe8\x03\x00\x00", b"", b"", b"c")
    assert started == [b"\x31\x01\x42\x00", ONE]
    assert original.exchange(b"\x31\x01\x50", ONE) == [b"\x31\x01\x50\x02", b"a", b"1", b"b", b"2"]
    assert original.exchange(b"\x31\x01\x50", ONE) == [b"\x31\x01\x50\x01"]
    assert client.succeed(1)["records_out"] == 2


def test_the_asynchronous_client_gets_its_delimiter_and_request_ids_back(daemon, original):
    dealer = daemon.client(identity=b"\x15\xcd\x5b\x00\x00\x00\x00\x00")
    dealer.send(b"", b"\x31\x01\x13\x00\x01\x00\x00\x00", T1, ONE, b"b", b"", b"", b"", ZERO)
    dealer.send(b"", b"\x31\x01\x10\x02\x00\x00\x00", T1, b"c", b"x")
    assert dealer.receive() == [b"", b"\x31\x01\x13\x00\x01\x00\x00\x00", b"b", b"2"]
    assert dealer.receive() == [b"", b"\x31\x01\x10\x00\x02\x00\x00\x00", b"3", b""]


def test_writes_of_a_push_client_that_leaves_at_once(launch):
    daemon = launch("--listen-pull", "tcp://127.0.0.1:*")
    pusher = daemon.client(zmq.PUSH, "pull", linger=-1)
    pusher.send(*PUT_ABC)
    pusher.send(b"\x31\x01\x21\x00", T1, b"b")
    pusher.close()
    client = daemon.client()
    assert until(lambda: client.scan(1) == ABC[::2])


@pytest.mark.parametrize(
    "header, answer, message",
    [
        (b"\x00", b"\x31\x01\xff\x01", b"must start with 0x31"),
        (b"\x31\x01\x24\x00\x01", b"\x31\x01\x24\x01", b"frame"),
    ],
)
@pytest.mark.parametrize("ends", [(b"", b""), (b"a", b"c"), (b"8 bytes.", b"c")])
def test_copy_range_lacks_its_limit_frame(daemon, client, header, answer, message, ends):
    client.put(1, ABC)
    client.put(2, {b"b": b"old"})
    dealer = daemon.client()
    delimiter, got, text = dealer.exchange(b"", header, T1, T2, *ends)
    assert (delimiter, got) == (b"", answer) and message in text
    assert dealer.exchange(b"\x31\x01\x07") == [b"\x31\x01\x07\x00", T1, T2]
    assert (client.scan(1), client.scan(2)) == (ABC, [(b"b", b"old")])


# Our name, the name in the original's RocksDB files, operands, and their result.
OPERATORS = [
    ("INT64ADD", b"Int64 add", [i64(7), i64(-2), i64(10)], i64(15)),
    ("DADD", b"Double add", [f64(1.5), f64(2), f64(4)], f64(7.5)),
    ("DMUL", b"Double multiplication", [f64(1.5), f64(2), f64(4)], f64(12)),
    ("APPEND", b"AppendOperator", [b"a", b"bc", b"d"], b"abcd"),
    ("AND", b"Binary AND", [b"\x0f", b"\x3e", b"\xf7"], b"\x06"),
    ("OR", b"Binary OR", [b"\x01", b"\x03", b"\x10"], b"\x13"),
    ("XOR", b"Binary XOR", [b"\x01", b"\x03", b"\x10"], b"\x12"),
    ("LISTAPPEND", b"List append", [b"a", b"bc", b"d"], b"\1\0\0\0a\2\0\0\0bc\1\0\0\0d"),
    ("NULAPPEND", b"NUL-separated append", [b"b", b"a", b"b"], b"b\0a\0b"),
    ("NULAPPENDSET", b"NUL-separated set append", [b"c\0a", b"b", b"a"], b"a\0b\0c"),
]
SETTINGS = (
    "LRUCacheSize=16777216\nBlocksize=262144\nWriteBufferSize=67108864\n"
    "BloomFilterBitsPerKey=0\nCompressionMode=SNAPPY\nMergeOperator={}\n"
)


class Rocks:
    """A database whose merge operator has only a name. Two operands must not meet in it."""

    def __init__(self, folder, operator_name):
        self.library = ctypes.CDLL("librocksdb.so")
        name = ctypes.create_string_buffer(operator_name)
        self.callbacks = [
            ctypes.CFUNCTYPE(ctypes.c_void_p)(function)
            for function in (lambda: None, lambda: ctypes.addressof(name))
        ]
        nothing, get_name = self.callbacks
        operator = self.call("mergeoperator_create", None, *[nothing] * 4, get_name)
        options = self.call("options_create")
        self.call("options_set_create_if_missing", options, 1)
        self.call("options_set_compression", options, 1)
        self.call("options_set_merge_operator", options, operator)
        self.db = self.checked("open", options, bytes(folder))

    def call(self, name, *arguments):
        function = getattr(self.library, "rocksdb_" + name)
        function.restype = ctypes.c_void_p
        return ctypes.c_void_p(function(*arguments))

    def checked(self, name, *arguments):
        problem = ctypes.c_char_p()
        result = self.call(name, *arguments, ctypes.byref(problem))
        assert problem.value is None
        return result

    def write(self, how, key, value):
        self.checked(
            how,
            self.db,
            self.call("writeoptions_create"),
            key,
            ctypes.c_size_t(len(key)),
            value,
            ctypes.c_size_t(len(value)),
        )

    def flush(self):
        self.checked("flush", self.db, self.call("flushoptions_create"))

    def close(self):
        self.call("close", self.db)


def write_tables(folder):
    """Table 0 is plain. Each other has one operand in an SST file and one in the log."""
    rocks = Rocks(folder / "0", b"Replace")
    for key, value in [(b"", b"hidden"), *ABC]:
        rocks.write("put", key, value)
    rocks.close()
    (folder / "0.cfg").write_text(SETTINGS.format("REPLACE"))
    for number, (operator, name, operands, _) in enumerate(OPERATORS, 1):
        rocks = Rocks(folder / str(number), name)
        rocks.write("merge", b"k", operands[0])
        rocks.flush()
        rocks.write("merge", b"k", operands[1])
        rocks.close()
        (folder / f"{number}.cfg").write_text(SETTINGS.format(operator))


@pytest.fixture
def moved(daemon):
    """A client of a daemon whose directory held nothing but the original's `tables/`."""
    daemon.stop()
    shutil.rmtree(daemon.data)
    (daemon.data / "tables").mkdir(parents=True)
    write_tables(daemon.data / "tables")
    daemon.start()
    return daemon.client()


def test_tables_open_in_place_with_their_operators(daemon, moved):
    assert moved.tables() == list(range(len(OPERATORS) + 1))
    for number, (operator, _, operands, _) in enumerate(OPERATORS, 1):
        info = moved.info(number)
        assert (info["MergeOperator"], info["Blocksize"]) == (operator, "262144")
        moved.put(number, {b"k": operands[2]})
    client = moved
    for _ in ("as found", "compacted and restarted"):
        for number, (operator, _, _, result) in enumerate(OPERATORS, 1):
            assert client.scan(number) == [(b"k", result)], operator
            client.compact(number)
        client = daemon.restart()


def test_jobs_read_and_add_to_tables_opened_in_place(moved):
    lists = 1 + [operator[0] for operator in OPERATORS].index("LISTAPPEND")
    assert (moved.count(0), moved.dump(0)) == (3, dict(ABC))
    moved.put(0, {b"k": b"d"})
    moved.run(identity(), 0, lists)
    assert moved.get(lists, b"a", b"k") == [b"\1\0\0\0" b"1", OPERATORS[lists - 1][3]]


def test_a_record_under_the_empty_key_is_set_aside_before_a_job_needs_the_place(daemon, moved):
    moved.put(20, {b"k": b"v"})
    for _ in range(2):
        moved.run(identity(), 20, 0)
    moved.ask(0x08, b"copy")
    for folder in (daemon.data, daemon.data / "backups/copy"):
        files = {file.name: file.read_bytes() for file in folder.glob("tables/*.empty-key")}
        assert files == {"0.empty-key": b"hidden"}
    assert daemon.log().count("tables/0.empty-key") == 1
    assert moved.dump(0) == dict([*ABC, (b"k", b"v")])


@pytest.mark.parametrize("earlier_jobs", [0, 1, 3], ids=["the next", "another", "a forgotten"])
def test_a_number_under_the_empty_key_is_not_taken_for_a_commit(launch, earlier_jobs):
    """The record's value is the APID of the next job, another table's job, or a forgotten job."""
    daemon = launch("--history-jobs", 1)
    client = daemon.client()
    client.open(1)
    for _ in range(earlier_jobs):
        client.succeed(client.start_copy(1, 2))
    daemon.stop()
    rocks = Rocks(daemon.data / "tables/0", b"Replace")
    rocks.write("put", b"", ONE)
    rocks.close()
    daemon.start()
    apid = daemon.client().start(0x61, ZERO[:4])
    daemon.kill()
    daemon.start()
    assert daemon.client().job(apid)["outcome"] == "interrupted"
    assert (daemon.data / "tables/0.empty-key").read_bytes() == ONE
