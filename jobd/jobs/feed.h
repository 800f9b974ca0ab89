/* A snapshot's range as numbered chunks: what pull, push and forward jobs give out. */
#pragma once

#include "jobd/jobs/job.h"
#include "storage/cursor.h"

struct parcel {
    _Atomic size_t references;
    uint64_t number;
    /* YAKJOB_CHUNK_MORE, or YAKJOB_CHUNK_PARTIAL for a last chunk that is not full. */
    uint8_t flag;
    /* How far the feed has come with this chunk, from 0 to 1. */
    double progress;
    struct chunk_builder records;
};

/* NULL is allowed. */
void parcel_release(struct parcel *parcel);

/* For use by one thread at a time. */
struct feed {
    struct job *job;
    struct snapshot *snapshot;
    struct range range;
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
/* Appends the parcel's records in the format that the job asked for. */
void feed_add_records(const struct feed *feed, struct parcel *parcel, struct message *message);
/* Counts a parcel as delivered. Once for each. */
void feed_count(const struct feed *feed, const struct parcel *parcel);
