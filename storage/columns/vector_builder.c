#include "storage/columns/vector_builder.h"

#include <math.h>

#include "api/common/records/number_text.h"
#include "storage/columns/dictionary.h"

/* A double holds every integer below this. */
#define EXACT_LIMIT 0x1p53

enum {
    ROWS_PER_ODD_TEXT = 8
};

static void make_room(struct vector_builder *builder, size_t rows)
{
    builder->capacity = rows + 1;
    builder->words = memory_resize(builder->words, builder->capacity * sizeof *builder->words);
    builder->marks = memory_resize(builder->marks, builder->capacity * sizeof *builder->marks);
}

void vector_builder_init(struct vector_builder *builder, const struct column *column,
                         bool is_written, size_t rows)
{
    struct column as_read = column_as_read(column);
    *builder = (struct vector_builder){
        .column = as_read,
        .is_written = is_written,
        .is_fit = true,
        .has_words = !column_type_is_string(as_read.type),
    };
    make_room(builder, rows);
    chunk_builder_init(&builder->texts);
}

static inline void add_text(struct vector_builder *builder, struct slice text)
{
    chunk_builder_add(&builder->texts, text, slice_of(NULL, 0));
}

static struct slice write_cell(struct vector_builder *builder, const struct cell *cell)
{
    builder->scratch.len = 0;
    cell_write(cell, &builder->scratch);
    return buffer_slice(&builder->scratch);
}

/* The one text of a row that has a word. */
static struct slice write_word(struct vector_builder *builder, size_t row)
{
    struct vector vector = {.column = builder->column, .form = VECTOR_WORDS};
    struct cell cell = vector_cell_of(&vector, builder->words[row], NULL);
    cell.is_null = builder->marks[row] == VECTOR_NULL;
    return write_cell(builder, &cell);
}

/* How many digits follow the point of a plain number such as -12.50, or -1 for another spelling. */
static int count_places(struct slice text)
{
    size_t start = text.len > 0 && text.data[0] == '-';
    size_t point = text.len;
    for (size_t i = start; i < text.len; i++) {
        if (text.data[i] == '.' && point == text.len) {
            point = i;
        } else if (text.data[i] < '0' || text.data[i] > '9') {
            return -1;
        }
    }
    bool has_point = point < text.len;
    size_t places = text.len - point - has_point;
    bool is_plain = point > start && has_point == (places > 0) &&
                    (text.data[start] != '0' || (point == start + 1 && (start == 0 || has_point)));
    return is_plain && places <= VECTOR_MAX_SCALE ? (int)places : -1;
}

void vector_builder_add(struct vector_builder *builder, const struct cell *cell)
{
    size_t row = builder->rows++;
    if (row == builder->capacity) {
        make_room(builder, 2 * row);
    }
    builder->words[row] = 0;
    builder->marks[row] = cell->is_null ? VECTOR_NULL : VECTOR_PLAIN;
    builder->is_fit &= cell->is_null || cell->type == builder->column.type;
    if (!builder->is_fit) {
        return;
    }
    bool has_text = builder->is_written || column_type_is_string(builder->column.type);
    if (builder->has_words && !cell->is_null &&
        !vector_find_word(cell, &builder->column, &builder->words[row])) {
        builder->has_words = false;
        for (size_t i = 0; !has_text && i < row; i++) {
            add_text(builder, write_word(builder, i));
        }
    }
    if (has_text) {
        add_text(builder, cell->is_null ? slice_of(NULL, 0) : cell->text);
    } else if (!builder->has_words) {
        add_text(builder, write_cell(builder, cell));
    }
}

/*
 * Whether the double is `*word` over the power of ten. Below 2^50, a number with that many places
 * is so far from the next that the nearest integer must be its digits.
 */
static bool scale_real(int64_t bits, double power, int64_t *word)
{
    double real;
    memcpy(&real, &bits, sizeof real);
    double scaled = real * power;
    if (!(fabs(scaled) < EXACT_LIMIT / 8)) {
        return false;
    }
    *word = (int64_t)(scaled + (scaled < 0 ? -0.5 : 0.5));
    return load_u64(&(double){(double)*word / power}) == (uint64_t)bits;
}

/* The places that the texts have, and that the other doubles need. False if there are too many. */
static bool find_scale(const struct vector_builder *builder, int64_t *marks, unsigned *scale)
{
    struct chunk texts = chunk_builder_view(&builder->texts);
    double power = 1;
    for (size_t row = 0; row < builder->rows; row++) {
        marks[row] = builder->marks[row];
        int places = -1;
        if (marks[row] != VECTOR_NULL && builder->is_written) {
            places = count_places(chunk_key(&texts, row));
            marks[row] = places >= 0 ? VECTOR_PLACES + places : VECTOR_ODD;
        }
        int64_t word;
        while (places >= 0 ? *scale < (unsigned)places
                           : !scale_real(builder->words[row], power, &word)) {
            power *= 10;
            if (++*scale > VECTOR_MAX_SCALE) {
                return false;
            }
        }
    }
    return true;
}

static void append_head(struct buffer *out, struct vector_head head)
{
    buffer_append(out, slice_of(&head, sizeof head));
}

