#include "api/common/records/row_key.h"

#include "api/common/records/key_text.h"
#include "api/common/records/row_form.h"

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

bool row_key_skip_cell(const struct column *column, struct slice *rest)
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

bool row_key_decode_cell(const struct column *column, struct slice *rest, struct buffer *scratch,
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
