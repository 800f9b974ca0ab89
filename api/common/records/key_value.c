#include "api/common/records/key_value.h"

#include <math.h>

bool key_value_read(struct cell *value, enum column_type type, struct slice text)
{
    struct column column = {.type = type};
    return cell_read(value, &column, text, NULL) && !value->is_null;
}

/* Equal numbers have equal bits. */
static uint64_t bits_of(const struct cell *cell)
{
    double real = isnan(cell->f64) ? NAN : cell->f64 + 0.0;
    return cell->type == COLUMN_F64 ? load_u64(&real) : (uint64_t)cell->i64;
}

key_rank key_value_rank(const struct cell *value)
{
    int64_t whole = (int64_t)bits_of(value);
    if (value->type == COLUMN_F64 && whole < 0) {
        whole = -(whole & INT64_MAX);
    }
    return (key_rank)whole * NANOS_PER_SECOND + value->nanos;
}

void key_value_encode(const struct cell *value, enum key_form form, struct buffer *key)
{
    uint64_t bits = bits_of(value);
    if (form == KEY_TEXT) {
        struct cell shortest = *value;
        memcpy(&shortest.f64, &bits, sizeof bits);
        cell_write(&shortest, key);
    } else {
        bits = form == KEY_LITTLE_ENDIAN ? bits : __builtin_bswap64(bits);
        buffer_append(key, slice_of(&bits, sizeof bits));
    }
}

bool key_value_decode(struct cell *value, struct key_coding coding, struct slice key)
{
    if (coding.form == KEY_TEXT) {
        return key_value_read(value, coding.type, key);
    }
    if (key.len != sizeof(uint64_t)) {
        return false;
    }
    uint64_t bits = load_u64(key.data);
    bits = coding.form == KEY_LITTLE_ENDIAN ? bits : __builtin_bswap64(bits);
    *value = (struct cell){.type = coding.type, .i64 = (int64_t)bits};
    memcpy(&value->f64, &bits, sizeof bits);
    return true;
}

bool key_value_respell(struct key_coding coding, struct slice key, struct buffer *shortest)
{
    struct cell value;
    if (!key_value_decode(&value, coding, key)) {
        return false;
    }
    shortest->len = 0;
    key_value_encode(&value, KEY_TEXT, shortest);
    return !slice_equal(buffer_slice(shortest), key);
}

key_rank key_rank_of(struct key_coding coding, struct slice key)
{
    struct cell value;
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
