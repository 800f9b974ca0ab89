#include "jobd/jobs/streams/stream_rows.h"

#include "jobd/jobs/outgoing.h"
#include "storage/interface/name.h"

#define SHORT_CONDITION_BYTES (32 * KIB)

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

/* A long list takes about ten times the room of its text, for as long as the stream lasts. */
static bool take_condition(struct stream *stream, struct slice text, struct error *error)
{
    if (!condition_parse(&stream->condition, &stream->schema, text, error)) {
        return false;
    }
    size_t size = condition_measure(&stream->condition);
    if (size <= SHORT_CONDITION_BYTES) {
        return true;
    }
    if (!stream_chunk_budget_reserve(size)) {
        return fail_as(error, ERROR_BUSY,
                       "where: the long conditions of other streams leave no room for this one; "
                       "wait for some, or raise --transfer-mb");
    }
    stream->reserved = size;
    return true;
}

bool stream_rows_init(struct stream *stream, const struct options *options, struct error *error)
{
    bool selects = options->select.data != NULL;
    bool sifts = options->where.data != NULL;
    const struct schema *schema = &stream->schema;
    struct job *job = stream->job;
    stream->has_fixed_columns = schema->count > 0;
    if ((selects || sifts) && !stream->has_fixed_columns) {
        return fail_as(error, ERROR_MISFIT, "table %s has no known columns, which %s needs",
                       names_label(&job->server->catalog, (uint32_t)job->record.input_table).text,
                       selects ? "select" : "where");
    }
    if (selects && stream->format != LAYOUT_BATCH) {
        return fail_as(error, ERROR_BAD_REQUEST,
                       "select needs format=batch, because a record has all its columns");
    }
    if (stream->short_times && stream->format != LAYOUT_BATCH) {
        return fail_as(error, ERROR_BAD_REQUEST, "short-times needs format=batch");
    }
    return (stream->format != LAYOUT_BATCH || stream_rows_check(stream, error)) &&
           projection_init(&stream->projection, schema, options->select, error) &&
           (!sifts || take_condition(stream, options->where, error));
}

/* JSON that may have any members gets the columns that all the stream's records have. */
static bool find_members(struct stream *stream, struct error *error)
{
    if (stream->snapshot == NULL) {
        return fail(error, "the job has ended without finding its columns; start a new one");
    }
    struct cursor *cursor = stream_open_cursor(stream, &stream->range, stream->limit);
    bool ok = true;
    while (ok && stream->schema.layout == SCHEMA_JSON && !cursor_done(cursor)) {
        struct chunk chunk;
        ok = cursor_read(cursor, &chunk, error);
        outgoing_add_members(&stream->schema, &chunk);
    }
    cursor_free(cursor);
    return ok;
}

bool stream_rows_add(struct stream *stream, const struct chunk *records, struct message *message,
                     struct error *error)
{
    return (stream->schema.count > 0 || find_members(stream, error)) &&
           outgoing_add_batch(message, &stream->schema, records, error);
}
