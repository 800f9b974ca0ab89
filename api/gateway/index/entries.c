#include "api/gateway/index/entries.h"

#include <assert.h>

enum {
    ESCAPE = 1
};

void entries_add(struct entries *entries, struct slice prefix, bool is_unique)
{
    assert(entries->count < ENTRIES_MAX);
    buffer_append(&entries->keys, prefix);
    if (!is_unique) {
        buffer_append(&entries->keys, entries->record_key);
    }
    entries->ends[entries->count] = entries->keys.len;
    entries->is_unique[entries->count++] = is_unique;
}

struct slice entries_key(const struct entries *entries, size_t index)
{
    size_t start = index > 0 ? entries->ends[index - 1] : 0;
    return slice_of(entries->keys.data + start, entries->ends[index] - start);
}

bool entries_have(const struct entries *entries, struct slice key, struct slice record_key)
{
    for (size_t i = 0; i < entries->count; i++) {
        if (slice_equal(entries_key(entries, i), key)) {
            return slice_equal(entries->record_key, record_key);
        }
    }
    return false;
}

void entries_fini(struct entries *entries)
{
    buffer_fini(&entries->keys);
}

void entries_append_member(struct buffer *out, struct slice record_key)
{
    for (size_t i = 0; i < record_key.len; i++) {
        uint8_t byte = (uint8_t)record_key.data[i];
        if (byte <= ESCAPE) {
            buffer_append_byte(out, ESCAPE);
            byte++;
        }
        buffer_append_byte(out, byte);
    }
}

void entries_read_member(struct buffer *record_key, struct slice member)
{
    record_key->len = 0;
    for (size_t i = 0; i < member.len; i++) {
        uint8_t byte = (uint8_t)member.data[i];
        if (byte == ESCAPE && i + 1 < member.len) {
            byte = (uint8_t)(member.data[++i] - 1);
        }
        buffer_append_byte(record_key, byte);
    }
}
