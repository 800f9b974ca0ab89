/* What the settings for memory add up to, and their defaults on a small machine. */
#pragma once

#include "jobd/core/config.h"

/* In bytes. */
struct memory_plan {
    /* The shares of transfer-mb: for requests at work, and waiting; for responses not yet read. */
    size_t running_requests;
    size_t queued_requests;
    size_t unread_responses;
    /* For the chunks of streams that run, and of pulls that have ended. */
    size_t stream_chunks;
    size_t lingering_chunks;
    /* For what loads have been sent. */
    size_t load_input;
    /* Freed blocks that malloc may keep for the next requests. */
    size_t spare_blocks;
    /* The daemon's one figure. */
    size_t total;
};

struct memory_plan memory_plan_of(const struct config *config);
/* Lowers the settings for memory, all in proportion, until they suit a machine with this much. */
void memory_plan_fit(struct config *config, uint64_t machine_bytes);
