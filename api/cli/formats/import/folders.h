/*
 * Columns that a file has in its path. Hive, Spark and DuckDB split a table into folders such as
 * origin=OSL, and leave that column out of the files.
 */
#pragma once

#include "api/cli/formats/import/importer.h"

/* Fills folder_names and folder_values from spec.path. A column in the header counts for more. */
bool folders_open(struct importer *importer, struct error *error);
/* Appends one of them as a member of a JSON object. */
void folders_write_member(const struct importer *importer, size_t index, struct buffer *out);
