/*
 * The calls that will renew a job's lease, from their arrival until they have been carried out, by
 * APID. The connections' lock guards it.
 */
#pragma once

#include "jobd/net/call.h"

enum {
    RENEWAL_BUCKETS = 1024
};

/* A zeroed one is empty. It borrows the calls. */
struct renewals {
    struct call *buckets[RENEWAL_BUCKETS];
};

/* Both do nothing for a call that renews no lease. */
void renewals_add(struct renewals *renewals, struct call *call);
void renewals_remove(struct call *call);

/* The job's next call after `previous`, or its first if that is NULL. NULL if there is none. */
const struct call *renewals_next(const struct renewals *renewals, uint64_t apid,
                                 const struct call *previous);
