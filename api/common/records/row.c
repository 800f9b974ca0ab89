#include "api/common/records/row.h"

#include <math.h>

#include "api/common/base/text.h"
#include "api/common/records/key_show.h"
#include "api/common/records/key_text.h"

#define SIGN_BIT ((uint64_t)1 << 63)

static enum column_type type_of(uint8_t tag)
{
    return (enum column_type)(tag & 3);
}

static enum column_role role_of(uint8_t tag)
{
    return (enum column_role)(tag >> 2 & 7);
}

/* Integers are added in 128 bits, so that whether a sum overflows does not depend on the order. */
static bool has_wide_sum(uint8_t tag)
{
    return type_of(tag) != COLUMN_F64 &&
           (role_of(tag) == COLUMN_SUM || role_of(tag) == COLUMN_MEAN);
}

/* The bytes after the tag; for text, those of its length. */
static size_t fixed_size(uint8_t tag)
{
    if (type_of(tag) == COLUMN_TEXT) {
        return sizeof(uint32_t);
    }
    return (has_wide_sum(tag) ? 16U : 8U) + (role_of(tag) == COLUMN_MEAN ? 8U : 0U);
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

static void encode_key_cell(const struct column *column, const struct cell *cell,
                            struct buffer *key)
{
    buffer_append_byte(key, cell->is_null ? ROW_KEY_NULL : ROW_KEY_PRESENT);
    if (cell->is_null) {
        return;
    }
    size_t start = key->len;
    if (column->type == COLUMN_TEXT) {
        key_text_append(key, cell->text);
    } else {
        uint64_t word =
            __builtin_bswap64(column->type == COLUMN_F64 ? sort_word_of_f64(cell->f64)
                                                         : (uint64_t)cell->i64 ^ SIGN_BIT);
        buffer_append(key, slice_of(&word, sizeof word));
    }
    for (size_t i = start; column->role == COLUMN_KEY_DESC && i < key->len; i++) {
        key->data[i] = (char)~key->data[i];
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
    if (key->len == start) {
        buffer_append_byte(key, ROW_KEY_PRESENT);
    }
}

static void encode_value_cell(uint8_t tag, const struct cell *cell, struct buffer *value)
{
    size_t size = fixed_size(tag);
    char *out = buffer_extend(value, 1 + size);
    *out++ = (char)(tag | (cell->is_null ? ROW_TAG_NULL : 0));
    if (cell->is_null) {
        memset(out, 0, size);
        return;
    }
    if (type_of(tag) == COLUMN_TEXT) {
        value->len -= size;
        buffer_append_sized(value, cell->text);
        return;
    }
    if (has_wide_sum(tag)) {
        memcpy(out, &(__int128_t){cell->i64}, 16);
    } else {
        memcpy(out, type_of(tag) == COLUMN_F64 ? (const void *)&cell->f64 : &cell->i64, 8);
    }
    if (role_of(tag) == COLUMN_MEAN) {
        memcpy(out + size - 8, &(uint64_t){1}, 8);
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

/* Takes the next cell, with its tag, off a value. False at the end, or if it is malformed. */
static bool take_stored(struct slice *rest, struct slice *stored)
{
    if (rest->len == 0) {
        return false;
    }
    uint8_t tag = (uint8_t)rest->data[0];
    bool is_text = type_of(tag) == COLUMN_TEXT;
    size_t size = 1 + fixed_size(tag);
    if (tag >= 2 * ROW_TAG_NULL || role_of(tag) > COLUMN_MEAN || (is_text && has_wide_sum(tag)) ||
        size > rest->len) {
        return false;
    }
    size += is_text ? load_u32(rest->data + 1) : 0;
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
    return !has_wide_sum(tag) || role_of(tag) == COLUMN_MEAN ||
           load_wide(stored.data + 1) == (int64_t)load_u64(stored.data + 1);
}

bool row_sums_fit(struct slice value)
{
    bool fit = true;
    for (struct slice stored; take_stored(&value, &stored);) {
        fit &= sum_fits(stored);
    }
    return fit;
}

enum column_type row_cell_type(const struct column *column)
{
    return column->role == COLUMN_MEAN && column->type == COLUMN_I64 ? COLUMN_F64 : column->type;
}

static bool decode_mean(struct slice stored, struct cell *cell)
{
    uint8_t tag = (uint8_t)stored.data[0];
    int64_t count = (int64_t)load_u64(stored.data + stored.len - 8);
    if (count <= 0) {
        return false;
    }
    if (type_of(tag) == COLUMN_F64) {
        cell->f64 = load_f64(stored.data + 1) / (double)count;
        return true;
    }
    __int128_t sum = load_wide(stored.data + 1);
    cell->f64 = (double)sum / (double)count;
    cell->i64 = (int64_t)(sum / count - (sum % count < 0));
    return true;
}

static bool decode_value_cell(const struct column *column, struct slice stored, struct cell *cell)
{
    uint8_t tag = (uint8_t)stored.data[0];
    cell->is_null = tag & ROW_TAG_NULL;
    if ((tag & ~ROW_TAG_NULL) != row_tag_of(column)) {
        return false;
    }
    if (column->role == COLUMN_MEAN) {
        return cell->is_null || decode_mean(stored, cell);
    }
    if (column->type == COLUMN_TEXT) {
        cell->text = slice_after(stored, 1 + sizeof(uint32_t));
    } else {
        cell->i64 = (int64_t)load_u64(stored.data + 1);
        cell->f64 = load_f64(stored.data + 1);
    }
    return true;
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

static bool decode_key_cell(const struct column *column, struct slice *rest, struct buffer *scratch,
                            struct cell *cell)
{
    if (rest->len == 0 || (rest->data[0] != ROW_KEY_PRESENT && rest->data[0] != ROW_KEY_NULL)) {
        return false;
    }
    cell->is_null = rest->data[0] == ROW_KEY_NULL;
    *rest = slice_after(*rest, 1);
    uint64_t flip = column->role == COLUMN_KEY_DESC ? UINT64_MAX : 0;
    if (cell->is_null || column->type == COLUMN_TEXT) {
        return cell->is_null || decode_key_text(rest, (uint8_t)flip, scratch, cell);
    }
    if (rest->len < 8) {
        return false;
    }
    uint64_t word = __builtin_bswap64(load_u64(rest->data)) ^ flip;
    *rest = slice_after(*rest, 8);
    cell->i64 = (int64_t)(word ^ SIGN_BIT);
    word = word & SIGN_BIT ? word ^ SIGN_BIT : ~word;
    memcpy(&cell->f64, &word, sizeof word);
    return true;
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
        cells[i] = (struct cell){.type = row_cell_type(column)};
        struct slice stored;
        if (column_is_key(column)) {
            ok = decode_key_cell(column, &key_rest, scratch, &cells[i]);
            continue;
        }
        ok = take_stored(&value, &stored) && decode_value_cell(column, stored, &cells[i]);
        if (ok && !sum_fits(stored)) {
            return fail(error,
                        "the sum in column \"%s\" for %s does not fit 64 bits; declare it as f64",
                        text_show(column->name).text, key_show(schema, key).text);
        }
    }
    bool key_is_used = key_rest.len == 0 || (key_rest.len == key.len && slice_is(key, "\1"));
    return (ok && key_is_used && value.len == 0) ||
           fail(error, "the record with key \"%s\" is not a row of the table's columns",
                text_show(key).text);
}

static void add_u64(char *to, const char *from)
{
    memcpy(to, &(uint64_t){load_u64(to) + load_u64(from)}, 8);
}

static void add_sum(uint8_t tag, char *sum, const char *later)
{
    if (has_wide_sum(tag)) {
        memcpy(sum, &(__uint128_t){(__uint128_t)load_wide(sum) + (__uint128_t)load_wide(later)},
               16);
    } else {
        memcpy(sum, &(double){load_f64(sum) + load_f64(later)}, 8);
    }
    if (role_of(tag) == COLUMN_MEAN) {
        add_u64(sum + fixed_size(tag) - 8, later + fixed_size(tag) - 8);
    }
}

static int compare_stored(struct slice a, struct slice b)
{
    enum column_type type = type_of((uint8_t)a.data[0]);
    if (type == COLUMN_TEXT) {
        return slice_compare(slice_after(a, 5), slice_after(b, 5));
    }
    uint64_t x = load_u64(a.data + 1) ^ SIGN_BIT;
    uint64_t y = load_u64(b.data + 1) ^ SIGN_BIT;
    if (type == COLUMN_F64) {
        x = sort_word_of_f64(load_f64(a.data + 1));
        y = sort_word_of_f64(load_f64(b.data + 1));
    }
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
            add_sum(tag, value + at + 1, later.data + at + 1);
        } else if (outcome == TAKE_LATER) {
            memcpy(value + at, later.data + at, size);
        }
    }
}

static bool have_one_schema(struct slice a, struct slice b, bool *has_text)
{
    struct slice x;
    struct slice y;
    while (take_stored(&a, &x)) {
        if (!take_stored(&b, &y) || ((x.data[0] ^ y.data[0]) & ~ROW_TAG_NULL) != 0) {
            return false;
        }
        *has_text |= type_of((uint8_t)x.data[0]) == COLUMN_TEXT;
    }
    return a.len == 0 && b.len == 0;
}

void row_merge(struct buffer *value, struct slice later)
{
    struct slice earlier = buffer_slice(value);
    bool has_text = false;
    if (!have_one_schema(earlier, later, &has_text)) {
        buffer_set(value, later);
        return;
    }
    if (!has_text) {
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
            add_sum((uint8_t)y.data[0], value->data + value->len - x.len + 1, y.data + 1);
        }
    }
    buffer_drop_front(value, start);
}
