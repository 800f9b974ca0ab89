#include "storage/write/backup.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

#include "api/base/files.h"
#include "api/base/text.h"
#include "storage/ledger/sql.h"
#include "storage/tables/next_settings.h"
#include "storage/tables/store_private.h"

void backup_prepare(struct store *store)
{
    size_t count;
    struct table **tables = store_acquire_open(store, &count);
    for (size_t i = 0; i < count; i++) {
        struct error ignored;
        table_flush(tables[i], &ignored);
        next_settings_settle(tables[i], &ignored);
    }
    store_release_all(tables, count);
}

static bool copy_table(struct store *store, uint32_t id, const char *tables, struct error *error)
{
    struct table *table = store_acquire(store, id, error);
    if (table == NULL) {
        return false;
    }
    char *path = memory_format("%s/%" PRIu32, tables, id);
    struct database *database = table_writable_database(table, error);
    bool ok = database != NULL &&
              (table->next_settings != NEXT_SETTINGS_TAKEN ||
               fail_as(error, ERROR_STORAGE,
                       "the new operator of table %" PRIu32 " is not saved yet", id)) &&
              database_back_up(database, path, error);
    database_release(database);
    free(path);
    table_release(table);
    return ok;
}

/* A settings file's time is that of its table's last change. */
static void copy_times(const char *from, const char *to)
{
    struct stat file;
    if (stat(from, &file) == 0) {
        utimensat(AT_FDCWD, to, (struct timespec[]){file.st_atim, file.st_mtim}, 0);
    }
}

/* The files beside the tables. A truncated table has settings and no data. */
static bool copy_side_files(struct store *store, const char *tables, struct error *error)
{
    struct slice_list names = {0};
    bool ok = files_list(store->tables_folder, &names, error);
    for (size_t i = 0; ok && i < names.count; i++) {
        struct slice name = names.items[i];
        if (text_has_ending(name, ".cfg") || text_has_ending(name, EMPTY_KEY_ENDING)) {
            char *from = memory_format("%s/%s", store->tables_folder, name.data);
            char *to = memory_format("%s/%s", tables, name.data);
            struct buffer content = {0};
            ok = files_read(from, &content, error) &&
                 files_replace(to, buffer_slice(&content), error);
            copy_times(from, to);
            buffer_fini(&content);
            free(from);
            free(to);
        }
    }
    slice_list_fini(&names);
    return ok;
}

static bool copy_tables(struct store *store, const char *folder, struct error *error)
{
    char *tables = memory_format("%s/tables", folder);
    uint32_t *ids = NULL;
    size_t count = 0;
    bool ok = files_make_folder(tables, error) && copy_side_files(store, tables, error) &&
              store_list(store, &ids, &count, error);
    for (size_t i = 0; ok && i < count; i++) {
        ok = copy_table(store, ids[i], tables, error);
    }
    ok = ok && files_sync(tables, error);
    free(ids);
    free(tables);
    return ok;
}

static bool copy_ledger(struct ledger *ledger, const char *folder, struct error *error)
{
    char *path = memory_format("%s/" LEDGER_FILE, folder);
    struct sql sql;
    sql_begin(&sql, ledger, SQL_WRITE_SYNCED);
    /* VACUUM only works outside a transaction. */
    sql_script(&sql, "COMMIT");
    sql_query(&sql, "VACUUM INTO ?", "t", path);
    sql_step(&sql);
    sql_script(&sql, "BEGIN");
    bool ok = sql_end(&sql, error) && files_sync(path, error) && files_sync_parent(path, error);
    free(path);
    return ok;
}

bool backup_write(struct store *store, struct ledger *ledger, const char *folder,
                  struct error *error)
{
    bool exists;
    if (!files_exists(folder, &exists, error)) {
        return false;
    }
    if (exists) {
        return fail(error, "%s exists already; choose another name, or remove it", folder);
    }
    char *draft = memory_format("%s~", folder);
    bool ok = files_remove(draft, error) && copy_tables(store, draft, error) &&
              copy_ledger(ledger, draft, error) &&
              (rename(draft, folder) == 0 ||
               fail_errno(error, ERROR_STORAGE, "cannot create %s", folder));
    if (ok && !files_sync_parent(folder, error)) {
        /* So that the name is free for another try. */
        if (rename(folder, draft) != 0) {
            error_set(error, ERROR_STORAGE, "%s; the backup is whole, but a power cut may lose it",
                      error->message);
        }
        ok = false;
    }
    struct error ignored;
    files_remove(draft, &ignored);
    free(draft);
    return ok;
}
