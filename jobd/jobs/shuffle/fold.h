/* A shuffle's last phase: merges the runs, folds each key into one change, and drafts it. */
#pragma once

#include "jobd/jobs/shuffle/shuffle.h"
#include "storage/interface/commit.h"

struct fold;

typedef bool fold_writer(const struct fold *fold, struct merger *merger, size_t part,
                         struct error *error);

struct fold {
    /* NULL if the output is the job's result, which it `replaces`. */
    struct table *table;
    /* The owner finishes it. */
    struct output_shape shape;
    bool refuses_duplicates;
    /* The keys are the row numbers of several tables. */
    bool mixes_row_numbers;
    /* It ends with commit_try in place of the commit. */
    bool only_checks;
    /* Unless NULL, drafts each key range in place of the folding. */
    fold_writer *writer;
    uint32_t rank;

    struct shuffle *shuffle;
    struct run_set *runs;
    struct bulk_write *bulk;
};

/*
 * Sets fold->shape.op to `wanted`, which must be the table's operator unless the output replaces
 * it. For MERGE_OPERATORS it is the table's, or REPLACE if the output replaces it. Also checks that
 * the table can take the output.
 */
bool fold_choose_operator(struct fold *fold, struct job *job, enum merge_operator wanted,
                          const char *who_wants, struct error *error);
bool fold_draft(struct fold *fold, struct shuffle *shuffle, struct run_set *runs,
                struct error *error);
/* Commits what was drafted if `ok`, and frees it. */
bool fold_commit(struct fold *fold, struct job *job, bool ok, struct error *error);
