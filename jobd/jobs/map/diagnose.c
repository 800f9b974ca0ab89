#include "jobd/jobs/map/diagnose.h"

#include <inttypes.h>

#include "api/base/text.h"

static const char *const callback_names[CALLBACKS] = {
    [CALLBACK_NONE] = "the worker",   [CALLBACK_INIT] = "yak_init",
    [CALLBACK_MAP] = "yak_map",       [CALLBACK_COMBINE] = "yak_combine",
    [CALLBACK_REDUCE] = "yak_reduce", [CALLBACK_FINISH] = "yak_finish",
};

bool diagnose_current_record(const struct executor *executor, size_t *record)
{
    const struct worker_status *status = &executor->worker->last_status;
    *record = status->record;
    return executor->worker->order == ORDER_MAP && status->callback == CALLBACK_MAP &&
           status->record < executor->input.count;
}

static struct slice current_key(const struct executor *executor)
{
    const struct worker_status *status = &executor->worker->last_status;
    size_t record;
    if (diagnose_current_record(executor, &record)) {
        return chunk_key(&executor->input, record);
    }
    bool has_key = status->callback == CALLBACK_COMBINE || status->callback == CALLBACK_REDUCE;
    return slice_of(status->key, has_key ? status->key_len : 0);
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
        error_set(&fate, ERROR_GENERAL, "%s in %.*s", fate.message, (int)place.len, place.data);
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

bool diagnose_worker(struct executor *executor, struct error *error)
{
    const char *subject = callback_names[executor->worker->last_status.callback];
    struct slice key = current_key(executor);
    char *on_key = key.len > 0 ? memory_format(" on key \"%s\"", text_show(key).text) : NULL;
    if (executor->worker->fate == WORKER_FAILED) {
        error_set(error, ERROR_GENERAL, "%s failed%s: %s", subject, on_key ? on_key : "",
                  executor->worker->cause.message);
    } else {
        error_set(error, ERROR_GENERAL, "%s %s%s%s", subject, describe_fate(executor).message,
                  on_key ? on_key : "", advice_for(executor));
    }
    free(on_key);
    return false;
}

static bool list_bad_record(struct executor *executor, struct slice key, const char *cause,
                            const char *advice, struct error *error)
{
    struct map *map = executor->map;
    journal_add_bad_record(&map->job->journal, key, cause);
    if ((uint64_t)map->job->statistics[STAT_BAD_RECORDS] <= map->max_bad_records) {
        return true;
    }
    return fail(error,
                "yak_map %s on key \"%s\"%s; that is more bad records than "
                "yak.max-bad-records allows (%" PRIu64 ")",
                cause, text_show(key).text, advice, map->max_bad_records);
}

bool diagnose_crash(struct executor *executor, struct slice key, struct error *error)
{
    return list_bad_record(executor, key, describe_fate(executor).message, advice_for(executor),
                           error);
}

bool diagnose_rejection(struct executor *executor, struct slice key, int result,
                        struct error *error)
{
    char cause[32];
    snprintf(cause, sizeof cause, "returned %d", result);
    return list_bad_record(executor, key, cause, "", error);
}
