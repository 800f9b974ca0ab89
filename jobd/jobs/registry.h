/* The jobs that are in memory, by APID. It holds them, and never changes their state. */
#pragma once

#include "jobd/jobs/job.h"

struct registry;

struct registry *registry_new(struct server *server);
/* The pool must be gone. NULL is allowed. */
void registry_free(struct registry *registry);

/* `apid` stays 0 if no earlier job of this submitter has the token, or the token is empty. */
bool registry_find_token(struct registry *registry, const struct job *job, struct slice token,
                         uint64_t *apid, struct error *error);
/* Gives the job its APID, on disk, unless another has the token; `apid` is of whichever has it. */
bool registry_add(struct registry *registry, struct job *job, struct slice token, uint64_t *apid,
                  struct error *error);
/* For a job that the server starts again under the APID that it had. */
bool registry_add_again(struct registry *registry, struct job *job, uint64_t apid,
                        struct error *error);
/* A new reference, or NULL. */
struct job *registry_get(struct registry *registry, uint64_t apid);
/* Calls `visit` for each job, the newest first, without a lock. Stops at its first false. */
bool registry_visit(struct registry *registry, bool (*visit)(struct job *job, void *context),
                    void *context);

typedef void snapshot_visitor(void *context, uint64_t apid, uint32_t table, int64_t age_ms);
void registry_list_snapshots(struct registry *registry, snapshot_visitor *visit, void *context);

/*
 * Counts a job as ended, and drops it from memory, unless the ledger lacks its outcome or it
 * lingers: keeps its result, or its last chunks for a client that may ask for them again.
 */
void registry_note_end(struct registry *registry, struct job *job);
void registry_forget(struct registry *registry, struct job *job);
/* A job's thread outlasts the job by a moment, so these are counted apart. */
void registry_count_thread(struct registry *registry, int change);

struct registry_counts {
    /* The jobs that have not terminated. */
    size_t live;
    size_t threads;
    /* Since start-up. */
    uint64_t ended;
};

struct registry_counts registry_count(struct registry *registry);

/*
 * The monitor's sleep: until `until_busy_ms` if a job is or becomes live, else until
 * `until_idle_ms`. False once the registry is closed.
 */
bool registry_sleep(struct registry *registry, int64_t until_busy_ms, int64_t until_idle_ms);

/* For stopping: the first makes registry_add fail, and the second waits until no job is left. */
void registry_refuse_new(struct registry *registry);
void registry_close(struct registry *registry);
