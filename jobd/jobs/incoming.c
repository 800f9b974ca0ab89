#include "jobd/jobs/incoming.h"

#include <endian.h>
#include <inttypes.h>

#include "storage/interface/scan.h"

#define PIECE_BYTES (4 * MIB)

static void drop_source(struct incoming *incoming)
{
    recoder_fini(&incoming->recoder);
    schema_fini(&incoming->from);
}

void incoming_fini(struct incoming *incoming)
{
    drop_source(incoming);
    schema_fini(&incoming->columns);
    *incoming = (struct incoming){0};
}

void incoming_define_table(struct schema *columns, const struct schema *batches)
{
    schema_copy(columns, batches);
    for (struct column *column = columns->columns; column < columns->columns + columns->count;
         column++) {
        column->role = column_is_key(column) ? column->role : COLUMN_LAST;
        column->trait = column->trait == COLUMN_EMPTY ? COLUMN_EMPTY : COLUMN_PLAIN;
    }
    columns->is_numbered = schema_count_keys(columns) == 0;
}

bool incoming_find_last_row(struct catalog *catalog, struct table *table, uint64_t *last,
                            struct error *error)
{
    struct buffer key = {0};
    bool ok = cursor_edge_key(table, NULL, &range_all, true, &key, error);
    bool is_number = key.len == sizeof(uint64_t) && key.data[0] == 0;
    *last = is_number ? be64toh(load_u64(key.data)) : 0;
    ok = ok && (is_number || key.len == 0 ||
                fail_as(error, ERROR_MISFIT,
                        "the last key of table %s is not a row number; give the rows keys with "
                        "--key (key=), or replace the table",
                        names_label(catalog, table_id(table)).text));
    buffer_fini(&key);
    return ok;
}

/* Gives `json` a column without a type for each name that it lacks. */
static void add_members(struct schema *json, const struct schema *other, bool ignores_case)
{
    for (const struct column *own = other->columns; own < other->columns + other->count; own++) {
        if ((ignores_case ? schema_find_any_case : schema_find)(json, own->name) == NULL) {
            schema_add(json, own->name, COLUMN_TEXT, COLUMN_LAST)->trait = COLUMN_EMPTY;
        }
    }
}

bool incoming_pair(struct incoming *incoming, const struct schema *from, struct error *error)
{
    struct schema *columns = &incoming->columns;
    drop_source(incoming);
    /* A file's types and members are only those of its first records. */
    schema_copy_as_written(&incoming->from, from);
    if (from->layout == SCHEMA_JSON) {
        add_members(&incoming->from, columns, true);
    }
    if (columns->layout == SCHEMA_JSON) {
        add_members(columns, from, false);
    }
    recoder_init(&incoming->recoder, &incoming->from, columns);
    incoming->recoder.widened = columns;
    return (columns->layout != SCHEMA_JSON || schema_check(columns, error)) &&
           recoder_pair_names(&incoming->recoder, error);
}

/* The encoder leaves a key that is not declared as a request would give it. */
static bool store_key(struct incoming *incoming, struct error *error)
{
    const struct schema *columns = &incoming->columns;
    struct buffer *key = &incoming->recoder.encoder.key;
    for (size_t i = 0; columns->layout == SCHEMA_PLAIN && i < columns->count; i++) {
        const struct cell *cell = &incoming->recoder.cells[i];
        if (incoming->keys == NULL && column_is_key(&columns->columns[i]) &&
            !column_type_is_string(cell->type)) {
            key->len = 0;
            key_value_encode(cell, KEY_BIG_ENDIAN, key);
        }
    }
    incoming->key = buffer_slice(key);
    return columns->layout == SCHEMA_ROWS || key->len == 0 || incoming->keys == NULL ||
           keys_find(incoming->keys, &incoming->key, error);
}

static bool finish_row(struct incoming *incoming, bool ok, struct error *error)
{
    incoming->rows++;
    incoming->value = buffer_slice(&incoming->recoder.encoder.value);
    return (ok && store_key(incoming, error)) ||
           fail_more(error, "row %" PRIu64 ": %s", incoming->rows, error->message);
}

bool incoming_take_row(struct incoming *incoming, const struct row_batch *batch, size_t row,
                       struct error *error)
{
    return finish_row(incoming, recoder_take_row(&incoming->recoder, batch, row, error), error);
}

bool incoming_take_all(struct incoming *incoming, const struct row_batch *batch,
                       const struct chunk *chunk, incoming_sink *sink, void *context,
                       struct error *error)
{
    size_t count = batch != NULL ? batch->rows : chunk->count;
    struct chunk_builder piece;
    chunk_builder_init(&piece);
    bool ok = batch == NULL || incoming_pair(incoming, batch->columns, error);
    for (size_t i = 0; ok && i < count; i++) {
        ok = batch != NULL ? incoming_take_row(incoming, batch, i, error)
                           : finish_row(incoming,
                                        recoder_take_record(&incoming->recoder, chunk_key(chunk, i),
                                                            chunk_value(chunk, i), error),
                                        error);
        if (!ok) {
            break;
        }
        uint64_t number = htobe64(incoming->rows);
        struct slice key = incoming->key.len > 0 ? incoming->key : slice_of(&number, sizeof number);
        chunk_builder_add(&piece, key, incoming->value);
        if (i + 1 == count || chunk_builder_size(&piece) >= PIECE_BYTES) {
            struct chunk records = chunk_builder_view(&piece);
            ok = sink(context, &records, error);
            chunk_builder_clear(&piece);
        }
    }
    chunk_builder_fini(&piece);
    return ok;
}
