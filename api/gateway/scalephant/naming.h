/*
 * A group is DIMENSION_GROUP and a table DIMENSION_GROUP_NAME. A table is listed with its region
 * after it, which here is always _0, and may be named that way too.
 *
 * In the daemon it is scalephant.DIMENSION_GROUP_NAME, with .XX, in capital hexadecimal digits, for
 * each byte but letters, digits, - and _. So no two tables, nor a table and an index, share a name.
 */
#pragma once

#include "api/common/base/buffer.h"
#include "api/common/base/error.h"

#define NAMING_START "scalephant."
#define NAMING_REGION "_0"

/* Borrows the text. */
struct name {
    size_t dimensions;
    struct slice group;
    /* With its group, and without a region. Empty in the name of a group. */
    struct slice table;
};

/* `prefix` is the gateway's, which takes from the room for a name. */
bool naming_parse_table(struct name *name, struct slice text, const char *prefix,
                        struct error *error);
bool naming_parse_group(struct name *name, struct slice text, const char *prefix,
                        struct error *error);

/* Appends the daemon's name for a table, without the prefix. */
void naming_escape(struct buffer *out, struct slice table);
/* The reverse, of a name with the prefix. False if naming_escape does not give such a name. */
bool naming_unescape(struct buffer *table, struct slice stored, const char *prefix);
