/* The sending half of connections.h: how replies get from any thread to their client's socket. */
#include <unistd.h>

#include "api/common/base/clock.h"
#include "api/common/base/locks.h"
#include "api/common/transport/log.h"
#include "jobd/net/connections_private.h"

#define MAX_RESERVED_BYTES (64 * MIB)
enum {
    /* While stopping: how long a client is waited for if it reads nothing, and if it reads. */
    STOP_PATIENCE_MS = 2000,
    MAX_STOP_WAIT_MS = 30000,
    ROOM_POLL_US = 5000
};

/* The static functions expect the lock to be held, unless they take it themselves. */

static void post(struct connection *connection, struct reply *reply)
{
    assert(mutex_is_mine(&connection->owner->lock));
    struct connections *all = connection->owner;
    if (connection->abandoned) {
        reply_free(reply);
        return;
    }
    all->unread.total += reply_size(reply);
    outbox_add(&connection->outbox, reply);
    if (!connection->delivering) {
        connection->delivering = true;
        connection->next_to_deliver = all->to_deliver;
        all->to_deliver = connection;
    }
}

void connections_post(struct connections *all, struct reply *reply)
{
    pthread_mutex_lock(&all->lock);
    post(connection_find_or_add(all, &reply->route), reply);
    connections_wake(all);
    pthread_mutex_unlock(&all->lock);
}

bool connections_reserve(struct connections *all, const struct route *route, size_t size)
{
    pthread_mutex_lock(&all->lock);
    struct connection *connection = connection_find_or_add(all, route);
    bool room = connection->reserved < MAX_RESERVED_BYTES;
    connection->reserved += room ? size : 0;
    pthread_mutex_unlock(&all->lock);
    return room;
}

void connections_unreserve(struct connections *all, const struct route *route, size_t size)
{
    pthread_mutex_lock(&all->lock);
    struct connection *connection = connection_find_or_add(all, route);
    connection->reserved -= size;
    connection_attend(connection);
    pthread_mutex_unlock(&all->lock);
}

/* What the clients have yet to read that have taken nothing since `since_ms`. */
static struct unread count_unread(const struct connections *all, int64_t since_ms)
{
    assert(mutex_is_mine(&all->lock));
    struct unread unread = {0};
    for (const struct connection *at = all->to_deliver; at != NULL; at = at->next_to_deliver) {
        size_t bytes = 0;
        for (int kind = 0; at->outbox.last_read_ms < since_ms && kind < TRAFFIC_KINDS; kind++) {
            bytes += at->outbox.waiting[kind] + at->outbox.in_flight[kind];
        }
        unread.total += bytes;
        unread.most = MAX(unread.most, bytes);
    }
    return unread;
}

/* One response can be larger than the share. Its client alone must not keep the others waiting. */
static bool fills_the_share(const struct connections *all, struct unread unread)
{
    return unread.total - unread.most > all->plan.unread_responses;
}

bool connections_await_room(struct connections *all)
{
    pthread_mutex_lock(&all->lock);
    while (fills_the_share(all, all->unread) &&
           !fills_the_share(all, count_unread(all, clock_now_ms() - PATIENCE_MS))) {
        pthread_mutex_unlock(&all->lock);
        usleep(ROOM_POLL_US);
        pthread_mutex_lock(&all->lock);
    }
    bool room = !fills_the_share(all, all->unread);
    pthread_mutex_unlock(&all->lock);
    return room;
}

size_t connections_held_bytes(struct connections *all)
{
    pthread_mutex_lock(&all->lock);
    size_t bytes = all->queued + all->unread.total;
    pthread_mutex_unlock(&all->lock);
    return bytes;
}

bool connections_may_push(struct connections *all, const struct route *route)
{
    pthread_mutex_lock(&all->lock);
    const struct connection *connection =
        *connection_find(all, route->listener, route_identity(route));
    bool room = connection == NULL || outbox_has_room_for_chunk(&connection->outbox);
    pthread_mutex_unlock(&all->lock);
    return room;
}

/* On a thread of libzmq. The connection is still there, because its outbox is not empty. */
static void note_written(struct connection *connection, enum traffic traffic, size_t size)
{
    struct connections *all = connection->owner;
    pthread_mutex_lock(&all->lock);
    if (connection_is_backed_up(connection)) {
        connections_wake(all);
    }
    outbox_note_written(&connection->outbox, traffic, size);
    pthread_mutex_unlock(&all->lock);
}

static void note_written_of_response(void *connection, size_t size)
{
    note_written(connection, TRAFFIC_RESPONSES, size);
}

static void note_written_of_chunk(void *connection, size_t size)
{
    note_written(connection, TRAFFIC_PUSHED, size);
}

/*
 * Sends the first reply, unless libzmq has no room for it. Lets go of the lock meanwhile, which is
 * safe because only the socket thread takes replies out of an outbox.
 */
