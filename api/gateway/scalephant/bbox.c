#include "api/gateway/scalephant/bbox.h"

static uint32_t bits_of(struct bbox box, size_t index)
{
    uint32_t bits = load_u32(box.bytes.data + sizeof bits * index);
    return box.is_little_endian ? bits : __builtin_bswap32(bits);
}

float bbox_bound(struct bbox box, size_t index)
{
    uint32_t bits = bits_of(box, index);
    float bound;
    memcpy(&bound, &bits, sizeof bound);
    return bound;
}

bool bbox_check(struct bbox box, struct error *error)
{
    if (box.bytes.len % BBOX_INTERVAL_SIZE != 0) {
        return fail(error, "the box has %zu bytes; it must have 8 for each dimension",
                    box.bytes.len);
    }
    for (size_t i = 0; i < bbox_dimensions(box); i++) {
        float low = bbox_bound(box, 2 * i);
        float high = bbox_bound(box, 2 * i + 1);
        if (!(low <= high)) {
            return fail(error,
                        "dimension %zu of the box goes from %.9g to %.9g; that is no interval",
                        i + 1, (double)low, (double)high);
        }
    }
    return true;
}

bool bbox_check_for(struct bbox box, size_t dimensions, struct error *error)
{
    return bbox_check(box, error) &&
           (box.bytes.len == 0 || bbox_dimensions(box) == dimensions ||
            fail(error, "the box is of dimension %zu, and its table of dimension %zu",
                 bbox_dimensions(box), dimensions));
}

bool bbox_finds(struct bbox query, struct bbox box)
{
    if (query.bytes.len > 0 && query.bytes.len != box.bytes.len) {
        return false;
    }
    for (size_t i = 0; i < bbox_dimensions(query); i++) {
        if (bbox_bound(box, 2 * i) > bbox_bound(query, 2 * i + 1) ||
            bbox_bound(box, 2 * i + 1) < bbox_bound(query, 2 * i)) {
            return false;
        }
    }
    return true;
}

void bbox_append(struct buffer *out, struct bbox box, bool as_little_endian)
{
    for (size_t i = 0; i < 2 * bbox_dimensions(box); i++) {
        uint32_t bits = bits_of(box, i);
        buffer_append_u32(out, as_little_endian ? bits : __builtin_bswap32(bits));
    }
}
