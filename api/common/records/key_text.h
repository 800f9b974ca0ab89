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
    for (const char *nul;
         rest->len > 1 && (nul = memchr(rest->data, flip, rest->len - 1)) != NULL;) {
        size_t len = (size_t)(nul - rest->data);
        uint8_t escape = (uint8_t)nul[1] ^ flip;
        size_t start = text->len;
        buffer_append(text, slice_of(rest->data, len + (escape == 0xFF)));
        for (size_t i = start; flip != 0 && i < text->len; i++) {
            text->data[i] = (char)(text->data[i] ^ flip);
        }
        *rest = slice_after(*rest, len + 2);
        if (escape != 0xFF) {
            return escape == 0;
        }
    }
    return false;
}
