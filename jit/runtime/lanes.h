/*
 * The stripe that is being mapped: its vectors, unpacked a block at a time.
 *
 * The daemon does not know which columns a mapper reads. The worker asks for one when it is first
 * read, and gets it with every stripe after that. For a field that no vector has, it asks for the
 * records, and gets no more stripes.
 */
#pragma once

#include "api/common/records/portion.h"
#include "jit/fields/reader.h"
#include "jit/runtime/block.h"

/* From an ORDER_MAP, and the window. Calls `before_new_codes` ahead of replacing a dictionary. */
struct portion lanes_open(struct map_order order, void (*before_new_codes)(const struct lane *));
/* The rows that follow are of the block that has this one. */
void lanes_enter_block(uint32_t row);
/* What follows is no row of the stripe. */
void lanes_leave_block(void);

const struct vector *lanes_vector(const struct lane *lane);

/* A field of the row in hand. The reader has been started on no record for it. */
struct slice lanes_field(struct reader *reader, struct field *field);
