/*
 * Lanes take splits in key order as they come free. Where the order of output matters, a worker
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

/* A split, or what is left of one around the records that were cut out of it. */
struct piece {
    size_t split;
    struct range range;
    /* It ends its split, and has not yet been counted toward the progress. */
    bool counts;
};

/* The pieces whose output is provisional, and those that are still to do, in order. */
struct agenda {
    struct piece *pieces;
    size_t count;
    size_t capacity;
    size_t done;
    bool flushes;
    struct cursor *cursor;
};

static struct piece *insert_piece(struct agenda *agenda, size_t at)
{
    agenda->pieces = memory_reserve(agenda->pieces, &agenda->capacity, agenda->count + 1,
                                    sizeof *agenda->pieces);
    memmove(agenda->pieces + at + 1, agenda->pieces + at,
            (agenda->count++ - at) * sizeof *agenda->pieces);
    return &agenda->pieces[at];
}

static void drop_pieces(struct agenda *agenda, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        range_fini(&agenda->pieces[i].range);
    }
    agenda->count -= count;
    if (agenda->count > 0) {
        memmove(agenda->pieces, agenda->pieces + count, agenda->count * sizeof *agenda->pieces);
    }
    agenda->done = 0;
}

static void cut_out(struct agenda *agenda, struct slice key)
{
    struct piece *before = insert_piece(agenda, agenda->done);
    struct piece *after = before + 1;
    *before = (struct piece){.split = after->split};
    range_init(&before->range, buffer_slice(&after->range.lower), key);
    range_start_after(&after->range, key);
}

static void count_input(struct lane *lane)
{
    const struct loan *input = &lane->input;
    size_t bytes = chunk_payload_size(&input->chunk);
    if (input->end - input->first < input->chunk.count) {
        bytes = 0;
        for (size_t i = input->first; i < input->end; i++) {
            bytes += chunk_key(&input->chunk, i).len + chunk_value(&input->chunk, i).len;
        }
    }
    lane_add(lane, STAT_RECORDS_IN, input->end - input->first);
    lane_add(lane, STAT_BYTES_IN, (int64_t)bytes);
    lane_add(lane, STAT_CACHED_BYTES, input->segment != NULL ? (int64_t)bytes : 0);
}

/* The cursor stays open after a failure, since the record in hand may be on loan from it. */
static bool feed_piece(struct lane *lane, struct agenda *agenda, struct error *error)
{
    struct map *map = lane->map;
    const struct piece *piece = &agenda->pieces[agenda->done];
    struct selection all = {.limit = CURSOR_NO_LIMIT, .stop = &map->job->stop};
    cursor_free(agenda->cursor);
    agenda->cursor = cursor_new(snapshot_table(map->input), map->input, &piece->range, &all);
    lane->part = piece->split;
    while (cursor_borrow(agenda->cursor, &lane->builder, LANE_CHUNK_BYTES, map->caches_input,
                         &lane->input, error)) {
        if (lane->input.end == 0) {
            return true;
        }
        if (!lane_order_input(lane, ORDER_MAP, error)) {
            return false;
        }
        count_input(lane);
    }
    return false;
}

/* A mapper with yak_finish may hold back output in its globals, so nothing of it settles early. */
static bool do_next_piece(struct lane *lane, struct agenda *agenda, struct error *error)
{
    struct piece *piece = &agenda->pieces[agenda->done];
    if (!feed_piece(lane, agenda, error) ||
        (agenda->flushes && !lane_order(lane, ORDER_FLUSH, error))) {
        return false;
    }
    if (piece->counts) {
        piece->counts = false;
        shuffle_count_part(&lane->map->shuffle);
    }
    agenda->done++;
    if (agenda->flushes && !lane->map->program->traits.has_finish) {
        lane_settle(lane);
        drop_pieces(agenda, agenda->done);
    }
    return true;
}

static bool work_through(struct lane *lane, struct agenda *agenda, struct error *error)
{
    struct map *map = lane->map;
    for (size_t split;;) {
        if (agenda->done == agenda->count) {
            if (!shuffle_take_part(&map->shuffle, &split)) {
                break;
            }
            struct piece *piece = insert_piece(agenda, agenda->count);
            *piece = (struct piece){.split = split, .counts = true};
            range_init_part(&piece->range, &map->range, &map->shuffle.cuts, split);
        }
        if (!do_next_piece(lane, agenda, error)) {
            return false;
        }
    }
    lane->part = map->shuffle.cuts.count + 1 + lane->index;
    return lane_order(lane, ORDER_FINISH, error);
}

static bool run_lane(void *context, size_t member, struct error *error)
{
    struct map *map = context;
    struct lane *lane = &map->lanes[member];
    const struct mapper_traits *traits = &map->program->traits;
    struct agenda agenda = {.flushes = traits->has_reduce || traits->deletes ||
                                       !merge_is_commutative(map->op)};
    struct buffer bad_key = {0};
    bool ok;
    while (!(ok = work_through(lane, &agenda, error)) && lane_recover(lane, &bad_key, error)) {
        if (bad_key.len > 0) {
            cut_out(&agenda, buffer_slice(&bad_key));
            bad_key.len = 0;
        }
        agenda.done = 0;
        /* One death makes more likely; settling often keeps each of them cheap. */
        agenda.flushes |= !traits->has_finish;
    }
    if (ok) {
        lane_settle(lane);
    }
    if (!traits->has_reduce || map->stage == STAGE_MAP) {
        lane_dismiss(lane);
    }
    cursor_free(agenda.cursor);
    buffer_fini(&bad_key);
    drop_pieces(&agenda, agenda.count);
    free(agenda.pieces);
    return ok;
}

bool map_phase_run(struct map *map, struct error *error)
{
    uint64_t stored_bytes = 0;
    struct split_goal goal = {map->workers * SPLITS_PER_WORKER, MAX_SPLIT_BYTES, &stored_bytes};
    if (!cursor_limit_range(snapshot_table(map->input), map->input, &map->range, map->limit,
                            &map->job->stop, error) ||
        !splits_find(map->input, &map->range, goal, &map->shuffle.cuts, error)) {
        return false;
    }
    /* Input that cannot fit would push out all else, for a gain that is small beside its size. */
    map->caches_input = stored_bytes < map->job->server->config.chunk_cache_mb * MIB;
    job_add(map->job, STAT_SPLITS, (int64_t)map->shuffle.cuts.count + 1);
    return shuffle_run_phase(&map->shuffle, run_lane, map,
                             map->program->traits.has_reduce ? 0.6 : 0.8, error);
}
