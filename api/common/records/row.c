#include "api/common/records/row.h"

#include <math.h>

#include "api/common/base/text.h"
#include "api/common/records/key_show.h"
#include "api/common/records/key_text.h"
#include "api/common/records/number_text.h"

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

uint8_t row_tag_of(const struct column *column)
{
    return (uint8_t)(form_of_type[column->type] | column->role << 2);
}

static enum form form_of(uint8_t tag)
{
    return (enum form)(tag & FORM_BITS);
}

/* What row_tag_of gives for the cell's column. */
static uint8_t column_tag_of(uint8_t tag)
{
    tag &= (uint8_t)~ROW_TAG_NULL;
    return form_of(tag) == FORM_FRACTION ? tag ^ FORM_FRACTION ^ FORM_SECONDS : tag;
}

static enum column_role role_of(uint8_t tag)
{
    return (enum column_role)(tag >> 2 & 7);
}

/* Integers are added in 128 bits, so that whether a sum overflows does not depend on the order. */
static bool has_wide_sum(uint8_t tag)
{
    return form_of(tag) != FORM_F64 && (role_of(tag) == COLUMN_SUM || role_of(tag) == COLUMN_MEAN);
}

static bool is_wide(uint8_t tag)
{
    return form_of(tag) == FORM_I128 || has_wide_sum(tag);
}

/* The bytes after the tag; for a string, those of its length. */
static size_t fixed_size(uint8_t tag)
{
    if (form_of(tag) == FORM_STRING) {
        return sizeof(uint32_t);
    }
    if (form_of(tag) == FORM_FRACTION && !has_wide_sum(tag)) {
        return sizeof(uint64_t) + sizeof(uint32_t);
    }
    return (is_wide(tag) ? 16U : 8U) + (role_of(tag) == COLUMN_MEAN ? 8U : 0U);
}

static __int128_t wide_of(const struct cell *cell)
{
    if (cell->type == COLUMN_DURATION || cell->nanos > 0) {
        return cell_nanoseconds(cell);
    }
    return cell->type == COLUMN_DECIMAL ? cell->decimal : cell->i64;
}

static bool set_wide(struct cell *cell, __int128_t number)
{
    if (cell->type == COLUMN_DURATION) {
        return cell_set_nanoseconds(cell, number);
    }
    cell->decimal = number;
    return number != OVERFLOWN;
}

static __int128_t load_wide(const char *bytes)
{
    __int128_t number;
    memcpy(&number, bytes, sizeof number);
    return number;
}

static double load_f64(const char *bytes)
{
    double number;
    memcpy(&number, bytes, sizeof number);
    return number;
}

/* Orders as the numbers do. The two zeros are one, and so are all NaNs, above infinity. */
static uint64_t sort_word_of_f64(double number)
{
    number = isnan(number) ? NAN : number + 0.0;
    uint64_t bits = load_u64(&number);
    return bits & SIGN_BIT ? ~bits : bits | SIGN_BIT;
}

static void append_word(struct buffer *key, uint64_t word)
{
    buffer_append(key, slice_of(&(uint64_t){__builtin_bswap64(word)}, sizeof word));
}

/* A time that descends counts its fraction back from the next second, so that it sorts after it. */
static void encode_key_cell(const struct column *column, const struct cell *cell,
                            struct buffer *key)
{
    buffer_append_byte(key, cell->is_null ? ROW_KEY_NULL : ROW_KEY_PRESENT);
    if (cell->is_null) {
        return;
    }
    size_t start = key->len;
    enum form form = form_of_type[column->type];
    bool descends = column->role == COLUMN_KEY_DESC;
    bool has_fraction = form == FORM_SECONDS && cell->nanos > 0;
    if (form == FORM_STRING) {
        key_text_append(key, cell->text);
    } else if (form == FORM_F64) {
        append_word(key, sort_word_of_f64(cell->f64));
    } else if (form == FORM_I128) {
        __uint128_t bits = (__uint128_t)wide_of(cell);
        append_word(key, (uint64_t)(bits >> 64) ^ SIGN_BIT);
        append_word(key, (uint64_t)bits);
    } else {
        append_word(key, ((uint64_t)cell->i64 + (has_fraction && descends)) ^ SIGN_BIT);
    }
    for (size_t i = start; descends && i < key->len; i++) {
        key->data[i] = (char)~key->data[i];
    }
    if (has_fraction) {
        buffer_append_byte(key, ROW_KEY_FRACTION);
        int32_t nanos = descends ? NANOS_PER_SECOND - cell->nanos : cell->nanos;
        buffer_append_u32(key, __builtin_bswap32((uint32_t)nanos));
    }
}

