/*
 * The shape of a JSON text is all of it but its strings, numbers, booleans and nulls: its brackets,
 * names and spacing. A text with the shape of a valid one is valid if those values are, and has no
 * name twice if that had none. Most lines of a file have one shape, and comparing is several times
 * as quick as parsing.
 */
#pragma once

#include "api/common/base/buffer.h"

/* Zeroed, it fits nothing. */
struct json_shape {
    /* What stands before, between and after the values, each part with its size. */
    struct buffer parts;
};

/* The text must be a valid JSON object. */
void json_shape_learn(struct json_shape *shape, struct slice text);
/*
 * True only if the text has the shape, and values on which no two parsers differ. It must be UTF-8,
 * and be followed by a byte that is a space or a line end, and SCAN_BYTES more readable ones.
 */
bool json_shape_fits(const struct json_shape *shape, struct slice text);
void json_shape_fini(struct json_shape *shape);
