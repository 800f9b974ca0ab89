#include "jobd/jobs/map/map.h"

enum {
    MIN_FAN_IN = 8,
    MAX_FAN_IN = 1024
};

struct pass {
    struct map *map;
    struct run_set *runs;
    size_t group_size;
};

static bool fuse_groups(void *context, size_t member, struct error *error)
{
    const struct pass *pass = context;
    size_t count = pass->runs->count;
    for (size_t group; crew_take(pass->map->crew, howmany(count, pass->group_size), &group);) {
        size_t first = group * pass->group_size;
        size_t size = MIN(pass->group_size, count - first);
        if (size > 1 &&
            !run_set_fuse(pass->runs, first, size, member, &pass->map->job->stop, error)) {
            return false;
        }
    }
    return true;
}

bool fuse_phase_run(struct map *map, struct run_set *runs, struct error *error)
{
    /* A merge holds two blocks of each run that is on disk, in the memory of one worker. */
    size_t fan_in = MAX(map->worker_budget / (2 * CHANGE_BLOCK_SIZE), MIN_FAN_IN);
    fan_in = spill_bytes_written(map->spill) > 0 ? MIN(fan_in, MAX_FAN_IN) : MAX_FAN_IN;
    run_set_seal(runs);
    bool ok = true;
    while (ok && runs->count > fan_in) {
        struct pass pass = {map, runs, MIN(howmany(runs->count, map->workers), fan_in)};
        pass.group_size = MAX(pass.group_size, 2);
        ok = crew_run(map->crew, fuse_groups, &pass, error);
        run_set_seal(runs);
    }
    return ok;
}
