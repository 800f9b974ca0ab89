/*
 * Keeps an open table's write-ahead log on disk, and its sync mark up to date. At any moment:
 *
 *   every log but the newest is synced whole, so a power cut leaves no gap among the writes;
 *   the newest log and the MANIFEST are synced at least as far as the mark says; and
 *   the mark covers no record that may yet be taken back (disk_guard.h).
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

struct sync_mark;
struct table_logs;

/* Takes the mark. `on_failure` learns of every sync that fails, on any thread. */
typedef void table_logs_failure(void *context, const char *cause);
struct table_logs *table_logs_new(const char *folder, struct sync_mark *mark,
                                  table_logs_failure *on_failure, void *context);
/* Syncs what is left, and lets go of the folder. Further calls do nothing. */
void table_logs_stop(struct table_logs *logs);
void table_logs_free(struct table_logs *logs);

/* Each that gives a bool has called on_failure if it is false. */

/* Before a new log is created, and after. */
bool table_logs_finish_log(struct table_logs *logs);
bool table_logs_start_log(struct table_logs *logs, const char *path, uint64_t number);
/* The writes in the log's first `bytes` have succeeded. */
void table_logs_note_write(struct table_logs *logs, uint64_t number, uint64_t bytes);
/* RocksDB has synced that much of the file. */
bool table_logs_note_sync(struct table_logs *logs, uint64_t number, uint64_t bytes);
void table_logs_note_manifest(struct table_logs *logs, uint64_t number, uint64_t bytes);

#ifdef __cplusplus
}
#endif
