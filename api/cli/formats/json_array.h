/*
 * Turns a text that is one JSON array into a line for each element, a piece at a time. It does the
 * same for a bare series of objects, as jq prints them. It follows only strings and brackets, and
 * leaves the elements to be checked by whoever reads the lines.
 */
#pragma once

#include "api/common/base/buffer.h"
#include "api/common/base/error.h"

struct json_array {
    /* The elements have no brackets around them and no commas between them. */
    bool is_bare;
    char line_end;
    size_t depth;
    bool is_in_string;
    bool is_escaped;
    bool has_closed;
    bool has_comma;
    /* The last byte of the current element, or 0, and whether white space has followed it. */
    char last;
    bool has_space;
    uint64_t line_breaks;
    struct buffer source;
};

/* False if the text, which starts with no white space, is to be read as one object a line. */
bool json_array_init(struct json_array *array, struct slice text, char line_end);
void json_array_fini(struct json_array *array);
/* Rewrites the text from `start` on. */
bool json_array_split(struct json_array *array, struct buffer *text, size_t start, bool is_last,
                      struct error *error);
