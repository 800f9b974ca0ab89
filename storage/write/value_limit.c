#include "storage/write/value_limit.h"

#include <inttypes.h>

#include "api/common/base/locks.h"
#include "api/common/base/text.h"
#include "api/common/records/change.h"
#include "storage/read/get.h"
#include "storage/rocks/value_sizes.h"
#include "storage/tables/open_table.h"

bool value_limit_check_key(struct slice key, struct error *error)
{
    return key.len <= CHANGE_MAX_KEY_SIZE ||
           fail_as(error, ERROR_OVER_LIMIT,
                   "key \"%s\" has %zu bytes, and the limit is %zu; put long data into the value",
                   text_show(key).text, key.len, CHANGE_MAX_KEY_SIZE);
}

bool value_limit_check(const struct table *table, struct slice key, size_t len, struct error *error)
{
    size_t limit = table_commons(table)->limits.max_value_bytes;
    return len <= limit || fail_as(error, ERROR_OVER_LIMIT,
                                   "the value of key \"%s\" in table %" PRIu32
                                   " would be over the limit of %zu MB; "
                                   "spread it over several keys, or raise --max-value-mb",
                                   text_show(key).text, table_id(table), limit / MIB);
}

bool value_limit_take(struct table *table, uint64_t growth)
{
    if (!merge_appends(table_settings(table).op)) {
        return true;
    }
    struct write_state *state = table_write_state(table);
    uint64_t largest = state->largest_growth;
    while (growth > largest &&
           !atomic_compare_exchange_weak(&state->largest_growth, &largest, growth)) {
    }
    return (state->headroom -= (int64_t)growth) >= 0;
}

/*
 * Memtables first, so that a flush meanwhile is counted twice rather than not at all. RocksDB's
 * figure for them may lack the end of the last write, and the 1 MiB of others that went with it.
 */
static bool measure_headroom(struct table *table, struct error *error)
{
    assert(table_holds_writes(table));
    rocksdb_t *db = table_locked_database(table)->db;
    uint64_t memtables = rocks_property(db, "rocksdb.cur-size-all-mem-tables") +
                         table_write_state(table)->largest_growth + MIB;
    uint64_t files;
    if (!rocks_check(value_sizes_bound_files(db, &files), "measure", table_id(table), error)) {
        return false;
    }
    table_write_state(table)->headroom =
        (int64_t)table_commons(table)->limits.max_value_bytes - (int64_t)(memtables + files);
    return true;
}

struct inspection {
    struct table *table;
    const struct range *cleared;
    struct buffer present;
    struct error *error;
    bool ok;
};

static bool inspect(void *context, const struct value_addition *addition)
{
    struct inspection *inspection = context;
    struct slice key = slice_of(addition->key, addition->key_len);
    bool replaces =
        addition->replaces || (inspection->cleared != NULL && range_has(inspection->cleared, key));
    bool found;
    inspection->present.len = 0;
    inspection->ok =
        (replaces || table_get(inspection->table, NULL, key, &inspection->present, &found,
                               inspection->error)) &&
        value_limit_check(inspection->table, key, inspection->present.len + addition->bytes,
                          inspection->error);
    return inspection->ok;
}

static bool end_inspection(struct inspection *inspection, char *problem)
{
    buffer_fini(&inspection->present);
    return rocks_check(problem, "measure", table_id(inspection->table), inspection->error) &&
           inspection->ok;
}

bool value_limit_admit_batch(struct table *table, rocksdb_writebatch_t *batch, uint64_t growth,
                             const struct range *cleared, struct error *error)
{
    struct inspection inspection = {table, cleared, {0}, error, true};
    return measure_headroom(table, error) &&
           (value_limit_take(table, growth) ||
            end_inspection(&inspection, value_sizes_visit_batch(batch, inspect, &inspection)));
}

bool value_limit_admit_files(struct table *table, const rocksdb_options_t *options,
                             const char *const *paths, size_t count, uint64_t growth,
                             const struct range *cleared, struct error *error)
{
    struct inspection inspection = {table, cleared, {0}, error, true};
    bool ok = measure_headroom(table, error);
    bool has_room = ok && value_limit_take(table, growth);
    for (size_t i = 0; ok && !has_room && i < count; i++) {
        ok = end_inspection(&inspection,
                            value_sizes_visit_file(options, paths[i], inspect, &inspection));
    }
    return ok;
}
