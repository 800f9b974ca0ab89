#include "storage/tables/next_settings.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "api/common/base/fault.h"
#include "api/common/base/files.h"
#include "storage/tables/store_private.h"

/* It is in the table's folder, so that it goes with that. Its first line is a comment. */
static char *path_of(const struct table *table)
{
    return memory_format("%s/next.cfg", table->folder);
}

static char *heading_for(uint64_t apid)
{
    return memory_format("# From job %" PRIu64 "\n", apid);
}

bool next_settings_save(struct table *table, const struct settings *settings, uint64_t apid,
                        struct error *error)
{
    assert(table_is_reserved(table));
    if (!next_settings_settle(table, error)) {
        return false;
    }
    char *path = path_of(table);
    char *heading = heading_for(apid);
    struct buffer text = {0};
    buffer_append_text(&text, heading);
    settings_print(settings, &text);
    bool ok = files_replace(path, buffer_slice(&text), error);
    fault_point("next-settings-saved");
    buffer_fini(&text);
    free(heading);
    free(path);
    return ok || next_settings_conclude(table, false);
}

bool next_settings_conclude(struct table *table, bool has_committed)
{
    if (!has_committed) {
        /* The table stays open: a record that could not be taken back yet would else appear. */
        table->next_settings = NEXT_SETTINGS_DROPPED;
        return false;
    }
    /* If these fail, the next opening still finds the settings that go with the commit. */
    struct error ignored;
    table_unload(table, &ignored);
    table_load(table, &ignored);
    return true;
}

/* The marker is the value of the empty key, and starts with the APID. */
static bool read_last_apid(struct table *table, uint64_t *apid, struct error *error)
{
    struct database *database = table_open_database(table, DATABASE_READ, error);
    if (database == NULL) {
        return false;
    }
    char *problem = NULL;
    size_t len = 0;
    char *marker =
        rocksdb_get(database->db, table->store->commons.read_options, "", 0, &len, &problem);
    *apid = marker != NULL && len >= sizeof *apid ? load_u64(marker) : 0;
    rocksdb_free(marker);
    database_release(database);
    return rocks_check(problem, "read", table->id, error);
}

static bool decide(struct table *table, const char *path, struct error *error)
{
    struct buffer text = {0};
    uint64_t apid = 0;
    bool ok = files_read(path, &text, error) && read_last_apid(table, &apid, error);
    char *heading = heading_for(apid);
    bool has_committed = slice_starts_with(buffer_slice(&text), slice_of_text(heading));
    table->next_settings = has_committed ? NEXT_SETTINGS_TAKEN : NEXT_SETTINGS_DROPPED;
    free(heading);
    buffer_fini(&text);
    return ok && (!has_committed ||
                  settings_load(&table->settings, table->id, path, table->folder, error));
}

bool next_settings_load(struct table *table, struct error *error)
{
    char *path = path_of(table);
    bool exists;
    table->next_settings = NEXT_SETTINGS_NONE;
    bool ok = files_exists(path, &exists, error) && (!exists || decide(table, path, error));
    free(path);
    if (ok) {
        /* The table can be read even if the disk takes no change. */
        struct error ignored;
        next_settings_settle(table, &ignored);
    }
    return ok;
}

/* It may be a second try, after a rename that could not be synced. */
static bool take(const struct table *table, const char *path, struct error *error)
{
    return (rename(path, table->settings_path) == 0 || errno == ENOENT ||
            fail_errno(error, ERROR_STORAGE, "cannot save the new operator of table %" PRIu32,
                       table->id)) &&
           files_sync_parent(table->settings_path, error);
}

bool next_settings_settle(struct table *table, struct error *error)
{
    if (table->next_settings == NEXT_SETTINGS_NONE) {
        return true;
    }
    char *path = path_of(table);
    bool ok = table->next_settings == NEXT_SETTINGS_TAKEN ? take(table, path, error)
                                                          : files_remove(path, error);
    if (ok) {
        table->next_settings = NEXT_SETTINGS_NONE;
    }
    free(path);
    return ok;
}
