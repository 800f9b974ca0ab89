/* Commits a job's staged output, with the marker that proves the commit after a crash. */
#pragma once

#include "jobd/jobs/shuffle/columns.h"
#include "storage/write/stage.h"

/* Before a job gets its APID: frees the place of the marker in its output table, if it has one. */
bool commit_prepare(struct job *job, struct error *error);
/* Before the work starts: fails if it is plain already that the commit would. */
bool commit_check_ahead(struct job *job, struct table *table, const struct output_shape *output,
                        struct error *error);
/* Fails as commit_job would, and changes nothing. */
bool commit_try(struct job *job, struct stage *stage, struct table *table,
                const struct output_shape *output, struct error *error);
/*
 * Moves the job to Terminating and commits its output, unless that would undo a write that the
 * job's watch has noted. It may release the job's snapshots.
 */
bool commit_job(struct job *job, struct stage *stage, struct table *table,
                const struct output_shape *output, struct error *error);
/*
 * For a request that only borrows a job. The table's marker keeps its APID, and is
 * written only for output that has columns.
 */
bool commit_request(struct job *job, struct stage *stage, struct table *table,
                    const struct output_shape *output, struct error *error);
