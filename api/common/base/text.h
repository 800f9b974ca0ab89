/* Between bytes and text: numbers, truth values, and a printable form for any bytes. */
#pragma once

#include "api/common/base/buffer.h"

/* Decimal digits only, at most `max`. */
bool text_parse_u64(struct slice text, uint64_t max, uint64_t *value);
/* true, yes, on, 1 and their opposites, in any letter case. */
bool text_parse_bool(struct slice text, bool *value);
bool text_is_utf8(struct slice bytes);
/* ASCII letters match in either case. */
bool text_equal_nocase(struct slice a, struct slice b);
bool text_has_ending(struct slice text, const char *ending);
/* Without the white space at both ends. */
struct slice text_trim(struct slice text);
/* Without a leading UTF-8 byte-order mark. */
struct slice text_without_bom(struct slice text);

enum text_style {
    /* For keys and values: the backslash is escaped too, so text_unescape gives the bytes back. */
    TEXT_EXACT,
    /* For a line of prose, which may hold escaped parts already. */
    TEXT_LINE,
    /* Like TEXT_LINE, but newlines and tabs stay. */
    TEXT_LINES,
};

/* Appends printable UTF-8 as it is and every other byte as \xNN. */
void text_escape(struct buffer *out, struct slice bytes, enum text_style style);
/* Undoes TEXT_EXACT. False for a backslash that starts neither \\ nor \xNN. */
bool text_unescape(struct buffer *out, struct slice text);

/* Escaped bytes for a message, cut short with "..." if long: "%s", text_show(key).text */
struct shown {
    char text[400];
};

struct shown text_show(struct slice bytes);
struct shown text_show_line(struct slice line);
