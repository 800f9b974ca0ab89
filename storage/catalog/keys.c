#include "storage/catalog/keys.h"

#include "api/common/base/locks.h"
#include "api/common/base/text.h"
#include "api/common/records/tarantool_row.h"
#include "storage/catalog/doubtful_bounds.h"
#include "storage/catalog/names.h"
#include "storage/catalog/spellings.h"
#include "storage/read/cursor.h"
#include "storage/read/get.h"
#include "storage/tables/open_table.h"
#include "storage/write/fit.h"
#include "storage/write/marker.h"

enum {
    SAMPLE_RECORDS = 16
};

static unsigned find_key_forms(const struct schema *columns, const struct chunk *first)
{
    struct fit fit;
    fit_init(&fit, (struct fit_rules){columns, KEY_AS_ANY, .may_retype = true});
    for (size_t i = 0; i < first->count; i++) {
        struct error ignored;
        fit_check(&fit, chunk_key(first, i), chunk_value(first, i), &ignored);
    }
    unsigned forms = fit.rules.key_forms;
    fit_fini(&fit);
    return forms != KEY_AS_ANY ? forms : KEY_AS_TEXT;
}

static bool read_known(struct table *table, const struct snapshot *snapshot,
                       struct known_keys *known, struct error *error)
{
    struct marker marker;
    bool ok = marker_read(table, snapshot, &marker, error);
    const struct schema *columns = &known->columns;
    known->columns = marker.columns;
    known->type.columns.layout = columns->layout;
    if (ok && (key_type_is_possible(columns) || schema_stores_text(columns))) {
        struct cursor *cursor =
            cursor_new(table, snapshot, &range_all, &(struct selection){.limit = SAMPLE_RECORDS});
        struct chunk_builder records;
        chunk_builder_init(&records);
        struct buffer last = {0};
        ok = cursor_fill(cursor, &records, SAMPLE_RECORDS, MIB, error);
        struct chunk first = chunk_builder_view(&records);
        known->key_forms = find_key_forms(columns, &first);
        if (key_type_is_possible(columns)) {
            ok = ok && cursor_edge_key(table, snapshot, &range_all, true, &last, error);
            struct slice first_key = first.count > 0 ? chunk_key(&first, 0) : slice_of(NULL, 0);
            key_type_init(&known->type, columns,
                          (struct key_evidence){first_key, buffer_slice(&last), known->key_forms});
        }
        buffer_fini(&last);
        chunk_builder_fini(&records);
        cursor_free(cursor);
    }
    return ok;
}

bool keys_init_to_read(struct keys *keys, struct table *table, const struct snapshot *snapshot,
                       struct error *error)
{
    *keys = (struct keys){.table = table, .snapshot = snapshot};
    struct key_cache *cache = table_key_cache(table);
    uint64_t serial = snapshot != NULL ? snapshot->keys_serial : cache->serial;
    keys->known = key_cache_find(cache, serial);
    bool ok = true;
    if (keys->known == NULL) {
        keys->known = known_keys_new(serial);
        ok = read_known(table, snapshot, keys->known, error);
        if (ok) {
            key_cache_keep(cache, keys->known);
        }
    }
    keys->columns = &keys->known->columns;
    keys->type = &keys->known->type;
    return ok;
}

bool keys_init_to_write(struct keys *keys, struct table *table, struct error *error)
{
    assert(!table_holds_writes(table));
    pthread_rwlock_rdlock(&table_key_cache(table)->commits);
    bool ok = keys_init_to_read(keys, table, NULL, error);
    keys->holds_commits = true;
    return ok;
}

void keys_fini(struct keys *keys)
{
    if (keys->holds_commits) {
        pthread_rwlock_unlock(&table_key_cache(keys->table)->commits);
    }
    known_keys_release(keys->known);
    buffer_fini(&keys->stored);
}

bool keys_are_current(const struct keys *keys)
{
    uint64_t serial = keys->known->serial;
    return keys->snapshot != NULL ||
           (serial % 2 == 0 && serial == table_key_cache(keys->table)->serial);
}

static bool name_table(const struct keys *keys, struct error *error)
{
    return fail_as(error, ERROR_BAD_KEY, "table %s %s", names_label_of(keys->table).text,
                   error->message);
}

static bool has(const struct keys *keys, struct slice key, bool *found, struct error *error)
{
    *found = false;
    return key.len == 0 || table_get(keys->table, keys->snapshot, key, NULL, found, error);
}

/* A column is of integers only if they are all plainly written, as -0 is too. */
static bool find_negative_zero(struct keys *keys, struct error *error)
{
    struct slice zero = buffer_slice(&keys->stored);
    bool is_negative = false;
    bool is_plain = false;
    bool ok = !slice_is(zero, "0") || (has(keys, slice_of_text("-0"), &is_negative, error) &&
                                       has(keys, zero, &is_plain, error));
    if (is_negative && !is_plain) {
        buffer_set(&keys->stored, slice_of_text("-0"));
    }
    return ok;
}

