#include "storage/write/backup.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "api/common/base/files.h"
#include "api/common/base/text.h"
#include "storage/ledger/ledger_copy.h"
#include "storage/rocks/live_files.h"
#include "storage/sync/sync_mark.h"
#include "storage/tables/moment.h"
#include "storage/tables/open_table.h"

#define COPY_STEP MIB

/* What is flushed can be linked, where a log would have to be copied. */
static bool flush_open_tables(struct store *store, struct error *error)
{
    uint32_t *ids;
    size_t count;
    bool ok = store_list(store, &ids, &count, error);
    for (size_t i = 0; ok && i < count; i++) {
        struct table *table = store_try_acquire(store, ids[i]);
        if (table != NULL) {
            struct error ignored;
            table_flush(table, &ignored);
            table_release(table);
        }
    }
    free(ids);
    return ok;
}

/* False with errno set. */
static bool copy_bytes(int from, int to, uint64_t size)
{
    char *step = memory_new(MIN(size, COPY_STEP), 1);
    uint64_t done = 0;
    ssize_t count = 0;
    while (done < size && (count = read(from, step, MIN(size - done, COPY_STEP))) > 0 &&
           files_write_at(to, slice_of(step, (size_t)count), done)) {
        done += (uint64_t)count;
    }
    int cause = count == 0 ? ENODATA : errno;
    free(step);
    errno = cause;
    return done == size || (count == 0 && size == LIVE_FILE_WHOLE);
}

static bool copy_file(const char *from, const char *to, uint64_t size, struct error *error)
{
    int source = open(from, O_RDONLY | O_CLOEXEC);
    int target = source >= 0 ? open(to, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600) : -1;
    bool ok = (target >= 0 && copy_bytes(source, target, size) && fsync(target) == 0) ||
              fail_errno(error, ERROR_STORAGE, "cannot copy %s to %s", from, to);
    if (target >= 0) {
        close(target);
    }
    if (source >= 0) {
        close(source);
    }
    return ok;
}

static bool link_or_copy(const struct image_file *file, const char *to, struct error *error)
{
    bool may_link = text_has_ending(slice_of_text(file->name), ".sst");
    if (may_link && link(file->link, to) == 0) {
        return true;
    }
    return !may_link || errno == EXDEV ? copy_file(file->link, to, file->size, error)
                                       : fail_errno(error, ERROR_STORAGE, "cannot link %s", to);
}

static bool is_manifest(const struct image_file *file)
{
    return slice_starts_with(slice_of_text(file->name), slice_of_text("MANIFEST-"));
}

/* Without a mark, a file that a later copying cuts short would pass for one that a crash tore. */
static bool save_mark(const struct image *image, const char *folder, struct error *error)
{
    struct synced synced = {0};
    uint64_t *numbers = synced.numbers;
    for (size_t i = 0; i < image->file_count; i++) {
        const struct image_file *file = &image->files[i];
        uint64_t number = strtoull(file->name + strcspn(file->name, "0123456789"), NULL, 10);
        if (is_manifest(file)) {
            numbers[SYNCED_MANIFEST] = number;
            numbers[SYNCED_MANIFEST_BYTES] = file->size;
        } else if (text_has_ending(slice_of_text(file->name), ".log")) {
            synced_add_log(&synced, number, file->size);
        }
    }
    return sync_mark_save(folder, synced, error);
}

/* The file CURRENT names the MANIFEST. Writing it last also syncs the folder. */
static bool save_files(const struct image *image, const char *folder, struct error *error)
{
    bool ok = files_make_folder(folder, error);
    struct buffer current = {0};
    for (size_t i = 0; ok && i < image->file_count; i++) {
        const struct image_file *file = &image->files[i];
        char *to = memory_format("%s/%s", folder, file->name);
        ok = link_or_copy(file, to, error);
        free(to);
        if (is_manifest(file)) {
            buffer_printf(&current, "%s\n", file->name);
        }
    }
    char *path = memory_format("%s/CURRENT", folder);
    ok =
        ok && save_mark(image, folder, error) && files_replace(path, buffer_slice(&current), error);
    free(path);
    buffer_fini(&current);
    return ok;
}

static bool save_image(void *tables, const struct image *image, struct error *error)
{
    char *folder = memory_format("%s/%" PRIu32, (const char *)tables, image->table);
    char *settings = memory_format("%s.cfg", folder);
    bool ok = (image->file_count == 0 || save_files(image, folder, error)) &&
              (!image->has_settings || settings_save(&image->settings, settings, error));
    if (ok && image->has_settings) {
        /* A settings file's time is that of its table's last change. */
        utimensat(AT_FDCWD, settings, (struct timespec[]){image->changed, image->changed}, 0);
    }
    free(settings);
    free(folder);
    return ok;
}

/* These files never change. One that is newer than the moment does no harm. */
static bool copy_empty_keys(struct store *store, const char *tables, struct error *error)
{
    struct slice_list names = {0};
    bool ok = files_list(store_tables_folder(store), &names, error);
    for (size_t i = 0; ok && i < names.count; i++) {
        if (text_has_ending(names.items[i], EMPTY_KEY_ENDING)) {
            char *from = memory_format("%s/%s", store_tables_folder(store), names.items[i].data);
            char *to = memory_format("%s/%s", tables, names.items[i].data);
            ok = copy_file(from, to, LIVE_FILE_WHOLE, error);
            free(from);
            free(to);
        }
    }
    slice_list_fini(&names);
    return ok;
}

struct ledger_moment {
    struct ledger *ledger;
    struct ledger_copy *copy;
};

static bool hold_ledger(void *context, struct error *error)
{
    struct ledger_moment *moment = context;
    moment->copy = ledger_copy_new(moment->ledger, error);
    return moment->copy != NULL;
}

static bool fill_folder(struct store *store, struct ledger *ledger, const char *folder,
                        struct error *error)
{
    char *tables = memory_format("%s/tables", folder);
    struct ledger_moment held = {ledger, NULL};
    bool ok = flush_open_tables(store, error) && files_make_folder(tables, error) &&
              moment_begin(store, hold_ledger, &held, error);
    if (ok) {
        ok = ledger_copy_save(held.copy, folder, error);
        ledger_copy_free(held.copy);
        ok = ok && copy_empty_keys(store, tables, error) &&
             moment_visit(store, save_image, tables, error) && files_sync(tables, error);
        moment_end(store);
    }
    free(tables);
    return ok;
}

static bool write_folder(struct store *store, struct ledger *ledger, const char *folder,
                         struct error *error)
{
    bool exists;
    if (!files_exists(folder, &exists, error)) {
        return false;
    }
    if (exists) {
        return fail_as(error, ERROR_EXISTS, "%s exists already; choose another name, or remove it",
                       folder);
    }
    char *draft = memory_format("%s~", folder);
    bool ok = files_remove(draft, error) && fill_folder(store, ledger, draft, error) &&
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

/* Backups take turns, since two of them may ask for the same name. */
bool backup_write(struct store *store, struct ledger *ledger, const char *folder,
                  struct error *error)
{
    static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&turn);
    bool ok = write_folder(store, ledger, folder, error);
    pthread_mutex_unlock(&turn);
    return ok;
}
