/*
 * Answers a map job's yak_lookup calls.
 *
 * A table is first read key by key, which suits a job that needs little of it. Once those reads
 * have cost a fair share of what an index of the table would, the index is built, and each worker
 * gets it with its next answer. So neither a small input nor a large one pays much for the other.
 */
#pragma once

#include "jobd/jobs/lookup/index_builder.h"

/* A zeroed one names no table. Any of the job's threads may ask. */
struct lookups {
    struct job *job;
    size_t threads;
    struct lookup_table **tables;
    size_t count;
    struct index_budget budget;
};

void lookups_init(struct lookups *lookups, struct job *job, size_t threads);
/* It may be called again. */
void lookups_fini(struct lookups *lookups);
/* Lets the mapper read a snapshot, which the job holds, as table `id`. */
void lookups_add_table(struct lookups *lookups, uint32_t id, const struct snapshot *snapshot);

/*
 * Answers a REPORT_LOOKUP, REPORT_KEYS or REPORT_SPELLINGS. `indexed` lists the tables whose index
 * this worker has been offered, as uint32. If the worker is gone, it returns false without an
 * error.
 */
bool lookups_answer(struct lookups *lookups, struct worker *worker, enum message_type type,
                    struct slice question, struct buffer *indexed, struct error *error);
