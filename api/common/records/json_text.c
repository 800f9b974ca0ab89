#include "api/common/records/json_text.h"

#include <ctype.h>

#include "api/common/base/scan.h"

enum {
    MAX_DEPTH = 2048,
    /* \uXXXX */
    UNIT_BYTES = 6,
};

/* What may follow a backslash besides u, and what each stands for. */
static const char escape_letters[] = "\"\\bfnrt/";
static const char escaped_bytes[] = "\"\\\b\f\n\r\t/";

static bool skip_escape(struct json_cursor *cursor)
{
    char letter = *++cursor->at;
    cursor->has_escape = true;
    if (letter != 'u' && (letter == '\0' || strchr(escape_letters, letter) == NULL)) {
        return json_refuse(cursor, "an escape");
    }
    cursor->at++;
    for (int i = 0; letter == 'u' && i < 4; i++, cursor->at++) {
        if (!isxdigit((unsigned char)*cursor->at)) {
            return json_refuse(cursor, "a hex digit");
        }
    }
    return true;
}

bool json_skip_string(struct json_cursor *cursor)
{
    if (*cursor->at != '"') {
        return json_refuse(cursor, "a string");
    }
    cursor->at++;
    for (;;) {
        __m128i bytes = scan_load(cursor->at);
        unsigned stops = scan_controls(bytes) | scan_equal(bytes, '"') | scan_equal(bytes, '\\');
        cursor->at += stops != 0 ? __builtin_ctz(stops) : SCAN_BYTES;
        if (stops == 0) {
            continue;
        }
        if (*cursor->at == '"') {
            cursor->at++;
            return true;
        }
        if (*cursor->at != '\\') {
            return json_refuse(cursor, "a closing quote");
        }
        if (!skip_escape(cursor)) {
            return false;
        }
    }
}

static bool skip_digits(struct json_cursor *cursor)
{
    const char *start = cursor->at;
    for (int count = SCAN_BYTES; count == SCAN_BYTES; cursor->at += count) {
        count = __builtin_ctz(~scan_digits(scan_load(cursor->at)));
    }
    return cursor->at > start || json_refuse(cursor, "a digit");
}

static bool skip_number(struct json_cursor *cursor)
{
    cursor->at += *cursor->at == '-';
    if (*cursor->at == '0') {
        cursor->at++;
    } else if (!skip_digits(cursor)) {
        return false;
    }
    if (*cursor->at == '.') {
        cursor->at++;
        if (!skip_digits(cursor)) {
            return false;
        }
    }
    if (*cursor->at != 'e' && *cursor->at != 'E') {
        return true;
    }
    cursor->at++;
    cursor->at += *cursor->at == '+' || *cursor->at == '-';
    return skip_digits(cursor);
}

static bool skip_word(struct json_cursor *cursor)
{
    static const char *const words[] = {"null", "true", "false", "NaN", "Infinity", "-Infinity"};
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        if (*cursor->at == words[i][0] && strncmp(cursor->at, words[i], strlen(words[i])) == 0) {
            cursor->at += strlen(words[i]);
            return true;
        }
    }
    return json_refuse(cursor, "a value");
}

static bool skip_at_depth(struct json_cursor *cursor, size_t depth);

static bool skip_container(struct json_cursor *cursor, size_t depth)
{
    bool is_object = *cursor->at == '{';
    char closer = is_object ? '}' : ']';
    if (depth == MAX_DEPTH) {
        return json_refuse(cursor, "less nesting");
    }
    cursor->at++;
    if (!json_take(cursor, closer)) {
        do {
            if (is_object && !(json_skip_string(cursor) &&
                               (json_take(cursor, ':') || json_refuse(cursor, "a colon")))) {
                return false;
            }
            if (!skip_at_depth(cursor, depth + 1)) {
                return false;
            }
        } while (json_take(cursor, ','));
        return json_take(cursor, closer) || json_refuse(cursor, "a comma or a closing bracket");
    }
    return true;
}

static bool skip_at_depth(struct json_cursor *cursor, size_t depth)
{
    char first = *cursor->at;
    if (first == '"') {
        return json_skip_string(cursor);
    }
    if ((first >= '0' && first <= '9') || (first == '-' && cursor->at[1] != 'I')) {
        return skip_number(cursor);
    }
    return first == '{' || first == '[' ? skip_container(cursor, depth) : skip_word(cursor);
}

bool json_skip_value(struct json_cursor *cursor)
{
    return skip_at_depth(cursor, 0);
}

