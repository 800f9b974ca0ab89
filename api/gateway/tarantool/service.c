#include "api/gateway/tarantool/service.h"

#include <time.h>

#include "api/common/base/files.h"
#include "api/gateway/tarantool/auto_increment.h"
#include "api/gateway/tarantool/mapper.h"
#include "api/gateway/tarantool/select.h"
#include "api/gateway/tarantool/wire/procedures.h"

struct tarantool {
    struct tnt_config config;
    /* One for each of the config's. */
    struct tnt_space *spaces;
    struct served_table checked;
    struct tnt_mappers mappers;
};

static bool read_config(struct tnt_config *config, const char *path, struct error *error)
{
    if (path == NULL) {
        return fail(error, "--tarantool needs --tarantool-config FILE, which defines the spaces");
    }
    struct buffer text = {0};
    bool ok =
        files_read(path, &text, error) && (tnt_config_parse(config, buffer_slice(&text), error) ||
                                           fail(error, "%s: %s", path, error->message));
    buffer_fini(&text);
    return ok;
}

static void *open_tarantool(const struct settings *settings, struct store *store,
                            struct error *error)
{
    struct tnt_config config = {0};
    if (!read_config(&config, settings->tarantool_config, error)) {
        tnt_config_fini(&config);
        return NULL;
    }
    struct tarantool *tarantool = memory_new(1, sizeof *tarantool);
    tarantool->config = config;
    tarantool->spaces = memory_new(config.count, sizeof *tarantool->spaces);
    table_init(&tarantool->checked, store->daemon, "tarantool.checked");
    for (size_t i = 0; i < config.count; i++) {
        tnt_space_init(&tarantool->spaces[i], &config.spaces[i], &tarantool->checked,
                       store->daemon);
    }
    tnt_mappers_init(&tarantool->mappers);
    return tarantool;
}

static void close_tarantool(void *service, struct store *store)
{
    struct tarantool *tarantool = service;
    for (size_t i = 0; i < tarantool->config.count; i++) {
        tnt_space_fini(&tarantool->spaces[i], store);
    }
    tnt_mappers_fini(&tarantool->mappers);
    table_fini(&tarantool->checked);
    tnt_config_fini(&tarantool->config);
    free(tarantool->spaces);
    free(tarantool);
}

static size_t measure(const struct settings *settings, struct slice input)
{
    return tnt_measure(input);
}

static void refuse(const struct settings *settings, struct slice input, struct buffer *out)
{
    struct tnt_request request;
    struct tnt_refusal refusal;
    /* Only for the type and the ID. */
    tnt_decode(&request, input, &refusal);
    refusal.code = TNT_ILLEGAL_PARAMETERS;
    error_set(&refusal.error, ERROR_GENERAL, "the request is over --max-message-mb");
    struct tnt_reply reply = tnt_reply_start(out, &request, 0);
    tnt_reply_finish(&reply, &refusal);
}

static bool decode(struct tnt_request *request, struct slice message, struct tnt_refusal *refusal)
{
    return tnt_decode(request, message, refusal) &&
           (request->action != TNT_CALL || tnt_procedure_resolve(request, refusal));
}

/* The call of a mapper finds its own later. */
static bool has_space(const struct tnt_request *request)
{
    return request->action != TNT_PING && request->action != TNT_CALL &&
           request->action != TNT_TIME && request->action != TNT_TIME64;
}

/* Calls of mappers have one of their own, since they wait for each other and not for a space. */
static struct subject subject(const struct settings *settings, struct slice message)
{
    struct tnt_request request;
    struct tnt_refusal refusal;
    if (!decode(&request, message, &refusal) || !has_space(&request)) {
        return (struct subject){.id = request.action == TNT_CALL ? UINT64_MAX : 0};
    }
    return (struct subject){.id = 1 + (uint64_t)request.space,
                            .only_reads =
                                request.action == TNT_SELECT && request.select.index == 0};
}

static int compare_space(const void *number, const void *space)
{
    uint32_t wanted = *(const uint32_t *)number;
    uint32_t found = ((const struct tnt_space *)space)->schema->number;
    return (wanted > found) - (wanted < found);
}

static bool find_space(const struct turn *turn, struct tnt_task *task, struct tnt_refusal *refusal)
{
    const struct tarantool *tarantool = turn->service;
    task->space = bsearch(&task->request.space, tarantool->spaces, tarantool->config.count,
                          sizeof *tarantool->spaces, compare_space);
    return task->space != NULL ||
           tnt_refuse(refusal, TNT_NO_SPACE, "Space %u does not exist", task->request.space);
}

