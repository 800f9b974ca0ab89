#include "api/common/records/recoder.h"

#include "api/common/base/text.h"

void recoder_init(struct recoder *recoder, const struct schema *from, const struct schema *to)
{
    *recoder = (struct recoder){
        .to = to,
        .sources = memory_new(to->count, sizeof *recoder->sources),
        .cells = memory_new(to->count, sizeof *recoder->cells),
        .from = from,
        .was_empty = memory_new(to->count, sizeof *recoder->was_empty),
    };
    for (size_t i = 0; i < to->count; i++) {
        recoder->sources[i] = RECODER_NO_SOURCE;
        recoder->was_empty[i] = to->columns[i].trait == COLUMN_EMPTY;
    }
    schema_copy_as_written(&recoder->as_written, from);
    decoder_init(&recoder->decoder, &recoder->as_written);
}

void recoder_fini(struct recoder *recoder)
{
    free(recoder->sources);
    free(recoder->was_empty);
    encoder_fini(&recoder->encoder);
    free(recoder->cells);
    decoder_fini(&recoder->decoder);
    schema_fini(&recoder->as_written);
    arena_fini(&recoder->room);
}

static bool refuse_missing_key(const struct column *column, struct error *error)
{
    return fail_as(error, ERROR_MISFIT, "the key column \"%s\" is missing",
                   text_show(column->name).text);
}

bool recoder_pair_names(struct recoder *recoder, struct error *error)
{
    struct schema surplus = {0};
    schema_pair_names(recoder->to, recoder->from, recoder->sources, &surplus);
    bool ok = surplus.count == 0 ||
              fail_as(error, ERROR_MISFIT, "there is no column \"%s\"; the table has %s",
                      text_show(surplus.columns[0].name).text, schema_show_names(recoder->to).text);
    for (size_t i = 0; ok && i < recoder->to->count; i++) {
        const struct column *column = &recoder->to->columns[i];
        ok = recoder->sources[i] != RECODER_NO_SOURCE || !column_is_key(column) ||
             refuse_missing_key(column, error);
    }
    schema_fini(&surplus);
    return ok;
}

static void widen(struct recoder *recoder, size_t index, const struct cell *cell)
{
    struct column *column = &recoder->widened->columns[index];
    bool may_be_floats = schema_stores_text(recoder->to) && column->type == COLUMN_I64 &&
                         cell->type != COLUMN_I64 && !column_is_key(column);
    if (cell->is_null || (column->trait != COLUMN_EMPTY && !may_be_floats)) {
        return;
    }
    bool is_written = schema_stores_text(recoder->from) || cell->type == COLUMN_JSON ||
                      (may_be_floats && cell->type == COLUMN_TEXT);
    struct column found = is_written
                              ? decoder_infer_type(cell)
                              : column_as_read(&recoder->from->columns[recoder->sources[index]]);
    if (cell->type == COLUMN_JSON && cell->text.data[0] == '"' && !may_be_floats &&
        !schema_stores_text(recoder->from)) {
        /* Only in a file can "nan" stand for a number that JSON lacks. */
        found.type = COLUMN_TEXT;
    }
    bool is_wide = found.trait == COLUMN_WIDE && schema_stores_text(recoder->to);
    found.trait = is_wide ? COLUMN_WIDE : COLUMN_PLAIN;
    struct cell whole = *cell;
    struct error ignored;
    if (found.type == COLUMN_DECIMAL && found.precision == COLUMN_MAX_PRECISION && !may_be_floats &&
        schema_stores_text(recoder->to)) {
        /* Its places may be only those of the first value, so leave room for later ones. */
        struct column usual = column_of(COLUMN_DECIMAL, found.role);
        if (found.scale < usual.scale && cell_convert(&whole, &usual, &recoder->room, &ignored)) {
            found.scale = usual.scale;
        }
    }
    if (!may_be_floats || !cell_convert(&whole, column, &recoder->room, &ignored)) {
        column_widen(column, &found, schema_stores_text(recoder->to));
    }
}

