#include "jobd/jobs/job.h"

#include <inttypes.h>

#include "api/common/base/clock.h"
#include "api/common/base/locks.h"
#include "jobd/jobs/entry.h"
#include "jobd/jobs/result.h"

struct job *job_new(struct server *server, const struct job_kind *kind)
{
    struct job *job = memory_new(1, sizeof *job);
    job->server = server;
    job->kind = kind;
    job->references = 1;
    job->due_ms = JOB_NEVER;
    job->deadline_ms = JOB_NEVER;
    journal_init(&job->journal);
    pthread_mutex_init(&job->lock, NULL);
    pthread_mutex_init(&job->owner_lock, NULL);
    job->record = (struct job_record){.type = kind->type,
                                      .state = YAKJOB_STATE_INITIALIZING,
                                      .input_table = LEDGER_NO_TABLE,
                                      .output_table = LEDGER_NO_TABLE,
                                      .submitted_ms = clock_wall_ms()};
    job->started_ms = clock_now_ms();
    return job;
}

struct job *job_retain(struct job *job)
{
    job->references++;
    return job;
}

void job_release(struct job *job)
{
    if (job == NULL || --job->references > 0) {
        return;
    }
    if (job->work != NULL) {
        job->kind->destroy(job->work);
    }
    job_let_go(job);
    result_free(job->result);
    journal_fini(&job->journal);
    job_record_fini(&job->record);
    job_recipe_fini(&job->recipe);
    free(job);
}

void job_decide(struct job *job, enum job_outcome outcome, const struct error *error)
{
    assert(mutex_is_mine(&job->lock) && job->record.outcome == OUTCOME_NONE);
    job->record.outcome = outcome;
    job->record.error = error != NULL ? memory_copy(slice_of_text(error->message)) : NULL;
    if (outcome == OUTCOME_FAILED && error != NULL) {
        job_record_set(&job->record, "error_code", slice_of_text(error_kind_word(error->kind)));
    }
}

bool job_stop(struct job *job, enum job_outcome outcome, const struct error *error)
{
    pthread_mutex_lock(&job->lock);
    bool open = job->record.outcome == OUTCOME_NONE && !job->committing;
    if (open) {
        job_decide(job, outcome, error);
        job->stop = true;
    }
    pthread_mutex_unlock(&job->lock);
    if (open) {
        semaphore_wake(&job->server->running_jobs);
        semaphore_wake(&job->server->compilers);
    }
    return open;
}

void job_set_lease(struct job *job, uint64_t lease_ms)
{
    job->lease_ms = (int64_t)(lease_ms != 0 ? lease_ms : job->server->config.lease_ms);
    job_renew_lease(job);
}

void job_renew_lease(struct job *job)
{
    job->due_ms = clock_now_ms() + job->lease_ms;
}

void job_expire(struct job *job)
{
    struct error error;
    error_set(&error, ERROR_EXPIRED,
              "its lease ran out: the client was silent for %" PRId64
              " ms; start a new job, with a longer lease-ms if need be",
              job->lease_ms);
    job_stop(job, OUTCOME_EXPIRED, &error);
}

enum job_outcome job_outcome(struct job *job)
{
    pthread_mutex_lock(&job->lock);
    enum job_outcome outcome = job->record.outcome;
    pthread_mutex_unlock(&job->lock);
    return outcome;
}

bool job_has_terminated(struct job *job)
{
    pthread_mutex_lock(&job->lock);
    bool terminated = job->record.state == YAKJOB_STATE_TERMINATED;
    pthread_mutex_unlock(&job->lock);
    return terminated;
}

bool job_check_success(struct job *job, struct error *error)
{
    return job->record.outcome == OUTCOME_SUCCEEDED || entry_explain_end(&job->record, error);
}
