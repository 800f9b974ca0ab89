"""A client of Tarantool's protocol, and the spaces that its tests use."""

import struct

from gateway_harness import ANY_PORT, Peer
from harness import to_bytes, u32

RETURN, ADD, REPLACE = 1, 2, 4
ASSIGN, PLUS, AND, XOR, OR, SPLICE, CUT, PUT_BEFORE, MINUS, CUT_MANY = range(10)
ALL = LAST = 0xFFFFFFFF
STORAGE, TOO_LONG, NOT_FOUND, NO_PROCEDURE, FAILED, DUPLICATE = 39, 43, 49, 50, 51, 55


def space(number, *indexes):
    """Each index is text like "TREE 1 0:NUM 2:STR", where the 1 makes it unique."""
    lines = [f"space[{number}].enabled = 1"]
    for at, index in enumerate(indexes):
        kind, unique, *parts = index.split()
        name = f"space[{number}].index[{at}]"
        lines += [f'{name}.type = "{kind}"', f"{name}.unique = {unique}"]
        for place, part in enumerate(parts):
            number_of_field, field_type = part.split(":")
            lines.append(f"{name}.key_field[{place}].fieldno = {number_of_field}")
            lines.append(f'{name}.key_field[{place}].type = "{field_type}"')
    return "\n".join(lines) + "\n"


def flags_for(folder, config):
    path = folder / "tarantool.cfg"
    path.write_bytes(to_bytes(config))
    return "--tarantool", ANY_PORT, "--tarantool-config", path


def field(data):
    groups = [len(data) >> shift for shift in (28, 21, 14, 7) if len(data) >> shift]
    return bytes([0x80 | group & 0x7F for group in groups] + [len(data) & 0x7F]) + data


def pack(fields):
    return u32(len(fields)) + b"".join(map(field, fields))


def unpack(data):
    at, fields = 4, []
    while at < len(data):
        size = 0
        while data[at] & 0x80:
            size, at = (size | data[at] & 0x7F) << 7, at + 1
        size, at = size | data[at], at + 1
        fields.append(data[at : at + size])
        at += size
    assert pack(fields) == data
    return tuple(fields)


def request(kind, body):
    return struct.pack("<III", kind, len(body), 7) + body


def insert(number, fields, flags=RETURN):
    return request(13, u32(number) + u32(flags) + pack(fields))


def select(number, index, *keys, offset=0, limit=ALL):
    start = struct.pack("<5I", number, index, offset, limit, len(keys))
    return request(17, start + b"".join(map(pack, keys)))


def update(number, key, *operations, flags=RETURN):
    body = u32(number) + u32(flags) + pack(key) + u32(len(operations))
    return request(19, body + b"".join(u32(n) + bytes([c]) + field(a) for n, c, a in operations))


def delete(number, key):
    return request(21, u32(number) + u32(RETURN) + pack(key))


def call(name, *arguments):
    return request(22, u32(0) + field(to_bytes(name)) + pack(list(map(to_bytes, arguments))))


class Tarantool(Peer):
    def reply(self):
        """The tuples, or the error's number. Its message is left in `message`."""
        _, size, _ = struct.unpack("<III", self.read(12))
        body = self.read(size)
        code, count = struct.unpack_from("<II", body)
        if code != 0:
            assert code & 0xFF == (1 if code >> 8 == 7 else 2) and body.index(0, 4) == size - 1
            self.message = body[4:-1].decode()
            return code >> 8
        at, tuples = 8, []
        while at < size:
            end = at + 8 + struct.unpack_from("<I", body, at)[0]
            tuples.append(unpack(body[at + 4 : end]))
            at = end
        assert len(tuples) == count
        return tuples

    def exchange(self, *requests):
        self.send(b"".join(requests))
        return [self.reply() for _ in requests]

    def ask(self, one):
        return self.exchange(one)[0]
