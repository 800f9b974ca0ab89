/* What a job tells others: its statistics, and the answers to those who wait for it. */
#include <stdio.h>

#include "api/common/base/clock.h"
#include "jobd/jobs/entry.h"
#include "jobd/jobs/job.h"

/* A waiter that is gone stays until its time is up, so the oldest makes room past this many. */
enum {
    MAX_WAITERS = 1024
};

static const char *const statistic_names[STATS] = {
    [STAT_RECORDS_IN] = "records_in",
    [STAT_RECORDS_OUT] = "records_out",
    [STAT_BYTES_IN] = "bytes_in",
    [STAT_BYTES_OUT] = "bytes_out",
    [STAT_CHUNKS] = "chunks",
    [STAT_CHUNKS_RESENT] = "chunks_resent",
    [STAT_RECORDS_BY_COLUMNS] = "records_by_columns",
    [STAT_QUEUED_MS] = "queued_ms",
    [STAT_KEPT_NEWER] = "kept_newer",
    [STAT_WRITE_MS] = "write_ms",
    [STAT_COMMIT_MS] = "commit_ms",
    [STAT_RECORDS_DELETED] = "records_deleted",
    [STAT_BAD_RECORDS] = "bad_records",
    [STAT_FAILED_CONVERSIONS] = "failed_conversions",
    [STAT_WORKERS] = "workers",
    [STAT_HAS_REDUCER] = "has_reducer",
    [STAT_WORKER_RESTARTS] = "worker_restarts",
    [STAT_SPLITS] = "splits",
    [STAT_LOOKUP_READS] = "lookup_reads",
    [STAT_INDEX_BYTES] = "lookup_index_bytes",
    [STAT_SPILLED_BYTES] = "spilled_bytes",
    [STAT_COMPILE_MS] = "compile_ms",
    [STAT_MAP_MS] = "map_ms",
    [STAT_REDUCE_MS] = "reduce_ms",
};

struct waiter {
    struct waiter *next;
    struct reply *reply;
    int64_t until_ms;
};

void job_add(struct job *job, enum statistic_id statistic, int64_t amount)
{
    job->statistics[statistic] += amount;
}

void job_add_passed(struct job *job, const struct chunk *chunk)
{
    job_add(job, STAT_RECORDS_IN, chunk->count);
    job_add(job, STAT_RECORDS_OUT, chunk->count);
    job_add(job, STAT_BYTES_IN, (int64_t)chunk_payload_size(chunk));
    job_add(job, STAT_BYTES_OUT, (int64_t)chunk_payload_size(chunk));
}

void job_set_detail(struct job *job, const char *name, struct slice value)
{
    pthread_mutex_lock(&job->lock);
    job_record_set(&job->record, name, value);
    pthread_mutex_unlock(&job->lock);
}

void job_set_operator(struct job *job, enum merge_operator op)
{
    pthread_mutex_lock(&job->lock);
    snprintf(job->record.merge, sizeof job->record.merge, "%s", merge_name(op));
    pthread_mutex_unlock(&job->lock);
}

void job_set_progress(struct job *job, double progress)
{
    double seen = job->progress;
    while (progress > seen && !atomic_compare_exchange_weak(&job->progress, &seen, progress)) {
    }
}

void job_describe_as(struct job *job, uint8_t state, struct job_record *record)
{
    pthread_mutex_lock(&job->lock);
    *record = job->record;
    record->details = (struct slice_list){0};
    for (size_t i = 0; i < job->record.details.count; i++) {
        slice_list_add(&record->details, job->record.details.items[i]);
    }
    record->state = state != YAKJOB_STATE_UNKNOWN ? state : record->state;
    bool ended = record->state == YAKJOB_STATE_TERMINATED;
    int64_t elapsed_ms = ended ? job->elapsed_ms : clock_now_ms() - job->started_ms;
    pthread_mutex_unlock(&job->lock);

    record->outcome = ended ? record->outcome : OUTCOME_NONE;
    record->error = ended && record->error ? memory_copy(slice_of_text(record->error)) : NULL;
    record->progress = job->progress;
    job_record_add(record, "elapsed_ms", elapsed_ms);
    unsigned shown = STAT_SPAN(STAT_RECORDS_IN, STAT_BYTES_OUT) | job->kind->statistics;
    for (int i = 0; i < STATS; i++) {
        if (shown & 1U << i) {
            job_record_add(record, statistic_names[i], job->statistics[i]);
        }
    }
    journal_describe_counters(&job->journal, record);
}

void job_describe(struct job *job, struct job_record *record)
{
    job_describe_as(job, YAKJOB_STATE_UNKNOWN, record);
}

void job_wait(struct job *job, struct reply *reply, uint32_t timeout_ms)
{
    int64_t now = clock_now_ms();
    struct waiter *waiter = memory_new(1, sizeof *waiter);
    pthread_mutex_lock(&job->lock);
    bool at_once = timeout_ms == 0 || job->record.state == YAKJOB_STATE_TERMINATED;
    *waiter = (struct waiter){job->waiters, reply, at_once ? now : now + timeout_ms + 1};
    job->waiters = waiter;
    for (size_t count = 1; waiter != NULL; waiter = waiter->next, count++) {
        waiter->until_ms = count > MAX_WAITERS ? now : waiter->until_ms;
    }
    pthread_mutex_unlock(&job->lock);
    job_answer_waiters(job, now);
}

void job_answer_waiters(struct job *job, int64_t now_ms)
{
    struct waiter *due = NULL;
    pthread_mutex_lock(&job->lock);
    for (struct waiter **link = &job->waiters; *link != NULL;) {
        struct waiter *waiter = *link;
        if (waiter->until_ms <= now_ms) {
            *link = waiter->next;
            waiter->next = due;
            due = waiter;
        } else {
            link = &waiter->next;
        }
    }
    pthread_mutex_unlock(&job->lock);
    if (due == NULL) {
        return;
    }
    struct job_record record;
    job_describe(job, &record);
    for (struct waiter *next; due != NULL; due = next) {
        next = due->next;
        entry_add(&due->reply->body, &record);
        reply_send(due->reply);
        free(due);
    }
    job_record_fini(&record);
}
