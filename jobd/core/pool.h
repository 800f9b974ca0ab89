/*
 * Threads for requests and other short work. It grows when all are busy, so that a long request
 * does not hold up the ones behind it, and shrinks again when they are idle.
 */
#pragma once

#include <stdbool.h>

/*
 * Each kind of work has its own limit on threads, so that no kind can starve another, however many
 * of its tasks are slow.
 */
enum work_kind {
    /* What jobs do by themselves: leases, reading ahead, commits of loads, housekeeping. */
    WORK_BACKGROUND,
    /* Requests about existing jobs or the server. They wait for no table. */
    WORK_CONTROL,
    /* Requests that read a few keys or facts, or start a job. */
    WORK_READ,
    /* Writes of given keys. */
    WORK_WRITE,
    /* Requests that are long by nature: those over a range or a table, and compiling. */
    WORK_LONG,
    WORK_KINDS
};

struct pool;

struct pool *pool_new(void);
/* Runs what is queued first. */
void pool_free(struct pool *pool);
/* As WORK_BACKGROUND. */
void pool_submit(struct pool *pool, void (*run)(void *argument), void *argument);
void pool_submit_as(struct pool *pool, enum work_kind kind, void (*run)(void *argument),
                    void *argument);
/* From a task: lets it go on as another kind of work. False if that kind is at its limit. */
bool pool_continue_as(struct pool *pool, enum work_kind kind);