static void append_odd_texts(const struct vector_builder *builder, const int64_t *marks,
                             size_t count, struct buffer *out)
{
    struct chunk texts = chunk_builder_view(&builder->texts);
    int64_t *rows = memory_new(2 * count + 1, sizeof *rows);
    int64_t *offsets = rows + count;
    for (size_t row = 0, i = 0; i < count; row++) {
        if (marks[row] == VECTOR_ODD) {
            rows[i] = (int64_t)row;
            offsets[i + 1] = offsets[i] + (int64_t)chunk_key(&texts, row).len;
            i++;
        }
    }
    packed_append(out, rows, count);
    packed_append(out, offsets, count + 1);
    for (size_t i = 0; i < count; i++) {
        buffer_append(out, chunk_key(&texts, (size_t)rows[i]));
    }
    free(rows);
}

/* False if so many texts are odd that a dictionary is the better form. */
static bool append_words(const struct vector_builder *builder, struct vector_head head,
                         int64_t *words, const int64_t *marks, struct buffer *out)
{
    head.rows = (uint32_t)builder->rows;
    size_t sample = 0;
    while (sample + 1 < head.rows && marks[sample] == VECTOR_NULL) {
        sample++;
    }
    for (size_t row = 0; row < head.rows; row++) {
        words[row] = marks[row] == VECTOR_NULL ? words[sample] : words[row];
        head.text_count += marks[row] == VECTOR_ODD;
    }
    if (head.text_count > head.rows / ROWS_PER_ODD_TEXT) {
        return false;
    }
    append_head(out, head);
    packed_append(out, words, head.rows);
    packed_append(out, marks, head.rows);
    append_odd_texts(builder, marks, head.text_count, out);
    return true;
}

static bool append_scaled(const struct vector_builder *builder, struct buffer *out)
{
    size_t rows = builder->rows;
    int64_t *words = memory_resize(NULL, 2 * (rows + 1) * sizeof *words);
    int64_t *marks = words + rows + 1;
    unsigned scale = 0;
    bool ok = find_scale(builder, marks, &scale);
    double power = (double)number_text_power_of_ten(scale);
    for (size_t row = 0; ok && row < rows; row++) {
        ok = scale_real(builder->words[row], power, &words[row]);
    }
    struct vector_head head = {.form = VECTOR_SCALED, .scale = (uint8_t)scale};
    ok = ok && append_words(builder, head, words, marks, out);
    free(words);
    return ok;
}

/* Read as a double, the text has a sign that a word's double would lack: -0 as an i64, or -nan. */
static bool has_hidden_sign(const struct column *column, struct slice text)
{
    double real;
    return number_text_read_f64(text, &real) && signbit(real) &&
           (isnan(real) || (real == 0 && column->type != COLUMN_F64));
}

/* False if the words cannot stand for them. */
static bool mark_odd_texts(struct vector_builder *builder)
{
    struct chunk texts = chunk_builder_view(&builder->texts);
    bool is_integer = builder->column.type == COLUMN_I64;
    for (size_t row = 0; builder->is_written && row < builder->rows; row++) {
        struct slice text = chunk_key(&texts, row);
        if (!(is_integer && count_places(text) == 0) &&
            !slice_equal(text, write_word(builder, row))) {
            builder->marks[row] = VECTOR_ODD;
            if (has_hidden_sign(&builder->column, text)) {
                return false;
            }
        }
    }
    return true;
}

static bool can_be_read(const struct column *column, const struct chunk *entries)
{
    struct arena room = {0};
    bool ok = true;
    for (size_t i = 0; ok && !column_type_is_string(column->type) && i < entries->count; i++) {
        struct cell cell;
        ok = cell_read(&cell, column, chunk_key(entries, i), &room) && !cell.is_null;
    }
    arena_fini(&room);
    return ok;
}

static bool append_texts(struct vector_builder *builder, struct buffer *out)
{
    struct chunk texts = chunk_builder_view(&builder->texts);
    struct chunk_builder distinct;
    chunk_builder_init(&distinct);
    int64_t *codes = builder->marks;
    dictionary_gather(&texts, codes, &distinct);
    struct chunk entries = chunk_builder_view(&distinct);
    bool ok = can_be_read(&builder->column, &entries);
    if (ok) {
        append_head(out, (struct vector_head){
                             .rows = texts.count,
                             .form = VECTOR_TEXTS,
                             .text_count = entries.count,
                             .text_bytes = (uint32_t)entries.columns[CHUNK_KEYS].len,
                         });
        dictionary_append(out, &entries, codes, texts.count);
    }
    chunk_builder_fini(&distinct);
    return ok;
}

static bool append_vector(struct vector_builder *builder, struct buffer *out)
{
    if (builder->column.type == COLUMN_F64 && append_scaled(builder, out)) {
        return true;
    }
    if (builder->has_words && mark_odd_texts(builder)) {
        struct vector_head head = {.form = VECTOR_WORDS};
        if (append_words(builder, head, builder->words, builder->marks, out)) {
            return true;
        }
    }
    return append_texts(builder, out);
}

bool vector_builder_finish(struct vector_builder *builder, struct buffer *out)
{
    bool ok = builder->is_fit && append_vector(builder, out);
    free(builder->words);
    free(builder->marks);
    chunk_builder_fini(&builder->texts);
    buffer_fini(&builder->scratch);
    return ok;
}
