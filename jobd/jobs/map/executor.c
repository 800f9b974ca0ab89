#include "jobd/jobs/map/executor.h"

#include <signal.h>

#include "api/common/records/change.h"
#include "jit/channel/report.h"
#include "jobd/jobs/map/diagnose.h"

/* The look-up cache, and slack for arrays that are growing. */
#define RUNTIME_ALLOWANCE (64 * MIB)
#define LARGEST_RECORD (CHANGE_MAX_KEY_SIZE + CHANGE_MAX_VALUE_SIZE)
/* An arena grows to a quarter more than it needs. */
#define LARGEST_RECORD_IN_ARENA (LARGEST_RECORD + LARGEST_RECORD / 4)
enum {
    MAX_KILLS = 8,
    SORT_TIMEOUT_MS = 60000
};

void executor_init(struct executor *executor, struct map *map, size_t index)
{
    *executor = (struct executor){.map = map, .index = index, .target = &map->mapped};
    chunk_builder_init(&executor->records);
}

static void stop_worker(struct executor *executor)
{
    worker_free(executor->worker);
    executor->worker = NULL;
    buffer_fini(&executor->indexed_tables);
    executor->has_sent_window = false;
}

void executor_retire_worker(struct executor *executor)
{
    worker_supply_retire(executor->map->job->server->workers, executor->worker);
    executor->worker = NULL;
    stop_worker(executor);
}

static void forget_provisional(struct executor *executor)
{
    executor->runs = NULL;
    counters_fini(&executor->counters);
    memset(executor->statistics, 0, sizeof executor->statistics);
}

static void discard_runs(struct executor *executor)
{
    run_set_discard(executor->target, executor->open_run);
    executor->open_run = NULL;
    for (struct run *next; executor->runs != NULL; executor->runs = next) {
        next = executor->runs->next;
        run_set_discard(executor->target, executor->runs);
    }
}

void executor_fini(struct executor *executor)
{
    stop_worker(executor);
    window_fini(&executor->window);
    feed_fini(&executor->feed);
    discard_runs(executor);
    forget_provisional(executor);
    chunk_builder_fini(&executor->records);
    buffer_fini(&executor->site_text);
}

void executor_add(struct executor *executor, enum statistic_id statistic, int64_t amount)
{
    executor->statistics[statistic] += amount;
    job_add(executor->map->job, statistic, amount);
}

void executor_accept_output(struct executor *executor)
{
    for (struct run *run = executor->runs; run != NULL; run = run->next) {
        run_set_add(executor->target, run);
    }
    forget_provisional(executor);
    executor->kills = 0;
}

static void discard_provisional(struct executor *executor)
{
    struct job *job = executor->map->job;
    discard_runs(executor);
    for (size_t i = 0; i < executor->counters.count; i++) {
        const struct counter *counter = &executor->counters.items[i];
        journal_count(&job->journal, buffer_slice(&counter->name),
                      (int64_t)(0 - (uint64_t)counter->value));
    }
    for (int i = 0; i < STATS; i++) {
        job_add(job, (enum statistic_id)i, -executor->statistics[i]);
    }
    forget_provisional(executor);
}

/* A worker that replaces a dead one runs yak_init again. So only the first one's counts are kept.
 */
static bool on_done(struct executor *executor, struct slice rest, struct error *error)
{
    bool is_init = executor->worker->order == ORDER_LOAD;
    if (is_init && executor->init_is_counted) {
        return true;
    }
    executor->init_is_counted = true;
    struct slice name;
    for (int64_t amount; report_take_counter(&rest, &name, &amount);) {
        if (!is_init) {
            counters_add(&executor->counters, name, amount);
        }
        if (journal_count(&executor->map->job->journal, name, amount) > MAX_COUNTERS) {
            return fail_as(error, ERROR_OVER_LIMIT,
                           "the job has more than %d counters; emit such counts instead",
                           MAX_COUNTERS);
        }
    }
    return rest.len == 0 || worker_reject(executor->worker);
}

static bool on_block(struct executor *executor, struct report *report, struct error *error)
{
    if (executor->open_run == NULL) {
        executor->open_run = run_new((uint64_t)executor->part << 32 | executor->run_serial++);
    }
    char *block = report->payload;
    report->payload = NULL;
    return shuffle_append(&executor->map->shuffle, executor->open_run, executor->target,
                          executor->index, block, report->size, error);
}

