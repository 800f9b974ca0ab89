#include "jobd/jobs/streams/stream_reader.h"

#include "api/common/base/clock.h"
#include "api/common/records/key_show.h"

struct stream_reader {
    struct stream *stream;
    struct range rest;
    uint64_t limit;
    bool is_done;
    struct decoder decoder;

    /* NULL until it is needed. */
    struct cursor *cursor;
    bool gives_batches;
    /* The cursor has given these, and those from `next` on have yet to be looked at. */
    struct chunk records;
    uint32_t next;
};

struct stream_reader *stream_reader_new(struct stream *stream, const struct range *range,
                                        uint64_t limit)
{
    struct stream_reader *reader = memory_new(1, sizeof *reader);
    reader->stream = stream;
    reader->limit = limit;
    range_init_copy(&reader->rest, range);
    decoder_init(&reader->decoder, &stream->schema);
    return reader;
}

static void close_source(struct stream_reader *reader)
{
    cursor_free(reader->cursor);
    reader->cursor = NULL;
    reader->records.count = reader->next = 0;
}

void stream_reader_free(struct stream_reader *reader)
{
    if (reader != NULL) {
        close_source(reader);
        decoder_fini(&reader->decoder);
        range_fini(&reader->rest);
        free(reader);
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
    if (!cursor_fill(reader->cursor, &content->records, quota.records, quota.bytes, error)) {
        return false;
    }
    struct chunk records = chunk_builder_view(&content->records);
    content->examined = records.count;
    reader->limit -= records.count;
    reader->is_done = cursor_done(reader->cursor);
    if (records.count > 0) {
        move_past(reader, chunk_key(&records, records.count - 1));
    }
    return true;
}

static bool take_record(struct stream_reader *reader, struct stream_content *content,
                        struct error *error)
{
    struct stream *stream = reader->stream;
    struct slice key = chunk_key(&reader->records, reader->next);
    struct slice value = chunk_value(&reader->records, reader->next++);
    const struct cell *cells = reader->decoder.cells;
    content->examined++;
    if (!decoder_read(&reader->decoder, key, value, error)) {
        return false;
    }
    bool passes;
    bool ok = condition_judge(&stream->condition, cells, &passes, error);
    if (ok && passes && content->is_batch) {
        ok = row_builder_add(&content->rows, projection_pick(&stream->projection, cells), error);
    } else if (ok && passes) {
        chunk_builder_add(&content->records, key, stream->keys_only ? slice_of(NULL, 0) : value);
    }
    return ok || fail_more(error, "%s: %s", key_show(&stream->schema, key).text, error->message);
}

static bool has_room(const struct stream_content *content, struct stream_quota quota)
{
    return stream_content_count(content) < quota.records &&
           stream_content_size(content) < quota.bytes;
}

static bool sift_records(struct stream_reader *reader, struct stream_content *content,
                         struct stream_quota quota, struct error *error)
{
    quota.records = (uint32_t)MIN(quota.records, reader->limit);
    do {
        if (reader->next == reader->records.count) {
            reader->next = 0;
            if (!cursor_read(reader->cursor, &reader->records, error)) {
                return false;
            }
        }
        while (reader->next < reader->records.count && has_room(content, quota)) {
            if (!take_record(reader, content, error)) {
                return false;
            }
        }
        if (reader->next > 0) {
            move_past(reader, chunk_key(&reader->records, reader->next - 1));
        }
        reader->is_done = reader->next == reader->records.count && cursor_done(reader->cursor);
    } while (!reader->is_done && has_room(content, quota) && clock_now_ms() < quota.deadline_ms);
    reader->limit -= stream_content_count(content);
    reader->is_done |= reader->limit == 0;
    return true;
}

bool stream_reader_fill(struct stream_reader *reader, struct stream_content *content,
                        struct stream_quota quota, struct error *error)
{
    if (content->is_batch != reader->gives_batches) {
        close_source(reader);
        reader->gives_batches = content->is_batch;
    }
    if (reader->cursor == NULL) {
        reader->cursor = stream_open_cursor(reader->stream, &reader->rest, reader->limit);
    }
    bool decodes = content->is_batch || stream_has_condition(reader->stream);
    return (decodes ? sift_records : copy_records)(reader, content, quota, error);
}

bool stream_reader_done(const struct stream_reader *reader)
{
    return reader->is_done;
}

const struct range *stream_reader_rest(const struct stream_reader *reader)
{
    return &reader->rest;
}
