#include "jobd/jobs/map/map.h"

#include <inttypes.h>

#include "api/common/base/clock.h"
#include "jobd/jobs/lifecycle.h"
#include "jobd/jobs/map/empty_total.h"
#include "jobd/jobs/map/executor.h"
#include "jobd/jobs/map/partial.h"
#include "jobd/jobs/result.h"
#include "jobd/jobs/shuffle/commit.h"
#include "storage/interface/name.h"
#include "storage/interface/schema.h"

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
    bool has_result = options->output == OUTPUT_CLIENT;
    map->output.shape.replaces = options->mode == MODE_REPLACE || has_result;
    map->output.shape.keeps_newer = options->keep_newer;
    map->output.shape.since = options->since;
    map->output.only_checks = options->stage == STAGE_CHECK;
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
    map->job->record.output_table =
        map->output.only_checks || has_result ? LEDGER_NO_TABLE : (int64_t)request->target;
}

static bool choose_stage(struct map *map, const struct options *options, struct error *error)
{
    map->stage = map->output.only_checks ? STAGE_COMMIT : (enum option_stage)options->stage;
    map->op = MERGE_OPERATORS;
    if (map->stage == STAGE_MAP || map->stage == STAGE_REDUCE) {
        map->output.writer = partial_write;
        map->output.rank = (uint32_t)options->rank;
    }
    if (options->rank >= PARTIAL_RANKS) {
        return fail_as(error, ERROR_BAD_REQUEST, "yak.rank must be below %d", PARTIAL_RANKS);
    }
    if (map->stage > STAGE_MAP && map->limit != REQUEST_NO_NUMBER) {
        return fail_as(error, ERROR_BAD_REQUEST,
                       "yak.limit counts input records, which this yak.stage does not read");
    }
    if (map->stage != STAGE_COMMIT && options->columns.len > 0) {
        return fail_as(error, ERROR_BAD_REQUEST,
                       "yak.columns goes with yak.stage=commit; a mapper has YAK_COLUMNS");
    }
    if (map->stage != STAGE_COMMIT && options->since != 0) {
        return fail_as(error, ERROR_BAD_REQUEST, "yak.since goes with yak.stage=commit or check");
    }
    return schema_parse(&map->output.shape.columns, options->columns, error) &&
           (options->merge.len == 0 || merge_parse(options->merge, &map->op, error));
}

static bool choose_input(struct map *map, const struct options *options, struct error *error)
{
    if (options->input != INPUT_CLIENT) {
        bool may_have_lease = options->output == OUTPUT_CLIENT;
        return ((options->lease_ms == 0 || may_have_lease) && options->input_columns.len == 0 &&
                options->input_name.len == 0 && options->format == LAYOUT_DEFAULT) ||
               fail_as(
                   error, ERROR_BAD_REQUEST,
                   "yak.lease-ms, yak.input-columns, yak.input-format and yak.input-name go with "
                   "yak.input=client");
    }
    if (options->map_start.len > 0 || options->map_end.len > 0 || map->limit != REQUEST_NO_NUMBER ||
        options->inputs.len > 0 || options->restart || map->stage > STAGE_MAP) {
        return fail_as(error, ERROR_BAD_REQUEST,
                       "yak.input=client maps all that is sent, so it does not go with "
                       "yak.start, yak.end, yak.limit, yak.inputs, yak.restart or a later "
                       "yak.stage than map");
    }
    job_set_lease(map->job, options->lease_ms);
    map->client_input = client_input_new(map->job, map->workers, options, error);
    return map->client_input != NULL;
}

static bool make_result(struct map *map, const struct options *options, struct error *error)
{
    if (options->stage != STAGE_ALL) {
        return fail_as(error, ERROR_BAD_REQUEST,
                       "yak.output=client does not go with yak.stage; a job on a cluster needs a "
                       "target table");
    }
    struct job *job = map->job;
    job_set_lease(job, options->lease_ms);
    job_set_detail(job, "output", slice_of_text("client"));
    job->result = result_new(job->server, error);
    return job->result != NULL;
}

/* A stage reads and writes scratch tables, so only the whole run knows what it has seen. */
static bool take_output(struct map *map, const struct request *request, struct error *error)
{
    if (request->options.output == OUTPUT_CLIENT) {
        return make_result(map, &request->options, error);
    }
    struct table *table = map->output.table = job_claim(map->job, request->target, error);
    if (table != NULL && map->stage == STAGE_ALL) {
        job_watch(map->job, table);
    }
    return table != NULL && (map->output.shape.since == 0 ||
                             job_watch_since(map->job, table, map->output.shape.since, error));
}

static bool is_in_place(const struct map *map)
{
    bool found = false;
    for (size_t i = 0; i < map->inputs.count; i++) {
        found |= snapshot_table(map->inputs.items[i].snapshot) == map->output.table;
    }
    return found;
}

