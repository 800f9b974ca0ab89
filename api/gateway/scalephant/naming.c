#include "api/gateway/scalephant/naming.h"

#include <ctype.h>

#include "api/common/base/text.h"
#include "api/gateway/index/index.h"

enum {
    /* The daemon's limit, less what the name of an index adds. */
    MAX_STORED_NAME = 100 - (sizeof INDEX_ENDING - 1),
    ESCAPE_SIZE = 3,
};

static const char hex_digits[16] = {'0', '1', '2', '3', '4', '5', '6', '7',
                                    '8', '9', 'A', 'B', 'C', 'D', 'E', 'F'};

static bool is_plain(char byte)
{
    return isalnum((unsigned char)byte) || byte == '-' || byte == '_';
}

/* `spare` bytes must fit after it. */
static bool check_size(struct slice text, size_t spare, const char *prefix, struct error *error)
{
    size_t most = MAX_STORED_NAME - strlen(prefix) - strlen(NAMING_START) - spare;
    size_t size = 0;
    for (size_t i = 0; i < text.len; i++) {
        size += is_plain(text.data[i]) ? 1 : ESCAPE_SIZE;
    }
    return size <= most || fail(error,
                                "the name \"%s\" is over %zu bytes, counting 3 for each but "
                                "letters, digits, - and _",
                                text_show(text).text, most);
}

/* Takes `count` parts off the front, of which the first is the dimension. */
static bool take_parts(struct name *name, struct slice text, size_t count, struct slice *rest)
{
    *rest = text;
    struct slice part = slice_cut(rest, '_');
    uint64_t dimensions;
    if (!text_parse_u64(part, INT16_MAX, &dimensions) || part.data[0] == '0' ||
        memchr(text.data, '\0', text.len) != NULL) {
        return false;
    }
    *name = (struct name){.dimensions = dimensions};
    size_t len = part.len;
    for (size_t i = 1; i < count; i++) {
        part = slice_cut(rest, '_');
        if (part.len == 0) {
            return false;
        }
        len += 1 + part.len;
        *(i == 1 ? &name->group : &name->table) = slice_of(text.data, len);
    }
    *rest = slice_after(text, len);
    return true;
}

bool naming_parse_table(struct name *name, struct slice text, const char *prefix,
                        struct error *error)
{
    struct slice rest;
    if (!take_parts(name, text, 3, &rest) || (rest.len > 0 && !slice_is(rest, NAMING_REGION))) {
        return fail(error,
                    "\"%s\" is no table's name; use DIMENSION_GROUP_NAME, as in 2_maps_roads",
                    text_show(text).text);
    }
    return check_size(name->table, 0, prefix, error);
}

bool naming_parse_group(struct name *name, struct slice text, const char *prefix,
                        struct error *error)
{
    struct slice rest;
    if (!take_parts(name, text, 2, &rest) || rest.len > 0) {
        return fail(error, "\"%s\" is no group's name; use DIMENSION_GROUP, as in 2_maps",
                    text_show(text).text);
    }
    return check_size(name->group, strlen("_t"), prefix, error);
}

void naming_escape(struct buffer *out, struct slice table)
{
    buffer_append_text(out, NAMING_START);
    for (size_t i = 0; i < table.len; i++) {
        if (is_plain(table.data[i])) {
            buffer_append_byte(out, (uint8_t)table.data[i]);
        } else {
            buffer_printf(out, ".%02X", (uint8_t)table.data[i]);
        }
    }
}

static bool take_byte(struct slice *rest, struct buffer *out)
{
    if (rest->data[0] != '.') {
        buffer_append_byte(out, (uint8_t)rest->data[0]);
        *rest = slice_after(*rest, 1);
        return true;
    }
    if (rest->len < ESCAPE_SIZE) {
        return false;
    }
    const char *high = memchr(hex_digits, rest->data[1], sizeof hex_digits);
    const char *low = memchr(hex_digits, rest->data[2], sizeof hex_digits);
    if (high == NULL || low == NULL) {
        return false;
    }
    uint8_t byte = (uint8_t)((high - hex_digits) * 16 + (low - hex_digits));
    buffer_append_byte(out, byte);
    *rest = slice_after(*rest, ESCAPE_SIZE);
    return !is_plain((char)byte);
}

static bool take_start(struct slice *rest, const char *start)
{
    bool found = slice_starts_with(*rest, slice_of_text(start));
    *rest = slice_after(*rest, found ? strlen(start) : 0);
    return found;
}

bool naming_unescape(struct buffer *table, struct slice stored, const char *prefix)
{
    table->len = 0;
    bool ok = take_start(&stored, prefix) && take_start(&stored, NAMING_START);
    while (ok && stored.len > 0) {
        ok = take_byte(&stored, table);
    }
    struct name name;
    struct error ignored;
    return ok && naming_parse_table(&name, buffer_slice(table), prefix, &ignored) &&
           name.table.len == table->len;
}
