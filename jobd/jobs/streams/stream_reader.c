/*
 * Records that must be looked into come in portions (portion.h). The first is from a cursor, which
 * is all that a short read needs. The others are from a column scan, if the stream allows one.
 */
#include "jobd/jobs/streams/stream_reader.h"

#include "api/common/base/clock.h"
#include "api/common/records/key_show.h"
#include "jobd/jobs/streams/gather.h"
#include "jobd/jobs/streams/sieve.h"

#define FETCHED_BYTES (32 * KIB)

/* What it reads from. That may be dropped between two chunks, and opened again at `rest`. */
struct source {
    struct cursor *cursor;
    struct column_scan *scan;
    bool gives_batches;

    struct portion portion;
    struct portion_step only_step;
    /* What is left of the step that is being read, and the index of the one after it. */
    struct portion_step left;
    uint32_t next_step;
    uint32_t next_record;
    /* What was looked at last: the record before `next_record`, if any, or else this row. */
    bool last_was_record;
    uint32_t last_row;

    /* For each of the table's columns. Only those that the stream needs are opened. */
    struct vector *vectors;
    bool *is_needed;
    struct sieve sieve;
    /* The records of some of the stripe's rows. */
    struct chunk_builder fetched;
    uint32_t first_fetched;
    /* About how much memory the scan has. */
    size_t size;
};

struct stream_reader {
    struct stream *stream;
    struct range rest;
    uint64_t limit;
    bool is_done;
    bool is_long;
    struct decoder decoder;
    struct source source;
    /* Between two chunks, a scan counts against the streams' budget, and is dropped once idle. */
    struct idler idler;
    size_t charged;
};

static void close_source(void *argument)
{
    struct stream_reader *reader = argument;
    struct source *source = &reader->source;
    cursor_free(source->cursor);
    column_scan_free(source->scan);
    for (size_t i = 0; source->vectors != NULL && i < reader->stream->schema.count; i++) {
        vector_fini(&source->vectors[i]);
    }
    free(source->vectors);
    free(source->is_needed);
    sieve_fini(&source->sieve);
    chunk_builder_fini(&source->fetched);
    *source = (struct source){0};
    stream_chunk_budget_charge(&reader->charged, 0);
}

struct stream_reader *stream_reader_new(struct stream *stream, const struct range *range,
                                        uint64_t limit)
{
    struct stream_reader *reader = memory_new(1, sizeof *reader);
    reader->stream = stream;
    reader->limit = limit;
    reader->idler = (struct idler){.let_go = close_source, .reader = reader};
    range_init_copy(&reader->rest, range);
    decoder_init(&reader->decoder, &stream->schema);
    return reader;
}

void stream_reader_free(struct stream_reader *reader)
{
    if (reader != NULL) {
        idlers_remove(&reader->idler);
        close_source(reader);
        decoder_fini(&reader->decoder);
        range_fini(&reader->rest);
        free(reader);
    }
}

static void find_needs(struct stream_reader *reader)
{
    const struct stream *stream = reader->stream;
    struct source *source = &reader->source;
    source->is_needed = memory_new(stream->schema.count, sizeof *source->is_needed);
    reader->decoder.is_wanted = source->is_needed;
    for (size_t i = 0; source->gives_batches && i < stream->projection.columns.count; i++) {
        source->is_needed[stream->projection.sources[i]] = true;
    }
    for (size_t i = 0; i < stream->condition.count; i++) {
        const struct condition_node *node = &stream->condition.nodes[i];
        source->is_needed[node->column] |= condition_is_test(node);
        source->is_needed[node->other] |= condition_is_test(node);
    }
}

static void open_scan(struct stream_reader *reader)
{
    const struct stream *stream = reader->stream;
    struct source *source = &reader->source;
    source->vectors = memory_new(stream->schema.count, sizeof *source->vectors);
    chunk_builder_init(&source->fetched);
    source->scan = column_scan_new(stream->snapshot, &stream->schema, &stream->job->stop);
    for (size_t i = 0; i < stream->schema.count; i++) {
        if (source->is_needed[i]) {
            column_scan_want(source->scan, i);
        }
    }
    column_scan_start(source->scan, &reader->rest);
}

/* Leaves a source open that suits. Nothing is left of the last portion, unless the form is new. */
static void choose_source(struct stream_reader *reader, bool as_batch)
{
    const struct stream *stream = reader->stream;
    struct source *source = &reader->source;
    bool scans = reader->is_long && (as_batch || stream_has_condition(stream)) &&
                 !stream->reverse && stream->key_filter.len + stream->value_filter.len == 0;
    if (as_batch == source->gives_batches &&
        (scans ? source->scan != NULL : source->cursor != NULL)) {
        return;
    }
    close_source(reader);
    source->gives_batches = as_batch;
    find_needs(reader);
    if (scans) {
        open_scan(reader);
    } else {
        source->cursor = stream_open_cursor(stream, &reader->rest, reader->limit);
    }
}

