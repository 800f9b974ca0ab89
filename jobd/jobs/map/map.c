#include "jobd/jobs/map/map.h"

#include <inttypes.h>

#include "api/wire/clock.h"
#include "jobd/jobs/commit.h"
#include "jobd/jobs/map/lane.h"

#define MIN_WORKER_BUDGET (64 * KIB)
#define MAX_WORKER_BUDGET (1024 * MIB)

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
    map->replaces = options->mode == MODE_REPLACE;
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
        (map->output = job_claim(map->job, request->target, error)) == NULL) {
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
    slice_list_fini(&map->cuts);
    free(map);
}

static bool choose_operator(struct map *map, struct error *error)
{
    bool exists = table_exists(map->output);
    enum merge_operator present = table_settings(map->output).op;
    uint8_t declared = map->program->traits.merge;
    map->op = declared != MERGE_OPERATORS ? (enum merge_operator)declared : present;
    return !exists || map->op == present ||
           fail(error,
                "the mapper declares YAK_MERGE(\"%s\"), but table %" PRIu32 " has the merge "
                "operator %s; choose another output table, or change its operator",
                merge_name(map->op), table_id(map->output), merge_name(present));
}

static bool compile(struct map *map, struct error *error)
{
    struct job *job = map->job;
    int64_t start = clock_now_ms();
    map->program = program_compile(job->server, buffer_slice(&map->code), &job->stop, error);
    job_add(job, STAT_COMPILE_MS, clock_now_ms() - start);
    buffer_fini(&map->code);
    return map->program != NULL && choose_operator(map, error);
}

bool map_run_phase(struct map *map, crew_task *task, double progress_to, struct error *error)
{
    map->parts_done = 0;
    map->progress_from = map->progress_to;
    map->progress_to = progress_to;
    bool ok = crew_run(map->crew, task, map, error);
    slice_list_fini(&map->cuts);
    return ok;
}

bool map_take_part(struct map *map, size_t *part)
{
    return crew_take(map->crew, map->cuts.count + 1, part);
}

void map_count_part(struct map *map)
{
    double done = (double)++map->parts_done / (double)(map->cuts.count + 1);
    job_set_progress(map->job, map->progress_from + done * (map->progress_to - map->progress_from));
}

/* Half of the job's memory is the workers', to collect and sort in; half holds finished runs. */
static bool set_up(struct map *map, struct error *error)
{
    const struct server *server = map->job->server;
    size_t half = server->config.job_memory_mb * MIB / 2;
    map->worker_budget = MIN(MAX(half / map->workers, MIN_WORKER_BUDGET), MAX_WORKER_BUDGET);
    map->spill = spill_new(store_scratch_folder(server->store), map->workers, half,
                           server->config.job_disk_mb * MIB);
    run_set_init(&map->mapped, map->spill);
    run_set_init(&map->reduced, map->spill);
    map->lanes = memory_new(map->workers, sizeof *map->lanes);
    for (size_t i = 0; i < map->workers; i++) {
        lane_init(&map->lanes[i], map, i);
    }
    map->crew = crew_new(map->workers, &map->job->stop, error);
    return map->crew != NULL;
}

static void tear_down(struct map *map)
{
    for (size_t i = 0; i < map->workers; i++) {
        lane_fini(&map->lanes[i]);
    }
    free(map->lanes);
    crew_free(map->crew);
    run_set_fini(&map->reduced);
    run_set_fini(&map->mapped);
    map->job->statistics[STAT_SPILLED_BYTES] = (int64_t)spill_bytes_written(map->spill);
    spill_free(map->spill);
}

/* Adds the time since `*mark` to a statistic, and moves the mark. */
static bool timed(struct map *map, enum statistic_id statistic, int64_t *mark, bool ok)
{
    int64_t now = clock_now_ms();
    job_add(map->job, statistic, now - *mark);
    *mark = now;
    return ok;
}

static bool stage_output(struct map *map, struct error *error)
{
    int64_t mark = clock_now_ms();
    bool reduces = map->program->traits.has_reduce;
    bool ok = set_up(map, error) && timed(map, STAT_MAP_MS, &mark, map_phase_run(map, error)) &&
              (!reduces || timed(map, STAT_REDUCE_MS, &mark, reduce_phase_run(map, error))) &&
              timed(map, STAT_WRITE_MS, &mark, write_phase_run(map, error));
    tear_down(map);
    return ok;
}

static void run(struct job *job, struct reply *reply)
{
    struct map *map = job->work;
    struct error error;
    if (!compile(map, &error)) {
        job_end(job, &error);
        if (job_outcome(job) != OUTCOME_FAILED) {
            job_check_success(job, &error);
        }
        reply_send_error(reply, job->record.apid, &error);
        return;
    }
    reply_send(reply);
    struct range everything;
    range_init(&everything, slice_of(NULL, 0), slice_of(NULL, 0));
    bool ok = job_take_turn(job, &error) && stage_output(map, &error) &&
              commit_job(job, map->stage, map->output, map->replaces ? &everything : NULL, &error);
    range_fini(&everything);
    stage_free(map->stage);
    job_end(job, ok ? NULL : &error);
}

const struct job_kind map_kind = {
    .type = YAKJOB_JOB_MAP,
    .statistics = STAT_SPAN(STAT_QUEUED_MS, STAT_REDUCE_MS),
    .prepare = prepare,
    .run = run,
    .destroy = destroy,
};
