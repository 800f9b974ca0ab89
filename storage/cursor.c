#include "storage/cursor.h"

#include "storage/store_private.h"

struct cursor {
    uint32_t table;
    /* RocksDB points into these bounds. */
    struct range range;
    struct selection selection;
    struct buffer key_filter;
    struct buffer value_filter;
    rocksdb_readoptions_t *options;
    rocksdb_iterator_t *iterator;
    bool started;
    bool done;
};

struct cursor *cursor_new(struct table *table, const struct snapshot *snapshot,
                          const struct range *range, const struct selection *selection)
{
    struct cursor *cursor = memory_new(1, sizeof *cursor);
    cursor->table = table->id;
    range_init_copy(&cursor->range, range);
    cursor->selection = *selection;
    buffer_set(&cursor->key_filter, selection->key_filter);
    buffer_set(&cursor->value_filter, selection->value_filter);

    rocksdb_t *db = snapshot != NULL ? snapshot->db : table->db;
    cursor->done = db == NULL || range_is_empty(range) || selection->limit == 0;
    if (cursor->done) {
        return cursor;
    }
    const struct buffer *lower = &cursor->range.lower;
    const struct buffer *upper = &cursor->range.upper;
    cursor->options = rocksdb_readoptions_create();
    rocksdb_readoptions_set_fill_cache(cursor->options, selection->fill_cache);
    if (snapshot != NULL) {
        rocksdb_readoptions_set_snapshot(cursor->options, snapshot->handle);
    }
    rocksdb_readoptions_set_iterate_lower_bound(cursor->options, lower->data, lower->len);
    if (upper->len > 0) {
        rocksdb_readoptions_set_iterate_upper_bound(cursor->options, upper->data, upper->len);
    }
    cursor->iterator = rocksdb_create_iterator(db, cursor->options);
    return cursor;
}

void cursor_free(struct cursor *cursor)
{
    if (cursor == NULL) {
        return;
    }
    if (cursor->iterator != NULL) {
        rocksdb_iter_destroy(cursor->iterator);
        rocksdb_readoptions_destroy(cursor->options);
    }
    buffer_fini(&cursor->value_filter);
    buffer_fini(&cursor->key_filter);
    range_fini(&cursor->range);
    free(cursor);
}

/* An iterator that fails looks like one at its end, until it is asked. */
static bool check_position(struct cursor *cursor, struct error *error)
{
    if (rocksdb_iter_valid(cursor->iterator)) {
        return true;
    }
    char *problem = NULL;
    rocksdb_iter_get_error(cursor->iterator, &problem);
    cursor->done = problem == NULL;
    return rocks_check(problem, "read", cursor->table, error);
}

static bool start(struct cursor *cursor, struct error *error)
{
    if (!cursor->started) {
        cursor->started = true;
        (cursor->selection.reverse ? rocksdb_iter_seek_to_last
                                   : rocksdb_iter_seek_to_first)(cursor->iterator);
    }
    return check_position(cursor, error);
}

static void take(struct cursor *cursor, struct chunk_builder *builder)
{
    struct selection *selection = &cursor->selection;
    size_t key_len;
    size_t value_len;
    const char *key = rocksdb_iter_key(cursor->iterator, &key_len);
    const char *value = rocksdb_iter_value(cursor->iterator, &value_len);
    if (!slice_contains(slice_of(key, key_len), buffer_slice(&cursor->key_filter)) ||
        !slice_contains(slice_of(value, value_len), buffer_slice(&cursor->value_filter))) {
        return;
    }
    if (selection->skip > 0) {
        selection->skip--;
        return;
    }
    chunk_builder_add(builder, slice_of(key, key_len),
                      slice_of(value, selection->keys_only ? 0 : value_len));
    cursor->done = --selection->limit == 0;
}

bool cursor_fill(struct cursor *cursor, struct chunk_builder *builder, uint32_t max_records,
                 size_t max_bytes, struct error *error)
{
    if (!cursor->done && !start(cursor, error)) {
        return false;
    }
    const atomic_bool *stop = cursor->selection.stop;
    void (*step)(rocksdb_iterator_t *) =
        cursor->selection.reverse ? rocksdb_iter_prev : rocksdb_iter_next;
    while (!cursor->done && builder->count < max_records &&
           chunk_builder_size(builder) < max_bytes) {
        if (stop != NULL && atomic_load_explicit(stop, memory_order_relaxed)) {
            return fail(error, "the read was stopped: its job ended or the server is stopping");
        }
        take(cursor, builder);
        if (cursor->done) {
            break;
        }
        step(cursor->iterator);
        if (!check_position(cursor, error)) {
            return false;
        }
    }
    return true;
}

bool cursor_done(const struct cursor *cursor)
{
    return cursor->done;
}

bool cursor_count(struct cursor *cursor, uint64_t *count, struct buffer *last_key,
                  struct error *error)
{
    struct chunk_builder keys;
    chunk_builder_init(&keys);
    cursor->selection.keys_only = true;
    *count = 0;
    bool ok = true;
    while (ok && !cursor->done) {
        chunk_builder_clear(&keys);
        ok = cursor_fill(cursor, &keys, UINT32_MAX, 64 * KIB, error);
        struct chunk chunk = chunk_builder_view(&keys);
        *count += chunk.count;
        if (last_key != NULL && chunk.count > 0) {
            buffer_set(last_key, chunk_key(&chunk, chunk.count - 1));
        }
    }
    chunk_builder_fini(&keys);
    return ok;
}

static bool find_last(struct table *table, const struct snapshot *snapshot,
                      const struct range *range, const struct selection *selection,
                      struct buffer *key, struct error *error)
{
    struct cursor *cursor = cursor_new(table, snapshot, range, selection);
    uint64_t count;
    key->len = 0;
    bool ok = cursor_count(cursor, &count, key, error);
    cursor_free(cursor);
    return ok;
}

bool cursor_limit_range(struct table *table, const struct snapshot *snapshot, struct range *range,
                        uint64_t limit, const atomic_bool *stop, struct error *error)
{
    if (limit == CURSOR_NO_LIMIT) {
        return true;
    }
    struct buffer last = {0};
    bool ok = find_last(table, snapshot, range, &(struct selection){.limit = limit, .stop = stop},
                        &last, error);
    if (last.len > 0) {
        range_end_after(range, buffer_slice(&last));
    } else {
        range_end_before(range, buffer_slice(&range->lower));
    }
    buffer_fini(&last);
    return ok;
}

bool cursor_edge_key(struct table *table, const struct snapshot *snapshot,
                     const struct range *range, bool last, struct buffer *key, struct error *error)
{
    struct selection one = {.limit = 1, .reverse = last, .fill_cache = true};
    return find_last(table, snapshot, range, &one, key, error);
}