static bool deliver_first(struct connection *connection, void *socket)
{
    assert(mutex_is_mine(&connection->owner->lock));
    struct outbox *outbox = &connection->outbox;
    struct reply *reply = outbox->first;
    enum traffic traffic = outbox_traffic_of(reply);
    size_t size = reply_size(reply);
    size_t watched = size >= IN_FLIGHT_MIN_BYTES ? size : 0;
    in_flight_callback *done =
        traffic == TRAFFIC_PUSHED ? note_written_of_chunk : note_written_of_response;
    /* Counted first, since libzmq may be done with it before this has the lock again. */
    outbox->in_flight[traffic] += watched;

    pthread_mutex_unlock(&connection->owner->lock);
    enum delivery delivery = reply_deliver(reply, socket, watched > 0 ? done : NULL, connection);
    if (delivery != PEER_IS_FULL) {
        message_fini(&reply->body);
    }
    pthread_mutex_lock(&connection->owner->lock);

    if (delivery != DELIVERED) {
        outbox->in_flight[traffic] -= watched;
    }
    if (delivery != PEER_IS_FULL) {
        outbox_remove_first(outbox, size);
    }
    return delivery != PEER_IS_FULL;
}

static void deliver(struct connection *connection, void *socket)
{
    for (int i = 0; connection->outbox.first != NULL; i++) {
        if (i == FAIR_SHARE) {
            connections_wake(connection->owner);
            return;
        }
        if (!deliver_first(connection, socket)) {
            return;
        }
    }
}

static bool holds_up_the_stop(const struct connection *connection)
{
    int64_t stop_ms = connection->owner->stop_ms;
    if (stop_ms == 0 || connection->calls == NULL || !connection_is_backed_up(connection)) {
        return false;
    }
    int64_t waited_ms = clock_now_ms() - stop_ms;
    return waited_ms > MAX_STOP_WAIT_MS ||
           (waited_ms > STOP_PATIENCE_MS && connection_is_stalled(connection, STOP_PATIENCE_MS));
}

void connections_deliver(struct connections *all, const struct sockets *sockets)
{
    pthread_mutex_lock(&all->lock);
    all->woken = false;
    struct connection *batch = all->to_deliver;
    all->to_deliver = NULL;
    for (struct connection *connection = batch, *next; connection != NULL; connection = next) {
        next = connection->next_to_deliver;
        deliver(connection, sockets->at[connection->listener]);
        if (holds_up_the_stop(connection)) {
            connection->abandoned = true;
            log_write(LOG_WARNING, "a client does not read; its last requests get no responses");
        }
        connection_regulate(connection);
        connection->delivering = !outbox_is_empty(&connection->outbox);
        if (connection->delivering) {
            connection->next_to_deliver = all->to_deliver;
            all->to_deliver = connection;
        }
        connection_attend(connection);
    }
    all->unread = count_unread(all, INT64_MAX);
    pthread_mutex_unlock(&all->lock);
}

bool connections_have_unread(struct connections *all)
{
    pthread_mutex_lock(&all->lock);
    bool unread = all->to_deliver != NULL;
    pthread_mutex_unlock(&all->lock);
    return unread;
}

int64_t connections_last_read_ms(struct connections *all)
{
    pthread_mutex_lock(&all->lock);
    int64_t latest = 0;
    for (const struct connection *at = all->to_deliver; at != NULL; at = at->next_to_deliver) {
        latest = MAX(latest, at->outbox.last_read_ms);
    }
    pthread_mutex_unlock(&all->lock);
    return latest;
}

static bool has_nothing_ahead(const struct connection *connection)
{
    return connection == NULL ||
           (connection->calls == NULL && !connection->running && connection->outbox.first == NULL &&
            !connection_is_backed_up(connection) && !connection->abandoned);
}

bool delivery_answer_at_once(struct connections *all, const struct call *call, void *socket)
{
    pthread_mutex_lock(&all->lock);
    bool is_first = !all->closed && has_nothing_ahead(*connection_find(
                                        all, call->route.listener, route_identity(&call->route)));
    pthread_mutex_unlock(&all->lock);
    struct reply *reply =
        is_first ? all->dispatcher.try_at_once(all->dispatcher.context, call) : NULL;
    if (reply == NULL) {
        return false;
    }
    if (reply_size(reply) < IN_FLIGHT_MIN_BYTES &&
        reply_deliver(reply, socket, NULL, NULL) != PEER_IS_FULL) {
        reply_free(reply);
        return true;
    }
    pthread_mutex_lock(&all->lock);
    struct connection *connection = connection_find_or_add(all, &reply->route);
    post(connection, reply);
    deliver(connection, socket);
    pthread_mutex_unlock(&all->lock);
    return true;
}
