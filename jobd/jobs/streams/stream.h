/* A snapshot's range as numbered chunks: what pull, push and forward jobs give out. */
#pragma once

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
    bool keys_only;
    bool reverse;
    uint64_t limit;
    uint32_t chunk_size;
    enum option_format format;
    /* The table's columns. They outlast stream_fini, so its owner finishes them. */
    struct schema schema;
    /* NULL once all is read. */
    struct cursor *cursor;
    /* How many chunks and records have been read. */
    uint64_t count;
    uint64_t records;
    /* Keys at equal distances through the range, to tell the progress by. */
    struct slice_list milestones;
    size_t size_hints[CHUNK_COLUMNS];
};

/* Call stream_fini whether or not it succeeds. */
bool stream_init(struct stream *stream, struct job *job, const struct request *request,
                 struct error *error);
/* Lets go of the snapshot's iterator. It may be called again. */
void stream_fini(struct stream *stream);

/* With the stream's filters. */
struct cursor *stream_open_cursor(const struct stream *stream, const struct range *range,
                                  uint64_t limit);
/* `*chunk` is NULL if there is no more. */
bool stream_read(struct stream *stream, struct stream_chunk **chunk, struct error *error);
/* Reads a chunk's records again if it has dropped them. Not after stream_fini. */
bool stream_reread(const struct stream *stream, struct stream_chunk *chunk, struct error *error);
/* Appends its records, which it must have, in the stream's format unless a batch is asked for. */
bool stream_add_chunk(struct stream *stream, const struct stream_chunk *chunk, bool as_batch,
                      struct message *message, struct error *error);
/* Counts a chunk as delivered. Once for each. */
void stream_count_delivery(const struct stream *stream, const struct stream_chunk *chunk);
