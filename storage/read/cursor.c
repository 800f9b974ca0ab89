#include "storage/read/cursor.h"

#include "api/common/base/clock.h"
#include "api/common/base/ration.h"
#include "storage/read/direct_scan.h"
#include "storage/read/idlers.h"
#include "storage/read/seek.h"
#include "storage/rocks/read_watch.h"
#include "storage/rocks/rocks_extras.h"
#include "storage/tables/open_table.h"

#define FILTERED_BATCH_BYTES (32 * KIB)
enum {
    /* Between two looks at the stop flag. */
    RECORDS_AT_A_TIME = 1024,
    ENTRIES_AT_A_TIME = 16384,
    /* A direct scan takes about as long to set up as the iterator takes for this many. */
    SHORT_READ = 256
};

/* The next records are those in `ahead`, then those of the iterator, then those of the scan. */
struct cursor {
    struct table *table;
    /* NULL if it reads the table as it is now, with one iterator. */
    const struct snapshot *snapshot;
    struct snapshot *own_snapshot;
    /* Its own reference; NULL if the table does not exist. */
    struct database *database;
    struct selection selection;
    struct buffer key_filter;
    struct buffer value_filter;
    /* Those of the range. `rest` and `bounds` are without them. */
    struct range_values values;
    bool has_gaps;
    bool done;
    bool may_scan;
    /* What was left when the view was made. The view is the iterator and the scan. */
    struct range rest;
    struct idler idler;

    /* Records from the scan that have yet to pass the selection. */
    struct chunk_builder ahead;
    uint32_t next_ahead;
    /* What cursor_read gave last. It is zeroed until then. */
    struct chunk_builder given;

    /* Whether `bounds` has records left, for the iterator to read. RocksDB points into it. */
    bool iterates;
    struct range bounds;
    rocksdb_readoptions_t *options;
    rocksdb_iterator_t *iterator;
    /* After this many more records, the iterator leaves the rest of `bounds` to a scan. */
    uint64_t records_until_scan;

    struct direct_scan *scan;
};

static void close_iterator(struct cursor *cursor)
{
    if (cursor->iterator != NULL) {
        rocksdb_iter_destroy(cursor->iterator);
        rocksdb_readoptions_destroy(cursor->options);
        cursor->iterator = NULL;
    }
    range_fini(&cursor->bounds);
    cursor->iterates = false;
}

static void open_iterator(struct cursor *cursor)
{
    const struct snapshot *snapshot = cursor->snapshot;
    const struct buffer *lower = &cursor->bounds.lower;
    const struct buffer *upper = &cursor->bounds.upper;
    cursor->options = rocksdb_readoptions_create();
    rocksdb_readoptions_set_fill_cache(cursor->options, cursor->selection.fill_cache);
    rocksdb_readoptions_set_snapshot(cursor->options, snapshot != NULL ? snapshot->handle : NULL);
    rocksdb_readoptions_set_iterate_lower_bound(cursor->options, lower->data, lower->len);
    if (upper->len > 0) {
        rocksdb_readoptions_set_iterate_upper_bound(cursor->options, upper->data, upper->len);
    }
    cursor->iterator =
        seek_first(cursor->database, cursor->options, snapshot != NULL ? snapshot->handle : NULL,
                   &cursor->bounds, cursor->selection.reverse);
}

static bool has_filter(const struct cursor *cursor)
{
    return cursor->key_filter.len > 0 || cursor->value_filter.len > 0 || cursor->has_gaps;
}

/* Lets a scan read what the iterator has not, if a scan can be had. */
static void start_scan(struct cursor *cursor)
{
    struct range rest;
    range_init_copy(&rest, &cursor->bounds);
    if (cursor->iterator != NULL) {
        struct slice key;
        key.data = rocksdb_iter_key(cursor->iterator, &key.len);
        range_start_at(&rest, key);
    }
    bool keys_only = cursor->selection.keys_only && cursor->value_filter.len == 0;
    cursor->scan = direct_scan_new(cursor->snapshot, &rest, keys_only);
    cursor->records_until_scan = UINT64_MAX;
    if (cursor->scan != NULL) {
        chunk_builder_init(&cursor->ahead);
        close_iterator(cursor);
    }
    range_fini(&rest);
}

static bool has_record_ahead(const struct cursor *cursor)
{
    return cursor->next_ahead < cursor->ahead.count;
}

static void drop_view(struct cursor *cursor)
{
    close_iterator(cursor);
    direct_scan_free(cursor->scan);
    cursor->scan = NULL;
    chunk_builder_fini(&cursor->ahead);
    cursor->ahead = (struct chunk_builder){0};
    cursor->next_ahead = 0;
}

/* Drops the view, and leaves the next read to make one. It must be at a record, in a snapshot. */
static void let_go(void *reader)
{
    struct cursor *cursor = reader;
    struct slice next;
    if (has_record_ahead(cursor)) {
        struct chunk ahead = chunk_builder_view(&cursor->ahead);
        next = chunk_key(&ahead, cursor->next_ahead);
    } else {
        next.data = rocksdb_iter_key(cursor->iterator, &next.len);
    }
    (cursor->selection.reverse ? range_end_after : range_start_at)(&cursor->rest, next);
    drop_view(cursor);
    range_init_copy(&cursor->bounds, &cursor->rest);
    cursor->iterates = true;
    cursor->records_until_scan = cursor->may_scan ? 0 : UINT64_MAX;
    cursor->idler.since_ms = 0;
}

