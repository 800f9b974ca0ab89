/* Packed integers and vectors give back what went into them. */
#include "api/common/records/number_text.h"
#include "api/common/records/schema.h"
#include "storage/columns/vector_builder.h"
#include "tests/unit/unit.h"

enum {
    MOST_ROWS = 40,
    ROUNDS = 300
};

static uint64_t random_word(void)
{
    return (uint64_t)random_below(1U << 31) << 33 ^ (uint64_t)random_below(1U << 31) << 11 ^
           random_below(1U << 31);
}

/* The copy has no spare bytes, so a sanitizer sees any read beyond it. */
static struct slice exact_copy(const struct buffer *bytes)
{
    return slice_of(memcpy(memory_resize(NULL, bytes->len), bytes->data, bytes->len), bytes->len);
}

static void check_packing(unsigned width, size_t count)
{
    int64_t numbers[MOST_ROWS];
    uint64_t least = width < 63 ? (uint64_t)((int64_t)random_word() / 2) : (uint64_t)INT64_MIN;
    for (size_t i = 0; i < count; i++) {
        uint64_t distance = random_below(3) == 0 ? UINT64_MAX * random_below(2) : random_word();
        numbers[i] = (int64_t)(least + (distance & packed_mask(width)));
    }
    struct buffer bytes = {0};
    packed_append(&bytes, numbers, count);
    struct slice copy = exact_copy(&bytes);
    struct slice rest = copy;
    struct packed packed = packed_take(&rest, count);
    CU_ASSERT(rest.len == 0 && (packed.width <= width || width > 57));
    for (size_t i = 0; i < count; i++) {
        CU_ASSERT_EQUAL(packed_get(&packed, i), numbers[i]);
    }
    for (size_t first = 0; first < count; first += PACKED_GROUP) {
        int64_t unpacked[MOST_ROWS];
        packed_unpack(&packed, first, count - first, unpacked);
        CU_ASSERT(memcmp(unpacked, numbers + first, (count - first) * sizeof *numbers) == 0);
    }
    free((void *)copy.data);
    buffer_fini(&bytes);
}

static void integers_of_every_width_are_unpacked(void)
{
    for (unsigned width = 0; width <= 64; width++) {
        for (size_t count = 0; count <= MOST_ROWS; count++) {
            check_packing(width, count);
        }
    }
}

/* A column's type, and spellings of its cells with bars between them. An empty one is null. */
static const char *const samples[][2] = {
    {"i64", "|0|7|-12|-0|+5| 7|3.0|1e3|9007199254740993|9223372036854775807|-9223372036854775808"},
    {"f64", "|0|0.0|-0|-0.0|7|7.50|-0.5|.5|5.|00.5|1e3|0.1|0.30000000000000004|nan|-inf|5e-324|"
            "1125899906842623|1125899906842624|0.000000000000000001|0.10000000000000001|1e22"},
    {"decimal(38,2)", "|0.00|9.50|9.5|-0.01|90071992547409.93|92233720368547758.08|1e30"},
    {"decimal(38,20)", "|0.00000000000000000001|0.00001000000000000000|1"},
    {"bool", "|true|false|YES|0"},
    {"date", "|2024-02-29|1969-12-31|0001-01-01|2024/2/29"},
    {"time(ns)", "|1969-12-31T23:59:59.999999999Z|2024-02-29T13:05:00Z|2024-02-29 13:05+01:00|"
                 "9999-12-31T23:59:59Z"},
    {"localtime(ms)", "|1969-12-31T23:59:59.500|2024-02-29T13:05:00|2024-02-29T13:05:00.000001"},
    {"duration(us)", "|PT1H30M|-PT0.500S|26:00:00.5|P200000000D"},
    {"text", "|a|ab|abc|b| |the first sixteen bytes are shared|the first sixteen bytes are shared, "
             "and more than sixteen follow"},
    {"json", "|{}|\"\"|[1.10]|7"},
};

static void add_random_decimal(struct slice_list *texts)
{
    char text[NUMBER_TEXT_ROOM];
    int64_t digits = (int64_t)random_word() >> (8 + random_below(56));
    slice_list_add(texts, slice_of(text, number_text_write_decimal(
                                             digits, 1 + (unsigned)random_below(19), text)));
}

