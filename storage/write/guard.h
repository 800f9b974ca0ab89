/*
 * What a commit may do to its table: find it without records, and leave alone the writes that its
 * job did not see. Such a newer write is in the commit's way if
 *
 *   the output sets its key, or has an operand for it that can overwrite;
 *   the output deletes or clears its key, and the key has a value; or
 *   the output has any operand for its key, and the write was a delete.
 */
#pragma once

#include "api/common/records/change.h"
#include "api/common/records/schema.h"
#include "storage/write/watch.h"

enum guard_verdict {
    GUARD_PASSED,
    GUARD_HAS_RECORDS,
    GUARD_HAS_NEWER,
};

/* For output that is all of the table's records in a new form, which newer ones must get too. */
struct conversion {
    /* Of the output. */
    const struct schema *columns;
    /* Takes a whole value or a delete. What it gives lasts until the next call. */
    bool (*convert)(void *context, struct change *change, struct error *error);
    void *context;
    /* NULL unless keys change. It has each record's old key, and is never committed. */
    struct draft *old_keys;
};

struct guard {
    bool needs_no_records;
    /* Tells the newer writes. If it is NULL, there are none. */
    struct watch *watch;
    /* Those in the way stay as they are, and the rest of the output is committed. */
    bool keeps_newer;
    /* Unless NULL, they are converted as they are kept. */
    const struct conversion *conversion;
    bool operands_overwrite;
    /* The output is new records, which come after any delete. Only a value is in their way. */
    bool only_inserts;

    /* A commit that fails for a verdict leaves the wording of its error to the caller. */
    enum guard_verdict verdict;
    /* For GUARD_HAS_NEWER. The caller finishes it. */
    struct buffer key;
    uint64_t kept;
};

/* The rest is for draft.c: one commit's way past its guard. All allow a draft without a guard. */
struct guard_pass;

struct guard_pass *guard_pass_new(struct draft *draft);
void guard_pass_free(struct guard_pass *pass);

/* Deals with newer writes until few are left. It may add parts to the draft. */
bool guard_catch_up(struct guard_pass *pass, struct error *error);
/* The same once, and the other check. It is final if the caller holds writes. */
bool guard_check(struct guard_pass *pass, struct error *error);
/* Before parts move from memory to files. */
void guard_forget_parts(struct guard_pass *pass);
