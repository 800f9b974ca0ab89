/* The state machine that jobs of all kinds go through. Only a job's owner (job.h) moves it. */
#pragma once

#include "jobd/jobs/job.h"

/* Sets a job going that the registry has numbered. Takes the reply. Needs the owner_lock. */
void lifecycle_start(struct job *job, struct reply *reply);

/* To Running, once there is a free place among the running jobs. */
bool lifecycle_take_turn(struct job *job, struct error *error);
/* Waits until no other job is committing to `table` (marker.h), and keeps them out to its end. */
void lifecycle_take_commit_turn(struct job *job, struct table *table);
/*
 * To Terminating, for a job that will now commit. It takes the turn for that, unless it has it.
 * False if the job was stopped or the ledger cannot be written. A job whose commit has failed may
 * call it again.
 */
bool lifecycle_begin_commit(struct job *job, struct table *table, struct error *error);
/*
 * To Terminated: as decided by job_stop, else failed if there is an error, else succeeded. The
 * owner must have let go of its cursors. Call it once.
 */
void lifecycle_end(struct job *job, const struct error *error);

/* From any thread: tries again to record the outcomes that the ledger could not be told. */
bool lifecycle_save_outcomes(struct server *server, struct error *error);
