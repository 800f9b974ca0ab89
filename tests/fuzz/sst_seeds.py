"""Small SST files in every form that the reader knows. Their checksums are zero."""

import bz2
import os
import struct
import zlib


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def tagged(key, sequence, kind=1):
    return key + struct.pack("<Q", sequence << 8 | kind)


def block(entries, restart_every=4, has_lengths=True):
    content, restarts, before = b"", [], b""
    for number, (key, value) in enumerate(entries):
        if number % restart_every == 0:
            restarts.append(len(content))
            before = b""
        shared = len(os.path.commonprefix([before, key]))
        content += varint(shared) + varint(len(key) - shared)
        content += (varint(len(value)) if has_lengths else b"") + key[shared:] + value
        before = key
    return content + struct.pack(f"<{len(restarts) + 1}I", *restarts, len(restarts))


def lz4_literals(content):
    more, rest = divmod(len(content) - 15, 255)
    return b"\xf0" + b"\xff" * more + bytes([rest]) + content


def zstd_raw(content):
    header = b"\x28\xb5\x2f\xfd\xa0" + struct.pack("<I", len(content))
    return header + struct.pack("<I", len(content) << 3 | 1)[:3] + content


COMPRESSORS = {
    0: None,
    1: lambda content: b"\xf4" + struct.pack("<H", len(content) - 1) + content,
    2: lambda content: zlib.compress(content)[2:-4],
    3: bz2.compress,
    4: lz4_literals,
    7: zstd_raw,
}


def sst_file(compression, has_bare_handles):
    out = bytearray()

    def add(content, kind=0):
        stored = varint(len(content)) + COMPRESSORS[kind](content) if kind else content
        handle = varint(len(out)) + varint(len(stored))
        out.extend(stored + bytes([kind]) + bytes(4))
        return handle

    first = [(tagged(b"key%d" % (i // 2 * 2), 20 - i, i % 3), b"v" * i) for i in range(5)]
    second = [(tagged(b"key%d" % i + b"x" * (i - 6) * 6, 3), b"w" * 130) for i in range(6, 10)]
    blocks = [(b"key5", add(block(first), compression)), (b"l", add(block(second), compression))]
    if not has_bare_handles:
        blocks = [(tagged(key, 0), handle) for key, handle in blocks]
    index = add(block(blocks, has_lengths=not has_bare_handles))
    deletions = add(block([(tagged(b"a", 9, 15), b"b"), (tagged(b"a", 8, 15), b"b")]))
    properties = [
        (b"rocksdb.external_sst_file.global_seqno", bytes(8)),
        (b"rocksdb.external_sst_file.version", struct.pack("<I", 2)),
        (b"rocksdb.index.key.is.user.key", bytes([has_bare_handles])),
        (b"rocksdb.index.value.is.delta.encoded", bytes([has_bare_handles])),
    ]
    meta = [(b"rocksdb.properties", add(block(properties))), (b"rocksdb.range_del", deletions)]
    handles = add(block(meta)) + index
    return bytes(out) + struct.pack("<B40sIQ", 4, handles, 5, 0x88E241B785F4CFF7)


FILES = [sst_file(compression, bare) for compression in COMPRESSORS for bare in (True, False)]
