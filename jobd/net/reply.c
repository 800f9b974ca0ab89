#include "jobd/net/reply.h"

#include <errno.h>

#include "api/common/transport/log.h"
#include "jobd/net/connections.h"

/* About what a job's entry takes as a message. */
#define EXPECTED_BODY_BYTES (4 * KIB)

struct slice route_identity(const struct route *route)
{
    struct slice rest = buffer_slice(&route->envelope);
    struct slice identity = {0};
    slice_take_sized(&rest, &identity);
    return identity;
}

struct reply *reply_new(struct connections *connections, const struct route *route, uint8_t type,
                        struct slice id)
{
    struct reply *reply = memory_new(1, sizeof *reply);
    reply->connections = connections;
    reply->route.listener = route->listener;
    buffer_set(&reply->route.envelope, buffer_slice(&route->envelope));
    reply->type = type;
    buffer_set(&reply->id, id);
    return reply;
}

bool reply_reserve(struct reply *reply)
{
    size_t size = reply_size(reply) + EXPECTED_BODY_BYTES;
    bool ok = connections_reserve(reply->connections, &reply->route, size);
    reply->reserved = ok ? size : 0;
    return ok;
}

static void unreserve(struct reply *reply)
{
    if (reply->reserved > 0) {
        connections_unreserve(reply->connections, &reply->route, reply->reserved);
        reply->reserved = 0;
    }
}

void reply_free(struct reply *reply)
{
    if (reply != NULL) {
        unreserve(reply);
        message_fini(&reply->body);
        buffer_fini(&reply->id);
        buffer_fini(&reply->route.envelope);
        free(reply);
    }
}

void reply_send(struct reply *reply)
{
    if (reply == NULL) {
        return;
    }
    unreserve(reply);
    if (listener_answers(reply->route.listener)) {
        connections_post(reply->connections, reply);
    } else {
        reply_free(reply);
    }
}

void reply_send_error(struct reply *reply, uint64_t apid, const struct error *error)
{
    if (reply == NULL) {
        return;
    }
    if (error->kind == ERROR_STORAGE) {
        log_write(LOG_ERROR, "%s request: %s", request_name(reply->type), error->message);
    } else {
        /* Where there is no response, the log is the only one to tell. */
        log_write(listener_answers(reply->route.listener) ? LOG_DEBUG : LOG_WARNING,
                  "%s request refused: %s", request_name(reply->type), error->message);
    }
    message_fini(&reply->body);
    if (reply->type == YAKJOB_SERVER_INFO) {
        /* A server-info response has no status byte, so it cannot carry an error. */
        reply->type = YAKJOB_PROTOCOL_ERROR;
    }
    reply->status = request_error_status(reply->type, error->kind);
    if (reply->type == YAKJOB_START_MAP || reply->type == YAKJOB_RERUN) {
        message_add_u64(&reply->body, apid);
    }
    message_add_error(&reply->body, error);
    reply_send(reply);
}

size_t reply_size(const struct reply *reply)
{
    return sizeof *reply + reply->route.envelope.len + reply->id.len + reply->body.size +
           (reply->body.capacity - reply->body.count) * sizeof(zmq_msg_t);
}

static void add_header(struct message *message, const struct reply *reply)
{
    struct buffer header = {0};
    const char start[] = {YAKJOB_MAGIC, YAKJOB_PROTOCOL_VERSION, (char)reply->type};
    buffer_append(&header, slice_of(start, sizeof start));
    buffer_append(&header, slice_of(&reply->status, reply->type == YAKJOB_SERVER_INFO ? 8 : 1));
    buffer_append(&header, buffer_slice(&reply->id));
    message_add(message, buffer_slice(&header));
    buffer_fini(&header);
}

enum delivery reply_deliver(struct reply *reply, void *socket, in_flight_callback *done,
                            void *context)
{
    struct slice rest = buffer_slice(&reply->route.envelope);
    struct slice frame = {0};
    slice_take_sized(&rest, &frame);
    if (zmq_send(socket, frame.data, frame.len, ZMQ_DONTWAIT | ZMQ_SNDMORE) < 0) {
        return errno == EHOSTUNREACH ? PEER_IS_GONE : PEER_IS_FULL;
    }
    while (slice_take_sized(&rest, &frame)) {
        zmq_send(socket, frame.data, frame.len, ZMQ_DONTWAIT | ZMQ_SNDMORE);
    }
    zmq_msg_t header_frame;
    struct message header = {.frames = &header_frame, .capacity = 1};
    add_header(&header, reply);
    bool has_body = reply->body.count > 0;
    if (done != NULL) {
        in_flight_watch(has_body ? &reply->body : &header, done, context, reply_size(reply));
    }
    zmq_msg_send(&header_frame, socket, ZMQ_DONTWAIT | (has_body ? ZMQ_SNDMORE : 0));
    zmq_msg_close(&header_frame);
    message_send_rest(&reply->body, socket);
    return DELIVERED;
}
