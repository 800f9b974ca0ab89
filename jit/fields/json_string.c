#include "jit/fields/json_string.h"

#include "api/common/records/json_text.h"

bool json_string_read(char *string, struct yak_text *text)
{
    struct json_cursor cursor = {.at = string};
    if (!json_skip_string(&cursor)) {
        return false;
    }
    *text = yak_text_of(string + 1, json_unescape(string + 1, (size_t)(cursor.at - string) - 2));
    return true;
}

void json_string_write(struct buffer *out, struct yak_text text)
{
    static struct buffer quoted;
    quoted.len = 0;
    json_write_string(&quoted, slice_of(text.data, text.len));
    const uint8_t *end = (const uint8_t *)quoted.data + quoted.len;
    for (const uint8_t *at = (const uint8_t *)quoted.data; at < end; at++) {
        if (end - at > 3 && at[0] == 0xED && (at[1] & 0xE0) == 0xA0 && (at[2] & 0xC0) == 0x80) {
            buffer_printf(out, "\\ud%03x", (at[1] & 0x3FU) << 6 | (at[2] & 0x3FU));
            at += 2;
        } else {
            buffer_append_byte(out, *at);
        }
    }
}
