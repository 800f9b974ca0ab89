#include "storage/read/cursor.h"

#include "storage/rocks/read_watch.h"
#include "storage/tables/store_private.h"

#define SEGMENT_BYTES (16 * MIB)
enum {
    RECORDS_AT_A_TIME = 1024
};

/* It reads the range in subranges, each from one segment of the cache or from one iterator. */
struct cursor {
    struct table *table;
    const struct snapshot *snapshot;
    /* Its own reference; NULL if the table does not exist. */
    struct database *database;
    struct selection selection;
    struct buffer key_filter;
    struct buffer value_filter;
    bool done;

    /* What is left after the current subrange. */
    struct range rest;
    /* RocksDB points into these bounds. */
    struct range subrange;
    rocksdb_readoptions_t *options;
    rocksdb_iterator_t *iterator;

    struct segment *segment;
    size_t next_chunk;
    struct chunk_span span;
    /* What cursor_borrow has read from the iterator and not yet published. */
    struct segment *draft;
    /* The iterator has given a chunk already. */
    bool has_given;
    bool has_no_room;
};

static void close_subrange(struct cursor *cursor)
{
    if (cursor->iterator != NULL) {
        database_free_iterator(cursor->database, cursor->iterator);
        rocksdb_readoptions_destroy(cursor->options);
        cursor->iterator = NULL;
    }
    segment_release(cursor->segment);
    cursor->segment = NULL;
    range_fini(&cursor->subrange);
}

static void open_iterator(struct cursor *cursor)
{
    const struct snapshot *snapshot = cursor->snapshot;
    const struct buffer *lower = &cursor->subrange.lower;
    const struct buffer *upper = &cursor->subrange.upper;
    cursor->options = rocksdb_readoptions_create();
    rocksdb_readoptions_set_fill_cache(cursor->options, cursor->selection.fill_cache);
    rocksdb_readoptions_set_snapshot(cursor->options, snapshot != NULL ? snapshot->handle : NULL);
    rocksdb_readoptions_set_iterate_lower_bound(cursor->options, lower->data, lower->len);
    if (upper->len > 0) {
        rocksdb_readoptions_set_iterate_upper_bound(cursor->options, upper->data, upper->len);
    }
    read_watch_start();
    cursor->iterator = rocksdb_create_iterator(cursor->database->db, cursor->options);
    (cursor->selection.reverse ? rocksdb_iter_seek_to_last
                               : rocksdb_iter_seek_to_first)(cursor->iterator);
}

/* Only the cache cuts a range. So a cursor without a snapshot has one iterator, of one moment. */
static void open_subrange(struct cursor *cursor)
{
    close_subrange(cursor);
    range_init_copy(&cursor->subrange, &cursor->rest);
    if (cursor->snapshot != NULL && cursor->snapshot->version != 0 && !cursor->selection.reverse) {
        cursor->segment = chunk_cache_find(cursor->table->store->chunk_cache,
                                           cursor->snapshot->version, &cursor->subrange);
    }
    if (cursor->segment != NULL) {
        range_end_before(&cursor->subrange, buffer_slice(&cursor->segment->range.upper));
        cursor->next_chunk = 0;
        cursor->span = (struct chunk_span){0};
    }
    if (cursor->subrange.upper.len > 0) {
        range_start_at(&cursor->rest, buffer_slice(&cursor->subrange.upper));
    } else {
        range_end_before(&cursor->rest, buffer_slice(&cursor->rest.lower));
    }
}

struct cursor *cursor_new(struct table *table, const struct snapshot *snapshot,
                          const struct range *range, const struct selection *selection)
{
    struct cursor *cursor = memory_new(1, sizeof *cursor);
    cursor->table = table;
    cursor->snapshot = snapshot;
    cursor->selection = *selection;
    buffer_set(&cursor->key_filter, selection->key_filter);
    buffer_set(&cursor->value_filter, selection->value_filter);
    range_init_copy(&cursor->rest, range);
    cursor->database =
        snapshot != NULL ? database_retain(snapshot->database) : table_database(table);
    cursor->done = cursor->database == NULL || range_is_empty(range) || selection->limit == 0;
    if (!cursor->done) {
        open_subrange(cursor);
    }
    return cursor;
}

void cursor_free(struct cursor *cursor)
{
    if (cursor == NULL) {
        return;
    }
    close_subrange(cursor);
    database_release(cursor->database);
    segment_release(cursor->draft);
    buffer_fini(&cursor->value_filter);
    buffer_fini(&cursor->key_filter);
    range_fini(&cursor->rest);
    free(cursor);
}

/* Moves the span on to a chunk that has records of the subrange. False if there is none. */
static bool find_span(struct cursor *cursor)
{
    const struct segment *segment = cursor->segment;
    struct slice lower = buffer_slice(&cursor->subrange.lower);
    struct slice upper = buffer_slice(&cursor->subrange.upper);
    struct chunk_span *span = &cursor->span;
    while (span->first >= span->end && cursor->next_chunk < segment->chunk_count) {
        const struct cached_chunk *cached = &segment->chunks[cursor->next_chunk++];
        *span = (struct chunk_span){cached->chunk, 0, cached->chunk.count, segment, cached->offset};
        if (!slice_equal(lower, buffer_slice(&segment->range.lower))) {
            span->first = chunk_position(&span->chunk, lower);
        }
        if (!slice_equal(upper, buffer_slice(&segment->range.upper))) {
            span->end = chunk_position(&span->chunk, upper);
        }
    }
    return span->first < span->end;
}

/* After each move: an iterator that fails looks like one at its end, or even carries on. */
static bool check_iterator(const struct cursor *cursor, struct error *error)
{
    char *problem = read_watch_problem();
    if (problem == NULL) {
        rocksdb_iter_get_error(cursor->iterator, &problem);
    }
    return rocks_check(problem, "read", cursor->table->id, error);
}

