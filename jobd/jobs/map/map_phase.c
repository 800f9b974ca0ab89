/*
 * Executors take splits in key order as they come free. Where the order of output matters, a worker
 * flushes after each split, so that a run's rank is its place in the input; otherwise it combines
 * across splits for as long as its memory lasts.
 */
#include "jobd/jobs/map/executor.h"
#include "storage/read/cursor.h"
#include "storage/read/splits.h"

#define MAX_SPLIT_BYTES (16 * MIB)
enum {
    SPLITS_PER_WORKER = 16
};

/* A key range to map. A task starts as a whole split, and is cut in two around a record that
 * crashes. */
struct task {
    size_t split;
    struct range range;
    /*
     * The job's progress is in splits, and a task may be done several times. So only the task with
     * the end of its split has this set, and only until it is first done.
     */
    bool adds_progress;
};

/*
 * One executor's tasks, in key order. The first `done` have been mapped, but stay listed while
 * their output is provisional, because the worker's death would make them due again.
 */
struct task_list {
    struct task *tasks;
    size_t count;
    size_t capacity;
    size_t done;
    /* The worker sends its output after each task, rather than when its memory is full. */
    bool flushes;
};

static struct task *insert_task(struct task_list *list, size_t at)
{
    list->tasks =
        memory_reserve(list->tasks, &list->capacity, list->count + 1, sizeof *list->tasks);
    memmove(list->tasks + at + 1, list->tasks + at, (list->count++ - at) * sizeof *list->tasks);
    return &list->tasks[at];
}

static void drop_tasks(struct task_list *list, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        range_fini(&list->tasks[i].range);
    }
    list->count -= count;
    if (list->count > 0) {
        memmove(list->tasks, list->tasks + count, list->count * sizeof *list->tasks);
    }
    list->done = 0;
}

static void cut_out(struct task_list *list, struct slice key)
{
    struct task *before = insert_task(list, list->done);
    struct task *after = before + 1;
    *before = (struct task){.split = after->split};
    range_init(&before->range, buffer_slice(&after->range.lower), key);
    range_start_after(&after->range, key);
}

static bool map_task(struct executor *executor, const struct task *task, struct error *error)
{
    struct map *map = executor->map;
    struct selection all = {.limit = CURSOR_NO_LIMIT, .stop = &map->job->stop};
    struct cursor *cursor = cursor_new(snapshot_table(map->input), map->input, &task->range, &all);
    executor->part = task->split;
    bool ok = true;
    while (ok && !cursor_done(cursor)) {
        chunk_builder_clear(&executor->input);
        ok = cursor_fill(cursor, &executor->input, UINT32_MAX, EXECUTOR_CHUNK_BYTES, error);
        struct chunk input = chunk_builder_view(&executor->input);
        ok = ok && (input.count == 0 || executor_order_input(executor, ORDER_MAP, error));
        if (ok) {
            executor_add(executor, STAT_RECORDS_IN, input.count);
            executor_add(executor, STAT_BYTES_IN, (int64_t)chunk_payload_size(&input));
        }
    }
    cursor_free(cursor);
    return ok;
}

/* A mapper with yak_finish may hold back output in its globals, so none is final before that call.
 */
static bool do_next_task(struct executor *executor, struct task_list *list, struct error *error)
{
    struct task *task = &list->tasks[list->done];
    if (!map_task(executor, task, error) ||
        (list->flushes && !executor_order(executor, ORDER_FLUSH, error))) {
        return false;
    }
    if (task->adds_progress) {
        task->adds_progress = false;
        shuffle_count_part(&executor->map->shuffle);
    }
    list->done++;
    if (list->flushes && !executor->map->program->traits.has_finish) {
        executor_accept_output(executor);
        drop_tasks(list, list->done);
    }
    return true;
}

static bool work_through(struct executor *executor, struct task_list *list, struct error *error)
{
    struct map *map = executor->map;
    for (size_t split;;) {
        if (list->done == list->count) {
            if (!shuffle_take_part(&map->shuffle, &split)) {
                break;
            }
            struct task *task = insert_task(list, list->count);
            *task = (struct task){.split = split, .adds_progress = true};
            range_init_part(&task->range, &map->range, &map->shuffle.cuts, split);
        }
        if (!do_next_task(executor, list, error)) {
            return false;
        }
    }
    executor->part = map->shuffle.cuts.count + 1 + executor->index;
    return executor_order(executor, ORDER_FINISH, error);
}

static bool run_executor(void *context, size_t thread, struct error *error)
{
    struct map *map = context;
    struct executor *executor = &map->executors[thread];
    const struct mapper_traits *traits = &map->program->traits;
    struct task_list list = {.flushes = traits->has_reduce || traits->deletes ||
                                        !merge_is_commutative(map->op)};
    struct buffer bad_key = {0};
    bool ok;
    while (!(ok = work_through(executor, &list, error)) &&
           executor_recover(executor, &bad_key, error)) {
        if (bad_key.len > 0) {
            cut_out(&list, buffer_slice(&bad_key));
            bad_key.len = 0;
        }
        list.done = 0;
        /* A worker that died once may well die again. With a flush after each task, less is redone.
         */
        list.flushes |= !traits->has_finish;
    }
    if (ok) {
        executor_accept_output(executor);
    }
    if (!traits->has_reduce || map->stage == STAGE_MAP) {
        executor_stop_worker(executor);
    }
    buffer_fini(&bad_key);
    drop_tasks(&list, list.count);
    free(list.tasks);
    return ok;
}

bool map_phase_run(struct map *map, struct error *error)
{
    struct split_goal goal = {map->workers * SPLITS_PER_WORKER, MAX_SPLIT_BYTES};
    if (!cursor_limit_range(snapshot_table(map->input), map->input, &map->range, map->limit,
                            &map->job->stop, error) ||
        !splits_find(map->input, &map->range, goal, &map->shuffle.cuts, error)) {
        return false;
    }
    job_add(map->job, STAT_SPLITS, (int64_t)map->shuffle.cuts.count + 1);
    return shuffle_run_phase(&map->shuffle, run_executor, map,
                             map->program->traits.has_reduce ? 0.6 : 0.8, error);
}
