#include "api/common/link/link.h"

#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdio.h>
#include <unistd.h>

#include "api/common/base/clock.h"
#include "api/common/base/text.h"
#include "api/common/transport/keys.h"
#include "api/common/wire/request.h"

enum {
    /* How long to go on trying when nobody listens: at first, and when a server has gone away. */
    FIRST_REFUSAL_MS = 300,
    LATER_REFUSAL_MS = 5000,
    HANDSHAKE_MS = 5000,
    POLL_MS = 50,
    ID_SIZE = 8,
};

#define OLDEST_SERVER "yakjob 0.2.0"

#define say(link, result, ...)                                                                     \
    (error_set(&(link)->settings->error, ERROR_GENERAL, __VA_ARGS__), result)

char *link_endpoint(const char *endpoint)
{
    if (endpoint == NULL) {
        endpoint = getenv("YAKJOB_SERVER");
        endpoint = endpoint != NULL && endpoint[0] != '\0' ? endpoint : YAKJOB_DEFAULT_ENDPOINT;
    }
    bool is_whole = strstr(endpoint, "://") != NULL;
    const char *colon = strrchr(endpoint, ':');
    bool has_port = is_whole || (colon != NULL && strchr(colon, ']') == NULL);
    return memory_format("%s%s%s", is_whole ? "" : "tcp://", endpoint, has_port ? "" : ":7100");
}

void link_close(struct link *link)
{
    if (link->socket != NULL) {
        zmq_socket_monitor(link->socket, NULL, 0);
        zmq_close(link->socket);
    }
    if (link->monitor != NULL) {
        zmq_close(link->monitor);
    }
    link->socket = NULL;
    link->monitor = NULL;
}

static bool set_keys(struct link *link)
{
    struct link_settings *settings = link->settings;
    if (settings->key_file == NULL && settings->server_key == NULL) {
        return true;
    }
    if (settings->key_file == NULL || settings->server_key == NULL) {
        return fail(&settings->error,
                    "a client needs both its own key and the server's public key");
    }
    struct key secret;
    struct key own;
    struct key server;
    return key_read_secret(settings->key_file, &secret, &own, &settings->error) &&
           key_read_public(settings->server_key, &server, &settings->error) &&
           zmq_setsockopt(link->socket, ZMQ_CURVE_SECRETKEY, &secret, sizeof secret) == 0 &&
           zmq_setsockopt(link->socket, ZMQ_CURVE_PUBLICKEY, &own, sizeof own) == 0 &&
           zmq_setsockopt(link->socket, ZMQ_CURVE_SERVERKEY, &server, sizeof server) == 0;
}

static bool open_socket(struct link *link)
{
    static _Atomic unsigned serial;
    struct link_settings *settings = link->settings;
    char address[64];
    snprintf(address, sizeof address, "inproc://yakjob-monitor-%u", serial++);
    int events = ZMQ_EVENT_CONNECTED | ZMQ_EVENT_CONNECT_RETRIED | ZMQ_EVENT_DISCONNECTED |
                 ZMQ_EVENT_HANDSHAKE_SUCCEEDED | ZMQ_EVENT_HANDSHAKE_FAILED_AUTH;
    link->socket = zmq_socket(settings->context, ZMQ_DEALER);
    link->monitor = zmq_socket(settings->context, ZMQ_PAIR);
    /* libzmq's own thread would wait on a monitor that is full, so this one has no bound. */
    bool ok = link->socket != NULL && link->monitor != NULL &&
              socket_set(link->socket, ZMQ_LINGER, 0) && socket_set(link->monitor, ZMQ_RCVHWM, 0) &&
              socket_set(link->socket, ZMQ_RECONNECT_IVL, POLL_MS) &&
              socket_set(link->socket, ZMQ_TCP_KEEPALIVE, 1) &&
              socket_set(link->socket, ZMQ_TCP_KEEPALIVE_IDLE, 30) &&
              socket_set(link->socket, ZMQ_TCP_KEEPALIVE_INTVL, 5) &&
              socket_set(link->socket, ZMQ_IPV6, strchr(settings->endpoint, '[') != NULL) &&
              zmq_socket_monitor(link->socket, address, events) == 0 &&
              zmq_connect(link->monitor, address) == 0;
    if (ok && !set_keys(link)) {
        return false;
    }
    return (ok && zmq_connect(link->socket, settings->endpoint) == 0) ||
           fail(&settings->error, "cannot connect to %s: %s", settings->endpoint,
                zmq_strerror(errno));
}

