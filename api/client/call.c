#include "api/client/call.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

enum {
    DEFAULT_TIMEOUT_MS = 60000,
    ABANDON_TIMEOUT_MS = 2000
};

static void set_text(char **target, const char *text)
{
    if (text != NULL && text[0] != '\0') {
        free(*target);
        *target = memory_copy(slice_of_text(text));
    }
}

struct yakjob_client *yakjob_client_new(const char *endpoint)
{
    struct yakjob_client *client = memory_new(1, sizeof *client);
    client->settings.context = zmq_ctx_new();
    client->link.settings = &client->settings;
    client->timeout_ms = DEFAULT_TIMEOUT_MS;
    if (endpoint == NULL) {
        yakjob_set_keys(client, getenv("YAKJOB_KEY"), getenv("YAKJOB_SERVER_KEY"));
    }
    client->settings.endpoint = link_endpoint(endpoint);
    return client;
}

void yakjob_client_free(struct yakjob_client *client)
{
    if (client == NULL) {
        return;
    }
    message_fini(&client->response);
    link_close(&client->link);
    while (client->settings.context != NULL && zmq_ctx_term(client->settings.context) != 0 &&
           errno == EINTR) {
    }
    free(client->settings.endpoint);
    free(client->settings.key_file);
    free(client->settings.server_key);
    buffer_fini(&client->text);
    buffer_fini(&client->code);
    free(client->items);
    free(client->array);
    received_batch_fini(&client->batch);
    row_cells_fini(&client->row);
    free(client);
}

const char *yakjob_error(const struct yakjob_client *client)
{
    return client->settings.error.message;
}

enum yakjob_error_code yakjob_error_code(const struct yakjob_client *client)
{
    return (enum yakjob_error_code)client->settings.error.kind;
}

void yakjob_set_keys(struct yakjob_client *client, const char *key_file, const char *server_key)
{
    set_text(&client->settings.key_file, key_file);
    set_text(&client->settings.server_key, server_key);
    link_close(&client->link);
}

void yakjob_set_timeout(struct yakjob_client *client, uint32_t milliseconds)
{
    client->timeout_ms = milliseconds;
}

void yakjob_set_interrupt(struct yakjob_client *client, const volatile sig_atomic_t *flag)
{
    client->settings.interrupt = flag;
}

struct yakjob_bytes yakjob_text(const char *text)
{
    return bytes_of_slice(slice_of_text(text));
}

static const struct yakjob_bytes *find(const struct yakjob_list *list, const char *name)
{
    for (size_t i = 0; list != NULL && i + 1 < list->count; i += 2) {
        if (slice_is(slice_of_bytes(list->items[i]), name)) {
            return &list->items[i + 1];
        }
    }
    return NULL;
}

const char *yakjob_list_find(const struct yakjob_list *list, const char *name)
{
    const struct yakjob_bytes *value = find(list, name);
    return value != NULL ? value->data : NULL;
}

struct message call_start(struct yakjob_client *client, uint8_t type, unsigned flags)
{
    struct message request;
    link_start_request(&client->link, &request, type, slice_of(&flags, 2));
    return request;
}

struct message call_start_on_table(struct yakjob_client *client, uint8_t type, unsigned flags,
                                   uint32_t table)
{
    struct message request = call_start(client, type, flags);
    call_add_u32(&request, table);
    return request;
}

void call_add_u32(struct message *request, uint32_t number)
{
    message_add(request, slice_of(&number, sizeof number));
}

void call_add_limit(struct message *request, const struct yakjob_range *range)
{
    bool limited = range != NULL && range->limit != 0;
    message_add(request, limited ? slice_of(&range->limit, 8) : slice_of(NULL, 0));
}

void call_add_bounds(struct message *request, const struct yakjob_range *range)
{
    message_add(request, range != NULL ? slice_of_bytes(range->start) : slice_of(NULL, 0));
    message_add(request, range != NULL ? slice_of_bytes(range->end) : slice_of(NULL, 0));
}

void call_add_list(struct message *request, const struct yakjob_list *list)
{
    for (size_t i = 0; list != NULL && i < list->count; i++) {
        message_add(request, slice_of_bytes(list->items[i]));
    }
}

void call_add_option(struct message *request, const char *name, const char *value)
{
    message_add(request, slice_of_text(name));
    message_add(request, slice_of_text(value));
}

void call_add_default(struct message *request, const struct yakjob_list *options, const char *name,
                      const char *value)
{
    if (find(options, name) == NULL) {
        call_add_option(request, name, value);
    }
}

void call_add_options(struct message *request, const struct yakjob_list *options,
                      const char *token_name)
{
    uint64_t random[2];
    arc4random_buf(random, sizeof random);
    char token[33];
    snprintf(token, sizeof token, "%016" PRIx64 "%016" PRIx64, random[0], random[1]);
    call_add_default(request, options, token_name, token);
    call_add_list(request, options);
}

