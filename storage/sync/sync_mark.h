/*
 * The file `synced` of a folder: a few numbers that say how much of its other files is on disk.
 * They tell a tail that a power cut tore from damage to what was promised.
 *
 * A mark is set only after what it describes has been synced, and reaches the disk itself within a
 * second. So it may say too little after a power cut, but never too much, and costs a write no
 * sync.
 */
#pragma once

#include <stdint.h>

#include "api/common/base/error.h"

/* The numbers of a table's mark. Files are known by the numbers in their names. */
enum {
    SYNCED_MANIFEST,
    SYNCED_MANIFEST_BYTES,
    /* The newest log. Like pairs follow for the two before it, which may still await a flush. */
    SYNCED_LOG,
    SYNCED_LOG_BYTES,
    SYNCED_NUMBERS = SYNCED_LOG + 3 * 2
};

struct synced {
    uint64_t numbers[SYNCED_NUMBERS];
};

/* Logs may be added in any order. The newest three stay. */
void synced_add_log(struct synced *synced, uint64_t number, uint64_t bytes);

struct sync_mark;

/* NULL if it cannot be read. It need not exist. Any thread may then use it. */
struct sync_mark *sync_mark_open(const char *folder, struct error *error);
/* Syncs it first. NULL is allowed. */
void sync_mark_close(struct sync_mark *mark);

/* False if the folder has no mark. The numbers are then 0. */
bool sync_mark_get(struct sync_mark *mark, struct synced *synced);
/* For numbers that promise no less than the last. If the disk fails, the mark stays behind. */
void sync_mark_raise(struct sync_mark *mark, struct synced synced);
/* For any numbers. They are on disk when it returns. */
bool sync_mark_reset(struct sync_mark *mark, struct synced synced, struct error *error);

/* Resets the mark of a folder that nobody has open. */
bool sync_mark_save(const char *folder, struct synced synced, struct error *error);
