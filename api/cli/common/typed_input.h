/* The Parquet and Arrow files of a walk as batches, with the columns that their folders name. */
#pragma once

#include "api/cli/formats/import/import.h"
#include "api/cli/formats/pyarrow/pyarrow.h"
#include "api/cli/formats/walk/walk.h"

/* A zeroed one has no file open. */
struct typed_input {
    struct pyarrow *reader;
    /* The batch that gave the columns, until it is taken. */
    struct row_batch first;
    /* Of the current file, and then of its folders. */
    struct schema columns;
    struct slice_list folder_values;
    /* The key columns, as a declaration names them. Empty if none were given. */
    struct buffer key;
    /* Of a look-up file, whose rows without a key are left out; else SIZE_MAX. */
    size_t needed_column;
    /* The folders that have a name other than an integer somewhere in the walk. */
    struct schema text_folders;
    /* Those of all files, and a batch of them without rows. */
    struct schema all_columns;
    struct row_builder leader;
    struct row_builder builder;
};

void typed_input_fini(struct typed_input *input);

/* Opens the walk's current file, and reads its columns. */
bool typed_input_open(struct typed_input *input, struct walk *walk, const struct import_spec *spec,
                      struct error *error);
/* As pyarrow_next. */
bool typed_input_next(struct typed_input *input, struct row_batch *batch, struct error *error);
