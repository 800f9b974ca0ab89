#include "api/common/records/range.h"

static char lowest_key[1];
const struct range range_all = {.lower = {.data = lowest_key, .len = sizeof lowest_key}};

void range_init(struct range *range, struct slice start, struct slice end)
{
    *range = (struct range){0};
    buffer_append_byte(&range->lower, '\0');
    range_start_at(range, start);
    range_end_before(range, end);
}

void range_init_copy(struct range *range, const struct range *other)
{
    range_init(range, buffer_slice(&other->lower), buffer_slice(&other->upper));
    range->values = other->values;
}

void range_fini(struct range *range)
{
    buffer_fini(&range->lower);
    buffer_fini(&range->upper);
}

bool range_is_empty(const struct range *range)
{
    return range->upper.len > 0 &&
           slice_compare(buffer_slice(&range->lower), buffer_slice(&range->upper)) >= 0;
}

void range_start_at(struct range *range, struct slice key)
{
    if (slice_compare(key, buffer_slice(&range->lower)) > 0) {
        buffer_set(&range->lower, key);
    }
}

void range_start_after(struct range *range, struct slice key)
{
    if (slice_compare(key, buffer_slice(&range->lower)) >= 0) {
        buffer_set(&range->lower, key);
        buffer_append_byte(&range->lower, '\0');
    }
}

static bool is_below_end(const struct range *range, struct slice key)
{
    return key.len > 0 &&
           (range->upper.len == 0 || slice_compare(key, buffer_slice(&range->upper)) < 0);
}

bool range_values_have(const struct range_values *values, struct slice key)
{
    if (values->coding.form == KEY_BYTES) {
        return true;
    }
    key_rank rank = key_rank_of(values->coding, key);
    return rank >= values->least && rank < values->end;
}

bool range_has(const struct range *range, struct slice key)
{
    return slice_compare(key, buffer_slice(&range->lower)) >= 0 && is_below_end(range, key) &&
           range_values_have(&range->values, key);
}

void range_end_before(struct range *range, struct slice key)
{
    if (is_below_end(range, key)) {
        buffer_set(&range->upper, key);
    }
}

void range_end_after(struct range *range, struct slice key)
{
    if (is_below_end(range, key)) {
        buffer_set(&range->upper, key);
        buffer_append_byte(&range->upper, '\0');
    }
}

void range_keep_prefix(struct range *range, struct slice prefix)
{
    range_start_at(range, prefix);
    while (prefix.len > 0 && (uint8_t)prefix.data[prefix.len - 1] == 0xFF) {
        prefix.len--;
    }
    if (prefix.len > 0) {
        char *next = memory_copy(prefix);
        next[prefix.len - 1] = (char)((uint8_t)next[prefix.len - 1] + 1);
        range_end_before(range, slice_of(next, prefix.len));
        free(next);
    }
}

void range_init_part(struct range *range, const struct range *whole, const struct slice_list *cuts,
                     size_t index)
{
    struct slice none = {0};
    range_init(range, index > 0 ? cuts->items[index - 1] : none,
               index < cuts->count ? cuts->items[index] : none);
    if (whole != NULL) {
        range_start_at(range, buffer_slice(&whole->lower));
        range_end_before(range, buffer_slice(&whole->upper));
        range->values = whole->values;
    }
}
