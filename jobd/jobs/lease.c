#include "jobd/jobs/lease.h"

#include "jobd/net/net.h"
#include "jobd/sockets/backpressure.h"

void lease_attach(struct job *job, int fd)
{
    job->attached_fd = fd;
    job->attached_serial = backpressure_serial(fd);
}

bool lease_is_attached(const struct job *job)
{
    return job->attached_serial != 0 &&
           backpressure_serial(job->attached_fd) == job->attached_serial;
}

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