/* Whether the mapper keeps those numbers as its keys is known only once it is compiled. */
static bool find_row_numbers(struct map *map, struct error *error)
{
    size_t count = 0;
    for (size_t i = 0; map->stage == STAGE_ALL && i < map->inputs.count; i++) {
        bool is_numbered;
        if (!table_has_row_numbers(snapshot_table(map->inputs.items[i].snapshot), &is_numbered,
                                   error)) {
            return false;
        }
        count += is_numbered;
    }
    struct fold *output = &map->output;
    output->mixes_row_numbers = count > 1;
    return count == 0 || output->shape.replaces || is_in_place(map) ||
           commit_spare_rows(map->job, output->table, &output->shape, error);
}

static bool take_tables(struct map *map, const struct request *request, struct error *error)
{
    lookups_init(&map->lookups, map->job, map->workers);
    if (!take_output(map, request, error) ||
        !inputs_take(&map->inputs, &map->lookups, request, error)) {
        return false;
    }
    map->output.shape.needs_no_records = request->options.mode == MODE_FRESH && !is_in_place(map);
    bool has_assumed_columns =
        map->stage == STAGE_COMMIT && map->output.shape.columns.layout != SCHEMA_NONE;
    map->output.shape.rewrites =
        map->output.shape.replaces && (is_in_place(map) || has_assumed_columns);
    if (map->client_input != NULL) {
        /* The job has taken its first look-up table for its input. */
        map->job->record.input_table = LEDGER_NO_TABLE;
    }
    return find_row_numbers(map, error);
}

static bool prepare(struct job *job, const struct request *request, struct error *error)
{
    struct server *server = job->server;
    if (request->workers > server->config.max_workers) {
        return fail_as(error, ERROR_OVER_LIMIT,
                       "%" PRIu32 " workers are over the limit of %" PRIu64 "; ask for fewer, or "
                       "0 for one a core",
                       request->workers, server->config.max_workers);
    }
    if (!program_check_size(server, request->code, error)) {
        return false;
    }
    struct map *map = job->work = memory_new(1, sizeof *map);
    map->job = job;
    map->census = census_new();
    copy_request(map, request);
    job_add(job, STAT_WORKERS, (int64_t)map->workers);
    struct slice name = request->options.mapper;
    if (name.len > 0 && !ledger_load_mapper(server->ledger, name, &map->code, error)) {
        return false;
    }
    buffer_set(&job->recipe.code, buffer_slice(&map->code));
    return choose_stage(map, &request->options, error) &&
           choose_input(map, &request->options, error) && take_tables(map, request, error);
}

