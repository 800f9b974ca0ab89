#include "storage/sync/table_logs.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

#include "api/common/base/locks.h"
#include "api/common/base/memory.h"
#include "storage/sync/sync_mark.h"
#include "storage/sync/syncer.h"

struct table_logs {
    char *folder;
    table_logs_failure *on_failure;
    void *context;
    struct sync_task task;

    /* Held across a sync, and taken before `lock`. It guards the descriptors. */
    pthread_mutex_t sync_lock;
    /* Both are -1 until there is a log. */
    int log_fd;
    int folder_fd;
    /* The log's name is on disk. */
    atomic_bool is_linked;

    pthread_mutex_t lock;
    /* NULL once it has stopped. */
    struct sync_mark *mark;
    struct synced synced;
    /* Of the newest log. Each is the end of a record, and either may be the larger. */
    uint64_t written_bytes;
    uint64_t synced_bytes;
    bool is_scheduled;
};

static bool report(struct table_logs *logs, const char *action)
{
    struct error error;
    error_set_errno(&error, ERROR_STORAGE, "cannot %s the log in %s", action, logs->folder);
    logs->on_failure(logs->context, error.message);
    return false;
}

/* With the lock, after any change. */
static void update(struct table_logs *logs)
{
    assert(mutex_is_mine(&logs->lock));
    if (logs->mark == NULL) {
        return;
    }
    if (logs->written_bytes > 0) {
        logs->synced.numbers[SYNCED_LOG_BYTES] = MIN(logs->written_bytes, logs->synced_bytes);
    }
    sync_mark_raise(logs->mark, logs->synced);
    bool is_behind = logs->written_bytes > logs->synced_bytes;
    if (is_behind != logs->is_scheduled) {
        (is_behind ? syncer_schedule : syncer_withdraw)(&logs->task);
        logs->is_scheduled = is_behind;
    }
}

static void raise_count(struct table_logs *logs, uint64_t *count, uint64_t number, uint64_t bytes)
{
    pthread_mutex_lock(&logs->lock);
    if (number == logs->synced.numbers[SYNCED_LOG] && bytes > *count) {
        *count = bytes;
        update(logs);
    }
    pthread_mutex_unlock(&logs->lock);
}

static bool link_log(struct table_logs *logs)
{
    assert(mutex_is_mine(&logs->sync_lock));
    logs->is_linked = logs->is_linked || logs->folder_fd < 0 || fsync(logs->folder_fd) == 0;
    return logs->is_linked || report(logs, "sync");
}

/* The file may end within a record that is being written, so only finished writes count as synced.
 */
static bool sync_log(struct table_logs *logs)
{
    pthread_mutex_lock(&logs->sync_lock);
    pthread_mutex_lock(&logs->lock);
    uint64_t number = logs->synced.numbers[SYNCED_LOG];
    uint64_t written = logs->written_bytes;
    uint64_t synced = logs->synced_bytes;
    pthread_mutex_unlock(&logs->lock);
    bool is_behind = logs->log_fd >= 0 && (uint64_t)lseek(logs->log_fd, 0, SEEK_END) > synced;
    bool ok =
        !is_behind || ((fdatasync(logs->log_fd) == 0 || report(logs, "sync")) && link_log(logs));
    if (ok) {
        raise_count(logs, &logs->synced_bytes, number, written);
    }
    pthread_mutex_unlock(&logs->sync_lock);
    return ok;
}

/* A write that comes during the sync starts the wait for the next one at once. */
static void sync_when_due(void *context)
{
    struct table_logs *logs = context;
    pthread_mutex_lock(&logs->lock);
    logs->is_scheduled = false;
    pthread_mutex_unlock(&logs->lock);
    sync_log(logs);
}

struct table_logs *table_logs_new(const char *folder, struct sync_mark *mark,
                                  table_logs_failure *on_failure, void *context)
{
    struct table_logs *logs = memory_new(1, sizeof *logs);
    *logs = (struct table_logs){.folder = memory_copy(slice_of_text(folder)),
                                .on_failure = on_failure,
                                .context = context,
                                .task = {.run = sync_when_due, .context = logs},
                                .log_fd = -1,
                                .folder_fd = -1,
                                .mark = mark};
    pthread_mutex_init(&logs->sync_lock, NULL);
    pthread_mutex_init(&logs->lock, NULL);
    sync_mark_get(mark, &logs->synced);
    return logs;
}

static void replace_fd(int *fd, int other)
{
    if (*fd >= 0) {
        close(*fd);
    }
    *fd = other;
}

void table_logs_stop(struct table_logs *logs)
{
    sync_log(logs);
    pthread_mutex_lock(&logs->lock);
    struct sync_mark *mark = logs->mark;
    logs->mark = NULL;
    pthread_mutex_unlock(&logs->lock);
    syncer_cancel(&logs->task);
    sync_mark_close(mark);
    pthread_mutex_lock(&logs->sync_lock);
    replace_fd(&logs->log_fd, -1);
    replace_fd(&logs->folder_fd, -1);
    pthread_mutex_unlock(&logs->sync_lock);
}

void table_logs_free(struct table_logs *logs)
{
    table_logs_stop(logs);
    free(logs->folder);
    free(logs);
}

bool table_logs_finish_log(struct table_logs *logs)
{
    return sync_log(logs);
}

bool table_logs_start_log(struct table_logs *logs, const char *path, uint64_t number)
{
    pthread_mutex_lock(&logs->sync_lock);
    if (logs->folder_fd < 0) {
        logs->folder_fd = open(logs->folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    }
    int fd = logs->folder_fd >= 0 ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    if (fd >= 0) {
        /* The last write of the finished log may not have been noted yet. */
        off_t finished_bytes = logs->log_fd >= 0 ? lseek(logs->log_fd, 0, SEEK_END) : -1;
        replace_fd(&logs->log_fd, fd);
        logs->is_linked = false;
        pthread_mutex_lock(&logs->lock);
        if (finished_bytes >= 0) {
            logs->synced.numbers[SYNCED_LOG_BYTES] = (uint64_t)finished_bytes;
        }
        synced_add_log(&logs->synced, number, 0);
        logs->written_bytes = logs->synced_bytes = 0;
        update(logs);
        pthread_mutex_unlock(&logs->lock);
    }
    bool ok = fd >= 0 || report(logs, "open");
    pthread_mutex_unlock(&logs->sync_lock);
    return ok;
}

void table_logs_note_write(struct table_logs *logs, uint64_t number, uint64_t bytes)
{
    raise_count(logs, &logs->written_bytes, number, bytes);
}

bool table_logs_note_sync(struct table_logs *logs, uint64_t number, uint64_t bytes)
{
    bool ok = logs->is_linked;
    if (!ok) {
        pthread_mutex_lock(&logs->sync_lock);
        ok = link_log(logs);
        pthread_mutex_unlock(&logs->sync_lock);
    }
    if (ok) {
        raise_count(logs, &logs->synced_bytes, number, bytes);
    }
    return ok;
}

void table_logs_note_manifest(struct table_logs *logs, uint64_t number, uint64_t bytes)
{
    pthread_mutex_lock(&logs->lock);
    logs->synced.numbers[SYNCED_MANIFEST] = number;
    logs->synced.numbers[SYNCED_MANIFEST_BYTES] = bytes;
    update(logs);
    pthread_mutex_unlock(&logs->lock);
}
