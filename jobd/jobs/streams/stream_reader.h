/* Reads a range of a stream's snapshot: the records that pass its filters, or batches of them. */
#pragma once

#include "jobd/jobs/streams/stream.h"

/* A read ends once it has reached any of these. */
struct stream_quota {
    uint32_t records;
    size_t bytes;
    int64_t deadline_ms;
};

/* Borrows the stream. The limit counts the records that pass. */
struct stream_reader *stream_reader_new(struct stream *stream, const struct range *range,
                                        uint64_t limit);
/* NULL is allowed. */
void stream_reader_free(struct stream_reader *reader);

/* Fills the empty content, in its form. Fails for a record that it cannot judge or show. */
bool stream_reader_fill(struct stream_reader *reader, struct stream_content *content,
                        struct stream_quota quota, struct error *error);
/* True once it is known that no record is left. */
bool stream_reader_done(const struct stream_reader *reader);
/* The part of the range that it has not looked at, unless it is done. */
const struct range *stream_reader_rest(const struct stream_reader *reader);
