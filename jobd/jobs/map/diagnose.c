#include "jobd/jobs/map/diagnose.h"

#include <inttypes.h>

#include "api/common/base/text.h"
#include "api/common/records/key_show.h"

static const char *const callback_names[CALLBACKS] = {
    [CALLBACK_NONE] = "the worker",   [CALLBACK_INIT] = "yak_init",
    [CALLBACK_MAP] = "yak_map",       [CALLBACK_COMBINE] = "yak_combine",
    [CALLBACK_REDUCE] = "yak_reduce", [CALLBACK_FINISH] = "yak_finish",
};

bool diagnose_current_record(const struct executor *executor, uint32_t *record)
{
    const struct worker_status *status = &executor->worker->last_status;
    *record = status->record;
    return executor->worker->order == ORDER_MAP && status->callback == CALLBACK_MAP &&
           feed_has(&executor->feed, status->record);
}

/* Many records tend to crash at one place, so the last answer is kept. */
static struct slice place_of_crash(struct executor *executor)
{
    const struct crash_site *site = &executor->worker->last_status.site;
    struct map *map = executor->map;
    if (!map->program->traits.has_debug_info || site->count == 0) {
        return slice_of(NULL, 0);
    }
    if (memcmp(site, &executor->site, sizeof *site) != 0) {
        executor->site = *site;
        program_explain(map->job->server, map->program, site, &map->job->stop,
                        &executor->site_text);
    }
    return buffer_slice(&executor->site_text);
}

/* What the worker did, without its subject and key. */
static struct error describe_fate(struct executor *executor)
{
    const struct worker *worker = executor->worker;
    struct error fate = worker->cause;
    struct slice place =
        worker->fate == WORKER_CRASHED ? place_of_crash(executor) : slice_of(NULL, 0);
    if (place.len > 0) {
        error_set(&fate, ERROR_MAPPER_FAILED, "%s in %.*s", fate.message, (int)place.len,
                  place.data);
    }
    return fate;
}

static const char *advice_for(const struct executor *executor)
{
    const struct worker *worker = executor->worker;
    if (worker->fate == WORKER_TIMED_OUT && worker->last_status.callback != CALLBACK_NONE) {
        return "; look for an endless loop, or raise yak.record-timeout-ms";
    }
    if (worker->fate == WORKER_CRASHED && !executor->map->program->traits.has_debug_info) {
        return "; build the mapper with -g to see the source line";
    }
    return worker->fate == WORKER_KILLED ? ", time after time; is the machine out of memory?" : "";
}

/* An input as the workers were told of it. */
struct listed_input {
    uint32_t id;
    struct slice name;
    struct schema columns;
};

static struct listed_input input_in_hand(const struct executor *executor)
{
    struct slice rest = buffer_slice(&executor->map->inputs.table_list);
    struct listed_input input = {0};
    struct slice columns = {0};
    for (uint32_t place = 0; place <= executor->input_place; place++) {
        input.id = load_u32(rest.data + offsetof(struct table_order, id));
        rest = slice_after(rest, sizeof(struct table_order));
        slice_take_sized(&rest, &input.name);
        slice_take_sized(&rest, &columns);
    }
    struct error ignored;
    schema_parse(&input.columns, columns, &ignored);
    return input;
}

/* ` in table "orders"`, or nothing if the job has one input. */
static struct shown show_table(const struct executor *executor, const struct listed_input *input)
{
    struct shown shown = {""};
    if (executor->map->inputs.count > 1 && input->name.len > 0) {
        snprintf(shown.text, sizeof shown.text, " in table \"%.300s\"",
                 text_show(input->name).text);
    } else if (executor->map->inputs.count > 1) {
        snprintf(shown.text, sizeof shown.text, " in table %" PRIu32, input->id);
    }
    return shown;
}

/* ` on row 4`, or nothing if the worker had no key in hand. The caller frees it. */
static char *describe_key(struct executor *executor)
{
    uint32_t record;
    struct slice stored;
    struct error ignored;
    if (diagnose_current_record(executor, &record) &&
        feed_key(&executor->feed, record, &stored, &ignored)) {
        struct listed_input input = input_in_hand(executor);
        struct shown key = key_show(&input.columns, stored);
        schema_fini(&input.columns);
        return memory_format(" on %s%s", key.text, show_table(executor, &input).text);
    }
    const struct worker_status *status = &executor->worker->last_status;
    bool has_key = (status->callback == CALLBACK_COMBINE || status->callback == CALLBACK_REDUCE) &&
                   status->key_len > 0;
    return has_key ? memory_format(" on %s",
                                   key_show(NULL, slice_of(status->key, status->key_len)).text)
                   : memory_copy(slice_of(NULL, 0));
}

bool diagnose_worker(struct executor *executor, struct error *error)
{
    const char *subject = callback_names[executor->worker->last_status.callback];
    char *on_key = describe_key(executor);
    if (executor->worker->fate == WORKER_FAILED) {
        error_set(error, ERROR_MAPPER_FAILED, "%s failed%s: %s", subject, on_key,
                  executor->worker->cause.message);
    } else {
        error_set(error, ERROR_MAPPER_FAILED, "%s %s%s%s", subject, describe_fate(executor).message,
                  on_key, advice_for(executor));
    }
    free(on_key);
    return false;
}

/* A worker's text may end with advice, after its last semicolon. Gives that or the text's end. */
static const char *advice_in(const char *cause)
{
    const char *advice = strchr(cause, '\0');
    for (const char *at = cause; (at = strstr(at, "; ")) != NULL; at++) {
        advice = at;
    }
    return advice;
}

/* Those who list the bad records need this to show their keys. */
static void note_key_columns(struct job *job, const struct schema *columns)
{
    struct buffer text = {0};
    key_show_print_columns(columns, &text);
    job_set_detail(job, "bad_record_keys", buffer_slice(&text));
    buffer_fini(&text);
}

static bool list_bad_record(struct executor *executor, struct slice key, const char *cause,
                            const char *more_advice, struct error *error)
{
    struct map *map = executor->map;
    struct listed_input input = input_in_hand(executor);
    struct shown table = show_table(executor, &input);
    const char *advice = advice_in(cause);
    int fact_len = (int)(advice - cause);
    char *listed = memory_format("%.*s%s%s", fact_len, cause, table.text, advice);
    note_key_columns(map->job, &input.columns);
    journal_add_bad_record(&map->job->journal, key, listed);
    free(listed);
    bool ok = (uint64_t)map->job->statistics[STAT_BAD_RECORDS] <= map->max_bad_records ||
              fail_as(error, ERROR_MAPPER_FAILED,
                      "yak_map %.*s on %s%s%s%s; that is more bad records than "
                      "yak.max-bad-records allows (%" PRIu64 ")",
                      fact_len, cause, key_show(&input.columns, key).text, table.text, advice,
                      more_advice, map->max_bad_records);
    schema_fini(&input.columns);
    return ok;
}

bool diagnose_crash(struct executor *executor, struct slice key, struct error *error)
{
    return list_bad_record(executor, key, describe_fate(executor).message, advice_for(executor),
                           error);
}

bool diagnose_rejection(struct executor *executor, struct slice key, struct slice cause,
                        struct error *error)
{
    struct buffer text = {0};
    text_escape(&text, cause, TEXT_LINE);
    bool ok = list_bad_record(executor, key, buffer_text(&text), "", error);
    buffer_fini(&text);
    return ok;
}