struct cursor *cursor_new(struct table *table, const struct snapshot *snapshot,
                          const struct range *range, const struct selection *selection)
{
    struct cursor *cursor = memory_new(1, sizeof *cursor);
    cursor->table = table;
    cursor->selection = *selection;
    buffer_set(&cursor->key_filter, selection->key_filter);
    buffer_set(&cursor->value_filter, selection->value_filter);
    cursor->values = range->values;
    cursor->has_gaps = range_has_gaps(range);
    range_init(&cursor->rest, buffer_slice(&range->lower), buffer_slice(&range->upper));
    range_init_copy(&cursor->bounds, &cursor->rest);
    cursor->iterates = true;
    cursor->idler = (struct idler){.let_go = let_go, .reader = cursor};

    /* Jobs, which bring a snapshot, read much. A request is first given the chance to be short. */
    bool is_short = selection->limit <= SHORT_READ && selection->skip == 0 && !has_filter(cursor);
    cursor->may_scan =
        !is_short && !selection->reverse && (!selection->fill_cache || cursor->has_gaps);
    cursor->records_until_scan = snapshot != NULL ? 0 : SHORT_READ;
    if (!cursor->may_scan) {
        cursor->records_until_scan = UINT64_MAX;
    }
    if (!is_short && snapshot == NULL) {
        snapshot = cursor->own_snapshot = snapshot_new(table);
    }
    cursor->snapshot = snapshot;
    cursor->database =
        snapshot != NULL ? database_retain(snapshot->database) : table_database(table);
    cursor->done = cursor->database == NULL || range_is_empty(range) || selection->limit == 0;
    return cursor;
}

void cursor_free(struct cursor *cursor)
{
    if (cursor == NULL) {
        return;
    }
    if (cursor->snapshot != NULL) {
        idlers_remove(&cursor->idler);
    }
    drop_view(cursor);
    snapshot_release(cursor->own_snapshot);
    database_release(cursor->database);
    chunk_builder_fini(&cursor->given);
    range_fini(&cursor->rest);
    buffer_fini(&cursor->value_filter);
    buffer_fini(&cursor->key_filter);
    free(cursor);
}

/* After each move: an iterator that fails looks like one at its end, or even carries on. */
static bool check_iterator(const struct cursor *cursor, struct error *error)
{
    char *problem = read_watch_problem();
    if (problem == NULL) {
        rocksdb_iter_get_error(cursor->iterator, &problem);
    }
    return rocks_check(problem, "read", table_id(cursor->table), error);
}

static void read_scan(struct cursor *cursor, struct chunk_builder *builder, uint32_t max_records,
                      size_t max_bytes)
{
    uint32_t count_before = builder->count;
    struct record_sink sink = {builder, max_records, max_bytes, ENTRIES_AT_A_TIME};
    enum direct_scan_status status = direct_scan_read(cursor->scan, sink, &cursor->bounds);
    table_commons(cursor->table)->records_read_directly += builder->count - count_before;
    cursor->iterates = status == DIRECT_SCAN_GAP;
    if (status == DIRECT_SCAN_ENDED) {
        direct_scan_free(cursor->scan);
        cursor->scan = NULL;
    }
}

/* Whether every record that is read goes to the caller. */
static bool takes_all(const struct cursor *cursor)
{
    return !has_filter(cursor) && cursor->selection.skip == 0;
}

