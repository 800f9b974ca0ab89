#include "api/common/records/key_value.h"

#include <inttypes.h>
#include <math.h>

#include "api/common/records/number_text.h"
#include "api/common/records/time_text.h"

enum {
    NANOS_PER_SECOND = 1000000000
};

bool key_value_read(struct key_value *value, enum column_type type, struct slice text)
{
    *value = (struct key_value){.cell.type = type};
    if (type == COLUMN_TIME) {
        return time_text_read(text, &value->cell.i64, &value->nanos);
    }
    return type == COLUMN_I64 ? number_text_read_i64(text, &value->cell.i64)
                              : number_text_read_f64(text, &value->cell.f64);
}

/* Equal numbers have equal bits. */
static uint64_t bits_of(const struct cell *cell)
{
    double real = isnan(cell->f64) ? NAN : cell->f64 + 0.0;
    return cell->type == COLUMN_F64 ? load_u64(&real) : (uint64_t)cell->i64;
}

key_rank key_value_rank(const struct key_value *value)
{
    int64_t whole = (int64_t)bits_of(&value->cell);
    if (value->cell.type == COLUMN_F64 && whole < 0) {
        whole = -(whole & INT64_MAX);
    }
    return (key_rank)whole * NANOS_PER_SECOND + value->nanos;
}

/* A fraction has 3, 6 or 9 digits, as in a table that was loaded from a DataFrame. */
static void append_time(const struct key_value *value, struct buffer *key)
{
    char room[TIME_TEXT_ROOM];
    buffer_append(key, slice_of(room, time_text_write(value->cell.i64, room)));
    if (value->nanos == 0) {
        return;
    }
    int64_t fraction = value->nanos;
    int digits = 9;
    for (; fraction % 1000 == 0; digits -= 3) {
        fraction /= 1000;
    }
    key->len--;
    buffer_printf(key, ".%0*" PRId64 "Z", digits, fraction);
}

void key_value_encode(const struct key_value *value, enum key_form form, struct buffer *key)
{
    const struct cell *cell = &value->cell;
    char room[NUMBER_TEXT_ROOM];
    if (form != KEY_TEXT) {
        uint64_t bits = bits_of(cell);
        bits = form == KEY_LITTLE_ENDIAN ? bits : __builtin_bswap64(bits);
        buffer_append(key, slice_of(&bits, sizeof bits));
    } else if (cell->type == COLUMN_TIME) {
        append_time(value, key);
    } else if (cell->type == COLUMN_I64) {
        buffer_append(key, slice_of(room, number_text_write_i64(cell->i64, room)));
    } else {
        buffer_append(key, slice_of(room, number_text_write_f64(cell->f64 + 0.0, room)));
    }
}

bool key_value_decode(struct key_value *value, struct key_coding coding, struct slice key)
{
    if (coding.form == KEY_TEXT) {
        return key_value_read(value, coding.type, key);
    }
    if (key.len != sizeof(uint64_t)) {
        return false;
    }
    uint64_t bits = load_u64(key.data);
    bits = coding.form == KEY_LITTLE_ENDIAN ? bits : __builtin_bswap64(bits);
    *value = (struct key_value){.cell = {.type = coding.type, .i64 = (int64_t)bits}};
    memcpy(&value->cell.f64, &bits, sizeof bits);
    return true;
}

key_rank key_rank_of(struct key_coding coding, struct slice key)
{
    struct key_value value;
    return key_value_decode(&value, coding, key) ? key_value_rank(&value) : KEY_RANK_MISFIT;
}

struct ranked_key {
    key_rank rank;
    struct slice key;
};

static int compare_ranked(const void *a, const void *b)
{
    const struct ranked_key *x = a;
    const struct ranked_key *y = b;
    return x->rank != y->rank ? (x->rank > y->rank) - (x->rank < y->rank)
                              : slice_compare(x->key, y->key);
}

void key_sort_by_value(struct key_coding coding, struct slice_list *keys)
{
    struct ranked_key *ranked = memory_new(keys->count + 1, sizeof *ranked);
    for (size_t i = 0; i < keys->count; i++) {
        ranked[i] = (struct ranked_key){key_rank_of(coding, keys->items[i]), keys->items[i]};
    }
    qsort(ranked, keys->count, sizeof *ranked, compare_ranked);
    for (size_t i = 0; i < keys->count; i++) {
        keys->items[i] = ranked[i].key;
    }
    free(ranked);
}
