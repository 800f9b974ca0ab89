/*
 * Output that nobody sees until it is committed, all at once. It is written in parts that cover
 * rising, disjoint key ranges; each part may have a thread of its own.
 */
#pragma once

#include "api/common/records/change.h"
#include "storage/write/guard.h"
#include "storage/write/marker.h"

/* Borrows the table, which the commit creates with `op` if it does not exist. */
struct draft *draft_new(struct table *table, enum merge_operator op, size_t parts);
/* Removes the files. NULL is allowed. */
void draft_free(struct draft *draft);

/* Keys rise strictly. A CHANGE_EMIT has its operand in stored form. */
bool draft_add(struct draft *draft, size_t part, struct change change, struct error *error);
bool draft_finish_part(struct draft *draft, size_t part, struct error *error);

/* Makes the commit first delete up to `limit` of the records that the range has then. */
void draft_clear(struct draft *draft, const struct range *range, uint64_t limit);

/* Borrows the guard, which the commit must pass and leaves its findings in. */
void draft_guard(struct draft *draft, struct guard *guard);

/* What a commit asks of its caller. Either function can fail it. */
struct draft_owner {
    /*
     * Appends the value for the table's marker (marker.h), or nothing to leave that alone. It is
     * called early, and again once no other write can come before the commit.
     */
    bool (*write_marker)(void *context, struct buffer *value, struct error *error);
    /* For each newer write that the guard lays over the output. */
    bool (*check_kept)(void *context, struct change change, struct error *error);
    void *context;
};

/* Once all output has been added. */
void draft_own(struct draft *draft, struct draft_owner owner);

/* Deals with most of the newer writes, for a commit that will keep everyone else waiting. */
bool draft_catch_up(struct draft *draft, struct error *error);
/* Fails as the commit would, were it now. No commit may follow. */
bool draft_check(struct draft *draft, struct error *error);
/* Durably applies it all, with the marker, as one step. */
bool draft_commit(struct draft *draft, struct error *error);
/* Before that: a draft without operands may go to a table of another operator than it began with.
 */
void draft_expect_operator(struct draft *draft, enum merge_operator op);
/*
 * The same, and in that step the table takes the draft's operator. The job `apid` has reserved the
 * table, and the draft clears all of it and has only whole values.
 */
bool draft_commit_operator(struct draft *draft, uint64_t apid, struct error *error);