static void move_past(struct stream_reader *reader, struct slice key)
{
    (reader->stream->reverse ? range_end_before : range_start_after)(&reader->rest, key);
}

/* For records that nobody need look into. */
static bool copy_records(struct stream_reader *reader, struct stream_content *content,
                         struct stream_quota quota, struct error *error)
{
    choose_source(reader, false);
    struct cursor *cursor = reader->source.cursor;
    if (!cursor_fill(cursor, &content->records, quota.records, quota.bytes, error)) {
        return false;
    }
    struct chunk records = chunk_builder_view(&content->records);
    content->examined.all = records.count;
    reader->limit -= records.count;
    reader->is_done = cursor_done(cursor);
    if (records.count > 0) {
        move_past(reader, chunk_key(&records, records.count - 1));
    }
    return true;
}

static bool sift_stripe(struct stream_reader *reader, struct error *error)
{
    const struct stream *stream = reader->stream;
    struct source *source = &reader->source;
    for (size_t i = 0; i < stream->schema.count; i++) {
        if (source->is_needed[i]) {
            struct slice bytes = column_scan_vector(source->scan, i);
            vector_open(&source->vectors[i], &stream->schema.columns[i], bytes);
            source->size += vector_measure(bytes);
        }
    }
    source->fetched.count = 0;
    sieve_run(&source->sieve, &stream->condition, source->vectors, source->portion.stripe_rows,
              &stream->job->stop);
    return !stream->job->stop || fail_as(error, ERROR_INTERRUPTED, "the job was stopped");
}

static bool read_portion(struct stream_reader *reader, bool as_batch, struct error *error)
{
    choose_source(reader, as_batch);
    reader->is_long = true;
    struct source *source = &reader->source;
    struct portion *portion = &source->portion;
    source->next_step = source->next_record = 0;
    source->last_was_record = true;
    if (source->scan == NULL) {
        *portion = (struct portion){.steps = &source->only_step, .step_count = 1};
        bool ok = cursor_read(source->cursor, &portion->records, error);
        source->only_step.records = portion->records.count;
        return ok;
    }
    if (!column_scan_read(source->scan, portion, error)) {
        return false;
    }
    source->size = portion->row_bytes + chunk_payload_size(&portion->records);
    return portion->stripe_rows == 0 || sift_stripe(reader, error);
}

/* Moves on to a step that has something left. False if the portion has none. */
static bool find_step(struct source *source)
{
    while (source->left.first == source->left.end && source->left.records == 0) {
        if (source->next_step == source->portion.step_count) {
            return false;
        }
        source->left = source->portion.steps[source->next_step++];
    }
    return true;
}

static void add_record(struct stream_reader *reader, struct stream_content *content,
                       const struct chunk *records, size_t index)
{
    chunk_builder_add(&content->records, chunk_key(records, index),
                      reader->stream->keys_only ? slice_of(NULL, 0) : chunk_value(records, index));
    reader->limit--;
}

static bool blame(const struct stream_reader *reader, struct slice key, struct error *error)
{
    return fail_more(error, "%s: %s", key_show(&reader->stream->schema, key).text, error->message);
}

static bool blame_row(const struct stream_reader *reader, uint32_t row, struct error *error)
{
    struct buffer key = {0};
    if (column_scan_key(reader->source.scan, row, &key, error)) {
        blame(reader, buffer_slice(&key), error);
    }
    buffer_fini(&key);
    return false;
}

static bool take_record(struct stream_reader *reader, struct stream_content *content,
                        struct error *error)
{
    struct stream *stream = reader->stream;
    struct source *source = &reader->source;
    const struct chunk *records = &source->portion.records;
    size_t index = source->next_record++;
    struct slice key = chunk_key(records, index);
    source->left.records--;
    source->last_was_record = true;
    content->examined.all++;
    if (!decoder_read(&reader->decoder, key, chunk_value(records, index), error)) {
        return false;
    }
    const struct cell *cells = reader->decoder.cells;
    bool passes;
    bool ok = condition_judge(&stream->condition, cells, &passes, error);
    if (ok && passes && content->is_batch) {
        ok = row_builder_add(&content->rows, projection_pick(&stream->projection, cells), error);
        reader->limit--;
    } else if (ok && passes) {
        add_record(reader, content, records, index);
    }
    return ok || blame(reader, key, error);
}

