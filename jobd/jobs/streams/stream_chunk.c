#include "jobd/jobs/streams/stream_chunk.h"

#include <stdatomic.h>

/*
 * For the records of all streams together. Chunks that are unlikely to be sent again are kept only
 * while half of it is free, which leaves room for those that are read ahead.
 */
static size_t budget;

static _Atomic size_t kept_bytes;
/* Part of those. */
static _Atomic size_t reserved_bytes;

void stream_chunk_set_budget(size_t bytes)
{
    budget = bytes;
}

struct stream_content *stream_content_new(const struct schema *columns)
{
    struct stream_content *content = memory_new(1, sizeof *content);
    content->references = 1;
    content->is_batch = columns != NULL;
    if (content->is_batch) {
        row_builder_init(&content->rows, columns);
    } else {
        chunk_builder_init(&content->records);
    }
    return content;
}

void stream_content_release(struct stream_content *content)
{
    if (--content->references == 0) {
        chunk_builder_fini(&content->records);
        row_builder_fini(&content->rows);
        free(content);
    }
}

uint32_t stream_content_count(const struct stream_content *content)
{
    return content->is_batch ? (uint32_t)content->rows.rows : content->records.count;
}

size_t stream_content_size(const struct stream_content *content)
{
    return chunk_builder_size(&content->records) + row_builder_size(&content->rows);
}

struct buffer *stream_content_buffers(struct stream_content *content, size_t *count)
{
    *count = content->is_batch ? content->rows.frame_count : CHUNK_COLUMNS;
    return content->is_batch ? content->rows.buffers : content->records.columns;
}

static void drop_content(struct stream_chunk *chunk)
{
    stream_chunk_exempt(chunk);
    if (chunk->content != NULL) {
        stream_content_release(chunk->content);
        chunk->content = NULL;
    }
}

void stream_chunk_free(struct stream_chunk *chunk)
{
    if (chunk != NULL) {
        drop_content(chunk);
        range_fini(&chunk->range);
        free(chunk);
    }
}

void stream_chunk_fill(struct stream_chunk *chunk, struct stream_content *content)
{
    drop_content(chunk);
    chunk->content = content;
    chunk->count = stream_content_count(content);
    chunk->payload_size = chunk->size = stream_content_size(content);
    if (!content->is_batch) {
        struct chunk records = chunk_builder_view(&content->records);
        chunk->payload_size = chunk_payload_size(&records);
    }
    chunk->in_budget = true;
    kept_bytes += chunk->size;
}

static void release_frames(void *bytes, void *content)
{
    stream_content_release(content);
}

/* Nothing is copied. libzmq sends frames in order, so the last one holds the content for all. */
void stream_chunk_add_to(const struct stream_chunk *chunk, bool columns, struct message *message)
{
    struct stream_content *content = chunk->content;
    struct chunk records = chunk_builder_view(&content->records);
    size_t count;
    const struct buffer *buffers = stream_content_buffers(content, &count);
    bool is_whole = columns || content->is_batch;
    count = is_whole ? count : 2 * (size_t)records.count;
    message_reserve(message, count);
    for (size_t i = 0; i < count; i++) {
        struct slice frame = is_whole ? buffer_slice(&buffers[i])
                                      : (i % 2 == 0 ? chunk_key : chunk_value)(&records, i / 2);
        bool is_last = i + 1 == count;
        if (is_last) {
            content->references++;
        }
        message_add_borrowed(message, frame, is_last ? release_frames : NULL, content);
    }
}

bool stream_chunk_budget_has_room(enum stream_chunk_need need)
{
    return kept_bytes <= (need == STREAM_CHUNK_LIKELY ? budget : budget / 2);
}

void stream_chunk_budget_charge(size_t *charged, size_t bytes)
{
    kept_bytes += bytes - *charged;
    *charged = bytes;
}

bool stream_chunk_budget_reserve(size_t bytes)
{
    size_t before = atomic_fetch_add(&reserved_bytes, bytes);
    if (before > 0 && before + bytes > budget / 2) {
        reserved_bytes -= bytes;
        return false;
    }
    kept_bytes += bytes;
    return true;
}

void stream_chunk_budget_unreserve(size_t bytes)
{
    reserved_bytes -= bytes;
    kept_bytes -= bytes;
}

void stream_chunk_trim(struct stream_chunk *chunk, enum stream_chunk_need need)
{
    if (chunk->count > 0 && !stream_chunk_budget_has_room(need)) {
        drop_content(chunk);
    }
}

size_t stream_chunk_exempt(struct stream_chunk *chunk)
{
    if (chunk->in_budget) {
        chunk->in_budget = false;
        kept_bytes -= chunk->size;
    }
    return chunk->content != NULL ? chunk->size : 0;
}