/* Text can spell a value in many ways. keys->stored has the shortest, which a new key gets. */
static bool find_spelling(struct keys *keys, struct slice given, struct error *error)
{
    bool is_shortest = slice_equal(given, buffer_slice(&keys->stored));
    bool found = false;
    if (!is_shortest && !has(keys, given, &found, error)) {
        return false;
    }
    if (found) {
        buffer_set(&keys->stored, given);
        return true;
    }
    if (keys->type->coding.type == COLUMN_I64) {
        return find_negative_zero(keys, error);
    }
    return has(keys, buffer_slice(&keys->stored), &found, error) &&
           (found ||
            spellings_find(keys->known, keys->table, keys->snapshot, &keys->stored, error));
}

static bool has_tuple_keys(const struct keys *keys)
{
    return keys->columns->layout == SCHEMA_TARANTOOL && schema_first_key(keys->columns) != NULL;
}

bool keys_find_value(struct keys *keys, struct slice *key, struct error *error)
{
    if (!has_tuple_keys(keys)) {
        return keys_find(keys, key, error);
    }
    keys->stored.len = 0;
    bool ok = tarantool_row_encode_key(keys->columns, *key, &keys->stored, error);
    *key = buffer_slice(&keys->stored);
    return ok;
}

/* Any 4 digits are a stored number too, so digits could be taken for one only some of the time. */
static bool find_tuple_key(struct keys *keys, struct slice *key, struct error *error)
{
    for (size_t i = 0; i < keys->columns->count; i++) {
        const struct column *column = &keys->columns->columns[i];
        if (column_is_key(column) && column_type_is_string(column->type)) {
            return keys_find_value(keys, key, error);
        }
    }
    return fail_as(error, ERROR_BAD_KEY,
                   "table %s takes its keys as stored, in big-endian bytes, and \"%s\" is not one; "
                   "to give a number, read the row",
                   names_label_of(keys->table).text, text_show(*key).text);
}

bool keys_find(struct keys *keys, struct slice *key, struct error *error)
{
    if (has_tuple_keys(keys) && !tarantool_row_is_key(keys->columns, *key)) {
        return find_tuple_key(keys, key, error);
    }
    if (key_type_is_stored(keys->type, *key)) {
        return true;
    }
    keys->stored.len = 0;
    struct error refusal;
    if (!key_type_encode(keys->type, *key, &keys->stored, &refusal)) {
        /* A key that the table has is still that key, so that it can be read and deleted. */
        bool found;
        return has(keys, *key, &found, error) &&
               (found || (*error = refusal, name_table(keys, error)));
    }
    if (keys->type->coding.form == KEY_TEXT && !find_spelling(keys, *key, error)) {
        return false;
    }
    *key = buffer_slice(&keys->stored);
    return true;
}

/* From a key up to that key with a NUL after it, which is how clients scan for one record. */
static bool is_one_key(const struct bounds *bounds)
{
    struct slice end = bounds->end;
    return bounds_need_type(bounds) && bounds->start.len > 0 && end.len == bounds->start.len + 1 &&
           end.data[end.len - 1] == '\0' && slice_starts_with(end, bounds->start) &&
           !bounds->excludes_start && !bounds->includes_end && bounds->prefix.len == 0;
}

bool keys_find_range(struct keys *keys, const struct bounds *bounds, struct range *range,
                     struct error *error)
{
    if (!is_one_key(bounds)) {
        return (bounds_find_range(bounds, keys->type, range, error) || name_table(keys, error)) &&
               doubtful_bounds_check(keys, bounds, range, error);
    }
    struct slice key = bounds->start;
    bool ok = keys_find(keys, &key, error);
    range_init(range, key, slice_of(NULL, 0));
    range_end_after(range, key);
    return ok;
}

bool keys_find_range_in(struct table *table, const struct snapshot *snapshot,
                        const struct bounds *bounds, struct range *range, struct error *error)
{
    if (!bounds_need_type(bounds)) {
        return bounds_find_range(bounds, NULL, range, error);
    }
    *range = (struct range){0};
    struct keys keys;
    bool ok = keys_init_to_read(&keys, table, snapshot, error) &&
              keys_find_range(&keys, bounds, range, error);
    keys_fini(&keys);
    return ok;
}

bool keys_get_quickly(struct table *table, struct slice key, struct buffer *value)
{
    struct keys keys = {.table = table,
                        .known =
                            key_cache_find(table_key_cache(table), table_key_cache(table)->serial)};
    const struct key_type *type = keys.known != NULL ? &keys.known->type : NULL;
    struct error ignored;
    bool ok = type != NULL;
    if (ok && type->coding.form != KEY_TEXT && !key_type_is_stored(type, key)) {
        ok = key_type_encode(type, key, &keys.stored, &ignored);
        key = buffer_slice(&keys.stored);
    }
    ok = ok && table_get_quickly(table, key, value) && keys_are_current(&keys);
    keys_fini(&keys);
    return ok;
}