void row_encode_key(const struct schema *schema, const struct cell *cells, struct buffer *key)
{
    size_t start = key->len;
    for (size_t i = 0; i < schema->count; i++) {
        if (column_is_key(&schema->columns[i])) {
            encode_key_cell(&schema->columns[i], &cells[i], key);
        }
    }
    if (key->len == start && !schema->is_numbered) {
        buffer_append_byte(key, ROW_KEY_PRESENT);
    }
}

static void encode_value_cell(uint8_t tag, const struct cell *cell, struct buffer *value)
{
    if (form_of(tag) == FORM_SECONDS && !cell->is_null && cell->nanos > 0) {
        tag |= FORM_FRACTION;
    }
    size_t size = fixed_size(tag);
    char *out = buffer_extend(value, 1 + size);
    *out++ = (char)(tag | (cell->is_null ? ROW_TAG_NULL : 0));
    if (cell->is_null) {
        memset(out, 0, size);
        return;
    }
    if (form_of(tag) == FORM_STRING) {
        value->len -= size;
        buffer_append_sized(value, cell->text);
        return;
    }
    if (is_wide(tag)) {
        memcpy(out, &(__int128_t){wide_of(cell)}, 16);
    } else {
        memcpy(out, form_of(tag) == FORM_F64 ? (const void *)&cell->f64 : &cell->i64, 8);
    }
    if (role_of(tag) == COLUMN_MEAN) {
        memcpy(out + size - 8, &(uint64_t){1}, 8);
    } else if (form_of(tag) == FORM_FRACTION) {
        memcpy(out + 8, &cell->nanos, sizeof cell->nanos);
    }
}

void row_encode_value(const struct schema *schema, const struct cell *cells, struct buffer *value)
{
    for (size_t i = 0; i < schema->count; i++) {
        if (!column_is_key(&schema->columns[i])) {
            encode_value_cell(row_tag_of(&schema->columns[i]), &cells[i], value);
        }
    }
}

static bool is_tag(uint8_t tag)
{
    enum form form = form_of(tag);
    bool has_no_sum = form == FORM_STRING || (form == FORM_FRACTION && role_of(tag) == COLUMN_SUM);
    return tag < 0x80 && (form <= FORM_SECONDS || form == FORM_I128 || form == FORM_FRACTION) &&
           role_of(tag) <= COLUMN_MEAN && !(has_no_sum && has_wide_sum(tag));
}

/* Takes the next cell, with its tag, off a value. False at the end, or if it is malformed. */
static bool take_stored(struct slice *rest, struct slice *stored)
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

bool row_is_value(struct slice value)
{
    for (struct slice stored; take_stored(&value, &stored);) {
    }
    return value.len == 0;
}

static bool sum_fits(struct slice stored)
{
    uint8_t tag = (uint8_t)stored.data[0];
    if (!has_wide_sum(tag)) {
        return true;
    }
    __int128_t sum = load_wide(stored.data + 1);
    if (form_of(tag) == FORM_I128 || form_of(tag) == FORM_FRACTION) {
        return sum != OVERFLOWN;
    }
    return role_of(tag) == COLUMN_MEAN || sum == (int64_t)sum;
}

/* For a cell that is not null, and has no NUL if it is text. */
static bool skip_key_cell(const struct column *column, struct slice *rest)
{
    size_t size = 1 + sizeof(uint64_t);
    if (rest->len == 0 || rest->data[0] != ROW_KEY_PRESENT) {
        return false;
    }
    if (column->type == COLUMN_TEXT) {
        int last = column->role == COLUMN_KEY_DESC ? 0xFF : 0;
        const char *end = memchr(rest->data, last, rest->len - 1);
        size = end != NULL && end[1] == end[0] ? (size_t)(end + 2 - rest->data) : SIZE_MAX;
    }
    bool fits = size <= rest->len;
    *rest = slice_after(*rest, fits ? size : 0);
    return fits;
}

