#include "jobd/net/reply.h"

#include <errno.h>

#include "jobd/log.h"
#include "jobd/net/connections.h"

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
    reply->route.door = route->door;
    buffer_set(&reply->route.envelope, buffer_slice(&route->envelope));
    reply->type = type;
    buffer_set(&reply->id, id);
    return reply;
}

void reply_free(struct reply *reply)
{
    if (reply != NULL) {
        message_fini(&reply->body);
        buffer_fini(&reply->id);
        buffer_fini(&reply->route.envelope);
        free(reply);
    }
}

void reply_send(struct reply *reply)
{
    if (door_answers(reply->route.door)) {
        connections_post(reply->connections, reply);
    } else {
        reply_free(reply);
    }
}

void reply_send_error(struct reply *reply, uint64_t apid, const struct error *error)
{
    if (error->kind == ERROR_STORAGE) {
        log_write(LOG_ERROR, "%s request: %s", request_name(reply->type), error->message);
    } else {
        /* Where there is no response, the log is the only one to tell. */
        log_write(door_answers(reply->route.door) ? LOG_DEBUG : LOG_WARNING,
                  "%s request refused: %s", request_name(reply->type), error->message);
    }
    message_fini(&reply->body);
    if (reply->type == YAKJOB_SERVER_INFO) {
        /* Its own header has no room for a status. */
        reply->type = YAKJOB_PROTOCOL_ERROR;
    }
    reply->status = request_error_status(reply->type, error->kind);
    if (reply->type == YAKJOB_START_MAP) {
        message_add_u64(&reply->body, apid);
    }
    message_add_string(&reply->body, error->message);
    reply_send(reply);
}

enum delivery reply_deliver(struct reply *reply, void *socket)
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
    struct buffer header = {0};
    const char start[] = {YAKJOB_MAGIC, YAKJOB_PROTOCOL_VERSION, (char)reply->type};
    buffer_append(&header, slice_of(start, sizeof start));
    buffer_append(&header, slice_of(&reply->status, reply->type == YAKJOB_SERVER_INFO ? 8 : 1));
    buffer_append(&header, buffer_slice(&reply->id));
    zmq_send(socket, header.data, header.len,
             ZMQ_DONTWAIT | (reply->body.count > 0 ? ZMQ_SNDMORE : 0));
    buffer_fini(&header);
    message_send_rest(&reply->body, socket);
    return DELIVERED;
}
