#include "jobd/jobs/alter/rewriter.h"

#include "api/common/records/key_show.h"
#include "jobd/jobs/alter/retype.h"

void rewriter_init(struct rewriter *rewriter, const struct plan *plan)
{
    const struct schema *from = &plan->from;
    *rewriter = (struct rewriter){
        .plan = plan,
        .key_cells = memory_new(from->count, sizeof *rewriter->key_cells),
        .stored = memory_new(from->count, sizeof *rewriter->stored),
        .cells = memory_new(plan->to.count, sizeof *rewriter->cells),
    };
    schema_copy_keys(&rewriter->keys, from);
    schema_copy_as_written(&rewriter->as_written, plan->only_checks ? &plan->to : from);
    decoder_init(&rewriter->decoder, &rewriter->as_written);
}

void rewriter_fini(struct rewriter *rewriter)
{
    schema_fini(&rewriter->keys);
    free(rewriter->key_cells);
    decoder_fini(&rewriter->decoder);
    schema_fini(&rewriter->as_written);
    free(rewriter->stored);
    free(rewriter->cells);
    encoder_fini(&rewriter->encoder);
    arena_fini(&rewriter->room);
    buffer_fini(&rewriter->scratch);
    buffer_fini(&rewriter->key);
}

/* Converts the cell of one of the new columns, if that needs it. */
static bool retype(struct rewriter *rewriter, size_t index, bool is_spelt, struct error *error)
{
    const struct plan *plan = rewriter->plan;
    const struct column *from = &plan->from.columns[plan->sources[index]];
    return !plan_converts(plan, index) ||
           retype_cell(&rewriter->cells[index], from, &plan->to.columns[index], is_spelt,
                       &rewriter->room, error);
}

static bool read_key(struct rewriter *rewriter, struct slice key, struct error *error)
{
    struct key_coding coding = rewriter->plan->coding;
    if (coding.form == KEY_DECLARED) {
        return row_decode(&rewriter->keys, key, slice_of(NULL, 0), rewriter->key_cells,
                          &rewriter->scratch, error);
    }
    enum column_type string = coding.type == COLUMN_BYTES ? COLUMN_BYTES : COLUMN_TEXT;
    rewriter->key_cells[0] = (struct cell){.type = string, .text = key};
    return coding.form == KEY_BYTES || coding.form == KEY_TEXT ||
           key_value_decode(rewriter->key_cells, coding, key) ||
           fail_as(error, ERROR_MISFIT, "it is not one of the table's keys");
}

/* Plain records keep their keys, so the new layout is either rows, or one whose keys are text. */
static bool move_key(struct rewriter *rewriter, struct slice key, struct error *error)
{
    const struct schema *to = &rewriter->plan->to;
    const struct cell *next = rewriter->key_cells;
    const struct cell *last = NULL;
    bool ok = read_key(rewriter, key, error);
    for (size_t i = 0; ok && i < to->count; i++) {
        if (column_is_key(&to->columns[i])) {
            rewriter->cells[i] = *next++;
            last = &rewriter->cells[i];
            ok = retype(rewriter, i, schema_stores_text(to), error);
        }
    }
    rewriter->key.len = 0;
    if (!ok || last == NULL) {
        return ok;
    }
    if (to->layout == SCHEMA_ROWS) {
        row_encode_key(to, rewriter->cells, &rewriter->key);
    } else if (last->type == COLUMN_BYTES) {
        buffer_append(&rewriter->key, last->text);
    } else {
        key_value_encode(last, KEY_TEXT, &rewriter->key);
    }
    return rewriter->key.len > 0 || fail_as(error, ERROR_MISFIT, "the key would be null");
}

/* A sum may outgrow the digits that its column allows one cell, and so may that of a mean. */
static bool retype_stored(struct rewriter *rewriter, size_t index, struct error *error)
{
    const struct plan *plan = rewriter->plan;
    const struct column *from = &plan->from.columns[plan->sources[index]];
    struct slice stored = rewriter->stored[plan->sources[index]];
    struct column to = plan->to.columns[index];
    to.precision =
        to.role == COLUMN_SUM || to.role == COLUMN_MEAN ? COLUMN_MAX_PRECISION : to.precision;
    struct cell cell;
    bool ok = (row_decode_stored(from, stored, &cell) ||
               fail_as(error, ERROR_MISFIT, "column \"%s\" has outgrown any type; drop it",
                       text_show(from->name).text)) &&
              retype_cell(&cell, from, &to, false, &rewriter->room, error);
    if (ok) {
        row_encode_stored(&to, &cell, stored, &rewriter->encoder.value);
    }
    return ok;
}

