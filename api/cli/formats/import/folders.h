/*
 * Columns that a file has in its path. Hive, Spark and DuckDB split a table into folders such as
 * origin=OSL, and leave that column out of the files.
 */
#pragma once

#include "api/cli/formats/import/importer.h"

/* Lists those of spec->path. A column in the header counts for more. */
bool folders_find(const struct import_spec *spec, const struct csv_row *header,
                  struct slice_list *names, struct slice_list *values, struct error *error);
/* The same into the importer's folder_names and folder_values. */
bool folders_open(struct importer *importer, struct error *error);
/* Appends one of them as a member of a JSON object. */
void folders_write_member(const struct importer *importer, size_t index, struct buffer *out);
