#include "api/cli/formats/columns/decoder.h"

#include "api/cli/formats/columns/date.h"
#include "api/cli/formats/columns/numeral.h"
#include "api/common/base/text.h"
#include "api/common/records/key_show.h"

void decoder_init(struct decoder *decoder, const struct schema *schema)
{
    *decoder = (struct decoder){
        .schema = schema,
        .cells = memory_new(schema->count, sizeof *decoder->cells),
    };
}

void decoder_fini(struct decoder *decoder)
{
    free(decoder->cells);
    buffer_fini(&decoder->scratch);
    json_members_fini(&decoder->json);
    name_index_fini(&decoder->index);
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

/* Gives the cell this type, or else one that can hold it. In place, as a copy would stall. */
static inline void read_cell(struct cell *cell, enum column_type type, struct slice text)
{
    *cell = (struct cell){.type = COLUMN_TEXT, .text = text};
    if (type == COLUMN_I64 || type == COLUMN_F64) {
        read_number(cell, type);
    } else if (type == COLUMN_TIME && date_read(text, false, &cell->i64)) {
        cell->type = COLUMN_TIME;
    }
}

static struct cell null_of(const struct column *column)
{
    return (struct cell){.is_null = true, .type = column->type};
}

/* Takes a cell off a row that starts with its quote. `scratch` has room for it. */
static bool take_quoted(struct slice *rest, struct buffer *scratch, struct slice *text)
{
    size_t start = scratch->len;
    for (size_t at = 1; at < rest->len; at++) {
        bool is_quote = rest->data[at] == '"';
        if (is_quote && (at + 1 == rest->len || rest->data[at + 1] != '"')) {
            *text = slice_of(scratch->data + start, scratch->len - start);
            *rest = slice_after(*rest, at + 1);
            return rest->len == 0 || rest->data[0] == ',';
        }
        buffer_append_byte(scratch, (uint8_t)rest->data[at]);
        at += is_quote;
    }
    return false;
}

static struct slice take_bare(struct slice *rest)
{
    struct slice text = slice_cut(&(struct slice){rest->data, rest->len}, ',');
    *rest = slice_after(*rest, text.len);
    return text;
}

static bool read_csv(struct decoder *decoder, struct slice rest)
{
    /* Earlier cells point into the scratch, so it must not move. */
    decoder->scratch.len = 0;
    buffer_extend(&decoder->scratch, rest.len);
    decoder->scratch.len = 0;
    for (size_t i = 0; i < decoder->schema->count; i++) {
        const struct column *column = &decoder->schema->columns[i];
        if (i > 0 && rest.len == 0) {
            return false;
        }
        rest = slice_after(rest, i > 0);
        struct slice text;
        bool is_quoted = rest.len > 0 && rest.data[0] == '"';
        if (!is_quoted) {
            text = take_bare(&rest);
        } else if (!take_quoted(&rest, &decoder->scratch, &text)) {
            return false;
        }
        bool is_null = text.len == 0 && !(is_quoted && column->type == COLUMN_TEXT);
        if (is_null) {
            decoder->cells[i] = null_of(column);
        } else {
            read_cell(&decoder->cells[i], column->type, text);
        }
    }
    return rest.len == 0;
}

static void read_member(struct cell *cell, const struct column *column,
                        const struct json_member *member)
{
    if (member->kind == MEMBER_NULL) {
        *cell = null_of(column);
        return;
    }
    bool is_typed = member->kind == (column->type == COLUMN_TIME ? MEMBER_STRING : MEMBER_NUMBER);
    read_cell(cell, is_typed ? column->type : COLUMN_TEXT, member->text);
}

static bool read_json(struct decoder *decoder, struct slice value)
{
    const struct schema *schema = decoder->schema;
    if (!text_is_utf8(value) || !json_members_read(&decoder->json, value)) {
        return false;
    }
    for (size_t i = 0; i < schema->count; i++) {
        decoder->cells[i] = null_of(&schema->columns[i]);
    }
    const struct json_member *members = decoder->json.items;
    size_t next = 0;
    for (size_t i = 0; schema->count > 0 && i < decoder->json.count; i++) {
        size_t column = name_index_find(&decoder->index, schema, members[i].name, next);
        if (column == NAME_INDEX_NONE) {
            return false;
        }
        read_member(&decoder->cells[column], &schema->columns[column], &members[i]);
        next = column + 1;
    }
    return true;
}

static bool read_plain(struct decoder *decoder, struct slice key, struct slice value)
{
    for (size_t i = 0; i < decoder->schema->count; i++) {
        const struct column *column = &decoder->schema->columns[i];
        struct slice bytes = column_is_key(column) ? key : value;
        struct cell *cell = &decoder->cells[i];
        *cell = (struct cell){.type = column->type};
        if (column->type == COLUMN_TEXT) {
            cell->text = bytes;
            continue;
        }
        if (bytes.len != 8) {
            return false;
        }
        uint64_t word = load_u64(bytes.data);
        word = column_is_key(column) ? __builtin_bswap64(word) : word;
        cell->i64 = (int64_t)word;
        memcpy(&cell->f64, &word, sizeof word);
    }
    return true;
}

bool decoder_read(struct decoder *decoder, struct slice key, struct slice value,
                  struct error *error)
{
    bool ok;
    switch (decoder->schema->layout) {
    case SCHEMA_ROWS:
        return row_decode(decoder->schema, key, value, decoder->cells, &decoder->scratch, error);
    case SCHEMA_CSV:
        ok = read_csv(decoder, value);
        break;
    case SCHEMA_JSON:
        ok = read_json(decoder, value);
        break;
    default:
        ok = read_plain(decoder, key, value);
        break;
    }
    return ok || fail(error, "the record under %s is not a row of the table's columns",
                      key_show(decoder->schema, key).text);
}
