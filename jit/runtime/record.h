/* The record in hand: yak_field, yak_from, and sending it whole to a reducer. */
#pragma once

#include "api/common/records/portion.h"

/*
 * Appends ` in column "x"` if the text is a part of a field of the record in hand that the mapper
 * has asked for; or with `by_bytes`, if it equals one.
 */
bool record_append_source(struct buffer *out, struct slice text, bool by_bytes);

/* What an ORDER_MAP has brought, borrowed until the next, and the place of its table. */
void record_set_input(const struct portion *portion, uint32_t place);