static bool on_run_end(struct executor *executor)
{
    if (executor->open_run == NULL) {
        return worker_reject(executor->worker);
    }
    run_close(executor->open_run);
    executor->open_run->next = executor->runs;
    executor->runs = executor->open_run;
    executor->open_run = NULL;
    return true;
}

static bool on_rejected(struct executor *executor, const struct report *report, struct error *error)
{
    uint32_t record = load_u32(report->payload);
    if (!feed_has(&executor->feed, record)) {
        return worker_reject(executor->worker);
    }
    executor_add(executor, STAT_BAD_RECORDS, 1);
    struct slice cause = slice_after(slice_of(report->payload, report->size), sizeof record);
    struct slice key;
    return feed_key(&executor->feed, record, &key, error) &&
           diagnose_rejection(executor, key, cause, error);
}

/* As with counters, what yak_init does counts once. */
static bool on_unread(struct executor *executor, uint64_t count)
{
    if (count > UINT32_MAX) {
        return worker_reject(executor->worker);
    }
    if (executor->worker->order != ORDER_LOAD) {
        executor_add(executor, STAT_FAILED_CONVERSIONS, (int64_t)count);
    } else if (!executor->init_is_counted) {
        job_add(executor->map->job, STAT_FAILED_CONVERSIONS, (int64_t)count);
    }
    return true;
}

static bool on_report(struct executor *executor, struct report *report, struct error *error)
{
    struct slice payload = slice_of(report->payload, report->size);
    switch (report->type) {
    case REPORT_BLOCK:
        return on_block(executor, report, error);
    case REPORT_RUN_END:
        return on_run_end(executor);
    case REPORT_REJECTED:
        return on_rejected(executor, report, error);
    case REPORT_LOOKUP:
    case REPORT_KEYS:
    case REPORT_SPELLINGS:
        return lookups_answer(&executor->map->lookups, executor->worker, report->type, payload,
                              &executor->indexed_tables, error);
    case REPORT_VECTOR:
    case REPORT_RECORDS:
        return feed_answer(&executor->feed, executor->worker, report->type, load_u32(payload.data),
                           error);
    case REPORT_UNREAD:
        return on_unread(executor, load_u64(payload.data));
    case REPORT_SIGHTINGS:
        return census_add(executor->map->census, payload) || worker_reject(executor->worker);
    default:
        return executor->open_run == NULL ? on_done(executor, payload, error)
                                          : worker_reject(executor->worker);
    }
}

static bool carry_out(struct executor *executor, enum message_type order, const struct slice *parts,
                      size_t count, struct error *error)
{
    if (!worker_send(executor->worker, order, parts, count, -1)) {
        return false;
    }
    for (struct report report; worker_receive(executor->worker, &report);) {
        bool ok = on_report(executor, &report, error);
        free(report.payload);
        if (!ok || report.type == REPORT_DONE) {
            return ok;
        }
    }
    return false;
}

static void log_to_job(void *job, struct slice text)
{
    journal_log(&((struct job *)job)->journal, text);
}

/* The thread budget shrinks as workers are added, so single records have room of their own. */
static size_t allowance_of(const struct map *map)
{
    size_t input = LARGEST_RECORD + EXECUTOR_MAX_CHUNK_BYTES;
    size_t output = map->shuffle.thread_budget + LARGEST_RECORD_IN_ARENA;
    /* An answer is received, and then copied into the cache. */
    size_t lookups = map->lookups.count > 0 ? LARGEST_RECORD + LARGEST_RECORD_IN_ARENA : 0;
    size_t program = map->parameters.len + 8 * map->catalog.len + 4 * map->program->object.len;
    /* Rounded, so that a ready worker suits a job with other parameters. */
    return RUNTIME_ALLOWANCE + input + output + lookups + roundup(program, MIB);
}

struct worker_kind executor_worker_kind(const struct map *map)
{
    struct worker_terms terms = {map->memory_mb, allowance_of(map),
                                 map->program->traits.needs_extras};
    return (struct worker_kind){map->program, terms};
}

