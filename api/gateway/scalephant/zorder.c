#include "api/gateway/scalephant/zorder.h"

#define TOP_BIT 0x80000000U

size_t zorder_size(size_t dimensions)
{
    return BBOX_INTERVAL_SIZE * MIN(dimensions, ZORDER_MAX_DIMENSIONS);
}

static size_t count_bounds(struct bbox box)
{
    return 2 * MIN(bbox_dimensions(box), ZORDER_MAX_DIMENSIONS);
}

static uint32_t rank_of(float bound)
{
    uint32_t bits = bound == 0 ? 0 : load_u32(&bound);
    return (bits & TOP_BIT) ? ~bits : bits | TOP_BIT;
}

static void interleave(struct buffer *out, const struct zorder_point *point, size_t count)
{
    uint8_t byte = 0;
    size_t filled = 0;
    for (uint32_t bit = TOP_BIT; bit != 0; bit >>= 1) {
        for (size_t i = 0; i < count; i++) {
            byte = (uint8_t)(byte << 1 | ((point->bounds[i] & bit) != 0));
            if (++filled % 8 == 0) {
                buffer_append_byte(out, byte);
            }
        }
    }
}

void zorder_append(struct buffer *out, struct bbox box)
{
    struct zorder_point point;
    size_t count = count_bounds(box);
    for (size_t i = 0; i < count; i++) {
        point.bounds[i] = rank_of(bbox_bound(box, i));
    }
    interleave(out, &point, count);
}

void zorder_window_init(struct zorder_window *window, struct bbox query)
{
    *window = (struct zorder_window){.count = count_bounds(query)};
    for (size_t low = 0; low < window->count; low += 2) {
        window->most.bounds[low] = rank_of(bbox_bound(query, low + 1));
        window->least.bounds[low + 1] = rank_of(bbox_bound(query, low));
        window->most.bounds[low + 1] = UINT32_MAX;
    }
}

/*
 * Each bit of the code halves the space, and `rest` is the part of the window in the code's half.
 * Once that is nothing, the window goes on at the first corner of its last part in an upper half.
 */
enum zorder_place zorder_locate(const struct zorder_window *window, const char *code,
                                struct buffer *next)
{
    struct zorder_window rest = *window;
    struct zorder_point corner;
    bool has_corner = false;
    for (size_t at = 0; at < 32 * rest.count; at++) {
        size_t i = at % rest.count;
        uint32_t bit = TOP_BIT >> at / rest.count;
        bool is_upper = (uint8_t)code[at / 8] & 0x80U >> at % 8;
        bool has_lower = !(rest.least.bounds[i] & bit);
        bool has_upper = rest.most.bounds[i] & bit;
        uint32_t middle = rest.most.bounds[i] & ~(bit - 1);
        if (!is_upper && has_upper) {
            has_corner = true;
            corner = rest.least;
            corner.bounds[i] = MAX(corner.bounds[i], middle);
        }
        if (is_upper ? !has_upper : !has_lower) {
            if (!has_corner) {
                return ZORDER_PAST;
            }
            interleave(next, &corner, rest.count);
            return ZORDER_BEFORE;
        }
        if (has_lower && has_upper && is_upper) {
            rest.least.bounds[i] = middle;
        } else if (has_lower && has_upper) {
            rest.most.bounds[i] = middle - 1;
        }
    }
    return ZORDER_INSIDE;
}
