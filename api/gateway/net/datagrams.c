#include "api/gateway/net/datagrams.h"

#define MAX_WAITING (4 * MIB)
#define ADDRESS_SIZE sizeof(struct sockaddr_in6)
#define HEADER_SIZE (ADDRESS_SIZE + 4)

static void begin_turn(struct client *client, struct turn *turn)
{
    struct datagrams *datagrams = (struct datagrams *)client;
    if (datagrams->answered == datagrams->requests.len) {
        struct buffer emptied = datagrams->requests;
        datagrams->requests = datagrams->incoming;
        datagrams->incoming = emptied;
        datagrams->incoming.len = datagrams->answered = 0;
    }
    turn->is_datagram = true;
    turn->session = datagrams->session;
    struct slice rest = slice_after(buffer_slice(&datagrams->requests), datagrams->answered);
    while (rest.len > 0 && turn->count < TURN_MAX_MESSAGES) {
        rest = slice_after(rest, ADDRESS_SIZE);
        slice_take_sized(&rest, &turn->messages[turn->count++]);
    }
}

static void advance(struct datagrams *datagrams)
{
    if (datagrams->client.has_turn) {
        return;
    }
    if (datagrams->is_stopping) {
        buffer_fini(&datagrams->incoming);
        buffer_fini(&datagrams->requests);
        free(datagrams->session);
        uv_close((uv_handle_t *)&datagrams->socket, NULL);
    } else if (datagrams->incoming.len > 0 || datagrams->answered < datagrams->requests.len) {
        dispatcher_queue(datagrams->dispatcher, &datagrams->client);
    }
}

/* A reply that the socket does not take is lost, as it might be on its way. */
static void end_turn(struct client *client, struct turn *turn)
{
    struct datagrams *datagrams = (struct datagrams *)client;
    for (size_t i = 0, start = 0; i < turn->done; start = turn->ends[i++]) {
        struct sockaddr_in6 sender;
        memcpy(&sender, turn->messages[i].data - HEADER_SIZE, ADDRESS_SIZE);
        if (turn->ends[i] > start) {
            uv_buf_t reply = {.base = turn->out.data + start, .len = turn->ends[i] - start};
            uv_udp_try_send(&datagrams->socket, &reply, 1, (struct sockaddr *)&sender);
        }
        datagrams->answered += HEADER_SIZE + turn->messages[i].len;
    }
    advance(datagrams);
}

static void give_room(uv_handle_t *handle, size_t suggested, uv_buf_t *room)
{
    static char largest[64 * KIB];
    *room = (uv_buf_t){.base = largest, .len = sizeof largest};
}

static void on_datagram(uv_udp_t *socket, ssize_t size, const uv_buf_t *room,
                        const struct sockaddr *sender, unsigned flags)
{
    struct datagrams *datagrams = socket->data;
    if (size > 0 && sender != NULL && datagrams->incoming.len < MAX_WAITING) {
        char *address = memset(buffer_extend(&datagrams->incoming, ADDRESS_SIZE), 0, ADDRESS_SIZE);
        memcpy(address, sender,
               sender->sa_family == AF_INET6 ? ADDRESS_SIZE : sizeof(struct sockaddr_in));
        buffer_append_sized(&datagrams->incoming, slice_of(room->base, (size_t)size));
        advance(datagrams);
    }
}

int datagrams_start(struct datagrams *datagrams, uv_loop_t *loop, const struct sockaddr *address,
                    struct dispatcher *dispatcher, const struct service *service)
{
    *datagrams = (struct datagrams){
        .client = {.service = service, .begin = begin_turn, .end = end_turn},
        .dispatcher = dispatcher,
        .session = memory_new(1, service->protocol->session_size),
    };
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
    advance(datagrams);
}
