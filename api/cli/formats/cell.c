#include "api/cli/formats/cell.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>

#include "api/cli/formats/number.h"
#include "api/common/base/text.h"

static const struct {
    const char *name;
    const char *expected;
} forms[CELL_FORMS] = {
    [CELL_TEXT] = {"text", ""},
    [CELL_ESCAPED] = {"escaped", "text in which each backslash starts \\\\ or \\xNN"},
    [CELL_HEX] = {"hex", "pairs of hex digits"},
    [CELL_U64] = {"u64", "a whole number from 0, in plain digits"},
    [CELL_I64] = {"i64", "a 64-bit whole number in plain digits"},
    [CELL_F64] = {"f64", "a number in plain digits, with a point before any decimals"},
};

enum cell_form cell_form_of_name(const char *name)
{
    enum cell_form form = CELL_TEXT;
    while (form < CELL_FORMS && strcmp(name, forms[form].name) != 0) {
        form++;
    }
    return form;
}

enum cell_form cell_form_of_operator(const char *name, enum cell_form otherwise)
{
    if (strcmp(name, "INT64ADD") == 0) {
        return CELL_I64;
    }
    return strcmp(name, "DADD") == 0 || strcmp(name, "DMUL") == 0 ? CELL_F64 : otherwise;
}

static bool parse_hex(struct slice text, struct buffer *out)
{
    for (size_t i = 0; i + 1 < text.len; i += 2) {
        char digits[] = {text.data[i], text.data[i + 1], '\0'};
        if (!isxdigit((unsigned char)digits[0]) || !isxdigit((unsigned char)digits[1])) {
            return false;
        }
        buffer_append_byte(out, (uint8_t)strtoul(digits, NULL, 16));
    }
    return text.len % 2 == 0;
}

static bool parse_number(enum cell_form form, struct slice text, struct buffer *out)
{
    double real;
    if (form == CELL_F64 && text.len > 0 && number_read_f64(text.data, text.len, &real)) {
        buffer_set(out, slice_of(&real, sizeof real));
        return true;
    }
    buffer_set(out, text);
    const char *start = buffer_text(out);
    char *end = out->data;
    uint64_t bits = 0;
    errno = 0;
    if (form == CELL_F64) {
        double number = strtod(start, &end);
        errno = isinf(number) ? errno : 0;
        bits = load_u64(&number);
    } else if (form == CELL_I64) {
        bits = (uint64_t)strtoll(start, &end, 10);
    } else if (text_parse_u64(text, UINT64_MAX, &bits)) {
        bits = __builtin_bswap64(bits);
        end += text.len;
    }
    bool ok = errno == 0 && text.len > 0 && end == start + text.len;
    buffer_set(out, slice_of(&bits, sizeof bits));
    return ok;
}

bool cell_parse(enum cell_form form, struct slice text, struct buffer *scratch, struct slice *bytes,
                struct error *error)
{
    if (form == CELL_TEXT) {
        *bytes = text;
        return true;
    }
    scratch->len = 0;
    bool ok = form == CELL_ESCAPED ? text_unescape(scratch, text)
              : form == CELL_HEX   ? parse_hex(text_trim(text), scratch)
                                   : parse_number(form, text_trim(text), scratch);
    *bytes = buffer_slice(scratch);
    return ok || fail(error, "\"%s\" is not %s", text_show_line(text).text, forms[form].expected);
}

static void format_number(enum cell_form form, struct slice bytes, struct buffer *out)
{
    char *text = buffer_extend(out, NUMBER_ROOM);
    out->len -= NUMBER_ROOM;
    if (form == CELL_U64) {
        out->len += number_write_u64(__builtin_bswap64(load_u64(bytes.data)), text);
    } else if (form == CELL_I64) {
        out->len += number_write_i64((int64_t)load_u64(bytes.data), text);
    } else {
        double real;
        memcpy(&real, bytes.data, sizeof real);
        out->len += number_write_f64(real, text);
    }
}

static void format_hex(struct slice bytes, struct buffer *out)
{
    static const char digits[] = "0123456789abcdef";
    char *text = buffer_extend(out, 2 * bytes.len);
    for (size_t i = 0; i < bytes.len; i++) {
        text[2 * i] = digits[(uint8_t)bytes.data[i] >> 4];
        text[2 * i + 1] = digits[(uint8_t)bytes.data[i] & 15];
    }
}

bool cell_format(enum cell_form form, struct slice bytes, struct buffer *out)
{
    if (cell_is_number(form) && bytes.len != 8) {
        return false;
    }
    if (cell_is_number(form)) {
        format_number(form, bytes, out);
    } else if (form == CELL_ESCAPED) {
        text_escape(out, bytes, TEXT_EXACT);
    } else if (form == CELL_HEX) {
        format_hex(bytes, out);
    } else {
        buffer_append(out, bytes);
    }
    return true;
}