static bool check_subrange(struct cursor *cursor, bool *has_more, struct error *error)
{
    if (cursor->segment != NULL) {
        *has_more = find_span(cursor);
        return true;
    }
    if (cursor->iterator == NULL) {
        open_iterator(cursor);
        if (!check_iterator(cursor, error)) {
            return false;
        }
    }
    *has_more = rocksdb_iter_valid(cursor->iterator);
    return true;
}

/* Moves on until there is a record to read, or sets `done`. */
static bool find_record(struct cursor *cursor, struct error *error)
{
    for (bool has_more = false; !cursor->done;) {
        if (cursor->selection.stop != NULL && *cursor->selection.stop) {
            return fail(error, "the read was stopped: its job ended or the server is stopping");
        }
        if (!check_subrange(cursor, &has_more, error)) {
            return false;
        }
        if (has_more) {
            break;
        }
        cursor->done = range_is_empty(&cursor->rest);
        if (!cursor->done) {
            open_subrange(cursor);
        }
    }
    return true;
}

/* False once the builder or the limit is full. */
static inline bool take(struct cursor *cursor, struct slice key, struct slice value,
                        struct chunk_builder *builder, uint32_t max_records, size_t max_bytes)
{
    struct selection *selection = &cursor->selection;
    if (!slice_contains(key, buffer_slice(&cursor->key_filter)) ||
        !slice_contains(value, buffer_slice(&cursor->value_filter))) {
        return true;
    }
    if (selection->skip > 0) {
        selection->skip--;
        return true;
    }
    value.len = selection->keys_only ? 0 : value.len;
    chunk_builder_add(builder, key, value);
    cursor->done = --selection->limit == 0;
    return !cursor->done && builder->count < max_records && chunk_builder_size(builder) < max_bytes;
}

/* Reads on from a record that is there, for a bounded time and within the subrange. */
static bool read_some(struct cursor *cursor, struct chunk_builder *builder, uint32_t max_records,
                      size_t max_bytes, struct error *error)
{
    struct chunk_span *span = &cursor->span;
    bool has_room = true;
    if (cursor->segment != NULL) {
        for (; has_room && span->first < span->end; span->first++) {
            has_room =
                take(cursor, chunk_key(&span->chunk, span->first),
                     chunk_value(&span->chunk, span->first), builder, max_records, max_bytes);
        }
        return true;
    }
    read_watch_start();
    rocksdb_iterator_t *iterator = cursor->iterator;
    void (*step)(rocksdb_iterator_t *) =
        cursor->selection.reverse ? rocksdb_iter_prev : rocksdb_iter_next;
    for (int i = 0; has_room && i < RECORDS_AT_A_TIME && rocksdb_iter_valid(iterator); i++) {
        struct slice key;
        struct slice value;
        key.data = rocksdb_iter_key(iterator, &key.len);
        value.data = rocksdb_iter_value(iterator, &value.len);
        has_room = take(cursor, key, value, builder, max_records, max_bytes);
        if (!cursor->done) {
            step(iterator);
        }
    }
    return check_iterator(cursor, error);
}

bool cursor_fill(struct cursor *cursor, struct chunk_builder *builder, uint32_t max_records,
                 size_t max_bytes, struct error *error)
{
    while (find_record(cursor, error)) {
        if (cursor->done || builder->count >= max_records ||
            chunk_builder_size(builder) >= max_bytes) {
            return true;
        }
        if (!read_some(cursor, builder, max_records, max_bytes, error)) {
            break;
        }
    }
    return false;
}

/* A version that has been overwritten will not be asked for again. */
static void keep_chunk(struct cursor *cursor, const struct chunk *chunk, bool starts_subrange,
                       bool has_more)
{
    uint64_t version = cursor->snapshot->version;
    if (cursor->has_no_room || version != cursor->table->version) {
        return;
    }
    if (cursor->draft == NULL) {
        struct slice start =
            starts_subrange ? buffer_slice(&cursor->subrange.lower) : chunk_key(chunk, 0);
        cursor->draft =
            segment_new(cursor->table->store->chunk_cache, cursor->table->id, version, start);
    }
    cursor->has_no_room = !segment_add(cursor->draft, chunk);
    if (cursor->has_no_room) {
        segment_release(cursor->draft);
        cursor->draft = NULL;
    } else if (!has_more || cursor->draft->size >= SEGMENT_BYTES) {
        struct slice end = buffer_slice(&cursor->subrange.upper);
        if (has_more) {
            end.data = rocksdb_iter_key(cursor->iterator, &end.len);
        }
        segment_publish(cursor->draft, end);
        cursor->draft = NULL;
    }
}

bool cursor_borrow(struct cursor *cursor, struct chunk_builder *builder, size_t max_bytes,
                   bool keep, struct chunk_span *span, struct error *error)
{
    *span = (struct chunk_span){0};
    if (!find_record(cursor, error) || cursor->done) {
        return cursor->done;
    }
    if (cursor->segment != NULL) {
        *span = cursor->span;
        cursor->span.first = cursor->span.end;
        return true;
    }
    chunk_builder_clear(builder);
    bool has_more = true;
    while (has_more && chunk_builder_size(builder) < max_bytes) {
        if (!read_some(cursor, builder, UINT32_MAX, max_bytes, error) ||
            !check_subrange(cursor, &has_more, error)) {
            return false;
        }
    }
    *span = (struct chunk_span){.chunk = chunk_builder_view(builder), .end = builder->count};
    if (keep) {
        keep_chunk(cursor, &span->chunk, !cursor->has_given, has_more);
    }
    cursor->has_given = has_more;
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
