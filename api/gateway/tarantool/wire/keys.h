/* Keys as they are stored: their parts, which in a secondary index follow that index's number. */
#pragma once

#include "api/common/records/tnt_tuple.h"
#include "api/gateway/tarantool/wire/config.h"
#include "api/gateway/tarantool/wire/refusal.h"

/* Whether the space may take the tuple. */
bool tnt_check_tuple(const struct tnt_schema *space, struct tnt_tuple tuple,
                     struct tnt_refusal *refusal);
/* Appends the tuple's key. False if it lacks one of the fields, or has one of another width. */
bool tnt_key_of_tuple(const struct tnt_index *index, struct tnt_tuple tuple, struct buffer *out);

/* Whether a client's key suits the index. */
bool tnt_check_key(const struct tnt_index *index, struct tnt_tuple key, bool may_be_partial,
                   struct tnt_refusal *refusal);
/* Appends a key that has passed that check. A partial one gives a prefix. */
void tnt_append_key(const struct tnt_index *index, struct tnt_tuple key, struct buffer *out);

/* Whether it is a whole key of a unique index. */
static inline bool tnt_is_unique_key(const struct tnt_index *index, struct tnt_tuple key)
{
    return index->unique == TNT_ON && key.count == index->part_count;
}

/* Appends text that differs whenever the index's keys would. */
void tnt_describe_index(const struct tnt_index *index, struct buffer *out);
