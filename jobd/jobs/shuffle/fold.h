/* A shuffle's last phase: merges the runs, folds each key into one change, and stages it. */
#pragma once

#include "api/records/schema.h"
#include "jobd/jobs/shuffle/shuffle.h"
#include "storage/sort/merger.h"

struct fold;

typedef bool fold_writer(const struct fold *fold, struct merger *merger, size_t part,
                         struct error *error);

struct fold {
    struct table *table;
    enum merge_operator op;
    /* The output becomes the table's whole content. */
    bool replaces;
    bool refuses_duplicates;
    /* See struct output_shape. The owner finishes these two. */
    struct schema columns;
    struct buffer appends_from;
    /* Unless NULL, stages each key range in place of the folding. */
    fold_writer *writer;
    uint32_t rank;

    struct shuffle *shuffle;
    struct run_set *runs;
    struct stage *stage;
};

/*
 * Sets fold->op: `wanted`, unless that is MERGE_OPERATORS, must be the operator of fold->table.
 * Also checks that the table can take fold->columns.
 */
bool fold_choose_operator(struct fold *fold, struct job *job, enum merge_operator wanted,
                          const char *who_wants, struct error *error);
bool fold_stage(struct fold *fold, struct shuffle *shuffle, struct run_set *runs,
                struct error *error);
/* Commits what was staged if `ok`, and frees it. */
bool fold_commit(struct fold *fold, struct job *job, bool ok, struct error *error);
