#include "jit/runtime/parcel.h"

#include "jit/sandbox/port.h"

struct slice parcel_pack(const struct parcel *parcel, struct buffer *room)
{
    room->len = 0;
    buffer_append_u32(room, parcel->place);
    buffer_append_u32(room, parcel->fingerprint);
    buffer_append_sized(room, parcel->key);
    buffer_append(room, parcel->value);
    return buffer_slice(room);
}

struct parcel parcel_unpack(struct slice packed)
{
    struct parcel parcel = {.value = slice_after(packed, MIN(packed.len, 2 * sizeof(uint32_t)))};
    if (!slice_take_sized(&parcel.value, &parcel.key)) {
        port_fail("the reducer's input was not written by yak_emit_record");
    }
    parcel.place = load_u32(packed.data);
    parcel.fingerprint = load_u32(packed.data + sizeof parcel.place);
    parcel.key.data = parcel.key.len > 0 ? parcel.key.data : NULL;
    return parcel;
}

/* Null is 00. A key that is empty or starts with 00 gets 00 01 in front. */
struct slice parcel_pack_key(struct slice key, struct buffer *room)
{
    if (key.data == NULL) {
        return slice_of("\0", 1);
    }
    if (key.len > 0 && key.data[0] != '\0') {
        return key;
    }
    buffer_set(room, slice_of("\0\1", 2));
    buffer_append(room, key);
    return buffer_slice(room);
}

struct slice parcel_unpack_key(struct slice packed)
{
    if (packed.data[0] != '\0') {
        return packed;
    }
    return packed.len >= 2 ? slice_after(packed, 2) : slice_of(NULL, 0);
}
