/* Single rows, as cells with names. Each crosses the wire as a batch. */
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

static void add_row(struct message *request, const struct yakjob_row *row)
{
    struct schema columns = {0};
    struct cell *cells = memory_new(row->count + 1, sizeof *cells);
    for (size_t i = 0; i < row->count; i++) {
        const struct yakjob_cell *given = &row->cells[i];
        char place[24];
        snprintf(place, sizeof place, "#%zu", i + 1);
        cells[i] = (struct cell){.is_null = given->kind == YAKJOB_NULL,
                                 .type = type_of_kind[given->kind],
                                 .i64 = given->i64,
                                 .f64 = given->f64,
                                 .text = slice_of_bytes(given->text)};
        schema_add(&columns, slice_of_text(given->name != NULL ? given->name : place),
                   cells[i].type, COLUMN_LAST);
    }
    struct row_builder builder;
    row_builder_init(&builder, &columns);
    struct error never;
    row_builder_add(&builder, cells, &never);
    row_builder_seal(&builder);
    message_add_all(request, &(struct slice_list){builder.frames, builder.frame_count, 0});
    row_builder_fini(&builder);
    free(cells);
    schema_fini(&columns);
}

enum yakjob_result yakjob_upsert(struct yakjob_client *client, uint32_t table,
                                 const struct yakjob_row *rows, size_t count, unsigned flags)
{
    if (count == 0) {
        return YAKJOB_OK;
    }
    struct message request = call_start_on_table(client, YAKJOB_WRITE_ROWS, flags, table);
    for (size_t i = 0; i < count; i++) {
        add_row(&request, &rows[i]);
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
    add_row(&request, key);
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
    if (shown.kind == YAKJOB_BYTES) {
        buffer_append(texts, cell->text);
    } else {
        cell_write(cell, texts);
    }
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
