/* Starting jobs, asking after them, and stored mappers. */
#include <inttypes.h>

#include "api/client/call.h"

/* A request without a mode merges, as YakDB specifies, and so a second run would count twice. */
#define DEFAULT_MODE "fresh"

enum {
    ENTRY_HEADER_SIZE = 10,
    WAIT_STEP_MS = 10000
};

enum yakjob_result yakjob_start_map(struct yakjob_client *client, struct yakjob_bytes code,
                                    uint32_t input, uint32_t output, uint32_t workers,
                                    const struct yakjob_list *parameters, uint64_t *apid)
{
    struct message request = call_start_on_table(client, YAKJOB_START_MAP, 0, input);
    call_add_u32(&request, output);
    call_add_u32(&request, workers);
    call_add_default(&request, parameters, "yak.mode", DEFAULT_MODE);
    call_add_options(&request, parameters, "yak.token");
    message_add(&request, slice_of(NULL, 0));
    message_add(&request, slice_of_bytes(code));
    return call_finish_u64(client, &request, CALL_REPEATABLE | CALL_LONG, apid);
}

enum yakjob_result yakjob_start_copy(struct yakjob_client *client, uint32_t source, uint32_t target,
                                     const struct yakjob_range *range, uint64_t *apid)
{
    return yakjob_start_copy_with(client, source, target, range, NULL, apid);
}

enum yakjob_result yakjob_start_copy_with(struct yakjob_client *client, uint32_t source,
                                          uint32_t target, const struct yakjob_range *range,
                                          const struct yakjob_list *options, uint64_t *apid)
{
    struct message request = call_start_on_table(client, YAKJOB_START_COPY, 0, source);
    call_add_u32(&request, target);
    call_add_limit(&request, range);
    call_add_bounds(&request, range);
    call_add_default(&request, options, "mode", DEFAULT_MODE);
    call_add_options(&request, options, "token");
    return call_finish_u64(client, &request, CALL_REPEATABLE, apid);
}

enum yakjob_result yakjob_start_alter(struct yakjob_client *client, uint32_t table,
                                      const struct yakjob_list *changes, uint64_t *apid)
{
    struct message request = call_start_on_table(client, YAKJOB_START_ALTER, 0, table);
    call_add_options(&request, changes, "token");
    return call_finish_u64(client, &request, CALL_REPEATABLE, apid);
}

enum yakjob_result yakjob_rerun(struct yakjob_client *client, uint64_t earlier,
                                const struct yakjob_list *options, uint64_t *apid)
{
    struct message request = call_start(client, YAKJOB_RERUN, 0);
    message_add_u64(&request, earlier);
    call_add_options(&request, options, "token");
    return call_finish_u64(client, &request, CALL_REPEATABLE | CALL_LONG, apid);
}

/* Takes the request, and leaves the jobs in client->array. */
static enum yakjob_result ask_for_entries(struct yakjob_client *client, struct message *request,
                                          size_t least, size_t *count)
{
    struct yakjob_list list;
    enum yakjob_result result = call_finish_list(client, request, CALL_REPEATABLE, least, &list);
    struct yakjob_job *jobs = client->array =
        memory_resize(client->array, (list.count / 2 + 1) * sizeof *jobs);
    *count = 0;
    for (size_t at = 0, end = 0; at < list.count; at = ++end) {
        while (end < list.count && list.items[end].len > 0) {
            end++;
        }
        if (list.items[at].len < ENTRY_HEADER_SIZE) {
            return link_garbled(&client->link);
        }
        const uint8_t *header = list.items[at].data;
        jobs[(*count)++] = (struct yakjob_job){
            load_u64(header), header[8], header[9], {list.items + at + 1, end - at - 1}};
    }
    return result;
}

static enum yakjob_result ask_for_entry(struct yakjob_client *client, struct message *request,
                                        struct yakjob_job *job)
{
    size_t count;
    enum yakjob_result result = ask_for_entries(client, request, 1, &count);
    *job = result == YAKJOB_OK ? *(struct yakjob_job *)client->array : (struct yakjob_job){0};
    return result;
}

enum yakjob_result yakjob_get_job(struct yakjob_client *client, uint64_t apid,
                                  struct yakjob_job *job)
{
    struct message request = call_start(client, YAKJOB_STATISTICS, YAKJOB_QUERY_JOBS);
    message_add_u64(&request, apid);
    return ask_for_entry(client, &request, job);
}

