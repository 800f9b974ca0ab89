/* The blanks that programs put around a number or a time, to align it. */
#pragma once

#include "api/common/base/slice.h"

/* Whether the bytes are one blank: ASCII white space, or a no-break, figure or thin space. */
static inline bool padding_is_blank(const char *bytes, size_t len)
{
    struct slice blank = slice_of(bytes, len);
    if (len == 1) {
        return bytes[0] == ' ' || (bytes[0] >= '\t' && bytes[0] <= '\r');
    }
    return slice_is(blank, "\u00A0") || slice_is(blank, "\u2007") || slice_is(blank, "\u2009") ||
           slice_is(blank, "\u202F");
}

/* Without the blanks at both ends. */
static inline struct slice padding_strip(struct slice text)
{
    /* Most texts start and end with printable ASCII. */
    if (text.len > 0 && (int8_t)text.data[0] > ' ' && (int8_t)text.data[text.len - 1] > ' ') {
        return text;
    }
    for (size_t len = 1; len <= 3 && len <= text.len; len++) {
        if (padding_is_blank(text.data, len)) {
            text = slice_after(text, len);
            len = 0;
        } else if (padding_is_blank(text.data + text.len - len, len)) {
            text.len -= len;
            len = 0;
        }
    }
    return text;
}
