#include "api/common/base/text.h"

#include <ctype.h>
#include <stdio.h>
#include <strings.h>

#define HIGH_BITS 0x8080808080808080

bool text_parse_u64(struct slice text, uint64_t max, uint64_t *value)
{
    uint64_t number = 0;
    for (size_t i = 0; i < text.len; i++) {
        if (!isdigit((unsigned char)text.data[i]) || __builtin_mul_overflow(number, 10, &number) ||
            __builtin_add_overflow(number, text.data[i] - '0', &number)) {
            return false;
        }
    }
    if (text.len == 0 || number > max) {
        return false;
    }
    *value = number;
    return true;
}

bool text_parse_bool(struct slice text, bool *value)
{
    static const char *const words[] = {"false", "true", "no", "yes", "off", "on", "0", "1"};
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        if (text_equal_nocase(text, slice_of_text(words[i]))) {
            *value = i % 2 == 1;
            return true;
        }
    }
    return false;
}

struct slice text_trim(struct slice text)
{
    while (text.len > 0 && isspace((unsigned char)text.data[0])) {
        text = slice_after(text, 1);
    }
    while (text.len > 0 && isspace((unsigned char)text.data[text.len - 1])) {
        text.len--;
    }
    return text;
}

struct slice text_without_bom(struct slice text)
{
    return slice_starts_with(text, slice_of_text("\xEF\xBB\xBF")) ? slice_after(text, 3) : text;
}

/* Controls, and the marks that break a line or turn the direction of the text around them. */
static bool is_unprintable(uint32_t code)
{
    return code < 0x20 || (code >= 0x7F && code < 0xA0) || (code >= 0x2028 && code <= 0x202E) ||
           (code >= 0x2066 && code <= 0x2069);
}

/* The length of the UTF-8 character at the start of `bytes`, or 0 if there is none. */
static size_t decode_one(struct slice bytes, uint32_t *code)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    uint8_t lead = (uint8_t)bytes.data[0];
    *code = lead;
    if (lead < 0x80) {
        return 1;
    }
    size_t len = (size_t)__builtin_clz(~((uint32_t)lead << 24));
    if (len < 2 || len > 4 || len > bytes.len) {
        return 0;
    }
    *code = lead & (0x7FU >> len);
    for (size_t i = 1; i < len; i++) {
        if (((uint8_t)bytes.data[i] & 0xC0) != 0x80) {
            return 0;
        }
        *code = *code << 6 | ((uint8_t)bytes.data[i] & 0x3F);
    }
    bool valid = *code >= smallest[len] && *code <= 0x10FFFF && (*code < 0xD800 || *code > 0xDFFF);
    return valid ? len : 0;
}

static size_t printable_length(struct slice bytes)
{
    uint32_t code;
    size_t len = decode_one(bytes, &code);
    return is_unprintable(code) ? 0 : len;
}

static bool is_ascii(struct slice bytes)
{
    uint64_t bits = 0;
    if (bytes.len >= 8) {
        bits = load_u64(bytes.data + bytes.len - 8);
        for (size_t at = 0; at + 8 < bytes.len; at += 8) {
            bits |= load_u64(bytes.data + at);
        }
    } else {
        for (size_t at = 0; at < bytes.len; at++) {
            bits |= (uint8_t)bytes.data[at];
        }
    }
    return (bits & HIGH_BITS) == 0;
}

bool text_is_utf8(struct slice bytes)
{
    if (is_ascii(bytes)) {
        return true;
    }
    while (bytes.len > 0) {
        uint32_t code;
        bool skips = bytes.len >= 8 && (load_u64(bytes.data) & HIGH_BITS) == 0;
        size_t len = skips ? 8 : decode_one(bytes, &code);
        if (len == 0) {
            return false;
        }
        bytes = slice_after(bytes, len);
    }
    return true;
}

bool text_equal_nocase(struct slice a, struct slice b)
{
    return a.len == b.len && (a.len == 0 || strncasecmp(a.data, b.data, a.len) == 0);
}

bool text_has_ending(struct slice text, const char *ending)
{
    struct slice wanted = slice_of_text(ending);
    return text.len >= wanted.len &&
           text_equal_nocase(slice_after(text, text.len - wanted.len), wanted);
}

/* Appends one character and returns the bytes after it. */
static struct slice escape_one(struct buffer *out, struct slice bytes, enum text_style style)
{
    char first = bytes.data[0];
    bool layout = style == TEXT_LINES && (first == '\n' || first == '\t');
    size_t len = layout ? 1 : printable_length(bytes);
    if (len == 0) {
        static const char digits[] = "0123456789abcdef";
        char escape[] = {'\\', 'x', digits[(uint8_t)first >> 4], digits[first & 15]};
        buffer_append(out, slice_of(escape, sizeof escape));
        return slice_after(bytes, 1);
    }
    if (first == '\\' && style == TEXT_EXACT) {
        buffer_append_byte(out, '\\');
    }
    buffer_append(out, slice_of(bytes.data, len));
    return slice_after(bytes, len);
}

static bool is_plain_ascii(char byte)
{
    return byte >= ' ' && byte <= '~' && byte != '\\';
}

void text_escape(struct buffer *out, struct slice bytes, enum text_style style)
{
    while (bytes.len > 0) {
        size_t plain = 0;
        while (plain < bytes.len && is_plain_ascii(bytes.data[plain])) {
            plain++;
        }
        buffer_append(out, slice_of(bytes.data, plain));
        bytes = slice_after(bytes, plain);
        if (bytes.len > 0) {
            bytes = escape_one(out, bytes, style);
        }
    }
}

bool text_unescape(struct buffer *out, struct slice text)
{
    while (text.len > 0) {
        if (text.data[0] != '\\' || (text.len >= 2 && text.data[1] == '\\')) {
            buffer_append_byte(out, (uint8_t)text.data[0]);
            text = slice_after(text, text.data[0] == '\\' ? 2 : 1);
            continue;
        }
        if (text.len < 4 || text.data[1] != 'x' || !isxdigit((unsigned char)text.data[2]) ||
            !isxdigit((unsigned char)text.data[3])) {
            return false;
        }
        char digits[] = {text.data[2], text.data[3], '\0'};
        buffer_append_byte(out, (uint8_t)strtoul(digits, NULL, 16));
        text = slice_after(text, 4);
    }
    return true;
}

static struct shown show(struct slice bytes, enum text_style style, size_t room)
{
    struct buffer out = {0};
    while (bytes.len > 0 && out.len < room) {
        bytes = escape_one(&out, bytes, style);
    }
    struct shown shown;
    snprintf(shown.text, sizeof shown.text, "%.*s%s", (int)out.len, out.len > 0 ? out.data : "",
             bytes.len > 0 ? "..." : "");
    buffer_fini(&out);
    return shown;
}

struct shown text_show(struct slice bytes)
{
    return show(bytes, TEXT_EXACT, 200);
}

struct shown text_show_line(struct slice line)
{
    return show(line, TEXT_LINE, sizeof(struct shown) - sizeof "\\x00...");
}
