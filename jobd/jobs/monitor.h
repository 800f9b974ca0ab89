/* The thread that attends to the jobs' deadlines, leases and waiters, and starts housekeeping. */
#pragma once

#include "jobd/core/server.h"

struct monitor *monitor_start(struct server *server, struct error *error);

/* The steps of stopping, in order. */

/* Tells every job to stop, and lets no new one start. */
void monitor_interrupt_jobs(struct monitor *monitor);
/* Waits until all jobs have ended. */
void monitor_stop(struct monitor *monitor);
/* The pool must be gone. NULL is allowed. */
void monitor_free(struct monitor *monitor);
