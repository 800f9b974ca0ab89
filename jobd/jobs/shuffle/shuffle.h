/*
 * What map and load jobs share: a group of threads that works in phases, sorted runs within the
 * job's memory budget, and the last phase, which turns runs into a draft.
 */
#pragma once

#include "jobd/jobs/job.h"
#include "jobd/jobs/shuffle/thread_group.h"
#include "storage/interface/sort.h"

struct shuffle {
    struct job *job;
    size_t threads;
    /* The memory that each thread, or its worker, has for sorting and merging. */
    size_t thread_budget;
    struct spill *spill;
    struct thread_group *group;

    /* The current phase: the keys that cut it into parts, and its share of the progress. */
    struct slice_list cuts;
    /* Unless 0, the phase has this many parts, which it has cut itself. */
    size_t part_count;
    _Atomic size_t parts_done;
    double progress_from;
    double progress_to;
};

/* `held_bytes` of finished runs stay in memory; the rest spills. */
void shuffle_init(struct shuffle *shuffle, struct job *job, size_t threads, size_t held_bytes);
/* Its run sets must be gone. It may be called again, and on a zeroed shuffle. */
void shuffle_fini(struct shuffle *shuffle);

/* Runs a task on every thread, over the parts of the current phase, and clears those. */
bool shuffle_run_phase(struct shuffle *shuffle, thread_group_task *task, void *context,
                       double progress_to, struct error *error);
bool shuffle_take_part(struct shuffle *shuffle, size_t *part);
void shuffle_count_part(struct shuffle *shuffle);
/* Takes a block for a run, as run_append does. */
bool shuffle_append(struct shuffle *shuffle, struct run *run, struct run_set *runs, size_t thread,
                    char *block, size_t size, struct error *error);

/* Seals a set, and merges runs into longer ones until one last merge fits the memory budget. */
bool shuffle_seal(struct shuffle *shuffle, struct run_set *runs, struct error *error);
