/* Takes away all that the worker does not need. If a step fails, the job fails. */
#pragma once

#include <stdint.h>

#define SANDBOX_STACK_BYTES ((uint64_t)8 << 20)

/*
 * Before the worker reads anything from a client. From here on it can talk to the daemon, and map
 * `memory_mb` beyond what it has mapped now, plus `allowance` bytes through allowance_take.
 */
void sandbox_enter(uint64_t memory_mb, uint64_t allowance);
/* Before any client code runs: no more executable memory, and no more filters. */
void sandbox_seal(void);

/* Fails the job, naming the limit. */
_Noreturn void sandbox_out_of_memory(void);
