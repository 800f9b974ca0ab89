#include "jobd/jobs/lease.h"

#include "jobd/net/net.h"

bool lease_will_be_renewed(const struct job *job)
{
    return connections_will_renew(net_connections(job->server->net), job->record.apid,
                                  job->record.submitter, job->lease_ms);
}

void lease_expire_or_renew(struct job *job)
{
    if (lease_will_be_renewed(job)) {
        job_renew_lease(job);
    } else {
        job_expire(job);
    }
}
