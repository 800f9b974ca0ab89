/*
 * Bytes are read into `incoming`. Its whole messages move to `requests`, which turns work through
 * while more is read. A connection with too much of either input or output just waits.
 */
#include "api/gateway/net/connections.h"

#include <linux/sockios.h>
#include <sys/ioctl.h>

#include "api/common/base/clock.h"
#include "api/common/transport/log.h"

#define MAX_WAITING_INPUT (16 * MIB)
#define MAX_WAITING_OUTPUT (16 * MIB)

enum {
    /* A connection that has been useless for this long gives way to a new one. */
    GRACE_MS = 2000,
    WARNING_INTERVAL_MS = 1000,
};

enum phase {
    /* Takes requests. */
    OPEN,
    /* Answers those that it has. */
    FINISHING,
    /* Has answered all. It drops input until the client closes, lest a reset cut the replies off.
     */
    LINGERING,
    /* Waits for libuv and for its turn, to be freed. */
    CLOSING,
};

struct connection {
    struct client client;
    struct connections *connections;
    TAILQ_ENTRY(connection) siblings;
    uv_tcp_t socket;
    uv_shutdown_t shutdown;
    void *session;

    enum phase phase;
    /* Its user is not admitted, so it only lingers. */
    bool is_refused;
    bool is_reading;
    bool has_input_ended;
    bool is_shut_down;
    bool is_closed;
    /* Since when it has sent no request yet, or has lingered; else 0. */
    int64_t useless_since_ms;

    struct buffer incoming;
    /* How much of `incoming` is whole messages. */
    size_t whole;
    struct buffer requests;
    size_t answered;
    /* The last reply, to input that was no message. */
    struct buffer refusal;
    size_t unsent;
    /* Its part of the connections' `queued_bytes`. */
    size_t counted;
};

struct sending {
    uv_write_t write;
    struct buffer bytes;
};

static void advance(struct connection *connection);

static uv_stream_t *stream_of(struct connection *connection)
{
    return (uv_stream_t *)&connection->socket;
}

static void warn(struct connections *connections, const char *text)
{
    if (clock_now_ms() >= connections->next_warning_ms) {
        connections->next_warning_ms = clock_now_ms() + WARNING_INTERVAL_MS;
        log_write(LOG_WARNING, "%s", text);
    }
}

static void free_if_unused(struct connection *connection)
{
    if (connection->is_closed && !connection->client.has_turn) {
        const struct protocol *protocol = connection->client.service->protocol;
        if (protocol->session_fini != NULL) {
            protocol->session_fini(connection->session);
        }
        free(connection->session);
        buffer_fini(&connection->requests);
        buffer_fini(&connection->refusal);
        free(connection);
    }
}

static void on_closed(uv_handle_t *handle)
{
    struct connection *connection = handle->data;
    connection->is_closed = true;
    free_if_unused(connection);
}

static void close_connection(struct connection *connection)
{
    if (connection->phase != CLOSING) {
        connection->phase = CLOSING;
        connection->connections->count--;
        connection->connections->queued_bytes -= connection->counted;
        TAILQ_REMOVE(&connection->connections->all, connection, siblings);
        buffer_fini(&connection->incoming);
        uv_close((uv_handle_t *)&connection->socket, on_closed);
    }
}

static void count_queued(struct connection *connection)
{
    struct connections *connections = connection->connections;
    size_t bytes = connection->incoming.len + connection->requests.len + connection->unsent;
    connections->queued_bytes += bytes - connection->counted;
    connection->counted = bytes;
    while (connections->queued_bytes > connections->settings->max_queued_mb * MIB) {
        struct connection *largest = TAILQ_FIRST(&connections->all);
        for (struct connection *other = largest; other; other = TAILQ_NEXT(other, siblings)) {
            largest = other->counted > largest->counted ? other : largest;
        }
        warn(connections, "over --max-queued-mb; closed the connection that held the most");
        close_connection(largest);
    }
}

static void on_sent(uv_write_t *write, int status)
{
    struct sending *sending = (struct sending *)write;
    struct connection *connection = write->handle->data;
    connection->unsent -= sending->bytes.capacity;
    buffer_fini(&sending->bytes);
    free(sending);
    if (status < 0) {
        close_connection(connection);
    }
    advance(connection);
}

/* Takes the bytes. */
static void send_bytes(struct connection *connection, struct buffer *bytes)
{
    if (bytes->len == 0 || connection->phase == CLOSING) {
        return;
    }
    struct sending *sending = memory_new(1, sizeof *sending);
    sending->bytes = *bytes;
    *bytes = (struct buffer){0};
    if (sending->bytes.capacity - sending->bytes.len > 64 * KIB) {
        sending->bytes.data = memory_resize(sending->bytes.data, sending->bytes.len);
        sending->bytes.capacity = sending->bytes.len;
    }
    uv_buf_t whole = {.base = sending->bytes.data, .len = sending->bytes.len};
    if (uv_write(&sending->write, stream_of(connection), &whole, 1, on_sent) == 0) {
        connection->unsent += sending->bytes.capacity;
    } else {
        buffer_fini(&sending->bytes);
        free(sending);
        close_connection(connection);
    }
}

