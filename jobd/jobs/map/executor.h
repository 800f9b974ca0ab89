/*
 * One worker process and what it has produced. Its runs, counters and statistics are provisional
 * until they are settled: if the worker dies, they are taken back, and a new one does that work
 * again. So nothing is counted twice.
 */
#pragma once

#include "jit/channel/window.h"
#include "jobd/jobs/map/map.h"
#include "storage/read/cursor.h"

/* Each chunk costs two wake-ups, which outweigh what a smaller one would save in cache misses. */
#define LANE_CHUNK_BYTES MIB
#define LANE_OWN_WINDOW UINT64_MAX

struct lane {
    struct map *map;
    size_t index;
    /* NULL between workers. */
    struct worker *worker;
    struct window window;
    /* What the worker has mapped: a segment's serial, LANE_OWN_WINDOW, or 0 for nothing. */
    uint64_t mapped;
    bool init_is_counted;
    int kills;

    /* Where runs go, and the part of the phase that they belong to. */
    struct run_set *target;
    size_t part;
    uint32_t run_serial;
    struct run *open_run;

    struct chunk_builder builder;
    /* The records of the current order. */
    struct loan input;

    /* Provisional. */
    struct run *runs;
    struct counters counters;
    int64_t statistics[STATS];

    /* The last crash that was explained. */
    struct crash_site site;
    struct buffer site_text;
};

void lane_init(struct lane *lane, struct map *map, size_t index);
void lane_fini(struct lane *lane);
void lane_dismiss(struct lane *lane);

/* These start a worker if there is none. When one fails, call lane_recover. */
bool lane_order(struct lane *lane, enum message_type order, struct error *error);
/* Sends lane->input. */
bool lane_order_input(struct lane *lane, enum message_type order, struct error *error);

void lane_add(struct lane *lane, enum statistic_id statistic, int64_t amount);
void lane_settle(struct lane *lane);

/*
 * After a failed order: takes back all that is provisional, and returns true if the work can be
 * done again. If the worker crashed on a record that is to be skipped, `bad_key` is its key.
 */
bool lane_recover(struct lane *lane, struct buffer *bad_key, struct error *error);
