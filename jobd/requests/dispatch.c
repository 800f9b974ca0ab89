#include "jobd/requests/dispatch.h"

#include <inttypes.h>

#include "api/common/base/ration.h"
#include "jobd/requests/handlers.h"
#include "storage/interface/name.h"
#include "storage/interface/schema.h"

/* The sockets that take a request. */
enum {
    MAIN = 1 << LISTENER_MAIN,
    JOBS = MAIN | 1 << LISTENER_JOBS,
    ONE_WAY = MAIN | 1 << LISTENER_PULL | 1 << LISTENER_SUB,
};

/* TABLE acquires the request's table. */
enum {
    NOTHING = 0,
    TABLE = 1
};

static const struct rule {
    request_handler *handler;
    unsigned listeners;
    enum role role;
    unsigned needs;
} rules[256] = {
    [YAKJOB_SERVER_INFO] = {handle_server_info, JOBS, ROLE_READ, NOTHING},
    [YAKJOB_OPEN_TABLE] = {handle_open_table, ONE_WAY, ROLE_WRITE, NOTHING},
    [YAKJOB_CLOSE_TABLE] = {handle_close_table, ONE_WAY, ROLE_WRITE, NOTHING},
    [YAKJOB_COMPACT] = {handle_compact, ONE_WAY, ROLE_WRITE, TABLE},
    [YAKJOB_TRUNCATE] = {handle_remove_table, ONE_WAY, ROLE_WRITE, NOTHING},
    [YAKJOB_STOP_SERVER] = {handle_stop_server, MAIN, ROLE_ADMIN, NOTHING},
    [YAKJOB_TABLE_INFO] = {handle_table_info, MAIN, ROLE_READ, NOTHING},
    [YAKJOB_LIST_TABLES] = {handle_list_tables, MAIN, ROLE_READ, NOTHING},
    [YAKJOB_BACKUP] = {handle_backup, MAIN, ROLE_ADMIN, NOTHING},
    [YAKJOB_FIND_TABLE] = {handle_find_table, JOBS, ROLE_READ, NOTHING},
    [YAKJOB_RESERVE_TABLE] = {handle_reserve_table, JOBS, ROLE_WRITE, NOTHING},
    [YAKJOB_RENAME_TABLE] = {handle_rename_table, MAIN, ROLE_WRITE, NOTHING},
    [YAKJOB_DROP_TABLE] = {handle_remove_table, MAIN, ROLE_WRITE, NOTHING},
    [YAKJOB_DESCRIBE_TABLES] = {handle_describe_tables, JOBS, ROLE_READ, NOTHING},
    [YAKJOB_CREATE_TABLE] = {handle_create_table, MAIN, ROLE_WRITE, NOTHING},
    [YAKJOB_READ] = {handle_read, MAIN, ROLE_READ, TABLE},
    [YAKJOB_COUNT] = {handle_count, MAIN, ROLE_READ, TABLE},
    [YAKJOB_EXISTS] = {handle_read, MAIN, ROLE_READ, TABLE},
    [YAKJOB_SCAN] = {handle_scan, MAIN, ROLE_READ, TABLE},
    [YAKJOB_LIST_KEYS] = {handle_scan, MAIN, ROLE_READ, TABLE},
    [YAKJOB_SPLIT_POINTS] = {handle_split_points, MAIN, ROLE_READ, TABLE},
    [YAKJOB_STORED_KEYS] = {handle_read, MAIN, ROLE_READ, TABLE},
    [YAKJOB_READ_ROWS] = {handle_read_rows, MAIN, ROLE_READ, TABLE},
    [YAKJOB_PUT] = {handle_put, ONE_WAY, ROLE_WRITE, TABLE},
    [YAKJOB_DELETE] = {handle_delete, ONE_WAY, ROLE_WRITE, TABLE},
    [YAKJOB_DELETE_RANGE] = {handle_delete_range, ONE_WAY, ROLE_WRITE, TABLE},
    [YAKJOB_WRITE_TABLES] = {handle_write_tables, ONE_WAY, ROLE_WRITE, NOTHING},
    [YAKJOB_COPY_RANGE] = {handle_copy_range, ONE_WAY, ROLE_WRITE, NOTHING},
    [YAKJOB_COMPARE_AND_SWAP] = {handle_compare_and_swap, ONE_WAY, ROLE_WRITE, TABLE},
    [YAKJOB_INCREMENT] = {handle_increment, ONE_WAY, ROLE_WRITE, TABLE},
    [YAKJOB_WRITE_ROWS] = {handle_write_rows, ONE_WAY, ROLE_WRITE, TABLE},
    [YAKJOB_START_FORWARD] = {handle_start_job, JOBS, ROLE_READ, NOTHING},
    [YAKJOB_START_MAP] = {handle_start_job, JOBS, ROLE_WRITE, NOTHING},
    [YAKJOB_START_PULL] = {handle_start_job, JOBS, ROLE_READ, NOTHING},
    [YAKJOB_START_PUSH] = {handle_start_job, JOBS, ROLE_READ, NOTHING},
    [YAKJOB_SAVE_MAPPER] = {handle_save_mapper, JOBS, ROLE_WRITE, NOTHING},
    [YAKJOB_LIST_MAPPERS] = {handle_list_mappers, JOBS, ROLE_READ, NOTHING},
    [YAKJOB_DELETE_MAPPER] = {handle_delete_mapper, JOBS, ROLE_WRITE, NOTHING},
    [YAKJOB_RERUN] = {handle_rerun, JOBS, ROLE_WRITE, NOTHING},
    [YAKJOB_STATISTICS] = {handle_statistics, JOBS, ROLE_READ, NOTHING},
    [YAKJOB_CANCEL] = {handle_cancel, JOBS, ROLE_READ, NOTHING},
    [YAKJOB_WAIT] = {handle_wait, JOBS, ROLE_READ, NOTHING},
    [YAKJOB_PULL_CHUNK] = {handle_pull_chunk, JOBS, ROLE_READ, NOTHING},
    [YAKJOB_PUSH_CREDIT] = {handle_push_credit, JOBS, ROLE_READ, NOTHING},
    [YAKJOB_START_ALTER] = {handle_start_job, JOBS, ROLE_WRITE, NOTHING},
    [YAKJOB_START_COPY] = {handle_start_job, JOBS, ROLE_WRITE, NOTHING},
    [YAKJOB_START_LOAD] = {handle_start_job, JOBS, ROLE_WRITE, NOTHING},
    [YAKJOB_LOAD_CHUNK] = {handle_load, JOBS, ROLE_WRITE, NOTHING},
    [YAKJOB_COMMIT_LOAD] = {handle_load, JOBS, ROLE_WRITE, NOTHING},
};

