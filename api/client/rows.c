/* Rows as cells with names. They cross the wire as batches. */
#include <stdio.h>

#include "api/client/call.h"

static const enum column_type type_of_kind[] = {
    [YAKJOB_NULL] = COLUMN_TEXT, [YAKJOB_TEXT] = COLUMN_TEXT, [YAKJOB_BYTES] = COLUMN_BYTES,
    [YAKJOB_JSON] = COLUMN_JSON, [YAKJOB_BOOL] = COLUMN_BOOL, [YAKJOB_I64] = COLUMN_I64,
    [YAKJOB_F64] = COLUMN_F64,
};

struct yakjob_cell yakjob_cell_text(const char *name, const char *text)
{
    return text != NULL ? (struct yakjob_cell){name, YAKJOB_TEXT, .text = yakjob_text(text)}
                        : (struct yakjob_cell){.name = name};
}

struct yakjob_cell yakjob_cell_i64(const char *name, int64_t number)
{
    return (struct yakjob_cell){name, YAKJOB_I64, .i64 = number};
}

struct yakjob_cell yakjob_cell_f64(const char *name, double number)
{
    return (struct yakjob_cell){name, YAKJOB_F64, .f64 = number};
}

const struct yakjob_cell *yakjob_row_find(const struct yakjob_row *row, const char *name)
{
    for (size_t i = 0; i < row->count; i++) {
        if (row->cells[i].name != NULL && strcmp(row->cells[i].name, name) == 0) {
            return &row->cells[i];
        }
    }
    return NULL;
}

static bool has_names_of(const struct yakjob_row *row, const struct yakjob_row *other)
{
    bool has = row->count == other->count;
    for (size_t i = 0; has && i < row->count; i++) {
        const char *name = row->cells[i].name;
        const char *own = other->cells[i].name;
        has = name == own || (name != NULL && own != NULL && strcmp(name, own) == 0);
    }
    return has;
}

/* How many rows from the first on have the same names, and but for nulls the same `kinds`. */
static size_t count_alike(const struct yakjob_row *rows, size_t count, enum yakjob_kind *kinds)
{
    size_t alike = 0;
    for (; alike < count && has_names_of(&rows[alike], rows); alike++) {
        const struct yakjob_cell *cells = rows[alike].cells;
        for (size_t i = 0; i < rows->count; i++) {
            if (cells[i].kind != kinds[i] && cells[i].kind != YAKJOB_NULL &&
                kinds[i] != YAKJOB_NULL) {
                return alike;
            }
        }
        for (size_t i = 0; i < rows->count; i++) {
            kinds[i] = kinds[i] == YAKJOB_NULL ? cells[i].kind : kinds[i];
        }
    }
    return alike;
}

/* Adds as many of the rows as one batch can have, and gives their number. */
static size_t add_rows(struct message *request, const struct yakjob_row *rows, size_t count)
{
    size_t width = rows->count;
    enum yakjob_kind *kinds = memory_new(width + 1, sizeof *kinds);
    count = count_alike(rows, count, kinds);
    struct schema columns = {0};
    for (size_t i = 0; i < width; i++) {
        const char *name = rows->cells[i].name;
        char place[24];
        snprintf(place, sizeof place, "#%zu", i + 1);
        schema_add(&columns, slice_of_text(name != NULL ? name : place), type_of_kind[kinds[i]],
                   COLUMN_LAST);
    }
    struct row_builder builder;
    row_builder_init(&builder, &columns);
    struct cell *cells = memory_new(width + 1, sizeof *cells);
    for (const struct yakjob_row *row = rows; row < rows + count; row++) {
        for (size_t i = 0; i < width; i++) {
            const struct yakjob_cell *given = &row->cells[i];
            cells[i] = (struct cell){.is_null = given->kind == YAKJOB_NULL,
                                     .type = type_of_kind[given->kind],
                                     .i64 = given->i64,
                                     .f64 = given->f64,
                                     .text = slice_of_bytes(given->text)};
        }
        struct error never;
        row_builder_add(&builder, cells, &never);
    }
    row_builder_seal(&builder);
    message_add_all(request, &(struct slice_list){builder.frames, builder.frame_count, 0});
    row_builder_fini(&builder);
    free(cells);
    schema_fini(&columns);
    free(kinds);
    return count;
}

