"""What tables should do, written the slow and obvious way."""

import struct

from harness import f64, i64

OPERATORS = [
    "REPLACE",
    "INT64ADD",
    "DADD",
    "DMUL",
    "APPEND",
    "AND",
    "OR",
    "XOR",
    "LISTAPPEND",
    "NULAPPEND",
    "NULAPPENDSET",
]
NUMERIC = ("INT64ADD", "DADD", "DMUL")
BITWISE = {"AND": int.__and__, "OR": int.__or__, "XOR": int.__xor__}


def merge_numbers(operator, old, new):
    if old is None or len(old) != 8:
        return new
    if operator == "INT64ADD":
        total = int.from_bytes(old, "little") + int.from_bytes(new, "little")
        return (total % 2**64).to_bytes(8, "little")
    a, b = struct.unpack("<dd", old + new)
    return f64(a + b if operator == "DADD" else a * b)


def merge(operator, old, new):
    """`old` is None for a missing key."""
    if operator in NUMERIC:
        return merge_numbers(operator, old, new)
    old = old or b""
    if operator in BITWISE:
        common = bytes(map(BITWISE[operator], old, new))
        return common + max(old, new, key=len)[len(common) :]
    if operator == "APPEND":
        return old + new
    if operator == "LISTAPPEND":
        return old + struct.pack("<I", len(new)) + new
    if operator == "NULAPPEND":
        return old + b"\0" + new if old else new
    if operator == "NULAPPENDSET":
        members = {m for side in (old, new) if side.strip(b"\0") for m in side.split(b"\0")}
        return b"\0".join(sorted(members))
    return new


def operand(operator, random):
    """A random operand. Floating-point ones are such that no order of merging rounds them."""
    if operator == "INT64ADD":
        return i64(random.choice([random.randint(-9, 9), random.randint(-(2**63), 2**63 - 1)]))
    if operator == "DADD":
        return f64(random.randint(1, 1000) / 4)
    if operator == "DMUL":
        return f64(random.choice([1.0, -1.0, 2.0, 0.5]))
    return bytes(random.choices(b"\0abc\xff", k=random.randint(0, 5)))


class Table(dict):
    def __init__(self, operator="REPLACE"):
        super().__init__()
        self.operator = operator

    def put(self, key, value):
        self[key] = merge(self.operator, self.get(key), value)

    def between(self, start=b"", end=b"", inclusive=False):
        return sorted(
            (key, value)
            for key, value in self.items()
            if key >= start and (not end or key < end or (inclusive and key == end))
        )
