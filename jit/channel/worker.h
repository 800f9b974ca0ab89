/*
 * The daemon's handle on a worker. No call waits for longer than the worker's watch allows, and
 * nothing that the worker sends or stores is trusted.
 */
#pragma once

#include <stdatomic.h>

#include "api/common/base/buffer.h"
#include "jit/channel/process.h"

struct worker_watch {
    const atomic_bool *stop;
    /* For one call into the mapper. */
    int64_t callback_timeout_ms;
    /* For a stretch of the worker's own work, such as compiling or sorting. */
    int64_t own_timeout_ms;
    /* Gets what the worker prints. */
    void (*log)(void *context, struct slice text);
    void *context;
};

enum worker_fate {
    WORKER_ALIVE,
    /* The watch's stop flag was set. */
    WORKER_STOPPED,
    WORKER_TIMED_OUT,
    /* A fault of its own: SIGSEGV, SIGABRT and the like. */
    WORKER_CRASHED,
    /* By someone else's signal. */
    WORKER_KILLED,
    /* It sent REPORT_FAILED. */
    WORKER_FAILED,
    /* A forbidden system call or message, or an exit. */
    WORKER_MISBEHAVED,
};

struct worker_time {
    int64_t wall_ms;
    int64_t cpu_ms;
};

struct worker {
    struct process process;
    struct worker_watch watch;
    enum message_type order;
    uint64_t last_step;
    /* The clocks at the last look. Its processor time is -1 until it is seen not to have moved. */
    struct worker_time seen;
    /* The time of this step so far: in the mapper's call, and in the worker's own work. */
    struct worker_time in_callback;
    struct worker_time in_own_work;
    /* Its first limit on address space, once that has been raised. Else 0. */
    uint64_t memory_limit;
    int64_t memory_seen_ms;

    /* Once a call has returned false, the process is gone and these say why and where. */
    enum worker_fate fate;
    /* What it did, as in "crashed with SIGSEGV (...)"; for WORKER_FAILED, its own words. */
    struct error cause;
    struct worker_status last_status;
};

/* The payload is from malloc and belongs to the receiver. */
struct report {
    enum message_type type;
    char *payload;
    size_t size;
};

/* It sets itself up, and waits for worker_admit. NULL on failure. */
struct worker *worker_start(const char *program, const char *role, struct error *error);
/* The same for one that is to run a mapper; see process_fork. */
struct worker *worker_fork(struct process *template, const atomic_bool *stop);
/* Once, before the first order. If the worker has died, that order finds it out. */
void worker_admit(struct worker *worker, struct worker_terms terms, struct worker_watch watch);
/* Kills it. NULL is allowed. */
void worker_free(struct worker *worker);

/* The payload is the parts, end to end. `fd` is passed along unless it is -1. */
bool worker_send(struct worker *worker, enum message_type type, const struct slice *parts,
                 size_t count, int fd);
/* Gives only reports that the current order allows, and never REPORT_FAILED. */
bool worker_receive(struct worker *worker, struct report *report);
/* Leaves the time since the last call out of the worker's limits: it was waiting for the daemon. */
void worker_excuse_wait(struct worker *worker);
/* Raises its limit on address space, for a file that it will map. Its limit on memory stays. */
bool worker_allow_mapping(struct worker *worker, uint64_t size, struct error *error);
/* For a report whose content is wrong: ends the worker as WORKER_MISBEHAVED. Returns false. */
bool worker_reject(struct worker *worker);
