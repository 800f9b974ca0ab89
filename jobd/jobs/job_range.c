#include "jobd/jobs/job_range.h"

#include "storage/interface/schema.h"

struct bounds job_bounds(const struct job *job, const struct request *request)
{
    return request_bounds(request, job->server->config.exclusive_ends);
}

bool job_find_range(const struct job *job, const struct request *request,
                    const struct snapshot *snapshot, struct range *range, struct error *error)
{
    struct bounds bounds = job_bounds(job, request);
    return keys_find_range_in(snapshot_table(snapshot), snapshot, &bounds, range, error);
}
