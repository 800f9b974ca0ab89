#include "storage/write/batch.h"

#include <inttypes.h>

#include "api/common/base/locks.h"
#include "storage/read/cursor.h"
#include "storage/rocks/value_sizes.h"
#include "storage/tables/moment.h"
#include "storage/tables/open_table.h"
#include "storage/write/hot_keys.h"
#include "storage/write/value_limit.h"
#include "storage/write/watch.h"

/*
 * Every range tombstone in a memtable slows its reads. So a few keys are deleted one by one, and a
 * memtable with many is flushed.
 */
enum {
    MAX_SINGLE_DELETES = 256,
    MAX_UNFLUSHED_TOMBSTONES = 64
};

void batch_init(struct batch *batch, struct table *table)
{
    *batch = (struct batch){
        .table = table,
        .settings = table_settings(table),
        .writes = rocksdb_writebatch_create(),
    };
}

/* It may wait for an earlier flush, so other writes must not be held. */
static void flush_tombstones(const struct batch *batch)
{
    struct database *database = table_database(batch->table);
    if ((database->wear.range_deletions += batch->range_deletions) >= MAX_UNFLUSHED_TOMBSTONES) {
        /* If this fails, the next write tries to recover, and reports the cause. */
        struct error ignored;
        database_flush(database, false, &ignored);
    }
    database_release(database);
}

void batch_fini(struct batch *batch)
{
    batch_let_writes_in(batch);
    if (batch->range_deletions > 0) {
        flush_tombstones(batch);
    }
    slice_list_fini(&batch->hot_keys);
    merge_fini(&batch->scratch);
    rocksdb_writebatch_destroy(batch->writes);
}

void batch_add(struct batch *batch, struct change change)
{
    struct slice key = change.key;
    if (change.kind == CHANGE_DELETE) {
        rocksdb_writebatch_delete(batch->writes, key.data, key.len);
    } else {
        (change.kind == CHANGE_SET ? rocksdb_writebatch_put : rocksdb_writebatch_merge)(
            batch->writes, key.data, key.len, change.value.data, change.value.len);
        batch->adds_values = true;
        batch->growth += change.value.len + VALUE_SIZES_OVERHEAD;
    }
    key_sample_note(table_key_sample(batch->table), key, change.value.len);
}

bool batch_put(struct batch *batch, struct slice key, struct slice value, struct error *error)
{
    struct change change;
    if (!value_limit_check_key(key, error) ||
        !value_limit_check(batch->table, key, value.len, error) ||
        !change_of_put(&change, batch->settings.op, &batch->scratch, key, value, error)) {
        return false;
    }
    batch_add(batch, change);
    if (change.kind == CHANGE_EMIT && !merge_appends(batch->settings.op)) {
        hot_keys_note(batch->table, key, &batch->hot_keys);
    }
    return true;
}

bool batch_set(struct batch *batch, struct slice key, struct slice value, struct error *error)
{
    if (!value_limit_check_key(key, error) ||
        !value_limit_check(batch->table, key, value.len, error)) {
        return false;
    }
    batch_add(batch, (struct change){CHANGE_SET, key, value});
    return true;
}

void batch_hold_writes(struct batch *batch)
{
    if (!batch->holds_writes) {
        table_hold_writes(batch->table);
    }
    batch->holds_writes = true;
}

void batch_let_writes_in(struct batch *batch)
{
    if (batch->holds_writes) {
        table_unlock_writes(batch->table);
    }
    batch->holds_writes = false;
}

static void delete_each(struct batch *batch, const struct chunk *keys)
{
    for (size_t i = 0; i < keys->count; i++) {
        batch_add(batch, (struct change){.kind = CHANGE_DELETE, .key = chunk_key(keys, i)});
    }
}

static void delete_between(struct batch *batch, struct slice first, struct buffer *last)
{
    buffer_append_byte(last, '\0');
    rocksdb_writebatch_delete_range(batch->writes, first.data, first.len, last->data, last->len);
    batch->range_deletions++;
}

/* It spans only keys that exist: tombstones that overlap cost reads the square of their number. */
static bool add_tombstone(struct batch *batch, const struct range *range, struct slice first,
                          struct error *error)
{
    struct buffer end = {0};
    bool ok = cursor_edge_key(batch->table, NULL, range, true, &end, error);
    if (ok) {
        delete_between(batch, first, &end);
    }
    buffer_fini(&end);
    return ok;
}

/* Keys that follow each other in the table and are all to be deleted. */
struct stretch {
    /* Its first keys, and one more if it has too many to be deleted one by one. */
    struct chunk_builder keys;
    struct buffer last;
};

static void delete_stretch(struct batch *batch, struct stretch *stretch)
{
    struct chunk keys = chunk_builder_view(&stretch->keys);
    if (keys.count <= MAX_SINGLE_DELETES) {
        delete_each(batch, &keys);
    } else {
        delete_between(batch, chunk_key(&keys, 0), &stretch->last);
    }
    chunk_builder_clear(&stretch->keys);
}

