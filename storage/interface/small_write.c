#include "storage/interface/commit_private.h"

#include "api/common/records/key_show.h"
#include "storage/read/cursor.h"
#include "storage/tables/key_cache.h"
#include "storage/tables/moment.h"
#include "storage/write/columns.h"
#include "storage/write/marker.h"

bool small_write_init(struct small_write *write, struct catalog *catalog, struct table *table,
                      struct error *error)
{
    write->catalog = catalog;
    bool ok = keys_init_to_write(&write->keys, table, error);
    fit_init(&write->fit, (struct fit_rules){.columns = write->keys.columns,
                                             .key_forms = write->keys.known->key_forms});
    batch_init(&write->batch, table);
    return ok;
}

void small_write_fini(struct small_write *write)
{
    batch_fini(&write->batch);
    fit_fini(&write->fit);
    keys_fini(&write->keys);
}

void small_write_hold(struct small_write *write)
{
    batch_hold_writes(&write->batch);
}

bool small_write_widen(struct small_write *write, const struct schema *columns, struct error *error)
{
    return fit_widen(&write->fit, columns, error) ||
           misfit_name_table(write->catalog, write->batch.table, error);
}

/* The limits come first, so that a value which is refused has widened nothing. */
static bool check(struct small_write *write, struct slice key, struct slice value,
                  struct error *error)
{
    struct fit *fit = &write->fit;
    if (fit->columns->layout == SCHEMA_NONE) {
        return true;
    }
    return value_limit_check(write->batch.table, key, value.len, error) &&
           (fit_check(fit, key, value, error) ||
            misfit_explain(write->catalog, write->batch.table, fit,
                           key_show(fit->columns, key).text, false, error));
}

bool small_write_put(struct small_write *write, struct slice key, struct slice value,
                     struct error *error)
{
    return check(write, key, value, error) && batch_put(&write->batch, key, value, error);
}

bool small_write_set(struct small_write *write, struct slice key, struct slice value,
                     struct error *error)
{
    return check(write, key, value, error) && batch_set(&write->batch, key, value, error);
}

void small_write_delete(struct small_write *write, struct slice key)
{
    batch_add(&write->batch, (struct change){.kind = CHANGE_DELETE, .key = key});
}

bool small_write_delete_range(struct small_write *write, struct range *range, uint64_t limit,
                              struct error *error)
{
    small_write_hold(write);
    return cursor_limit_range(write->batch.table, NULL, range, limit, NULL, error) &&
           batch_delete_range(&write->batch, range, error);
}

/* Other small writes may have widened the columns too, since this one read them. */
static bool apply_with_columns(struct small_write *write, bool syncs, struct error *error)
{
    struct table *table = write->batch.table;
    small_write_hold(write);
    struct marker marker;
    bool ok = marker_read(table, NULL, &marker, error) &&
              (columns_join(&marker.columns, write->fit.columns, error) ||
               misfit_name_table(write->catalog, table, error));
    if (ok) {
        marker_add(&marker, &write->batch);
        table_keys_begin_widening(table);
        ok = batch_apply(&write->batch, syncs, error);
        table_keys_end_widening(table);
    }
    schema_fini(&marker.columns);
    return ok;
}

bool small_write_apply(struct small_write *write, bool syncs, struct error *error)
{
    return fit_has_widened(&write->fit) ? apply_with_columns(write, syncs, error)
                                        : batch_apply(&write->batch, syncs, error);
}

bool small_write_commit_all(struct small_write *writes, size_t count, bool syncs,
                            struct error *error)
{
    bool ok = true;
    for (size_t i = 0; ok && i < count; i++) {
        ok = !writes[i].batch.adds_values || batch_create_table(&writes[i].batch, error);
    }
    if (!ok || count == 0) {
        return ok;
    }
    struct store *store = writes->catalog->store;
    store_begin_changes(store);
    for (size_t i = 0; ok && i < count; i++) {
        ok = table_commit(&(struct commit){COMMIT_SMALL, .small = &writes[i], .syncs = syncs},
                          error);
        batch_let_writes_in(&writes[i].batch);
        if (!ok && i > 0) {
            error_set(error, ERROR_PARTIAL_WRITE, "%s; the writes to lower tables were applied",
                      error->message);
        }
    }
    store_end_changes(store);
    return ok;
}
