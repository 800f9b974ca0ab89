#include "jobd/jobs/shuffle/intake.h"

#include <inttypes.h>

#include "jobd/jobs/entry.h"

bool intake_check_chunk(struct job *job, const struct request *request, bool is_complete,
                        bool *is_new, struct error *error)
{
    uint64_t expected = (uint64_t)job->statistics[STAT_CHUNKS];
    *is_new = request->chunk_number >= expected;
    if (!*is_new) {
        job_add(job, STAT_CHUNKS_RESENT, 1);
        return true;
    }
    if (is_complete) {
        return fail(error, "the load is being committed, and takes no more chunks");
    }
    return request->chunk_number == expected ||
           fail(error, "chunk %" PRIu64 " is out of turn; send chunk %" PRIu64 " first",
                request->chunk_number, expected);
}

static bool check_count(const struct request *request, uint64_t received, struct error *error)
{
    bool commits = request->type == YAKJOB_COMMIT_LOAD;
    return (commits ? request->chunk_number == received : request->chunk_number < received) ||
           fail(error, "the load has %" PRIu64 " chunks, not %" PRIu64, received,
                request->chunk_number + !commits);
}

bool intake_check_count(const struct job *job, const struct request *request, struct error *error)
{
    return check_count(request, (uint64_t)job->statistics[STAT_CHUNKS], error);
}

bool intake_serve_ended(const struct job_record *record, const struct request *request,
                        struct error *error)
{
    return record->outcome == OUTCOME_SUCCEEDED
               ? check_count(request, (uint64_t)job_record_get(record, "chunks"), error)
               : entry_explain_end(record, error);
}

bool intake_read_batch(const struct request *request, bool takes_batches, struct row_batch *batch,
                       struct schema *columns, struct error *error)
{
    if (request->has_batch != takes_batches && (request->has_batch || request->chunk.count > 0)) {
        return fail_as(error, ERROR_BAD_REQUEST, "%s",
                       takes_batches ? "the job takes batches, and this is a chunk of records"
                                     : "a chunk is 4 frames; batches need the format batch");
    }
    const struct slice *frames = request->items;
    size_t count = request->item_count;
    return !request->has_batch || (row_batch_parse(batch, columns, &frames, &count, error) &&
                                   (count == 0 || fail_as(error, ERROR_BAD_REQUEST,
                                                          "%zu frames follow the batch", count)));
}
