#include "api/gateway/scalephant/service.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "api/common/base/text.h"
#include "api/common/transport/log.h"
#include "api/gateway/scalephant/query.h"
#include "api/gateway/scalephant/run.h"
#include "api/gateway/scalephant/sstable.h"

/* A load takes many times its size in memory, so those over this go one at a time. */
#define LARGE_LOAD (128 * KIB)

struct scalephant {
    struct groups groups;
    pthread_mutex_t large_load;
    atomic_size_t query_loans;
};

struct session {
    struct run run;
    /* The query whose result is on its way, or NULL. */
    struct query *query;
};

static void *open_scalephant(const struct settings *settings, struct store *store,
                             struct error *error)
{
    struct scalephant *scalephant = memory_new(1, sizeof *scalephant);
    groups_init(&scalephant->groups, store->daemon);
    pthread_mutex_init(&scalephant->large_load, NULL);
    return scalephant;
}

static void close_scalephant(void *service, struct store *store)
{
    struct scalephant *scalephant = service;
    groups_fini(&scalephant->groups, store);
    pthread_mutex_destroy(&scalephant->large_load);
    free(scalephant);
}

static void session_fini(void *session)
{
    query_free(((struct session *)session)->query);
}

static size_t measure(const struct settings *settings, struct slice input)
{
    return scalephant_measure(input, settings->scalephant_layout_a);
}

static void refuse(const struct settings *settings, struct slice input, struct buffer *out)
{
    scalephant_refuse(out, input, settings->scalephant_layout_a);
}

static bool is_large_load(const struct scalephant_request *request, struct slice message)
{
    return request->type == SCALEPHANT_TRANSFER && message.len > LARGE_LOAD;
}

static struct subject subject(const struct settings *settings, struct slice message)
{
    struct scalephant_request request;
    struct error error;
    if (!scalephant_decode(&request, message, settings->scalephant_layout_a, &error) ||
        request.name.len == 0) {
        return (struct subject){0};
    }
    if (is_large_load(&request, message)) {
        return (struct subject){.id = UINT64_MAX};
    }
    return (struct subject){.id = XXH3_64bits(request.name.data, request.name.len) | 1,
                            .only_reads = request.type == SCALEPHANT_KEY_QUERY ||
                                          request.type == SCALEPHANT_TIME_QUERY};
}

static struct groups *groups_of(const struct turn *turn)
{
    return &((struct scalephant *)turn->service)->groups;
}

static struct run *run_of(const struct turn *turn)
{
    return &((struct session *)turn->session)->run;
}

static bool decode(const struct turn *turn, struct slice message,
                   struct scalephant_request *request, struct name *name, struct error *error)
{
    const char *prefix = turn->store->daemon->prefix;
    *name = (struct name){0};
    if (!scalephant_decode(request, message, turn->settings->scalephant_layout_a, error)) {
        return false;
    }
    switch (request->type) {
    case SCALEPHANT_LIST_TABLES:
    case SCALEPHANT_DISCONNECT:
    case SCALEPHANT_QUERY:
        return true;
    case SCALEPHANT_CREATE_GROUP:
    case SCALEPHANT_DELETE_GROUP:
        return naming_parse_group(name, request->name, prefix, error);
    default:
        return naming_parse_table(name, request->name, prefix, error) &&
               (request->type != SCALEPHANT_INSERT ||
                scalephant_check_tuple(&request->tuple, name->dimensions, error));
    }
}

static bool is_on_key(const struct scalephant_request *request)
{
    return request->type == SCALEPHANT_INSERT || request->type == SCALEPHANT_DELETE ||
           request->type == SCALEPHANT_KEY_QUERY;
}

/* What fails here comes to `serve`, which gives the cause. */
static bool plan(struct turn *turn, struct slice message, struct operation *operation)
{
    struct run *run = run_of(turn);
    struct scalephant_request request;
    struct name name;
    struct error error;
    return decode(turn, message, &request, &name, &error) && is_on_key(&request) &&
           run_takes(run, &name) &&
           run_plan(run, groups_of(turn), turn->store, &request, &name, operation, &error);
}

static void report(struct turn *turn, const struct operation *operation)
{
    run_end(run_of(turn), groups_of(turn), turn->store);
    struct scalephant_request request;
    struct name name;
    struct error error;
    decode(turn, operation->message, &request, &name, &error);
    struct scalephant_tuple tuple;
    if (operation->outcome == OUTCOME_FAILED) {
        scalephant_encode_error(&turn->out, &request, operation->cause);
    } else if (request.type != SCALEPHANT_KEY_QUERY || !operation->old.exists) {
        scalephant_encode_reply(&turn->out, &request, SCALEPHANT_SUCCESS);
    } else if (!stored_decode(&tuple, operation->key, operation->old.bytes, name.dimensions,
                              &error) ||
               !scalephant_encode_tuple(&turn->out, &request, &tuple,
                                        turn->settings->max_message_mb * MIB, &error)) {
        scalephant_encode_error(&turn->out, &request, error.message);
    }
}

