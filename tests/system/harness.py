"""Starts real daemons, and talks to them in raw frames so that no client code hides a fault."""

import contextlib
import functools
import http.client
import os
import re
import signal
import struct
import subprocess
import time
from pathlib import Path

import zmq

from addresses import on_host, own_host

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("YAKJOB_BUILD", ROOT / "build")).resolve()
BIN = BUILD / "bin"
EXAMPLES = ROOT / "examples"
CLANG = "clang-" + os.environ.get("YAKJOB_LLVM", "22")
PATIENCE = int(os.environ.get("YAKJOB_PATIENCE", 60))

INITIALIZING, RUNNING, TERMINATING, TERMINATED = 0x10, 0x20, 0x30, 0x40


def u32(number):
    return struct.pack("<I", number)


def u64(number):
    return b"" if number is None else struct.pack("<Q", number)


def i64(number):
    return struct.pack("<q", number)


def f64(number):
    return struct.pack("<d", number)


def to_bytes(value):
    return value if isinstance(value, bytes) else str(value).encode()


def flatten(pairs):
    return [to_bytes(item) for pair in dict(pairs).items() for item in pair]


def pairs(frames):
    return list(zip(frames[0::2], frames[1::2], strict=True))


def columns(records):
    """The four frames of a chunk."""
    frames = []
    for side in (0, 1):
        offsets = [0]
        for record in records:
            offsets.append(offsets[-1] + len(record[side]))
        frames.append(struct.pack(f"<{len(offsets)}I", *offsets))
        frames.append(b"".join(record[side] for record in records))
    return frames


def from_columns(frames):
    assert len(frames) == 4
    sides = []
    for packed, data in pairs(frames):
        offsets = struct.unpack(f"<{len(packed) // 4}I", packed)
        sides.append([data[a:b] for a, b in zip(offsets, offsets[1:])])
    return list(zip(*sides, strict=True))


def numbered(count, value=b"v%d"):
    return [(b"k%06d" % i, value % i if b"%" in value else value) for i in range(count)]


def until(condition, what="the condition"):
    """Waits for a true result, and returns it."""
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"{what} did not come true"
        time.sleep(0.005)
    return result


PRELUDE = """
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <yakjob/mapper.h>
#define MAP int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)
#define REDUCE int yak_reduce(const char *key, size_t key_len)
#define COMBINE int yak_combine(const char *key, size_t key_len)
#define KEY_IS(text) (key_len == strlen(text) && memcmp(key, text, key_len) == 0)
#define PASS yak_emit(key, key_len, value, value_len)
#line 1 "mapper.c"
"""


@functools.cache
def compile_text(source, *flags, clang=CLANG, language="c"):
    command = [clang, "-x", language, "-c", "-emit-llvm", "-O2", "-I", ROOT / "api/include"]
    return subprocess.run(
        [*command, *flags, "-o", "-", "-"],
        input=source.encode(),
        stdout=subprocess.PIPE,
        check=True,
    ).stdout


def mapper(source, *flags, **how):
    return compile_text(PRELUDE + source, *flags, **how)


def example(name, *flags, **how):
    language = "c++" if name.endswith(".cpp") else "c"
    return compile_text((EXAMPLES / name).read_text(), *flags, language=language, **how)


def identity():
    return mapper("MAP { PASS; return 0; }")


def spinner():
    """Says that it has started, and never returns from its first record."""
    return mapper('MAP { yak_log("spinning"); for (volatile int i = 0;; i = 1) {} }')


class Refused(Exception):
    def __init__(self, frames):
        message, self.code, rest = frames[-1].decode().split("\0")
        assert message and self.code and not rest
        super().__init__(message)
        self.status = frames[0][3]
        self.frames = frames


class Entry(dict):
    """A job's statistics; whole numbers are ints."""

    def __init__(self, header, frames):
        super().__init__(
            (name.decode(), int(value) if re.fullmatch(rb"-?\d+", value) else value.decode())
            for name, value in pairs(frames)
        )
        self.apid, self.type, self.state = struct.unpack("<QBB", header)

    @property
    def counters(self):
        return {name[8:]: value for name, value in self.items() if name.startswith("counter.")}


