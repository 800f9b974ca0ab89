/*
 * One job of any kind: what it holds, what it reports, and how it is told to stop. Its owner, which
 * moves it through its states (lifecycle.h), is its own thread, or if it has none, whoever holds
 * owner_lock.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "api/common/records/range.h"
#include "jobd/core/server.h"
#include "jobd/jobs/journal.h"
#include "jobd/net/reply.h"
#include "storage/interface/scan.h"

#define JOB_NEVER INT64_MAX

enum statistic_id {
    STAT_RECORDS_IN,
    STAT_RECORDS_OUT,
    STAT_BYTES_IN,
    STAT_BYTES_OUT,
    /* Streams. */
    STAT_CHUNKS,
    STAT_CHUNKS_RESENT,
    /* Those of the records in that were read from column copies. */
    STAT_RECORDS_BY_COLUMNS,
    /* Jobs that wait for their turn. */
    STAT_QUEUED_MS,
    /* Jobs that read tables, and commit. */
    STAT_KEPT_NEWER,
    /* Jobs that commit. */
    STAT_WRITE_MS,
    STAT_COMMIT_MS,
    /* Jobs that sort. */
    STAT_SPILLED_BYTES,
    /* Map jobs. */
    STAT_RECORDS_DELETED,
    STAT_BAD_RECORDS,
    STAT_FAILED_CONVERSIONS,
    STAT_WORKERS,
    STAT_HAS_REDUCER,
    STAT_WORKER_RESTARTS,
    STAT_SPLITS,
    STAT_LOOKUP_READS,
    STAT_INDEX_BYTES,
    STAT_COMPILE_MS,
    STAT_MAP_MS,
    STAT_REDUCE_MS,
    STATS,
};

/* The statistics from `first` to `last`, as bits. */
#define STAT_SPAN(first, last) ((2U << (last)) - (1U << (first)))

struct job;

/* A kind has either `run` or `on_timer`. */
struct job_kind {
    uint8_t type;
    /* Which statistics it has besides the four of records and bytes. */
    unsigned statistics;
    /* Checks the request, copies what it needs into job->work, and takes tables and snapshots. */
    bool (*prepare)(struct job *job, const struct request *request, struct error *error);
    /* Runs on a thread of its own, and ends the job. Sends `reply`, which holds the APID. */
    void (*run)(struct job *job, struct reply *reply);
    /* Runs on the pool once job->due_ms has come, and when the job has been told to stop. */
    void (*on_timer)(struct job *job);
    /* Frees job->work, which `prepare` may have left half made. */
    void (*destroy)(void *work);
};

struct job {
    struct server *server;
    const struct job_kind *kind;
    void *work;
    _Atomic size_t references;
    /* Set once the job should end as soon as it can. */
    atomic_bool stop;

    /* The owner sets these; the monitor (monitor.h) reads them. */
    _Atomic int64_t due_ms;
    int64_t lease_ms;
    /* The connection that it is attached to (lease.h), unless the serial is 0. */
    int attached_fd;
    uint64_t attached_serial;
    int64_t timeout_ms;
    _Atomic int64_t deadline_ms;
    /* If not 0, the job stays in memory with this many bytes until it is due, though terminated. */
    _Atomic size_t lingering_bytes;
    /* NULL unless it is a map job without a target. The job frees it. */
    struct result *result;
    /* While this is set, a job that has succeeded stays in memory for its result to be read. */
    atomic_bool keeps_result;
    /* Whether on_timer may be called: not before the job has started, nor twice at once. */
    atomic_bool timer_is_armed;
    /* It has terminated, but the ledger could not be told. */
    atomic_bool unsaved;

    _Atomic int64_t statistics[STATS];
    _Atomic double progress;
    struct journal journal;