static bool check_accepted(const struct call *call, const struct config *config,
                           struct error *error)
{
    if (call->refusal == CALL_TOO_LARGE) {
        return fail_as(error, ERROR_OVER_LIMIT,
                       "the request is over the limit of %" PRIu64 " MB; send it in parts, or "
                       "raise --max-request-mb",
                       config->max_request_mb);
    }
    return call->refusal == CALL_ACCEPTED ||
           fail_as(error, ERROR_BUSY,
                   "this connection has over %" PRIu64 " MB of requests waiting, or over its "
                   "share of --transfer-mb; read responses before sending more",
                   config->max_queued_mb);
}

static bool check_allowed(const struct call *call, uint8_t type, struct error *error)
{
    const struct rule *rule = &rules[type];
    if (!(rule->listeners & 1U << call->route.listener)) {
        return fail_as(error, ERROR_DENIED,
                       "this socket does not take %s requests; send it to the main socket",
                       request_name(type));
    }
    if (call->caller.role >= rule->role) {
        return true;
    }
    if (call->caller.key.text[0] == '\0') {
        return fail_as(
            error, ERROR_DENIED,
            "permission denied: a %s request must come from the server's machine, or with "
            "an admin key",
            request_name(type));
    }
    return fail_as(error, ERROR_DENIED,
                   "permission denied: a %s request needs a key that is %s, and this one is %s",
                   request_name(type), role_name(rule->role), role_name(call->caller.role));
}

static bool act(struct exchange *exchange, struct error *error)
{
    struct server *server = exchange->server;
    const struct rule *rule = &rules[exchange->request->type];
    bool ok = true;
    if (rule->needs & TABLE) {
        exchange->table = store_acquire(server->store, exchange->request->table, error);
        ok = exchange->table != NULL;
    }
    ok = ok && rule->handler(exchange, error);
    if (exchange->table != NULL) {
        table_release(exchange->table);
    }
    return ok;
}

static void dispatch_call(void *context, const struct call *call)
{
    struct server *server = context;
    /* A request's records are copied once more: into a batch, or a sorted run. */
    ration_begin();
    ration_cover_message(2 * call->message.size);
    size_t count = call->message.count;
    struct slice *frames = memory_new(count, sizeof *frames);
    for (size_t i = 0; i < count; i++) {
        frames[i] = message_frame(&call->message, i);
    }
    struct request request;
    struct error error;
    bool ok = request_decode(&request, frames, count, &error);
    ok = check_accepted(call, &server->config, &error) && ok;

    ration_allow_waiting(rules[request.type].role == ROLE_READ);

    server->counts.requests[request.type]++;
    struct exchange exchange = {server, call, &request, NULL, NULL};
    exchange.reply = reply_new(call->connections, &call->route, request.type, request.id);
    if (!ok || !check_allowed(call, request.type, &error) || !act(&exchange, &error)) {
        server->counts.refusals[request.type]++;
        reply_send_error(exchange.reply, 0, &error);
    } else if (exchange.reply != NULL) {
        reply_send(exchange.reply);
    }
    free(frames);
    ration_end();
}

/* The read of one key whose value is in memory. Anything else, errors too, goes the usual way. */
static struct reply *try_read(void *context, const struct call *call)
{
    struct server *server = context;
    struct slice frames[3];
    if (call->message.count != COUNT_OF(frames)) {
        return NULL;
    }
    for (size_t i = 0; i < COUNT_OF(frames); i++) {
        frames[i] = message_frame(&call->message, i);
    }
    struct request request;
    struct error ignored;
    if (!request_decode(&request, frames, COUNT_OF(frames), &ignored) ||
        request.type != YAKJOB_READ || !check_allowed(call, request.type, &ignored)) {
        return NULL;
    }
    struct table *table = store_try_acquire(server->store, request.table);
    if (table == NULL) {
        return NULL;
    }
    struct buffer value = {0};
    struct reply *reply = NULL;
    if (keys_get_quickly(table, request.items[0], &value) && value.len < MIB / 2) {
        server->counts.requests[request.type]++;
        reply = reply_new(call->connections, &call->route, request.type, request.id);
        message_add(&reply->body, buffer_slice(&value));
    }
    buffer_fini(&value);
    table_release(table);
    return reply;
}

struct dispatcher dispatch_to(struct server *server)
{
    return (struct dispatcher){dispatch_call, try_read, server};
}