/* Planning failed, but it may not fail again. */
static bool serve_on_key(struct turn *turn, struct slice message,
                         const struct scalephant_request *request, const struct name *name,
                         struct error *error)
{
    struct operation *operation = batch_add(turn->batch);
    operation->message = message;
    if (!run_plan(run_of(turn), groups_of(turn), turn->store, request, name, operation, error)) {
        return false;
    }
    batch_run(turn->batch, turn->store);
    report(turn, operation);
    return true;
}

static bool serve_query(struct turn *turn, const struct scalephant_request *request,
                        const struct name *name, struct error *error)
{
    struct scalephant *scalephant = turn->service;
    struct session *session = turn->session;
    if (session->query == NULL) {
        session->query = query_new(&scalephant->query_loans);
    }
    struct table_use use = groups_use_table(&scalephant->groups, turn->store, name);
    bool is_done;
    bool ok = query_run(session->query, turn, request, use.table, &is_done, error);
    groups_end_use(&scalephant->groups, turn->store, &use);
    if (!ok || is_done) {
        query_free(session->query);
        session->query = NULL;
    }
    return ok;
}

static bool serve_list(struct turn *turn, const struct scalephant_request *request,
                       struct error *error)
{
    struct slice_list names = {0};
    bool ok = groups_list_tables(turn->store, &names, error);
    if (ok) {
        scalephant_encode_tables(&turn->out, request, &names);
    }
    slice_list_fini(&names);
    return ok;
}

static bool load(struct turn *turn, const struct scalephant_request *request,
                 const struct name *name, struct error *error)
{
    struct sstable sstable = {0};
    bool ok = sstable_read(&sstable, &request->files, request->is_a, name->dimensions, error);
    if (ok) {
        struct table_use use = groups_use_table(groups_of(turn), turn->store, name);
        ok = groups_require(groups_of(turn), turn->store, name, error);
        for (size_t i = 0; ok && i < sstable.count; i++) {
            stored_plan_write(batch_add(turn->batch), use.table, &sstable.tuples[i]);
        }
        ok = ok && batch_run_atomically(turn->batch, turn->store, error);
        groups_end_use(groups_of(turn), turn->store, &use);
    }
    sstable_fini(&sstable);
    return ok;
}

/* Appends the reply, unless it fails. */
static bool carry_out(struct turn *turn, struct slice message,
                      const struct scalephant_request *request, const struct name *name,
                      struct error *error)
{
    bool ok = true;
    switch (request->type) {
    case SCALEPHANT_INSERT:
    case SCALEPHANT_DELETE:
    case SCALEPHANT_KEY_QUERY:
        return serve_on_key(turn, message, request, name, error);
    case SCALEPHANT_BOX_QUERY:
    case SCALEPHANT_TIME_QUERY:
        return serve_query(turn, request, name, error);
    case SCALEPHANT_LIST_TABLES:
        return serve_list(turn, request, error);
    case SCALEPHANT_QUERY:
        turn_log_failure(scalephant_protocol.name, "its type of query is unknown");
        scalephant_encode_reply(&turn->out, request, SCALEPHANT_ERROR);
        return true;
    case SCALEPHANT_DISCONNECT:
        turn->closes = true;
        break;
    case SCALEPHANT_TRANSFER:
        ok = load(turn, request, name, error);
        break;
    case SCALEPHANT_DELETE_TABLE:
        ok = groups_delete_table(groups_of(turn), turn->store, name, error);
        break;
    case SCALEPHANT_CREATE_GROUP:
        ok = groups_create(groups_of(turn), turn->store, name, error);
        if (ok && request->replication > 1) {
            log_write(LOG_WARNING, "scalephant: the group %s asks for %u copies; there is one copy",
                      text_show(name->group).text, request->replication);
        }
        break;
    case SCALEPHANT_DELETE_GROUP:
        ok = groups_delete(groups_of(turn), turn->store, name, error);
        break;
    }
    if (ok) {
        scalephant_encode_reply(&turn->out, request, SCALEPHANT_SUCCESS);
    }
    return ok;
}

/* Within a result, an error takes the place of the end. */
static bool serve(struct turn *turn, struct slice message)
{
    struct scalephant *scalephant = turn->service;
    struct scalephant_request request;
    struct name name;
    struct error error;
    bool ok = decode(turn, message, &request, &name, &error);
    bool waits = ok && is_large_load(&request, message);
    if (waits) {
        pthread_mutex_lock(&scalephant->large_load);
    }
    ok = ok && carry_out(turn, message, &request, &name, &error);
    if (waits) {
        batch_clear(turn->batch);
        pthread_mutex_unlock(&scalephant->large_load);
    }
    if (!ok) {
        turn_log_failure(scalephant_protocol.name, error.message);
        scalephant_encode_error(&turn->out, &request, error.message);
    }
    return ((struct session *)turn->session)->query == NULL;
}

const struct protocol scalephant_protocol = {
    .name = "scalephant",
    .help = "Speak scalephant",
    .session_size = sizeof(struct session),
    .open = open_scalephant,
    .close = close_scalephant,
    .session_fini = session_fini,
    .measure = measure,
    .refuse = refuse,
    .subject = subject,
    .plan = plan,
    .report = report,
    .serve = serve,
};
