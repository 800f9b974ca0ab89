/* The fast writers of numbers, cells and strings against plain ones. */
#include <math.h>
#include <stdio.h>

#include "api/cli/formats/csv.h"
#include "api/cli/formats/export.h"
#include "api/common/base/text.h"
#include "api/common/records/csv_row.h"
#include "api/common/records/json_text.h"
#include "api/common/records/number_text.h"
#include "tests/unit/unit.h"

enum {
    ROUNDS = 20000
};

static void check_real(double number)
{
    char text[NUMBER_TEXT_ROOM + 1] = {0};
    size_t len = number_text_write_f64(number, text);
    double again = 0;
    bool is_read = number_text_read_f64(slice_of(text, len), &again);
    double by_libc = strtod(text, NULL);
    bool is_same = load_u64(&again) == load_u64(&number) && load_u64(&by_libc) == load_u64(&number);
    if (!is_read || !(isnan(number) ? isnan(again) : is_same)) {
        fprintf(stderr, "%a\n", number);
        CU_FAIL("the number's text does not give it back");
    }
}

static void check_with_neighbours(double number)
{
    check_real(number);
    check_real(-number);
    check_real(nextafter(number, 0));
    check_real(nextafter(number, INFINITY));
}

static void reals_are_read_back_exactly(void)
{
    check_with_neighbours(0);
    check_with_neighbours(INFINITY);
    check_with_neighbours(NAN);
    for (int exponent = -1074; exponent < 1024; exponent++) {
        check_with_neighbours(ldexp(1, exponent));
    }
    for (int exponent = -30; exponent < 30; exponent++) {
        check_with_neighbours(pow(10, exponent));
    }
    for (size_t i = 0; i < ROUNDS; i++) {
        double whole = (double)(random_below(1U << 26) << 27 | random_below(1U << 27));
        check_real(ldexp(whole, (int)random_below(2100) - 1130));
        check_real(ldexp(whole, (int)random_below(80) - 70));
        check_real(ldexp((double)random_below(1U << 20), (int)random_below(80) - 40));
        check_real((double)random_below(100000) / 100 + (double)random_below(100000) / 100);
    }
}

/* Letters, with at most two other bytes. */
static struct slice random_text(struct buffer *text)
{
    static const char others[] = " ,\t\"\\\n\r\v\x1F\x7F\x80\xFF";
    text->len = 0;
    size_t len = random_below(50);
    memset(buffer_extend(text, len), 'b', len);
    for (size_t count = random_below(3); count > 0 && len > 0; count--) {
        text->data[random_below(len)] = others[random_below(sizeof others)];
    }
    return buffer_slice(text);
}

static void write_plain_cell(struct buffer *out, struct slice cell, char delimiter)
{
    bool quoted = text_trim(cell).len != cell.len;
    for (size_t i = 0; i < cell.len; i++) {
        char byte = cell.data[i];
        quoted |= byte == delimiter || byte == '"' || byte == '\r' || byte == '\n';
    }
    buffer_append(out, slice_of("\"", quoted));
    for (size_t i = 0; i < cell.len; i++) {
        buffer_append(out, slice_of("\"", cell.data[i] == '"'));
        buffer_append_byte(out, (uint8_t)cell.data[i]);
    }
    buffer_append(out, slice_of("\"", quoted));
}

static void write_plain_string(struct buffer *out, struct slice text)
{
    buffer_append_byte(out, '"');
    for (size_t i = 0; i < text.len; i++) {
        uint8_t byte = (uint8_t)text.data[i];
        if (byte == '"' || byte == '\\' || byte == '\n') {
            buffer_printf(out, "\\%c", byte == '\n' ? 'n' : byte);
        } else if (byte < ' ' || byte == 0x7F) {
            buffer_printf(out, "\\u%04x", byte);
        } else {
            buffer_append_byte(out, byte);
        }
    }
    buffer_append_byte(out, '"');
}

static void special_bytes_are_found_wherever_they_are(void)
{
    struct buffer buffer = {0};
    struct buffer expected = {0};
    struct buffer actual = {0};
    for (size_t i = 0; i < ROUNDS; i++) {
        struct slice text = random_text(&buffer);
        char delimiter = i % 2 == 0 ? ',' : '\t';
        expected.len = actual.len = 0;
        write_plain_cell(&expected, text, delimiter);
        csv_row_write_cell(&actual, text, delimiter, false);
        write_plain_string(&expected, text);
        json_write_string(&actual, text);
        CU_ASSERT(slice_equal(buffer_slice(&actual), buffer_slice(&expected)));
        bool is_ascii =
            !slice_contains(text, BYTES("\x80")) && !slice_contains(text, BYTES("\xFF"));
        CU_ASSERT(text_is_utf8(text) == is_ascii);
    }
    buffer_fini(&buffer);
    buffer_fini(&expected);
    buffer_fini(&actual);
}

CU_TestInfo export_tests[] = {
    TEST(reals_are_read_back_exactly),
    TEST(special_bytes_are_found_wherever_they_are),
    CU_TEST_INFO_NULL,
};
