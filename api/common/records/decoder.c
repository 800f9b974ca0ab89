#include "api/common/records/decoder.h"

#include <math.h>

#include "api/common/base/text.h"
#include "api/common/records/csv_row.h"
#include "api/common/records/key_show.h"
#include "api/common/records/numeral.h"
#include "api/common/records/scalephant_row.h"
#include "api/common/records/tarantool_row.h"

void decoder_init(struct decoder *decoder, const struct schema *schema)
{
    *decoder = (struct decoder){
        .schema = schema,
        .cells = memory_new(schema->count, sizeof *decoder->cells),
    };
    if (schema->layout == SCHEMA_CSV) {
        decoder->texts = memory_new(schema->count + CSV_SPARE_CELLS, sizeof *decoder->texts);
    }
}

void decoder_fini(struct decoder *decoder)
{
    free(decoder->cells);
    arena_fini(&decoder->room);
    buffer_fini(&decoder->scratch);
    free(decoder->texts);
    json_members_fini(&decoder->json);
    name_index_fini(&decoder->index);
}

static bool is_wanted(const struct decoder *decoder, size_t column)
{
    return decoder->is_wanted == NULL || decoder->is_wanted[column];
}

static void read_number(struct cell *cell, enum column_type type)
{
    struct numeral numeral = numeral_read(cell->text);
    cell->i64 = numeral.integer;
    cell->f64 = numeral.real;
    if (numeral.kind == NUMERAL_INTEGER) {
        cell->type = type;
    } else if (numeral.kind != NUMERAL_TEXT) {
        cell->type = numeral.kind == NUMERAL_REAL ? COLUMN_F64 : COLUMN_I64;
    }
}

/* Gives the cell the column's type, or else one that can hold it. In place, as a copy would stall.
 */
static inline void read_cell(struct decoder *decoder, size_t index, struct slice text)
{
    const struct column *column = &decoder->schema->columns[index];
    struct cell *cell = &decoder->cells[index];
    *cell = (struct cell){.type = COLUMN_TEXT, .text = text};
    if (column->type == COLUMN_I64 || column->type == COLUMN_F64) {
        read_number(cell, column->type);
    } else if (column->type != COLUMN_TEXT) {
        if (!cell_read(cell, column, text, &decoder->room)) {
            *cell = (struct cell){.type = COLUMN_TEXT};
        }
        cell->text = cell->type == COLUMN_BYTES || cell->type == COLUMN_JSON ? cell->text : text;
    }
}

static bool read_csv(struct decoder *decoder, struct slice value, struct error *error)
{
    const struct schema *schema = decoder->schema;
    size_t count = csv_row_split(value, decoder->texts, schema->count, &decoder->room);
    if (count == CSV_BAD_QUOTES) {
        return fail(error, "a quote does not close at the end of its cell");
    }
    if (count != schema->count) {
        return fail(error, "it has %zu cell%s for %zu columns", count, count == 1 ? "" : "s",
                    schema->count);
    }
    for (size_t i = 0; i < count; i++) {
        const struct column *column = &schema->columns[i];
        if (!is_wanted(decoder, i)) {
            continue;
        }
        if (csv_row_is_null(decoder->texts[i], column_type_is_string(column->type))) {
            decoder->cells[i] = cell_null(column);
        } else {
            read_cell(decoder, i, decoder->texts[i]);
        }
    }
    return true;
}

static enum member_kind kind_for(enum column_type type)
{
    if (type == COLUMN_BOOL) {
        return MEMBER_OTHER;
    }
    return column_type_is_number(type) ? MEMBER_NUMBER : MEMBER_STRING;
}

/* JSON has no number for NaN and the infinities, so they are written as strings such as "nan". */
static bool is_quoted_float(struct slice json)
{
    if (json.len < 2 || json.data[0] != '"') {
        return false;
    }
    struct numeral inside = numeral_read(slice_of(json.data + 1, json.len - 2));
    return inside.kind == NUMERAL_REAL && !isfinite(inside.real);
}

static void read_member(struct decoder *decoder, size_t index, const struct json_member *member)
{
    const struct column *column = &decoder->schema->columns[index];
    struct cell *cell = &decoder->cells[index];
    if (column->type == COLUMN_JSON) {
        *cell = (struct cell){
            .is_null = member->kind == MEMBER_NULL, .type = COLUMN_JSON, .text = member->source};
    } else if (member->kind == MEMBER_NULL) {
        *cell = cell_null(column);
    } else if (member->kind == kind_for(column->type) ||
               (column_type_is_number(column->type) && is_quoted_float(member->source))) {
        read_cell(decoder, index, member->text);
    } else {
        *cell = (struct cell){.type = COLUMN_TEXT, .text = member->text};
    }
}

