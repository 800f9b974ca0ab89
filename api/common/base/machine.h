/* How much of the machine this process may use. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct machine {
    /* At least 1. A quota of part of a core counts as a whole one. */
    size_t cores;
    uint64_t memory_bytes;
};

/* The least that the hardware, the CPU affinity, the cgroup and each of its ancestors allow. */
struct machine machine_measure(void);
