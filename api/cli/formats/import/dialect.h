/* How the rows of a CSV or TSV file are written, as its first rows show. */
#pragma once

#include "api/cli/formats/import/importer.h"

/* Sets the importer's dialect, and passes what is to be skipped and the comments at the start. */
bool dialect_find(struct importer *importer, struct error *error);
/* The commonest or the greatest number of cells in the rows to come. */
size_t dialect_width(const struct importer *importer, bool is_widest);
