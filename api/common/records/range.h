/* A half-open range of keys. Every kind of bound in the protocol is turned into one of these. */
#pragma once

#include "api/common/records/key_value.h"

/* For keys that are not stored in the order of their values: those from `least` up to `end`. */
struct range_values {
    /* KEY_BYTES lets all keys pass. */
    struct key_coding coding;
    key_rank least;
    key_rank end;
};

bool range_values_have(const struct range_values *values, struct slice key);

struct range {
    /* Never empty, which keeps the commit marker under the empty key out of every range. */
    struct buffer lower;
    /* Empty for no upper bound. */
    struct buffer upper;
    struct range_values values;
};

/* Whether keys between its bounds can be outside it. Cursors and range_has leave those out. */
static inline bool range_has_gaps(const struct range *range)
{
    return range->values.coding.form != KEY_BYTES;
}

extern const struct range range_all;

/* An empty `start` or `end` is no bound. */
void range_init(struct range *range, struct slice start, struct slice end);
void range_init_copy(struct range *range, const struct range *other);
void range_fini(struct range *range);
bool range_is_empty(const struct range *range);
bool range_has(const struct range *range, struct slice key);

/* Each of these can only narrow the range. An empty key changes nothing. */
void range_start_at(struct range *range, struct slice key);
void range_start_after(struct range *range, struct slice key);
void range_end_before(struct range *range, struct slice key);
void range_end_after(struct range *range, struct slice key);
void range_keep_prefix(struct range *range, struct slice prefix);

/* Part `index` of the cuts->count + 1 that sorted `cuts` make of `whole`, which may be NULL. */
void range_init_part(struct range *range, const struct range *whole, const struct slice_list *cuts,
                     size_t index);
