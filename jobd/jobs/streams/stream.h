/* A snapshot's range as numbered chunks: what pull, push and forward jobs give out. */
#pragma once

#include "api/common/records/condition.h"
#include "api/common/records/projection.h"
#include "jobd/jobs/job.h"
#include "jobd/jobs/streams/stream_chunk.h"
#include "storage/interface/scan.h"

/* For use by one thread at a time. */
struct stream {
    struct job *job;
    struct snapshot *snapshot;
    struct range range;
    struct buffer key_filter;
    struct buffer value_filter;
    bool short_times;
    bool keys_only;
    bool reverse;
    uint64_t limit;
    uint32_t chunk_size;
    enum option_format format;
    /* The table's columns. They outlast stream_fini, so its owner finishes them. */
    struct schema schema;
    /* They were known at the start. Only then can there be a condition, or a choice of them. */
    bool has_fixed_columns;
    struct condition condition;
    /* What that has of the streams' budget. */
    size_t reserved;
    struct projection projection;
    /* New chunks are read as batches. Otherwise any batch is made from records as it is sent. */
    bool reads_batches;
    /* NULL once all is read. */
    struct stream_reader *reader;
    /* How many chunks and records have been read. */
    uint64_t count;
    uint64_t records;
    /* Keys at equal distances through the range, to tell the progress by. */
    struct slice_list milestones;
    /* The sizes of the last chunk's frames. */
    size_t *size_hints;
    size_t hint_count;
};

static inline bool stream_has_condition(const struct stream *stream)
{
    return stream->condition.count > 0;
}

/* Call stream_fini whether or not it succeeds. */
bool stream_init(struct stream *stream, struct job *job, const struct request *request,
                 struct error *error);
/* Lets go of the snapshot's iterator. It may be called again. */
void stream_fini(struct stream *stream);

/* With the stream's filters. If there is a condition, that and the limit are left to the caller. */
struct cursor *stream_open_cursor(const struct stream *stream, const struct range *range,
                                  uint64_t limit);
/* Says which form the reader has asked for last, and so will most likely want next. */
void stream_prefer(struct stream *stream, bool as_batch);
/* `*chunk` is NULL if there is no more. With a condition, it may be empty. */
bool stream_read(struct stream *stream, struct stream_chunk **chunk, struct error *error);
/* Whether the chunk can be sent as it is, in the form that was asked for last. */
bool stream_can_send(const struct stream *stream, const struct stream_chunk *chunk);
/* Reads the chunk again unless it can be sent. Not after stream_fini. */
bool stream_reread(struct stream *stream, struct stream_chunk *chunk, struct error *error);
/* Appends its records, which it must have, in the stream's format unless a batch is asked for. */
bool stream_add_chunk(struct stream *stream, const struct stream_chunk *chunk, bool as_batch,
                      struct message *message, struct error *error);
/* Counts a chunk as delivered. Once for each. */
void stream_count_delivery(const struct stream *stream, const struct stream_chunk *chunk);
