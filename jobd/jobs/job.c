/*
 *   Initializing ---> Running ---> Terminating ---> Terminated
 *        |                              ^
 *        +------------------------------+
 *
 * Initializing: compiling, or waiting for a turn. Terminating: the outcome can no longer be changed
 * from outside; the job commits or cleans up. Each move is written to the ledger before anyone can
 * see it.
 */
#include "jobd/jobs/job.h"

#include <errno.h>
#include <inttypes.h>

#include "api/system/clock.h"
#include "api/system/fault.h"
#include "api/wire/job_names.h"
#include "jobd/jobs/entry.h"
#include "jobd/jobs/registry.h"
#include "jobd/log.h"
#include "storage/marker.h"

static const struct {
    uint8_t from;
    uint8_t to;
} moves[] = {
    {YAKJOB_STATE_INITIALIZING, YAKJOB_STATE_RUNNING},
    {YAKJOB_STATE_INITIALIZING, YAKJOB_STATE_TERMINATING},
    {YAKJOB_STATE_RUNNING, YAKJOB_STATE_TERMINATING},
    {YAKJOB_STATE_TERMINATING, YAKJOB_STATE_TERMINATED},
};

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
    journal_fini(&job->journal);
    job_record_fini(&job->record);
    free(job);
}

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
    job->kind->run(job, job->start_reply);
    job_release(job);
    registry_count_thread(registry, -1);
    return NULL;
}

void job_start(struct job *job, struct reply *reply)
{
    struct error error;
    if (job->kind->run == NULL) {
        move(job, YAKJOB_STATE_RUNNING, &error);
        /* The client is not to blame for the time that the ledger took. */
        job_renew_lease(job);
        job->may_poke = true;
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
    job_end(job, &error);
    reply_send_error(reply, job->record.apid, &error);
}

/* With the lock held. */
static void decide(struct job *job, enum job_outcome outcome, const struct error *error)
{
    job->record.outcome = outcome;
    job->record.error = error != NULL ? memory_copy(slice_of_text(error->message)) : NULL;
}

bool job_stop(struct job *job, enum job_outcome outcome, const struct error *error)
{
    pthread_mutex_lock(&job->lock);
    bool open = job->record.outcome == OUTCOME_NONE && !job->committing;
    if (open) {
        decide(job, outcome, error);
        job->stop = true;
    }
    pthread_mutex_unlock(&job->lock);
    if (open) {
        registry_wake_waiting(job->server->jobs);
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
    error_set(&error, ERROR_GENERAL,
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

bool job_take_turn(struct job *job, struct error *error)
{
    int64_t start = clock_now_ms();
    job->has_turn = gate_enter(registry_running_gate(job->server->jobs), &job->stop);
    job_add(job, STAT_QUEUED_MS, clock_now_ms() - start);
    if (job->timeout_ms > 0) {
        job->deadline_ms = clock_now_ms() + job->timeout_ms;
    }
    return job->has_turn ? move(job, YAKJOB_STATE_RUNNING, error)
                         : fail(error, "the job was stopped");
}

/*
 * The statistics are saved before the commit, so that a job that dies just after it still has them.
 * Earlier outcomes must be in the ledger too, since this commit overwrites the last one's marker.
 */
bool job_begin_commit(struct job *job, struct table *table, struct error *error)
{
    pthread_rwlock_rdlock(&job->server->writing);
    marker_take_turn(table);
    job->commit_turn = table;
    pthread_mutex_lock(&job->lock);
    job->committing = job->record.outcome == OUTCOME_NONE;
    pthread_mutex_unlock(&job->lock);
    if (!job->committing) {
        return fail(error, "the job was stopped");
    }
    return move(job, YAKJOB_STATE_TERMINATING, error) &&
           registry_save_all(job->server->jobs, error);
}

void job_end(struct job *job, const struct error *error)
{
    pthread_mutex_lock(&job->lock);
    if (job->record.outcome == OUTCOME_NONE) {
        decide(job, error != NULL ? OUTCOME_FAILED : OUTCOME_SUCCEEDED, error);
    }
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
        gate_leave(registry_running_gate(job->server->jobs));
    }
    log_write(job->record.outcome == OUTCOME_FAILED ? LOG_WARNING : LOG_INFO,
              "%s job %" PRIu64 " %s after %" PRId64 " ms%s%s", job_type_name(job->record.type),
              job->record.apid, ledger_outcome_name(job->record.outcome), job->elapsed_ms,
              job->record.error ? ": " : "", job->record.error ? job->record.error : "");
    registry_note_end(job->server->jobs, job);
    job_answer_waiters(job, JOB_NEVER);
}

bool job_save(struct job *job, struct error *error)
{
    if (job->unsaved && !save_as(job, YAKJOB_STATE_TERMINATED, error)) {
        return false;
    }
    job->unsaved = false;
    return true;
}
