/* The record in hand: yak_field, yak_from, and sending it whole to a reducer. */
#pragma once

#include "api/records/chunk.h"

/* The records of an ORDER_MAP, borrowed until the next, and the place of their table. */
void record_set_input(const struct chunk *chunk, uint32_t place);
