/* Cells: their text, their conversions, and their way through batches and every layout. */
#include "api/common/records/recoder.h"
#include "tests/unit/unit.h"

struct spelling {
    const char *type;
    const char *given;
    /* NULL if it is refused. */
    const char *written;
};

static const struct spelling spellings[] = {
    {"text", " a,\"b\" ", " a,\"b\" "},
    {"bytes", "a\\x00\\\\\\xff", "a\\x00\\\\\\xff"},
    {"bytes", "C:\\dir", NULL},
    {"bool", " TRUE", "true"},
    {"bool", "0", "false"},
    {"bool", "2", NULL},
    {"i64", "-9223372036854775808", "-9223372036854775808"},
    {"i64", "9223372036854775808", NULL},
    {"i64", "1.50e2", "150"},
    {"i64", "1.000", NULL},
    {"f64", "0.10", "0.1"},
    {"f64", "-nan", "nan"},
    {"f64", "-inf", "-inf"},
    {"f64", "9007199254740992", "9007199254740992"},
    {"f64", "9007199254740993", NULL},
    {"decimal(5,2)", "-.5", "-0.50"},
    {"decimal(5,2)", "999.990", "999.99"},
    {"decimal(5,2)", "1000", NULL},
    {"decimal(5,2)", "0.001", NULL},
    {"decimal(38,38)", "0.99999999999999999999999999999999999999",
     "0.99999999999999999999999999999999999999"},
    {"date", "1969/12/31", "1969-12-31"},
    {"date", "2024-02-29 00:00", "2024-02-29"},
    {"date", "2024-02-29 00:01", NULL},
    {"date", "2023-02-29", NULL},
    {"time", "1970-01-01 00:59:59.5+01:00", "1969-12-31T23:59:59.500Z"},
    {"time(ns)", "1677-09-21T00:12:43.145224192Z", "1677-09-21T00:12:43.145224192Z"},
    {"time(ns)", "2024-02-29T12:00:00.1234567891Z", NULL},
    {"time(ns)", "2024-02-29T12:00:00.123456789000Z", "2024-02-29T12:00:00.123456789Z"},
    {"time", "1900-01-01T00:00:00+00:19:32", "1899-12-31T23:40:28Z"},
    {"date", "2024-02-29T00:00:00.0000000001", NULL},
    {"duration(ns)", "PT0.0000000001S", NULL},
    {"time(s)", "-0001-01-01", "-0001-01-01T00:00:00Z"},
    {"localtime", "9999-12-31 23:59:59.999999", "9999-12-31T23:59:59.999999"},
    {"localtime", "2024-02-29T12:00Z", NULL},
    {"duration", "PT0S", "PT0S"},
    {"duration", "P1WT90M", "P7DT1H30M"},
    {"duration", "-1 days +23:59:59.5", "-PT0.500S"},
    {"duration", "2 days, 0:00:00", "P2D"},
    {"duration(ns)", "26:00:00.000000001", "P1DT2H0.000000001S"},
    {"duration", "P1M", NULL},
    {"json", " [1.10, {\"a\": NaN}] ", "[1.10, {\"a\": NaN}]"},
    {"json", "[1,", NULL},
};

static struct column column_of_text(const char *type)
{
    struct column column = {.name = BYTES("c")};
    struct error error;
    CU_ASSERT(column_parse_type(&column, slice_of_text(type), &error));
    CU_ASSERT_STRING_EQUAL(column_show_type(&column).text, type);
    return column;
}

static void check_text(const struct cell *cell, const char *expected)
{
    struct buffer text = {0};
    cell_write(cell, &text);
    CU_ASSERT_STRING_EQUAL(buffer_text(&text), expected);
    buffer_fini(&text);
}

static void each_type_has_one_text(void)
{
    struct arena room = {0};
    for (const struct spelling *at = spellings; at < spellings + COUNT_OF(spellings); at++) {
        struct column column = column_of_text(at->type);
        struct cell cell;
        bool reads = cell_read(&cell, &column, slice_of_text(at->given), &room);
        CU_ASSERT_EQUAL(reads, at->written != NULL);
        if (reads && at->written != NULL) {
            check_text(&cell, at->written);
        }
    }
    arena_fini(&room);
}

