/* What would let a text be read as a cell of a type, for the message that says it cannot. */
#pragma once

#include "api/common/records/schema.h"

/* Appends a clause. `format` is that of a time, or NULL. */
void advice_append(struct buffer *out, struct slice text, enum column_type type,
                   const char *format);
