/* The merge operator ROW, which folds the values of two rows by the roles in their tags. */
#include "api/common/records/row_form.h"

static void add_u64(char *to, const char *from)
{
    memcpy(to, &(uint64_t){load_u64(to) + load_u64(from)}, 8);
}

/* Both have their tag before them. Those differ if only one mean of times has a fraction. */
static void add_sum(char *sum, const char *later)
{
    uint8_t tag = (uint8_t)later[-1];
    if (has_wide_sum(tag)) {
        __int128_t total = load_wide(sum);
        __int128_t added = load_wide(later);
        bool is_over = total == OVERFLOWN || added == OVERFLOWN;
        if (sum[-1] != later[-1]) {
            __int128_t *seconds = form_of(tag) == FORM_SECONDS ? &added : &total;
            is_over |= __builtin_mul_overflow(*seconds, NANOS_PER_SECOND, seconds);
            sum[-1] |= FORM_FRACTION;
        }
        if (is_over || __builtin_add_overflow(total, added, &total)) {
            total = OVERFLOWN;
        }
        memcpy(sum, &total, sizeof total);
    } else {
        memcpy(sum, &(double){load_f64(sum) + load_f64(later)}, 8);
    }
    if (role_of(tag) == COLUMN_MEAN) {
        add_u64(sum + fixed_size(tag) - 8, later + fixed_size(tag) - 8);
    }
}

/* Orders as the cells of one column do. */
static __int128_t rank_of(struct slice stored)
{
    const char *number = stored.data + 1;
    switch (form_of((uint8_t)stored.data[0])) {
    case FORM_F64:
        return sort_word_of_f64(load_f64(number));
    case FORM_I128:
        return load_wide(number);
    case FORM_FRACTION:
        return (__int128_t)(int64_t)load_u64(number) * NANOS_PER_SECOND + load_u32(number + 8);
    default:
        return (__int128_t)(int64_t)load_u64(number) * NANOS_PER_SECOND;
    }
}

static int compare_stored(struct slice a, struct slice b)
{
    if (form_of((uint8_t)a.data[0]) == FORM_STRING) {
        return slice_compare(slice_after(a, 5), slice_after(b, 5));
    }
    __int128_t x = rank_of(a);
    __int128_t y = rank_of(b);
    /* Equal numbers with other bits, such as the zeros, still need one winner in any order. */
    return x != y ? (x > y) - (x < y) : slice_compare(b, a);
}

enum outcome {
    KEEP_EARLIER,
    TAKE_LATER,
    ADD_BOTH
};

/* Only the role "last" takes a null; the aggregates leave nulls out. */
static enum outcome outcome_of(struct slice earlier, struct slice later)
{
    enum column_role role = role_of((uint8_t)later.data[0]);
    if (role == COLUMN_LAST || (earlier.data[0] & ROW_TAG_NULL)) {
        return TAKE_LATER;
    }
    if (later.data[0] & ROW_TAG_NULL) {
        return KEEP_EARLIER;
    }
    if (role == COLUMN_SUM || role == COLUMN_MEAN) {
        return ADD_BOTH;
    }
    int order = compare_stored(later, earlier);
    return (role == COLUMN_MIN ? order < 0 : order > 0) ? TAKE_LATER : KEEP_EARLIER;
}

void row_merge_numbers(char *value, struct slice later)
{
    for (size_t at = 0, size; at < later.len; at += size) {
        uint8_t tag = (uint8_t)later.data[at];
        size = 1 + fixed_size(tag);
        enum outcome outcome =
            outcome_of(slice_of(value + at, size), slice_of(later.data + at, size));
        if (outcome == ADD_BOTH) {
            add_sum(value + at + 1, later.data + at + 1);
        } else if (outcome == TAKE_LATER) {
            memcpy(value + at, later.data + at, size);
        }
    }
}

static bool have_one_schema(struct slice a, struct slice b, bool *sizes_vary)
{
    struct slice x;
    struct slice y;
    while (take_stored(&a, &x)) {
        uint8_t tag = column_tag_of((uint8_t)x.data[0]);
        if (!take_stored(&b, &y) || tag != column_tag_of((uint8_t)y.data[0])) {
            return false;
        }
        *sizes_vary |= form_of(tag) == FORM_STRING || x.len != y.len;
    }
    return a.len == 0 && b.len == 0;
}

void row_merge(struct buffer *value, struct slice later)
{
    struct slice earlier = buffer_slice(value);
    bool sizes_vary = false;
    if (!have_one_schema(earlier, later, &sizes_vary)) {
        buffer_set(value, later);
        return;
    }
    if (!sizes_vary) {
        row_merge_numbers(value->data, later);
        return;
    }
    /* The result is built behind the earlier row, in room that is made first so that none moves. */
    size_t start = value->len;
    buffer_extend(value, start + later.len);
    value->len = start;
    earlier = buffer_slice(value);
    for (struct slice x, y; take_stored(&earlier, &x) && take_stored(&later, &y);) {
        enum outcome outcome = outcome_of(x, y);
        buffer_append(value, outcome == TAKE_LATER ? y : x);
        if (outcome == ADD_BOTH) {
            add_sum(value->data + value->len - x.len + 1, y.data + 1);
        }
    }
    buffer_drop_front(value, start);
}
