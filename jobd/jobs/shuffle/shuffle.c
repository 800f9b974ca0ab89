#include "jobd/jobs/shuffle/shuffle.h"

#define MIN_THREAD_BUDGET (64 * KIB)
#define MAX_THREAD_BUDGET (1024 * MIB)
#define MIN_MERGE_BUDGET MIB
enum {
    MIN_FAN_IN = 2,
    MAX_FAN_IN = 1024
};

/* Half of a job's memory is for its threads; the other half may hold finished runs. */
void shuffle_init(struct shuffle *shuffle, struct job *job, size_t threads, size_t held_bytes)
{
    const struct server *server = job->server;
    size_t half = server->config.job_memory_mb * MIB / 2;
    *shuffle = (struct shuffle){
        .job = job,
        .threads = threads,
        .thread_budget = MIN(MAX(half / threads, MIN_THREAD_BUDGET), MAX_THREAD_BUDGET),
        .spill = spill_new(store_scratch_folder(server->store), threads, MIN(held_bytes, half),
                           server->config.job_disk_mb * MIB),
    };
}

void shuffle_fini(struct shuffle *shuffle)
{
    thread_group_free(shuffle->group);
    spill_free(shuffle->spill);
    slice_list_fini(&shuffle->cuts);
    *shuffle = (struct shuffle){0};
}

static void note_spilled(const struct shuffle *shuffle)
{
    shuffle->job->statistics[STAT_SPILLED_BYTES] = (int64_t)spill_bytes_written(shuffle->spill);
}

static bool run_on_threads(struct shuffle *shuffle, thread_group_task *task, void *context,
                           struct error *error)
{
    if (shuffle->group == NULL) {
        shuffle->group = thread_group_new(shuffle->threads, &shuffle->job->stop, error);
    }
    bool ok = shuffle->group != NULL && thread_group_run(shuffle->group, task, context, error);
    note_spilled(shuffle);
    return ok;
}

bool shuffle_run_phase(struct shuffle *shuffle, thread_group_task *task, void *context,
                       double progress_to, struct error *error)
{
    shuffle->parts_done = 0;
    shuffle->progress_from = shuffle->progress_to;
    shuffle->progress_to = progress_to;
    bool ok = run_on_threads(shuffle, task, context, error);
    slice_list_fini(&shuffle->cuts);
    shuffle->part_count = 0;
    return ok;
}

static size_t parts_of(const struct shuffle *shuffle)
{
    return shuffle->part_count != 0 ? shuffle->part_count : shuffle->cuts.count + 1;
}

bool shuffle_take_part(struct shuffle *shuffle, size_t *part)
{
    return thread_group_take(shuffle->group, parts_of(shuffle), part);
}

void shuffle_count_part(struct shuffle *shuffle)
{
    double done = (double)++shuffle->parts_done / (double)parts_of(shuffle);
    job_set_progress(shuffle->job, shuffle->progress_from +
                                       done * (shuffle->progress_to - shuffle->progress_from));
}

bool shuffle_append(struct shuffle *shuffle, struct run *run, struct run_set *runs, size_t thread,
                    char *block, size_t size, struct error *error)
{
    bool ok = run_append(run, runs, thread, block, size, error);
    note_spilled(shuffle);
    return ok;
}

struct pass {
    struct shuffle *shuffle;
    struct run_set *runs;
    size_t group_size;
};

static bool merge_groups(void *context, size_t thread, struct error *error)
{
    const struct pass *pass = context;
    size_t count = pass->runs->count;
    for (size_t group;
         thread_group_take(pass->shuffle->group, howmany(count, pass->group_size), &group);) {
        size_t first = group * pass->group_size;
        size_t size = MIN(pass->group_size, count - first);
        if (size > 1 &&
            !run_set_merge(pass->runs, first, size, thread, &pass->shuffle->job->stop, error)) {
            return false;
        }
    }
    return true;
}

/* How many runs a thread can merge at once. Runs that are in memory need no buffers. */
static size_t fan_in_of(const struct shuffle *shuffle, const struct run_set *runs)
{
    if (spill_bytes_written(shuffle->spill) == 0) {
        return MAX_FAN_IN;
    }
    size_t readers = MAX(shuffle->thread_budget, MIN_MERGE_BUDGET) / run_set_reader_size(runs);
    return MIN(MAX(readers, MIN_FAN_IN), MAX_FAN_IN);
}

bool shuffle_seal(struct shuffle *shuffle, struct run_set *runs, struct error *error)
{
    run_set_seal(runs);
    bool ok = true;
    for (size_t fan_in; ok && runs->count > (fan_in = fan_in_of(shuffle, runs));) {
        size_t share = MAX(howmany(runs->count, shuffle->threads), 2);
        struct pass pass = {shuffle, runs, MIN(share, fan_in)};
        ok = run_on_threads(shuffle, merge_groups, &pass, error);
        run_set_seal(runs);
    }
    return ok;
}