    pthread_mutex_t lock;
    /* Under the lock, apart from the members that never change. It has no statistics. */
    struct job_record record;
    int64_t started_ms;
    int64_t elapsed_ms;
    struct waiter *waiters;
    bool committing;
    /* Held until the job ends. The first snapshot is of the input. */
    struct table **tables;
    size_t table_count;
    struct snapshot **snapshots;
    size_t snapshot_count;
    /* NULL if it has none. */
    struct watch *watch;
    /* An option_watch. It notes its table's writes for a later job, which may write that. */
    int watches_for_others;

    /* For the owner alone. */
    pthread_mutex_t owner_lock;
    /* NULL for a job that the server has started again. */
    struct reply *start_reply;
    /* Emptied once the ledger has it, apart from `restarts`, which never changes after that. */
    struct job_recipe recipe;
    /* That of its output table when it claimed that; see struct commit. */
    uint64_t alter_count;
    bool has_turn;
    struct table *commit_turn;
};

struct job *job_new(struct server *server, const struct job_kind *kind);
struct job *job_retain(struct job *job);
/* NULL is allowed. */
void job_release(struct job *job);

/* job_tables.c */

/* For `prepare`. The job keeps what these give until it ends. */
struct table *job_claim(struct job *job, uint32_t id, struct error *error);
struct snapshot *job_snapshot(struct job *job, uint32_t id, struct error *error);
/* Uses the snapshot that another job has of the table. NULL if that has none. */
struct snapshot *job_share_snapshot(struct job *job, uint32_t id, struct job *other);
/* NULL if the job has no snapshot of that table. */
struct snapshot *job_find_snapshot(const struct job *job, uint32_t id);
/*
 * Before the job's snapshots: notes the writes to a table that it has claimed, from now on or from
 * its snapshot of that table.
 */
void job_watch(struct job *job, struct table *table);
/* For a pull, so that a job can later watch the table from the start of that pull, `since`. */
void job_watch_for_others(struct job *job, struct table *table);
bool job_watch_since(struct job *job, struct table *table, uint64_t since, struct error *error);
void job_release_snapshots(struct job *job);
void job_let_go(struct job *job);
/* After `prepare`: enters the names of its tables, and refuses dropped ones and missing inputs. */
bool job_note_tables(struct job *job, const struct options *options, struct error *error);
/* Once the job has its APID. */
void job_name_claims(struct job *job);

/* job.c */

/*
 * From any thread: decides the outcome, unless it is decided or the job is terminating. The job's
 * owner sees job->stop and calls lifecycle_end. `error` may be NULL.
 */
bool job_stop(struct job *job, enum job_outcome outcome, const struct error *error);
/* With the lock held, for a job that has no outcome yet. `error` may be NULL. */
void job_decide(struct job *job, enum job_outcome outcome, const struct error *error);
/* For a job that waits for its client: it is due once the lease has run out. 0 for the default. */
void job_set_lease(struct job *job, uint64_t lease_ms);
void job_renew_lease(struct job *job);
/* Stops the job because its lease has run out. */
void job_expire(struct job *job);
/* OUTCOME_NONE while it is open. */
enum job_outcome job_outcome(struct job *job);
bool job_has_terminated(struct job *job);
/* For a job that has terminated. */
bool job_check_success(struct job *job, struct error *error);

/* job_report.c */

void job_add(struct job *job, enum statistic_id statistic, int64_t amount);
/* Counts records as both in and out. */
void job_add_passed(struct job *job, const struct chunk *chunk);
/* Sets one of the texts of its entry; see job_record_set. */
void job_set_detail(struct job *job, const char *name, struct slice value);
void job_set_operator(struct job *job, enum merge_operator op);
/* Only ever raises it. */
void job_set_progress(struct job *job, double progress);
void job_describe(struct job *job, struct job_record *record);
/* Fills the record as it will be in `state`, so that it can be saved before the job moves there. */
void job_describe_as(struct job *job, uint8_t state, struct job_record *record);
/* Takes the reply, and sends the job's entry once it has terminated or the time is up. */
void job_wait(struct job *job, struct reply *reply, uint32_t timeout_ms);
/* Answers the waiters whose time is up; with JOB_NEVER, all. */
void job_answer_waiters(struct job *job, int64_t now_ms);