bool row_surely_fits(const struct schema *schema, struct slice key, struct slice value)
{
    bool fits = true;
    for (size_t i = 0; fits && i < schema->count; i++) {
        const struct column *column = &schema->columns[i];
        struct slice stored;
        if (column->type > COLUMN_F64 || column->trait == COLUMN_EMPTY ||
            column->role == COLUMN_MEAN) {
            return false;
        }
        fits = column_is_key(column)
                   ? skip_key_cell(column, &key)
                   : take_stored(&value, &stored) && sum_fits(stored) &&
                         ((uint8_t)stored.data[0] & ~ROW_TAG_NULL) == row_tag_of(column);
    }
    return fits && value.len == 0 && (key.len == 0 || schema->is_numbered);
}

bool row_sums_fit(struct slice value)
{
    bool fit = true;
    for (struct slice stored; take_stored(&value, &stored);) {
        fit &= sum_fits(stored);
    }
    return fit;
}

static __int128_t divide_down(__int128_t number, __int128_t divisor)
{
    return number / divisor - (number % divisor < 0);
}

/* That of durations, or of times of which one had a fraction, is in the column's unit. */
static bool decode_mean(const struct column *column, struct slice stored, struct cell *cell)
{
    int64_t count = (int64_t)load_u64(stored.data + stored.len - 8);
    if (count <= 0) {
        return false;
    }
    if (column->type == COLUMN_F64) {
        cell->f64 = load_f64(stored.data + 1) / (double)count;
        return true;
    }
    __int128_t sum = load_wide(stored.data + 1);
    __int128_t units = number_text_power_of_ten(column->scale);
    if (column->type == COLUMN_DURATION || form_of((uint8_t)stored.data[0]) == FORM_FRACTION) {
        __int128_t unit = NANOS_PER_SECOND / units;
        return cell_set_nanoseconds(cell, divide_down(sum, count * unit) * unit);
    }
    cell->f64 = (double)sum / (double)count / (double)units;
    cell->i64 = (int64_t)divide_down(sum, count);
    return true;
}

/* A null is null under any type, so a column that has had no other cell can be given one. */
static bool decode_value_cell(const struct column *column, struct slice stored, struct cell *cell)
{
    uint8_t tag = (uint8_t)stored.data[0];
    cell->is_null = tag & ROW_TAG_NULL;
    if (cell->is_null || column_tag_of(tag) != row_tag_of(column)) {
        return cell->is_null && role_of(tag) == column->role;
    }
    if (column->role == COLUMN_MEAN) {
        return decode_mean(column, stored, cell);
    }
    if (form_of(tag) == FORM_STRING) {
        cell->text = slice_after(stored, 1 + sizeof(uint32_t));
        return true;
    }
    if (form_of(tag) == FORM_I128) {
        return set_wide(cell, load_wide(stored.data + 1));
    }
    cell->i64 = (int64_t)load_u64(stored.data + 1);
    cell->f64 = load_f64(stored.data + 1);
    cell->nanos = form_of(tag) == FORM_FRACTION ? (int32_t)load_u32(stored.data + 1 + 8) : 0;
    return cell->nanos >= 0 && cell->nanos < NANOS_PER_SECOND;
}

/* `scratch` has room for the whole key, so earlier cells stay valid. */
static bool decode_key_text(struct slice *rest, uint8_t flip, struct buffer *scratch,
                            struct cell *cell)
{
    size_t start = scratch->len;
    bool ok = key_text_take(rest, flip, scratch);
    cell->text = slice_of(scratch->data + start, scratch->len - start);
    return ok;
}

static bool take_word(struct slice *rest, uint64_t flip, uint64_t *word)
{
    if (rest->len < sizeof *word) {
        return false;
    }
    *word = __builtin_bswap64(load_u64(rest->data)) ^ flip;
    *rest = slice_after(*rest, sizeof *word);
    return true;
}

static bool take_fraction(struct slice *rest, bool descends, struct cell *cell)
{
    if (rest->len <= sizeof(uint32_t) || rest->data[0] != ROW_KEY_FRACTION) {
        return true;
    }
    uint32_t nanos = __builtin_bswap32(load_u32(rest->data + 1));
    *rest = slice_after(*rest, 1 + sizeof nanos);
    cell->nanos = (int32_t)(descends ? NANOS_PER_SECOND - nanos : nanos);
    cell->i64 = (int64_t)((uint64_t)cell->i64 - descends);
    return nanos > 0 && nanos < NANOS_PER_SECOND;
}

