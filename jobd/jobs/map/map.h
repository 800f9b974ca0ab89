/*
 * A map job runs a client's mapper over a snapshot, and commits what it emits:
 *
 *   snapshot -> splits -> executors (yak_map) -> sorted runs
 *            [-> merge -> executors (yak_reduce) -> sorted runs]
 *            -> merge -> staged files -> commit
 *
 * An executor is one of the job's threads, with the worker process that it sends records to.
 */
#pragma once

#include "jobd/jobs/lookup/lookups.h"
#include "jobd/jobs/map/census.h"
#include "jobd/jobs/map/client_input.h"
#include "jobd/jobs/map/inputs.h"
#include "jobd/jobs/map/worker_supply.h"
#include "jobd/jobs/shuffle/fold.h"

extern const struct job_kind map_kind;
/* With yak.input=client. */
extern const struct job_kind client_map_kind;

struct map {
    struct job *job;

    /* From the request. */
    struct inputs inputs;
    /* NULL unless it takes the place of input tables. */
    struct client_input *client_input;
    struct range range;
    uint64_t limit;
    struct fold output;
    struct buffer code;
    /* Sized names and values, in turn. */
    struct buffer parameters;
    struct lookups lookups;
    size_t workers;
    uint64_t max_bad_records;
    uint64_t record_timeout_ms;
    uint64_t memory_mb;
    /* A check counts as STAGE_COMMIT. */
    enum option_stage stage;
    /* yak.merge, or MERGE_OPERATORS; once compiled, the operator that emits are folded with. */
    enum merge_operator op;
    /* Whether the order of emits leaves the result alone. */
    bool commutes;

    /* NULL for STAGE_COMMIT. */
    struct program *program;
    /* For ORDER_LOAD: the declared columns and the job's tables, each sized. */
    struct buffer catalog;
    struct census *census;
    struct shuffle shuffle;
    struct worker_kind worker_kind;
    /* Its workers take too much memory from the start to be kept ready. */
    atomic_bool has_large_workers;
    struct executor *executors;
    struct run_set mapped;
    struct run_set reduced;
};

/* From the input to `mapped`, and from there to `reduced`. */
bool map_phase_run(struct map *map, struct error *error);
bool reduce_phase_run(struct map *map, struct error *error);

/* For a job of client_map_kind; see client_input_serve. */
bool map_serve_input(struct job *job, const struct request *request, struct error *error);