static void destroy(void *work)
{
    struct map *map = work;
    client_input_free(map->client_input);
    census_free(map->census);
    program_release(map->program);
    range_fini(&map->range);
    buffer_fini(&map->code);
    buffer_fini(&map->parameters);
    buffer_fini(&map->catalog);
    inputs_fini(&map->inputs);
    output_shape_fini(&map->output.shape);
    lookups_fini(&map->lookups);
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

static bool commutes(const struct map *map)
{
    if (map->op != MERGE_ROW || map->program == NULL) {
        return merge_is_commutative(map->op);
    }
    return !columns_keep_last(&map->program->columns);
}

static bool check_rows(const struct map *map, bool has_columns, struct error *error)
{
    if (has_columns == (map->op == MERGE_ROW)) {
        return true;
    }
    if (has_columns) {
        return fail_as(error, ERROR_BAD_REQUEST,
                       "declared rows need the merge operator ROW, not %s", merge_name(map->op));
    }
    if (map->output.table == NULL) {
        return fail_as(error, ERROR_BAD_REQUEST, "the merge operator ROW needs YAK_COLUMNS");
    }
    return fail_as(
        error, ERROR_BAD_REQUEST,
        "the merge operator of table %s is ROW, which takes only a mapper with YAK_COLUMNS; "
        "replace the table, or choose another",
        names_label(&map->job->server->catalog, table_id(map->output.table)).text);
}

static bool choose_operator(struct map *map, enum merge_operator declared, struct error *error)
{
    const char *declaration = declared == MERGE_ROW ? "YAK_COLUMNS" : "YAK_MERGE";
    if (declared != MERGE_OPERATORS && map->op != MERGE_OPERATORS && declared != map->op) {
        return fail_as(error, ERROR_BAD_REQUEST,
                       "%s asks for %s, but the output's merge operator is to be %s", declaration,
                       merge_name(declared), merge_name(map->op));
    }
    const char *who = declared != MERGE_OPERATORS ? declaration : "yak.merge";
    map->op = declared != MERGE_OPERATORS ? declared : map->op;
    bool is_partial = map->output.writer != NULL;
    bool ok = fold_choose_operator(&map->output, map->job, is_partial ? MERGE_REPLACE : map->op,
                                   is_partial ? "yak.stage" : who, error);
    map->op = map->op != MERGE_OPERATORS ? map->op : map->output.shape.op;
    map->commutes = commutes(map);
    if (map->program == NULL || !map->program->traits.keeps_keys ||
        map->program->traits.has_reduce || map->op != MERGE_REPLACE) {
        map->output.mixes_row_numbers = false;
        map->output.shape.spares_rows = NULL;
    }
    job_set_operator(map->job, map->op);
    const struct schema *columns =
        map->program != NULL ? &map->program->columns : &map->output.shape.columns;
    return ok && check_rows(map, declared == MERGE_ROW && columns->layout == SCHEMA_ROWS, error);
}

/* Partial output is not yet rows, so its table gets no columns. */
static bool take_columns(struct map *map, struct error *error)
{
    struct buffer columns = {0};
    schema_print(&map->program->columns, &columns);
    job_set_detail(map->job, "columns", buffer_slice(&columns));
    buffer_append_sized(&map->catalog, buffer_slice(&columns));
    buffer_append_sized(&map->catalog, buffer_slice(&map->inputs.table_list));
    bool ok = map->output.writer != NULL ||
              schema_parse(&map->output.shape.columns, buffer_slice(&columns), error);
    buffer_fini(&columns);
    return ok;
}

static bool compile(struct map *map, struct error *error)
{
    if (map->stage == STAGE_COMMIT) {
        const struct schema *columns = &map->output.shape.columns;
        bool merges_rows = columns->layout == SCHEMA_ROWS &&
                           (map->op != MERGE_REPLACE || schema_aggregates(columns));
        return choose_operator(map, merges_rows ? MERGE_ROW : MERGE_OPERATORS, error);
    }
    worker_supply_expect(map->job->server->workers);
    map->program =
        program_compile(map->job->server, buffer_slice(&map->code), &map->job->stop, error);
    buffer_fini(&map->code);
    if (map->program == NULL) {
        return false;
    }
    const struct mapper_traits *traits = &map->program->traits;
    job_add(map->job, STAT_HAS_REDUCER, traits->has_reduce != 0);
    return take_columns(map, error) &&
           choose_operator(map, (enum merge_operator)traits->merge, error) &&
           (map->stage != STAGE_REDUCE || traits->has_reduce ||
            fail_as(error, ERROR_BAD_REQUEST,
                    "yak.stage is reduce, but the mapper has no yak_reduce"));
}

static bool fill_mapped(struct map *map, struct error *error)
{
    return map->stage <= STAGE_MAP ? map_phase_run(map, error)
                                   : partial_read(map, &map->mapped, error);
}

static bool draft_output(struct map *map, struct error *error)
{
    shuffle_init(&map->shuffle, map->job, map->workers, SIZE_MAX);
    run_set_init(&map->mapped, map->shuffle.spill);
    run_set_init(&map->reduced, map->shuffle.spill);
    bool has_reduce = false;
    if (map->program != NULL) {
        map->worker_kind = executor_worker_kind(map);
        has_reduce = map->program->traits.has_reduce;
    }
    map->executors = memory_new(map->workers, sizeof *map->executors);
    for (size_t i = 0; i < map->workers; i++) {
        executor_init(&map->executors[i], map, i);
    }

    bool reduces = map->stage == STAGE_REDUCE || (map->stage == STAGE_ALL && has_reduce);
    struct run_set *output = reduces ? &map->reduced : &map->mapped;
    bool ok = timed(map, STAT_MAP_MS, fill_mapped, error) &&
              (!reduces || timed(map, STAT_REDUCE_MS, reduce_phase_run, error)) &&
              census_judge(map->census, map->job, map->stage != STAGE_ALL, error) &&
              empty_total_add(map, output, error) &&
              fold_draft(&map->output, &map->shuffle, output, error);

    for (size_t i = 0; i < map->workers; i++) {
        executor_fini(&map->executors[i]);
    }
    free(map->executors);
    lookups_fini(&map->lookups);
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
        lifecycle_end(job, &error);
        if (job_outcome(job) != OUTCOME_FAILED) {
            job_check_success(job, &error);
        }
        reply_send_error(reply, job->record.apid, &error);
        return;
    }
    reply_send(reply);
    job_renew_lease(job);
    bool ok = lifecycle_take_turn(job, &error) && draft_output(map, &error);
    if (map->client_input != NULL) {
        client_input_close(map->client_input);
    }
    ok = fold_commit(&map->output, job, ok, &error);
    lifecycle_end(job, ok ? NULL : &error);
    /* A mapper that has been run twice is likely to be run a third time. */
    if (ok && map->program != NULL && !map->has_large_workers &&
        atomic_exchange(&map->program->has_succeeded, true)) {
        worker_supply_prepare(job->server->workers, &map->worker_kind, map->workers);
    }
}

const struct job_kind map_kind = {
    .type = YAKJOB_JOB_MAP,
    .statistics = STAT_SPAN(STAT_RECORDS_BY_COLUMNS, STAT_REDUCE_MS),
    .prepare = prepare,
    .run = run,
    .destroy = destroy,
};

const struct job_kind client_map_kind = {
    .type = YAKJOB_JOB_MAP,
    .statistics = STAT_SPAN(STAT_CHUNKS, STAT_REDUCE_MS),
    .prepare = prepare,
    .run = run,
    .destroy = destroy,
};

bool map_serve_input(struct job *job, const struct request *request, struct error *error)
{
    const struct map *map = job->work;
    return client_input_serve(map->client_input, request, error);
}
