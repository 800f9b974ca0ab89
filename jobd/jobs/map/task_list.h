/* The key ranges that one executor has to map, and those that it may have to map again. */
#pragma once

#include "api/common/records/range.h"
#include "jobd/jobs/map/client_input.h"

/* A task starts as a whole split, and is cut in two around a record that crashes. */
struct task {
    size_t split;
    /* Which of the job's inputs the range is of. */
    uint32_t place;
    struct range range;
    /* For input from a client, the split's chunks. */
    struct client_split sent;
    /* Of the tasks of one split, only the one with its end has this. That one owns `sent`. */
    bool ends_split;
    /* So that a task that is done again does not add to the job's progress again. */
    bool was_done;
};

/*
 * The tasks are in key order. The first `done` have been mapped, but stay listed while their output
 * is provisional, because the worker's death would make them due again. A zeroed list is empty.
 */
struct task_list {
    /* NULL unless the tasks have chunks from it. */
    struct client_input *input;
    struct task *tasks;
    size_t count;
    size_t capacity;
    size_t done;
};

void task_list_fini(struct task_list *list);
/* Gives a zeroed task at the end. */
struct task *task_list_add(struct task_list *list);
/* Forgets those that are done. */
void task_list_drop_done(struct task_list *list);
/* Takes the key out of the first task that is not done. */
void task_list_cut_out(struct task_list *list, struct slice key);
