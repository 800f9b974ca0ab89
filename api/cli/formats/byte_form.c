#include "api/cli/formats/byte_form.h"

#include <assert.h>
#include <ctype.h>

#include "api/common/base/text.h"
#include "api/common/records/number_text.h"

static const struct {
    const char *name;
    const char *expected;
} forms[BYTE_FORMS] = {
    [BYTE_FORM_TEXT] = {"text", ""},
    [BYTE_FORM_ESCAPED] = {"escaped", "text in which each backslash starts \\\\ or \\xNN"},
    [BYTE_FORM_HEX] = {"hex", "pairs of hex digits"},
    [BYTE_FORM_U64] = {"u64", "a whole number from 0, in plain digits"},
    [BYTE_FORM_I64] = {"i64", "a 64-bit whole number in plain digits"},
    [BYTE_FORM_F64] = {"f64", "a number in plain digits, with a point before any decimals"},
};

enum byte_form byte_form_of_name(const char *name)
{
    enum byte_form form = BYTE_FORM_TEXT;
    while (form < BYTE_FORMS && strcmp(name, forms[form].name) != 0) {
        form++;
    }
    return form;
}

enum byte_form byte_form_of_operator(const char *name, enum byte_form otherwise)
{
    if (strcmp(name, "INT64ADD") == 0) {
        return BYTE_FORM_I64;
    }
    return strcmp(name, "DADD") == 0 || strcmp(name, "DMUL") == 0 ? BYTE_FORM_F64 : otherwise;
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

static bool parse_number(enum byte_form form, struct slice text, struct buffer *out)
{
    union {
        uint64_t u64;
        int64_t i64;
        double f64;
    } number = {0};
    bool ok = form == BYTE_FORM_F64   ? number_text_read_f64(text, &number.f64)
              : form == BYTE_FORM_I64 ? number_text_read_i64(text, &number.i64)
                                      : text_parse_u64(text, UINT64_MAX, &number.u64);
    number.u64 = form == BYTE_FORM_U64 ? __builtin_bswap64(number.u64) : number.u64;
    buffer_set(out, slice_of(&number, sizeof number));
    return ok;
}

bool byte_form_parse(enum byte_form form, struct slice text, struct buffer *scratch,
                     struct slice *bytes, struct error *error)
{
    assert(form < BYTE_FORMS);
    if (form == BYTE_FORM_TEXT) {
        *bytes = text;
        return true;
    }
    scratch->len = 0;
    bool ok = form == BYTE_FORM_ESCAPED ? text_unescape(scratch, text)
              : form == BYTE_FORM_HEX   ? parse_hex(text_trim(text), scratch)
                                        : parse_number(form, text_trim(text), scratch);
    *bytes = buffer_slice(scratch);
    return ok || fail(error, "\"%s\" is not %s", text_show_line(text).text, forms[form].expected);
}

static void format_number(enum byte_form form, struct slice bytes, struct buffer *out)
{
    char *text = buffer_extend(out, NUMBER_TEXT_ROOM);
    out->len -= NUMBER_TEXT_ROOM;
    uint64_t bits = load_u64(bytes.data);
    bits = form == BYTE_FORM_U64 ? __builtin_bswap64(bits) : bits;
    if (form == BYTE_FORM_F64) {
        double real;
        memcpy(&real, &bits, sizeof real);
        out->len += number_text_write_f64(real, text);
    } else if (form == BYTE_FORM_U64 && bits > INT64_MAX) {
        out->len += number_text_write_decimal(bits, 0, text);
    } else {
        out->len += number_text_write_i64((int64_t)bits, text);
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

bool byte_form_write(enum byte_form form, struct slice bytes, struct buffer *out)
{
    if (byte_form_is_number(form) && bytes.len != 8) {
        return false;
    }
    if (byte_form_is_number(form)) {
        format_number(form, bytes, out);
    } else if (form == BYTE_FORM_ESCAPED) {
        text_escape(out, bytes, TEXT_EXACT);
    } else if (form == BYTE_FORM_HEX) {
        format_hex(bytes, out);
    } else {
        buffer_append(out, bytes);
    }
    return true;
}
