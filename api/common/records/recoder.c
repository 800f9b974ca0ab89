#include "api/common/records/recoder.h"

#include "api/common/base/text.h"

void recoder_init(struct recoder *recoder, const struct schema *from, const struct schema *to)
{
    *recoder = (struct recoder){
        .to = to,
        .sources = memory_new(to->count, sizeof *recoder->sources),
        .cells = memory_new(to->count, sizeof *recoder->cells),
        .from = from,
    };
    for (size_t i = 0; i < to->count; i++) {
        recoder->sources[i] = RECODER_NO_SOURCE;
    }
    schema_copy(&recoder->as_written, from);
    struct column written = {.type = from->layout == SCHEMA_JSON ? COLUMN_JSON : COLUMN_TEXT};
    for (size_t i = 0; schema_stores_text(from) && i < from->count; i++) {
        column_take_type(&recoder->as_written.columns[i], &written);
    }
    decoder_init(&recoder->decoder, &recoder->as_written);
}

void recoder_fini(struct recoder *recoder)
{
    free(recoder->sources);
    encoder_fini(&recoder->encoder);
    free(recoder->cells);
    decoder_fini(&recoder->decoder);
    schema_fini(&recoder->as_written);
    arena_fini(&recoder->room);
}

static void pair(struct recoder *recoder, bool *is_taken,
                 bool (*is_same)(struct slice, struct slice))
{
    const struct schema *from = recoder->from;
    for (size_t i = 0; i < recoder->to->count; i++) {
        for (size_t at = 0; recoder->sources[i] == RECODER_NO_SOURCE && at < from->count; at++) {
            if (!is_taken[at] && is_same(recoder->to->columns[i].name, from->columns[at].name)) {
                is_taken[at] = true;
                recoder->sources[i] = at;
            }
        }
    }
}

bool recoder_pair_names(struct recoder *recoder, struct error *error)
{
    bool *is_taken = memory_new(recoder->from->count, sizeof *is_taken);
    pair(recoder, is_taken, slice_equal);
    pair(recoder, is_taken, text_equal_nocase);
    bool ok = true;
    for (size_t i = 0; ok && i < recoder->from->count; i++) {
        ok = is_taken[i] ||
             fail_as(error, ERROR_MISFIT, "there is no column \"%s\"; the table has %s",
                     text_show(recoder->from->columns[i].name).text,
                     schema_show_names(recoder->to).text);
    }
    for (size_t i = 0; ok && i < recoder->to->count; i++) {
        const struct column *column = &recoder->to->columns[i];
        ok = recoder->sources[i] != RECODER_NO_SOURCE || !column_is_key(column) ||
             fail_as(error, ERROR_MISFIT, "the key column \"%s\" is missing",
                     text_show(column->name).text);
    }
    free(is_taken);
    return ok;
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
        if (!cell_convert(cell, column, &recoder->room, error)) {
            return false;
        }
    }
    return encoder_write(&recoder->encoder, recoder->to, recoder->cells, error);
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
    if (schema_stores_text(recoder->from) && layout == recoder->to->layout && !is_json_key &&
        column_is_like(column, &recoder->from->columns[source])) {
        return true;
    }
    bool is_written = column->type == COLUMN_JSON || layout == SCHEMA_CSV;
    if (!given->is_null && given->type == COLUMN_TEXT && is_written) {
        return cell_read(cell, column, given->text, &recoder->room) ||
               cell_refuse(given, column, error);
    }
    return cell_convert(cell, column, &recoder->room, error);
}

bool recoder_take_record(struct recoder *recoder, struct slice key, struct slice value,
                         struct error *error)
{
    arena_clear(&recoder->room);
    bool ok = decoder_read(&recoder->decoder, key, value, error);
    for (size_t i = 0; ok && i < recoder->to->count; i++) {
        if (recoder->sources[i] == RECODER_NO_SOURCE) {
            recoder->cells[i] = cell_null(&recoder->to->columns[i]);
        } else {
            ok = take_cell(recoder, i, error);
        }
    }
    return ok && encoder_write(&recoder->encoder, recoder->to, recoder->cells, error);
}