def entries(frames):
    found = []
    while frames:
        end = frames.index(b"")
        found.append(Entry(frames[0], frames[1:end]))
        frames = frames[end + 1 :]
    return found


class Client:
    def __init__(self, endpoint, kind=zmq.DEALER, **options):
        self.socket = zmq.Context.instance().socket(kind)
        self.socket.linger = 0
        self.socket.rcvtimeo = self.socket.sndtimeo = PATIENCE * 1000
        for name, value in options.items():
            setattr(self.socket, name, value)
        self.socket.connect(endpoint)

    def close(self):
        self.socket.close()

    def send(self, *frames):
        self.socket.send_multipart(frames)

    def receive(self):
        return self.socket.recv_multipart()

    def exchange(self, *frames):
        self.send(*frames)
        return self.receive()

    def ask(self, kind, *frames, flags=b""):
        """The frames after the header, which must say success."""
        response = self.exchange(bytes([0x31, 1, kind]) + flags, *frames)
        assert response[0][:3] == bytes([0x31, 1, kind]) and len(response[0]) == 4
        if response[0][3] != 0:
            raise Refused(response)
        return response[1:]

    def open(self, table, **options):
        self.ask(0x01, u32(table), *flatten(options))

    def info(self, table):
        return {k.decode(): v.decode() for k, v in pairs(self.ask(0x06, u32(table)))}

    def tables(self):
        return [struct.unpack("<I", frame)[0] for frame in self.ask(0x07)]

    def find(self, name):
        return struct.unpack("<I", self.ask(0x09, to_bytes(name))[0])[0]

    def reserve(self, name):
        return struct.unpack("<I", self.ask(0x0A, to_bytes(name))[0])[0]

    def rename(self, table, name):
        self.ask(0x0B, u32(table), to_bytes(name))

    def truncate(self, table):
        self.ask(0x04, u32(table))

    def describe(self, *tables):
        """Each table's description, by its number."""
        frames, found = self.ask(0x0C, *map(u32, tables), flags=b"\x01"), {}
        while frames:
            end = frames.index(b"")
            table = {name.decode(): value.decode() for name, value in pairs(frames[:end])}
            found[int(table["table"])], frames = table, frames[end + 1 :]
        return found

    def columns_of(self, table):
        return self.describe(table)[table].get("columns")

    def compact(self, table):
        self.ask(0x03, u32(table), b"", b"")

    def put(self, table, records, flags=0):
        records = list(records.items() if isinstance(records, dict) else records)
        self.ask(0x20, u32(table), *columns(records), flags=bytes([flags | 0x04]))

    def get(self, table, *keys):
        return self.ask(0x10, u32(table), *keys)

    def count(self, table, start=b"", end=b"", **options):
        return struct.unpack("<Q", self.ask(0x11, u32(table), start, end, *flatten(options))[0])[0]

    def scan(
        self,
        table,
        start=b"",
        end=b"",
        limit=None,
        key_filter=b"",
        value_filter=b"",
        skip=None,
        invert=False,
    ):
        frames = [u32(table), u64(limit), start, end, key_filter, value_filter, u64(skip)]
        return pairs(self.ask(0x13, *frames, flags=bytes([invert])))

    def records(self, table):
        """The whole table, through a pull job."""
        apid = self.start_pull(table, 100000, options={"format": "columns"})
        while (chunk := self.chunk(apid))[0] != 0x01:
            yield from from_columns(chunk[1])

    def dump(self, table):
        return dict(self.records(table))

    def start(self, kind, *frames):
        (apid,) = self.ask(kind, *frames)
        return struct.unpack("<Q", apid)[0]

    def submit(self, code, source=1, target=2, workers=2, params=()):
        return self.start(0x41, u32(source), u32(target), u32(workers), *flatten(params), b"", code)

    def start_pull(self, table, size=None, start=b"", end=b"", limit=None, options=(), kind=0x42):
        size = b"" if size is None else u32(size)
        return self.start(kind, u32(table), size, u64(limit), start, end, *flatten(options))

    def start_copy(self, source, target, start=b"", end=b"", limit=None, options=()):
        return self.start(0x60, u32(source), u32(target), u64(limit), start, end, *flatten(options))

    def send_load(self, table, records, schema=None, **options):
        """Sends all of a load and its commit, and gives its APID."""
        apid = self.start(0x61, u32(table), *flatten(options))
        self.ask(0x62, u64(apid), u64(0), *columns(list(dict(records).items())))
        self.ask(0x63, u64(apid), u64(1), *flatten({"columns": schema} if schema else {}))
        return apid

    def load(self, *args, **kwargs):
        return self.succeed(self.send_load(*args, **kwargs))

    def rerun(self, apid, **options):
        return self.start(0x47, u64(apid), *flatten(options))

    def search(self, options, before=0, count=100):
        frames = self.ask(0x48, u64(before), u64(count), *flatten(options), flags=b"\x04")
        return [entry.apid for entry in entries(frames)]

    def chunk(self, apid, number=None):
        """The flag and the frames after the header."""
        frames = [u64(apid)] if number is None else [u64(apid), u64(number)]
        header, *rest = self.exchange(b"\x31\x01\x50", *frames)
        assert header[:3] == b"\x31\x01\x50"
        return header[3], rest

    def drain(self, apid, as_columns=False):
        records = []
        while (chunk := self.chunk(apid))[0] != 0x01:
            assert chunk[0] in (0x00, 0x02), chunk
            records += from_columns(chunk[1]) if as_columns else pairs(chunk[1])
        return records

    def job(self, apid):
        (entry,) = entries(self.ask(0x48, u64(apid), flags=b"\x00"))
        return entry

    def jobs(self):
        return entries(self.ask(0x48, flags=b"\x00"))

    def log(self, apid):
        return self.ask(0x48, u64(apid), flags=b"\x01")[0].decode()

    def bad_records(self, apid):
        return {key: cause.decode() for key, cause in pairs(self.ask(0x48, u64(apid), flags=b"\3"))}

    def cancel(self, apid):
        self.ask(0x49, u64(apid))

    def wait_up_to(self, apid, milliseconds):
        (entry,) = entries(self.ask(0x4A, u64(apid), u32(milliseconds)))
        return entry

    def wait(self, apid):
        entry = self.wait_up_to(apid, PATIENCE * 900)
        assert entry.state == TERMINATED
        return entry

    def succeed(self, apid):
        entry = self.wait(apid)
        assert entry["outcome"] == "succeeded", (entry, self.log(apid))
        return entry

    def run(self, code, *args, **kwargs):
        return self.succeed(self.submit(code, *args, **kwargs))

    def run_failing(self, code, *args, **kwargs):
        entry = self.wait(self.submit(code, *args, **kwargs))
        assert entry["outcome"] == "failed", entry
        return entry

    def spin(self, *args, **kwargs):
        """Starts a job that never ends, and waits until its mapper runs."""
        apid = self.submit(spinner(), *args, **kwargs)
        until(lambda: "spinning" in self.log(apid))
        return apid


