/* Starts and ends a worker process, with nothing open but its channel. */
#pragma once

#include <stdatomic.h>
#include <sys/types.h>

#include "api/common/base/error.h"
#include "jit/protocol/messages.h"

struct process {
    /* 0 once it has been reaped. */
    pid_t pid;
    /* Neither blocks. */
    int socket;
    int log;
    /* Its /proc/PID/statm, or -1. */
    int memory;
    struct worker_status *status;
};

/* The worker dies with the calling thread. Call process_fini whether or not this succeeds. */
bool process_start(struct process *process, const char *program, const char *role,
                   struct error *error);
/*
 * The same, by a process in the role "template", which one thread may use at a time. The worker
 * dies with the thread that started the template. After a failure the template is dead.
 */
bool process_fork(struct process *process, struct process *template, const atomic_bool *stop);
/* It has sent nothing that is still unread, and has not ended. */
bool process_is_silent(const struct process *process);
/* The bytes of its own that it has in memory, without the files that it maps. */
uint64_t process_private_bytes(const struct process *process);
/* Kills it if it is still alive, and returns its wait status. */
int process_reap(struct process *process);
void process_fini(struct process *process);
