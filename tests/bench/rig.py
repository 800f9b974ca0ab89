"""The benchmark's data, peers and meters."""

import contextlib
import gzip
import os
import random
import shutil
import socket
import statistics
import struct
import subprocess
import sys
import threading
import time
from pathlib import Path

from harness import BUILD, Daemon, u32, until

HERE = Path(__file__).resolve().parent
PROBE = BUILD / "tests/yakjob-probe"
TEXT, VISITS, OUTPUT, REGIONS, SHUFFLED = 1, 2, 3, 20, 21
COLUMNS = ["ip", "url", "date", "revenue", "agent", "country"]
MB = 1e6


def probe(*arguments):
    done = subprocess.run([PROBE, *map(str, arguments)], stdout=subprocess.PIPE, check=True)
    return [float(word) for word in done.stdout.split()]


@contextlib.contextmanager
def running(*command, **popen):
    with subprocess.Popen(list(map(str, command)), **popen) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def probe_server(*arguments):
    with running(PROBE, *arguments, stdout=subprocess.PIPE, text=True) as server:
        yield server.stdout.readline().strip()


@contextlib.contextmanager
def redis_server(folder):
    """With an append-only file that is synced every second, the nearest to an unsynced put."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with running(
        "redis-server",
        "--bind",
        "127.0.0.1",
        "--port",
        port,
        "--dir",
        folder,
        "--save",
        "",
        "--appendonly",
        "yes",
        stdout=subprocess.PIPE,
    ) as server:
        assert any(b"Ready to accept" in line for line in server.stdout)
        yield f"127.0.0.1:{port}"


def timed(action):
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def in_turn(rounds, **contenders):
    """Runs each contender once a round, and gives the median of the numbers that they return."""
    results = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, contender in contenders.items():
            results[name].append(contender())
    return {name: statistics.median(values) for name, values in results.items()}


def make_text(path, copies):
    text = gzip.open("/usr/share/dictd/gcide.dict.dz").read()
    text = text.translate(bytes(range(128)) + b"?" * 128).rstrip(b"\n") + b"\n"
    with open(path, "wb") as out:
        for _ in range(copies):
            out.write(text)
    return text.count(b"\n") * copies


def make_visits(path, lines):
    with open(path, "wb") as out:
        subprocess.run([PROBE, "visits", str(lines), str(lines // 5)], stdout=out, check=True)
    return lines


def make_regions(path, addresses):
    """One of 200 regions for each address that make_visits uses."""
    with open(path, "w") as out:
        out.write("key,value\n")
        for number in range(1, addresses + 1):
            address = socket.inet_ntoa(struct.pack(">I", number * 2654435761 % 2**32))
            out.write(f"{address},region{number % 200:03}\n")


def row_key(number):
    return struct.pack(">Q", number)


class DuckDB:
    """A process of its own, so that its peak memory is that of what it has run."""

    def __init__(self, work):
        command = [sys.executable, HERE / "duck.py", work / "duck.db"]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        self.peak = 0

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        self.process.stdin.close()
        self.process.wait()

    def run(self, sql):
        print(sql, file=self.process.stdin, flush=True)
        seconds, self.peak = map(float, self.process.stdout.readline().split())
        return seconds

    def create(self, table, query):
        self.run(f"DROP TABLE IF EXISTS {table}; CHECKPOINT")
        return self.run(f"CREATE TABLE {table} AS {query}; CHECKPOINT")

    def load(self, table, path):
        return self.create(
            table,
            (
                "SELECT (row_number() OVER ())::UBIGINT AS key, line FROM read_csv("
                f"'{path}', columns={{'line': 'VARCHAR'}}, delim=chr(1), quote='', escape='', "
                "header=false, auto_detect=false)"
            ),
        )


def memory_of(daemon):
    """Resident bytes of the daemon and its workers, with each shared mapping once."""
    total = 0
    for pid in [daemon.process.pid, *daemon.children()]:
        with contextlib.suppress(OSError, IndexError):
            status = Path(f"/proc/{pid}/status").read_text()
            total += sum(
                int(status.split(name)[1].split()[0]) * 1024 for name in ("RssAnon:", "RssFile:")
            )
    for fd in Path(f"/proc/{daemon.process.pid}/fd").iterdir():
        with contextlib.suppress(OSError):
            total += fd.stat().st_blocks * 512 if "memfd:" in os.readlink(fd) else 0
    return total


def peak_memory(daemon, action):
    """Sampling takes time, so a run that is timed does not use this."""
    samples = []
    done = threading.Event()

    def sample():
        while not done.wait(0.01):
            samples.append(memory_of(daemon))

    thread = threading.Thread(target=sample)
    thread.start()
    try:
        action()
    finally:
        done.set()
        thread.join()
    return max(samples)


class Rig:
    """A daemon with its default settings."""

    def __init__(self, work, rounds, scale):
        self.work = work
        self.rounds = rounds
        self.scale = scale
        self.daemon = Daemon(work)
        self.client = self.daemon.client()

    def load_lines(self):
        """Makes the two tables of raw lines."""
        self.files = {TEXT: self.work / "text.txt", VISITS: self.work / "visits.txt"}
        self.lines = {
            TEXT: make_text(self.files[TEXT], max(round(5 * self.scale), 1)),
            VISITS: make_visits(self.files[VISITS], round(5_000_000 * self.scale)),
        }
        for table in self.files:
            self.load(table)

    def restart(self, *flags):
        """Empties every cache of the daemon's. The kernel's page cache stays warm."""
        self.daemon.flags = list(flags)
        self.client = self.daemon.restart()
        self.client.socket.rcvtimeo = -1

    def truncate(self, table):
        """Also resets the merge operator, which a truncation keeps."""
        self.client.ask(0x04, u32(table))
        self.client.open(table, MergeOperator="REPLACE")
        self.client.ask(0x04, u32(table))

    def load(self, table, path=None):
        self.truncate(table)
        path = path or self.files[table]
        return timed(
            lambda: subprocess.run(
                [BUILD / "bin/yakjob", "load", "-q", "-s", self.daemon.endpoint, str(table), path],
                check=True,
            )
        )

    def put_in_random_order(self, table, path):
        """The same records as a load gives, left in whatever files the puts have led to."""
        self.truncate(table)
        records = [(row_key(n), line) for n, line in enumerate(path.read_bytes().splitlines(), 1)]
        self.lines[table] = len(records)
        random.Random(1).shuffle(records)
        for start in range(0, len(records), 10000):
            self.client.put(table, records[start : start + 10000])

    def rewrite_some(self, table, count):
        """Scattered puts that change no value, so that the results stay comparable."""
        for number in random.sample(range(1, self.lines[table] + 1), count):
            key = row_key(number)
            self.client.put(table, {key: self.client.get(table, key)[0]})

    def folder(self, table):
        return self.daemon.data / f"tables/{table}"

    def finish(self, apid):
        while (entry := self.client.wait_up_to(apid, 60000)).state != 0x40:
            pass
        assert entry["outcome"] == "succeeded", entry
        self.last_job = entry

    def run(self, code, table, workers=2, params=()):
        """The seconds from submit to Terminated, into an output table that does not exist."""
        self.truncate(OUTPUT)
        return timed(lambda: self.finish(self.client.submit(code, table, OUTPUT, workers, params)))

    def first_run(self, code, table, *arguments, flags=(), **options):
        """Opening the table may start a compaction of what was written, which is waited for."""
        self.restart(*flags)
        self.client.get(table, row_key(1))
        self.await_quiet()
        return self.run(code, table, *arguments, **options)

    def iterate(self, table, threads):
        seconds, records, _ = probe("iterate", self.folder(table), self.lines[table], threads)
        assert records == self.lines[table]
        return seconds

    def rewrite(self, table, threads):
        folder = self.work / "rewritten"
        folder.mkdir()
        seconds = probe("rewrite", self.folder(table), self.lines[table], threads, folder)[0]
        shutil.rmtree(folder)
        return seconds

    def await_quiet(self):
        """Until the daemon has stopped using the processor, as after a compaction."""

        def is_quiet():
            before = self.daemon.cpu_ticks()
            time.sleep(0.2)
            return self.daemon.cpu_ticks() == before

        until(is_quiet)
