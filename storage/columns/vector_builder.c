#include "storage/columns/vector_builder.h"

#include <math.h>

#include "api/common/records/number_text.h"
#include "storage/columns/dictionary.h"

/* A double holds every integer below this. */
#define EXACT_LIMIT 0x1p53

void vector_builder_init(struct vector_builder *builder, const struct column *column,
                         bool is_written, size_t rows)
{
    struct column as_read = column_as_read(column);
    *builder = (struct vector_builder){
        .column = as_read,
        .is_written = is_written,
        .is_fit = true,
        .has_words = !column_type_is_string(as_read.type),
        .words = memory_resize(NULL, 2 * (rows + 1) * sizeof(int64_t)),
    };
    builder->marks = builder->words + rows + 1;
    chunk_builder_init(&builder->texts);
}

static void add_text(struct vector_builder *builder, struct slice text)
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
    bool is_negative = slice_take(&text, "-");
    struct slice whole = number_text_take_digits(&text);
    bool has_point = slice_take(&text, ".");
    size_t places = number_text_take_digits(&text).len;
    bool is_plain = text.len == 0 && whole.len > 0 && has_point == (places > 0) &&
                    (whole.data[0] != '0' || (whole.len == 1 && (!is_negative || has_point)));
    return is_plain && places <= VECTOR_MAX_SCALE ? (int)places : -1;
}

void vector_builder_add(struct vector_builder *builder, const struct cell *cell)
{
    size_t row = builder->rows++;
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

/* The places that the texts have, or else the fewest that the doubles need. False if none do. */
static bool find_scale(const struct vector_builder *builder, int64_t *marks, unsigned *scale)
{
    struct chunk texts = chunk_builder_view(&builder->texts);
    double power = 1;
    for (size_t row = 0; row < builder->rows; row++) {
        marks[row] = builder->marks[row];
        if (marks[row] != VECTOR_NULL && builder->is_written) {
            int places = count_places(chunk_key(&texts, row));
            if (places < 0) {
                return false;
            }
            marks[row] = VECTOR_PLACES + places;
            *scale = MAX(*scale, (unsigned)places);
        }
        for (int64_t word; !builder->is_written && !scale_real(builder->words[row], power, &word);
             power *= 10) {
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

static void append_words(struct vector_head head, int64_t *words, const int64_t *marks,
                         struct buffer *out)
{
    size_t sample = 0;
    while (sample + 1 < head.rows && marks[sample] == VECTOR_NULL) {
        sample++;
    }
    for (size_t row = 0; row < head.rows; row++) {
        words[row] = marks[row] == VECTOR_NULL ? words[sample] : words[row];
    }
    append_head(out, head);
    packed_append(out, words, head.rows);
    packed_append(out, marks, head.rows);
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
    if (ok) {
        struct vector_head head = {
            .rows = (uint32_t)rows, .form = VECTOR_SCALED, .scale = (uint8_t)scale};
        append_words(head, words, marks, out);
    }
    free(words);
    return ok;
}

static bool has_only_plain_texts(struct vector_builder *builder)
{
    struct chunk texts = chunk_builder_view(&builder->texts);
    bool is_integer = builder->column.type == COLUMN_I64;
    bool ok = true;
    for (size_t row = 0; ok && builder->is_written && row < builder->rows; row++) {
        struct slice text = chunk_key(&texts, row);
        ok = (is_integer && count_places(text) == 0) || slice_equal(text, write_word(builder, row));
    }
    return ok;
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
    if (!builder->has_words || !has_only_plain_texts(builder)) {
        return append_texts(builder, out);
    }
    struct vector_head head = {.rows = (uint32_t)builder->rows, .form = VECTOR_WORDS};
    append_words(head, builder->words, builder->marks, out);
    return true;
}

bool vector_builder_finish(struct vector_builder *builder, struct buffer *out)
{
    bool ok = builder->is_fit && append_vector(builder, out);
    free(builder->words);
    chunk_builder_fini(&builder->texts);
    buffer_fini(&builder->scratch);
    return ok;
}
