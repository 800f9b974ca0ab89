"""The keys and values of partial output; see docs/cluster.md."""


def encode_bound(key: bytes) -> bytes:
    """Every record of a lesser key sorts before this, and every other one after it."""
    return key.replace(b"\0", b"\0\xff")


def decode_bound(encoded: bytes) -> bytes:
    """A real key near an encoded one, which may be any bytes."""
    return encoded.split(b"\0\0")[0].replace(b"\0\xff", b"\0")


def encode_emit(key: bytes, value: bytes, rank: int, serial: int) -> tuple[bytes, bytes]:
    if not key:
        raise ValueError("a key cannot be empty")
    return (
        encode_bound(key) + b"\0\0" + (rank << 32 | serial).to_bytes(8, "big"),
        (len(value) + 1).to_bytes(4, "little") + b"\0" + value,
    )
