/* What yak_next_value reads: a list in the collector, or the daemon's stream of merged runs. */
#pragma once

#include "api/common/records/change.h"
#include "jit/combine/collector.h"
#include "jit/runtime/parcel.h"

/* Whether the mapper sends its values with yak_emit_record. */
void values_init(bool are_parcels);
bool values_are_parcels(void);
/* What yak_next_value has just given, or NULL. A plain value counts as from the first input. */
const struct parcel *values_current(void);

/* For yak_combine. */
void values_from_list(struct value_list values);

/* For yak_reduce. The stream starts with the current ORDER_REDUCE, and ends with an ORDER_FLUSH. */
void values_open_stream(void);
/* Passes over what is left of the current key. The next key is valid until the next call. */
bool values_next_key(struct slice *key);