static bool read_json(struct decoder *decoder, struct slice value, struct error *error)
{
    const struct schema *schema = decoder->schema;
    struct json_members *json = &decoder->json;
    if (!text_is_utf8(value)) {
        return fail(error, "it is not UTF-8");
    }
    if (!json_members_read(json, value)) {
        return fail(error, "as JSON, it needs %s at byte %zu", json->expected, json->offset + 1);
    }
    for (size_t i = 0; i < schema->count; i++) {
        if (is_wanted(decoder, i)) {
            decoder->cells[i] = cell_null(&schema->columns[i]);
        }
    }
    size_t next = 0;
    decoder->has_unordered_members = false;
    for (size_t i = 0; schema->count > 0 && i < json->count; i++) {
        size_t column = name_index_find(&decoder->index, schema, json->items[i].name, next);
        if (column == NAME_INDEX_NONE) {
            return fail(error, "it has the member \"%s\"", text_show(json->items[i].name).text);
        }
        if (is_wanted(decoder, column)) {
            read_member(decoder, column, &json->items[i]);
        }
        decoder->has_unordered_members |= column < next;
        next = column + 1;
    }
    return true;
}

static bool read_plain(struct decoder *decoder, struct slice key, struct slice value,
                       struct error *error)
{
    for (size_t i = 0; i < decoder->schema->count; i++) {
        const struct column *column = &decoder->schema->columns[i];
        struct slice bytes = column_is_key(column) ? key : value;
        struct cell *cell = &decoder->cells[i];
        *cell = (struct cell){.type = column->type};
        if (column_type_is_string(column->type)) {
            cell->text = bytes;
            continue;
        }
        if (bytes.len != sizeof(uint64_t)) {
            return fail(error, "it has %zu bytes for the %s in column \"%s\"", bytes.len,
                        column_type_name(column->type), text_show(column->name).text);
        }
        uint64_t word = load_u64(bytes.data);
        word = column_is_key(column) ? __builtin_bswap64(word) : word;
        cell->i64 = (int64_t)word;
        memcpy(&cell->f64, &word, sizeof word);
    }
    return true;
}

bool decoder_try(struct decoder *decoder, struct slice key, struct slice value, struct error *error)
{
    if (decoder->room.used > 0) {
        arena_clear(&decoder->room);
    }
    switch (decoder->schema->layout) {
    case SCHEMA_ROWS:
        return row_decode(decoder->schema, key, value, decoder->cells, &decoder->scratch, error);
    case SCHEMA_CSV:
        return read_csv(decoder, value, error);
    case SCHEMA_JSON:
        return read_json(decoder, value, error);
    case SCHEMA_TARANTOOL:
        return tarantool_row_decode(decoder->schema, key, value, decoder->cells, &decoder->room,
                                    &decoder->scratch, error);
    case SCHEMA_SCALEPHANT:
        return scalephant_row_decode(decoder->schema, key, value, decoder->cells, &decoder->room,
                                     &decoder->scratch, error);
    default:
        return read_plain(decoder, key, value, error);
    }
}

bool decoder_read(struct decoder *decoder, struct slice key, struct slice value,
                  struct error *error)
{
    return decoder_try(decoder, key, value, error) ||
           (decoder->schema->layout != SCHEMA_ROWS &&
            fail_as(error, ERROR_MISFIT,
                    "the record under %s is not a row of the table's columns: %s",
                    key_show(decoder->schema, key).text, error->message));
}

struct column decoder_infer_type(const struct cell *written)
{
    if (written->is_null) {
        return (struct column){.type = COLUMN_TEXT, .trait = COLUMN_EMPTY};
    }
    char first = written->type == COLUMN_JSON ? written->text.data[0] : '\0';
    if (first == '{' || first == '[' || first == 't' || first == 'f') {
        return (struct column){.type = first == 't' || first == 'f' ? COLUMN_BOOL : COLUMN_JSON};
    }
    bool is_quoted = first == '"' && is_quoted_float(written->text);
    enum numeral_kind kind = is_quoted ? NUMERAL_REAL : numeral_read(written->text).kind;
    if (kind == NUMERAL_INTEGER || kind == NUMERAL_WIDE) {
        return (struct column){.type = COLUMN_I64,
                               .trait = kind == NUMERAL_WIDE ? COLUMN_WIDE : COLUMN_PLAIN};
    }
    return (struct column){.type = kind == NUMERAL_REAL ? COLUMN_F64 : COLUMN_TEXT};
}
