/* Fields of the records in look-up tables. */
#pragma once

#include "api/common/base/buffer.h"

/* If the last look-up of a field gave these bytes, appends ` in column "x" of table "y"`. */
bool joins_append_source(struct buffer *out, struct slice text);
