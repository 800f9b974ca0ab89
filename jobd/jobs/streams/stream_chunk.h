/*
 * One numbered chunk of a stream. All streams share one budget for the records that they keep. Past
 * it, a chunk drops its records and keeps only where they are, so that its stream can read them
 * from the snapshot again. So clients that leave many streams unread cost time, and not memory.
 */
#pragma once

#include "api/common/records/range.h"
#include "api/common/records/row_batch.h"
#include "api/common/transport/message.h"

/* How many records were looked at, with those that did not meet the condition. */
struct stream_effort {
    int64_t all;
    int64_t by_columns;
};

/* A chunk's records, or their batch. Messages on their way out share it. */
struct stream_content {
    _Atomic size_t references;
    bool is_batch;
    struct chunk_builder records;
    struct row_builder rows;
    struct stream_effort examined;
};

/* For a batch of these columns, or for records if they are NULL. */
struct stream_content *stream_content_new(const struct schema *columns);
void stream_content_release(struct stream_content *content);
uint32_t stream_content_count(const struct stream_content *content);
size_t stream_content_size(const struct stream_content *content);
/* Its frames, as far as they are filled. */
struct buffer *stream_content_buffers(struct stream_content *content, size_t *count);

/* For use by one thread at a time. */
struct stream_chunk {
    uint64_t number;
    /* YAKJOB_CHUNK_MORE, or YAKJOB_CHUNK_PARTIAL for a last chunk that is not full. */
    uint8_t flag;
    /* How far the stream has come with this chunk, from 0 to 1. */
    double progress;
    /* It has the first `count` records of this that pass. */
    struct range range;
    uint32_t count;
    struct stream_effort examined;
    /* Of the keys and values, or of the batch; and of all its frames. */
    size_t payload_size;
    size_t size;
    /* NULL while it is dropped. */
    struct stream_content *content;
    bool in_budget;
};

/* Before there is any stream. */
void stream_chunk_set_budget(size_t bytes);

/* NULL is allowed. */
void stream_chunk_free(struct stream_chunk *chunk);
/* Takes the content, in place of any that it has. */
void stream_chunk_fill(struct stream_chunk *chunk, struct stream_content *content);
/* Appends the content, which it must have: a batch, or records as four frames or two for each. */
void stream_chunk_add_to(const struct stream_chunk *chunk, bool columns, struct message *message);

/* How likely it is that a chunk's records will be sent, or sent again. */
enum stream_chunk_need {
    STREAM_CHUNK_UNLIKELY,
    STREAM_CHUNK_LIKELY
};

bool stream_chunk_budget_has_room(enum stream_chunk_need need);
/* For other memory of a stream's. `*charged` is what it had, and becomes `bytes`. */
void stream_chunk_budget_charge(size_t *charged, size_t bytes);
/* For memory that cannot be dropped, which gets half of the budget. The first to ask always fits.
 */
bool stream_chunk_budget_reserve(size_t bytes);
void stream_chunk_budget_unreserve(size_t bytes);
/* Drops the records if the budget has no room for them. */
void stream_chunk_trim(struct stream_chunk *chunk, enum stream_chunk_need need);
/* Takes the records out of the budget, for an owner with a limit of its own. Gives their size. */
size_t stream_chunk_exempt(struct stream_chunk *chunk);
