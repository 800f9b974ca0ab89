#include "api/gateway/partition/cursors.h"

#define MAX_KEY_BYTES MIB

/* Owns its bytes. */
struct cursor {
    struct slice name;
    struct position position;
};

static void cursor_fini(struct cursor *cursor)
{
    free((void *)cursor->name.data);
    free((void *)cursor->position.key.data);
}

void cursors_fini(struct cursors *cursors)
{
    for (size_t i = 0; i < cursors->count; i++) {
        cursor_fini(&cursors->items[i]);
    }
    free(cursors->items);
}

static struct cursor *find(const struct cursors *cursors, struct slice name)
{
    for (size_t i = 0; i < cursors->count; i++) {
        if (slice_equal(cursors->items[i].name, name)) {
            return &cursors->items[i];
        }
    }
    return NULL;
}

bool cursors_find(const struct cursors *cursors, struct slice name, struct position *position)
{
    const struct cursor *cursor = find(cursors, name);
    if (cursor != NULL) {
        *position = cursor->position;
    }
    return cursor != NULL;
}

bool cursors_set(struct cursors *cursors, struct slice name, struct position position, size_t most)
{
    const struct cursor *old = find(cursors, name);
    size_t others = cursors->key_bytes - (old != NULL ? old->position.key.len : 0);
    if ((old == NULL && cursors->count >= most) || others + position.key.len > MAX_KEY_BYTES) {
        return false;
    }
    position.key.data = memory_copy(position.key);
    cursors_remove(cursors, name);
    cursors->items = memory_reserve(cursors->items, &cursors->capacity, cursors->count + 1,
                                    sizeof *cursors->items);
    cursors->items[cursors->count++] =
        (struct cursor){slice_of(memory_copy(name), name.len), position};
    cursors->key_bytes += position.key.len;
    return true;
}

bool cursors_remove(struct cursors *cursors, struct slice name)
{
    struct cursor *cursor = find(cursors, name);
    if (cursor != NULL) {
        cursors->key_bytes -= cursor->position.key.len;
        cursor_fini(cursor);
        *cursor = cursors->items[--cursors->count];
    }
    return cursor != NULL;
}