/* The space stays NULL for a request that has none. */
static bool read_task(const struct turn *turn, struct slice message, struct tnt_task *task,
                      struct tnt_refusal *refusal)
{
    struct tnt_request *request = &task->request;
    task->space = NULL;
    task->most = turn->settings->max_message_mb * MIB;
    return decode(request, message, refusal) &&
           (!has_space(request) || find_space(turn, task, refusal));
}

static bool plan(struct turn *turn, struct slice message, struct operation *operation)
{
    struct tnt_task task;
    struct tnt_refusal refusal;
    return read_task(turn, message, &task, &refusal) && tnt_is_one_key(&task) &&
           tnt_plan(&task, turn->store, operation, &refusal);
}

static void report(struct turn *turn, const struct operation *operation)
{
    const struct tnt_task *task = tnt_task_of(operation);
    struct tnt_reply reply = tnt_reply_start(&turn->out, &task->request, task->most);
    struct tnt_refusal refusal;
    tnt_reply_finish(&reply, tnt_report(operation, &reply, &refusal) ? NULL : &refusal);
}

/* Its plan failed a moment ago. This finds the cause, unless that has passed. */
static bool serve_one_key(struct turn *turn, const struct tnt_task *task, struct tnt_reply *reply,
                          struct tnt_refusal *refusal)
{
    struct operation *operation = batch_add(turn->batch);
    if (!tnt_plan(task, turn->store, operation, refusal)) {
        return false;
    }
    batch_run(turn->batch, turn->store);
    return tnt_report(operation, reply, refusal);
}

static bool serve_mapper(struct turn *turn, struct tnt_task *task, struct tnt_reply *reply,
                         struct tnt_refusal *refusal)
{
    struct tarantool *tarantool = turn->service;
    struct tnt_request *request = &task->request;
    return tnt_mapper_find(turn->store, request->procedure, refusal) &&
           tnt_take_number(&request->tuple, "space", &request->space, refusal) &&
           find_space(turn, task, refusal) &&
           tnt_mapper_call(&tarantool->mappers, task, turn->store, reply, refusal);
}

/* Seconds in 4 bytes, or microseconds in 8. */
static bool serve_time(bool is_fine, struct tnt_reply *reply, struct tnt_refusal *refusal)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    int64_t number = is_fine ? now.tv_sec * 1000000 + now.tv_nsec / 1000 : now.tv_sec;
    struct slice field = slice_of(&number, is_fine ? 8 : 4);
    return tnt_reply_add_fields(reply, &field, 1, refusal);
}

static bool serve_task(struct turn *turn, struct tnt_task *task, struct tnt_reply *reply,
                       struct tnt_refusal *refusal)
{
    switch (task->request.action) {
    case TNT_PING:
        return true;
    case TNT_SELECT:
        return tnt_select(task, turn->store, reply, refusal);
    case TNT_CALL:
        return serve_mapper(turn, task, reply, refusal);
    case TNT_AUTO_INCREMENT:
        return tnt_auto_increment(task, turn->store, reply, refusal);
    case TNT_TIME:
    case TNT_TIME64:
        return serve_time(task->request.action == TNT_TIME64, reply, refusal);
    default:
        return serve_one_key(turn, task, reply, refusal);
    }
}

static bool serve(struct turn *turn, struct slice message)
{
    struct tnt_task task;
    struct tnt_refusal refusal;
    bool ok = read_task(turn, message, &task, &refusal);
    struct tnt_reply reply = tnt_reply_start(&turn->out, &task.request, task.most);
    ok = ok && serve_task(turn, &task, &reply, &refusal);
    if (!ok && refusal.code == TNT_STORAGE) {
        turn_log_failure(tarantool_protocol.name, refusal.error.message);
    }
    tnt_reply_finish(&reply, ok ? NULL : &refusal);
    return true;
}

const struct protocol tarantool_protocol = {
    .name = "tarantool",
    .help = "Speak Tarantool 1.5's binary protocol",
    .open = open_tarantool,
    .close = close_tarantool,
    .measure = measure,
    .refuse = refuse,
    .subject = subject,
    .plan = plan,
    .report = report,
    .serve = serve,
};
