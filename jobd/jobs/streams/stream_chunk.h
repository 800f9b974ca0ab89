/*
 * One numbered chunk of a stream. All streams share one budget for the records that they keep. Past
 * it, a parcel drops its records and keeps only where they are, so that its feed can read them from
 * the snapshot again. So clients that leave many streams unread cost time, and not memory.
 */
#pragma once

#include "api/transport/message.h"

/* For use by one thread at a time. */
struct parcel {
    uint64_t number;
    /* YAKJOB_CHUNK_MORE, or YAKJOB_CHUNK_PARTIAL for a last chunk that is not full. */
    uint8_t flag;
    /* How far the feed has come with this chunk, from 0 to 1. */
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

/* NULL is allowed. */
void parcel_free(struct parcel *parcel);
/* Takes the records, which are at least one. The parcel must have none. */
void parcel_fill(struct parcel *parcel, struct chunk_builder *records);
/* Appends the records, which it must have, as four frames or as two for each. */
void parcel_add_to(const struct parcel *parcel, bool columns, struct message *message);

/* How likely it is that a parcel's records will be sent, or sent again. */
enum parcel_need {
    PARCEL_UNLIKELY,
    PARCEL_LIKELY
};

bool parcel_budget_has_room(enum parcel_need need);
/* Drops the records if the budget has no room for them. */
void parcel_trim(struct parcel *parcel, enum parcel_need need);
/* Takes the records out of the budget, for an owner with a limit of its own. Gives their size. */
size_t parcel_exempt(struct parcel *parcel);
