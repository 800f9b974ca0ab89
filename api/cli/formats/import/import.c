#include <inttypes.h>
#include <stdarg.h>

#include "api/cli/formats/import/folders.h"
#include "api/cli/formats/import/importer.h"
#include "api/cli/formats/signature.h"
#include "api/common/base/text.h"

#define MAX_YDF_RECORD (1024 * MIB)

enum {
    KEYS_TO_TRY = 1000
};

void importer_note(const struct importer *importer, const char *format, ...)
{
    char message[2048];
    const char *name = importer->spec.name;
    size_t len = name != NULL ? (size_t)snprintf(message, sizeof message, "%.900s: ", name) : 0;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message + len, sizeof message - len, format, arguments);
    va_end(arguments);
    if (importer->spec.note != NULL) {
        importer->spec.note(message);
    }
}

/* So that what dump writes by default, load reads by default. */
static enum format format_of_content(const struct importer *importer, struct slice start)
{
    if (slice_starts_with(start, YDF_HEADER)) {
        return FORMAT_YDF;
    }
    struct slice line = slice_cut(&start, '\n');
    if ((slice_starts_with(line, slice_of_text("{\"key\":")) ||
         slice_starts_with(line, slice_of_text("{\"key_hex\":"))) &&
        slice_contains(line, slice_of_text(",\"value"))) {
        importer_note(importer, "this is read as a dump in JSON Lines; --format lines would "
                                "load it as text");
        return FORMAT_JSONL;
    }
    return FORMAT_LINES;
}

static bool open_format(struct importer *importer, struct error *error)
{
    struct import_spec *spec = &importer->spec;
    if (format_is_typed(spec->format)) {
        return fail(error, "it does not start as a Parquet or Arrow file does");
    }
    size_t wanted = MIN(KIB, 4 * importer->input.piece_bytes);
    if (!input_fill(&importer->input, &importer->bytes, wanted, error)) {
        return false;
    }
    struct slice start = buffer_slice(&importer->bytes);
    bool is_ydf = slice_starts_with(start, YDF_HEADER);
    if (!is_ydf && !signature_check(start, spec->is_format_stated, error)) {
        return false;
    }
    if (spec->format == FORMAT_UNKNOWN) {
        spec->format = format_of_content(importer, start);
    }
    bool has_columns = spec->format != FORMAT_YDF && spec->format != FORMAT_LINES;
    bool needs_columns = spec->key != NULL || spec->value != NULL || spec->delimiter != 0 ||
                         (spec->needs_keys && spec->format == FORMAT_LINES);
    if (!has_columns && needs_columns) {
        return fail(error, "it is read as %s, without columns; give its --format",
                    spec->format == FORMAT_YDF ? "YDF" : "lines");
    }
    if (spec->format == FORMAT_YDF && spec->numbers_rows) {
        return fail(error, "it is read as YDF, whose records keep their keys; drop --row-numbers");
    }
    if (spec->format == FORMAT_YDF && (spec->skips_lines || spec->last_to_skip > 0)) {
        return fail(error, "it is read as YDF, which has no lines; drop %s",
                    spec->skips_lines ? "--skip-lines" : "--skip-last");
    }
    if (spec->format == FORMAT_YDF) {
        importer->position = YDF_HEADER.len;
        importer->key_form = importer->value_form = BYTE_FORM_TEXT;
        return is_ydf || fail(error, "it does not start as a YDF file of version 1 does");
    }
    spec->numbers_rows |= spec->ignores_key_column;
    if (!lines_init(&importer->lines, &importer->input, &importer->bytes, spec->encoding,
                    spec->last_to_skip, error)) {
        return false;
    }
    if (has_columns && spec->format != FORMAT_JSONL) {
        return import_table_open(importer, error);
    }
    return lines_skip_to(&importer->lines, spec->lines_to_skip, error) &&
           (!has_columns ||
            (lines_open_array(&importer->lines, error) && folders_open(importer, error)));
}

