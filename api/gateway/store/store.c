#include "api/gateway/store/store.h"

#include "api/common/transport/log.h"

enum {
    /* Below libzmq's limit on queued messages. */
    WINDOW = 256,
    TIMEOUT_MS = 60000,
    WITNESS_TIMEOUT_MS = 5000,
};

void store_init(struct store *store, struct daemon *daemon)
{
    *store = (struct store){.daemon = daemon, .settings = daemon->settings};
    store->link.settings = &store->settings;
}

void store_fini(struct store *store)
{
    link_close(&store->link);
}

void daemon_witness_init(struct daemon *daemon)
{
    daemon->witness_settings = daemon->settings;
    daemon->witness.settings = &daemon->witness_settings;
    pthread_mutex_init(&daemon->witness_lock, NULL);
}

void daemon_witness_fini(struct daemon *daemon)
{
    link_close(&daemon->witness);
    pthread_mutex_destroy(&daemon->witness_lock);
}

/* A machine that lost its power closed no connection, so only a request shows that. */
static bool answers(struct link *link)
{
    struct message request;
    struct message response = {0};
    link_start_request(link, &request, YAKJOB_SERVER_INFO, slice_of(NULL, 0));
    bool ok = link_send(link, &request) == YAKJOB_OK &&
              link_await(link, &request, WITNESS_TIMEOUT_MS, &response) == YAKJOB_OK;
    message_fini(&request);
    message_fini(&response);
    return ok;
}

/* A link that was idle cannot tell whether the restart that ended it has been counted. */
static void count_restart(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->witness_lock);
    struct link *witness = &daemon->witness;
    uint64_t attempts = witness->attempts;
    if (link_connect(witness) == YAKJOB_OK && witness->attempts == attempts && !answers(witness)) {
        link_connect(witness);
    }
    if (witness->attempts != attempts && attempts > 0) {
        daemon->epoch++;
        log_write(LOG_INFO, "connected to %s again", daemon->settings.endpoint);
    }
    pthread_mutex_unlock(&daemon->witness_lock);
}

bool store_connect(struct store *store, struct error *error)
{
    uint64_t attempts = store->link.attempts;
    store->is_down = store->is_down || link_connect(&store->link) != YAKJOB_OK;
    if (!store->is_down && store->link.attempts != attempts) {
        count_restart(store->daemon);
    }
    return !store->is_down || fail(error, "%s", store->settings.error.message);
}

struct message *pipeline_add(struct pipeline *pipeline, struct store *store, uint8_t type,
                             uint8_t flags, uint8_t more_flags)
{
    pipeline->items = memory_reserve(pipeline->items, &pipeline->capacity, pipeline->count + 1,
                                     sizeof *pipeline->items);
    struct exchange *exchange = &pipeline->items[pipeline->count++];
    *exchange = (struct exchange){0};
    const uint8_t both[] = {flags, more_flags};
    link_start_request(&store->link, &exchange->request, type, slice_of(both, sizeof both));
    return &exchange->request;
}

void pipeline_add_frames(struct pipeline *pipeline, struct store *store, uint8_t type,
                         uint8_t flags, const struct slice *frames, size_t count)
{
    struct message *request = pipeline_add(pipeline, store, type, flags, 0);
    for (size_t i = 0; i < count; i++) {
        message_add(request, frames[i]);
    }
}

void pipeline_add_read(struct pipeline *pipeline, struct store *store, uint32_t table,
                       struct slice key)
{
    const struct slice frames[] = {slice_of(&table, sizeof table), key};
    pipeline_add_frames(pipeline, store, YAKJOB_READ, 0, frames, COUNT_OF(frames));
}

struct slice exchange_value(const struct exchange *read)
{
    bool has_value = read->cause == NULL && read->response.count > 1;
    return has_value ? message_frame(&read->response, 1) : slice_of(NULL, 0);
}

static void add_group(struct message *request, uint32_t table, const struct chunk_builder *records,
                      enum yakjob_group_type type)
{
    if (records != NULL && records->count > 0) {
        struct buffer header = {0};
        buffer_append_u32(&header, table);
        buffer_append_u32(&header, records->count);
        buffer_append_byte(&header, (uint8_t)type);
        message_add(request, buffer_slice(&header));
        buffer_fini(&header);
        struct chunk chunk = chunk_builder_view(records);
        message_add_records(request, &chunk, type == YAKJOB_GROUP_DELETE);
    }
}

