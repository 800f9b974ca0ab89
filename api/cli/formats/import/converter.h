/*
 * Applies a conversion to the cells of one file. What looks like a number may be an id or a
 * version, so a key, and a column that also has text, are converted only if the user names them.
 * Otherwise they are an error.
 */
#pragma once

#include "api/cli/formats/csv.h"
#include "api/cli/formats/import/conversion.h"
#include "api/common/records/schema.h"

struct converter;

/* The header may have no cells, and `key_column` may be past the last. */
struct converter *converter_of_table(struct conversion *conversion, const struct csv_row *header,
                                     size_t width, size_t key_column);
/* `key` is the path of the key's member, or NULL. */
struct converter *converter_of_json(struct conversion *conversion, const char *key);
/* NULL is allowed. */
void converter_free(struct converter *converter);

/* Without a notation, this changes nothing in the converter, so threads may share that. */
bool converter_read_row(struct converter *converter, const struct csv_row *row, struct csv_row *out,
                        struct error *error);
/* Converts the strings of a valid text, at any depth. Each counts under its member's name. */
bool converter_read_json(struct converter *converter, struct slice text, struct buffer *out,
                         struct error *error);

/* The columns in which a number or a date was rewritten, though the user did not name them. */
struct column_names converter_changed(const struct converter *converter);
