/*
 * A map job:
 *
 *   snapshot -> splits -> lanes (yak_map) -> sorted runs [-> lanes (yak_reduce) -> sorted runs]
 *            -> merge -> staged files -> commit
 *
 * A lane is one thread of the job's crew and the worker process that it feeds.
 */
#pragma once

#include "jobd/jobs/crew.h"
#include "jobd/jobs/job.h"
#include "jobd/jobs/map/program.h"
#include "storage/runs.h"
#include "storage/stage.h"

extern const struct job_kind map_kind;

struct map {
    struct job *job;

    /* From the request. */
    struct snapshot *input;
    struct range range;
    uint64_t limit;
    struct table *output;
    bool replaces;
    struct buffer code;
    /* Sized names and values, in turn. */
    struct buffer parameters;
    struct buffer lookup_tables;
    size_t workers;
    uint64_t max_bad_records;
    uint64_t record_timeout_ms;
    uint64_t memory_mb;

    struct program *program;
    enum merge_operator op;
    /* The memory for output in each worker. */
    size_t worker_budget;

    struct crew *crew;
    struct lane *lanes;
    struct spill *spill;
    struct run_set mapped;
    struct run_set reduced;
    struct stage *stage;

    /* The current phase: the keys that cut it into parts, and its share of the progress. */
    struct slice_list cuts;
    _Atomic size_t parts_done;
    double progress_from;
    double progress_to;
};

/* Runs a phase on the crew, over the parts that map->cuts makes, and clears the cuts. */
bool map_run_phase(struct map *map, crew_task *task, double progress_to, struct error *error);
bool map_take_part(struct map *map, size_t *part);
void map_count_part(struct map *map);

/* The phases, in order. */
bool map_phase_run(struct map *map, struct error *error);
bool reduce_phase_run(struct map *map, struct error *error);
bool write_phase_run(struct map *map, struct error *error);

/* Seals a set, and fuses runs until there are few enough to merge within the memory budget. */
bool fuse_phase_run(struct map *map, struct run_set *runs, struct error *error);