/* Moves on until there is a record in `ahead` or at the iterator, or sets `done`. */
static bool find_record(struct cursor *cursor, struct error *error)
{
    while (!cursor->done) {
        if (cursor->selection.stop != NULL && *cursor->selection.stop) {
            return fail_as(error, ERROR_INTERRUPTED,
                           "the read was stopped: its job ended or the server is stopping");
        }
        if (has_record_ahead(cursor)) {
            break;
        }
        if (!cursor->iterates && cursor->scan == NULL) {
            cursor->done = true;
        } else if (!cursor->iterates) {
            chunk_builder_clear(&cursor->ahead);
            cursor->next_ahead = 0;
            read_scan(cursor, &cursor->ahead, takes_all(cursor) ? 1 : UINT32_MAX,
                      FILTERED_BATCH_BYTES);
        } else if (cursor->iterator != NULL && !rocksdb_iter_valid(cursor->iterator)) {
            close_iterator(cursor);
        } else if (cursor->records_until_scan == 0) {
            start_scan(cursor);
        } else if (cursor->iterator != NULL) {
            break;
        } else {
            open_iterator(cursor);
            if (!check_iterator(cursor, error)) {
                return false;
            }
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
        !slice_contains(value, buffer_slice(&cursor->value_filter)) ||
        (cursor->has_gaps && !range_values_have(&cursor->values, key))) {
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

/* After the records that are ahead, the scan writes straight into the builder if it may. */
static void read_directly(struct cursor *cursor, struct chunk_builder *builder,
                          uint32_t max_records, size_t max_bytes)
{
    struct chunk ahead = chunk_builder_view(&cursor->ahead);
    bool has_room = true;
    for (; has_room && has_record_ahead(cursor); cursor->next_ahead++) {
        has_room = take(cursor, chunk_key(&ahead, cursor->next_ahead),
                        chunk_value(&ahead, cursor->next_ahead), builder, max_records, max_bytes);
    }
    if (has_room && takes_all(cursor) && !cursor->iterates && cursor->scan != NULL) {
        uint32_t count = builder->count;
        uint64_t *limit = &cursor->selection.limit;
        read_scan(cursor, builder, count + (uint32_t)MIN(max_records - count, *limit), max_bytes);
        *limit -= builder->count - count;
        cursor->done = *limit == 0;
    }
}

static bool read_iterator(struct cursor *cursor, struct chunk_builder *builder,
                          uint32_t max_records, size_t max_bytes, struct error *error)
{
    read_watch_start();
    rocksdb_iterator_t *iterator = cursor->iterator;
    void (*step)(rocksdb_iterator_t *) =
        cursor->selection.reverse ? rocksdb_iter_prev : rocksdb_iter_next;
    uint64_t most = MIN(RECORDS_AT_A_TIME, cursor->records_until_scan);
    uint64_t count = 0;
    uint64_t comparisons = rocks_count_comparisons();
    for (bool has_room = true; has_room && count < most && rocksdb_iter_valid(iterator); count++) {
        struct slice key;
        struct slice value;
        key.data = rocksdb_iter_key(iterator, &key.len);
        value.data = rocksdb_iter_value(iterator, &value.len);
        if (value.len >= RATION_MIN_BYTES && !cursor->selection.keys_only) {
            ration_cover_value(value.len);
        }
        has_room = take(cursor, key, value, builder, max_records, max_bytes);
        if (!cursor->done) {
            step(iterator);
        }
    }
    seek_note_cost(cursor->database, comparisons, count);
    cursor->records_until_scan -= count;
    table_commons(cursor->table)->records_iterated += count;
    return check_iterator(cursor, error);
}

/* A view's age counts from its first record, so that one that is slow to make is still used. */
static bool has_old_view(struct cursor *cursor)
{
    int64_t now = clock_now_ms();
    if (cursor->idler.since_ms == 0) {
        cursor->idler.since_ms = now;
    }
    return now - cursor->idler.since_ms >= VIEW_LIFE_MS;
}

static bool fill(struct cursor *cursor, struct chunk_builder *builder, uint32_t max_records,
                 size_t max_bytes, struct error *error)
{
    while (find_record(cursor, error)) {
        bool is_old = cursor->snapshot != NULL && has_old_view(cursor);
        if (cursor->done || builder->count >= max_records ||
            chunk_builder_size(builder) >= max_bytes) {
            return true;
        }
        if (is_old) {
            let_go(cursor);
            ration_drop_values();
        } else if (has_record_ahead(cursor)) {
            read_directly(cursor, builder, max_records, max_bytes);
        } else if (!read_iterator(cursor, builder, max_records, max_bytes, error)) {
            break;
        }
    }
    return false;
}

bool cursor_fill(struct cursor *cursor, struct chunk_builder *builder, uint32_t max_records,
                 size_t max_bytes, struct error *error)
{
    if (cursor->snapshot == NULL) {
        return fill(cursor, builder, max_records, max_bytes, error);
    }
    idlers_remove(&cursor->idler);
    bool ok = fill(cursor, builder, max_records, max_bytes, error);
    if (ok && !cursor->done) {
        idlers_add(&cursor->idler);
    } else if (ok) {
        drop_view(cursor);
    }
    return ok;
}

bool cursor_read(struct cursor *cursor, struct chunk *records, struct error *error)
{
    struct chunk_builder *given = &cursor->given;
    (given->columns[CHUNK_KEYS].data == NULL ? chunk_builder_init : chunk_builder_clear)(given);
    bool ok = cursor_fill(cursor, given, UINT32_MAX, 64 * KIB, error);
    *records = chunk_builder_view(given);
    return ok;
}

bool cursor_done(const struct cursor *cursor)
{
    return cursor->done;
}

bool cursor_count(struct cursor *cursor, uint64_t *count, struct buffer *last_key,
                  struct error *error)
{
    cursor->selection.keys_only = true;
    *count = 0;
    bool ok = true;
    while (ok && !cursor->done) {
        struct chunk chunk;
        ok = cursor_read(cursor, &chunk, error);
        *count += chunk.count;
        if (last_key != NULL && chunk.count > 0) {
            buffer_set(last_key, chunk_key(&chunk, chunk.count - 1));
        }
    }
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

bool table_is_empty(struct table *table, bool *is_empty, struct error *error)
{
    struct buffer first = {0};
    bool ok = cursor_edge_key(table, NULL, &range_all, false, &first, error);
    *is_empty = first.len == 0;
    buffer_fini(&first);
    return ok;
}
