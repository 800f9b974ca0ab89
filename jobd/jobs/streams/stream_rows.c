#include "jobd/jobs/streams/stream_rows.h"

#include "api/common/records/row_batch.h"
#include "storage/interface/name.h"

bool stream_rows_check(const struct stream *stream, struct error *error)
{
    if (stream->keys_only) {
        return fail_as(error, ERROR_BAD_REQUEST, "keys-only does not go with format=batch");
    }
    struct job *job = stream->job;
    return stream->schema.layout != SCHEMA_NONE ||
           fail_as(error, ERROR_MISFIT, "table %s has no columns, so read its keys and values",
                   names_label(&job->server->catalog, (uint32_t)job->record.input_table).text);
}

/* False if there are too many members, or one's name is too long. */
static bool add_members(struct schema *columns, struct name_index *index,
                        const struct json_members *members)
{
    for (size_t i = 0; i < members->count; i++) {
        const struct json_member *member = &members->items[i];
        size_t at = name_index_find(index, columns, member->name, i);
        if (at == NAME_INDEX_NONE) {
            if (columns->count == SCHEMA_MAX_COLUMNS || member->name.len > SCHEMA_MAX_NAME) {
                return false;
            }
            at = columns->count;
            schema_add(columns, member->name, COLUMN_TEXT, COLUMN_LAST)->trait = COLUMN_EMPTY;
        }
        struct column found = decoder_infer_type(&(struct cell){
            .is_null = member->kind == MEMBER_NULL, .type = COLUMN_JSON, .text = member->source});
        if (!column_widen(&columns->columns[at], &found, true)) {
            column_take_type(&columns->columns[at], &(struct column){.type = COLUMN_TEXT});
        }
    }
    return true;
}

/*
 * JSON that may have any members gets the columns that the stream's records have. If there is none,
 * or too many, each record is the one cell of a column "value".
 */
static bool find_members(struct stream *stream, struct error *error)
{
    if (stream->snapshot == NULL) {
        return fail(error, "the job has ended without finding its columns; start a new one");
    }
    struct schema *columns = &stream->schema;
    struct cursor *cursor = stream_open_cursor(stream, &stream->range, stream->limit);
    struct chunk_builder records;
    chunk_builder_init(&records);
    struct json_members members = {0};
    struct name_index index = {0};
    bool ok = true;
    bool fit = true;
    while (ok && fit && !cursor_done(cursor)) {
        chunk_builder_clear(&records);
        ok = cursor_fill(cursor, &records, UINT32_MAX, MIB, error);
        struct chunk chunk = chunk_builder_view(&records);
        for (size_t i = 0; fit && i < chunk.count; i++) {
            /* A record that is no object is refused when its batch is built. */
            fit = !json_members_read(&members, chunk_value(&chunk, i)) ||
                  add_members(columns, &index, &members);
        }
    }
    if (!fit || columns->count == 0) {
        schema_fini(columns);
        columns->layout = SCHEMA_PLAIN;
        schema_add(columns, slice_of_text("value"), COLUMN_JSON, COLUMN_LAST);
    }
    name_index_fini(&index);
    json_members_fini(&members);
    chunk_builder_fini(&records);
    cursor_free(cursor);
    return ok;
}

bool stream_rows_add(struct stream *stream, const struct chunk *records, struct message *message,
                     struct error *error)
{
    if (stream->schema.count == 0 && !find_members(stream, error)) {
        return false;
    }
    struct row_builder rows;
    row_builder_init(&rows, &stream->schema);
    struct decoder decoder;
    decoder_init(&decoder, &stream->schema);
    bool ok = true;
    for (size_t i = 0; ok && i < records->count; i++) {
        ok = row_builder_add_record(&rows, &decoder, chunk_key(records, i), chunk_value(records, i),
                                    error);
    }
    if (ok) {
        row_builder_seal(&rows);
        message_add_all(message, &(struct slice_list){rows.frames, rows.frame_count, 0});
    }
    decoder_fini(&decoder);
    row_builder_fini(&rows);
    return ok;
}
