#include "jobd/jobs/streams/stream.h"

#include <inttypes.h>

#include "jobd/jobs/job_range.h"
#include "jobd/jobs/registry.h"
#include "jobd/jobs/streams/stream_rows.h"
#include "storage/interface/scan.h"
#include "storage/interface/schema.h"

#define MAX_CHUNK_BYTES (4 * MIB)
enum {
    MILESTONES = 64,
    CHUNKS_BEFORE_MILESTONES = 2,
    MAX_JSON_CELLS = 1 << 22
};

struct cursor *stream_open_cursor(const struct stream *stream, const struct range *range,
                                  uint64_t limit)
{
    struct selection selection = {.key_filter = buffer_slice(&stream->key_filter),
                                  .value_filter = buffer_slice(&stream->value_filter),
                                  .limit = limit,
                                  .reverse = stream->reverse,
                                  .keys_only = stream->keys_only,
                                  .stop = &stream->job->stop};
    return cursor_new(snapshot_table(stream->snapshot), stream->snapshot, range, &selection);
}

static struct snapshot *share_snapshot(struct job *job, uint32_t id, uint64_t owner_apid,
                                       struct error *error)
{
    if (job_claim(job, id, error) == NULL) {
        return NULL;
    }
    struct job *owner = registry_get(job->server->jobs, owner_apid);
    struct snapshot *snapshot = owner != NULL ? job_share_snapshot(job, id, owner) : NULL;
    job_release(owner);
    if (snapshot == NULL) {
        error_set(error, ERROR_GENERAL,
                  "job %" PRIu64 " has no snapshot of table %" PRIu32
                  " to share; it must read that table and not have terminated",
                  owner_apid, id);
    }
    return snapshot;
}

bool stream_init(struct stream *stream, struct job *job, const struct request *request,
                 struct error *error)
{
    const struct options *options = &request->options;
    *stream = (struct stream){
        .job = job,
        .keys_only = options->keys_only,
        .reverse = options->reverse,
        .limit = request->limit,
        .chunk_size = request->chunk_size,
        .format = (enum option_format)options->format,
    };
    job_set_lease(job, options->lease_ms);
    buffer_set(&stream->key_filter, options->key_filter);
    buffer_set(&stream->value_filter, options->value_filter);
    stream->snapshot = options->snapshot != 0
                           ? share_snapshot(job, request->table, options->snapshot, error)
                           : job_snapshot(job, request->table, error);
    if (stream->snapshot == NULL ||
        !job_find_range(job, request, stream->snapshot, &stream->range, error)) {
        return false;
    }
    stream->cursor = stream_open_cursor(stream, &stream->range, request->limit);
    /* Records can be read even if their columns are damaged. */
    bool ok =
        table_columns(snapshot_table(stream->snapshot), stream->snapshot, &stream->schema, error);
    if (!ok) {
        schema_fini(&stream->schema);
    }
    return stream->format != LAYOUT_BATCH || (ok && stream_rows_check(stream, error));
}

void stream_fini(struct stream *stream)
{
    cursor_free(stream->cursor);
    stream->cursor = NULL;
    stream->snapshot = NULL;
    range_fini(&stream->range);
    buffer_fini(&stream->key_filter);
    buffer_fini(&stream->value_filter);
    slice_list_fini(&stream->milestones);
}

/* Finding the milestones reads the table, so a stream of a chunk or two does without them. */
static double measure_progress(struct stream *stream, struct slice last_key)
{
    if (stream->count == CHUNKS_BEFORE_MILESTONES) {
        struct error ignored;
        splits_find(stream->snapshot, &stream->range, (struct split_goal){.parts = MILESTONES},
                    &stream->milestones, &ignored);
    }
    size_t passed = 0;
    for (size_t i = 0; i < stream->milestones.count; i++) {
        passed += (slice_compare(stream->milestones.items[i], last_key) <= 0) != stream->reverse;
    }
    double by_key = (double)passed / (double)(stream->milestones.count + 1);
    return MIN(MAX(by_key, (double)stream->records / (double)stream->limit), 0.99);
}

