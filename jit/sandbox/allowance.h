/*
 * Keeps the runtime's share of the worker's memory out of the mapper's reach.
 *
 * One limit on the address space covers both. What the runtime is not using of its allowance is
 * held in an inaccessible mapping, so that the mapper is left its own limit whatever the size of
 * the allowance. A runtime that needs more than its allowance draws on the mapper's share.
 */
#pragma once

#include <stddef.h>

void allowance_init(size_t bytes);
/* Before the runtime allocates. */
void allowance_take(size_t bytes);
/* After it has freed. */
void allowance_give_back(size_t bytes);