class Server:
    """Has a `process`, a `log_path` and `close_clients`."""

    def log(self):
        return self.log_path.read_text()

    def await_exit(self):
        status = self.process.wait(PATIENCE)
        self.process = None
        self.close_clients()
        return status

    def stop(self):
        """A sanitizer's finding, a leak included, makes the exit status non-zero."""
        if self.process is not None:
            self.process.send_signal(signal.SIGTERM)
            try:
                assert self.await_exit() == 0, self.log()
            finally:
                self.kill()

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.await_exit()


class Daemon(Server):
    def __init__(self, folder, *flags, env=(), wrapper=(), **popen):
        """`wrapper` is a command that ends by executing the daemon."""
        self.wrapper = wrapper
        self.folder = Path(folder)
        self.data = self.folder / "data"
        self.host = own_host()
        self.flags = list(flags)
        self.clients = []
        self.process = None
        self.starts = 0
        self.start(env=env, **popen)

    def command(self):
        listen = [] if "--listen" in self.flags else ["--listen", "tcp://127.0.0.1:*"]
        flags = ["--data-dir", self.data, *on_host(self.host, listen + self.flags)]
        return [*self.wrapper, BIN / "yakjobd", *flags]

    def start(self, env=(), **popen):
        self.starts += 1
        self.log_path = self.folder / f"daemon-{self.starts}.log"
        # With malloc as users have it, not as scripts/test.sh tunes it.
        env = {**os.environ, "GLIBC_TUNABLES": "", **dict(env)}
        with open(self.log_path, "wb") as log:
            self.process = subprocess.Popen(self.command(), stderr=log, env=env, **popen)
        until(lambda: "is ready" in self.log() or self.process.poll() is not None, "start-up")
        assert "is ready" in self.log(), self.log()
        self.endpoints = dict(re.findall(r"(\w+) socket listening on (\S+)", self.log()))
        self.endpoint = self.endpoints.get("main")

    def client(self, kind=zmq.DEALER, door="main", **options):
        self.clients.append(Client(self.endpoints[door], kind, **options))
        return self.clients[-1]

    def close_clients(self):
        while self.clients:
            self.clients.pop().close()

    def restart(self, **how):
        self.stop()
        self.start(**how)
        return self.client()

    def keep_port(self):
        """Makes later starts listen where this one does."""
        self.flags += ["--listen", self.endpoint]

    def children(self):
        found = []
        for task in Path(f"/proc/{self.process.pid}/task").iterdir():
            try:
                found += map(int, (task / "children").read_text().split())
            except (FileNotFoundError, ProcessLookupError):
                continue  # The thread has ended.
        return found

    def template(self):
        """The process ID of the child that workers are forked from, or None."""
        return next((pid for pid in self.children() if name_of(pid) == "yakjob-template"), None)

    def workers(self):
        """The process IDs of its other children, including those that are kept ready."""
        return [pid for pid in self.children() if name_of(pid) not in ("yakjob-template", None)]

    def signal_workers(self, number):
        for worker in self.workers():
            os.kill(worker, number)

    def descriptors(self):
        return list(Path(f"/proc/{self.process.pid}/fd").iterdir())

    def http(self, path, host=None, method="GET"):
        """The status and the body."""
        connection = http.client.HTTPConnection(self.endpoints["http"].split("/")[2])
        with contextlib.closing(connection):
            connection.request(method, path, headers={"Host": host} if host else {})
            response = connection.getresponse()
            return response.status, response.read().decode()

    def metrics(self):
        samples = re.findall(r"^yakjob_(.*) (\S+)$", self.http("/metrics")[1], re.M)
        return {name: float(value) for name, value in samples}

    def status(self, name):
        """A number from /proc/PID/status."""
        text = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.search(rf"^{name}:\s+(\d+)", text, re.M).group(1))

    def cpu_ticks(self):
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rsplit(") ", 1)[1].split()
        return int(fields[11]) + int(fields[12])

    def cli(self, *arguments, check=True, **run):
        done = subprocess.run(
            [BIN / "yakjob", *map(str, arguments)],
            env={**os.environ, "YAKJOB_SERVER": self.endpoint},
            capture_output=True,
            timeout=PATIENCE,
            **run,
        )
        assert not check or done.returncode == 0, done.stderr.decode()
        return done


def name_of(pid):
    try:
        return Path(f"/proc/{pid}/comm").read_text().strip()
    except (FileNotFoundError, ProcessLookupError):
        return None


def is_gone(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rsplit(") ", 1)[1].startswith("Z")
    except (FileNotFoundError, ProcessLookupError):
        return True