/* 0 if there is none. */
static int next_event(struct link *link)
{
    struct message event = {0};
    uint16_t type = 0;
    if (message_receive(&event, link->monitor, ZMQ_DONTWAIT)) {
        memcpy(&type, message_frame(&event, 0).data, sizeof type);
    }
    message_fini(&event);
    return type;
}

static bool is_interrupted(const struct link *link)
{
    return link->settings->interrupt != NULL && *link->settings->interrupt != 0;
}

static bool is_closed_to_us(const char *endpoint)
{
    return strncmp(endpoint, "ipc://", 6) == 0 &&
           faccessat(AT_FDCWD, endpoint + 6, W_OK, AT_EACCESS) != 0 && errno == EACCES;
}

static enum yakjob_result say_not_admitted(struct link *link)
{
    return say(link, YAKJOB_UNREACHABLE,
               "the server at %s does not admit this user (uid %u); run as the server's user, or "
               "join the group in its --allow-group, which for the packaged service is yakjob",
               link->settings->endpoint, geteuid());
}

static enum yakjob_result await_handshake(struct link *link)
{
    const struct link_settings *settings = link->settings;
    int64_t start = clock_now_ms();
    int64_t patience = link->was_connected ? LATER_REFUSAL_MS : FIRST_REFUSAL_MS;
    bool reached = false;
    while (!is_interrupted(link) && clock_now_ms() - start < HANDSHAKE_MS) {
        zmq_poll(&(zmq_pollitem_t){link->monitor, 0, ZMQ_POLLIN, 0}, 1, POLL_MS);
        int event = next_event(link);
        reached |= event == ZMQ_EVENT_CONNECTED;
        if (event == ZMQ_EVENT_HANDSHAKE_SUCCEEDED) {
            return YAKJOB_OK;
        }
        if (event == ZMQ_EVENT_HANDSHAKE_FAILED_AUTH && settings->key_file == NULL) {
            return say_not_admitted(link);
        }
        if (event == ZMQ_EVENT_HANDSHAKE_FAILED_AUTH) {
            return say(link, YAKJOB_UNREACHABLE, "the server at %s does not accept the key in %s",
                       settings->endpoint, settings->key_file);
        }
        if (event != 0 && event != ZMQ_EVENT_CONNECTED && clock_now_ms() - start >= patience) {
            break;
        }
    }
    if (is_interrupted(link)) {
        return say(link, YAKJOB_INTERRUPTED, "interrupted");
    }
    if (!reached && is_closed_to_us(settings->endpoint)) {
        return say_not_admitted(link);
    }
    if (!reached) {
        return say(link, YAKJOB_UNREACHABLE,
                   "no server answers at %s; start yakjobd, or set YAKJOB_SERVER",
                   settings->endpoint);
    }
    return say(link, YAKJOB_UNREACHABLE, "the handshake with %s failed; %s", settings->endpoint,
               settings->key_file != NULL
                   ? "is the server's public key right, and does the server use keys?"
                   : "is it a yakjobd, and does it want a key (YAKJOB_KEY, YAKJOB_SERVER_KEY)?");
}

enum yakjob_result link_connect(struct link *link)
{
    if (link->socket != NULL && next_event(link) == 0) {
        return YAKJOB_OK;
    }
    link_close(link);
    link->attempts++;
    enum yakjob_result result = open_socket(link) ? await_handshake(link) : YAKJOB_FAILED;
    if (result != YAKJOB_OK) {
        link_close(link);
    }
    link->was_connected = result == YAKJOB_OK;
    return result;
}

void link_start_request(struct link *link, struct message *request, uint8_t type,
                        struct slice flags)
{
    struct buffer header = {0};
    const uint8_t start[] = {YAKJOB_MAGIC, YAKJOB_PROTOCOL_VERSION, type};
    buffer_append(&header, slice_of(start, sizeof start));
    /* A flag byte that is left out would be taken from the ID. */
    for (size_t i = 0; i < request_flag_bytes(type); i++) {
        buffer_append_byte(&header, i < flags.len ? (uint8_t)flags.data[i] : 0);
    }
    link->last_id++;
    buffer_append(&header, slice_of(&link->last_id, ID_SIZE));
    *request = (struct message){0};
    message_add(request, buffer_slice(&header));
    buffer_fini(&header);
}

