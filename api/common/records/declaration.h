/* The name of a column as users write it in a declaration (schema_parse_declaration). */
#pragma once

#include "api/common/base/buffer.h"
#include "api/common/base/error.h"

/*
 * Takes a word off `rest`, with the spaces after it; or, in single or double quotes, any bytes with
 * that quote written twice.
 */
bool declaration_take_name(struct slice *rest, struct buffer *name, struct error *error);
