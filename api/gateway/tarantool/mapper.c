#include "api/gateway/tarantool/mapper.h"

#include <ctype.h>
#include <inttypes.h>

#include "api/common/base/text.h"
#include "api/common/transport/log.h"
#include "api/gateway/store/scan.h"

#define SCRATCH_NAME "tarantool.call."

enum {
    MAX_RUNNING = 8,
    MAX_CALLS = 24,
    MAX_PARAMETERS = 100,
    STEP_MS = 100,
    /* A scratch table is read as soon as its job has made it, so an old one has no owner. */
    ABANDONED_MS = 60000,
};

struct call {
    const struct tnt_task *task;
    struct store *store;
    struct tnt_reply *reply;
    struct tnt_refusal *refusal;
    /* The name and the value of each. */
    struct slice parameters[2 * MAX_PARAMETERS];
    struct served_table scratch;
    uint64_t job;
    /* The job's latest entry. */
    struct message entry;
    bool has_room;
};

void tnt_mappers_init(struct tnt_mappers *mappers)
{
    sem_init(&mappers->places, 0, MAX_RUNNING);
    mappers->calls = 0;
}

void tnt_mappers_fini(struct tnt_mappers *mappers)
{
    sem_destroy(&mappers->places);
}

bool tnt_mapper_find(struct store *store, struct slice name, struct tnt_refusal *refusal)
{
    struct message list = {0};
    bool ok =
        store_call(store, YAKJOB_LIST_MAPPERS, 0, NULL, 0, 0, &list, tnt_storage_error(refusal));
    bool found = false;
    for (size_t i = 1; ok && i < list.count; i += 3) {
        found |= slice_equal(message_frame(&list, i), name);
    }
    message_fini(&list);
    return ok && (found || tnt_refuse(refusal, TNT_NO_PROCEDURE,
                                      "there is no stored mapper named \"%s\", and no Lua",
                                      text_show(name).text));
}

static bool read_parameters(struct call *call)
{
    struct tnt_tuple arguments = call->task->request.tuple;
    if (arguments.count > MAX_PARAMETERS) {
        return tnt_refuse(call->refusal, TNT_PROCEDURE_FAILED,
                          "a mapper takes at most %d parameters", MAX_PARAMETERS);
    }
    for (size_t i = 0; arguments.count > 0; i++) {
        struct slice argument = tnt_tuple_shift(&arguments);
        struct slice value = argument;
        struct slice name = slice_cut(&value, '=');
        if (name.len == 0 || name.len == argument.len ||
            slice_starts_with(name, slice_of_text("yak."))) {
            return tnt_refuse(call->refusal, TNT_PROCEDURE_FAILED,
                              "the parameter \"%s\" must be NAME=VALUE, and not start with yak.",
                              text_show(argument).text);
        }
        call->parameters[2 * i] = name;
        call->parameters[2 * i + 1] = value;
    }
    return true;
}

static bool ask(struct call *call, uint8_t type, const struct slice *frames, size_t count,
                size_t least, struct message *response)
{
    return store_call(call->store, type, 0, frames, count, least, response,
                      tnt_storage_error(call->refusal));
}

static bool submit(struct call *call, uint32_t input, uint32_t output)
{
    const struct tnt_request *request = &call->task->request;
    const uint32_t all_cores = 0;
    struct slice frames[7 + COUNT_OF(call->parameters)] = {
        slice_of(&input, 4), slice_of(&output, 4), slice_of(&all_cores, 4),
        slice_of_text("yak.mapper"), request->procedure};
    /* Two empty frames follow: the parameters' end, and the bitcode. */
    memcpy(frames + 5, call->parameters, sizeof call->parameters);
    struct message response = {0};
    bool ok =
        ask(call, YAKJOB_START_MAP, frames, 7 + 2 * (size_t)request->tuple.count, 1, &response);
    if (ok) {
        call->job = load_u64(message_frame(&response, 1).data);
    } else if (store_was_refused(call->store)) {
        call->refusal->code = TNT_PROCEDURE_FAILED;
    }
    message_fini(&response);
    return ok;
}

/* A space that was never written is given its table. */
static bool start_job(struct call *call)
{
    struct served_table *table = &call->task->space->table;
    struct error *error = tnt_storage_error(call->refusal);
    struct slice name = slice_of_text(call->scratch.name);
    struct place input;
    struct message output = {0};
    bool ok = table_locate(table, call->store, false, &input, error) &&
              (input.is_found || table_locate(table, call->store, true, &input, error)) &&
              ask(call, YAKJOB_RESERVE_TABLE, &name, 1, 2, &output) &&
              submit(call, input.number, load_u32(message_frame(&output, 1).data));
    message_fini(&output);
    return ok;
}

static bool await_job(struct call *call)
{
    const uint32_t step_ms = STEP_MS;
    const struct slice frames[] = {slice_of(&call->job, 8), slice_of(&step_ms, 4)};
    struct slice outcome = {0};
    while (outcome.len == 0) {
        if (call->store->daemon->is_stopping) {
            /* It is refused if the job is committing, and the wait is then short. */
            ask(call, YAKJOB_CANCEL, frames, 1, 0, NULL);
        }
        if (!ask(call, YAKJOB_WAIT, frames, 2, 1, &call->entry)) {
            return false;
        }
        outcome = store_field(&call->entry, 2, "outcome");
    }
    return slice_is(outcome, "succeeded") ||
           tnt_refuse(call->refusal, TNT_PROCEDURE_FAILED, "job %" PRIu64 " %s: %s", call->job,
                      text_show(outcome).text,
                      text_show_line(store_field(&call->entry, 2, "error")).text);
}

