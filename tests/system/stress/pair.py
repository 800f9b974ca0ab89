"""Two tables that exchange records, with the keys and values that their clients draw from."""

import contextlib
import itertools
import math
import struct
import time

import model
from harness import u32

from .table import Table

COMPRESSIONS = ["NONE", "SNAPPY", "ZLIB", "BZIP2", "LZ4", "LZ4HC", "ZSTD"]

# By the operator whose operands they use: operators that can take over each other's values
# without a refusal or rounding.
FAMILIES = {
    "APPEND": [operator for operator in model.OPERATORS if operator not in model.NUMERIC],
    "INT64ADD": ["INT64ADD", "INT64ADD", "REPLACE", "AND", "OR", "XOR"],
    "DADD": ["DADD", "DADD", "REPLACE"],
    "DMUL": ["DMUL", "DMUL", "REPLACE"],
}

# Few keys, so that clients collide. The bulk is in long keys, as numbers are only 8 bytes.
SHORT_KEYS = [bytes(key) for key in itertools.product(b"\0\1abcd\x7f\x80\xff", repeat=2)]
BULK_BYTES = 1600_000

# Some tables are written once or a few times, the last time by a job, and from then on are only
# read and kept up.
CHANGES_IN_A_LIFE = [1, 1, 4, math.inf, math.inf, math.inf]


class Pair:
    def __init__(self, numbers, chance, admin):
        """Starts both tables afresh."""
        self.numbers = numbers
        self.family = chance.choices(list(FAMILIES), [5, 2, 1, 1])[0]
        variants = chance.choice([2, 2, 2, 8])
        width = BULK_BYTES // (variants * len(SHORT_KEYS))
        self.long_keys = [
            (key + chance.randbytes(width // 16)).ljust(width, b".")
            for key in SHORT_KEYS
            for _ in range(variants)
        ]
        self.keys = sorted(SHORT_KEYS + self.long_keys)
        self.changes_left = {}
        self.tables = {number: self.create(number, chance, admin) for number in numbers}
        self.history = []
        self.users = dict.fromkeys(numbers, 0)
        self.last_used = dict.fromkeys(numbers, 0)

    def create(self, number, chance, admin):
        operator, compression = self.operator(chance), chance.choice(COMPRESSIONS)
        admin.ask(0x04, u32(number))
        options = {"MergeOperator": operator, "CompressionMode": compression, **tuning(chance)}
        admin.open(number, **options, ChangeOperator=True)
        if chance.random() < 0.5:
            admin.ask(0x04, u32(number))  # Leaves only its options.
        self.changes_left[number] = chance.choice(CHANGES_IN_A_LIFE)
        return Table(operator, compression)

    def renew_smaller_table(self, chance, admin):
        """The larger one stays, to grow old and to be the source of large outputs."""
        number = min(self.numbers, key=lambda number: len(self.tables[number].records))
        self.tables[number] = self.create(number, chance, admin)

    def allow_change(self, number, by_job=False):
        allowed = self.changes_left[number] > (0 if by_job else 1)
        self.changes_left[number] -= allowed
        return allowed

    def operator(self, chance):
        return chance.choice(FAMILIES[self.family])

    def key(self, chance):
        return chance.choice(SHORT_KEYS if chance.random() < 0.8 else self.long_keys)

    def value(self, chance):
        value = model.operand(self.family, chance)
        return value * 200 if self.family == "APPEND" and chance.random() < 0.02 else value

    def records(self, chance, count):
        return [(self.key(chance), self.value(chance)) for _ in range(count)]

    def bulk(self, chance):
        """From a little under 1 MiB to well over it."""
        count = int(len(self.long_keys) * chance.triangular(0.6, 1, 1))
        return [(key, self.value(chance)) for key in chance.sample(self.long_keys, count)]

    def span(self, chance, whole=0.05):
        """Start and end: with the given probability none, and else mostly close together."""
        if chance.random() < whole:
            return b"", b""
        reach = len(self.keys) // chance.choice([2, 10, 30, 30])
        first = chance.randrange(-reach, len(self.keys))
        last = max(first + chance.randint(-1, reach), 0)
        start = self.keys[first] if first >= 0 else b""
        return start, self.keys[last] if last < len(self.keys) else b""

    def is_overgrown(self, value):
        """Copies to and fro make values grow exponentially, and doubles would be rounded."""
        if self.family in ("DADD", "DMUL"):
            exponent = math.frexp(struct.unpack("<d", value)[0])[1]
            return abs(exponent) > (24 if self.family == "DADD" else 8)
        return len(value) > 3000

    @contextlib.contextmanager
    def using(self, *numbers):
        """Marks the time in which the daemon may call these tables in use. It locks nothing."""
        for number in numbers:
            self.users[number] += 1
        try:
            yield
        finally:
            for number in numbers:
                self.users[number] -= 1
                self.last_used[number] = time.perf_counter()

    def was_used(self, number, since):
        return self.users[number] > 0 or self.last_used[number] >= since


def tuning(chance):
    """Table options that must not change any result."""
    return {
        "WriteBufferSize": chance.choice([1 << 16, 1 << 16, 1 << 18]),
        "Blocksize": chance.choice([0, 256, 4096]),
        "BloomFilterBitsPerKey": chance.choice([0, 10]),
        "LRUCacheSize": chance.choice([0, 0, 1 << 16]),
    }


def draw_limit(chance):
    return chance.choice([None, None, None, None, 0, 1, 3, 20])