static void find_messages(struct connection *connection)
{
    const struct protocol *protocol = connection->client.service->protocol;
    const struct settings *settings = connection->connections->settings;
    while (connection->whole < connection->incoming.len) {
        struct slice rest = slice_after(buffer_slice(&connection->incoming), connection->whole);
        size_t size = protocol->measure(settings, rest);
        if (size > settings->max_message_mb * MIB) {
            warn(connection->connections,
                 size == MESSAGE_MALFORMED
                     ? "closed a connection that sent a malformed header"
                     : "closed a connection that announced a message over --max-message-mb");
            if (protocol->refuse != NULL) {
                protocol->refuse(settings, rest, &connection->refusal);
            }
            connection->incoming.len = connection->whole;
            connection->phase = FINISHING;
        } else if (size == 0 || size > rest.len) {
            return;
        } else {
            connection->whole += size;
            connection->useless_since_ms = 0;
        }
    }
}

static void give_room(uv_handle_t *handle, size_t suggested, uv_buf_t *room)
{
    static char shared[256 * KIB];
    *room = (uv_buf_t){.base = shared, .len = sizeof shared};
}

static void on_read(uv_stream_t *stream, ssize_t count, const uv_buf_t *room)
{
    struct connection *connection = stream->data;
    if (count == UV_EOF) {
        connection->has_input_ended = true;
        connection->phase = MAX(connection->phase, FINISHING);
    } else if (count < 0) {
        close_connection(connection);
    } else if (connection->phase == OPEN) {
        buffer_append(&connection->incoming, slice_of(room->base, (size_t)count));
        find_messages(connection);
    }
    advance(connection);
}

static void begin_turn(struct client *client, struct turn *turn)
{
    struct connection *connection = (struct connection *)client;
    if (connection->phase == CLOSING) {
        return;
    }
    if (connection->requests.len == 0) {
        connection->requests = connection->incoming;
        connection->incoming = (struct buffer){0};
        buffer_append(&connection->incoming,
                      slice_after(buffer_slice(&connection->requests), connection->whole));
        connection->requests.len = connection->whole;
        connection->whole = 0;
    }
    turn->session = connection->session;
    struct slice rest = slice_after(buffer_slice(&connection->requests), connection->answered);
    while (rest.len > 0 && turn->count < TURN_MAX_MESSAGES) {
        size_t size = client->service->protocol->measure(turn->settings, rest);
        turn->messages[turn->count++] = slice_of(rest.data, size);
        rest = slice_after(rest, size);
    }
}

static void end_turn(struct client *client, struct turn *turn)
{
    struct connection *connection = (struct connection *)client;
    if (connection->phase == CLOSING) {
        free_if_unused(connection);
        return;
    }
    for (size_t i = 0; i < turn->done; i++) {
        connection->answered += turn->messages[i].len;
    }
    if (turn->closes) {
        connection->phase = FINISHING;
        buffer_fini(&connection->incoming);
        connection->whole = connection->refusal.len = 0;
    }
    if (turn->closes || connection->answered == connection->requests.len) {
        buffer_fini(&connection->requests);
        connection->answered = 0;
    }
    send_bytes(connection, &turn->out);
    advance(connection);
}

static void on_shut_down(uv_shutdown_t *shutdown, int status)
{
    struct connection *connection = shutdown->handle->data;
    connection->is_shut_down = true;
    connection->useless_since_ms = clock_now_ms();
    if (status < 0) {
        close_connection(connection);
    }
    advance(connection);
}

static void linger(struct connection *connection)
{
    connection->phase = LINGERING;
    buffer_fini(&connection->incoming);
    send_bytes(connection, &connection->refusal);
    if (connection->phase == LINGERING &&
        uv_shutdown(&connection->shutdown, stream_of(connection), on_shut_down) != 0) {
        close_connection(connection);
    }
}

/* Then nothing is done ahead of need, so that many busy clients do not reach the limit. */
static bool is_memory_short(const struct connections *connections)
{
    return connections->queued_bytes > connections->settings->max_queued_mb * MIB / 4;
}

/* Whether it has replies that the socket has not taken. */
static bool is_behind(struct connection *connection)
{
    return uv_stream_get_write_queue_size(stream_of(connection)) > 0;
}

