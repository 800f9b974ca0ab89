/*
 * Finds the header of a CSV or TSV file. Taking the wrong line would lose a row or load names as
 * data, so where the first rows leave a doubt, the user is asked.
 */
#pragma once

#include "api/cli/formats/import/importer.h"

/* Passes any titles and the header, and sets the importer's widths. The dialect must be known. */
bool header_read(struct importer *importer, struct error *error);
/* Whether its names are "key" and "value". */
bool header_is_of_dump(const struct csv_row *header);
