/*
 * The map phase. Executors take splits in key order, table by table, as they come free. Where the
 * order of output matters, a worker flushes after each split, so that a run's rank is its place in
 * the input; otherwise it combines across splits for as long as its memory lasts.
 */
#include "jobd/jobs/map/executor.h"
#include "jobd/jobs/map/task_list.h"
#include "storage/interface/scan.h"

/* Of input from a client, where each split becomes a run. */
#define FLUSHED_SPLIT_BYTES (8 * MIB)
/* What yak_finish emits ranks after the output of every split. */
#define FIRST_FINISH_PART ((size_t)1 << 31)

/* One executor's share of the phase. */
struct mapping {
    struct map *map;
    struct executor *executor;
    struct task_list list;
    /* The worker sends its output after each task, rather than when its memory is full. */
    bool flushes;
    /*
     * A client's chunks are dropped once they are mapped, so no new worker can do that work again.
     * Keeping them all would store the whole input, for a death that only a kill can cause.
     */
    bool forgets_input;
    struct buffer scratch;
};

static bool map_portion(struct executor *executor, const struct portion *portion,
                        struct error *error)
{
    uint32_t count = portion->row_count + portion->records.count;
    if (count > 0 && !executor_order_input(executor, ORDER_MAP, portion, error)) {
        return false;
    }
    executor_add(executor, STAT_RECORDS_IN, count);
    executor_add(executor, STAT_RECORDS_BY_COLUMNS, portion->row_count);
    executor_add(executor, STAT_BYTES_IN,
                 (int64_t)(portion->row_bytes + chunk_payload_size(&portion->records)));
    return true;
}

static bool map_chunk(struct executor *executor, const struct chunk *chunk, struct error *error)
{
    return map_portion(executor, &(struct portion){.records = *chunk}, error);
}

/* The scan outlasts a split, since it has learnt which columns the mapper reads. */
static bool map_table_range(struct executor *executor, const struct range *range,
                            struct error *error)
{
    struct map *map = executor->map;
    const struct input *input = &map->inputs.items[executor->input_place];
    struct feed *feed = &executor->feed;
    if (feed->columns != &input->columns) {
        feed_fini(feed);
        feed->columns = &input->columns;
        feed->scan = column_scan_new(input->snapshot, &input->columns, &map->job->stop);
        if (map->program->traits.reads_records) {
            column_scan_want_records(feed->scan);
        }
    }
    column_scan_start(feed->scan, range);
    bool ok = true;
    for (struct portion portion; ok && !column_scan_done(feed->scan);) {
        ok =
            column_scan_read(feed->scan, &portion, error) && map_portion(executor, &portion, error);
    }
    return ok;
}

/*
 * A client's chunk is mapped as it is if the task has all of it, and it is of a size that the
 * worker has room for. Else the task's records are gathered into new chunks.
 */
static bool map_sent_chunk(struct executor *executor, const struct chunk *sent,
                           const struct range *range, struct error *error)
{
    uint32_t first = chunk_position(sent, buffer_slice(&range->lower));
    uint32_t end =
        range->upper.len > 0 ? chunk_position(sent, buffer_slice(&range->upper)) : sent->count;
    if (first == 0 && end == sent->count && chunk_packed_size(sent) <= EXECUTOR_MAX_CHUNK_BYTES) {
        return map_chunk(executor, sent, error);
    }
    bool ok = true;
    while (ok && first < end) {
        struct chunk_builder *records = &executor->records;
        chunk_builder_clear(records);
        for (; first < end && chunk_builder_size(records) < EXECUTOR_CHUNK_BYTES; first++) {
            chunk_builder_add(records, chunk_key(sent, first), chunk_value(sent, first));
        }
        struct chunk chunk = chunk_builder_view(records);
        ok = map_chunk(executor, &chunk, error);
    }
    return ok;
}

static bool map_task(struct mapping *mapping, const struct task *task, struct error *error)
{
    const struct client_input *input = mapping->map->client_input;
    mapping->executor->part = task->split;
    mapping->executor->input_place = task->place;
    if (input == NULL) {
        return map_table_range(mapping->executor, &task->range, error);
    }
    bool ok = true;
    for (size_t i = 0; ok && i < task->sent.count; i++) {
        struct chunk sent;
        ok = client_input_read(input, &task->sent.chunks[i], &mapping->scratch, &sent, error) &&
             map_sent_chunk(mapping->executor, &sent, &task->range, error);
    }
    return ok;
}