static bool has_enough_output(struct connection *connection)
{
    return connection->unsent >= MAX_WAITING_OUTPUT ||
           (is_memory_short(connection->connections) && is_behind(connection));
}

/* A client that is behind may be one that writes all before it reads, so that keeps its room. */
static bool has_enough_input(struct connection *connection)
{
    return connection->phase == OPEN && connection->whole > 0 &&
           (connection->incoming.len >= MAX_WAITING_INPUT ||
            (is_memory_short(connection->connections) && !is_behind(connection)));
}

static void set_reading(struct connection *connection)
{
    bool reads = !connection->has_input_ended && !has_enough_input(connection);
    if (reads && !connection->is_reading) {
        uv_read_start(stream_of(connection), give_room, on_read);
    } else if (!reads && connection->is_reading) {
        uv_read_stop(stream_of(connection));
    }
    connection->is_reading = reads;
}

/* Whether the client's machine has acknowledged all but the end, which counts as a byte. */
static bool is_delivered(struct connection *connection)
{
    uv_os_fd_t fd;
    int bytes = 0;
    return uv_fileno((uv_handle_t *)&connection->socket, &fd) != 0 ||
           ioctl(fd, SIOCOUTQ, &bytes) != 0 || bytes <= 1;
}

/* Does whatever the connection's state now calls for. */
static void advance(struct connection *connection)
{
    bool has_requests = connection->requests.len > 0 || connection->whole > 0;
    if (connection->phase <= FINISHING && !connection->client.has_turn) {
        if (has_requests && !has_enough_output(connection)) {
            dispatcher_queue(connection->connections->dispatcher, &connection->client);
        } else if (!has_requests && connection->phase == FINISHING) {
            linger(connection);
        }
    }
    if (connection->is_shut_down &&
        (connection->has_input_ended ||
         (connection->connections->is_stopping && is_delivered(connection)))) {
        close_connection(connection);
    }
    if (connection->phase != CLOSING) {
        set_reading(connection);
        count_queued(connection);
    }
}

void connections_init(struct connections *connections, const struct settings *settings,
                      struct dispatcher *dispatcher, struct admission *admission)
{
    *connections = (struct connections){
        .settings = settings, .dispatcher = dispatcher, .admission = admission};
    TAILQ_INIT(&connections->all);
}

static void make_way(struct connections *connections, struct connection *newest)
{
    int64_t now = clock_now_ms();
    struct connection *victim = newest->is_refused ? newest : TAILQ_FIRST(&connections->all);
    while (victim != newest && !victim->is_refused &&
           (victim->useless_since_ms == 0 || now - victim->useless_since_ms < GRACE_MS)) {
        victim = TAILQ_NEXT(victim, siblings);
    }
    warn(connections, victim == newest ? "over --max-connections; closed a new connection"
                                       : "over --max-connections; closed an unused connection");
    close_connection(victim);
}

static bool is_admitted(struct connection *connection)
{
    uv_os_fd_t fd;
    struct error error;
    return uv_fileno((uv_handle_t *)&connection->socket, &fd) == 0 &&
           admission_check_connection(connection->connections->admission, fd, &error);
}

void connections_accept(struct connections *connections, uv_stream_t *listener,
                        const struct service *service)
{
    struct connection *connection = memory_new(1, sizeof *connection);
    connection->client = (struct client){.service = service, .begin = begin_turn, .end = end_turn};
    connection->connections = connections;
    connection->session = memory_new(1, MAX(1, service->protocol->session_size));
    connection->useless_since_ms = clock_now_ms();
    uv_tcp_init(listener->loop, &connection->socket);
    connection->socket.data = connection;
    TAILQ_INSERT_TAIL(&connections->all, connection, siblings);
    connections->count++;
    if (uv_accept(listener, stream_of(connection)) != 0) {
        close_connection(connection);
        return;
    }
    uv_tcp_nodelay(&connection->socket, 1);
    uv_tcp_keepalive(&connection->socket, 1, 60);
    if (!is_admitted(connection)) {
        connection->is_refused = true;
        connection->phase = FINISHING;
    }
    if (connections->count > connections->settings->max_connections) {
        make_way(connections, connection);
    }
    advance(connection);
}

void connections_finish(struct connections *connections)
{
    connections->is_stopping = true;
    /* One that is closed meanwhile is not freed yet, and still leads to the next. */
    for (struct connection *next = TAILQ_FIRST(&connections->all); next != NULL;) {
        struct connection *connection = next;
        next = TAILQ_NEXT(connection, siblings);
        connection->phase = MAX(connection->phase, FINISHING);
        advance(connection);
    }
}

void connections_abort(struct connections *connections)
{
    while (!TAILQ_EMPTY(&connections->all)) {
        close_connection(TAILQ_FIRST(&connections->all));
    }
}
