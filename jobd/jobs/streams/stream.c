#include "jobd/jobs/streams/stream.h"

#include <inttypes.h>

#include "api/common/base/clock.h"
#include "jobd/jobs/job_range.h"
#include "jobd/jobs/registry.h"
#include "jobd/jobs/streams/stream_reader.h"
#include "jobd/jobs/streams/stream_rows.h"
#include "storage/interface/scan.h"
#include "storage/interface/schema.h"

#define MAX_CHUNK_BYTES (4 * MIB)
/* The records of a batch may be larger than it is. */
#define MAX_REREAD_GROWTH (16 * MAX_CHUNK_BYTES)
enum {
    /* A client hears this often from a stream whose condition few rows meet. */
    MAX_SEARCH_MS = 200,
    MILESTONES = 64,
    CHUNKS_BEFORE_MILESTONES = 2,
    MAX_JSON_CELLS = 1 << 22
};

struct cursor *stream_open_cursor(const struct stream *stream, const struct range *range,
                                  uint64_t limit)
{
    bool is_sifted = stream_has_condition(stream);
    struct selection selection = {.key_filter = buffer_slice(&stream->key_filter),
                                  .value_filter = buffer_slice(&stream->value_filter),
                                  .limit = is_sifted ? CURSOR_NO_LIMIT : limit,
                                  .reverse = stream->reverse,
                                  .keys_only = stream->keys_only && !is_sifted,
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
        .short_times = options->short_times,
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
    /* Records can be read even if their columns are damaged. */
    bool ok =
        table_columns(snapshot_table(stream->snapshot), stream->snapshot, &stream->schema, error);
    if (!ok) {
        schema_fini(&stream->schema);
    }
    bool needs_columns = stream->format == LAYOUT_BATCH || options->select.data != NULL ||
                         options->where.data != NULL;
    if ((needs_columns && !ok) || !stream_rows_init(stream, options, error)) {
        return false;
    }
    stream_prefer(stream, false);
    stream->reader = stream_reader_new(stream, &stream->range, request->limit);
    return true;
}

void stream_fini(struct stream *stream)
{
    stream_reader_free(stream->reader);
    stream->reader = NULL;
    stream->snapshot = NULL;
    condition_fini(&stream->condition);
    stream_chunk_budget_unreserve(stream->reserved);
    stream->reserved = 0;
    projection_fini(&stream->projection);
    free(stream->size_hints);
    stream->size_hints = NULL;
    range_fini(&stream->range);
    buffer_fini(&stream->key_filter);
    buffer_fini(&stream->value_filter);
    slice_list_fini(&stream->milestones);
}

/* Finding the milestones reads the table, so a stream of a chunk or two does without them. */
static double measure_progress(struct stream *stream)
{
    const struct range *rest = stream_reader_rest(stream->reader);
    struct slice last_key = buffer_slice(stream->reverse ? &rest->upper : &rest->lower);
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

void stream_prefer(struct stream *stream, bool as_batch)
{
    stream->reads_batches = (as_batch || stream->format == LAYOUT_BATCH) && !stream->keys_only &&
                            stream->has_fixed_columns;
}

/* Each frame starts as large as the last chunk's, which saves growing it step by step. */
static struct stream_content *start_content(const struct stream *stream)
{
    struct stream_content *content =
        stream_content_new(stream->reads_batches ? &stream->projection.columns : NULL);
    content->rows.takes_long_times = !stream->short_times;
    size_t count;
    struct buffer *buffers = stream_content_buffers(content, &count);
    for (size_t i = 0; count == stream->hint_count && i < count; i++) {
        size_t room = stream->size_hints[i] + stream->size_hints[i] / 8;
        buffer_extend(&buffers[i], room);
        buffers[i].len -= room;
    }
    return content;
}

static void note_sizes(struct stream *stream, struct stream_content *content)
{
    const struct buffer *buffers = stream_content_buffers(content, &stream->hint_count);
    stream->size_hints = memory_resize(stream->size_hints, stream->hint_count * sizeof(size_t));
    for (size_t i = 0; i < stream->hint_count; i++) {
        stream->size_hints[i] = MIN(buffers[i].len, MAX_CHUNK_BYTES);
    }
}

static bool fill_chunk(struct stream *stream, struct stream_reader *reader,
                       struct stream_quota quota, struct stream_chunk *chunk, struct error *error)
{
    struct stream_content *content = start_content(stream);
    if (!stream_reader_fill(reader, content, quota, error)) {
        stream_content_release(content);
        return false;
    }
    if (content->is_batch) {
        row_builder_seal(&content->rows);
    }
    note_sizes(stream, content);
    stream_chunk_fill(chunk, content);
    return true;
}

/* A batch has room for each null, which a JSON record leaves out. */
static uint32_t most_records(const struct stream *stream)
{
    size_t width = stream->schema.count > 0 ? stream->schema.count : SCHEMA_MAX_COLUMNS;
    return stream->schema.layout == SCHEMA_JSON
               ? (uint32_t)MIN(stream->chunk_size, MAX_JSON_CELLS / width)
               : stream->chunk_size;
}

static void count_effort(const struct stream *stream, struct stream_effort examined)
{
    job_add(stream->job, STAT_RECORDS_IN, examined.all);
    job_add(stream->job, STAT_RECORDS_BY_COLUMNS, examined.by_columns);
}

bool stream_read(struct stream *stream, struct stream_chunk **result, struct error *error)
{
    *result = NULL;
    if (stream->reader == NULL) {
        return true;
    }
    struct stream_chunk *chunk = memory_new(1, sizeof *chunk);
    range_init_copy(&chunk->range, stream_reader_rest(stream->reader));
    struct stream_quota quota = {
        .records = most_records(stream),
        .bytes = MAX_CHUNK_BYTES,
        .deadline_ms = stream_has_condition(stream) ? clock_now_ms() + MAX_SEARCH_MS : INT64_MAX,
    };
    if (!fill_chunk(stream, stream->reader, quota, chunk, error)) {
        stream_chunk_free(chunk);
        return false;
    }
    bool is_last = stream_reader_done(stream->reader);
    bool shows_columns = stream->format == LAYOUT_BATCH && stream->count == 0;
    if (chunk->count > 0 || !is_last || shows_columns) {
        chunk->number = stream->count++;
        chunk->examined = chunk->content->examined;
        stream->records += chunk->count;
        bool is_partial = is_last && chunk->count < stream->chunk_size;
        chunk->flag = is_partial ? YAKJOB_CHUNK_PARTIAL : YAKJOB_CHUNK_MORE;
        chunk->progress = measure_progress(stream);
        *result = chunk;
    } else {
        count_effort(stream, chunk->content->examined);
        stream_chunk_free(chunk);
    }
    if (is_last) {
        stream_reader_free(stream->reader);
        stream->reader = NULL;
    }
    return true;
}

bool stream_can_send(const struct stream *stream, const struct stream_chunk *chunk)
{
    return chunk->content != NULL && (stream->reads_batches || !chunk->content->is_batch);
}

/* The snapshot does not change, so as many records from the same key on are the same records. */
bool stream_reread(struct stream *stream, struct stream_chunk *chunk, struct error *error)
{
    if (stream_can_send(stream, chunk)) {
        return true;
    }
    uint32_t count = chunk->count;
    struct stream_reader *reader = stream_reader_new(stream, &chunk->range, count);
    struct stream_quota quota = {count, chunk->size + MAX_REREAD_GROWTH, INT64_MAX};
    bool ok =
        fill_chunk(stream, reader, quota, chunk, error) &&
        (chunk->count == count ||
         fail(error, "chunk %" PRIu64 " could not be read again; start a new job", chunk->number));
    stream_reader_free(reader);
    return ok;
}

bool stream_add_chunk(struct stream *stream, const struct stream_chunk *chunk, bool as_batch,
                      struct message *message, struct error *error)
{
    if ((as_batch || stream->format == LAYOUT_BATCH) && !chunk->content->is_batch) {
        struct chunk records = chunk_builder_view(&chunk->content->records);
        return stream_rows_add(stream, &records, message, error);
    }
    stream_chunk_add_to(chunk, stream->format == LAYOUT_COLUMNS, message);
    return true;
}

void stream_count_delivery(const struct stream *stream, const struct stream_chunk *chunk)
{
    count_effort(stream, chunk->examined);
    job_add(stream->job, STAT_RECORDS_OUT, chunk->count);
    job_add(stream->job, STAT_BYTES_IN, (int64_t)chunk->payload_size);
    job_add(stream->job, STAT_BYTES_OUT, (int64_t)chunk->payload_size);
    job_add(stream->job, STAT_CHUNKS, 1);
    job_set_progress(stream->job, chunk->progress);
}
