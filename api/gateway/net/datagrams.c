#include "api/gateway/net/datagrams.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

/* Of one queue's requests, and of the socket's replies. */
#define MAX_WAITING (4 * MIB)
#define ADDRESS_SIZE sizeof(struct sockaddr_in6)
#define HEADER_SIZE (ADDRESS_SIZE + 4)

static void begin_turn(struct client *client, struct turn *turn)
{
    struct datagram_queue *queue = (struct datagram_queue *)client;
    if (queue->requests.len == 0) {
        queue->requests = queue->incoming;
        queue->incoming = (struct buffer){0};
    }
    turn->is_datagram = true;
    turn->session = queue->session;
    struct slice rest = slice_after(buffer_slice(&queue->requests), queue->answered);
    while (rest.len > 0 && turn->count < TURN_MAX_MESSAGES) {
        rest = slice_after(rest, ADDRESS_SIZE);
        slice_take_sized(&rest, &turn->messages[turn->count++]);
    }
}

static void advance(struct datagram_queue *queue)
{
    struct datagrams *datagrams = queue->datagrams;
    if (queue->client.has_turn) {
        return;
    }
    if (datagrams->is_stopping) {
        buffer_fini(&queue->incoming);
        buffer_fini(&queue->requests);
        free(queue->session);
        if (--datagrams->open_queues == 0) {
            uv_close((uv_handle_t *)&datagrams->socket, NULL);
        }
    } else if (queue->incoming.len > 0 || queue->requests.len > 0) {
        dispatcher_queue(datagrams->dispatcher, &queue->client);
    }
}

static void on_sent(uv_udp_send_t *sending, int status)
{
    free(sending);
}

/* A reply waits while the socket's buffer is full, since libnmdb never asks again. */
static void send_reply(uv_udp_t *socket, uv_buf_t reply, const struct sockaddr *receiver)
{
    size_t waiting = uv_udp_get_send_queue_size(socket) +
                     uv_udp_get_send_queue_count(socket) * sizeof(uv_udp_send_t);
    if (uv_udp_try_send(socket, &reply, 1, receiver) != UV_EAGAIN || waiting >= MAX_WAITING) {
        return;
    }
    uv_udp_send_t *sending = memory_resize(NULL, sizeof *sending + reply.len);
    reply.base = memcpy(sending + 1, reply.base, reply.len);
    if (uv_udp_send(sending, socket, &reply, 1, receiver, on_sent) != 0) {
        free(sending);
    }
}

static void end_turn(struct client *client, struct turn *turn)
{
    struct datagram_queue *queue = (struct datagram_queue *)client;
    for (size_t i = 0, start = 0; i < turn->done; start = turn->ends[i++]) {
        struct sockaddr_in6 sender;
        memcpy(&sender, turn->messages[i].data - HEADER_SIZE, ADDRESS_SIZE);
        if (turn->ends[i] > start) {
            uv_buf_t reply = {.base = turn->out.data + start, .len = turn->ends[i] - start};
            send_reply(&queue->datagrams->socket, reply, (struct sockaddr *)&sender);
        }
        queue->answered += HEADER_SIZE + turn->messages[i].len;
    }
    if (queue->answered == queue->requests.len) {
        buffer_fini(&queue->requests);
        queue->answered = 0;
    }
    advance(queue);
}

static void give_room(uv_handle_t *handle, size_t suggested, uv_buf_t *room)
{
    static char largest[64 * KIB];
    *room = (uv_buf_t){.base = largest, .len = sizeof largest};
}

/* The reply does not wait for room, which is for those who are admitted. */
static void deny(struct datagram_queue *queue, struct slice datagram, const struct sockaddr *sender)
{
    struct buffer out = {0};
    queue->client.service->protocol->deny(datagram, &out);
    if (out.len > 0) {
        uv_buf_t reply = {.base = out.data, .len = out.len};
        uv_udp_try_send(&queue->datagrams->socket, &reply, 1, sender);
    }
    buffer_fini(&out);
}

static void on_datagram(uv_udp_t *socket, ssize_t size, const uv_buf_t *room,
                        const struct sockaddr *sender, unsigned flags)
{
    if (size <= 0 || sender == NULL) {
        return;
    }
    char address[ADDRESS_SIZE] = {0};
    memcpy(address, sender,
           sender->sa_family == AF_INET6 ? ADDRESS_SIZE : sizeof(struct sockaddr_in));
    struct datagrams *datagrams = socket->data;
    struct datagram_queue *queue =
        &datagrams->queues[XXH3_64bits(address, sizeof address) % DATAGRAM_QUEUES];
    struct error error;
    if (!admission_check_datagram(datagrams->admission, datagrams->address, sender, &error)) {
        deny(queue, slice_of(room->base, (size_t)size), sender);
    } else if (queue->incoming.len + queue->requests.len < MAX_WAITING) {
        buffer_append(&queue->incoming, slice_of(address, sizeof address));
        buffer_append_sized(&queue->incoming, slice_of(room->base, (size_t)size));
        advance(queue);
    }
}

int datagrams_start(struct datagrams *datagrams, uv_loop_t *loop, const struct sockaddr *address,
                    struct dispatcher *dispatcher, struct admission *admission,
                    const struct service *service)
{
    *datagrams = (struct datagrams){.dispatcher = dispatcher,
                                    .admission = admission,
                                    .address = address,
                                    .open_queues = DATAGRAM_QUEUES};
    for (size_t i = 0; i < DATAGRAM_QUEUES; i++) {
        datagrams->queues[i] = (struct datagram_queue){
            .client = {.service = service, .begin = begin_turn, .end = end_turn},
            .datagrams = datagrams,
            .session = memory_new(1, service->protocol->session_size),
        };
    }
    uv_udp_init(loop, &datagrams->socket);
    datagrams->socket.data = datagrams;
    int status = uv_udp_bind(&datagrams->socket, address, 0);
    if (status == 0) {
        uv_recv_buffer_size((uv_handle_t *)&datagrams->socket, &(int){MAX_WAITING});
        status = uv_udp_recv_start(&datagrams->socket, give_room, on_datagram);
    }
    return status;
}

void datagrams_stop(struct datagrams *datagrams)
{
    uv_udp_recv_stop(&datagrams->socket);
    datagrams->is_stopping = true;
    for (size_t i = 0; i < DATAGRAM_QUEUES; i++) {
        advance(&datagrams->queues[i]);
    }
}
