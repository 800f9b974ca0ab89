/* The named cursors of one connection. They hold keys, and nothing in the daemon. */
#pragma once

#include "api/common/base/buffer.h"

/* Before the first key if `key` is empty, unless it is past the last. */
struct position {
    struct slice key;
    bool is_past_end;
};

struct cursor;

/* A zeroed one is empty. */
struct cursors {
    struct cursor *items;
    size_t count;
    size_t capacity;
    size_t key_bytes;
};

void cursors_fini(struct cursors *cursors);
/* The position is valid until the cursors change. */
bool cursors_find(const struct cursors *cursors, struct slice name, struct position *position);
/* False, with no change, if that would be over `most` cursors or 1 MiB of keys. */
bool cursors_set(struct cursors *cursors, struct slice name, struct position position, size_t most);
/* False if there is none. */
bool cursors_remove(struct cursors *cursors, struct slice name);