enum yakjob_result yakjob_wait(struct yakjob_client *client, uint64_t apid, uint32_t timeout_ms,
                               struct yakjob_job *job)
{
    struct message request = call_start(client, YAKJOB_WAIT, 0);
    message_add_u64(&request, apid);
    call_add_u32(&request, timeout_ms);
    client->timeout_ms += timeout_ms;
    enum yakjob_result result = ask_for_entry(client, &request, job);
    client->timeout_ms -= timeout_ms;
    return result;
}

enum yakjob_result yakjob_finish(struct yakjob_client *client, uint64_t apid,
                                 struct yakjob_job *job)
{
    enum yakjob_result result;
    do {
        result = yakjob_wait(client, apid, WAIT_STEP_MS, job);
    } while (result == YAKJOB_OK && job->state != YAKJOB_STATE_TERMINATED);
    const char *outcome = yakjob_list_find(&job->statistics, "outcome");
    if (result != YAKJOB_OK || (outcome != NULL && strcmp(outcome, "succeeded") == 0)) {
        return result;
    }
    const char *cause = yakjob_list_find(&job->statistics, "error");
    const char *code = yakjob_list_find(&job->statistics, "error_code");
    outcome = outcome != NULL ? outcome : "ended";
    code = code != NULL ? code : outcome;
    error_set(&client->settings.error, error_kind_of_word(code, strlen(code)),
              "job %" PRIu64 " %s%s%s", apid, outcome, cause != NULL ? ": " : "",
              cause ? cause : "");
    return YAKJOB_FAILED;
}

enum yakjob_result yakjob_cancel(struct yakjob_client *client, uint64_t apid)
{
    struct message request = call_start(client, YAKJOB_CANCEL, 0);
    message_add_u64(&request, apid);
    return call_finish(client, &request, CALL_REPEATABLE, 0);
}

enum yakjob_result yakjob_list_jobs(struct yakjob_client *client, uint64_t before, uint32_t most,
                                    const struct yakjob_job **jobs, size_t *count)
{
    struct message request =
        call_start(client, YAKJOB_STATISTICS, most > 0 ? YAKJOB_QUERY_HISTORY : YAKJOB_QUERY_JOBS);
    if (most > 0) {
        message_add_u64(&request, before);
        message_add_u64(&request, most);
    }
    enum yakjob_result result = ask_for_entries(client, &request, 0, count);
    *jobs = client->array;
    return result;
}

enum yakjob_result yakjob_search_jobs(struct yakjob_client *client, uint64_t before, uint32_t most,
                                      const struct yakjob_list *options,
                                      const struct yakjob_job **jobs, size_t *count)
{
    struct message request = call_start(client, YAKJOB_STATISTICS, YAKJOB_QUERY_SEARCH);
    message_add_u64(&request, before);
    message_add_u64(&request, most);
    call_add_list(&request, options);
    enum yakjob_result result = ask_for_entries(client, &request, 0, count);
    *jobs = client->array;
    return result;
}

enum yakjob_result yakjob_job_log(struct yakjob_client *client, uint64_t apid, const char **log)
{
    struct message request = call_start(client, YAKJOB_STATISTICS, YAKJOB_QUERY_LOG);
    message_add_u64(&request, apid);
    struct yakjob_list list;
    enum yakjob_result result = call_finish_list(client, &request, CALL_REPEATABLE, 1, &list);
    *log = result == YAKJOB_OK ? list.items[0].data : "";
    return result;
}

enum yakjob_result yakjob_bad_records(struct yakjob_client *client, uint64_t apid,
                                      struct yakjob_list *records)
{
    struct message request = call_start(client, YAKJOB_STATISTICS, YAKJOB_QUERY_BAD_RECORDS);
    message_add_u64(&request, apid);
    return call_finish_list(client, &request, CALL_REPEATABLE, 0, records);
}

enum yakjob_result yakjob_save_mapper(struct yakjob_client *client, const char *name,
                                      struct yakjob_bytes code)
{
    struct message request = call_start(client, YAKJOB_SAVE_MAPPER, 0);
    message_add(&request, slice_of_text(name));
    message_add(&request, slice_of_bytes(code));
    return call_finish(client, &request, CALL_LONG, 0);
}

enum yakjob_result yakjob_list_mappers(struct yakjob_client *client, struct yakjob_list *mappers)
{
    struct message request = call_start(client, YAKJOB_LIST_MAPPERS, 0);
    return call_finish_list(client, &request, CALL_REPEATABLE, 0, mappers);
}

enum yakjob_result yakjob_delete_mapper(struct yakjob_client *client, const char *name)
{
    struct message request = call_start(client, YAKJOB_DELETE_MAPPER, 0);
    message_add(&request, slice_of_text(name));
    return call_finish(client, &request, CALL_ONCE, 0);
}
