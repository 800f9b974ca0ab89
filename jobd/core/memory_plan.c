#include "jobd/core/memory_plan.h"

enum {
    /* Stacks, the ledger, compiled mappers, and the fixed part of each open table. */
    BASE_MB = 128,
    MIN_PART_MB = 8,
    /* Enough for the usual mapper, and to compile it. */
    MIN_WORKER_MB = 64,
    MIN_COMPILE_MB = 512
};

static double adjustable_mb(const struct config *config)
{
    /* A job's input from its client may take an eighth more. */
    uint64_t job = config->job_memory_mb + config->job_memory_mb / 8 + config->lookup_memory_mb;
    uint64_t transfer = config->transfer_mb + config->transfer_mb / 2;
    return (double)(config->block_cache_mb + config->write_buffer_mb + transfer) +
           (double)config->max_running_jobs * (double)job;
}

struct memory_plan memory_plan_of(const struct config *config)
{
    size_t eighth = config->transfer_mb * MIB / 8;
    return (struct memory_plan){
        .running_requests = eighth,
        .queued_requests = eighth,
        .unread_responses = 2 * eighth,
        .stream_chunks = 2 * eighth,
        .lingering_chunks = eighth,
        .load_input = eighth,
        .spare_blocks = 4 * eighth,
        .total = (size_t)MIN(BASE_MB + adjustable_mb(config), UINT32_MAX) * MIB,
    };
}

static void lower(uint64_t *setting, double most, uint64_t least)
{
    *setting = MIN(*setting, (uint64_t)MAX(most, (double)least));
}

/* The daemon gets three quarters, and the rest is for the mappers of one job. */
void memory_plan_fit(struct config *config, uint64_t machine_bytes)
{
    double quarter_mb = (double)machine_bytes / MIB / 4;
    double share = (3 * quarter_mb - BASE_MB) / adjustable_mb(config);
    uint64_t *parts[] = {&config->block_cache_mb, &config->write_buffer_mb, &config->transfer_mb,
                         &config->job_memory_mb, &config->lookup_memory_mb};
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        lower(parts[i], share * (double)*parts[i], MIN_PART_MB);
    }
    lower(&config->worker_memory_mb, quarter_mb / (double)config->cores, MIN_WORKER_MB);
    lower(&config->compile_memory_mb, quarter_mb, MIN_COMPILE_MB);
}
