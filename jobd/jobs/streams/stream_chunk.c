#include "jobd/jobs/streams/stream_chunk.h"

#include <stdatomic.h>

/*
 * For the records of all streams together. Chunks that are unlikely to be sent again are kept only
 * while half of it is free, which leaves room for those that are read ahead.
 */
static size_t budget;

struct shared_records {
    _Atomic size_t references;
    struct chunk_builder builder;
};

static _Atomic size_t kept_bytes;

void stream_chunk_set_budget(size_t bytes)
{
    budget = bytes;
}

static void release_frames(void *bytes, void *argument)
{
    struct shared_records *records = argument;
    if (--records->references == 0) {
        chunk_builder_fini(&records->builder);
        free(records);
    }
}

static void drop_records(struct stream_chunk *chunk)
{
    stream_chunk_exempt(chunk);
    if (chunk->records != NULL) {
        release_frames(NULL, chunk->records);
        chunk->records = NULL;
    }
}

void stream_chunk_free(struct stream_chunk *chunk)
{
    if (chunk != NULL) {
        drop_records(chunk);
        buffer_fini(&chunk->first_key);
        free(chunk);
    }
}

void stream_chunk_fill(struct stream_chunk *chunk, struct chunk_builder *records)
{
    struct chunk view = chunk_builder_view(records);
    buffer_set(&chunk->first_key, view.count > 0 ? chunk_key(&view, 0) : slice_of(NULL, 0));
    chunk->count = view.count;
    chunk->payload_size = chunk_payload_size(&view);
    chunk->size = chunk_builder_size(records);
    chunk->records = memory_new(1, sizeof *chunk->records);
    chunk->records->references = 1;
    chunk->records->builder = *records;
    chunk->in_budget = true;
    kept_bytes += chunk->size;
}

struct chunk stream_chunk_records(const struct stream_chunk *chunk)
{
    return chunk_builder_view(&chunk->records->builder);
}

/* Nothing is copied. libzmq sends frames in order, so the last one holds the records for all. */
void stream_chunk_add_to(const struct stream_chunk *chunk, bool columns, struct message *message)
{
    struct chunk view = stream_chunk_records(chunk);
    if (columns) {
        for (int i = 0; i + 1 < CHUNK_COLUMNS; i++) {
            message_add_borrowed(message, view.columns[i], NULL, NULL);
        }
    } else {
        message_reserve(message, 2 * (size_t)view.count);
        for (size_t i = 0; i + 1 < view.count; i++) {
            message_add_borrowed(message, chunk_key(&view, i), NULL, NULL);
            message_add_borrowed(message, chunk_value(&view, i), NULL, NULL);
        }
        message_add_borrowed(message, chunk_key(&view, view.count - 1), NULL, NULL);
    }
    struct slice last = columns ? view.columns[CHUNK_VALUES] : chunk_value(&view, view.count - 1);
    chunk->records->references++;
    message_add_borrowed(message, last, release_frames, chunk->records);
}

bool stream_chunk_budget_has_room(enum stream_chunk_need need)
{
    return kept_bytes <= (need == STREAM_CHUNK_LIKELY ? budget : budget / 2);
}

void stream_chunk_trim(struct stream_chunk *chunk, enum stream_chunk_need need)
{
    if (chunk->count > 0 && !stream_chunk_budget_has_room(need)) {
        drop_records(chunk);
    }
}

size_t stream_chunk_exempt(struct stream_chunk *chunk)
{
    if (chunk->in_budget) {
        chunk->in_budget = false;
        kept_bytes -= chunk->size;
    }
    return chunk->records != NULL ? chunk->size : 0;
}