const char *import_choose_key(const struct import_spec *spec, enum schema_layout layout)
{
    const struct schema *table = spec->keyed_like;
    bool follows =
        spec->key == NULL && !spec->numbers_rows && table != NULL && table->layout == layout;
    const struct column *key = follows ? schema_first_key(table) : NULL;
    return key != NULL ? key->name.data : spec->key;
}

/* Whether the first rows show that the column named "key" holds no keys. */
static bool has_false_keys(const struct importer *importer)
{
    struct importer trial;
    importer_copy_init(&trial, importer);
    trial.lines = lines_preview(&importer->lines);
    trial.spec.needs_keys = true;
    struct slice_list keys = {0};
    struct import_record record;
    bool found;
    struct error ignored;
    while (keys.count < KEYS_TO_TRY && importer_next(&trial, &record, &found, &ignored) && found &&
           record.key.data != NULL) {
        slice_list_add(&keys, record.key);
    }
    slice_list_sort(&keys);
    bool is_false = trial.left_out.keyless > 0;
    for (size_t i = 1; i < keys.count; i++) {
        is_false |= slice_equal(keys.items[i - 1], keys.items[i]);
    }
    bool is_dump = importer->spec.format == FORMAT_JSONL
                       ? trial.has_values
                       : importer->value_column != IMPORT_NO_COLUMN && importer->spec.value == NULL;
    slice_list_fini(&keys);
    importer_copy_fini(&trial);
    return is_false && !is_dump;
}

static void open_columns(struct importer *importer)
{
    struct import_spec *spec = &importer->spec;
    if (spec->may_number_rows && spec->key == NULL && has_false_keys(importer)) {
        importer_note(importer, "the rows are numbered, as the column \"key\" repeats a cell or "
                                "lacks one");
        spec->numbers_rows = true;
        importer->key_column = IMPORT_NO_COLUMN;
    }
    if (spec->conversion == NULL) {
        return;
    }
    if (spec->format == FORMAT_JSONL) {
        const char *implied = spec->numbers_rows ? NULL : "key";
        const char *key = import_choose_key(spec, SCHEMA_JSON);
        importer->converter = converter_of_json(spec->conversion, key != NULL ? key : implied);
    } else {
        importer->converter = converter_of_table(spec->conversion, &importer->header,
                                                 importer->width, importer->key_column);
    }
}

struct importer *importer_new(FILE *file, const struct import_spec *spec, struct error *error)
{
    struct input input;
    input_init(&input, file);
    return importer_of_input(&input, &(struct buffer){0}, spec, error);
}

struct importer *importer_of_input(struct input *input, struct buffer *start,
                                   const struct import_spec *spec, struct error *error)
{
    struct importer *importer = memory_new(1, sizeof *importer);
    importer->spec = *spec;
    importer->key_form = spec->key_form;
    importer->value_form = spec->value_form;
    importer->input = *input;
    importer->bytes = *start;
    *input = (struct input){0};
    *start = (struct buffer){0};
    importer->input.interrupt = spec->interrupt;
    if (spec->piece_bytes != 0) {
        importer->input.piece_bytes = spec->piece_bytes;
    }
    if (!open_format(importer, error)) {
        importer_free(importer);
        return NULL;
    }
    if (importer->spec.format != FORMAT_YDF && importer->spec.format != FORMAT_LINES) {
        open_columns(importer);
    }
    return importer;
}

void importer_copy_init(struct importer *copy, const struct importer *original)
{
    *copy = (struct importer){
        .spec = original->spec,
        .records = original->records,
        .lines = {.ended = true,
                  .terminator = original->lines.terminator,
                  .number = original->lines.number,
                  .is_array = original->lines.is_array},
        .key_form = original->key_form,
        .value_form = original->value_form,
        .converter = original->converter,
        .folder_names = original->folder_names,
        .folder_values = original->folder_values,
        .dialect = original->dialect,
        .header = original->header,
        .width = original->width,
        .named_width = original->named_width,
        .value_width = original->value_width,
        .key_column = original->key_column,
        .value_column = original->value_column,
        .order = original->order,
        .doubts_quotes = original->doubts_quotes,
        .has_keys = original->has_keys,
        .has_values = original->has_values,
    };
    copy->spec.note = NULL;
}