static void a_conversion_keeps_the_value_or_fails(void)
{
    static const char *const cases[][4] = {
        {"f64", "7.0", "i64", "7"},
        {"f64", "7.5", "i64", NULL},
        {"f64", "0.1", "decimal(5,2)", "0.10"},
        {"i64", "9007199254740993", "f64", NULL},
        {"i64", "20240229", "date", NULL},
        {"decimal(6,3)", "1.000", "i64", "1"},
        {"decimal(6,3)", "1.234", "decimal(6,2)", NULL},
        {"decimal(6,2)", "1000", "decimal(5,2)", NULL},
        {"date", "2024-02-29", "time", "2024-02-29T00:00:00Z"},
        {"time", "2024-02-29T01:00Z", "date", NULL},
        {"time", "2024-02-29T01:00Z", "localtime", NULL},
        {"text", "[1]", "json", "\"[1]\""},
        {"text", "a\\b", "bytes", "a\\\\b"},
        {"bytes", "\\xff", "text", NULL},
        {"json", "\"a\\u00e9\"", "text", "a\u00e9"},
        {"json", "20240229", "date", NULL},
        {"bool", "no", "text", "false"},
    };
    struct arena room = {0};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct column from = column_of_text(cases[i][0]);
        struct column to = column_of_text(cases[i][2]);
        struct cell cell;
        struct error error;
        CU_ASSERT(cell_read(&cell, &from, slice_of_text(cases[i][1]), &room));
        bool converts = cell_convert(&cell, &to, &room, &error);
        CU_ASSERT_EQUAL(converts, cases[i][3] != NULL);
        if (converts && cases[i][3] != NULL) {
            check_text(&cell, cases[i][3]);
        }
    }
    arena_fini(&room);
}

/* Rows 0 and 9 have the cell, so that the bitmaps have two bytes. */
static void check_layout(const struct row_batch *batch, enum schema_layout layout,
                         const char *written)
{
    struct schema table = {0};
    schema_copy(&table, batch->columns);
    table.layout = layout;
    struct recoder recoder;
    struct decoder decoder;
    struct error error;
    recoder_init(&recoder, batch->columns, &table);
    decoder_init(&decoder, &table);
    CU_ASSERT(recoder_pair_names(&recoder, &error));
    for (size_t row = 0; row < batch->rows; row++) {
        CU_ASSERT(recoder_take_row(&recoder, batch, row, &error));
        CU_ASSERT(decoder_read(&decoder, buffer_slice(&recoder.encoder.key),
                               buffer_slice(&recoder.encoder.value), &error));
        CU_ASSERT_EQUAL(decoder.cells->type, table.columns->type);
        CU_ASSERT_EQUAL(decoder.cells->is_null, row % 9 != 0);
        check_text(decoder.cells, row % 9 == 0 ? written : "");
    }
    decoder_fini(&decoder);
    recoder_fini(&recoder);
    schema_fini(&table);
}

static void check_batch(struct column column, const struct cell *cell, const char *written)
{
    struct row_builder builder;
    struct error error;
    row_builder_init(&builder, &(struct schema){.columns = &column, .count = 1});
    struct cell null = cell_null(&column);
    for (size_t row = 0; row < 10; row++) {
        CU_ASSERT(row_builder_add(&builder, row % 9 == 0 ? cell : &null, &error));
    }
    row_builder_seal(&builder);
    struct row_batch batch;
    struct schema columns = {0};
    const struct slice *frames = builder.frames;
    size_t count = builder.frame_count;
    CU_ASSERT_FATAL(row_batch_parse(&batch, &columns, &frames, &count, &error) && count == 0);
    check_layout(&batch, SCHEMA_ROWS, written);
    check_layout(&batch, SCHEMA_CSV, written);
    check_layout(&batch, SCHEMA_JSON, written);
    for (size_t i = 1; i < builder.frame_count; i++) {
        schema_fini(&columns);
        builder.frames[i].len--;
        frames = builder.frames;
        count = builder.frame_count;
        CU_ASSERT(!row_batch_parse(&batch, &columns, &frames, &count, &error));
        builder.frames[i].len++;
    }
    schema_fini(&columns);
    row_builder_fini(&builder);
}

static void a_cell_survives_a_batch_and_every_layout(void)
{
    struct arena room = {0};
    for (const struct spelling *at = spellings; at < spellings + COUNT_OF(spellings); at++) {
        struct column column = column_of_text(at->type);
        struct cell cell;
        if (at->written != NULL) {
            CU_ASSERT(cell_read(&cell, &column, slice_of_text(at->written), &room));
            check_batch(column, &cell, at->written);
        }
    }
    arena_fini(&room);
}

CU_TestInfo cell_tests[] = {
    TEST(each_type_has_one_text),
    TEST(a_conversion_keeps_the_value_or_fails),
    TEST(a_cell_survives_a_batch_and_every_layout),
    CU_TEST_INFO_NULL,
};
