"""A client of nmdb's protocol."""

import struct

from gateway_harness import Peer

GET, SET, DELETE, SWAP, INCREMENT, STATISTICS, FIRST_KEY, NEXT_KEY = range(0x101, 0x109)
ERROR, CACHE_HIT, CACHE_MISS, OK, NOT_IN, NO_MATCH = range(0x800, 0x806)
CACHE_ONLY, SYNC = 1, 2
DATABASE_ERROR = (ERROR, struct.pack(">I", 0x106))


def request(command, *parts, flags=0, tail=b"", number=1):
    lengths = struct.pack(f">{len(parts)}I", *map(len, parts))
    body = struct.pack(">IHH", 1 << 28 | number, command, flags) + lengths + b"".join(parts) + tail
    return struct.pack(">I", 4 + len(body)) + body


def increment(key, amount=1, flags=0):
    return request(INCREMENT, key, tail=struct.pack(">q", amount), flags=flags)


class Nmdb(Peer):
    def reply(self):
        """The code, and the value if there is one."""
        size, _, code = struct.unpack(">III", self.read(12))
        payload = self.read(size - 12)
        if code == ERROR or not payload:
            return code, payload or None
        assert payload[:4] == struct.pack(">I", len(payload) - 4)
        return code, payload[4:]

    def exchange(self, *requests):
        self.send(b"".join(requests))
        return [self.reply() for _ in requests]

    def ask(self, *parts, **how):
        return self.exchange(request(*parts, **how))[0]

    def value(self, key):
        code, value = self.ask(GET, key)
        assert code in (OK, CACHE_HIT, NOT_IN)
        return value
