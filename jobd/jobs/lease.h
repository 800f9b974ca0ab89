/*
 * A job that its client drives with requests has a lease: the time for which the client may stay
 * silent. This decides what happens when it runs out.
 */
#pragma once

#include "jobd/jobs/job.h"

/* Before the job is added: its result is to wait for as long as this connection is open. */
void lease_attach(struct job *job, int fd);
bool lease_is_attached(const struct job *job);
/* A client whose request for the job is waiting in the daemon has not been silent. */
bool lease_will_be_renewed(const struct job *job);
/* For the owner, once the lease has run out: renews it if so, and else stops the job as expired. */
void lease_expire_or_renew(struct job *job);
