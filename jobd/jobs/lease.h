/*
 * A job that its client drives with requests has a lease: the time for which the client may stay
 * silent. This decides what happens when it runs out.
 */
#pragma once

#include "jobd/jobs/job.h"

/* A client whose request for the job is waiting in the daemon has not been silent. */
bool lease_will_be_renewed(const struct job *job);
/* For the owner, once the lease has run out: renews it if so, and else stops the job as expired. */
void lease_expire_or_renew(struct job *job);
