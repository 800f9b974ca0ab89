/* What the daemon has done since it started, for /metrics. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

#include "storage/interface/store.h"

/* Indexed by request type and by job type. */
struct counts {
    _Atomic uint64_t requests[256];
    _Atomic uint64_t refusals[256];
    _Atomic uint64_t ended_jobs[256][OUTCOMES];
    _Atomic uint64_t records_in;
    _Atomic uint64_t records_out;
};
