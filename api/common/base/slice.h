/* Borrowed bytes, and the little-endian integers in them. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "api/common/base/search.h"

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "integers are copied as they are");

/* An empty slice may have a null `data`. */
struct slice {
    const char *data;
    size_t len;
};

static inline struct slice slice_of(const void *data, size_t len)
{
    return (struct slice){data, len};
}

static inline struct slice slice_of_text(const char *text)
{
    return slice_of(text, strlen(text));
}

/* What follows the first `count` bytes, which must exist. */
static inline struct slice slice_after(struct slice slice, size_t count)
{
    return count == 0 ? slice : slice_of(slice.data + count, slice.len - count);
}

static inline uint32_t load_u32(const void *bytes)
{
    uint32_t value;
    memcpy(&value, bytes, sizeof value);
    return value;
}

static inline uint64_t load_u64(const void *bytes)
{
    uint64_t value;
    memcpy(&value, bytes, sizeof value);
    return value;
}

static inline double load_f64(const void *bytes)
{
    double value;
    memcpy(&value, bytes, sizeof value);
    return value;
}

/* Orders as RocksDB orders keys: by unsigned bytes, a prefix first. */
static inline int slice_compare(struct slice a, struct slice b)
{
    size_t common = a.len < b.len ? a.len : b.len;
    /* Most keys are short, or differ early. For them, a word at a time beats a call of memcmp. */
    if (common >= 8 && common <= 64) {
        for (size_t next = 0; next < common; next += 8) {
            size_t at = next + 8 <= common ? next : common - 8;
            uint64_t x = load_u64(a.data + at);
            uint64_t y = load_u64(b.data + at);
            if (x != y) {
                return __builtin_bswap64(x) < __builtin_bswap64(y) ? -1 : 1;
            }
        }
        common = 0;
    }
    int order = common == 0 ? 0 : memcmp(a.data, b.data, common);
    return order != 0 ? order : (a.len > b.len) - (a.len < b.len);
}

/* slice_compare for qsort. */
static inline int slice_compare_at(const void *a, const void *b)
{
    return slice_compare(*(const struct slice *)a, *(const struct slice *)b);
}

static inline bool slice_equal(struct slice a, struct slice b)
{
    return a.len == b.len && (a.len == 0 || memcmp(a.data, b.data, a.len) == 0);
}

static inline bool slice_is(struct slice slice, const char *text)
{
    return slice_equal(slice, slice_of_text(text));
}

static inline bool slice_starts_with(struct slice slice, struct slice prefix)
{
    return slice.len >= prefix.len && slice_equal(slice_of(slice.data, prefix.len), prefix);
}

/* Takes the text off the front of `rest`, if that starts with it. */
static inline bool slice_take(struct slice *rest, const char *text)
{
    bool is_there = slice_starts_with(*rest, slice_of_text(text));
    *rest = slice_after(*rest, is_there ? strlen(text) : 0);
    return is_there;
}

static inline bool slice_contains(struct slice slice, struct slice part)
{
    return part.len == 0 || search_bytes(slice.data, slice.len, part.data, part.len) != NULL;
}

static inline size_t slice_common_prefix(struct slice a, struct slice b)
{
    size_t common = a.len < b.len ? a.len : b.len;
    size_t count = 0;
    for (; count + 8 <= common; count += 8) {
        uint64_t differences = load_u64(a.data + count) ^ load_u64(b.data + count);
        if (differences != 0) {
            return count + (size_t)__builtin_ctzll(differences) / 8;
        }
    }
    while (count < common && a.data[count] == b.data[count]) {
        count++;
    }
    return count;
}

/* Returns what precedes the first `separator` and leaves what follows it in `rest`. */
static inline struct slice slice_cut(struct slice *rest, char separator)
{
    const char *found = rest->len == 0 ? NULL : memchr(rest->data, separator, rest->len);
    struct slice head = slice_of(rest->data, found ? (size_t)(found - rest->data) : rest->len);
    *rest = slice_after(*rest, found ? head.len + 1 : head.len);
    return head;
}

/* The 8 bytes from `offset` on, zero-padded, as a number that orders as the bytes do. */
static inline uint64_t slice_sort_word(struct slice slice, size_t offset)
{
    if (offset + 8 <= slice.len) {
        return __builtin_bswap64(load_u64(slice.data + offset));
    }
    if (offset < slice.len && slice.len >= 8) {
        return __builtin_bswap64(load_u64(slice.data + slice.len - 8))
               << 8 * (offset + 8 - slice.len);
    }
    uint64_t word = 0;
    for (size_t i = offset; i < slice.len; i++) {
        word |= (uint64_t)(uint8_t)slice.data[i] << (56 - 8 * (i - offset));
    }
    return word;
}
