#include "storage/write/fit.h"
#include "storage/write/quick_fit.h"
#include "tests/unit/unit.h"

static const char *pick(const char *const *choices, size_t count)
{
    return choices[random_below(count)];
}

static void draw_columns(struct schema *columns, bool is_json)
{
    static const char *const types[] = {"text",  "text", "i64",  "f64", "wide",
                                        "empty", "bool", "json", "date"};
    struct buffer text = {0};
    buffer_append_text(&text, is_json ? "json" : "csv");
    buffer_append_text(&text, random_below(2) ? "\ni64 key a" : "\ntext last a");
    buffer_printf(&text, "\n%s last b", pick(types, COUNT_OF(types)));
    struct error error;
    CU_ASSERT(schema_parse(columns, buffer_slice(&text), &error));
    buffer_fini(&text);
}

static void draw_record(struct buffer *value, bool is_json)
{
    static const char *const cells[] = {
        "7",    "7",
        "7",    "-0",
        "07",   "0.5",
        "1.",   ".5",
        "1e3",  "",
        "\"\"", "\"7\"",
        "null", "true",
        "NaN",  "[1]",
        "{}",   "\"\\u0037\"",
        "x",    "\"",
        "\xFF", "-",
        "7,7",  " 7",
        "7.0",  "9007199254740993",
    };
    static const char *const starts[] = {"{\"a\":", "{\"a\":", "{ \"a\": ", "{\"b\":", "{\"c\":"};
    static const char *const middles[] = {",\"b\":", ",\"b\":", ",\"a\":", "\"b\":"};
    static const char *const ends[] = {"}", "}", "}", " } ", ",}", "}}", ""};
    value->len = 0;
    buffer_append_text(value, is_json ? pick(starts, COUNT_OF(starts)) : "");
    buffer_append_text(value, pick(cells, COUNT_OF(cells)));
    if (random_below(4) > 0) {
        buffer_append_text(value, is_json ? pick(middles, COUNT_OF(middles)) : ",");
        buffer_append_text(value, pick(cells, COUNT_OF(cells)));
    }
    buffer_append_text(value, is_json ? pick(ends, COUNT_OF(ends)) : "");
}

/* It also holds that a record fits without a change once the columns have widened for it. */
static void the_short_cut_is_sure_only_of_records_that_fit(void)
{
    struct buffer value = {0};
    size_t sure_count = 0;
    for (int round = 0; round < 50000; round++) {
        struct schema columns = {0};
        draw_columns(&columns, round % 2);
        draw_record(&value, round % 2);
        struct fit fit;
        fit_init(&fit, (struct fit_rules){&columns, .key_forms = KEY_AS_TEXT});
        bool is_sure = quick_fit_is_sure(&fit.decoder, BYTES("7"), buffer_slice(&value));
        sure_count += is_sure;
        fit.may_be_quick = false;
        struct error error;
        bool fits = fit_check(&fit, BYTES("7"), buffer_slice(&value), &error);
        CU_ASSERT(!is_sure || (fits && !fit_has_widened(&fit)));
        CU_ASSERT(fits || !fit_has_widened(&fit));
        struct fit again;
        fit_init(&again, (struct fit_rules){fit.columns, .key_forms = KEY_AS_TEXT});
        CU_ASSERT_EQUAL(fit_check(&again, BYTES("7"), buffer_slice(&value), &error), fits);
        CU_ASSERT(!fit_has_widened(&again));
        fit_fini(&again);
        fit_fini(&fit);
        schema_fini(&columns);
    }
    CU_ASSERT(sure_count > 1000);
    buffer_fini(&value);
}

static void a_damaged_row_does_not_pass_the_short_cut(void)
{
    static const char *const schemas[] = {"rows\ntext key a\ni64 sum b\ntext last c",
                                          "rows\ntext desc a\nf64 key b\ni64 max c"};
    struct buffer parts[2] = {{0}};
    size_t sure_count = 0;
    for (int round = 0; round < 20000; round++) {
        struct schema columns = {0};
        struct error error;
        schema_parse(&columns, slice_of_text(schemas[round % 2]), &error);
        struct cell cells[3];
        for (size_t i = 0; i < COUNT_OF(cells); i++) {
            cells[i] = (struct cell){.type = columns.columns[i].type, .text = BYTES("ab")};
        }
        parts[0].len = parts[1].len = 0;
        row_encode_key(&columns, cells, &parts[0]);
        row_encode_value(&columns, cells, &parts[1]);
        struct buffer *damaged = &parts[random_below(2)];
        damaged->data[random_below(damaged->len)] = "\0\1\2\x20\x21\xFF"[random_below(6)];
        damaged->len -= random_below(8) == 0;
        struct slice key = buffer_slice(&parts[0]);
        struct slice value = buffer_slice(&parts[1]);
        struct decoder decoder;
        decoder_init(&decoder, &columns);
        bool is_sure = quick_fit_is_sure(&decoder, key, value);
        sure_count += is_sure;
        CU_ASSERT(!is_sure || decoder_read(&decoder, key, value, &error));
        decoder_fini(&decoder);
        schema_fini(&columns);
    }
    CU_ASSERT(sure_count > 1000);
    buffer_fini(&parts[0]);
    buffer_fini(&parts[1]);
}

CU_TestInfo fit_tests[] = {
    TEST(the_short_cut_is_sure_only_of_records_that_fit),
    TEST(a_damaged_row_does_not_pass_the_short_cut),
    CU_TEST_INFO_NULL,
};