static uint32_t read_unit(const char *escape)
{
    char digits[5] = {0};
    memcpy(digits, escape + 2, 4);
    return (uint32_t)strtoul(digits, NULL, 16);
}

/* Takes a valid escape, or the two of a surrogate pair, off the text. */
static uint32_t take_escape(struct slice *rest)
{
    if (rest->data[1] != 'u') {
        char byte = escaped_bytes[strchr(escape_letters, rest->data[1]) - escape_letters];
        *rest = slice_after(*rest, 2);
        return (uint8_t)byte;
    }
    uint32_t unit = read_unit(rest->data);
    *rest = slice_after(*rest, UNIT_BYTES);
    if ((unit & 0xFC00) != 0xD800 || !slice_starts_with(*rest, slice_of_text("\\u")) ||
        (read_unit(rest->data) & 0xFC00) != 0xDC00) {
        return unit;
    }
    uint32_t low = read_unit(rest->data);
    *rest = slice_after(*rest, UNIT_BYTES);
    return 0x10000 + ((unit & 0x3FF) << 10 | (low & 0x3FF));
}

static size_t write_utf8(uint32_t point, char *out)
{
    static const uint8_t leads[] = {0, 0xC0, 0xE0, 0xF0};
    size_t more = (size_t)(point >= 0x80) + (point >= 0x800) + (point >= 0x10000);
    for (size_t i = more; i > 0; i--, point >>= 6) {
        out[i] = (char)(0x80 | (point & 0x3F));
    }
    out[0] = (char)(leads[more] | point);
    return more + 1;
}

size_t json_unescape(char *text, size_t len)
{
    size_t kept = 0;
    for (struct slice rest = slice_of(text, len); rest.len > 0;) {
        if (rest.data[0] == '\\') {
            kept += write_utf8(take_escape(&rest), text + kept);
        } else {
            text[kept++] = rest.data[0];
            rest = slice_after(rest, 1);
        }
    }
    return kept;
}

static void append_point(uint32_t point, struct buffer *out)
{
    const char *special = point > 0 && point < 0x80 ? strchr(escaped_bytes, (int)point) : NULL;
    if (special != NULL && point != '/') {
        buffer_printf(out, "\\%c", escape_letters[special - escaped_bytes]);
    } else if (point < ' ' || (point >= 0xD800 && point <= 0xDFFF)) {
        buffer_printf(out, "\\u%04X", point);
    } else {
        size_t start = out->len;
        size_t len = write_utf8(point, buffer_extend(out, 4));
        out->len = start + len;
    }
}

void json_compact(struct slice value, struct buffer *out)
{
    bool is_in_string = false;
    while (value.len > 0) {
        uint8_t byte = (uint8_t)value.data[0];
        if (byte == '\\') {
            append_point(take_escape(&value), out);
            continue;
        }
        is_in_string ^= byte == '"';
        if (is_in_string || byte > ' ') {
            buffer_append_byte(out, byte);
        }
        value = slice_after(value, 1);
    }
}

/* Needs room for 6 bytes, and returns the end. */
static char *write_json_byte(char *out, uint8_t byte)
{
    if (byte == '"' || byte == '\\' || byte == '\n') {
        *out++ = '\\';
        *out++ = (char)(byte == '\n' ? 'n' : byte);
    } else if (byte < 0x20 || byte == 0x7F) {
        static const char digits[] = "0123456789abcdef";
        out = mempcpy(out, "\\u00", 4);
        *out++ = digits[byte >> 4];
        *out++ = digits[byte & 15];
    } else {
        *out++ = (char)byte;
    }
    return out;
}

/* Takes 16 bytes at a time, so that only those around a special one are looked at singly. */
static void append_json_escaped(struct buffer *out, struct slice text)
{
    while (text.len > 0) {
        struct slice part = slice_of(text.data, MIN(text.len, SCAN_BYTES));
        text = slice_after(text, part.len);
        if (scan_is_plain(part, '\\')) {
            buffer_append(out, part);
            continue;
        }
        char *end = buffer_extend(out, 6 * part.len);
        for (size_t i = 0; i < part.len; i++) {
            end = write_json_byte(end, (uint8_t)part.data[i]);
        }
        out->len = (size_t)(end - out->data);
    }
}

void json_write_string(struct buffer *out, struct slice text)
{
    buffer_append_byte(out, '"');
    if (scan_is_plain(text, '\\')) {
        buffer_append(out, text);
    } else {
        append_json_escaped(out, text);
    }
    buffer_append_byte(out, '"');
}