static bool delete_around_gaps(struct batch *batch, const struct range *range, struct error *error)
{
    struct range span;
    range_init(&span, buffer_slice(&range->lower), buffer_slice(&range->upper));
    struct selection keys_only = {.limit = CURSOR_NO_LIMIT, .keys_only = true};
    struct cursor *cursor = cursor_new(batch->table, NULL, &span, &keys_only);
    struct stretch stretch = {0};
    chunk_builder_init(&stretch.keys);
    bool ok = true;
    while (ok && !cursor_done(cursor)) {
        struct chunk chunk;
        ok = cursor_read(cursor, &chunk, error);
        for (size_t i = 0; i < chunk.count; i++) {
            struct slice key = chunk_key(&chunk, i);
            if (!range_values_have(&range->values, key)) {
                delete_stretch(batch, &stretch);
                continue;
            }
            buffer_set(&stretch.last, key);
            if (stretch.keys.count <= MAX_SINGLE_DELETES) {
                chunk_builder_add(&stretch.keys, key, slice_of(NULL, 0));
            }
        }
    }
    delete_stretch(batch, &stretch);
    buffer_fini(&stretch.last);
    chunk_builder_fini(&stretch.keys);
    cursor_free(cursor);
    range_fini(&span);
    return ok;
}

bool batch_delete_range(struct batch *batch, const struct range *range, struct error *error)
{
    assert(table_holds_writes(batch->table));
    batch->cleared = range;
    if (range_has_gaps(range)) {
        return delete_around_gaps(batch, range, error);
    }
    struct selection keys_only = {.limit = CURSOR_NO_LIMIT, .keys_only = true};
    struct cursor *cursor = cursor_new(batch->table, NULL, range, &keys_only);
    struct chunk_builder keys;
    chunk_builder_init(&keys);
    bool ok = cursor_fill(cursor, &keys, MAX_SINGLE_DELETES, MIB, error);
    struct chunk chunk = chunk_builder_view(&keys);
    if (ok && cursor_done(cursor)) {
        delete_each(batch, &chunk);
    } else if (ok) {
        ok = add_tombstone(batch, range, chunk_key(&chunk, 0), error);
    }
    chunk_builder_fini(&keys);
    cursor_free(cursor);
    return ok;
}

bool batch_create_table(struct batch *batch, struct error *error)
{
    struct table *table = batch->table;
    if (!table_exists(table) && !table_create(table, &batch->settings, error)) {
        return false;
    }
    return table_settings(table).op == batch->settings.op ||
           fail_as(error, ERROR_CONFLICT,
                   "table %" PRIu32 " was meanwhile created with the merge operator %s, not %s",
                   table_id(table), merge_name(table_settings(table).op),
                   merge_name(batch->settings.op));
}

/*
 * Most writes share the table's write lock. One that must first replace a failed database, or
 * measure the values that it appends to, takes the lock alone.
 */
static bool lock_for_write(struct batch *batch, struct error *error)
{
    struct table *table = batch->table;
    if (!batch->holds_writes) {
        table_share_writes(table);
        if (!database_has_failed(table_locked_database(table)) &&
            value_limit_take(table, batch->growth)) {
            return true;
        }
        table_unlock_writes(table);
        batch_hold_writes(batch);
    }
    return table_recover(table, error) &&
           (batch->growth == 0 || value_limit_take(table, batch->growth) ||
            value_limit_admit_batch(table, batch->writes, batch->growth, batch->cleared, error));
}

static void tell_watches(const struct batch *batch)
{
    watch_note_batch(batch->table, batch->writes);
    if (batch->cleared != NULL && !range_has_gaps(batch->cleared)) {
        watch_note_range(batch->table, batch->cleared);
    }
}

/* There is nothing to delete, but a job may be about to make the table. False if one just has. */
static bool pass_over_missing_table(struct batch *batch)
{
    batch_hold_writes(batch);
    if (table_exists(batch->table)) {
        return false;
    }
    tell_watches(batch);
    return true;
}

static void fold_hot_keys(struct batch *batch)
{
    if (!batch->holds_writes) {
        table_hold_writes(batch->table);
    }
    hot_keys_fold(batch->table, &batch->hot_keys);
    if (!batch->holds_writes) {
        table_unlock_writes(batch->table);
    }
}

bool batch_apply(struct batch *batch, bool sync, struct error *error)
{
    struct table *table = batch->table;
    if (batch->adds_values && !batch_create_table(batch, error)) {
        return false;
    }
    if (!table_exists(table) && pass_over_missing_table(batch)) {
        return true;
    }
    if (!lock_for_write(batch, error)) {
        return false;
    }
    table_begin_change(table);
    bool ok = database_write(table_locked_database(table), batch->writes, sync, error);
    table_end_change(table);
    if (ok) {
        tell_watches(batch);
    }
    if (!batch->holds_writes) {
        table_unlock_writes(table);
    }
    if (ok && batch->hot_keys.count > 0) {
        fold_hot_keys(batch);
    }
    if (ok && !batch->keeps_time) {
        table_note_change(table);
    }
    size_t size;
    rocksdb_writebatch_data(batch->writes, &size);
    table_budget_write(table, size);
    return ok;
}
