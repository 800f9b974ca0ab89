/*
 * Builds the index of one look-up table, on as many of the job's threads as come to help, and sends
 * it to workers.
 *
 * Building never fails the job. A part that cannot be read or stored is marked as missing, and its
 * keys go on being read one by one, which reports the error if a mapper does need one of them.
 */
#pragma once

#include "api/common/records/key_value.h"
#include "jit/channel/worker.h"
#include "jit/protocol/lookup_index.h"
#include "jobd/jobs/job.h"

/* What the indexes of one job may still take, in each region. */
struct index_budget {
    _Atomic int64_t bytes[LOOKUP_REGIONS];
};

struct index_builder;

/* Borrows its arguments. `table` is what the mapper calls the snapshot. */
struct index_builder *index_builder_new(struct job *job, uint32_t table,
                                        const struct snapshot *snapshot, size_t threads,
                                        struct index_budget *budget);
/*
 * The same for a table whose keys are numbers or times as text. This index has only the keys that
 * have a shorter spelling, each as the value under that.
 */
struct index_builder *index_builder_new_of_spellings(struct job *job, uint32_t table,
                                                     const struct snapshot *snapshot,
                                                     struct key_coding coding,
                                                     struct index_budget *budget);
/* NULL is allowed. */
void index_builder_free(struct index_builder *builder);

/* Builds splits while any is left, and then waits until the other threads have built theirs. */
void index_builder_help(struct index_builder *builder);
/* After index_builder_help. False if the worker is gone. */
bool index_builder_send(struct index_builder *builder, struct worker *worker);
