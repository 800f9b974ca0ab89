/*
 * A text as a part of a key, in a form that sorts as the text does whatever follows it: each 00 is
 * written as 00 FF, and 00 00 ends it.
 */
#pragma once

#include "api/common/base/buffer.h"

static inline void key_text_append(struct buffer *key, struct slice text)
{
    for (const char *nul; text.len > 0 && (nul = memchr(text.data, '\0', text.len)) != NULL;) {
        size_t len = (size_t)(nul - text.data) + 1;
        buffer_append(key, slice_of(text.data, len));
        buffer_append_byte(key, 0xFF);
        text = slice_after(text, len);
    }
    buffer_append(key, text);
    buffer_append(key, slice_of("\0\0", 2));
}

/* Moves the text at the start of `rest` to the end of `text`. Its bytes were XORed with `flip`. */
static inline bool key_text_take(struct slice *rest, uint8_t flip, struct buffer *text)
{
    for (size_t at = 0; at + 1 < rest->len; at++) {
        uint8_t byte = (uint8_t)rest->data[at] ^ flip;
        uint8_t escape = byte == 0 ? (uint8_t)rest->data[++at] ^ flip : 0xFF;
        if (escape != 0xFF) {
            *rest = slice_after(*rest, at + 1);
            return escape == 0;
        }
        buffer_append_byte(text, byte);
    }
    return false;
}
