#include "api/common/records/vector.h"

#include "api/common/records/number_text.h"

/* Adding a smaller integer to the bits of this double adds it to the double's value too. */
#define EXACT_LIMIT ((int64_t)1 << 51)
#define CARRIER 0x1.8p52

enum {
    LANES = 4
};

typedef int64_t word_lanes __attribute__((vector_size(LANES * sizeof(int64_t))));
typedef double real_lanes __attribute__((vector_size(LANES * sizeof(double))));

static struct vector_head head_of(struct slice bytes)
{
    struct vector_head head;
    memcpy(&head, bytes.data, sizeof head);
    return head;
}

static size_t measure_dictionary(struct vector_head head)
{
    return (head.text_count + 2) * sizeof(uint32_t) + head.text_bytes + VECTOR_TEXT_PADDING;
}

size_t vector_measure(struct slice bytes)
{
    struct vector_head head = head_of(bytes);
    return head.form == VECTOR_TEXTS ? bytes.len + measure_dictionary(head) : 0;
}

/* The start of a text, which stays in a register: reading back what was just stored would stall. */
typedef int8_t text_start __attribute__((vector_size(VECTOR_TEXT_PADDING)));

/* There are bytes to read on both sides of those that are added. */
static inline text_start next_start(text_start before, size_t shared, const char *added)
{
    static const text_start places = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    shared = MIN(shared, sizeof before);
    text_start after;
    memcpy(&after, added - shared, sizeof after);
    text_start is_shared = places < (int8_t)shared;
    return (before & is_shared) | (after & ~is_shared);
}

static void read_dictionary(struct vector *vector, struct vector_head head, struct slice stored)
{
    buffer_set(&vector->stored_dictionary, stored);
    vector->dictionary.len = 0;
    uint32_t *offsets = (uint32_t *)buffer_extend(&vector->dictionary, measure_dictionary(head));
    char *texts = (char *)(offsets + head.text_count + 2);
    vector->code_count = head.text_count + 1;
    vector->offsets = offsets;
    vector->texts = texts;

    struct packed shares = packed_take(&stored, head.text_count);
    struct packed additions = packed_take(&stored, head.text_count);
    const char *added = stored.data;
    offsets[0] = offsets[1] = 0;
    vector->text_limit = (size_t)(shares.greatest + additions.greatest);
    text_start start = {0};
    for (size_t i = 0, end = 0; i < head.text_count; i++) {
        size_t shared = (size_t)packed_get(&shares, i);
        size_t len = (size_t)packed_get(&additions, i);
        start = next_start(start, shared, added);
        memcpy(texts + end, &start, sizeof start);
        if (shared + len > sizeof start) {
            memcpy(texts + end, texts + offsets[i], shared);
            memcpy(texts + end + shared, added, len);
        }
        added += len;
        end += shared + len;
        offsets[i + 2] = (uint32_t)end;
    }
}

bool vector_keeps_codes(const struct vector *vector, struct slice bytes)
{
    struct vector_head head = head_of(bytes);
    struct slice rest = slice_after(bytes, sizeof head);
    packed_take(&rest, head.rows);
    return head.form != VECTOR_TEXTS ||
           (head.text_count + 1 == vector->code_count &&
            slice_equal(rest, buffer_slice(&vector->stored_dictionary)));
}

void vector_open(struct vector *vector, const struct column *column, struct slice bytes)
{
    struct vector_head head = head_of(bytes);
    struct slice rest = slice_after(bytes, sizeof head);
    vector->column = column_as_read(column);
    vector->form = head.form;
    vector->rows = head.rows;
    vector->scale = vector->column.type == COLUMN_DECIMAL ? vector->column.scale : head.scale;
    vector->divisor = (double)number_text_power_of_ten(vector->scale);
    vector->words = packed_take(&rest, head.rows);
    if (head.form != VECTOR_TEXTS) {
        vector->marks = packed_take(&rest, head.rows);
        vector->has_nulls = vector->marks.least == VECTOR_NULL;
        vector->odd_count = head.text_count;
        vector->odd_texts = rest;
        return;
    }
    vector->has_nulls = vector->words.least == 0;
    if (!vector_keeps_codes(vector, bytes)) {
        read_dictionary(vector, head, rest);
    }
}

void vector_fini(struct vector *vector)
{
    buffer_fini(&vector->stored_dictionary);
    buffer_fini(&vector->dictionary);
}

bool vector_is_null(const struct vector *vector, size_t row)
{
    return vector->has_nulls &&
           packed_get(vector->form == VECTOR_TEXTS ? &vector->words : &vector->marks, row) == 0;
}

static int64_t power_of_ten(unsigned exponent)
{
    return (int64_t)number_text_power_of_ten(exponent);
}

