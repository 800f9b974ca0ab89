#include "jobd/net/renewals.h"

#include "jobd/net/classify.h"

void renewals_add(struct renewals *renewals, struct call *call)
{
    uint64_t apid = classify_renewed_job(call);
    if (apid == 0) {
        return;
    }
    struct call **bucket = &renewals->buckets[apid % RENEWAL_BUCKETS];
    call->renewal = (struct renewal){apid, *bucket, bucket};
    if (*bucket != NULL) {
        (*bucket)->renewal.link = &call->renewal.next;
    }
    *bucket = call;
}

void renewals_remove(struct call *call)
{
    const struct renewal *renewal = &call->renewal;
    if (renewal->apid == 0) {
        return;
    }
    *renewal->link = renewal->next;
    if (renewal->next != NULL) {
        renewal->next->renewal.link = renewal->link;
    }
}

const struct call *renewals_next(const struct renewals *renewals, uint64_t apid,
                                 const struct call *previous)
{
    const struct call *call =
        previous != NULL ? previous->renewal.next : renewals->buckets[apid % RENEWAL_BUCKETS];
    while (call != NULL && call->renewal.apid != apid) {
        call = call->renewal.next;
    }
    return call;
}