static bool do_next_task(struct mapping *mapping, struct error *error)
{
    struct map *map = mapping->map;
    struct task_list *list = &mapping->list;
    struct task *task = &list->tasks[list->done];
    if (!map_task(mapping, task, error) ||
        (mapping->flushes && !executor_order(mapping->executor, ORDER_FLUSH, error))) {
        return false;
    }
    if (task->ends_split && !task->was_done && map->client_input == NULL) {
        shuffle_count_part(&map->shuffle);
    }
    task->was_done = true;
    list->done++;
    /* A mapper with yak_finish may hold back output in its globals until that call. */
    bool is_final = mapping->flushes && !map->program->traits.has_finish;
    if (is_final) {
        executor_accept_output(mapping->executor);
    }
    if (is_final || mapping->forgets_input) {
        task_list_drop_done(list);
    }
    return true;
}

/* False if none is left. */
static bool take_split(struct mapping *mapping)
{
    struct map *map = mapping->map;
    struct client_split sent = {0};
    size_t wanted = mapping->flushes ? FLUSHED_SPLIT_BYTES : EXECUTOR_CHUNK_BYTES;
    size_t split = 0;
    if (map->client_input != NULL ? !client_input_take(map->client_input, wanted, &sent)
                                  : !shuffle_take_part(&map->shuffle, &split)) {
        return false;
    }
    struct task *task = task_list_add(&mapping->list);
    task->split = map->client_input != NULL ? sent.number : split;
    task->sent = sent;
    task->ends_split = true;
    if (map->client_input != NULL) {
        range_init_copy(&task->range, &map->range);
    } else {
        task->place = inputs_find_split(&map->inputs, split, &task->range);
    }
    return true;
}

static bool work_through(struct mapping *mapping, struct error *error)
{
    while (mapping->list.done < mapping->list.count || take_split(mapping)) {
        if (!do_next_task(mapping, error)) {
            return false;
        }
    }
    mapping->executor->part = FIRST_FINISH_PART + mapping->executor->index;
    return executor_order(mapping->executor, ORDER_FINISH, error);
}

/* After a failure: true if a new worker can do the provisional work again. */
static bool recover(struct mapping *mapping, struct error *error)
{
    struct buffer bad_key = {0};
    bool ok = executor_recover(mapping->executor, &bad_key, error) &&
              (!mapping->forgets_input ||
               fail(error, "a worker was killed, and the input that it had been sent is gone; is "
                           "the machine out of memory?"));
    if (ok && bad_key.len > 0) {
        task_list_cut_out(&mapping->list, buffer_slice(&bad_key));
    }
    buffer_fini(&bad_key);
    mapping->list.done = 0;
    /* A worker that died once may well die again. With a flush after each task, less is redone. */
    mapping->flushes |= !mapping->map->program->traits.has_finish;
    return ok;
}

static bool run_executor(void *context, size_t thread, struct error *error)
{
    struct map *map = context;
    const struct mapper_traits *traits = &map->program->traits;
    bool is_sent = map->client_input != NULL;
    bool may_crash = map->max_bad_records > 0;
    struct mapping mapping = {
        .map = map,
        .executor = &map->executors[thread],
        .list = {.input = map->client_input},
        .flushes = traits->has_reduce || traits->deletes || !map->commutes ||
                   (is_sent && may_crash && !traits->has_finish),
    };
    mapping.forgets_input = is_sent && !may_crash && (!mapping.flushes || traits->has_finish);
    bool ok;
    while (!(ok = work_through(&mapping, error)) && recover(&mapping, error)) {
    }
    if (ok) {
        executor_accept_output(mapping.executor);
    }
    if (ok && (!traits->has_reduce || map->stage == STAGE_MAP)) {
        executor_retire_worker(mapping.executor);
    }
    feed_fini(&mapping.executor->feed);
    buffer_fini(&mapping.scratch);
    task_list_fini(&mapping.list);
    return ok;
}

static bool cut_tables(struct map *map, struct error *error)
{
    size_t *splits = &map->shuffle.part_count;
    bool ok = inputs_cut(&map->inputs, map->limit, map->workers, &map->job->stop, splits, error);
    job_add(map->job, STAT_SPLITS, (int64_t)*splits);
    return ok;
}

bool map_phase_run(struct map *map, struct error *error)
{
    return (map->client_input != NULL || cut_tables(map, error)) &&
           shuffle_run_phase(&map->shuffle, run_executor, map,
                             map->program->traits.has_reduce ? 0.6 : 0.8, error);
}
