/* The jobs that are in memory, and the clock that attends to their deadlines. */
#pragma once

#include "jobd/jobs/gate.h"
#include "jobd/jobs/job.h"

struct registry;

struct registry *registry_new(struct server *server, struct error *error);

/* The steps of stopping, in order. */

/* Tells every job to stop, and takes no new one. */
void registry_interrupt(struct registry *registry);
/* Waits until all have ended. */
void registry_close(struct registry *registry);
/* The pool must be gone. NULL is allowed. */
void registry_free(struct registry *registry);

/* `apid` stays 0 if no earlier job of this submitter has the token, or the token is empty. */
bool registry_find_token(struct registry *registry, const struct job *job, struct slice token,
                         uint64_t *apid, struct error *error);
/* Gives the job its APID, on disk, unless another has the token; `apid` is of whichever has it. */
bool registry_add(struct registry *registry, struct job *job, struct slice token, uint64_t *apid,
                  struct error *error);
/* A new reference, or NULL. */
struct job *registry_get(struct registry *registry, uint64_t apid);

size_t registry_count_live(struct registry *registry);
typedef void snapshot_visitor(void *context, uint64_t apid, uint32_t table, int64_t age_ms);
void registry_list_snapshots(struct registry *registry, snapshot_visitor *visit, void *context);

/* For the lifecycle. */
struct gate *registry_running_gate(struct registry *registry);
struct gate *registry_compiling_gate(struct registry *registry);
void registry_wake_waiting(struct registry *registry);
void registry_count_thread(struct registry *registry, int change);
void registry_note_end(struct registry *registry, struct job *job);
/* Retries the ledger entries that could not be written. */
bool registry_save_all(struct registry *registry, struct error *error);