void importer_copy_fini(struct importer *copy)
{
    csv_row_fini(&copy->row);
    csv_row_fini(&copy->written);
    buffer_fini(&copy->converted);
    buffer_fini(&copy->extended);
    survey_fini(&copy->survey);
    json_members_fini(&copy->members);
    json_members_fini(&copy->nested);
    buffer_fini(&copy->key_text);
    buffer_fini(&copy->value_text);
    buffer_fini(&copy->key_bytes);
    buffer_fini(&copy->value_bytes);
}

void importer_free(struct importer *importer)
{
    if (importer == NULL) {
        return;
    }
    importer_copy_fini(importer);
    csv_row_fini(&importer->header);
    schema_fini(&importer->names);
    free(importer->order);
    converter_free(importer->converter);
    slice_list_fini(&importer->folder_names);
    slice_list_fini(&importer->folder_values);
    buffer_fini(&importer->bytes);
    lines_fini(&importer->lines);
    input_fini(&importer->input);
    free(importer);
}

/* Lines are bytes, so those that are not UTF-8 are no error. */
static bool next_line(struct importer *importer, struct import_record *record, bool *found,
                      struct error *error)
{
    if (!lines_next(&importer->lines, &record->value, error)) {
        return false;
    }
    *found = record->value.data != NULL;
    importer->line = importer->lines.number;
    if (!importer->has_noted_encoding && !text_is_utf8(record->value)) {
        importer->has_noted_encoding = true;
        importer_note(importer,
                      "line %" PRIu64 " is not UTF-8, and is loaded as it is; --encoding "
                      "would convert the file",
                      importer->line);
    }
    return true;
}

/* `taken` is shorter than `count` only at the end of the file. */
static bool take_bytes(struct importer *importer, size_t count, struct slice *taken,
                       struct error *error)
{
    struct buffer *bytes = &importer->bytes;
    if (bytes->len - importer->position < count) {
        buffer_drop_front(bytes, importer->position);
        importer->position = 0;
        if (!input_fill(&importer->input, bytes, count, error)) {
            return false;
        }
    }
    *taken =
        slice_of(bytes->data + importer->position, MIN(count, bytes->len - importer->position));
    importer->position += taken->len;
    return true;
}

static bool next_ydf(struct importer *importer, struct import_record *record, bool *found,
                     struct error *error)
{
    importer->line = importer->records + 1;
    struct slice header;
    if (!take_bytes(importer, YDF_RECORD_HEADER_SIZE, &header, error)) {
        return false;
    }
    *found = header.len > 0;
    if (header.len < YDF_RECORD_HEADER_SIZE) {
        return !*found || fail(error, "record %" PRIu64 " is cut short", importer->line);
    }
    uint64_t key_len = load_u64(header.data + 2);
    uint64_t value_len = load_u64(header.data + 10);
    if (!slice_starts_with(header, YDF_RECORD_MARK) || key_len > MAX_YDF_RECORD ||
        value_len > MAX_YDF_RECORD) {
        return fail(error, "record %" PRIu64 " is damaged", importer->line);
    }
    struct slice body;
    if (!take_bytes(importer, key_len + value_len, &body, error)) {
        return false;
    }
    if (body.len < key_len + value_len) {
        return fail(error, "record %" PRIu64 " is cut short", importer->line);
    }
    *record = (struct import_record){slice_of(body.data, key_len), slice_after(body, key_len)};
    return true;
}

bool import_ask_for_key(const char *names, struct error *error)
{
    return fail(error, "name the column that holds the keys, as in --lookup FILE:COLUMN; it has %s",
                names);
}

const char *import_several_keys_hint(const char *name)
{
    return strchr(name, ',') == NULL
               ? ""
               : "; for a key of several columns, use `yakjob create` first, and no --key";
}