/* Each column starts as large as the last chunk's, which saves growing it step by step. */
static void start_records(const struct stream *stream, struct chunk_builder *records)
{
    chunk_builder_init(records);
    for (int i = 0; i < CHUNK_COLUMNS; i++) {
        buffer_extend(&records->columns[i], stream->size_hints[i] + stream->size_hints[i] / 8);
    }
    chunk_builder_clear(records);
}

/* A batch has room for each null, which a JSON record leaves out. */
static uint32_t most_records(const struct stream *stream)
{
    size_t width = stream->schema.count > 0 ? stream->schema.count : SCHEMA_MAX_COLUMNS;
    return stream->schema.layout == SCHEMA_JSON
               ? (uint32_t)MIN(stream->chunk_size, MAX_JSON_CELLS / width)
               : stream->chunk_size;
}

bool stream_read(struct stream *stream, struct stream_chunk **result, struct error *error)
{
    *result = NULL;
    if (stream->cursor == NULL) {
        return true;
    }
    struct chunk_builder records;
    start_records(stream, &records);
    bool ok = cursor_fill(stream->cursor, &records, most_records(stream), MAX_CHUNK_BYTES, error);
    if (ok && cursor_done(stream->cursor)) {
        cursor_free(stream->cursor);
        stream->cursor = NULL;
    }
    bool shows_columns = stream->format == LAYOUT_BATCH && stream->count == 0;
    if (!ok || (records.count == 0 && !shows_columns)) {
        chunk_builder_fini(&records);
        return ok;
    }
    struct chunk view = chunk_builder_view(&records);
    for (int i = 0; i < CHUNK_COLUMNS; i++) {
        stream->size_hints[i] = MIN(view.columns[i].len, MAX_CHUNK_BYTES);
    }
    struct stream_chunk *chunk = *result = memory_new(1, sizeof *chunk);
    chunk->number = stream->count++;
    stream->records += view.count;
    bool is_partial = stream->cursor == NULL && view.count < stream->chunk_size;
    chunk->flag = is_partial ? YAKJOB_CHUNK_PARTIAL : YAKJOB_CHUNK_MORE;
    if (view.count > 0) {
        chunk->progress = measure_progress(stream, chunk_key(&view, view.count - 1));
    }
    stream_chunk_fill(chunk, &records);
    return true;
}

/* The snapshot does not change, so as many records from the same key on are the same records. */
bool stream_reread(const struct stream *stream, struct stream_chunk *chunk, struct error *error)
{
    if (chunk->records != NULL) {
        return true;
    }
    struct range range;
    range_init_copy(&range, &stream->range);
    (stream->reverse ? range_end_after : range_start_at)(&range, buffer_slice(&chunk->first_key));
    struct cursor *cursor = stream_open_cursor(stream, &range, chunk->count);
    struct chunk_builder records;
    chunk_builder_init(&records);
    bool ok =
        cursor_fill(cursor, &records, chunk->count, chunk->size + 1, error) &&
        (records.count == chunk->count ||
         fail(error, "chunk %" PRIu64 " could not be read again; start a new job", chunk->number));
    if (ok) {
        stream_chunk_fill(chunk, &records);
    } else {
        chunk_builder_fini(&records);
    }
    cursor_free(cursor);
    range_fini(&range);
    return ok;
}

bool stream_add_chunk(struct stream *stream, const struct stream_chunk *chunk, bool as_batch,
                      struct message *message, struct error *error)
{
    if (as_batch || stream->format == LAYOUT_BATCH) {
        struct chunk records = stream_chunk_records(chunk);
        return stream_rows_add(stream, &records, message, error);
    }
    stream_chunk_add_to(chunk, stream->format == LAYOUT_COLUMNS, message);
    return true;
}

void stream_count_delivery(const struct stream *stream, const struct stream_chunk *chunk)
{
    job_add(stream->job, STAT_RECORDS_IN, chunk->count);
    job_add(stream->job, STAT_RECORDS_OUT, chunk->count);
    job_add(stream->job, STAT_BYTES_IN, (int64_t)chunk->payload_size);
    job_add(stream->job, STAT_BYTES_OUT, (int64_t)chunk->payload_size);
    job_add(stream->job, STAT_CHUNKS, 1);
    job_set_progress(stream->job, chunk->progress);
}
