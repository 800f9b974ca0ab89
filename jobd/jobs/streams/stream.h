/* A snapshot's range as numbered chunks: what pull, push and forward jobs give out. */
#pragma once

#include "jobd/jobs/job.h"
#include "jobd/jobs/streams/stream_chunk.h"
#include "storage/read/cursor.h"

/* For use by one thread at a time. */
struct feed {
    struct job *job;
    struct snapshot *snapshot;
    struct range range;
    struct buffer key_filter;
    struct buffer value_filter;
    bool keys_only;
    bool reverse;
    uint64_t limit;
    uint32_t chunk_size;
    bool columns;
    /* NULL once all is read. */
    struct cursor *cursor;
    /* How many chunks and records have been read. */
    uint64_t count;
    uint64_t records;
    /* Keys at equal distances through the range, to tell the progress by. */
    struct slice_list milestones;
    size_t size_hints[CHUNK_COLUMNS];
};

/* Call feed_fini whether or not it succeeds. */
bool feed_init(struct feed *feed, struct job *job, const struct request *request,
               const struct range *range, struct error *error);
/* Lets go of the snapshot's iterator. It may be called again. */
void feed_fini(struct feed *feed);

/* `*parcel` is NULL if there is no more. */
bool feed_read(struct feed *feed, struct parcel **parcel, struct error *error);
/* Reads a parcel's records again if it has dropped them. Not after feed_fini. */
bool feed_recall(const struct feed *feed, struct parcel *parcel, struct error *error);
/* Counts a parcel as delivered. Once for each. */
void feed_count(const struct feed *feed, const struct parcel *parcel);