static enum yakjob_result attempt(struct yakjob_client *client, const struct message *request,
                                  unsigned manner)
{
    struct link *link = &client->link;
    enum yakjob_result result = link_connect(link);
    if (result == YAKJOB_OK) {
        result = link_send(link, request);
    }
    if (result == YAKJOB_OK) {
        result =
            link_await(link, request, manner & CALL_LONG ? LINK_NO_TIMEOUT : client->timeout_ms,
                       &client->response);
    }
    return result;
}

/* Takes the request. */
static enum yakjob_result exchange(struct yakjob_client *client, struct message *request,
                                   unsigned manner, size_t frames)
{
    enum yakjob_result result = attempt(client, request, manner);
    bool was_sent = result == YAKJOB_UNCERTAIN;
    for (int i = 1; i < CALL_ATTEMPTS && result == YAKJOB_UNCERTAIN && (manner & CALL_REPEATABLE);
         i++) {
        result = attempt(client, request, manner);
    }
    message_fini(request);
    if (result == YAKJOB_UNCERTAIN && !(manner & CALL_REPEATABLE)) {
        struct error *error = &client->settings.error;
        error_set(error, ERROR_GENERAL, "%s; the request may or may not have been carried out",
                  error->message);
    }
    if (result != YAKJOB_OK) {
        return result == YAKJOB_UNREACHABLE && was_sent ? YAKJOB_UNCERTAIN : result;
    }
    if (link_status_of(&client->response) != YAKJOB_STATUS_OK) {
        return link_refusal(&client->link, &client->response);
    }
    return client->response.count > frames ? YAKJOB_OK : link_garbled(&client->link);
}

/* Comes before the client's first request, of which nothing is sent unless this succeeds. */
static enum yakjob_result check_server(struct yakjob_client *client)
{
    struct message request = call_start(client, YAKJOB_SERVER_INFO, 0);
    enum yakjob_result result = exchange(client, &request, CALL_REPEATABLE, 1);
    if (result == YAKJOB_OK) {
        result = link_check_server(&client->link, &client->response);
    }
    client->has_checked_server = result == YAKJOB_OK;
    return result == YAKJOB_UNCERTAIN ? YAKJOB_UNREACHABLE : result;
}

enum yakjob_result call_finish(struct yakjob_client *client, struct message *request,
                               unsigned manner, size_t frames)
{
    bool may_send = client->has_checked_server || (manner & CALL_ANY_SERVER);
    enum yakjob_result result = may_send ? YAKJOB_OK : check_server(client);
    if (result != YAKJOB_OK) {
        message_fini(request);
        return result;
    }
    return exchange(client, request, manner, frames);
}

enum yakjob_result call_finish_u64(struct yakjob_client *client, struct message *request,
                                   unsigned manner, uint64_t *number)
{
    enum yakjob_result result = call_finish(client, request, manner, 1);
    if (result != YAKJOB_OK) {
        return result;
    }
    struct slice frame = message_frame(&client->response, 1);
    if (frame.len != sizeof *number) {
        return link_garbled(&client->link);
    }
    *number = load_u64(frame.data);
    return YAKJOB_OK;
}

enum yakjob_result call_finish_list(struct yakjob_client *client, struct message *request,
                                    unsigned manner, size_t frames, struct yakjob_list *list)
{
    *list = (struct yakjob_list){0};
    enum yakjob_result result = call_finish(client, request, manner, frames);
    if (result != YAKJOB_OK) {
        return result;
    }
    const struct message *response = &client->response;
    size_t count = response->count - 1;
    client->items = memory_resize(client->items, count * sizeof *client->items);
    client->text.len = 0;
    char *text = buffer_extend(&client->text, response->size);
    for (size_t i = 0; i < count; i++) {
        struct slice frame = message_frame(response, i + 1);
        client->items[i] = (struct yakjob_bytes){text, frame.len};
        text = mempcpy(text, frame.data, frame.len);
        *text++ = '\0';
    }
    *list = (struct yakjob_list){client->items, count};
    return YAKJOB_OK;
}

enum yakjob_result yakjob_request(struct yakjob_client *client, uint8_t type,
                                  struct yakjob_bytes flags, const struct yakjob_list *frames,
                                  struct yakjob_list *response)
{
    struct message request;
    link_start_request(&client->link, &request, type, slice_of_bytes(flags));
    call_add_list(&request, frames);
    return call_finish_list(client, &request, CALL_LONG, 0, response);
}

void call_abandon(struct yakjob_client *client, uint64_t apid)
{
    struct yakjob_client quiet = {.settings = client->settings, .timeout_ms = ABANDON_TIMEOUT_MS};
    quiet.settings.interrupt = NULL;
    quiet.link.settings = &quiet.settings;
    struct message request = call_start(&quiet, YAKJOB_CANCEL, 0);
    message_add_u64(&request, apid);
    exchange(&quiet, &request, CALL_ONCE, 0);
    message_fini(&quiet.response);
    link_close(&quiet.link);
}