void pipeline_add_changes(struct pipeline *pipeline, struct store *store, uint32_t table,
                          const struct chunk_builder *deletes, const struct chunk_builder *puts,
                          bool sync)
{
    uint8_t flags = sync ? YAKJOB_WRITE_FULLSYNC : 0;
    if (deletes != NULL && deletes->count > 0) {
        struct message *request = pipeline_add(pipeline, store, YAKJOB_WRITE_TABLES, flags, 0);
        add_group(request, table, deletes, YAKJOB_GROUP_DELETE);
        add_group(request, table, puts, YAKJOB_GROUP_PUT);
        return;
    }
    struct message *request =
        pipeline_add(pipeline, store, YAKJOB_PUT, flags | YAKJOB_WRITE_COLUMNS, 0);
    message_add(request, slice_of(&table, sizeof table));
    for (size_t i = 0; i < CHUNK_COLUMNS; i++) {
        message_add(request, buffer_slice(&puts->columns[i]));
    }
}

void pipeline_add_swap(struct pipeline *pipeline, struct store *store, uint32_t table,
                       struct slice key, struct value old, struct value new, bool sync)
{
    uint8_t flags =
        (old.exists ? 0 : YAKJOB_SWAP_EXPECT_ABSENT) | (new.exists ? 0 : YAKJOB_SWAP_DELETE);
    struct message *request = pipeline_add(pipeline, store, YAKJOB_COMPARE_AND_SWAP,
                                           sync ? YAKJOB_WRITE_FULLSYNC : 0, flags);
    message_add(request, slice_of(&table, sizeof table));
    message_add(request, key);
    message_add(request, old.bytes);
    message_add(request, new.exists ? new.bytes : slice_of(NULL, 0));
}

/* Returns how many were answered. The link is closed if that is not all. */
static size_t exchange_all(struct pipeline *pipeline, struct store *store)
{
    size_t sent = 0;
    size_t size = 0;
    for (size_t i = 0; i < pipeline->count; i++) {
        for (; sent < MIN(pipeline->count, i + WINDOW); sent++) {
            if (link_send(&store->link, &pipeline->items[sent].request) != YAKJOB_OK) {
                return i;
            }
        }
        struct exchange *exchange = &pipeline->items[i];
        if (link_await(&store->link, &exchange->request, TIMEOUT_MS, &exchange->response) !=
            YAKJOB_OK) {
            return i;
        }
        if (link_status_of(&exchange->response) != YAKJOB_STATUS_OK) {
            link_refusal(&store->link, &exchange->response);
            exchange->cause = memory_copy(slice_of_text(store->settings.error.message));
            exchange->kind = store->settings.error.kind;
        } else if (pipeline->max_size > 0 && i + 1 < pipeline->count &&
                   (size += exchange->response.size) > pipeline->max_size) {
            message_fini(&exchange->response);
            exchange->cause = memory_copy(slice_of_text("there is no room for the response"));
        }
    }
    return pipeline->count;
}

bool pipeline_run(struct pipeline *pipeline, struct store *store, struct error *error)
{
    size_t answered = 0;
    if (pipeline->count > 0 && store_connect(store, error)) {
        answered = exchange_all(pipeline, store);
        if (answered < pipeline->count) {
            store->is_down = true;
            store->daemon->epoch++;
            error_set(error, ERROR_GENERAL, "%s; a write may or may not have been applied",
                      store->settings.error.message);
        }
    }
    for (size_t i = answered; i < pipeline->count; i++) {
        pipeline->items[i].cause = memory_copy(slice_of_text(error->message));
    }
    for (size_t i = 0; i < pipeline->count; i++) {
        if (pipeline->items[i].cause != NULL) {
            return fail_as(error, pipeline->items[i].kind, "%s", pipeline->items[i].cause);
        }
    }
    return true;
}

void pipeline_take(struct pipeline *pipeline, size_t index, struct message *response)
{
    message_fini(response);
    *response = pipeline->items[index].response;
    pipeline->items[index].response = (struct message){0};
}

void pipeline_fini(struct pipeline *pipeline)
{
    for (size_t i = 0; i < pipeline->count; i++) {
        message_fini(&pipeline->items[i].request);
        message_fini(&pipeline->items[i].response);
        free(pipeline->items[i].cause);
    }
    free(pipeline->items);
    *pipeline = (struct pipeline){0};
}

bool store_call(struct store *store, uint8_t type, uint8_t flags, const struct slice *frames,
                size_t count, size_t least, struct message *response, struct error *error)
{
    struct pipeline pipeline = {0};
    pipeline_add_frames(&pipeline, store, type, flags, frames, count);
    struct message *answer = &pipeline.items[0].response;
    bool ok = pipeline_run(&pipeline, store, error) &&
              (answer->count > least || fail(error, "the server's response is too short"));
    if (response != NULL) {
        pipeline_take(&pipeline, 0, response);
    }
    pipeline_fini(&pipeline);
    return ok;
}

bool store_was_refused(const struct store *store)
{
    return !store->is_down;
}

struct slice store_field(const struct message *response, size_t first, const char *name)
{
    for (size_t i = first; i + 1 < response->count; i += 2) {
        if (slice_is(message_frame(response, i), name)) {
            return message_frame(response, i + 1);
        }
    }
    return slice_of(NULL, 0);
}