bool vector_find_word(const struct cell *cell, const struct column *column, int64_t *word)
{
    __int128_t whole = cell->i64;
    bool is_exact = true;
    if (cell->type == COLUMN_F64) {
        whole = (int64_t)load_u64(&cell->f64);
    } else if (cell->type == COLUMN_DECIMAL) {
        whole = cell->decimal;
        is_exact = cell->scale == column->scale;
    } else if (column_type_has_seconds(cell->type)) {
        int64_t unit = cell_nanos_per_unit(column);
        whole = whole * (NANOS_PER_SECOND / unit) + cell->nanos / unit;
        is_exact = cell->nanos % unit == 0;
    }
    *word = (int64_t)whole;
    return is_exact && whole == *word;
}

struct cell vector_cell_of(const struct vector *vector, int64_t word, struct arena *room)
{
    const struct column *column = &vector->column;
    struct cell cell = {.type = column->type, .i64 = word};
    if (vector->form == VECTOR_TEXTS) {
        cell.text = vector_entry(vector, (size_t)word);
        if (!column_type_is_string(cell.type)) {
            cell_read(&cell, column, cell.text, room);
        }
    } else if (cell.type == COLUMN_F64) {
        vector_find_reals(vector, &word, 1, &cell.f64);
    } else if (cell.type == COLUMN_DECIMAL) {
        cell.decimal = word;
        cell.scale = column->scale;
    } else if (column_type_has_seconds(cell.type)) {
        cell_set_nanoseconds(&cell, (__int128_t)word * cell_nanos_per_unit(column));
    }
    return cell;
}

struct cell vector_cell(const struct vector *vector, size_t row, struct arena *room)
{
    return vector_is_null(vector, row)
               ? cell_null(&vector->column)
               : vector_cell_of(vector, packed_get(&vector->words, row), room);
}

static struct slice find_odd_text(const struct vector *vector, size_t row)
{
    struct slice rest = vector->odd_texts;
    struct packed rows = packed_take(&rest, vector->odd_count);
    struct packed offsets = packed_take(&rest, vector->odd_count + 1);
    size_t low = 0;
    for (size_t high = vector->odd_count; low < high;) {
        size_t middle = (low + high) / 2;
        if ((size_t)packed_get(&rows, middle) < row) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    int64_t start = packed_get(&offsets, low);
    return slice_of(rest.data + start, (size_t)(packed_get(&offsets, low + 1) - start));
}

struct slice vector_text(const struct vector *vector, size_t row, struct buffer *room)
{
    int64_t word = packed_get(&vector->words, row);
    if (vector->form == VECTOR_TEXTS) {
        return vector_entry(vector, (size_t)word);
    }
    int64_t mark = packed_get(&vector->marks, row);
    if (mark == VECTOR_ODD) {
        return find_odd_text(vector, row);
    }
    room->len = 0;
    if (mark == VECTOR_PLAIN) {
        struct cell cell = vector_cell_of(vector, word, NULL);
        cell_write(&cell, room);
    } else {
        unsigned places = (unsigned)(mark - VECTOR_PLACES);
        char *text = buffer_extend(room, NUMBER_TEXT_ROOM);
        room->len =
            number_text_write_decimal(word / power_of_ten(vector->scale - places), places, text);
    }
    return buffer_slice(room);
}

bool vector_has_reals(const struct vector *vector)
{
    enum column_type type = vector->column.type;
    bool is_small = vector->scale <= VECTOR_MAX_SCALE && vector->words.least > -EXACT_LIMIT &&
                    vector->words.greatest < EXACT_LIMIT;
    return vector->form != VECTOR_TEXTS &&
           (type == COLUMN_F64 || (column_type_is_number(type) && is_small));
}

/* Returns how many it has done. */
__attribute__((target("avx2"))) static size_t divide_with_avx2(const int64_t *words, size_t count,
                                                               double divisor, double *reals)
{
    size_t done = 0;
    for (; done + LANES <= count; done += LANES) {
        word_lanes some;
        memcpy(&some, words + done, sizeof some);
        real_lanes carried = (real_lanes)(some + (int64_t)load_u64(&(double){CARRIER}));
        real_lanes quotients = (carried - CARRIER) / divisor;
        memcpy(reals + done, &quotients, sizeof quotients);
    }
    return done;
}

/* A word and its divisor are both exact as doubles, so the quotient is correctly rounded. */
void vector_find_reals(const struct vector *vector, const int64_t *words, size_t count,
                       double *reals)
{
    if (vector->form == VECTOR_WORDS && vector->column.type == COLUMN_F64) {
        memmove(reals, words, count * sizeof *reals);
        return;
    }
    size_t i = count >= LANES && __builtin_cpu_supports("avx2")
                   ? divide_with_avx2(words, count, vector->divisor, reals)
                   : 0;
    for (; i < count; i++) {
        memcpy(&reals[i], &(double){(double)words[i] / vector->divisor}, sizeof *reals);
    }
}
