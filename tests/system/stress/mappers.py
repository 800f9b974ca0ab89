"""Mappers, each with the changes that it must make of the records that it is given."""

import zlib

from harness import mapper

COUNT_INPUT = """
static uint32_t crc32(uint32_t crc, const char *bytes, size_t len)
{
    crc = ~crc;
    for (size_t i = 0; i < len; i++) {
        crc ^= (unsigned char)bytes[i];
        for (int bit = 0; bit < 8; bit++) {
            crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320 : 0);
        }
    }
    return ~crc;
}

static void count_input(const char *key, size_t key_len, const char *value, size_t value_len)
{
    uint64_t crc = crc32(crc32(0, key, key_len < 10 ? key_len : 10), value, value_len);
    yak_count("input", crc * crc >> 16);
}
"""

MAP = """
MAP {
    count_input(key, key_len, value, value_len);
    switch (*yak_param("way", NULL)) {
    case 'd':
        if ((key[1] + value_len) % 8 == 0) {
            yak_delete(key, key_len);
            yak_delete(key, 2);
            return 0;
        }
        break;
    case 'r':
        key_len = 2;
    }
    PASS;
    return 0;
}
"""

REDUCE = """
MAP {
    count_input(key, key_len, value, value_len);
    PASS;
    yak_emit(key, 2, value, value_len);
    return 0;
}
REDUCE {
    const char *value;
    size_t value_len;
    yak_next_value(&value, &value_len);
    PASS;
    return 0;
}
"""


def checksum(records):
    """The counter "input". It shows the checker which state of the source a job has read."""
    return sum(zlib.crc32(key[:10] + value) ** 2 >> 16 for key, value in records)


def deleting(records):
    for key, value in records:
        if (key[1] + len(value)) % 8 == 0:
            yield from [(key, None), (key[:2], None)]
        else:
            yield key, value


def rekeying(records):
    return [(key[:2], value) for key, value in records]


def reducing(records):
    firsts = {}
    for key, value in records:
        firsts.setdefault(key, value)
        firsts.setdefault(key[:2], value)
    return firsts.items()


WAYS = {"identity": list, "deleting": deleting, "rekeying": rekeying, "reducing": reducing}


def bitcode(way):
    return mapper(COUNT_INPUT + (REDUCE if way == "reducing" else MAP))