static bool decode_key_cell(const struct column *column, struct slice *rest, struct buffer *scratch,
                            struct cell *cell)
{
    if (rest->len == 0 || (rest->data[0] != ROW_KEY_PRESENT && rest->data[0] != ROW_KEY_NULL)) {
        return false;
    }
    cell->is_null = rest->data[0] == ROW_KEY_NULL;
    *rest = slice_after(*rest, 1);
    uint64_t flip = column->role == COLUMN_KEY_DESC ? UINT64_MAX : 0;
    enum form form = form_of_type[column->type];
    if (cell->is_null || form == FORM_STRING) {
        return cell->is_null || decode_key_text(rest, (uint8_t)flip, scratch, cell);
    }
    uint64_t word;
    if (!take_word(rest, flip, &word)) {
        return false;
    }
    if (form == FORM_I128) {
        __uint128_t high = (__uint128_t)(word ^ SIGN_BIT) << 64;
        return take_word(rest, flip, &word) && set_wide(cell, (__int128_t)(high | word));
    }
    cell->i64 = (int64_t)(word ^ SIGN_BIT);
    word = word & SIGN_BIT ? word ^ SIGN_BIT : ~word;
    memcpy(&cell->f64, &word, sizeof word);
    return form != FORM_SECONDS || take_fraction(rest, flip != 0, cell);
}

static bool refuse_sum(const struct schema *schema, const struct column *column, struct slice key,
                       struct error *error)
{
    return fail_as(error, ERROR_MISFIT,
                   "the sum in column \"%s\" for %s does not fit %s; declare it as f64",
                   text_show(column->name).text, key_show(schema, key).text,
                   column->type == COLUMN_I64 ? "64 bits" : "its type");
}

bool row_decode(const struct schema *schema, struct slice key, struct slice value,
                struct cell *cells, struct buffer *scratch, struct error *error)
{
    scratch->len = 0;
    buffer_extend(scratch, key.len);
    scratch->len = 0;
    struct slice key_rest = key;
    bool ok = true;
    for (size_t i = 0; ok && i < schema->count; i++) {
        const struct column *column = &schema->columns[i];
        bool is_ratio = column->role == COLUMN_MEAN && column_type_is_number(column->type);
        cells[i] =
            (struct cell){.type = is_ratio ? COLUMN_F64 : column->type, .scale = column->scale};
        struct slice stored;
        if (column_is_key(column)) {
            ok = decode_key_cell(column, &key_rest, scratch, &cells[i]);
            continue;
        }
        ok = take_stored(&value, &stored);
        if (ok && !sum_fits(stored)) {
            return refuse_sum(schema, column, key, error);
        }
        ok = ok && decode_value_cell(column, stored, &cells[i]);
    }
    bool key_is_used = schema->is_numbered || key_rest.len == 0 ||
                       (key_rest.len == key.len && slice_is(key, "\1"));
    return (ok && key_is_used && value.len == 0) ||
           fail_as(error, ERROR_MISFIT,
                   "the record with key \"%s\" is not a row of the table's columns",
                   text_show(key).text);
}

bool row_split(const struct schema *schema, struct slice value, struct slice *stored)
{
    for (size_t i = 0; i < schema->count; i++) {
        const struct column *column = &schema->columns[i];
        if (column_is_key(column)) {
            continue;
        }
        if (!take_stored(&value, &stored[i])) {
            return false;
        }
        uint8_t tag = (uint8_t)stored[i].data[0];
        if (tag & ROW_TAG_NULL ? role_of(tag) != column->role
                               : column_tag_of(tag) != row_tag_of(column)) {
            return false;
        }
    }
    return value.len == 0;
}

bool row_decode_stored(const struct column *column, struct slice stored, struct cell *cell)
{
    uint8_t tag = (uint8_t)stored.data[0];
    *cell = (struct cell){.type = column->type, .scale = column->scale};
    if ((tag & ROW_TAG_NULL) || (column->role != COLUMN_SUM && column->role != COLUMN_MEAN)) {
        return decode_value_cell(column, stored, cell);
    }
    if (column->type == COLUMN_F64) {
        cell->f64 = load_f64(stored.data + 1);
        return true;
    }
    __int128_t sum = load_wide(stored.data + 1);
    cell->i64 = (int64_t)sum;
    cell->type = column->type == COLUMN_I64 && cell->i64 != sum ? COLUMN_DECIMAL : column->type;
    return set_wide(cell, sum);
}

void row_encode_stored(const struct column *column, const struct cell *cell, struct slice stored,
                       struct buffer *value)
{
    encode_value_cell(row_tag_of(column), cell, value);
    if (column->role == COLUMN_MEAN && !cell->is_null) {
        memcpy(value->data + value->len - 8, stored.data + stored.len - 8, 8);
    }
}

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
