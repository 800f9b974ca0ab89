/*
 * The file has three pages, each with room for one copy, and the sound copy with the highest serial
 * number counts. Writes move on to the next page at each sync. So one page is being written, one
 * may be on its way to the disk, and the third is safe from a power cut.
 */
#include "storage/sync/sync_mark.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <unistd.h>

#include "api/common/base/files.h"
#include "storage/sync/checksum.h"
#include "storage/sync/syncer.h"

enum {
    PAGES = 3,
    PAGE_BYTES = 4096
};

struct copy {
    /* From 1. */
    uint64_t serial;
    struct synced synced;
    uint64_t checksum;
};

struct sync_mark {
    char *path;
    struct sync_task task;
    /* Held across a sync, and taken before `lock`. */
    pthread_mutex_t sync_lock;
    pthread_mutex_t lock;
    /* -1 while the file does not exist. */
    int fd;
    struct copy latest;
    uint64_t page;
    bool is_synced;
    /* The file is new, and its folder has not been synced since. */
    bool is_new;
};

void synced_add_log(struct synced *synced, uint64_t number, uint64_t bytes)
{
    for (size_t at = SYNCED_LOG; at < SYNCED_NUMBERS; at += 2) {
        uint64_t *pair = &synced->numbers[at];
        if (number > pair[0]) {
            memmove(pair + 2, pair, (SYNCED_NUMBERS - 2 - at) * sizeof *pair);
            pair[0] = number;
            pair[1] = bytes;
            return;
        }
    }
}

static uint64_t checksum_of(const struct copy *copy)
{
    return checksum_extend(0, (const char *)copy, offsetof(struct copy, checksum));
}

static bool read_copies(struct sync_mark *mark)
{
    for (uint64_t page = 0; page < PAGES; page++) {
        struct copy copy = {0};
        if (pread(mark->fd, &copy, sizeof copy, (off_t)(page * PAGE_BYTES)) < 0) {
            return false;
        }
        if (copy.checksum == checksum_of(&copy) && copy.serial > mark->latest.serial) {
            mark->latest = copy;
            mark->page = (page + 1) % PAGES;
        }
    }
    return true;
}

static bool sync_file(struct sync_mark *mark, struct error *error)
{
    pthread_mutex_lock(&mark->sync_lock);
    pthread_mutex_lock(&mark->lock);
    bool was_synced = mark->is_synced;
    bool is_new = mark->is_new;
    mark->is_synced = true;
    mark->is_new = false;
    mark->page = (mark->page + !was_synced) % PAGES;
    pthread_mutex_unlock(&mark->lock);
    bool ok = was_synced || ((fdatasync(mark->fd) == 0 ||
                              fail_errno(error, ERROR_STORAGE, "cannot sync %s", mark->path)) &&
                             (!is_new || files_sync_parent(mark->path, error)));
    pthread_mutex_unlock(&mark->sync_lock);
    return ok;
}

static void sync_quietly(void *mark)
{
    struct error ignored;
    sync_file(mark, &ignored);
}

struct sync_mark *sync_mark_open(const char *folder, struct error *error)
{
    struct sync_mark *mark = memory_new(1, sizeof *mark);
    mark->path = memory_format("%s/synced", folder);
    mark->task = (struct sync_task){.run = sync_quietly, .context = mark};
    pthread_mutex_init(&mark->sync_lock, NULL);
    pthread_mutex_init(&mark->lock, NULL);
    mark->is_synced = true;
    mark->fd = open(mark->path, O_RDWR | O_CLOEXEC);
    if (mark->fd < 0 && errno == EROFS) {
        mark->fd = open(mark->path, O_RDONLY | O_CLOEXEC);
    }
    if (mark->fd >= 0 ? read_copies(mark) : errno == ENOENT) {
        return mark;
    }
    error_set_errno(error, ERROR_STORAGE, "cannot read %s", mark->path);
    sync_mark_close(mark);
    return NULL;
}

void sync_mark_close(struct sync_mark *mark)
{
    if (mark == NULL) {
        return;
    }
    syncer_cancel(&mark->task);
    sync_quietly(mark);
    if (mark->fd >= 0) {
        close(mark->fd);
    }
    free(mark->path);
    free(mark);
}

bool sync_mark_get(struct sync_mark *mark, struct synced *synced)
{
    pthread_mutex_lock(&mark->lock);
    *synced = mark->latest.synced;
    bool exists = mark->latest.serial > 0;
    pthread_mutex_unlock(&mark->lock);
    return exists;
}

/* The first write takes the room of all pages, so that a full disk refuses no later one. */
static bool create(struct sync_mark *mark)
{
    static const char zeros[PAGES * PAGE_BYTES];
    if (mark->fd < 0) {
        mark->fd = open(mark->path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    }
    mark->is_new = true;
    return mark->fd >= 0 && files_write_at(mark->fd, slice_of(zeros, sizeof zeros), 0);
}

/* False with errno set. */
static bool write_copy(struct sync_mark *mark, struct synced synced)
{
    pthread_mutex_lock(&mark->lock);
    struct copy copy = {.serial = mark->latest.serial + 1, .synced = synced};
    copy.checksum = checksum_of(&copy);
    bool is_same = copy.serial > 1 && memcmp(&synced, &mark->latest.synced, sizeof synced) == 0;
    bool ok = is_same ||
              ((copy.serial > 1 || create(mark)) &&
               files_write_at(mark->fd, slice_of(&copy, sizeof copy), mark->page * PAGE_BYTES));
    if (ok && !is_same) {
        if (mark->is_synced) {
            syncer_schedule(&mark->task);
        }
        mark->latest = copy;
        mark->is_synced = false;
    }
    pthread_mutex_unlock(&mark->lock);
    return ok;
}

void sync_mark_raise(struct sync_mark *mark, struct synced synced)
{
    write_copy(mark, synced);
}

bool sync_mark_reset(struct sync_mark *mark, struct synced synced, struct error *error)
{
    return write_copy(mark, synced)
               ? sync_file(mark, error)
               : fail_errno(error, ERROR_STORAGE, "cannot write %s", mark->path);
}

bool sync_mark_save(const char *folder, struct synced synced, struct error *error)
{
    struct sync_mark *mark = sync_mark_open(folder, error);
    bool ok = mark != NULL && sync_mark_reset(mark, synced, error);
    sync_mark_close(mark);
    return ok;
}
