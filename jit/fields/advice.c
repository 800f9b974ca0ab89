#include "jit/fields/advice.h"

#include "api/common/base/text.h"
#include "api/common/records/number_text.h"
#include "api/common/records/padding.h"
#include "api/common/records/time_text.h"

#define DIGITS "0123456789"
#define READ_WITH "read the file with "

enum {
    MAX_QUOTED_NULL = 20
};

/* The option's value is spelt out only where a shell would take it as it is. */
static void advise_null(struct buffer *out, const char *text)
{
    bool is_plain = strlen(text) <= MAX_QUOTED_NULL && strchr(text, '\'') == NULL &&
                    strcmp(text_show_line(slice_of_text(text)).text, text) == 0;
    buffer_printf(out, "if that stands for no value, " READ_WITH "--null '%s'",
                  is_plain ? text : "TEXT");
}

/* The mark after the first digits as a shell word, if a group of three follows it; else NULL. */
static const char *thousands_mark(const char *number)
{
    static const char *const marks[][2] = {{",", ","}, {".", "."}, {"'", "\"'\""}, {" ", "space"}};
    size_t lead = strspn(number, DIGITS);
    for (size_t i = 0; lead <= 3 && number[0] != '0' && i < COUNT_OF(marks); i++) {
        struct slice group = slice_of_text(number + lead);
        if (padding_take_separator(&group, slice_of_text(marks[i][0]))) {
            /* In India, all groups but the last have two digits. */
            size_t digits = strspn(group.data, DIGITS);
            return digits == 3 || (digits == 2 && group.data[2] == ',') ? marks[i][1] : NULL;
        }
    }
    return NULL;
}

static void advise_number(struct buffer *out, const char *text, enum column_type type)
{
    const char *number = text + strcspn(text, DIGITS);
    const char *mark = thousands_mark(number);
    const char *comma = strchr(number, ',');
    bool has_decimal_comma = comma != NULL && comma[1 + strspn(comma + 1, DIGITS)] == '\0';
    double real;
    if (number_text_read_f64(slice_of_text(text), &real)) {
        buffer_append_text(out, mark != NULL ? READ_WITH "--thousands . or else " : "");
        buffer_append_text(out, type == COLUMN_I64 ? "take it as f64"
                                                   : "declare a decimal that has all its digits");
    } else if (mark != NULL && has_decimal_comma) {
        buffer_printf(out, READ_WITH "--thousands %s %s --decimal-comma", mark,
                      mark[0] == ',' ? "or" : "and");
    } else if (mark != NULL) {
        buffer_printf(out, READ_WITH "--thousands %s", mark);
    } else if (has_decimal_comma) {
        buffer_append_text(out, READ_WITH "--decimal-comma");
    } else {
        buffer_append_text(out, "take the number out of it with yak_match");
    }
}

static void advise_time(struct buffer *out, const char *text, const char *format)
{
    size_t lead = strspn(text, DIGITS);
    int64_t seconds;
    if (format != NULL) {
        buffer_printf(out, "the format is \"%s\"", text_show(slice_of_text(format)).text);
    } else if (time_text_read(slice_of_text(text), &seconds)) {
        buffer_append_text(out, "declare the column as time, which keeps all of it");
    } else if (text[lead] == '\0') {
        buffer_append_text(out, "if it counts seconds since 1970, read it with yak_i64");
    } else if (lead >= 1 && lead <= 2 && strchr("/.-", text[lead]) != NULL &&
               strspn(text + lead + 1, DIGITS) > 0) {
        buffer_append_text(out, READ_WITH "--day-first or --month-first");
    } else {
        buffer_append_text(out, "if it is a time, give yak_time its format");
    }
}

void advice_append(struct buffer *out, struct slice text, enum column_type type, const char *format)
{
    char *bare = memory_copy(padding_strip(text));
    if (bare[0] == '\0') {
        buffer_append_text(out, "ask yak_is_blank first");
    } else if (type == COLUMN_JSON) {
        buffer_append_text(out, "put a string in double quotes, or declare the column as text");
    } else if (strpbrk(bare, DIGITS) == NULL) {
        advise_null(out, bare);
    } else if (column_type_is_number(type)) {
        advise_number(out, bare, type);
    } else if (type == COLUMN_BOOL || type == COLUMN_DURATION) {
        buffer_append_text(out, "convert it, and give yak_row an integer");
    } else {
        advise_time(out, bare, format);
    }
    free(bare);
}
