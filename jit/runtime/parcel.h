/* How a whole record travels from yak_emit_record to the reducer, which may be on another shard. */
#pragma once

#include "api/common/base/buffer.h"

struct parcel {
    /* Of its table among the inputs. The table's number differs from shard to shard. */
    uint32_t place;
    /* That of its table where it was emitted. */
    uint32_t fingerprint;
    /* Null unless it holds columns. */
    struct slice key;
    struct slice value;
};

/* The results point into `room`, or into what was given. */
struct slice parcel_pack(const struct parcel *parcel, struct buffer *room);
struct parcel parcel_unpack(struct slice packed);

/* The key that it is sent under. Null and empty ones need bytes, and sort first. */
struct slice parcel_pack_key(struct slice key, struct buffer *room);
struct slice parcel_unpack_key(struct slice packed);
