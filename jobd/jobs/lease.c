#include "jobd/jobs/lease.h"

#include "jobd/net/net.h"

void lease_expire_or_renew(struct job *job)
{
    if (connections_will_renew(net_connections(job->server->net), job->record.apid,
                               job->record.submitter, job->lease_ms)) {
        job_renew_lease(job);
    } else {
        job_expire(job);
    }
}