/* The record of a row that has passed is read from the SST file, with those just after it. */
static bool fetch_record(struct stream_reader *reader, struct stream_content *content, uint32_t row,
                         struct error *error)
{
    struct source *source = &reader->source;
    if (row - source->first_fetched >= source->fetched.count) {
        chunk_builder_clear(&source->fetched);
        source->first_fetched = row;
        if (!column_scan_records(source->scan, row, &source->fetched, FETCHED_BYTES, error)) {
            return false;
        }
    }
    struct chunk fetched = chunk_builder_view(&source->fetched);
    add_record(reader, content, &fetched, row - source->first_fetched);
    return true;
}

static bool take_rows(struct stream_reader *reader, struct stream_content *content, uint32_t most,
                      struct error *error)
{
    struct source *source = &reader->source;
    uint32_t rows[GATHER_MOST_ROWS];
    uint32_t first = source->left.first;
    uint32_t count = sieve_take(&source->sieve, &source->left.first, source->left.end,
                                MIN(most, GATHER_MOST_ROWS), rows);
    source->last_was_record = false;
    source->last_row = source->left.first - 1;
    content->examined.all += source->left.first - first;
    content->examined.by_columns += source->left.first - first;
    if (content->is_batch) {
        uint32_t refused = 0;
        reader->limit -= count;
        return gather_rows(&content->rows, source->vectors, reader->stream->projection.sources,
                           rows, count, &refused, error) ||
               blame_row(reader, refused, error);
    }
    bool ok = true;
    for (size_t i = 0; ok && i < count; i++) {
        ok = fetch_record(reader, content, rows[i], error);
    }
    return ok;
}

/* Moves `rest` past all that was looked at, and finds out whether anything is left. */
static bool note_place(struct stream_reader *reader, struct error *error)
{
    struct source *source = &reader->source;
    bool is_used_up = !find_step(source);
    bool ok = true;
    if (is_used_up && source->scan != NULL) {
        range_fini(&reader->rest);
        range_init_copy(&reader->rest, column_scan_rest(source->scan));
    } else if (source->scan != NULL && !source->last_was_record) {
        struct buffer key = {0};
        ok = column_scan_key(source->scan, source->last_row, &key, error);
        move_past(reader, buffer_slice(&key));
        buffer_fini(&key);
    } else if (source->next_record > 0) {
        move_past(reader, chunk_key(&source->portion.records, source->next_record - 1));
    }
    reader->is_done =
        reader->limit == 0 || (is_used_up && (source->scan != NULL ? column_scan_done(source->scan)
                                                                   : cursor_done(source->cursor)));
    return ok;
}

/* How many more records the content may get. It looks at some, however late it is. */
static uint32_t measure_room(const struct stream_reader *reader,
                             const struct stream_content *content, struct stream_quota quota)
{
    bool is_late = quota.deadline_ms != INT64_MAX && content->examined.all > 0 &&
                   clock_now_ms() >= quota.deadline_ms;
    return is_late || (stream_content_count(content) > 0 &&
                       stream_content_size(content) >= quota.bytes)
               ? 0
               : (uint32_t)MIN(quota.records - stream_content_count(content), reader->limit);
}

static bool sift_portions(struct stream_reader *reader, struct stream_content *content,
                          struct stream_quota quota, struct error *error)
{
    struct source *source = &reader->source;
    bool ok = true;
    do {
        if (content->is_batch != source->gives_batches || !find_step(source)) {
            ok = read_portion(reader, content->is_batch, error);
        }
        for (uint32_t room;
             ok && find_step(source) && (room = measure_room(reader, content, quota));) {
            ok = source->left.first < source->left.end ? take_rows(reader, content, room, error)
                                                       : take_record(reader, content, error);
        }
        ok = ok && note_place(reader, error);
    } while (ok && !reader->is_done && measure_room(reader, content, quota) > 0);
    return ok;
}

bool stream_reader_fill(struct stream_reader *reader, struct stream_content *content,
                        struct stream_quota quota, struct error *error)
{
    idlers_remove(&reader->idler);
    bool decodes = content->is_batch || stream_has_condition(reader->stream);
    bool ok = (decodes ? sift_portions : copy_records)(reader, content, quota, error);
    if (reader->source.scan == NULL) {
        return ok;
    }
    stream_chunk_budget_charge(&reader->charged, reader->source.size);
    if (ok && stream_chunk_budget_has_room(STREAM_CHUNK_LIKELY)) {
        reader->idler.since_ms = clock_now_ms();
        idlers_add(&reader->idler);
    } else {
        close_source(reader);
    }
    return ok;
}

bool stream_reader_done(const struct stream_reader *reader)
{
    return reader->is_done;
}

const struct range *stream_reader_rest(const struct stream_reader *reader)
{
    return &reader->rest;
}
