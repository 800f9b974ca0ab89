/*
 * Executors take key ranges of the merged map output and stream them through yak_reduce.
 *
 * A reducer may emit any key, including one that the map deleted in another range. So the map's
 * deletes bypass the workers, into runs that rank before all that the reducers emit: a part's
 * deletes have the part's number as their rank, and its reducer's runs are above 2^32.
 */
#include "jobd/jobs/map/executor.h"
#include "jobd/jobs/map/partial.h"
#include "storage/interface/sort.h"

enum {
    PARTS_PER_WORKER = 8
};

static bool send_changes(struct executor *executor, struct error *error)
{
    struct portion changes = {.records = chunk_builder_view(&executor->records)};
    bool ok = executor_order_input(executor, ORDER_REDUCE, &changes, error);
    chunk_builder_clear(&executor->records);
    return ok;
}

static bool stream_part(struct executor *executor, size_t part, const struct range *range,
                        struct error *error)
{
    const struct run_set *input = &executor->map->mapped;
    struct merger *merger = merger_new(input->spill, input->runs, input->count, range);
    struct run_builder deletes = {0};
    executor->part = part + 1;
    chunk_builder_clear(&executor->records);
    bool ok = true;
    bool starts_key = true;
    struct change change;
    for (bool last; ok && merger_next(merger, &change, &last);) {
        if (change.kind == CHANGE_DELETE) {
            if (deletes.run == NULL) {
                run_builder_init(&deletes, executor->target, executor->index, part);
            }
            change.value =
                slice_of_text(executor->map->stage == STAGE_REDUCE ? PARTIAL_BY_MAP : "");
            ok = run_builder_add(&deletes, change, error);
            continue;
        }
        change.key.len = starts_key ? change.key.len : 0;
        starts_key = last;
        change_append(&executor->records, change);
        if (chunk_builder_size(&executor->records) >= EXECUTOR_CHUNK_BYTES) {
            ok = send_changes(executor, error);
        }
    }
    ok = ok && merger_check(merger, error) && send_changes(executor, error) &&
         executor_order(executor, ORDER_FLUSH, error) && run_builder_finish(&deletes, error);
    run_builder_fini(&deletes);
    merger_free(merger);
    return ok;
}

static bool run_executor(void *context, size_t thread, struct error *error)
{
    struct map *map = context;
    struct executor *executor = &map->executors[thread];
    executor->target = &map->reduced;
    bool ok = true;
    for (size_t part; ok && shuffle_take_part(&map->shuffle, &part);) {
        struct range range;
        range_init_part(&range, NULL, &map->shuffle.cuts, part);
        while (!(ok = stream_part(executor, part, &range, error)) &&
               executor_recover(executor, NULL, error)) {
        }
        range_fini(&range);
        if (ok) {
            executor_accept_output(executor);
            shuffle_count_part(&map->shuffle);
        }
    }
    if (ok) {
        executor_retire_worker(executor);
    }
    return ok;
}

bool reduce_phase_run(struct map *map, struct error *error)
{
    if (!shuffle_seal(&map->shuffle, &map->mapped, error)) {
        return false;
    }
    run_set_cut(&map->mapped, map->workers * PARTS_PER_WORKER, &map->shuffle.cuts);
    bool ok = shuffle_run_phase(&map->shuffle, run_executor, map, 0.85, error);
    run_set_fini(&map->mapped);
    return ok;
}
