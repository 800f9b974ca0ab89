/*
 * Writes records or batches to a Parquet or Arrow file, in bounded memory. They are gathered into
 * groups, and each group is encoded on a thread of its own while the next is gathered.
 */
#pragma once

#include "api/cli/formats/export.h"
#include "api/cli/formats/output.h"
#include "api/cli/formats/typed/parquet.h"

struct typed_file;

/*
 * Borrows its arguments. Without a `table`, the columns are a key and a value in the exporter's
 * forms. With `as_bytes`, all text is to be bytes. The codec is for Parquet's pages.
 */
struct typed_file *typed_file_new(struct output *output, const struct exporter *exporter,
                                  const struct schema *table, bool as_bytes,
                                  enum parquet_codec codec);
/* NULL is allowed. */
void typed_file_free(struct typed_file *file);

/* An error may be that of an earlier record. */
bool typed_file_add(struct typed_file *file, struct slice key, struct slice value,
                    struct error *error);
/* In place of records. It has the columns of `table`. */
bool typed_file_add_batch(struct typed_file *file, const struct row_batch *batch,
                          struct error *error);
/* Writes all that is left, but does not finish the output. */
bool typed_file_finish(struct typed_file *file, struct error *error);

/* Once it is finished: appends the names of the fields that were to be text, and became bytes. */
void typed_file_list_bytes(const struct typed_file *file, struct buffer *names);
