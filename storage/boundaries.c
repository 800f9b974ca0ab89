#include "storage/boundaries.h"

uint64_t boundaries_version(rocksdb_t *db)
{
    return rocks_property(db, "rocksdb.current-super-version-number");
}

void boundaries_init(struct boundaries *boundaries)
{
    *boundaries = (struct boundaries){0};
    pthread_mutex_init(&boundaries->lock, NULL);
}

void boundaries_clear(struct boundaries *boundaries)
{
    slice_list_fini(&boundaries->keys);
    boundaries->version = 0;
}

static void list_keys(struct slice_list *keys, rocksdb_t *db)
{
    const rocksdb_livefiles_t *files = rocksdb_livefiles(db);
    for (int i = 0; i < rocksdb_livefiles_count(files); i++) {
        struct slice key;
        key.data = rocksdb_livefiles_smallestkey(files, i, &key.len);
        if (rocksdb_livefiles_level(files, i) > 0) {
            slice_list_add(keys, key);
        }
    }
    rocksdb_livefiles_destroy(files);
    slice_list_sort(keys);
}

/* How many of the keys are less than `key`, or with `or_equal` not greater. */
static size_t count_before(const struct slice_list *keys, struct slice key, bool or_equal)
{
    size_t low = 0;
    for (size_t high = keys->count; low < high;) {
        size_t middle = (low + high) / 2;
        if (slice_compare(keys->items[middle], key) < (or_equal ? 1 : 0)) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

bool boundaries_narrow(struct boundaries *boundaries, rocksdb_t *db, uint64_t version,
                       struct range *range, bool to_last)
{
    pthread_mutex_lock(&boundaries->lock);
    const struct slice_list *keys = &boundaries->keys;
    if (boundaries->version != version) {
        boundaries_clear(boundaries);
        list_keys(&boundaries->keys, db);
        boundaries->version = version;
    }
    size_t first = count_before(keys, buffer_slice(&range->lower), true);
    size_t end =
        range->upper.len > 0 ? count_before(keys, buffer_slice(&range->upper), false) : keys->count;
    if (first < end && to_last) {
        range_start_at(range, keys->items[end - 1]);
    } else if (first < end) {
        range_end_before(range, keys->items[first]);
    }
    pthread_mutex_unlock(&boundaries->lock);
    return first < end;
}