static bool encode(struct recoder *recoder, struct error *error)
{
    for (size_t i = 0; recoder->widened != NULL && i < recoder->to->count; i++) {
        const struct cell *cell = &recoder->cells[i];
        struct column *column = &recoder->widened->columns[i];
        if (cell->nanos != 0 && !cell->is_null && column_type_has_seconds(cell->type)) {
            column->scale = MAX(column->scale, cell_scale_of_seconds(cell));
        }
    }
    return encoder_write(&recoder->encoder, recoder->to, recoder->cells, error);
}

bool recoder_take_row(struct recoder *recoder, const struct row_batch *batch, size_t row,
                      struct error *error)
{
    arena_clear(&recoder->room);
    for (size_t i = 0; i < recoder->to->count; i++) {
        const struct column *column = &recoder->to->columns[i];
        struct cell *cell = &recoder->cells[i];
        if (recoder->sources[i] == RECODER_NO_SOURCE) {
            *cell = cell_null(column);
            continue;
        }
        row_batch_get(batch, recoder->sources[i], row, cell);
        cell->is_null |= cell->type == COLUMN_JSON && column->type != COLUMN_JSON &&
                         slice_is(cell->text, "null");
        if (recoder->widened != NULL) {
            widen(recoder, i, cell);
        }
        bool is_json = column->type == COLUMN_JSON &&
                       recoder->from->columns[recoder->sources[i]].trait == COLUMN_SPELT;
        if (is_json ? !recoder_convert(cell, column, true, &recoder->room, error)
                    : !cell_convert(cell, column, &recoder->room, error)) {
            return false;
        }
    }
    return encode(recoder, error);
}

/* Nobody chose such a type, so it may not make a number of a code such as 00501. */
static bool check_guess(const struct column *column, const struct cell *given, struct error *error)
{
    return given->is_null || column_type_is_string(column->type) ||
           decoder_infer_type(given).type != COLUMN_TEXT ||
           fail_as(error, ERROR_MISFIT,
                   "column \"%s\" took the type %s from an earlier row, and %s is text; first "
                   "give it a type with alter",
                   text_show(column->name).text, column_show_type(column).text,
                   text_show(given->text).text);
}

bool recoder_convert(struct cell *cell, const struct column *column, bool is_spelt,
                     struct arena *room, struct error *error)
{
    if (cell->is_null || cell->type != COLUMN_TEXT || !(is_spelt || column->type == COLUMN_JSON)) {
        return cell_convert(cell, column, room, error);
    }
    struct cell given = *cell;
    return cell_read(cell, column, given.text, room) || cell_refuse(&given, column, error);
}

static bool take_cell(struct recoder *recoder, size_t index, struct error *error)
{
    const struct column *column = &recoder->to->columns[index];
    struct cell *cell = &recoder->cells[index];
    size_t source = recoder->sources[index];
    const struct cell *given = &recoder->decoder.cells[source];
    enum schema_layout layout = recoder->from->layout;
    *cell = *given;
    bool is_json_key = layout == SCHEMA_JSON && column_is_key(column);
    if (is_json_key && given->is_null && given->text.len == 0) {
        return refuse_missing_key(column, error);
    }
    if (recoder->widened != NULL) {
        widen(recoder, index, given);
    }
    if (schema_stores_text(recoder->from) && layout == recoder->to->layout && !is_json_key &&
        column_is_like(column, &recoder->from->columns[source])) {
        return true;
    }
    if (recoder->was_empty[index] && schema_stores_text(recoder->from) &&
        !check_guess(column, given, error)) {
        return false;
    }
    return recoder_convert(cell, column, layout == SCHEMA_CSV, &recoder->room, error);
}

bool recoder_take_record(struct recoder *recoder, struct slice key, struct slice value,
                         struct error *error)
{
    arena_clear(&recoder->room);
    bool ok = decoder_try(&recoder->decoder, key, value, error);
    for (size_t i = 0; ok && i < recoder->to->count; i++) {
        if (recoder->sources[i] == RECODER_NO_SOURCE) {
            recoder->cells[i] = cell_null(&recoder->to->columns[i]);
        } else {
            ok = take_cell(recoder, i, error);
        }
    }
    return ok && encode(recoder, error);
}
