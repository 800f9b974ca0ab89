#include "storage/interface/commit_private.h"

#include <inttypes.h>

#include "api/common/base/locks.h"
#include "storage/catalog/names.h"
#include "storage/interface/schema.h"
#include "storage/read/cursor.h"
#include "storage/sync/health.h"
#include "storage/tables/open_table.h"
#include "storage/tables/upkeep.h"
#include "storage/write/marker.h"
#include "storage/write/refit.h"

static bool set_options(const struct commit *commit, struct error *error)
{
    struct operator_change change = {.prepare = refit_for_operator};
    bool ok = store_configure(commit->catalog->store, commit->table, commit->options->items,
                              commit->options->count, &change, error);
    if (ok && change.from != change.to) {
        health_warn("an open request changed the merge operator of table %" PRIu32 " from %s to %s",
                    commit->table, merge_name(change.from), merge_name(change.to));
    }
    return ok;
}

/* A table that cannot be read counts as not created, so that it can be truncated all the same. */
static bool is_created(struct table *table)
{
    struct schema columns = {0};
    struct error ignored;
    bool found = table_load(table, &ignored) && table_columns(table, NULL, &columns, &ignored) &&
                 columns.is_created;
    schema_fini(&columns);
    return found;
}

/* The keeper gives the space back. */
static bool delete_all(struct catalog *catalog, struct table *table, struct error *error)
{
    struct range all;
    range_init(&all, slice_of(NULL, 0), slice_of(NULL, 0));
    struct small_write write;
    bool ok = small_write_init(&write, catalog, table, error) &&
              small_write_delete_range(&write, &all, CURSOR_NO_LIMIT, error) &&
              small_write_apply(&write, true, error);
    small_write_fini(&write);
    range_fini(&all);
    return ok;
}

/* The columns are in the table's files, so one that is to keep them has its records deleted. */
static bool truncate_table(const struct commit *commit, struct error *error)
{
    struct table *table = names_take_table(commit->catalog, commit->table, 0, error);
    if (table == NULL) {
        return false;
    }
    bool ok = (is_created(table) ? delete_all : names_truncate)(commit->catalog, table, error);
    table_unreserve(table);
    return ok;
}

bool table_commit(struct commit *commit, struct error *error)
{
    switch (commit->kind) {
    case COMMIT_SMALL:
        return small_write_apply(commit->small, commit->syncs, error);
    case COMMIT_BULK:
        return bulk_write_apply(commit, error);
    case COMMIT_OPTIONS:
        return set_options(commit, error);
    case COMMIT_TRUNCATE:
        return truncate_table(commit, error);
    default:
        return names_drop(commit->catalog, commit->table, commit->name, error);
    }
}

bool table_create_with(struct catalog *catalog, struct table *table, const struct schema *columns,
                       enum merge_operator op, struct error *error)
{
    enum merge_operator present = table_settings(table).op;
    struct output_shape shape = {.columns = *columns, .op = op, .creates = true};
    shape.columns.is_created = true;
    if (!bulk_write_check_ahead(catalog, table, &shape, error)) {
        return false;
    }
    if (table_exists(table) && present != op) {
        return fail_as(error, ERROR_EXISTS,
                       "table %s exists with the merge operator %s, and these columns need %s; "
                       "drop it first",
                       names_label(catalog, table_id(table)).text, merge_name(present),
                       merge_name(op));
    }
    struct bulk_write *nothing = bulk_write_new(catalog, table, &shape, 1, error);
    bool ok =
        nothing != NULL && table_commit(&(struct commit){COMMIT_BULK, .bulk = nothing}, error);
    bulk_write_free(nothing);
    return ok;
}

void table_take_turn(struct table *table)
{
    assert(!table_holds_writes(table));
    pthread_mutex_lock(&table_write_state(table)->commit_turn);
}

void table_end_turn(struct table *table)
{
    assert(mutex_is_mine(&table_write_state(table)->commit_turn));
    pthread_mutex_unlock(&table_write_state(table)->commit_turn);
}

void table_begin_numbering(struct table *table)
{
    pthread_mutex_lock(&table_write_state(table)->numbering);
}

void table_end_numbering(struct table *table)
{
    pthread_mutex_unlock(&table_write_state(table)->numbering);
}

bool table_prepare_for_job(struct catalog *catalog, struct table *table, struct error *error)
{
    bool found;
    bool ok = marker_find_foreign_record(table, catalog->ledger, &found, error);
    if (ok && found) {
        table_take_turn(table);
        ok = marker_set_aside(table, catalog->ledger, error);
        table_end_turn(table);
    }
    return ok;
}
