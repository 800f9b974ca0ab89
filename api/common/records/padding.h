/* What programs put around a number or a time to align it, and between its thousands. */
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

/* Takes a separator of thousands. A space or an apostrophe also stands for its typographic kinds.
 */
static inline bool padding_take_separator(struct slice *rest, struct slice separator)
{
    if (slice_is(separator, " ") &&
        (slice_take(rest, "\u00A0") || slice_take(rest, "\u202F") || slice_take(rest, "\u2009"))) {
        return true;
    }
    if (separator.len > 0 && slice_starts_with(*rest, separator)) {
        *rest = slice_after(*rest, separator.len);
        return true;
    }
    return slice_is(separator, "'") && slice_take(rest, "\u2019");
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
