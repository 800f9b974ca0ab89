/* A job's way to table_commit. */
#pragma once

#include "jobd/jobs/job.h"
#include "storage/interface/commit.h"

/* Before a job gets its APID: makes its output table ready, if it has one. */
bool commit_prepare(struct job *job, struct error *error);
/* For a job that may bring the row numbers of another table: sets `spares_rows` if need be. */
bool commit_spare_rows(struct job *job, struct table *table, struct output_shape *output,
                       struct error *error);
/* Fails as commit_job would, and changes nothing. */
bool commit_try(struct job *job, struct bulk_write *bulk, struct error *error);
/*
 * Moves the job to Terminating and commits its output, unless that would undo a write that the
 * job's watch has noted. It may release the job's snapshots.
 */
bool commit_job(struct job *job, struct bulk_write *bulk, struct table *table,
                const struct output_shape *output, struct error *error);
