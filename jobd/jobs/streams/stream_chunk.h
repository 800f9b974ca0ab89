/*
 * One numbered chunk of a stream. All streams share one budget for the records that they keep. Past
 * it, a chunk drops its records and keeps only where they are, so that its stream can read them
 * from the snapshot again. So clients that leave many streams unread cost time, and not memory.
 */
#pragma once

#include "api/common/transport/message.h"

/* For use by one thread at a time. */
struct stream_chunk {
    uint64_t number;
    /* YAKJOB_CHUNK_MORE, or YAKJOB_CHUNK_PARTIAL for a last chunk that is not full. */
    uint8_t flag;
    /* How far the stream has come with this chunk, from 0 to 1. */
    double progress;
    struct buffer first_key;
    uint32_t count;
    /* Of the keys and values; and with their offsets. */
    size_t payload_size;
    size_t size;
    /* NULL while they are dropped. Messages on their way out share them. */
    struct shared_records *records;
    bool in_budget;
};

/* Before there is any stream. */
void stream_chunk_set_budget(size_t bytes);

/* NULL is allowed. */
void stream_chunk_free(struct stream_chunk *chunk);
/* Takes the records. The chunk must have none. */
void stream_chunk_fill(struct stream_chunk *chunk, struct chunk_builder *records);
/* It must have them. */
struct chunk stream_chunk_records(const struct stream_chunk *chunk);
/* Appends the records, which it must have, as four frames or as two for each. */
void stream_chunk_add_to(const struct stream_chunk *chunk, bool columns, struct message *message);

/* How likely it is that a chunk's records will be sent, or sent again. */
enum stream_chunk_need {
    STREAM_CHUNK_UNLIKELY,
    STREAM_CHUNK_LIKELY
};

bool stream_chunk_budget_has_room(enum stream_chunk_need need);
/* Drops the records if the budget has no room for them. */
void stream_chunk_trim(struct stream_chunk *chunk, enum stream_chunk_need need);
/* Takes the records out of the budget, for an owner with a limit of its own. Gives their size. */
size_t stream_chunk_exempt(struct stream_chunk *chunk);