static enum yakjob_result lose(struct link *link, const char *how)
{
    link_close(link);
    return say(link, YAKJOB_UNCERTAIN, "the server at %s %s", link->settings->endpoint, how);
}

static enum yakjob_result give_up(struct link *link)
{
    link_close(link);
    return say(link, YAKJOB_INTERRUPTED, "interrupted");
}

enum yakjob_result link_send(struct link *link, const struct message *request)
{
    if (is_interrupted(link)) {
        return give_up(link);
    }
    return message_send_copy(request, link->socket) ? YAKJOB_OK : lose(link, "takes no requests");
}

enum yakjob_result link_receive(struct link *link, int64_t timeout_ms, struct message *message)
{
    int64_t start = clock_now_ms();
    zmq_pollitem_t items[] = {{link->socket, 0, ZMQ_POLLIN, 0}, {link->monitor, 0, ZMQ_POLLIN, 0}};
    while (!is_interrupted(link)) {
        /* In a pipeline a message is mostly there already, and polling costs system calls. */
        bool has_come = message_receive(message, link->socket, ZMQ_DONTWAIT);
        int ready = has_come ? 0 : zmq_poll(items, 2, POLL_MS);
        if (has_come || (ready > 0 && message_receive(message, link->socket, ZMQ_DONTWAIT))) {
            struct slice header = message_frame(message, 0);
            return request_has_magic(header) && header.len >= 4 ? YAKJOB_OK : link_garbled(link);
        }
        if (ready > 0 && items[1].revents != 0) {
            return lose(link, "closed the connection before it answered");
        }
        if (timeout_ms != LINK_NO_TIMEOUT && clock_now_ms() - start >= timeout_ms) {
            return lose(link, "did not answer in time");
        }
    }
    return give_up(link);
}

bool link_has_news(struct link *link, int timeout_ms)
{
    zmq_pollitem_t items[] = {{link->socket, 0, ZMQ_POLLIN, 0}, {link->monitor, 0, ZMQ_POLLIN, 0}};
    return zmq_poll(items, 2, timeout_ms) > 0 || is_interrupted(link);
}

static struct slice id_of(const struct message *message)
{
    struct slice header = message_frame(message, 0);
    return slice_after(header, header.len - MIN(header.len, ID_SIZE));
}

enum yakjob_result link_await(struct link *link, const struct message *request, int64_t timeout_ms,
                              struct message *response)
{
    enum yakjob_result result;
    do {
        result = link_receive(link, timeout_ms, response);
    } while (result == YAKJOB_OK && !slice_equal(id_of(response), id_of(request)));
    return result;
}

enum yakjob_result link_check_server(struct link *link, const struct message *info)
{
    struct slice frame = message_frame(info, info->count - 1);
    struct shown software = text_show(slice_cut(&frame, '\0'));
    if (strncmp(software.text, "yakjob ", 7) == 0 &&
        strverscmp(software.text, OLDEST_SERVER) >= 0) {
        return YAKJOB_OK;
    }
    return say(link, YAKJOB_FAILED,
               "the server at %s is \"%s\"; upgrade it to " OLDEST_SERVER " or later",
               link->settings->endpoint, software.text);
}

uint8_t link_status_of(const struct message *response)
{
    struct slice header = message_frame(response, 0);
    return header.data[2] == YAKJOB_SERVER_INFO ? YAKJOB_STATUS_OK : (uint8_t)header.data[3];
}

enum yakjob_result link_refusal(struct link *link, const struct message *response)
{
    struct slice message = message_frame(response, response->count - 1);
    struct buffer text = {0};
    text_escape(&text, slice_cut(&message, '\0'), TEXT_LINE);
    struct slice code = slice_cut(&message, '\0');
    error_set(&link->settings->error, error_kind_of_word(code.data, code.len), "%s",
              buffer_text(&text));
    buffer_fini(&text);
    return YAKJOB_FAILED;
}

enum yakjob_result link_garbled(struct link *link)
{
    return lose(link, "sent a response that this client does not understand");
}
