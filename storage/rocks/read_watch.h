/*
 * Notices the read errors that RocksDB's iterators lose. Before 8.7, an iterator can drop a failed
 * file, and the rest of its level, and go on as if all were well: when it steps into the next file,
 * and when it skips keys that a range deletion covers. So a failure is also noted where it arises,
 * for the thread that met it.
 */
#pragma once

#ifdef __cplusplus
extern "C" {
#endif

/* Forgets this thread's earlier failures. Call it before making or moving an iterator. */
void read_watch_start(void);
/* This thread's first failure since then, for rocks_check, or NULL. */
char *read_watch_problem(void);

#ifdef __cplusplus
}
#endif
