/*
 * JSON's grammar, with what Python writes besides: NaN, Infinity, numbers of any size, and half a
 * surrogate pair. simdjson and jansson refuse those, and keep no number's text.
 */
#pragma once

#include "api/common/base/buffer.h"

/* A cursor in text that is followed by SCAN_BYTES NULs. It does not check UTF-8. */
struct json_cursor {
    char *at;
    /* A string that was passed has a backslash. */
    bool has_escape;
    /* After a failure: what should have been at `at`. */
    const char *expected;
};

static inline void json_skip_space(struct json_cursor *cursor)
{
    while (*cursor->at == ' ' || *cursor->at == '\t' || *cursor->at == '\n' ||
           *cursor->at == '\r') {
        cursor->at++;
    }
}

/* Passes the mark and the white space around it, if it comes next. */
static inline bool json_take(struct json_cursor *cursor, char mark)
{
    json_skip_space(cursor);
    if (*cursor->at != mark) {
        return false;
    }
    cursor->at++;
    json_skip_space(cursor);
    return true;
}

static inline bool json_refuse(struct json_cursor *cursor, const char *expected)
{
    cursor->expected = expected;
    return false;
}

bool json_skip_string(struct json_cursor *cursor);
bool json_skip_value(struct json_cursor *cursor);

/*
 * Unescapes the inside of a valid string in place, and gives the new length. Half a surrogate pair
 * becomes the three bytes that UTF-8 would have for it, so that different strings stay different.
 */
size_t json_unescape(char *text, size_t len);
/* Appends a valid value without white space and needless escapes. Numbers keep their text. */
void json_compact(struct slice value, struct buffer *out);
/* Appends the text as a string, with its quotes. */
void json_write_string(struct buffer *out, struct slice text);
