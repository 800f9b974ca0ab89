/* What may come above the header of a CSV or TSV file, and is told from the lines alone. */
#pragma once

#include "api/cli/formats/import/importer.h"

/* Whether the user has said where the table starts. */
static inline bool preamble_is_stated(const struct importer *importer)
{
    return importer->spec.has_header || importer->spec.skips_lines;
}

/* Passes a line such as Excel's "sep=;", and gives its delimiter; else 0. */
char preamble_take_delimiter(struct importer *importer);
/* Passes comments, with a note for each. `delimiter` is 0 if it is not known yet. */
void preamble_skip_comments(struct importer *importer, char delimiter);

/* "#id" and "#fff" do not, as they are commoner as cells. */
bool preamble_starts_as_comment(struct slice line);
/* Loosely: amounts, dates and times count too. Few headers have such a cell. */
bool preamble_is_number(struct slice cell);
