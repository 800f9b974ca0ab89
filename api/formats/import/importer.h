/* What the readers of the formats share. Each gives the text of a key and a value. */
#pragma once

#include "api/formats/columns/json_members.h"
#include "api/formats/csv.h"
#include "api/formats/import/import.h"
#include "api/formats/import/survey.h"

#define IMPORT_NO_COLUMN SIZE_MAX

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
    enum cell_form key_form;
    enum cell_form value_form;
    struct buffer key_text;
    struct buffer value_text;
    struct buffer key_bytes;
    struct buffer value_bytes;
    bool has_noted_encoding;
    struct survey survey;
    /* A key in the form CELL_U64 was beyond an i64. */
    bool has_huge_key;
    /* The first value starts as a JSON object does. */
    bool starts_with_object;

    /* CSV and TSV. */
    struct csv_dialect dialect;
    struct csv_row header;
    struct csv_row row;
    size_t width;
    size_t key_column;
    size_t value_column;
    /* Of the columns, if the values are whole rows; else SCHEMA_NONE. */
    struct schema names;
    bool surveys_rows;
    /* For each column of a value, its cell in the file's rows; NULL if that is the same. */
    size_t *order;
    /* How many rows of empty cells were left out. */
    uint64_t empty_rows;
    /* A cell of several lines that each look like a row is an error. */
    bool doubts_quotes;

    /* JSON Lines: whether the first record had "key" and "value" members. */
    bool has_keys;
    bool has_values;
    /* What spec.key points to, if it is the first record's first member. */
    char *first_member;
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
           !importer->has_values && importer->spec.value_form == CELL_TEXT;
}

static inline bool importer_surveys_members(const struct importer *importer)
{
    return !importer->spec.skips_survey && importer_gives_objects(importer);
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

bool import_table_open(struct importer *importer, struct error *error);
/* Once the header is read: names the columns, and matches them with spec.table_columns. */
bool import_columns_open(struct importer *importer, struct error *error);
/* Surveys the row in value_text, and gives it. */
struct slice import_table_joined(struct importer *importer);
import_reader import_table_next, import_json_next;

__attribute__((format(printf, 2, 3))) void importer_note(const struct importer *importer,
                                                         const char *format, ...);
