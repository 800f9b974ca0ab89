#include "jobd/net/call.h"

#include "api/common/transport/address.h"

/* Proxies and REQ's correlation put short frames before the empty delimiter. */
enum {
    MAX_ENVELOPE_FRAMES = 8,
    MAX_ENVELOPE_FRAME_SIZE = 255,
    MAX_HEADER_KEPT = 512,
    RECEIVE_BUFFER_SIZE = 8192
};

/* The index of the header: after the first empty frame if there is an envelope, else 0. */
static size_t find_header(const struct message *message)
{
    for (size_t i = 0; i < MIN(message->count, MAX_ENVELOPE_FRAMES); i++) {
        struct slice frame = message_frame(message, i);
        bool header_follows =
            i + 1 < message->count && request_has_magic(message_frame(message, i + 1));
        if (frame.len == 0) {
            return i == 0 || header_follows ? i + 1 : 0;
        }
        bool is_request_number = i == 0 && frame.len == 4 && message->count > 2 &&
                                 message_frame(message, 1).len == 0 &&
                                 request_has_magic(message_frame(message, 2));
        if ((request_has_magic(frame) && !is_request_number) ||
            frame.len > MAX_ENVELOPE_FRAME_SIZE) {
            break;
        }
    }
    return 0;
}

static void split_envelope(struct call *call)
{
    struct message *message = &call->message;
    size_t header = find_header(message);
    for (size_t i = 0; i < header; i++) {
        buffer_append_sized(&call->route.envelope, message_frame(message, i));
    }
    message_drop_front(message, header);
}

/* Without keys, whoever can connect may write, and those on this machine may do everything. */
static struct caller identify(const struct sockets *sockets, enum listener listener,
                              const zmq_msg_t *frame)
{
    if (sockets->access == NULL) {
        const char *peer =
            sockets->local[listener] ? "localhost" : zmq_msg_gets(frame, "Peer-Address");
        bool local = peer != NULL && address_peer_is_local(peer);
        return (struct caller){.role = local ? ROLE_ADMIN : ROLE_WRITE};
    }
    const char *user_id = zmq_msg_gets(frame, "User-Id");
    if (user_id == NULL && listener == LISTENER_SUB && sockets->takes_multicast) {
        return (struct caller){.role = ROLE_WRITE};
    }
    return access_identify(sockets->access, user_id);
}

struct call *call_receive(const struct sockets *sockets, enum listener listener, size_t max_size)
{
    void *socket = sockets->at[listener];
    zmq_msg_t frame;
    zmq_msg_init(&frame);
    if (zmq_msg_recv(&frame, socket, ZMQ_DONTWAIT) < 0) {
        return NULL;
    }
    struct call *call = memory_new(1, sizeof *call);
    call->route.listener = listener;
    if (listener_answers(listener)) {
        buffer_append_sized(&call->route.envelope,
                            slice_of(zmq_msg_data(&frame), zmq_msg_size(&frame)));
        zmq_msg_recv(&frame, socket, ZMQ_DONTWAIT);
    }
    call->fd = zmq_msg_get(&frame, ZMQ_SRCFD);
    call->caller = identify(sockets, listener, &frame);
    /* libzmq delivers a message whole, so the other frames are there. */
    for (bool more = true; more;) {
        more = zmq_msg_more(&frame);
        if (call->message.size <= max_size) {
            message_adopt(&call->message, &frame);
        }
        more = more && zmq_msg_recv(&frame, socket, ZMQ_DONTWAIT) >= 0;
    }
    zmq_msg_close(&frame);

    bool too_large = call->message.size > max_size;
    split_envelope(call);
    if (too_large) {
        call_refuse(call, CALL_TOO_LARGE);
    }
    return call;
}

void call_free(struct call *call)
{
    message_fini(&call->message);
    buffer_fini(&call->route.envelope);
    free(call);
}

void call_refuse(struct call *call, enum call_refusal refusal)
{
    struct message header = {0};
    if (call->message.count > 0) {
        struct slice frame = message_frame(&call->message, 0);
        header.frames = memory_new(1, sizeof *header.frames);
        header.capacity = 1;
        message_add(&header, slice_of(frame.data, MIN(frame.len, MAX_HEADER_KEPT)));
    }
    message_fini(&call->message);
    call->message = header;
    call->refusal = refusal;
}

/* A frame that fits in libzmq's receive buffer points into it, and keeps all of it alive. */
void call_compact(struct call *call)
{
    if (call->refusal != CALL_ACCEPTED || call->message.size >= RECEIVE_BUFFER_SIZE) {
        return;
    }
    struct message copy = {0};
    message_reserve(&copy, call->message.count);
    for (size_t i = 0; i < call->message.count; i++) {
        message_add(&copy, message_frame(&call->message, i));
    }
    message_fini(&call->message);
    call->message = copy;
}

size_t call_size(const struct call *call)
{
    size_t unused_frames = call->message.capacity - call->message.count;
    return sizeof *call + call->route.envelope.len + call->message.size +
           unused_frames * sizeof(zmq_msg_t);
}