/* A few for each vector, since one odd spelling decides the form of all. */
static void choose_texts(const struct column *column, const char *spellings,
                         struct slice_list *texts)
{
    struct slice_list all = {0};
    for (struct slice rest = slice_of_text(spellings); rest.len > 0;) {
        slice_list_add(&all, slice_cut(&rest, '|'));
    }
    for (size_t left = 1 + random_below(4); left > 0; left--) {
        if (column->type == COLUMN_F64 && random_below(2) == 0) {
            add_random_decimal(texts);
        } else {
            slice_list_add(texts, all.items[random_below(all.count)]);
        }
    }
    slice_list_fini(&all);
}

static struct slice text_of(const struct cell *cell, struct arena *room)
{
    struct buffer text = {0};
    cell_write(cell, &text);
    struct slice kept = arena_copy(room, buffer_slice(&text));
    buffer_fini(&text);
    return kept;
}

static void check_row(const struct vector *vector, size_t row, const struct cell *given,
                      bool is_written, struct arena *room)
{
    struct cell cell = vector_cell(vector, row, room);
    CU_ASSERT(cell.is_null == given->is_null && (vector->has_nulls || !cell.is_null));
    CU_ASSERT(slice_equal(text_of(&cell, room), text_of(given, room)));
    if (cell.is_null) {
        return;
    }
    struct buffer scratch = {0};
    struct slice text = is_written ? given->text : text_of(given, room);
    CU_ASSERT(slice_equal(vector_text(vector, row, &scratch), text));
    if (vector_has_reals(vector)) {
        double reals[2];
        vector_find_reals(vector, &(int64_t){packed_get(&vector->words, row)}, 1, &reals[0]);
        CU_ASSERT(number_text_read_f64(text, &reals[1]));
        CU_ASSERT_EQUAL(load_u64(&reals[0]), load_u64(&reals[1]));
    }
    buffer_fini(&scratch);
}

static void check_vector(struct vector *vector, const struct column *column, const char *spellings,
                         bool is_written)
{
    struct slice_list texts = {0};
    choose_texts(column, spellings, &texts);
    if (texts.count == 0) {
        abort();
    }
    struct arena room = {0};
    struct cell cells[MOST_ROWS] = {0};
    size_t rows = 1 + random_below(MOST_ROWS);
    size_t skew = random_below(4);
    struct vector_builder builder;
    vector_builder_init(&builder, column, is_written, rows);
    for (struct cell *cell = cells; cell < cells + rows; cell++) {
        struct slice text = texts.items[random_below(4) < skew ? 0 : random_below(texts.count)];
        CU_ASSERT(cell_read(cell, column, text, &room));
        cell->is_null = text.len == 0;
        cell->text = is_written ? text : cell->text;
        vector_builder_add(&builder, cell);
    }
    struct buffer bytes = {0};
    CU_ASSERT_FATAL(vector_builder_finish(&builder, &bytes));
    struct slice copy = exact_copy(&bytes);
    vector_open(vector, column, copy);
    CU_ASSERT(vector->rows == rows && vector_keeps_codes(vector, copy));
    for (size_t row = 0; row < rows; row++) {
        check_row(vector, row, &cells[row], is_written, &room);
    }
    for (size_t code = 2; vector->form == VECTOR_TEXTS && code < vector->code_count; code++) {
        CU_ASSERT(slice_compare(vector_entry(vector, code - 1), vector_entry(vector, code)) < 0);
    }
    free((void *)copy.data);
    buffer_fini(&bytes);
    arena_fini(&room);
    slice_list_fini(&texts);
}

static void a_vector_gives_back_its_cells_and_their_spellings(void)
{
    struct vector vector = {0};
    for (size_t i = 0; i < COUNT_OF(samples); i++) {
        struct schema schema = {0};
        struct error error;
        char *declaration = memory_format("c %s", samples[i][0]);
        CU_ASSERT_FATAL(schema_parse_declaration(&schema, slice_of_text(declaration), &error));
        unsigned forms = 0;
        for (int round = 0; round < ROUNDS; round++) {
            check_vector(&vector, schema.columns, samples[i][1], round % 2 == 0);
            forms |= 1U << vector.form;
        }
        enum column_type type = schema.columns->type;
        CU_ASSERT((forms & 1U << VECTOR_TEXTS) != 0);
        CU_ASSERT_EQUAL((forms & 1U << VECTOR_WORDS) != 0, !column_type_is_string(type));
        CU_ASSERT_EQUAL((forms & 1U << VECTOR_SCALED) != 0, type == COLUMN_F64);
        free(declaration);
        schema_fini(&schema);
    }
    vector_fini(&vector);
}

CU_TestInfo vector_tests[] = {
    TEST(integers_of_every_width_are_unpacked),
    TEST(a_vector_gives_back_its_cells_and_their_spellings),
    CU_TEST_INFO_NULL,
};
