#include "jobd/jobs/map/map.h"

#include <inttypes.h>

#include "api/system/clock.h"
#include "jobd/jobs/map/lane.h"

static uint64_t within(uint64_t wanted, uint64_t limit)
{
    return wanted != 0 ? MIN(wanted, limit) : limit;
}

static void copy_request(struct map *map, const struct request *request)
{
    const struct config *config = &map->job->server->config;
    const struct options *options = &request->options;
    range_init(&map->range, options->map_start, options->map_end);
    map->limit = options->map_limit;
    map->output.replaces = options->mode == MODE_REPLACE;
    buffer_set(&map->code, request->code);
    for (size_t i = 0; i < request->item_count; i += 2) {
        if (!options_is_reserved(request->items[i])) {
            buffer_append_sized(&map->parameters, request->items[i]);
            buffer_append_sized(&map->parameters, request->items[i + 1]);
        }
    }
    map->workers = request->workers ? request->workers : MIN(config->cores, config->max_workers);
    map->max_bad_records = options->max_bad_records;
    map->record_timeout_ms = within(options->record_timeout_ms, config->record_timeout_ms);
    map->memory_mb = within(options->memory_mb, config->worker_memory_mb);
    map->job->timeout_ms = (int64_t)within(options->timeout_ms, config->job_timeout_ms);
    map->job->record.output_table = request->target;
}

static bool take_tables(struct map *map, const struct request *request, struct error *error)
{
    if ((map->input = job_snapshot(map->job, request->table, error)) == NULL ||
        (map->output.table = job_claim(map->job, request->target, error)) == NULL) {
        return false;
    }
    struct slice list = request->options.lookup;
    for (uint32_t table; options_next_table(&list, &table);) {
        if (job_snapshot(map->job, table, error) == NULL) {
            return false;
        }
        buffer_append_u32(&map->lookup_tables, table);
    }
    return true;
}

static bool prepare(struct job *job, const struct request *request, const struct range *range,
                    struct error *error)
{
    struct server *server = job->server;
    if (request->workers > server->config.max_workers) {
        return fail(error,
                    "%" PRIu32 " workers are over the limit of %" PRIu64 "; ask for fewer, or "
                    "0 for one a core",
                    request->workers, server->config.max_workers);
    }
    if (!program_check_size(server, request->code, error)) {
        return false;
    }
    struct map *map = job->work = memory_new(1, sizeof *map);
    map->job = job;
    copy_request(map, request);
    job_add(job, STAT_WORKERS, (int64_t)map->workers);
    struct slice name = request->options.mapper;
    return (name.len == 0 || ledger_load_mapper(server->ledger, name, &map->code, error)) &&
           take_tables(map, request, error);
}

static void destroy(void *work)
{
    struct map *map = work;
    program_release(map->program);
    range_fini(&map->range);
    buffer_fini(&map->code);
    buffer_fini(&map->parameters);
    buffer_fini(&map->lookup_tables);
    free(map);
}

/* Adds the time that a step takes to a statistic. */
static bool timed(struct map *map, enum statistic_id statistic,
                  bool (*step)(struct map *map, struct error *error), struct error *error)
{
    int64_t start = clock_now_ms();
    bool ok = step(map, error);
    job_add(map->job, statistic, clock_now_ms() - start);
    return ok;
}

static bool compile(struct map *map, struct error *error)
{
    map->program =
        program_compile(map->job->server, buffer_slice(&map->code), &map->job->stop, error);
    buffer_fini(&map->code);
    return map->program != NULL &&
           fold_choose_operator(&map->output, (enum merge_operator)map->program->traits.merge,
                                "YAK_MERGE", error);
}

static bool stage_output(struct map *map, struct error *error)
{
    shuffle_init(&map->shuffle, map->job, map->workers, SIZE_MAX);
    run_set_init(&map->mapped, map->shuffle.spill);
    run_set_init(&map->reduced, map->shuffle.spill);
    map->lanes = memory_new(map->workers, sizeof *map->lanes);
    for (size_t i = 0; i < map->workers; i++) {
        lane_init(&map->lanes[i], map, i);
    }

    bool reduces = map->program->traits.has_reduce;
    bool ok =
        timed(map, STAT_MAP_MS, map_phase_run, error) &&
        (!reduces || timed(map, STAT_REDUCE_MS, reduce_phase_run, error)) &&
        fold_stage(&map->output, &map->shuffle, reduces ? &map->reduced : &map->mapped, error);

    for (size_t i = 0; i < map->workers; i++) {
        lane_fini(&map->lanes[i]);
    }
    free(map->lanes);
    run_set_fini(&map->reduced);
    run_set_fini(&map->mapped);
    shuffle_fini(&map->shuffle);
    return ok;
}

static void run(struct job *job, struct reply *reply)
{
    struct map *map = job->work;
    struct error error;
    if (!timed(map, STAT_COMPILE_MS, compile, &error)) {
        job_end(job, &error);
        if (job_outcome(job) != OUTCOME_FAILED) {
            job_check_success(job, &error);
        }
        reply_send_error(reply, job->record.apid, &error);
        return;
    }
    reply_send(reply);
    bool ok = job_take_turn(job, &error) && stage_output(map, &error);
    ok = fold_commit(&map->output, job, ok, &error);
    job_end(job, ok ? NULL : &error);
}

const struct job_kind map_kind = {
    .type = YAKJOB_JOB_MAP,
    .statistics = STAT_SPAN(STAT_QUEUED_MS, STAT_REDUCE_MS),
    .prepare = prepare,
    .run = run,
    .destroy = destroy,
};
