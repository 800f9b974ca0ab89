/* How a declared row stores a cell of each type. Only row.c, row_key.c and row_merge.c know this.
 */
#pragma once

#include <math.h>

#include "api/common/records/row.h"

#define SIGN_BIT ((uint64_t)1 << 63)
/* Stands for a sum that has outgrown 128 bits, whatever is added to it. */
#define OVERFLOWN ((__int128_t)((__uint128_t)1 << 127))

/* A tag is one of these, the role times four, and ROW_TAG_NULL if the cell is null. */
enum form {
    FORM_STRING = 0x00,
    FORM_I64 = 0x01,
    FORM_F64 = 0x02,
    FORM_SECONDS = 0x03,
    /* A decimal's digits, or a duration's nanoseconds. */
    FORM_I128 = 0x41,
    /*
     * Seconds and a u32 of nanoseconds; for a mean, a sum of nanoseconds. Cells of one column have
     * either this or FORM_SECONDS.
     */
    FORM_FRACTION = 0x43,
    FORM_BITS = 0x43,
};

static const enum form form_of_type[COLUMN_TYPES] = {
    [COLUMN_TEXT] = FORM_STRING,  [COLUMN_BYTES] = FORM_STRING,  [COLUMN_JSON] = FORM_STRING,
    [COLUMN_I64] = FORM_I64,      [COLUMN_BOOL] = FORM_I64,      [COLUMN_DATE] = FORM_I64,
    [COLUMN_F64] = FORM_F64,      [COLUMN_TIME] = FORM_SECONDS,  [COLUMN_LOCALTIME] = FORM_SECONDS,
    [COLUMN_DECIMAL] = FORM_I128, [COLUMN_DURATION] = FORM_I128,
};

static inline enum form form_of(uint8_t tag)
{
    return (enum form)(tag & FORM_BITS);
}

/* What row_tag_of gives for the cell's column. */
static inline uint8_t column_tag_of(uint8_t tag)
{
    tag &= (uint8_t)~ROW_TAG_NULL;
    return form_of(tag) == FORM_FRACTION ? tag ^ FORM_FRACTION ^ FORM_SECONDS : tag;
}

static inline enum column_role role_of(uint8_t tag)
{
    return (enum column_role)(tag >> 2 & 7);
}

/* Integers are added in 128 bits, so that whether a sum overflows does not depend on the order. */
static inline bool has_wide_sum(uint8_t tag)
{
    return form_of(tag) != FORM_F64 && (role_of(tag) == COLUMN_SUM || role_of(tag) == COLUMN_MEAN);
}

static inline bool is_wide(uint8_t tag)
{
    return form_of(tag) == FORM_I128 || has_wide_sum(tag);
}

/* The bytes after the tag; for a string, those of its length. */
static inline size_t fixed_size(uint8_t tag)
{
    if (form_of(tag) == FORM_STRING) {
        return sizeof(uint32_t);
    }
    if (form_of(tag) == FORM_FRACTION && !has_wide_sum(tag)) {
        return sizeof(uint64_t) + sizeof(uint32_t);
    }
    return (is_wide(tag) ? 16U : 8U) + (role_of(tag) == COLUMN_MEAN ? 8U : 0U);
}

static inline __int128_t wide_of(const struct cell *cell)
{
    if (cell->type == COLUMN_DURATION || cell->nanos > 0) {
        return cell_nanoseconds(cell);
    }
    return cell->type == COLUMN_DECIMAL ? cell->decimal : cell->i64;
}

static inline bool set_wide(struct cell *cell, __int128_t number)
{
    if (cell->type == COLUMN_DURATION) {
        return cell_set_nanoseconds(cell, number);
    }
    cell->decimal = number;
    return number != OVERFLOWN;
}

static inline __int128_t load_wide(const char *bytes)
{
    __int128_t number;
    memcpy(&number, bytes, sizeof number);
    return number;
}

/* Orders as the numbers do. The two zeros are one, and so are all NaNs, above infinity. */
static inline uint64_t sort_word_of_f64(double number)
{
    number = isnan(number) ? NAN : number + 0.0;
    uint64_t bits = load_u64(&number);
    return bits & SIGN_BIT ? ~bits : bits | SIGN_BIT;
}

static inline bool is_tag(uint8_t tag)
{
    enum form form = form_of(tag);
    bool has_no_sum = form == FORM_STRING || (form == FORM_FRACTION && role_of(tag) == COLUMN_SUM);
    return tag < 0x80 && (form <= FORM_SECONDS || form == FORM_I128 || form == FORM_FRACTION) &&
           role_of(tag) <= COLUMN_MEAN && !(has_no_sum && has_wide_sum(tag));
}

/* Takes the next cell, with its tag, off a value. False at the end, or if it is malformed. */
static inline bool take_stored(struct slice *rest, struct slice *stored)
{
    if (rest->len == 0) {
        return false;
    }
    uint8_t tag = (uint8_t)rest->data[0];
    size_t size = 1 + fixed_size(tag);
    if (!is_tag(tag) || size > rest->len) {
        return false;
    }
    size += form_of(tag) == FORM_STRING ? load_u32(rest->data + 1) : 0;
    if (size > rest->len) {
        return false;
    }
    *stored = slice_of(rest->data, size);
    *rest = slice_after(*rest, size);
    return true;
}
