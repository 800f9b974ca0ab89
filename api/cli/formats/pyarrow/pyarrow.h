/* Reads Parquet and Arrow files as batches, through pyarrow in one process of the user's python3.
 */
#pragma once

#include "api/cli/formats/input.h"
#include "api/common/records/row_batch.h"

struct pyarrow;

struct pyarrow *pyarrow_new(struct error *error);
/* NULL is allowed. */
void pyarrow_free(struct pyarrow *reader);

/* Starts on a file, once the last is at its end. `start` has what the input has given so far. */
bool pyarrow_open(struct pyarrow *reader, struct input *input, struct buffer *start,
                  bool wants_rows, struct error *error);
/*
 * The batch is valid until the next call. A file's first has no rows, and after its last,
 * batch->columns is NULL.
 */
bool pyarrow_next(struct pyarrow *reader, struct row_batch *batch, struct error *error);
