#include "jobd/jobs/map/executor.h"

#include <inttypes.h>

#include "api/records/change.h"
#include "jit/channel/report.h"
#include "jobd/jobs/map/diagnose.h"
#include "storage/read/get.h"

/* The look-up cache, and slack for arrays that are growing. */
#define RUNTIME_ALLOWANCE (64 * MIB)
#define LARGEST_RECORD (CHANGE_MAX_KEY_SIZE + CHANGE_MAX_VALUE_SIZE)
/* An arena grows to a quarter more than it needs. */
#define LARGEST_RECORD_IN_ARENA (LARGEST_RECORD + LARGEST_RECORD / 4)
enum {
    MAX_KILLS = 8,
    SORT_TIMEOUT_MS = 60000
};

void lane_init(struct lane *lane, struct map *map, size_t index)
{
    *lane = (struct lane){.map = map, .index = index, .target = &map->mapped};
    chunk_builder_init(&lane->builder);
}

void lane_dismiss(struct lane *lane)
{
    worker_free(lane->worker);
    lane->worker = NULL;
    lane->mapped = 0;
}

static void forget_provisional(struct lane *lane)
{
    lane->runs = NULL;
    counters_fini(&lane->counters);
    memset(lane->statistics, 0, sizeof lane->statistics);
}

static void discard_runs(struct lane *lane)
{
    run_set_discard(lane->target, lane->open_run);
    lane->open_run = NULL;
    for (struct run *next; lane->runs != NULL; lane->runs = next) {
        next = lane->runs->next;
        run_set_discard(lane->target, lane->runs);
    }
}

void lane_fini(struct lane *lane)
{
    lane_dismiss(lane);
    window_fini(&lane->window);
    discard_runs(lane);
    forget_provisional(lane);
    chunk_builder_fini(&lane->builder);
    buffer_fini(&lane->site_text);
}

void lane_add(struct lane *lane, enum statistic_id statistic, int64_t amount)
{
    lane->statistics[statistic] += amount;
    job_add(lane->map->job, statistic, amount);
}

void lane_settle(struct lane *lane)
{
    for (struct run *run = lane->runs; run != NULL; run = run->next) {
        run_set_add(lane->target, run);
    }
    forget_provisional(lane);
    lane->kills = 0;
}

static void take_back(struct lane *lane)
{
    struct job *job = lane->map->job;
    discard_runs(lane);
    for (size_t i = 0; i < lane->counters.count; i++) {
        const struct counter *counter = &lane->counters.items[i];
        journal_count(&job->journal, buffer_slice(&counter->name),
                      (int64_t)(0 - (uint64_t)counter->value));
    }
    for (int i = 0; i < STATS; i++) {
        job_add(job, (enum statistic_id)i, -lane->statistics[i]);
    }
    forget_provisional(lane);
}

/* What yak_init counts is settled at once, and only for the lane's first worker. */
static bool on_done(struct lane *lane, struct slice rest, struct error *error)
{
    bool is_init = lane->worker->order == ORDER_LOAD;
    if (is_init && lane->init_is_counted) {
        return true;
    }
    lane->init_is_counted = true;
    struct slice name;
    for (int64_t amount; report_take_counter(&rest, &name, &amount);) {
        if (!is_init) {
            counters_add(&lane->counters, name, amount);
        }
        if (journal_count(&lane->map->job->journal, name, amount) > MAX_COUNTERS) {
            return fail(error, "the job has more than %d counters; emit such counts instead",
                        MAX_COUNTERS);
        }
    }
    return rest.len == 0 || worker_reject(lane->worker);
}

static bool on_block(struct lane *lane, struct report *report, struct error *error)
{
    if (lane->open_run == NULL) {
        lane->open_run = run_new((uint64_t)lane->part << 32 | lane->run_serial++);
    }
    char *block = report->payload;
    report->payload = NULL;
    return shuffle_append(&lane->map->shuffle, lane->open_run, lane->target, lane->index, block,
                          report->size, error);
}

static bool on_run_end(struct lane *lane)
{
    if (lane->open_run == NULL) {
        return worker_reject(lane->worker);
    }
    run_close(lane->open_run);
    lane->open_run->next = lane->runs;
    lane->runs = lane->open_run;
    lane->open_run = NULL;
    return true;
}

static bool on_rejected(struct lane *lane, const struct report *report, struct error *error)
{
    struct rejection rejection;
    memcpy(&rejection, report->payload, sizeof rejection);
    if (rejection.record < lane->input.first || rejection.record >= lane->input.end) {
        return worker_reject(lane->worker);
    }
    lane_add(lane, STAT_BAD_RECORDS, 1);
    return blame_rejection(lane, chunk_key(&lane->input.chunk, rejection.record), rejection.result,
                           error);
}

static bool on_lookup(struct lane *lane, struct slice question, struct error *error)
{
    uint32_t id = load_u32(question.data);
    const struct buffer *named = &lane->map->lookup_tables;
    size_t at = 0;
    while (at < named->len && load_u32(named->data + at) != id) {
        at += sizeof id;
    }
    if (at == named->len) {
        return fail(error,
                    "yak_lookup was asked for table %" PRIu32 ", which the job does not name "
                    "in yak.lookup",
                    id);
    }
    const struct snapshot *snapshot = job_find_snapshot(lane->map->job, id);
    struct buffer value = {0};
    bool found;
    bool ok = table_get(snapshot_table(snapshot), snapshot, slice_after(question, sizeof id),
                        &value, &found, error);
    struct slice parts[] = {slice_of(found ? "\1" : "\0", 1), buffer_slice(&value)};
    ok = ok && worker_send(lane->worker, ORDER_FOUND, parts, COUNT_OF(parts), -1);
    buffer_fini(&value);
    return ok;
}

