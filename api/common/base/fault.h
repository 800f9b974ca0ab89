/*
 * Named points at which a test can end the daemon as a power cut would. They exist only in builds
 * with YAKJOB_FAULT_POINTS: there, YAKJOB_FAULT=NAME kills the process at the point of that name,
 * and YAKJOB_FAULT=trace prints each point as it is passed.
 */
#pragma once

#ifdef YAKJOB_FAULT_POINTS

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static inline void fault_point(const char *name)
{
    const char *wanted = getenv("YAKJOB_FAULT");
    if (wanted != NULL && strcmp(wanted, "trace") == 0) {
        fprintf(stderr, "fault point %s\n", name);
    } else if (wanted != NULL && strcmp(wanted, name) == 0) {
        kill(getpid(), SIGKILL);
    }
}

#else

static inline void fault_point(const char *name)
{
}

#endif