static bool is_keyless(const struct importer *importer, const struct import_record *record)
{
    return importer->spec.needs_keys && record->key.data != NULL &&
           text_trim(record->key).len == 0 && importer->spec.format != FORMAT_YDF;
}

bool importer_parse_cells(struct importer *importer, struct import_record *record,
                          struct error *error)
{
    if (importer->value_form != BYTE_FORM_TEXT &&
        !byte_form_parse(importer->value_form, record->value, &importer->value_bytes,
                         &record->value, error)) {
        return false;
    }
    if (record->key.data == NULL) {
        return true;
    }
    if (is_keyless(importer, record)) {
        return fail(error, "the key is blank");
    }
    if (!byte_form_parse(importer->key_form, record->key, &importer->key_bytes, &record->key,
                         error)) {
        return false;
    }
    importer->has_huge_key |=
        importer->key_form == BYTE_FORM_U64 && (record->key.data[0] & 0x80) != 0;
    return record->key.len > 0 || fail(error, "the key is empty");
}

static void note_count(const struct importer *importer, const char *what, uint64_t count,
                       const char *hint)
{
    if (count > 0) {
        importer_note(importer, "%s that were left out: %" PRIu64 "%s", what, count, hint);
    }
}

/* After the last record. */
static bool conclude(const struct importer *importer, struct error *error)
{
    const struct left_out *left_out = &importer->left_out;
    if (importer->ending == TOTALS_AT_TOTAL) {
        return fail(error,
                    "it ends in what looks like a total or a footnote, which would count as data; "
                    "pass %s--skip-last N to leave out its last N lines, or --totals keep",
                    importer->spec.totals == IMPORT_TOTALS_SKIP
                        ? ""
                        : "--totals skip to leave out the rows labelled Total, ");
    }
    if (importer->records == 0 && left_out->keyless > 0) {
        return fail(error, "no row has a key in \"%s\"",
                    text_show(slice_of_text(importer->spec.key ? importer->spec.key : "key")).text);
    }
    note_count(importer, "rows of empty cells", left_out->empty,
               "; --keep-empty-rows would load them");
    note_count(importer, "rows without a key", left_out->keyless, "");
    note_count(importer, "rows of totals", left_out->totals, "");
    if (importer->converter != NULL && importer->spec.note != NULL) {
        struct column_names changed = converter_changed(importer->converter);
        if (changed.text[0] != '\0') {
            importer_note(importer,
                          "numbers or dates were converted in %s; --as-is COLUMN "
                          "leaves a column as it is",
                          changed.text);
        }
    }
    return true;
}

bool importer_next(struct importer *importer, struct import_record *record, bool *found,
                   struct error *error)
{
    static import_reader *const readers[] = {
        [FORMAT_LINES] = next_line,       [FORMAT_CSV] = import_table_next,
        [FORMAT_TSV] = import_table_next, [FORMAT_JSONL] = import_json_next,
        [FORMAT_YDF] = next_ydf,
    };
    for (;; importer->left_out.keyless++) {
        *record = (struct import_record){0};
        if (!readers[importer->spec.format](importer, record, found, error)) {
            return false;
        }
        if (!*found) {
            return conclude(importer, error);
        }
        if (!is_keyless(importer, record)) {
            break;
        }
    }
    if (importer->records++ == 0) {
        importer->starts_with_object = slice_starts_with(record->value, slice_of_text("{"));
    }
    return importer_parse_cells(importer, record, error) ||
           fail(error, "%s: %s", importer_place(importer).text, error->message);
}

struct shown importer_place(const struct importer *importer)
{
    struct shown place;
    snprintf(place.text, sizeof place.text, "%s %" PRIu64,
             importer->spec.format == FORMAT_YDF ? "record" : lines_unit(&importer->lines),
             importer->line);
    return place;
}

uint64_t importer_position(const struct importer *importer)
{
    return importer->input.consumed;
}