static bool on_report(struct lane *lane, struct report *report, struct error *error)
{
    struct slice payload = slice_of(report->payload, report->size);
    switch (report->type) {
    case REPORT_BLOCK:
        return on_block(lane, report, error);
    case REPORT_RUN_END:
        return on_run_end(lane);
    case REPORT_REJECTED:
        return on_rejected(lane, report, error);
    case REPORT_LOOKUP:
        return on_lookup(lane, payload, error);
    default:
        return lane->open_run == NULL ? on_done(lane, payload, error) : worker_reject(lane->worker);
    }
}

static bool converse(struct lane *lane, enum message_type order, const struct slice *parts,
                     size_t count, struct error *error)
{
    if (!worker_send(lane->worker, order, parts, count, -1)) {
        return false;
    }
    for (struct report report; worker_receive(lane->worker, &report);) {
        bool ok = on_report(lane, &report, error);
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
    size_t input = LARGEST_RECORD + 2 * LANE_CHUNK_BYTES;
    size_t output = map->shuffle.thread_budget + LARGEST_RECORD_IN_ARENA;
    /* An answer is received, and then copied into the cache. */
    size_t lookups = map->lookup_tables.len > 0 ? LARGEST_RECORD + LARGEST_RECORD_IN_ARENA : 0;
    size_t program = map->parameters.len + 4 * map->program->object.len;
    return RUNTIME_ALLOWANCE + input + output + lookups + program;
}

static bool hire(struct lane *lane, struct error *error)
{
    if (lane->worker != NULL) {
        return true;
    }
    struct map *map = lane->map;
    struct job *job = map->job;
    struct worker_watch watch = {&job->stop, (int64_t)map->record_timeout_ms, SORT_TIMEOUT_MS,
                                 log_to_job, job};
    size_t allowance = allowance_of(map);
    const char *role = map->program->traits.needs_extras ? "run-with-extras" : "run";
    lane->worker =
        worker_start(job->server->config.worker, role, map->memory_mb, allowance, watch, error);
    struct load_order order = {map->shuffle.thread_budget, map->op, map->program->traits.deletes};
    uint32_t object_size = (uint32_t)map->program->object.len;
    struct slice parts[] = {slice_of(&order, sizeof order), slice_of(&object_size, 4),
                            buffer_slice(&map->program->object), buffer_slice(&map->parameters)};
    return lane->worker != NULL && converse(lane, ORDER_LOAD, parts, COUNT_OF(parts), error);
}

bool lane_order(struct lane *lane, enum message_type order, struct error *error)
{
    return hire(lane, error) && converse(lane, order, NULL, 0, error);
}

static bool fill_window(struct lane *lane, const struct chunk *chunk, struct error *error)
{
    size_t size = chunk_packed_size(chunk);
    if (size > lane->window.size) {
        window_fini(&lane->window);
        lane->mapped = 0;
        if (!window_init(&lane->window, size + MIN(size, LANE_CHUNK_BYTES), error)) {
            return false;
        }
    }
    chunk_pack(chunk, lane->window.data);
    return true;
}

static bool show_input(struct lane *lane, struct error *error)
{
    const struct segment *segment = lane->input.segment;
    if (segment == NULL && !fill_window(lane, &lane->input.chunk, error)) {
        return false;
    }
    uint64_t wanted = segment != NULL ? segment->serial : LANE_OWN_WINDOW;
    if (lane->mapped == wanted) {
        return true;
    }
    lane->mapped = wanted;
    uint64_t size = segment != NULL ? segment->size : lane->window.size;
    struct slice payload = slice_of(&size, sizeof size);
    return worker_send(lane->worker, ORDER_WINDOW, &payload, 1,
                       segment != NULL ? segment->fd : lane->window.fd);
}

bool lane_order_input(struct lane *lane, enum message_type order, struct error *error)
{
    struct input_order input = {lane->input.offset, lane->input.first, lane->input.end};
    struct slice payload = slice_of(&input, sizeof input);
    return hire(lane, error) && show_input(lane, error) &&
           converse(lane, order, &payload, 1, error);
}

static bool skip_record(struct lane *lane, size_t record, struct buffer *bad_key,
                        struct error *error)
{
    struct job *job = lane->map->job;
    struct slice key = chunk_key(&lane->input.chunk, record);
    buffer_set(bad_key, key);
    job_add(job, STAT_BAD_RECORDS, 1);
    job_add(job, STAT_RECORDS_IN, 1);
    job_add(job, STAT_BYTES_IN, (int64_t)(key.len + chunk_value(&lane->input.chunk, record).len));
    return blame_crash(lane, key, error);
}

bool lane_recover(struct lane *lane, struct buffer *bad_key, struct error *error)
{
    if (lane->worker == NULL || lane->worker->fate == WORKER_ALIVE) {
        return false;
    }
    size_t record;
    if (lane->worker->fate == WORKER_CRASHED && blame_record_in_hand(lane, &record)) {
        if (!skip_record(lane, record, bad_key, error)) {
            return false;
        }
    } else if (lane->worker->fate != WORKER_KILLED || ++lane->kills > MAX_KILLS) {
        return blame_worker(lane, error);
    }
    take_back(lane);
    job_add(lane->map->job, STAT_WORKER_RESTARTS, 1);
    lane_dismiss(lane);
    return true;
}
