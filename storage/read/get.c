#include "storage/read/get.h"

#include "api/common/base/clock.h"
#include "api/common/base/ration.h"
#include "storage/read/cursor.h"
#include "storage/rocks/point_read.h"
#include "storage/rocks/straddling_keys.h"
#include "storage/tables/open_table.h"

enum {
    /* Folding these takes less time than a request's round trip. */
    USUAL_OPERANDS = 512,
    SLOW_READ_MS = 2,
    /* The pause after a slow read, in times its duration. */
    SLOW_READ_PAUSE = 100
};

static bool get(struct database *database, const rocksdb_readoptions_t *options, struct slice key,
                struct buffer *value, bool *found, struct error *error)
{
    *found = false;
    if (database == NULL) {
        return true;
    }
    char *problem = NULL;
    struct point_read read = {.key = key.data, .key_len = key.len, .wants_value = value != NULL};
    point_read_current = &read;
    rocksdb_pinnableslice_t *pinned =
        rocksdb_get_pinned(database->db, options, key.data, key.len, &problem);
    point_read_current = NULL;
    if (read.operands > USUAL_OPERANDS) {
        database->wear.folded_operands += read.operands - USUAL_OPERANDS;
    }
    if (pinned != NULL) {
        size_t len;
        const char *data = rocksdb_pinnableslice_value(pinned, &len);
        if (value != NULL) {
            ration_cover_value(len);
            buffer_set(value, slice_of(data, len));
        }
        rocksdb_pinnableslice_destroy(pinned);
        *found = true;
    }
    return rocks_check(problem, "read", database->table, error);
}

static bool seek(struct table *table, const struct snapshot *snapshot, struct slice key,
                 struct buffer *value, bool *found, struct error *error)
{
    struct range range;
    range_init(&range, key, slice_of(NULL, 0));
    range_end_after(&range, key);
    struct selection one = {.limit = 1, .keys_only = value == NULL, .fill_cache = true};
    struct cursor *cursor = cursor_new(table, snapshot, &range, &one);
    struct chunk_builder record;
    chunk_builder_init(&record);
    bool ok = cursor_fill(cursor, &record, 1, SIZE_MAX, error);
    *found = record.count > 0;
    if (value != NULL) {
        buffer_set(value, buffer_slice(&record.columns[CHUNK_VALUES]));
    }
    chunk_builder_fini(&record);
    cursor_free(cursor);
    range_fini(&range);
    return ok;
}

static bool straddles_files(const struct database *database, struct slice key)
{
    return database != NULL && straddling_keys_has(database->straddling_keys, key.data, key.len);
}

bool table_get(struct table *table, const struct snapshot *snapshot, struct slice key,
               struct buffer *value, bool *found, struct error *error)
{
    struct database *database = snapshot != NULL ? snapshot->database : table_database(table);
    const rocksdb_readoptions_t *options =
        snapshot != NULL ? snapshot->read_options : table_commons(table)->read_options;
    bool ok = get(database, options, key, value, found, error) &&
              (!straddles_files(database, key) || seek(table, snapshot, key, value, found, error));
    database_release(snapshot != NULL ? NULL : database);
    return ok;
}

/*
 * A key can have millions of operands, so no table with an operator is tried. A huge value, or many
 * range deletions in the memtable, show only in the time that a read has taken.
 */
bool table_get_quickly(struct table *table, struct slice key, struct buffer *value)
{
    int64_t start = clock_now_ms();
    if (table_settings(table).op != MERGE_REPLACE || start < *table_slow_until_ms(table)) {
        return false;
    }
    struct database *database = table_database(table);
    bool found;
    struct error ignored;
    /* Where RocksDB would need the disk, it may report an empty value instead of an error. */
    bool ok =
        get(database, table_commons(table)->memory_read_options, key, value, &found, &ignored) &&
        found && value->len > 0 && !straddles_files(database, key);
    database_release(database);
    int64_t duration = clock_now_ms() - start;
    if (duration >= SLOW_READ_MS) {
        *table_slow_until_ms(table) = start + duration * SLOW_READ_PAUSE;
    }
    return ok;
}
