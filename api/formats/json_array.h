/*
 * Turns a text that is one JSON array into a line for each element, a piece at a time. It follows
 * only strings and brackets, and leaves the elements to be checked by whoever reads the lines.
 */
#pragma once

#include "api/base/buffer.h"
#include "api/base/error.h"

/* A zeroed one is at the start of a text whose first byte besides white space is '['. */
struct json_array {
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

void json_array_fini(struct json_array *array);
/* Rewrites the text from `start` on. */
bool json_array_split(struct json_array *array, struct buffer *text, size_t start, bool is_last,
                      struct error *error);
