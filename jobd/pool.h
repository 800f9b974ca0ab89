/*
 * Threads for requests and other short work. It grows when all are busy, so that a long request
 * does not hold up the ones behind it, and shrinks again when they are idle.
 */
#pragma once

struct pool;

struct pool *pool_new(void);
/* Runs what is queued first. */
void pool_free(struct pool *pool);
void pool_submit(struct pool *pool, void (*run)(void *argument), void *argument);
