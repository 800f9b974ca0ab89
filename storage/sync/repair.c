#include "storage/sync/repair.h"

#include <fcntl.h>
#include <inttypes.h>
#include <unistd.h>

#include "api/common/base/files.h"
#include "api/common/base/text.h"
#include "storage/sync/health.h"
#include "storage/sync/log_scan.h"

struct log {
    uint64_t number;
    char *path;
    struct log_extent extent;
    /* How much of it the mark covers. */
    uint64_t promised;
    bool is_damaged;
};

struct repair {
    uint32_t table;
    const char *folder;
    bool salvages;
    bool has_mark;
    struct synced mark;
    /* Its number is 0 if the folder has no CURRENT file. */
    struct log manifest;
    /* The oldest first. */
    struct log *logs;
    size_t log_count;
    bool has_sst_files;
};

static int compare_logs(const void *a, const void *b)
{
    uint64_t x = ((const struct log *)a)->number;
    uint64_t y = ((const struct log *)b)->number;
    return (x > y) - (x < y);
}

static bool refuse(const struct repair *repair, const char *cause, bool can_salvage,
                   struct error *error)
{
    error_set(error, ERROR_STORAGE, "cannot open table %" PRIu32 ": %s. Restore a backup, or %s",
              repair->table, cause,
              can_salvage ? "start the server with --salvage-logs to give up the writes from the "
                            "damage on"
                          : "truncate the table");
    health_note_damage(repair->table, error->message);
    return false;
}

static bool find_manifest(struct repair *repair, struct error *error)
{
    char *path = memory_format("%s/CURRENT", repair->folder);
    struct buffer text = {0};
    bool ok = files_read(path, &text, error);
    struct slice name = text_trim(buffer_slice(&text));
    struct slice number = name;
    if (ok && !(slice_is(slice_cut(&number, '-'), "MANIFEST") &&
                text_parse_u64(number, UINT64_MAX, &repair->manifest.number))) {
        ok = refuse(repair, "its file CURRENT is damaged", false, error);
    }
    if (ok) {
        repair->manifest.path = memory_format("%s/%.*s", repair->folder, (int)name.len, name.data);
    }
    buffer_fini(&text);
    free(path);
    return ok;
}

static bool find_files(struct repair *repair, struct error *error)
{
    struct slice_list names = {0};
    bool ok = files_list(repair->folder, &names, error);
    repair->logs = memory_new(names.count, sizeof *repair->logs);
    for (size_t i = 0; ok && i < names.count; i++) {
        struct slice ending = names.items[i];
        struct log *log = &repair->logs[repair->log_count];
        bool is_numbered = text_parse_u64(slice_cut(&ending, '.'), UINT64_MAX, &log->number);
        repair->has_sst_files |= is_numbered && slice_is(ending, "sst");
        if (is_numbered && slice_is(ending, "log")) {
            log->path = memory_format("%s/%s", repair->folder, names.items[i].data);
            repair->log_count++;
        } else if (slice_is(names.items[i], "CURRENT")) {
            ok = find_manifest(repair, error);
        }
    }
    qsort(repair->logs, repair->log_count, sizeof *repair->logs, compare_logs);
    slice_list_fini(&names);
    return ok;
}

/*
 * A file that has a successor was synced whole. In a folder without a mark, which an earlier format
 * leaves, nothing is known but that a crash can cut the last record short.
 */
static bool examine(const struct repair *repair, struct log *log, bool has_successor,
                    struct error *error)
{
    const struct log_extent *extent = &log->extent;
    if (!log_scan(log->path, &log->extent, error)) {
        return false;
    }
    bool is_whole = repair->has_mark ? has_successor : !extent->ends_plainly;
    log->is_damaged = extent->sound < log->promised || (is_whole && extent->sound < extent->size);
    return true;
}

static bool refuse_log(const struct repair *repair, const struct log *log, bool can_salvage,
                       struct error *error)
{
    error_set(error, ERROR_STORAGE, "its %s is damaged at byte %" PRIu64 " of %s, which was synced",
              can_salvage ? "write-ahead log" : "MANIFEST", log->extent.sound, log->path);
    return refuse(repair, error->message, can_salvage, error);
}

static bool examine_manifest(struct repair *repair, struct error *error)
{
    struct log *manifest = &repair->manifest;
    const uint64_t *mark = repair->mark.numbers;
    bool exists = false;
    if (manifest->path == NULL) {
        return (repair->log_count == 0 && !repair->has_sst_files) ||
               refuse(repair, "its file CURRENT is missing", false, error);
    }
    manifest->promised =
        manifest->number == mark[SYNCED_MANIFEST] ? mark[SYNCED_MANIFEST_BYTES] : 0;
    return files_exists(manifest->path, &exists, error) &&
           (exists || refuse(repair, "its MANIFEST is missing", false, error)) &&
           examine(repair, manifest, manifest->number < mark[SYNCED_MANIFEST], error) &&
           (!manifest->is_damaged || refuse_log(repair, manifest, false, error));
}

