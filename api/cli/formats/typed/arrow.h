/*
 * Writes Arrow's IPC format. A stream is the schema, batches and an end mark. A file is the same
 * between a magic word and a footer. Each function appends.
 */
#pragma once

#include "api/cli/formats/typed/array.h"
#include "api/cli/formats/typed/arrow_metadata.h"

#define ARROW_FILE_START ((struct slice){"ARROW1\0\0", 8})
#define ARROW_END_MARK ((struct slice){"\xFF\xFF\xFF\xFF\0\0\0\0", 8})
/* Announces a message that never comes. A stream that merely stops is taken for a whole one. */
#define ARROW_BROKEN_OFF ((struct slice){"\xFF\xFF\xFF\xFF\x40\0\0\0\0", 9})

/* Its size is the same whether a field is text or bytes. */
void arrow_encode_schema(const struct schema *columns, struct buffer *out);
/* The block's offset is left for the caller to set. */
void arrow_encode(const struct row_batch *batch, struct buffer *out, struct arrow_block *block);
void arrow_encode_footer(const struct schema *columns, const struct arrow_block *blocks,
                         size_t count, struct buffer *out);
