"""A small scalephant client. A tuple is (key, timestamp, box, data), and a box is floats."""

import struct
from concurrent.futures import ThreadPoolExecutor

from gateway_harness import ANY_PORT, Peer

OK, ERROR, TABLES, TUPLE, START, END = 0, 3, 4, 5, 6, 7
TOMBSTONE = None
SPEC_FLAGS = ("--scalephant", ANY_PORT, "--scalephant-layout", "spec")


def floats(box, order):
    return struct.pack(f"{order}{len(box)}f", *box)


def stored(timestamp, box, data):
    """The value that the daemon has for a tuple."""
    return struct.pack("<qI", timestamp, 4 * len(box)) + floats(box, "<") + data


class Layout:
    """Makes requests."""

    def __init__(self, name):
        self.is_a = name == "a"
        self.order = "<" if self.is_a else ">"

    def frame(self, kind, body=b""):
        routing = b"" if self.is_a else bytes(4)
        return bytes([1, kind, 0, 7]) + routing + struct.pack(">Q", len(body)) + body

    def insert(self, table, key, timestamp, box, data):
        head = struct.pack(">HHIIq", len(table), len(key), 4 * len(box), len(data), timestamp)
        return self.frame(0, head + table + key + floats(box, self.order) + data)

    def delete(self, table, key):
        return self.frame(1, struct.pack(">HH", len(table), len(key)) + table + key)

    def delete_table(self, table):
        return self.frame(2, struct.pack(">H", len(table)) + table)

    def list(self):
        return self.frame(3)

    def get(self, table, key):
        return self.frame(5, struct.pack(">BHH", 1, len(table), len(key)) + table + key)

    def box(self, table, box):
        head = struct.pack(">BxHH" if self.is_a else ">BxHI", 2, len(table), 4 * len(box))
        return self.frame(5, head + table + floats(box, self.order))

    def after(self, table, timestamp):
        return self.frame(5, struct.pack(">B3xqH", 3, timestamp, len(table)) + table)

    def create(self, group, replication=1):
        return self.frame(7, struct.pack(">HH", len(group), replication) + group)

    def delete_group(self, group):
        return self.frame(8, struct.pack(">H", len(group)) + group)

    def files(self, tuples):
        """The three files of an SSTable. A tombstone has TOMBSTONE for its box."""
        records, offsets = bytearray(b"scalephant"), bytearray(b"scalephant")
        for key, timestamp, box, data in tuples:
            box, data = (b"DEL", b"DEL") if box is TOMBSTONE else (floats(box, self.order), data)
            offsets += struct.pack(self.order + "I", len(records))
            records += struct.pack(self.order + "HIIq", len(key), len(box), len(data), timestamp)
            records += key + box + data
        return b"tuples: %d\n" % len(tuples), bytes(records), bytes(offsets)

    def transfer(self, table, *files):
        head = struct.pack(">H2xQQQ", len(table), *map(len, files))
        return self.frame(6, head + table + b"".join(files))


class Scalephant(Peer):
    order = ">"

    def receive(self):
        """One frame: its type, and its body or its tuple."""
        kind, size = struct.unpack(">3xBQ", self.read(12))
        body = self.read(size)
        if kind != TUPLE:
            return kind, body
        name_size, key_size, box_size, _, timestamp = struct.unpack_from(">HHIIq", body)
        key = body[20 + name_size :][:key_size]
        rest = body[20 + name_size + key_size :]
        box = struct.unpack(f"{self.order}{box_size // 4}f", rest[:box_size])
        return kind, (key, timestamp, box, rest[box_size:])

    def rest_of_result(self):
        """Its tuples in order, or the text of the error that cut it short."""
        tuples = []
        while (frame := self.receive())[0] == TUPLE:
            tuples.append(frame[1])
        assert frame[0] in (END, ERROR)
        return sorted(tuples) if frame[0] == END else frame[1][2:].decode()

    def reply(self):
        """OK, an error's text, a tuple, a list of tuples, or the bytes of a list of tables."""
        kind, body = self.receive()
        if kind == START:
            return self.rest_of_result()
        if kind == ERROR:
            return body[2:].decode()
        assert kind in (OK, TABLES, TUPLE)
        return OK if kind == OK else body

    def ask(self, request):
        self.send(request)
        return self.reply()

    def exchange(self, *requests):
        with ThreadPoolExecutor(1) as thread:
            sending = thread.submit(self.send, b"".join(requests))
            replies = [self.reply() for _ in requests]
            sending.result()
        return replies

    def do(self, *requests):
        assert set(self.exchange(*requests)) == {OK}


class ScalephantA(Scalephant):
    order = "<"
