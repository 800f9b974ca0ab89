#include "jobd/jobs/lifecycle.h"

#include <errno.h>
#include <inttypes.h>

#include "api/common/base/clock.h"
#include "api/common/base/fault.h"
#include "api/common/base/locks.h"
#include "api/common/base/priority.h"
#include "api/common/transport/log.h"
#include "api/common/wire/job_names.h"
#include "jobd/jobs/registry.h"
#include "storage/interface/commit.h"

/*
 *   Initializing ---> Running ---> Terminating ---> Terminated
 *        |                              ^
 *        +------------------------------+
 *
 * Initializing: compiling, or waiting for a turn. Terminating: the outcome can no longer be changed
 * from outside; the job commits or cleans up. Each move is written to the ledger before anyone can
 * see it.
 */
static const struct {
    uint8_t from;
    uint8_t to;
} moves[] = {
    {YAKJOB_STATE_INITIALIZING, YAKJOB_STATE_RUNNING},
    {YAKJOB_STATE_INITIALIZING, YAKJOB_STATE_TERMINATING},
    {YAKJOB_STATE_RUNNING, YAKJOB_STATE_TERMINATING},
    {YAKJOB_STATE_TERMINATING, YAKJOB_STATE_TERMINATED},
};

static bool is_legal(uint8_t from, uint8_t to)
{
    bool legal = false;
    for (size_t i = 0; i < COUNT_OF(moves); i++) {
        legal |= moves[i].from == from && moves[i].to == to;
    }
    return legal;
}

static bool save_as(struct job *job, uint8_t state, struct error *error)
{
    struct job_record record = {0};
    struct job_notes notes = {0};
    job_describe_as(job, state, &record);
    journal_copy_notes(&job->journal, &notes);
    bool ok = ledger_update(job->server->ledger, &record, &notes, error);
    job_notes_fini(&notes);
    job_record_fini(&record);
    return ok;
}

/* The only place where the state changes. It does so even if the ledger cannot be written. */
static bool move(struct job *job, uint8_t state, struct error *error)
{
    if (!is_legal(job->record.state, state)) {
        abort();
    }
    bool saved = save_as(job, state, error);
    fault_point(job_state_name(state));
    if (state == YAKJOB_STATE_TERMINATED) {
        job->unsaved = !saved;
        if (job->keeps_result) {
            job_renew_lease(job);
        }
        job_let_go(job);
    }
    pthread_mutex_lock(&job->lock);
    job->record.state = state;
    pthread_mutex_unlock(&job->lock);
    log_write(saved ? LOG_DEBUG : LOG_ERROR, "job %" PRIu64 " is %s%s%s", job->record.apid,
              job_state_name(state), saved ? "" : ", but ", saved ? "" : error->message);
    return saved;
}

static void *run_on_thread(void *argument)
{
    struct job *job = argument;
    struct registry *registry = job->server->jobs;
    pthread_setname_np(pthread_self(), "job");
    priority_begin_long_work();
    job->kind->run(job, job->start_reply);
    priority_end_long_work();
    job_release(job);
    registry_count_thread(registry, -1);
    return NULL;
}

void lifecycle_start(struct job *job, struct reply *reply)
{
    assert(mutex_is_mine(&job->owner_lock));
    struct error error;
    if (job->kind->run == NULL) {
        move(job, YAKJOB_STATE_RUNNING, &error);
        /* The lease measures the client's silence, so the time that the ledger took is left out. */
        job_renew_lease(job);
        job->timer_is_armed = true;
        reply_send(reply);
        return;
    }
    job->start_reply = reply;
    registry_count_thread(job->server->jobs, 1);
    pthread_t thread;
    errno = pthread_create(&thread, NULL, run_on_thread, job_retain(job));
    if (errno == 0) {
        pthread_detach(thread);
        return;
    }
    error_set_errno(&error, ERROR_GENERAL, "cannot start a thread for the job");
    job->references--;
    registry_count_thread(job->server->jobs, -1);
    lifecycle_end(job, &error);
    reply_send_error(reply, job->record.apid, &error);
}

bool lifecycle_take_turn(struct job *job, struct error *error)
{
    /* Not sooner: having started a process, a thread that gives way waits until that sleeps. */
    priority_give_way(0);
    int64_t start = clock_now_ms();
    job->has_turn = semaphore_acquire(&job->server->running_jobs, &job->stop);
    job_add(job, STAT_QUEUED_MS, clock_now_ms() - start);
    if (job->timeout_ms > 0) {
        job->deadline_ms = clock_now_ms() + job->timeout_ms;
    }
    return job->has_turn ? move(job, YAKJOB_STATE_RUNNING, error)
                         : fail(error, "the job was stopped");
}

void lifecycle_take_commit_turn(struct job *job, struct table *table)
{
    if (job->commit_turn == NULL) {
        table_take_turn(table);
        job->commit_turn = table;
    }
}

/*
 * The statistics are saved before the commit, so that a job that dies just after it still has them.
 * Earlier outcomes must be in the ledger too, since this commit overwrites the last one's marker.
 */
bool lifecycle_begin_commit(struct job *job, struct table *table, struct error *error)
{
    if (job->committing) {
        return true;
    }
    lifecycle_take_commit_turn(job, table);
    pthread_mutex_lock(&job->lock);
    job->committing = job->record.outcome == OUTCOME_NONE;
    pthread_mutex_unlock(&job->lock);
    if (!job->committing) {
        return fail(error, "the job was stopped");
    }
    return move(job, YAKJOB_STATE_TERMINATING, error) &&
           lifecycle_save_outcomes(job->server, error);
}

void lifecycle_end(struct job *job, const struct error *error)
{
    pthread_mutex_lock(&job->lock);
    if (job->record.outcome == OUTCOME_NONE) {
        job_decide(job, error != NULL ? OUTCOME_FAILED : OUTCOME_SUCCEEDED, error);
    }
    job->keeps_result = job->result != NULL && job->record.outcome == OUTCOME_SUCCEEDED &&
                        job->statistics[STAT_RECORDS_OUT] > 0;
    job->elapsed_ms = clock_now_ms() - job->started_ms;
    pthread_mutex_unlock(&job->lock);
    if (job->record.outcome == OUTCOME_SUCCEEDED) {
        job_set_progress(job, 1);
    }

    struct error unsaved;
    if (job->record.state != YAKJOB_STATE_TERMINATING) {
        move(job, YAKJOB_STATE_TERMINATING, &unsaved);
    }
    move(job, YAKJOB_STATE_TERMINATED, &unsaved);
    if (job->has_turn) {
        semaphore_release(&job->server->running_jobs);
    }
    log_write(job->record.outcome == OUTCOME_FAILED ? LOG_WARNING : LOG_INFO,
              "%s job %" PRIu64 " %s after %" PRId64 " ms%s%s", job_type_name(job->record.type),
              job->record.apid, ledger_outcome_name(job->record.outcome), job->elapsed_ms,
              job->record.error ? ": " : "", job->record.error ? job->record.error : "");
    registry_note_end(job->server->jobs, job);
    job_answer_waiters(job, JOB_NEVER);
}

static bool save_if_unsaved(struct job *job, void *error)
{
    if (job->unsaved && !save_as(job, YAKJOB_STATE_TERMINATED, error)) {
        return false;
    }
    job->unsaved = false;
    return true;
}

bool lifecycle_save_outcomes(struct server *server, struct error *error)
{
    return ledger_save_settled(server->ledger, error) &&
           registry_visit(server->jobs, save_if_unsaved, error);
}
