#include "storage/tables/upkeep.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "api/common/base/fault.h"
#include "api/common/base/files.h"
#include "storage/sync/health.h"
#include "storage/sync/repair.h"
#include "storage/tables/moment.h"
#include "storage/tables/next_settings.h"
#include "storage/tables/store_private.h"
#include "storage/tables/table.h"

static bool reconfigure(struct table *table, const struct slice *pairs, size_t count,
                        const struct operator_change *change, struct error *error)
{
    assert(table_is_reserved(table));
    if (!table_load(table, error) || !next_settings_settle(table, error)) {
        return false;
    }
    struct settings wanted = table->settings;
    if (!settings_apply(&wanted, pairs, count, error)) {
        return false;
    }
    bool holds_operands = table_exists(table) && wanted.op != table->settings.op;
    if (holds_operands &&
        (!table_rewrite(table, error) ||
         (change->prepare != NULL && !change->prepare(table, wanted.op, error)))) {
        return false;
    }
    fault_point("reconfigure-rewritten");
    table_begin_change(table);
    bool ok = table_unload(table, error) && table_create(table, &wanted, error);
    table_end_change(table);
    return ok;
}

bool store_configure(struct store *store, uint32_t id, const struct slice *pairs, size_t count,
                     struct operator_change *change, struct error *error)
{
    struct table *table = store_acquire(store, id, error);
    if (table == NULL) {
        return false;
    }
    struct settings wanted = table_settings(table);
    bool ok = settings_apply(&wanted, pairs, count, error) && table_create(table, &wanted, error);
    change->from = table_settings(table).op;
    change->to = wanted.op;
    bool done = !ok || settings_equal(&wanted, &table->settings);
    table_release(table);
    if (done) {
        return ok;
    }
    table = store_reserve(store, id, 0, error);
    if (table == NULL) {
        return false;
    }
    ok = reconfigure(table, pairs, count, change, error);
    table_unreserve(table);
    return ok;
}

bool store_close_table(struct store *store, uint32_t id, struct error *error)
{
    struct table *table = store_reserve(store, id, 0, error);
    if (table == NULL) {
        return false;
    }
    bool ok = table_unload(table, error);
    table_unreserve(table);
    return ok;
}

static void remove_settings(const char *path)
{
    struct error ignored;
    if (unlink(path) == 0) {
        files_sync_parent(path, &ignored);
    }
}

static void trim_settings(const struct table *table)
{
    const char *path = table->settings_path;
    struct error ignored;
    struct settings kept;
    struct settings defaults = settings_default();
    if (!settings_load(&kept, table->id, path, table->folder, &ignored)) {
        return;
    }
    bool had_rows = kept.op == MERGE_ROW;
    kept.op = had_rows ? defaults.op : kept.op;
    if (settings_equal(&kept, &defaults)) {
        remove_settings(path);
    } else if (had_rows) {
        settings_save(&kept, path, &ignored);
    }
}

bool table_truncate(struct table *table, bool keeps_settings, struct error *error)
{
    assert(table_is_reserved(table));
    struct store *store = table->store;
    table_begin_change(table);
    table_close(table);
    fault_point("truncate-closed");
    /* The rename is the moment of truncation; start-up finishes the removal if need be. */
    char *trash = memory_format("%s/truncated-%" PRIu64, store->scratch_folder, ++store->serial);
    bool ok = rename(table->folder, trash) == 0 || errno == ENOENT ||
              fail_errno(error, ERROR_STORAGE, "cannot truncate table %" PRIu32, table->id);
    fault_point("truncate-renamed");
    if (ok && !files_sync_parent(table->folder, error)) {
        /* A refused request changes nothing. If there is no way back, it has happened after all. */
        ok = rename(trash, table->folder) != 0;
    }
    if (ok) {
        health_forget(table->id);
    }
    if (ok && keeps_settings) {
        trim_settings(table);
    } else if (ok) {
        remove_settings(table->settings_path);
    }
    table_end_change(table);
    fault_point("truncate-synced");
    struct error ignored;
    files_remove(trash, &ignored);
    free(trash);
    return ok;
}

/* Whatever goes wrong here goes wrong again when the table is opened, and fails only that. */
bool store_repair(struct store *store, struct error *error)
{
    uint32_t *ids;
    size_t count;
    bool ok = store_list(store, &ids, &count, error);
    for (size_t i = 0; i < count; i++) {
        struct table *table = table_new(store, ids[i]);
        struct error cause;
        struct sync_mark *mark = sync_mark_open(table->folder, &cause);
        if (mark == NULL ||
            repair_table(ids[i], table->folder, mark, store->commons.limits.salvages_logs,
                         &cause) == REPAIR_REFUSED ||
            !settings_load(&table->settings, ids[i], table->settings_path, table->folder, &cause)) {
            health_note_damage(ids[i], cause.message);
        }
        sync_mark_close(mark);
        table_free(table);
    }
    free(ids);
    return ok;
}
