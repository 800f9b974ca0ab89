/*
 * A job that its client drives with requests has a lease: the time for which the client may stay
 * silent. This decides what happens when it runs out.
 */
#pragma once

#include "jobd/jobs/job.h"

/*
 * For the owner, once the lease has run out. A client whose request for the job is waiting in the
 * daemon has not been silent, so its lease is renewed. Otherwise the job is stopped as expired.
 */
void lease_expire_or_renew(struct job *job);
