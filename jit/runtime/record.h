/* The record in hand: yak_field, yak_from, and sending it whole to a reducer. */
#pragma once

#include "api/common/records/chunk.h"

/*
 * Appends ` in column "x"` if the text is a part of a field of the record in hand that the mapper
 * has asked for; or with `by_bytes`, if it equals one.
 */
bool record_append_source(struct buffer *out, struct slice text, bool by_bytes);

/* The records of an ORDER_MAP, borrowed until the next, and the place of their table. */
void record_set_input(const struct chunk *chunk, uint32_t place);