/* Gives the number of the oldest log that is promised, unflushed and missing, or else UINT64_MAX.
 */
static uint64_t note_promises(struct repair *repair)
{
    uint64_t missing = UINT64_MAX;
    for (size_t at = SYNCED_LOG; at < SYNCED_NUMBERS; at += 2) {
        struct log marked = {.number = repair->mark.numbers[at],
                             .promised = repair->mark.numbers[at + 1]};
        struct log *log =
            bsearch(&marked, repair->logs, repair->log_count, sizeof marked, compare_logs);
        if (log != NULL) {
            log->promised = marked.promised;
        } else if (marked.promised > 0 &&
                   marked.number >= repair->manifest.extent.first_unflushed_log) {
            missing = marked.number;
        }
    }
    return missing;
}

static bool examine_logs(struct repair *repair, struct error *error)
{
    uint64_t first_lost = note_promises(repair);
    if (first_lost != UINT64_MAX) {
        if (!repair->salvages) {
            return refuse(repair, "its write-ahead log is missing", true, error);
        }
        health_warn("table %" PRIu32 ": gave up a missing write-ahead log", repair->table);
    }
    for (size_t i = 0; i < repair->log_count; i++) {
        struct log *log = &repair->logs[i];
        if (!examine(repair, log, i + 1 < repair->log_count, error) ||
            (log->is_damaged && !repair->salvages && !refuse_log(repair, log, true, error))) {
            return false;
        }
        if (log->number > first_lost) {
            log->extent.sound = 0;
            log->is_damaged = true;
        } else if (log->is_damaged) {
            first_lost = log->number;
        }
    }
    return true;
}

static bool settle(const struct repair *repair, const struct log *log, struct error *error)
{
    const struct log_extent *extent = &log->extent;
    if (extent->size == extent->sound && extent->size <= log->promised) {
        return true;
    }
    int fd = open(log->path, O_WRONLY | O_CLOEXEC);
    bool ok =
        (fd >= 0 && (extent->size == extent->sound || ftruncate(fd, (off_t)extent->sound) == 0) &&
         fdatasync(fd) == 0) ||
        fail_errno(error, ERROR_STORAGE, "cannot write to %s", log->path);
    if (fd >= 0) {
        close(fd);
    }
    if (ok && extent->sound < extent->size) {
        health_warn("table %" PRIu32 ": dropped the last %" PRIu64 " bytes of %s, %s",
                    repair->table, extent->size - extent->sound, log->path,
                    log->is_damaged ? "to salvage it: writes that were synced are lost"
                                    : "which a crash or a power cut tore before they were synced");
    }
    return ok;
}

/* Later logs go first, so that a salvage that is cut off meets the damage again. */
static bool settle_all(const struct repair *repair, struct sync_mark *mark, struct error *error)
{
    bool ok = settle(repair, &repair->manifest, error);
    for (size_t i = repair->log_count; ok && i-- > 0;) {
        ok = settle(repair, &repair->logs[i], error);
    }
    struct synced now = {.numbers = {[SYNCED_MANIFEST] = repair->manifest.number,
                                     [SYNCED_MANIFEST_BYTES] = repair->manifest.extent.sound}};
    for (size_t i = 0; i < repair->log_count; i++) {
        synced_add_log(&now, repair->logs[i].number, repair->logs[i].extent.sound);
    }
    /* What the mark says of older logs still holds, unless they were salvaged. */
    size_t compared = repair->salvages ? SYNCED_NUMBERS : SYNCED_LOG_BYTES + 1;
    if (!ok || !repair->has_mark || memcmp(&now, &repair->mark, compared * sizeof(uint64_t)) == 0) {
        return ok;
    }
    return files_sync(repair->folder, error) && sync_mark_reset(mark, now, error);
}

enum repair_result repair_table(uint32_t table, const char *folder, struct sync_mark *mark,
                                bool salvages, struct error *error)
{
    struct repair repair = {.table = table, .folder = folder, .salvages = salvages};
    repair.has_mark = sync_mark_get(mark, &repair.mark);
    enum repair_result result = REPAIR_REFUSED;
    if (find_files(&repair, error) && examine_manifest(&repair, error) &&
        examine_logs(&repair, error)) {
        result = settle_all(&repair, mark, error) ? REPAIR_DONE : REPAIR_READ_ONLY;
    }
    for (size_t i = 0; i < repair.log_count; i++) {
        free(repair.logs[i].path);
    }
    free(repair.logs);
    free(repair.manifest.path);
    return result;
}
