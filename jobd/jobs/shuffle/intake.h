/*
 * The numbering of the chunks that a client sends to a job. It lets a client that has lost a
 * response send the request again. The job's STAT_CHUNKS says how many it has taken.
 */
#pragma once

#include "api/common/records/row_batch.h"
#include "jobd/jobs/job.h"

/* For YAKJOB_LOAD_CHUNK. Unless the chunk `is_new`, the job has it already. */
bool intake_check_chunk(struct job *job, const struct request *request, bool is_complete,
                        bool *is_new, struct error *error);
/* Whether a commit has the right count, or a chunk is one that the job has taken. */
bool intake_check_count(const struct job *job, const struct request *request, struct error *error);
/* Answers either request for a job that has terminated. */
bool intake_serve_ended(const struct job_record *record, const struct request *request,
                        struct error *error);

/*
 * Checks that the request has what its job takes, and parses its batch if it has one, as
 * row_batch_parse does. Any job takes an empty chunk.
 */
bool intake_read_batch(const struct request *request, bool takes_batches, struct row_batch *batch,
                       struct schema *columns, struct error *error);
