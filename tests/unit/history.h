/* A table that goes through random writes and upkeep of every kind, and some snapshots of it. */
#pragma once

#include "api/common/records/range.h"
#include "storage/read/snapshot.h"
#include "tests/unit/scene.h"

enum {
    HISTORY_KEYS = 3000,
    HISTORY_SNAPSHOTS = 4
};

struct history {
    struct scene scene;
    /* Some are NULL. */
    struct snapshot *snapshots[HISTORY_SNAPSHOTS];
    /* In one step. */
    size_t most_writes;
    struct buffer key;
    struct buffer value;
};

/* The options are as for scene_init. */
void history_init(struct history *history, const char *const *options);
void history_fini(struct history *history);
void history_step(struct history *history);
void history_range(struct history *history, struct range *range, size_t max_keys);
