#include "storage/tables/next_settings.h"

#include <inttypes.h>
#include <stdio.h>

#include "api/base/fault.h"
#include "api/base/files.h"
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
    return ok;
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
    char *marker = rocksdb_get(database->db, table->store->read_options, "", 0, &len, &problem);
    *apid = marker != NULL && len >= sizeof *apid ? load_u64(marker) : 0;
    rocksdb_free(marker);
    database_release(database);
    return rocks_check(problem, "read", table->id, error);
}

static bool take(struct table *table, const char *path, struct error *error)
{
    return (rename(path, table->settings_path) == 0 ||
            fail_errno(error, ERROR_STORAGE, "cannot give table %" PRIu32 " its new operator",
                       table->id)) &&
           files_sync_parent(table->settings_path, error) &&
           settings_load(&table->settings, table->settings_path, error);
}

static bool settle(struct table *table, const char *path, struct error *error)
{
    struct buffer text = {0};
    uint64_t apid = 0;
    bool ok = files_read(path, &text, error) && read_last_apid(table, &apid, error);
    char *heading = heading_for(apid);
    if (ok && slice_starts_with(buffer_slice(&text), slice_of_text(heading))) {
        ok = take(table, path, error);
    } else if (ok) {
        ok = files_remove(path, error);
    }
    free(heading);
    buffer_fini(&text);
    return ok;
}

bool next_settings_settle(struct table *table, struct error *error)
{
    char *path = path_of(table);
    bool exists;
    bool ok = files_exists(path, &exists, error) && (!exists || settle(table, path, error));
    free(path);
    return ok;
}
