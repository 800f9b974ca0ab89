/*
 * One thread of a map job, its worker process, and what that worker has produced.
 *
 * Its runs, counters and statistics are provisional until executor_accept_output. If the worker
 * dies before that, they are discarded, and a new worker does the same work again. So each record
 * counts exactly once, however often it was mapped.
 */
#pragma once

#include "jit/channel/window.h"
#include "jobd/jobs/map/feed.h"
#include "jobd/jobs/map/map.h"

/* Each chunk costs two wake-ups, which outweigh what a smaller one would save in cache misses. */
#define EXECUTOR_CHUNK_BYTES MIB
/* Unless a single record is larger. */
#define EXECUTOR_MAX_CHUNK_BYTES (4 * MIB)

struct executor {
    struct map *map;
    size_t index;
    /* NULL between workers. */
    struct worker *worker;
    struct window window;
    bool has_sent_window;
    /* See lookups_answer. */
    struct buffer indexed_tables;
    bool init_is_counted;
    int kills;

    /* Where runs go, and the part of the phase that they belong to. */
    struct run_set *target;
    size_t part;
    uint32_t run_serial;
    struct run *open_run;

    /* Where the phases gather the records of an order. */
    struct chunk_builder records;
    struct feed feed;
    /* Which of the job's inputs it is from. */
    uint32_t input_place;

    /* Provisional. */
    struct run *runs;
    struct counters counters;
    int64_t statistics[STATS];

    /* The last crash that was explained. */
    struct crash_site site;
    struct buffer site_text;
};

void executor_init(struct executor *executor, struct map *map, size_t index);
void executor_fini(struct executor *executor);
/* For one that has done its work, so that the job need not wait for its end. */
void executor_retire_worker(struct executor *executor);
/* What the job's workers are, once it has its program and its shuffle. */
struct worker_kind executor_worker_kind(const struct map *map);

/* These start a worker if there is none. When one fails, call executor_recover. */
bool executor_order(struct executor *executor, enum message_type order, struct error *error);
bool executor_order_input(struct executor *executor, enum message_type order,
                          const struct portion *input, struct error *error);

/* Adds to one of the job's statistics, provisionally. */
void executor_add(struct executor *executor, enum statistic_id statistic, int64_t amount);
/* Makes all that is provisional final. */
void executor_accept_output(struct executor *executor);

/*
 * After a failed order: discards all that is provisional, and returns true if the work can be
 * done again. If the worker crashed on a record that is to be skipped, `bad_key` is its key.
 */
bool executor_recover(struct executor *executor, struct buffer *bad_key, struct error *error);
