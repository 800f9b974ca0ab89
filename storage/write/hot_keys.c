#include "storage/write/hot_keys.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "api/common/base/locks.h"
#include "storage/read/get.h"
#include "storage/tables/moment.h"
#include "storage/tables/open_table.h"
#include "storage/write/watch.h"

enum {
    OPERANDS_PER_NOTE = 64
};

/* By chance rather than by count, which keys that take turns could elude. */
static bool is_chosen(void)
{
    static _Thread_local uint64_t state;
    if (state == 0) {
        static _Atomic uint64_t threads;
        state = ++threads << 40;
    }
    state++;
    return XXH3_64bits(&state, sizeof state) % OPERANDS_PER_NOTE == 0;
}

void hot_keys_note(struct table *table, struct slice key, struct slice_list *hot)
{
    if (!is_chosen()) {
        return;
    }
    uint64_t hash = XXH3_64bits(key.data, key.len);
    uint32_t tag = (uint32_t)(hash >> 32);
    struct write_state *state = table_write_state(table);
    if (atomic_exchange(&state->noted_keys[hash % COUNT_OF(state->noted_keys)], tag) == tag) {
        slice_list_add(hot, key);
    }
}

void hot_keys_fold(struct table *table, struct slice_list *hot)
{
    assert(table_holds_writes(table));
    /* The put is in the version that a watch has just seen, and only a client may change that. */
    if (table_write_state(table)->watches.version == watch_present_version(table)) {
        return;
    }
    slice_list_sort(hot);
    rocksdb_writebatch_t *values = rocksdb_writebatch_create();
    struct buffer value = {0};
    struct error ignored;
    for (size_t i = 0; i < hot->count; i++) {
        struct slice key = hot->items[i];
        bool found;
        if ((i == 0 || !slice_equal(key, hot->items[i - 1])) &&
            table_get(table, NULL, key, &value, &found, &ignored) && found) {
            rocksdb_writebatch_put(values, key.data, key.len, value.data, value.len);
        }
    }
    table_begin_change(table);
    database_write(table_locked_database(table), values, false, &ignored);
    table_end_change(table);
    buffer_fini(&value);
    rocksdb_writebatch_destroy(values);
}