static bool start_worker(struct executor *executor, struct error *error)
{
    if (executor->worker != NULL) {
        return true;
    }
    struct map *map = executor->map;
    struct job *job = map->job;
    struct worker_watch watch = {&job->stop, (int64_t)map->record_timeout_ms, SORT_TIMEOUT_MS,
                                 log_to_job, job};
    executor->worker = worker_supply_take(job->server->workers, &map->worker_kind, watch, error);
    if (executor->worker == NULL || executor->worker->fate != WORKER_ALIVE) {
        return false;
    }
    struct load_order order = {map->shuffle.thread_budget, map->op, map->program->traits.deletes,
                               map->program->traits.emits_records, map->max_bad_records > 0};
    struct slice parts[] = {slice_of(&order, sizeof order), buffer_slice(&map->catalog),
                            buffer_slice(&map->parameters)};
    if (!carry_out(executor, ORDER_LOAD, parts, COUNT_OF(parts), error)) {
        return false;
    }
    if (process_private_bytes(&executor->worker->process) > READY_WORKER_BYTES) {
        map->has_large_workers = true;
    }
    return true;
}

bool executor_order(struct executor *executor, enum message_type order, struct error *error)
{
    return start_worker(executor, error) && carry_out(executor, order, NULL, 0, error);
}

static bool fill_window(struct executor *executor, const struct portion *input,
                        struct map_order order, struct error *error)
{
    struct window *window = &executor->window;
    size_t size = order.size;
    if (size > window->size) {
        window_fini(window);
        executor->has_sent_window = false;
        if (!window_init(window, size + MIN(size, EXECUTOR_CHUNK_BYTES), error)) {
            return false;
        }
    }
    feed_fill(&executor->feed, input, order, window->data);
    if (executor->has_sent_window) {
        return true;
    }
    executor->has_sent_window = true;
    uint64_t window_size = window->size;
    struct slice payload = slice_of(&window_size, sizeof window_size);
    return worker_send(executor->worker, ORDER_WINDOW, &payload, 1, window->fd);
}

bool executor_order_input(struct executor *executor, enum message_type order,
                          const struct portion *input, struct error *error)
{
    struct map_order layout = feed_measure(&executor->feed, input);
    layout.place = executor->input_place;
    struct slice payload = slice_of(&layout, sizeof layout);
    return start_worker(executor, error) && fill_window(executor, input, layout, error) &&
           carry_out(executor, order, &payload, order == ORDER_MAP, error);
}

static bool skip_record(struct executor *executor, uint32_t record, struct buffer *bad_key,
                        struct error *error)
{
    struct job *job = executor->map->job;
    struct slice key;
    if (!feed_key(&executor->feed, record, &key, error)) {
        return false;
    }
    buffer_set(bad_key, key);
    job_add(job, STAT_BAD_RECORDS, 1);
    job_add(job, STAT_RECORDS_IN, 1);
    job_add(job, STAT_BYTES_IN, (int64_t)feed_record_size(&executor->feed, record));
    return diagnose_crash(executor, key, error);
}

bool executor_recover(struct executor *executor, struct buffer *bad_key, struct error *error)
{
    if (executor->worker == NULL || executor->worker->fate == WORKER_ALIVE) {
        return false;
    }
    uint32_t record;
    /* A disk that fails under a mapped index raises SIGBUS, through no fault of the record's. */
    bool may_be_disk =
        executor->indexed_tables.len > 0 && executor->worker->last_status.signal == SIGBUS;
    bool blames_record = executor->worker->fate == WORKER_FAILED
                             ? executor->worker->last_status.blames_record != 0
                             : executor->worker->fate == WORKER_CRASHED && !may_be_disk;
    if (blames_record && diagnose_current_record(executor, &record)) {
        if (!skip_record(executor, record, bad_key, error)) {
            return false;
        }
    } else if (executor->worker->fate != WORKER_KILLED || ++executor->kills > MAX_KILLS) {
        return diagnose_worker(executor, error);
    }
    discard_provisional(executor);
    job_add(executor->map->job, STAT_WORKER_RESTARTS, 1);
    stop_worker(executor);
    return true;
}