enum yakjob_result yakjob_upsert(struct yakjob_client *client, uint32_t table,
                                 const struct yakjob_row *rows, size_t count, unsigned flags)
{
    if (count == 0) {
        return YAKJOB_OK;
    }
    struct message request = call_start_on_table(client, YAKJOB_WRITE_ROWS, flags, table);
    for (size_t i = 0; i < count;) {
        i += add_rows(&request, rows + i, count - i);
    }
    return call_finish(client, &request, CALL_ONCE, 0);
}

enum yakjob_result yakjob_delete_rows(struct yakjob_client *client, uint32_t table,
                                      const struct yakjob_row *keys, size_t count, unsigned flags)
{
    return yakjob_upsert(client, table, keys, count, flags | YAKJOB_WRITE_DELETE);
}

enum yakjob_result yakjob_get_row(struct yakjob_client *client, uint32_t table,
                                  const struct yakjob_row *key, struct yakjob_row *row)
{
    struct message request = call_start_on_table(client, YAKJOB_READ_ROWS, 0, table);
    add_rows(&request, key, 1);
    *row = (struct yakjob_row){0};
    struct yakjob_batch found;
    enum yakjob_result result = batch_finish_read(client, &request, &found);
    return result == YAKJOB_OK && found.rows > 0 ? yakjob_batch_row(client, &found, 0, row)
                                                 : result;
}

void row_cells_fini(struct row_cells *row)
{
    buffer_fini(&row->columns_text);
    schema_fini(&row->columns);
    free(row->cells);
    buffer_fini(&row->texts);
    *row = (struct row_cells){0};
}

static bool take_columns(struct row_cells *row, const struct yakjob_batch *batch,
                         struct error *error)
{
    if (row->cells != NULL && slice_is(buffer_slice(&row->columns_text), batch->columns)) {
        return true;
    }
    row_cells_fini(row);
    buffer_set(&row->columns_text, slice_of_text(batch->columns));
    bool ok = schema_parse(&row->columns, buffer_slice(&row->columns_text), error);
    row->cells = ok ? memory_new(row->columns.count + 1, sizeof *row->cells) : NULL;
    return ok;
}

/* Its text is appended to `texts`, which may yet move. */
static struct yakjob_cell show_cell(const struct cell *cell, struct buffer *texts)
{
    struct yakjob_cell shown = {0};
    if (!cell->is_null) {
        shown.kind = YAKJOB_F64;
        while (shown.kind > YAKJOB_TEXT && type_of_kind[shown.kind] != cell->type) {
            shown.kind--;
        }
        shown.i64 = shown.kind == YAKJOB_I64 || shown.kind == YAKJOB_BOOL ? cell->i64 : 0;
        shown.f64 = shown.kind == YAKJOB_F64 ? cell->f64 : (double)shown.i64;
    }
    size_t start = texts->len;
    cell_write_field(cell, texts);
    shown.text.len = texts->len - start;
    buffer_append_byte(texts, '\0');
    return shown;
}

enum yakjob_result yakjob_batch_row(struct yakjob_client *client, const struct yakjob_batch *batch,
                                    size_t index, struct yakjob_row *row)
{
    struct row_cells *own = &client->row;
    struct error *error = &client->settings.error;
    *row = (struct yakjob_row){0};
    if (index >= batch->rows) {
        error_set(error, ERROR_BAD_REQUEST, "the batch has only %zu rows", batch->rows);
        return YAKJOB_FAILED;
    }
    if (!take_columns(own, batch, error)) {
        return YAKJOB_FAILED;
    }
    struct row_batch view = {&own->columns, batch->rows, (const struct row_array *)batch->arrays};
    size_t count = MIN(own->columns.count, batch->count);
    own->texts.len = 0;
    for (size_t i = 0; i < count; i++) {
        struct cell cell;
        row_batch_get(&view, i, index, &cell);
        own->cells[i] = show_cell(&cell, &own->texts);
        own->cells[i].name = own->columns.columns[i].name.data;
    }
    for (size_t i = 0, at = 0; i < count; at += own->cells[i++].text.len + 1) {
        own->cells[i].text.data = own->texts.data + at;
    }
    *row = (struct yakjob_row){own->cells, count};
    return YAKJOB_OK;
}
