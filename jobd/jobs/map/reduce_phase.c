/* Lanes take key ranges of the merged map output and stream them through yak_reduce. */
#include "jobd/jobs/map/lane.h"
#include "storage/merger.h"

enum {
    PARTS_PER_WORKER = 8
};

static bool send_changes(struct lane *lane, struct error *error)
{
    lane->input =
        (struct loan){.chunk = chunk_builder_view(&lane->builder), .end = lane->builder.count};
    bool ok = lane_order_input(lane, ORDER_REDUCE, error);
    chunk_builder_clear(&lane->builder);
    return ok;
}

static bool stream_part(struct lane *lane, const struct range *range, struct error *error)
{
    const struct run_set *input = &lane->map->mapped;
    struct merger *merger = merger_new(input->spill, input->runs, input->count, range);
    chunk_builder_clear(&lane->builder);
    bool ok = true;
    bool starts_key = true;
    struct change change;
    for (bool last; ok && merger_next(merger, &change, &last); starts_key = last) {
        change.key.len = starts_key ? change.key.len : 0;
        change_append(&lane->builder, change);
        if (chunk_builder_size(&lane->builder) >= LANE_CHUNK_BYTES) {
            ok = send_changes(lane, error);
        }
    }
    ok = ok && merger_check(merger, error) && send_changes(lane, error) &&
         lane_order(lane, ORDER_FLUSH, error);
    merger_free(merger);
    return ok;
}

static bool run_lane(void *context, size_t member, struct error *error)
{
    struct map *map = context;
    struct lane *lane = &map->lanes[member];
    lane->target = &map->reduced;
    bool ok = true;
    while (ok && shuffle_take_part(&map->shuffle, &lane->part)) {
        struct range range;
        range_init_part(&range, NULL, &map->shuffle.cuts, lane->part);
        while (!(ok = stream_part(lane, &range, error)) && lane_recover(lane, NULL, error)) {
        }
        range_fini(&range);
        if (ok) {
            lane_settle(lane);
            shuffle_count_part(&map->shuffle);
        }
    }
    lane_dismiss(lane);
    return ok;
}

bool reduce_phase_run(struct map *map, struct error *error)
{
    if (!shuffle_seal(&map->shuffle, &map->mapped, error)) {
        return false;
    }
    run_set_cut(&map->mapped, map->workers * PARTS_PER_WORKER, &map->shuffle.cuts);
    bool ok = shuffle_run_phase(&map->shuffle, run_lane, map, 0.85, error);
    run_set_fini(&map->mapped);
    return ok;
}
