#include "jobd/requests/dispatch.h"

#include <inttypes.h>

#include "jobd/requests/handlers.h"
#include "storage/store.h"

/* The sockets that take a request. */
enum {
    MAIN = 1 << DOOR_MAIN,
    JOBS = MAIN | 1 << DOOR_JOBS,
    ONE_WAY = MAIN | 1 << DOOR_PULL | 1 << DOOR_SUB,
};

enum needs {
    NOTHING,
    TABLE
};

static const struct rule {
    request_handler *handler;
    unsigned doors;
    enum needs needs;
} rules[256] = {
    [YAKJOB_SERVER_INFO] = {handle_server_info, JOBS, NOTHING},
    [YAKJOB_OPEN_TABLE] = {handle_open_table, ONE_WAY, NOTHING},
    [YAKJOB_CLOSE_TABLE] = {handle_close_table, ONE_WAY, NOTHING},
    [YAKJOB_COMPACT] = {handle_compact, ONE_WAY, TABLE},
    [YAKJOB_TRUNCATE] = {handle_truncate, ONE_WAY, NOTHING},
    [YAKJOB_STOP_SERVER] = {handle_stop_server, MAIN, NOTHING},
    [YAKJOB_TABLE_INFO] = {handle_table_info, MAIN, NOTHING},
    [YAKJOB_LIST_TABLES] = {handle_list_tables, MAIN, NOTHING},
    [YAKJOB_READ] = {handle_read, MAIN, TABLE},
    [YAKJOB_COUNT] = {handle_count, MAIN, TABLE},
    [YAKJOB_EXISTS] = {handle_read, MAIN, TABLE},
    [YAKJOB_SCAN] = {handle_scan, MAIN, TABLE},
    [YAKJOB_LIST_KEYS] = {handle_scan, MAIN, TABLE},
    [YAKJOB_SPLIT_POINTS] = {handle_split_points, MAIN, TABLE},
    [YAKJOB_PUT] = {handle_put, ONE_WAY, TABLE},
    [YAKJOB_DELETE] = {handle_delete, ONE_WAY, TABLE},
    [YAKJOB_DELETE_RANGE] = {handle_delete_range, ONE_WAY, TABLE},
    [YAKJOB_WRITE_TABLES] = {handle_write_tables, ONE_WAY, NOTHING},
    [YAKJOB_COPY_RANGE] = {handle_copy_range, ONE_WAY, NOTHING},
    [YAKJOB_COMPARE_AND_SWAP] = {handle_compare_and_swap, ONE_WAY, TABLE},
    [YAKJOB_INCREMENT] = {handle_increment, ONE_WAY, TABLE},
    [YAKJOB_START_FORWARD] = {handle_start_job, JOBS, NOTHING},
    [YAKJOB_START_MAP] = {handle_start_job, JOBS, NOTHING},
    [YAKJOB_START_PULL] = {handle_start_job, JOBS, NOTHING},
    [YAKJOB_START_PUSH] = {handle_start_job, JOBS, NOTHING},
    [YAKJOB_SAVE_MAPPER] = {handle_save_mapper, JOBS, NOTHING},
    [YAKJOB_LIST_MAPPERS] = {handle_list_mappers, JOBS, NOTHING},
    [YAKJOB_DELETE_MAPPER] = {handle_delete_mapper, JOBS, NOTHING},
    [YAKJOB_STATISTICS] = {handle_statistics, JOBS, NOTHING},
    [YAKJOB_CANCEL] = {handle_cancel, JOBS, NOTHING},
    [YAKJOB_WAIT] = {handle_wait, JOBS, NOTHING},
    [YAKJOB_PULL_CHUNK] = {handle_pull_chunk, JOBS, NOTHING},
    [YAKJOB_PUSH_CREDIT] = {handle_push_credit, JOBS, NOTHING},
    [YAKJOB_START_COPY] = {handle_start_job, JOBS, NOTHING},
    [YAKJOB_START_LOAD] = {handle_start_job, JOBS, NOTHING},
    [YAKJOB_LOAD_CHUNK] = {handle_load, JOBS, NOTHING},
    [YAKJOB_COMMIT_LOAD] = {handle_load, JOBS, NOTHING},
};

static bool check_accepted(const struct call *call, const struct config *config,
                           struct error *error)
{
    if (call->refusal == CALL_TOO_LARGE) {
        return fail(error,
                    "the request is over the limit of %" PRIu64 " MB; send it in parts, or "
                    "raise --max-request-mb",
                    config->max_request_mb);
    }
    return call->refusal == CALL_ACCEPTED ||
           fail(error,
                "this connection has over %" PRIu64 " MB of requests waiting; read "
                "responses before sending more",
                config->max_queued_mb);
}

static bool act(struct exchange *exchange, struct error *error)
{
    const struct request *request = exchange->request;
    const struct rule *rule = &rules[request->type];
    if (!(rule->doors & 1U << exchange->call->route.door)) {
        return fail(error, "this socket does not take %s requests; send it to the main socket",
                    request_name(request->type));
    }
    if (rule->needs == NOTHING) {
        return rule->handler(exchange, error);
    }
    exchange->table = store_acquire(exchange->server->store, request->table, error);
    if (exchange->table == NULL) {
        return false;
    }
    bool ok = rule->handler(exchange, error);
    table_release(exchange->table);
    return ok;
}

void dispatch_call(void *context, const struct call *call)
{
    struct server *server = context;
    size_t count = call->message.count;
    struct slice *frames = memory_new(count, sizeof *frames);
    for (size_t i = 0; i < count; i++) {
        frames[i] = message_frame(&call->message, i);
    }
    struct request request;
    struct error error;
    bool ok = request_decode(&request, frames, count, &error);
    ok = check_accepted(call, &server->config, &error) && ok;

    struct exchange exchange = {server, call, &request, NULL, NULL};
    exchange.reply = reply_new(call->connections, &call->route, request.type, request.id);
    if (!ok || !act(&exchange, &error)) {
        reply_send_error(exchange.reply, 0, &error);
    } else if (exchange.reply != NULL) {
        reply_send(exchange.reply);
    }
    free(frames);
}
