/* Reads records from a file of any format, one at a time, in bounded memory. */
#pragma once

#include <signal.h>
#include <stdio.h>

#include "api/cli/formats/byte_form.h"
#include "api/cli/formats/format.h"
#include "api/cli/formats/import/conversion.h"
#include "api/cli/formats/input.h"
#include "api/common/base/text.h"
#include "api/common/records/schema.h"

/* What becomes of rows that are labelled as totals. */
enum import_totals {
    /* One is an error if it is the last row, and so is a footnote. */
    IMPORT_TOTALS_REFUSE,
    IMPORT_TOTALS_KEEP,
    IMPORT_TOTALS_SKIP,
};

/* The strings must outlive the importer; each may be NULL. */
struct import_spec {
    /* FORMAT_UNKNOWN for YDF or JSON Lines if the file starts as such a dump does, else lines. */
    enum format format;
    /* The user named the format, so a binary file may be meant. */
    bool is_format_stated;
    const char *encoding;
    /* The column or member that holds the key, and the value. */
    const char *key;
    const char *value;
    /* A look-up table: it must have a key column, and rows without a key are left out. */
    bool needs_keys;
    /* A column named "key" is like any other. */
    bool numbers_rows;
    /* The same, but YDF is no error. */
    bool ignores_key_column;
    /* The same, but only if the first rows repeat a key or lack one. */
    bool may_number_rows;
    enum byte_form key_form;
    enum byte_form value_form;
    /* 0 to find it out. */
    char delimiter;
    /* The table starts after this many lines, so titles and comments are not looked for. */
    bool skips_lines;
    uint64_t lines_to_skip;
    /* This many filled lines at the end are left out. */
    uint64_t last_to_skip;
    /* The first row is the header, whatever it looks like; or it is data. */
    bool has_header;
    bool no_header;
    /* The row beneath the header is left out. */
    bool has_units_row;
    bool no_quotes;
    bool backslashes;
    /* A row may lack its last cells. */
    bool short_rows;
    bool keeps_empty_rows;
    enum import_totals totals;
    /* NULL to leave all cells as they are. */
    struct conversion *conversion;
    /* Unless NULL: those of the table that the records are added to. CSV rows get their order. */
    const struct schema *table_columns;
    /* Those are the columns of other files, and this one may lack some. */
    bool may_lack_columns;
    /* Unless NULL: the columns of the table, whose key a file of that layout takes by default. */
    const struct schema *keyed_like;
    /* Folders in this path that are named NAME=VALUE fill the table's column of that name. */
    const char *path;
    /* They also make new columns. */
    bool adds_folders;
    /* The server is to find no types: CSV columns are then text, and JSON may have any members. */
    bool skips_survey;
    /* Told of what was passed over or left as it was. */
    void (*note)(const char *message);
    /* What notes start with, to tell the file from others. */
    const char *name;
    /* Unless NULL: reading fails soon after this is set, even if a pipe is silent. */
    const volatile sig_atomic_t *interrupt;
    /* How much to read at a time: 0 for the default, else at least 8. Tests make it tiny. */
    size_t piece_bytes;
};

struct import_record {
    /* key.data is NULL where the file has no keys, and its records are to be numbered. */
    struct slice key;
    struct slice value;
};

struct importer;

/* Borrows the file. */
struct importer *importer_new(FILE *file, const struct import_spec *spec, struct error *error);
/* Takes an input and the bytes that it has given so far, and leaves both zeroed. */
struct importer *importer_of_input(struct input *input, struct buffer *start,
                                   const struct import_spec *spec, struct error *error);
/* NULL is allowed. */
void importer_free(struct importer *importer);

/* The record is valid until the next call. */
bool importer_next(struct importer *importer, struct import_record *record, bool *found,
                   struct error *error);
/*
 * Fills a zeroed schema with the columns of the records so far, which must include the first.
 * Those of whole rows have no types yet. Lines and YDF have none, nor has a dump of keys and
 * values, unless with spec.needs_keys.
 */
void importer_columns(const struct importer *importer, struct schema *schema);
/* Where the latest record starts, as in "line 7". */
struct shown importer_place(const struct importer *importer);
/* How much of the file has been read. */
uint64_t importer_position(const struct importer *importer);