/* Cells that keep their type keep their bytes, in which a mean has its sum and its count. */
static bool rewrite_row(struct rewriter *rewriter, struct slice value, struct error *error)
{
    const struct plan *plan = rewriter->plan;
    struct buffer *out = &rewriter->encoder.value;
    out->len = 0;
    bool ok = row_split(&plan->from, value, rewriter->stored) ||
              fail_as(error, ERROR_MISFIT, "it is not a row of the table's columns");
    for (size_t i = 0; ok && i < plan->to.count; i++) {
        const struct column *column = &plan->to.columns[i];
        if (column_is_key(column)) {
            continue;
        }
        if (plan->sources[i] == PLAN_NO_SOURCE) {
            struct cell null = cell_null(column);
            row_encode_stored(column, &null, slice_of(NULL, 0), out);
        } else if (plan_converts(plan, i)) {
            ok = retype_stored(rewriter, i, error);
        } else {
            buffer_append(out, rewriter->stored[plan->sources[i]]);
        }
    }
    return ok;
}

/* Cells that keep their type keep their spelling. */
static bool rewrite_record(struct rewriter *rewriter, const struct change *record,
                           struct error *error)
{
    const struct plan *plan = rewriter->plan;
    bool is_csv = plan->from.layout == SCHEMA_CSV;
    bool ok = decoder_read(&rewriter->decoder, record->key, record->value, error);
    for (size_t i = 0; ok && i < plan->to.count; i++) {
        size_t source = plan->sources[i];
        struct cell *cell = &rewriter->cells[i];
        if (source == PLAN_NO_SOURCE) {
            *cell = cell_null(&plan->to.columns[i]);
            continue;
        }
        if (plan->moves_keys && column_is_key(&plan->to.columns[i])) {
            /* It has the key's cell, for as text two spellings would be two values. */
            continue;
        }
        *cell = rewriter->decoder.cells[source];
        /* Two quotes are an empty text only in a column that can hold one. */
        cell->is_null |= is_csv && cell->text.len == 0 &&
                         !column_type_is_string(plan->from.columns[source].type);
        ok = retype(rewriter, i, is_csv, error);
    }
    return ok && encoder_write(&rewriter->encoder, &plan->to, rewriter->cells, error);
}

/* A write would widen the unit of a time. */
static bool check_tuple(struct rewriter *rewriter, const struct change *record, struct error *error)
{
    const struct schema *to = &rewriter->plan->to;
    bool ok = decoder_try(&rewriter->decoder, record->key, record->value, error);
    for (size_t i = 0; ok && i < to->count; i++) {
        ok = cell_scale_of_seconds(&rewriter->decoder.cells[i]) <= to->columns[i].scale ||
             fail(error, "column \"%s\" needs the unit ns", text_show(to->columns[i].name).text);
    }
    return ok || fail_as(error, ERROR_MISFIT, "%s does not fit the new columns: %s",
                         key_show(to, record->key).text, error->message);
}

bool rewriter_convert(struct rewriter *rewriter, struct change *change, struct error *error)
{
    const struct plan *plan = rewriter->plan;
    if (plan->only_checks) {
        return change->kind == CHANGE_DELETE || check_tuple(rewriter, change, error);
    }
    arena_clear(&rewriter->room);
    bool ok = !plan->moves_keys || move_key(rewriter, change->key, error);
    if (ok && change->kind != CHANGE_DELETE) {
        ok = plan->from.layout == SCHEMA_ROWS ? rewrite_row(rewriter, change->value, error)
                                              : rewrite_record(rewriter, change, error);
        change->value = buffer_slice(&rewriter->encoder.value);
    }
    if (!ok) {
        return fail_more(error, "%s cannot be converted: %s",
                         key_show(&plan->from, change->key).text, error->message);
    }
    change->key = plan->moves_keys ? buffer_slice(&rewriter->key) : change->key;
    return true;
}
