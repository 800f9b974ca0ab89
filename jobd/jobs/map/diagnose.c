#include "jobd/jobs/map/diagnose.h"

#include <inttypes.h>

#include "api/base/text.h"

static const char *const callback_names[CALLBACKS] = {
    [CALLBACK_NONE] = "the worker",   [CALLBACK_INIT] = "yak_init",
    [CALLBACK_MAP] = "yak_map",       [CALLBACK_COMBINE] = "yak_combine",
    [CALLBACK_REDUCE] = "yak_reduce", [CALLBACK_FINISH] = "yak_finish",
};

bool blame_record_in_hand(const struct lane *lane, size_t *record)
{
    const struct worker_status *status = &lane->worker->last_status;
    *record = status->record;
    return lane->worker->order == ORDER_MAP && status->callback == CALLBACK_MAP &&
           status->record >= lane->input.first && status->record < lane->input.end;
}

static struct slice key_in_hand(const struct lane *lane)
{
    const struct worker_status *status = &lane->worker->last_status;
    size_t record;
    if (blame_record_in_hand(lane, &record)) {
        return chunk_key(&lane->input.chunk, record);
    }
    bool has_key = status->callback == CALLBACK_COMBINE || status->callback == CALLBACK_REDUCE;
    return slice_of(status->key, has_key ? status->key_len : 0);
}

/* Many records tend to crash at one place, so the last answer is kept. */
static struct slice place_of_crash(struct lane *lane)
{
    const struct crash_site *site = &lane->worker->last_status.site;
    struct map *map = lane->map;
    if (!map->program->traits.has_debug_info || site->count == 0) {
        return slice_of(NULL, 0);
    }
    if (memcmp(site, &lane->site, sizeof *site) != 0) {
        lane->site = *site;
        program_explain(map->job->server, map->program, site, &map->job->stop, &lane->site_text);
    }
    return buffer_slice(&lane->site_text);
}

/* What the worker did, without its subject and key. */
static struct error describe_fate(struct lane *lane)
{
    const struct worker *worker = lane->worker;
    struct error fate = worker->cause;
    struct slice place = worker->fate == WORKER_CRASHED ? place_of_crash(lane) : slice_of(NULL, 0);
    if (place.len > 0) {
        error_set(&fate, ERROR_GENERAL, "%s in %.*s", fate.message, (int)place.len, place.data);
    }
    return fate;
}

static const char *advice_for(const struct lane *lane)
{
    const struct worker *worker = lane->worker;
    if (worker->fate == WORKER_TIMED_OUT && worker->last_status.callback != CALLBACK_NONE) {
        return "; look for an endless loop, or raise yak.record-timeout-ms";
    }
    if (worker->fate == WORKER_CRASHED && !lane->map->program->traits.has_debug_info) {
        return "; build the mapper with -g to see the source line";
    }
    return worker->fate == WORKER_KILLED ? ", time after time; is the machine out of memory?" : "";
}

bool blame_worker(struct lane *lane, struct error *error)
{
    const char *subject = callback_names[lane->worker->last_status.callback];
    struct slice key = key_in_hand(lane);
    char *on_key = key.len > 0 ? memory_format(" on key \"%s\"", text_show(key).text) : NULL;
    if (lane->worker->fate == WORKER_FAILED) {
        error_set(error, ERROR_GENERAL, "%s failed%s: %s", subject, on_key ? on_key : "",
                  lane->worker->cause.message);
    } else {
        error_set(error, ERROR_GENERAL, "%s %s%s%s", subject, describe_fate(lane).message,
                  on_key ? on_key : "", advice_for(lane));
    }
    free(on_key);
    return false;
}

static bool list_bad_record(struct lane *lane, struct slice key, const char *cause,
                            const char *advice, struct error *error)
{
    struct map *map = lane->map;
    journal_add_bad_record(&map->job->journal, key, cause);
    if ((uint64_t)map->job->statistics[STAT_BAD_RECORDS] <= map->max_bad_records) {
        return true;
    }
    return fail(error,
                "yak_map %s on key \"%s\"%s; that is more bad records than "
                "yak.max-bad-records allows (%" PRIu64 ")",
                cause, text_show(key).text, advice, map->max_bad_records);
}

bool blame_crash(struct lane *lane, struct slice key, struct error *error)
{
    return list_bad_record(lane, key, describe_fate(lane).message, advice_for(lane), error);
}

bool blame_rejection(struct lane *lane, struct slice key, int result, struct error *error)
{
    char cause[32];
    snprintf(cause, sizeof cause, "returned %d", result);
    return list_bad_record(lane, key, cause, "", error);
}
