/* What the readers of the formats share. Each gives the text of a key and a value. */
#pragma once

#include "api/cli/formats/csv.h"
#include "api/cli/formats/import/converter.h"
#include "api/cli/formats/import/import.h"
#include "api/cli/formats/import/survey.h"
#include "api/cli/formats/import/totals.h"
#include "api/common/records/json_members.h"

#define IMPORT_NO_COLUMN SIZE_MAX

/* How many rows were left out, by the reason. */
struct left_out {
    uint64_t empty;
    uint64_t keyless;
    uint64_t totals;
};

struct importer {
    struct import_spec spec;
    struct input input;
    /* YDF's unread bytes start at `position`. */
    struct buffer bytes;
    size_t position;
    uint64_t records;
    struct lines lines;
    /* Where the current record starts. */
    uint64_t line;
    /* How the current key and value are written; JSON may differ from the spec. */
    enum byte_form key_form;
    enum byte_form value_form;
    struct buffer key_text;
    struct buffer value_text;
    struct buffer key_bytes;
    struct buffer value_bytes;
    bool has_noted_encoding;
    struct survey survey;
    /* A key in the form BYTE_FORM_U64 was beyond an i64. */
    bool has_huge_key;
    /* The first value starts as a JSON object does. */
    bool starts_with_object;
    struct left_out left_out;
    /* NULL without spec.conversion. */
    struct converter *converter;
    /* The names and values of the folders that are columns; see folders.h. */
    struct slice_list folder_names;
    struct slice_list folder_values;

    /* CSV and TSV. */
    struct csv_dialect dialect;
    struct csv_row header;
    struct csv_row row;
    /* A row as it was before it was converted. */
    struct csv_row written;
    /* Of the file's rows, which may end after the last column that has a name. */
    size_t width;
    size_t named_width;
    /* Of a value that is a whole row. */
    size_t value_width;
    size_t key_column;
    size_t value_column;
    /* Of the columns, if the values are whole rows; else SCHEMA_NONE. */
    struct schema names;
    /*
     * For each column of a value, its cell in the file's rows, which the folders' follow; or
     * IMPORT_NO_COLUMN. NULL if the cells are in order.
     */
    size_t *order;
    enum totals_ending ending;
    /* A cell of several lines that each look like a row is an error. */
    bool doubts_quotes;

    /* JSON Lines: whether the first record had "key" and "value" members. */
    bool has_keys;
    bool has_values;
    /* The current line, if it was converted, and if it was given the folders' members. */
    struct buffer converted;
    struct buffer extended;
    /* Of the current line, and of an object in it that a path leads through. */
    struct json_members members;
    struct json_members nested;
    /* A key or a value was of a kind that the quick parser cannot give, so it is tried no more. */
    bool shuns_quick_json;
};

/* Whether the values are whole JSON objects. */
static inline bool importer_gives_objects(const struct importer *importer)
{
    return importer->spec.format == FORMAT_JSONL && importer->spec.value == NULL &&
           !importer->has_values && importer->spec.value_form == BYTE_FORM_TEXT;
}

static inline bool importer_surveys_members(const struct importer *importer)
{
    return !importer->spec.skips_survey && importer_gives_objects(importer);
}

/* Whether a row's value differs from its text by more than the short cuts of quick.h know. */
static inline bool importer_rewrites_rows(const struct importer *importer)
{
    return importer->converter != NULL || importer->folder_names.count > 0;
}

/* Whether each record must be read after those before it, by this very importer. */
static inline bool importer_is_serial(const struct importer *importer)
{
    const struct import_spec *spec = &importer->spec;
    return spec->format == FORMAT_YDF ||
           (importer->converter != NULL &&
            (spec->format == FORMAT_JSONL || notation_is_set(&spec->conversion->notation)));
}

typedef bool import_reader(struct importer *importer, struct import_record *record, bool *found,
                           struct error *error);

/*
 * A silent importer with no input, which reads any text that is put in its `lines` as the original
 * would. The original must have given its first record, which settles the layout of the file, and
 * must outlive the copy.
 */
void importer_copy_init(struct importer *copy, const struct importer *original);
void importer_copy_fini(struct importer *copy);

/* Turns the text of a key and a value into their bytes. */
bool importer_parse_cells(struct importer *importer, struct import_record *record,
                          struct error *error);

/* The key of a file that has no column "key": the given one, or that of a table of its layout. */
const char *import_choose_key(const struct import_spec *spec, enum schema_layout layout);
bool import_table_open(struct importer *importer, struct error *error);
/* Once the header is read: names the columns, and matches them with spec.table_columns. */
bool import_columns_open(struct importer *importer, struct error *error);
/* For a look-up table that was given no key column. `names` are those that it has. */
bool import_ask_for_key(const char *names, struct error *error);
/* For the end of an error about a column that is not there. */
const char *import_several_keys_hint(const char *name);
import_reader import_table_next, import_json_next;

__attribute__((format(printf, 2, 3))) void importer_note(const struct importer *importer,
                                                         const char *format, ...);