static bool add_record(void *context, struct slice key, struct slice value)
{
    struct call *call = context;
    const struct slice fields[] = {key, value};
    call->has_room = tnt_reply_add_fields(call->reply, fields, 2, call->refusal);
    return call->has_room;
}

/* A table that was dropped reads as empty, so it must still be the job's afterwards. */
static bool check_output_is_whole(struct call *call)
{
    uint64_t number = 0;
    text_parse_u64(store_field(&call->entry, 2, "output_table"), UINT32_MAX, &number);
    struct slice frame = slice_of(&number, 4);
    struct message table = {0};
    bool ok = ask(call, YAKJOB_DESCRIBE_TABLES, &frame, 1, 0, &table);
    bool is_whole = slice_is(store_field(&table, 1, "exists"), "true") ||
                    slice_is(store_field(&call->entry, 2, "records_out"), "0");
    message_fini(&table);
    return ok &&
           (is_whole || tnt_refuse(call->refusal, TNT_PROCEDURE_FAILED,
                                   "table %s was dropped before it was read", call->scratch.name));
}

static bool read_output(struct call *call)
{
    struct range all;
    range_init(&all, slice_of(NULL, 0), slice_of(NULL, 0));
    struct scan scan = {.range = &all, .visit = add_record, .context = call};
    call->has_room = true;
    bool ok = scan_table(&scan, call->store, &call->scratch, tnt_storage_error(call->refusal));
    range_fini(&all);
    return ok && call->has_room && check_output_is_whole(call);
}

static void drop(struct store *store, struct slice name)
{
    char *text = memory_copy(name);
    struct served_table table;
    table_init(&table, &(struct daemon){.prefix = ""}, text);
    struct error error;
    if (!table_drop(&table, store, &error)) {
        log_write(LOG_WARNING, "cannot drop %s: %s", text, error.message);
    }
    table_fini(&table);
    free(text);
}

struct sweep {
    struct store *store;
    char *prefix;
    /* By the daemon's clock. */
    uint64_t now_ms;
};

/* A user's table may start with the same words. */
static bool is_scratch_name(struct slice name, const char *prefix)
{
    size_t start = strlen(prefix);
    bool matches = slice_starts_with(name, slice_of_text(prefix)) && name.len == start + 16;
    for (size_t i = start; matches && i < name.len; i++) {
        matches = isxdigit((unsigned char)name.data[i]);
    }
    return matches;
}

static void drop_if_abandoned(void *context, struct slice name, uint64_t changed_ms)
{
    const struct sweep *sweep = context;
    if (is_scratch_name(name, sweep->prefix) && changed_ms + ABANDONED_MS < sweep->now_ms) {
        drop(sweep->store, name);
    }
}

static void drop_abandoned(struct store *store, uint64_t now_ms)
{
    struct sweep sweep = {store, memory_format("%s" SCRATCH_NAME, store->daemon->prefix), now_ms};
    struct error ignored;
    table_visit_named(store, drop_if_abandoned, &sweep, &ignored);
    free(sweep.prefix);
}

static bool run(struct call *call)
{
    uint64_t random;
    arc4random_buf(&random, sizeof random);
    char *name = memory_format(SCRATCH_NAME "%016" PRIx64, random);
    table_init(&call->scratch, call->store->daemon, name);
    bool ok = start_job(call) && await_job(call) && read_output(call);
    if (call->job != 0) {
        drop(call->store, slice_of_text(call->scratch.name));
    }
    uint64_t now_ms;
    if (text_parse_u64(store_field(&call->entry, 2, "submitted_ms"), INT64_MAX, &now_ms)) {
        drop_abandoned(call->store, now_ms);
    }
    message_fini(&call->entry);
    table_fini(&call->scratch);
    free(name);
    return ok;
}

/* At a stop those that run are cancelled, so this wait ends too. */
static bool run_in_turn(struct tnt_mappers *mappers, struct call *call)
{
    while (sem_wait(&mappers->places) != 0) {
        /* A signal came. */
    }
    bool ok = call->store->daemon->is_stopping
                  ? tnt_refuse(call->refusal, TNT_PROCEDURE_FAILED, "the gateway is stopping")
                  : run(call);
    sem_post(&mappers->places);
    return ok;
}

bool tnt_mapper_call(struct tnt_mappers *mappers, const struct tnt_task *task, struct store *store,
                     struct tnt_reply *reply, struct tnt_refusal *refusal)
{
    struct call call = {.task = task, .store = store, .reply = reply, .refusal = refusal};
    if (!read_parameters(&call)) {
        return false;
    }
    bool ok = ++mappers->calls <= MAX_CALLS
                  ? run_in_turn(mappers, &call)
                  : tnt_refuse(refusal, TNT_BUSY, "%d calls of mappers are under way; try again",
                               MAX_CALLS);
    mappers->calls--;
    return ok;
}
