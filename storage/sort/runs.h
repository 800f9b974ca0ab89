/*
 * Sorted runs: blocks of changes in key order. Within a run a key has at most one delete, which
 * comes first, and then its values in the order emitted. Among runs, `rank` gives that order.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "api/common/records/change.h"
#include "storage/sort/spill.h"

/* Keys may be as large as blocks, so the index of a run keeps only this much of one in memory. */
#define RUN_INDEX_KEY_SIZE 128

struct run_block {
    struct spill_block stored;
    /* Cut off at RUN_INDEX_KEY_SIZE. */
    struct buffer first_key;
};

struct run {
    struct run *next;
    uint64_t rank;
    struct run_block *blocks;
    size_t block_count;
    size_t block_capacity;
    /* Once the run is closed, it may be a shorter key that sorts after the last one. */
    struct buffer last_key;
    uint64_t bytes;
    size_t largest_block;
};

/* The runs of one phase of a job. Threads may append to and add different runs at once. */
struct run_set {
    struct spill *spill;
    pthread_mutex_t lock;
    struct run **runs;
    size_t count;
    size_t capacity;
    uint64_t bytes;
    /* A key from every `sample_stride` bytes, to cut the set into equal parts. */
    struct slice_list samples;
    size_t sample_stride;
    size_t unsampled;
};

/* Borrows the spill. */
void run_set_init(struct run_set *set, struct spill *spill);
void run_set_fini(struct run_set *set);

struct run *run_new(uint64_t rank);
/* Takes a packed chunk of changes, from malloc, and checks all of it: it may be from a worker. */
bool run_append(struct run *run, struct run_set *set, size_t writer, char *packed, size_t size,
                struct error *error);
/* Frees what only appending needs. run_set_add does so too. */
void run_close(struct run *run);
/* Each of these takes the run. */
void run_set_add(struct run_set *set, struct run *run);
void run_set_discard(struct run_set *set, struct run *run);

/* Makes a run in the daemon, from changes that are in a run's order. */
struct run_builder {
    /* NULL when no run is open. */
    struct run *run;
    struct run_set *set;
    size_t writer;
    struct chunk_builder block;
};

void run_builder_init(struct run_builder *builder, struct run_set *set, size_t writer,
                      uint64_t rank);
bool run_builder_add(struct run_builder *builder, struct change change, struct error *error);
/* The first adds the open run to the set and the second drops it. Either closes the builder. */
bool run_builder_finish(struct run_builder *builder, struct error *error);
void run_builder_fini(struct run_builder *builder);

/* Puts the runs in rank order. Call it after the last add and before reading. */
void run_set_seal(struct run_set *set);
/* For a sealed set: the memory that a merge takes for each run that is on disk, on average. */
size_t run_set_reader_size(const struct run_set *set);
/* Appends up to parts - 1 rising keys that cut the set into parts of about equal size. */
void run_set_cut(struct run_set *set, size_t parts, struct slice_list *cuts);

/*
 * Merges `count` neighbouring runs of a sealed set into one, for when there are too many to read
 * at once. Threads may merge disjoint groups at once; seal the set again afterwards.
 */
bool run_set_merge(struct run_set *set, size_t first, size_t count, size_t writer,
                   const atomic_bool *stop, struct error *error);
