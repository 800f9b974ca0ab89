#include "api/cli/formats/import/json_shape.h"

#include <ctype.h>

#include "api/common/base/scan.h"

/* With these, a number is far from the limits of both an integer and a double. */
enum {
    MAX_WHOLE_DIGITS = 18,
    MAX_EXPONENT_DIGITS = 2
};

static bool is_one_of(char byte, const char *set)
{
    return byte != '\0' && strchr(set, byte) != NULL;
}

/* For a valid text: the end of the string, number or word that starts at `at`. */
static size_t end_of_token(struct slice text, size_t at)
{
    if (text.data[at] != '"') {
        while (!is_one_of(text.data[at], ",]} \t\r\n")) {
            at++;
        }
        return at;
    }
    for (at++; text.data[at] != '"'; at++) {
        at += text.data[at] == '\\';
    }
    return at + 1;
}

static bool is_name(struct slice text, size_t end)
{
    while (is_one_of(text.data[end], " \t\r\n")) {
        end++;
    }
    return text.data[end] == ':';
}

void json_shape_learn(struct json_shape *shape, struct slice text)
{
    struct buffer *parts = &shape->parts;
    parts->len = 0;
    size_t start = 0;
    for (size_t at = 0; at < text.len;) {
        if (is_one_of(text.data[at], "{}[],: \t\r\n")) {
            at++;
            continue;
        }
        size_t end = end_of_token(text, at);
        if (!is_name(text, end)) {
            buffer_append_sized(parts, slice_of(text.data + start, at - start));
            start = end;
        }
        at = end;
    }
    buffer_append_sized(parts, slice_after(text, start));
    memset(buffer_extend(parts, SCAN_BYTES), 0, SCAN_BYTES);
    parts->len -= SCAN_BYTES;
}

/* Each of these gives where its kind of text ends, or NULL if that is not there or is in doubt. */

/* Parsers differ on NULs and on halves of surrogate pairs. */
static const char *skip_escape(const char *at)
{
    if (at[1] != 'u') {
        return is_one_of(at[1], "\"\\/bfnrt") ? at + 2 : NULL;
    }
    for (size_t i = 2; i < 6; i++) {
        if (!isxdigit((unsigned char)at[i])) {
            return NULL;
        }
    }
    bool is_surrogate = is_one_of(at[2], "dD") && at[3] > '7';
    return is_surrogate || memcmp(at + 2, "0000", 4) == 0 ? NULL : at + 6;
}

/* From after the opening quote. */
static const char *skip_string(const char *at, const char *end)
{
    while (at != NULL && at < end) {
        __m128i bytes = scan_load(at);
        unsigned stops = scan_equal(bytes, '"') | scan_equal(bytes, '\\') | scan_controls(bytes);
        if (stops == 0) {
            at += SCAN_BYTES;
            continue;
        }
        at += __builtin_ctz(stops);
        if (*at == '"') {
            return at + 1;
        }
        at = *at == '\\' && at < end ? skip_escape(at) : NULL;
    }
    return NULL;
}

static const char *skip_digits(const char *at, size_t most)
{
    size_t count = 0;
    for (size_t run = SCAN_BYTES; run == SCAN_BYTES; count += run) {
        run = (size_t)__builtin_ctz(~scan_digits(scan_load(at + count)));
    }
    return count > 0 && count <= most ? at + count : NULL;
}

static const char *skip_number(const char *at)
{
    at += *at == '-';
    at = *at == '0' ? at + 1 : skip_digits(at, MAX_WHOLE_DIGITS);
    if (at != NULL && *at == '.') {
        at = skip_digits(at + 1, SIZE_MAX);
    }
    if (at != NULL && (*at == 'e' || *at == 'E')) {
        at = skip_digits(at + (at[1] == '+' || at[1] == '-' ? 2 : 1), MAX_EXPONENT_DIGITS);
    }
    return at;
}

static const char *skip_value(const char *at, const char *end)
{
    if (*at == '"') {
        return skip_string(at + 1, end);
    }
    if (memcmp(at, "true", 4) == 0 || memcmp(at, "null", 4) == 0) {
        return at + 4;
    }
    return memcmp(at, "false", 5) == 0 ? at + 5 : skip_number(at);
}

static bool starts_with_part(const char *at, const char *part, size_t len)
{
    if (len > SCAN_BYTES) {
        return memcmp(at, part, len) == 0;
    }
    unsigned same = (unsigned)_mm_movemask_epi8(_mm_cmpeq_epi8(scan_load(at), scan_load(part)));
    return (~same & scan_first(len)) == 0;
}

bool json_shape_fits(const struct json_shape *shape, struct slice text)
{
    const char *at = text.data;
    const char *end = text.data + text.len;
    for (size_t next = 0; next < shape->parts.len;) {
        size_t len = load_u32(shape->parts.data + next);
        const char *part = shape->parts.data + next + sizeof(uint32_t);
        if (len > (size_t)(end - at) || !starts_with_part(at, part, len)) {
            return false;
        }
        at += len;
        next += sizeof(uint32_t) + len;
        if (next == shape->parts.len) {
            return at == end;
        }
        at = skip_value(at, end);
        if (at == NULL || at > end) {
            return false;
        }
    }
    return false;
}

void json_shape_fini(struct json_shape *shape)
{
    buffer_fini(&shape->parts);
}
