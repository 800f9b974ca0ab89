#include "jobd/net/connections.h"

#include <pthread.h>
#include <sys/eventfd.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "api/system/clock.h"
#include "jobd/log.h"
#include "jobd/net/outbox.h"
#include "jobd/net/renewals.h"
#include "jobd/net/triage.h"
#include "jobd/net/valve.h"

#define MAX_RESERVED_BYTES (64 * MIB)
enum {
    BUCKETS = 1024,
    /* A client that takes no reply for this long is taken not to be reading. */
    PATIENCE_MS = 1000,
    /* While stopping: the same, and how long even a client that reads is waited for. */
    STOP_PATIENCE_MS = 2000,
    MAX_STOP_WAIT_MS = 30000,
    FAIR_SHARE = 64
};

struct connection {
    struct connections *owner;
    struct connection *next_in_bucket;
    struct connection *next_to_deliver;
    enum door door;
    struct buffer identity;

    struct call *calls;
    struct call **calls_end;
    size_t queued;
    /* The part of `queued` that is calls refused for want of room. */
    size_t refused;
    size_t largest;
    bool running;
    /* The descriptor of its latest call, and whether that has been shut for its sake. */
    int fd;
    bool held_back;
    bool dropped_calls;

    struct outbox outbox;
    /* For the replies that jobs keep for it. */
    size_t reserved;
    /* It is on the socket thread's list, where it stays until its outbox is empty. */
    bool delivering;
    /* The server is stopping and waits for it no longer: its calls run, but get no responses. */
    bool abandoned;
};

struct connections {
    struct pool *pool;
    struct dispatcher dispatcher;
    size_t max_queued;
    int wake_fd;

    pthread_mutex_t lock;
    pthread_cond_t idle;
    /* Calls that are waiting or running. */
    size_t calls;
    struct connection *buckets[BUCKETS];
    struct connection *to_deliver;
    struct renewals renewals;
    bool woken;
    /* When stopping began; 0 before that. */
    int64_t stop_ms;
    bool closed;
    /* The doors that do not answer are one connection each, and are held back as a whole. */
    bool door_is_held[DOORS];
};

struct connections *connections_new(struct pool *pool, struct dispatcher dispatcher,
                                    size_t max_queued, int wake_fd)
{
    struct connections *all = memory_new(1, sizeof *all);
    all->pool = pool;
    all->dispatcher = dispatcher;
    all->max_queued = max_queued;
    all->wake_fd = wake_fd;
    pthread_mutex_init(&all->lock, NULL);
    pthread_cond_init(&all->idle, NULL);
    return all;
}

static void connection_free(struct connection *connection)
{
    for (struct call *call = connection->calls, *next; call != NULL; call = next) {
        next = call->next;
        call_free(call);
    }
    outbox_fini(&connection->outbox);
    buffer_fini(&connection->identity);
    free(connection);
}

void connections_free(struct connections *all)
{
    for (size_t i = 0; i < BUCKETS; i++) {
        for (struct connection *at = all->buckets[i], *next; at != NULL; at = next) {
            next = at->next_in_bucket;
            connection_free(at);
        }
    }
    free(all);
}

/* The static functions below expect the lock to be held, unless they take it themselves. */

static struct connection **find(struct connections *all, enum door door, struct slice identity)
{
    struct connection **link = &all->buckets[XXH3_64bits(identity.data, identity.len) % BUCKETS];
    while (*link != NULL &&
           ((*link)->door != door || !slice_equal(buffer_slice(&(*link)->identity), identity))) {
        link = &(*link)->next_in_bucket;
    }
    return link;
}

static struct connection *find_or_add(struct connections *all, const struct route *route)
{
    struct connection **link = find(all, route->door, route_identity(route));
    if (*link == NULL) {
        struct connection *connection = memory_new(1, sizeof *connection);
        connection->owner = all;
        connection->door = route->door;
        buffer_set(&connection->identity, route_identity(route));
        connection->calls_end = &connection->calls;
        outbox_init(&connection->outbox);
        *link = connection;
    }
    return *link;
}

static void wake(struct connections *all)
{
    if (!all->woken) {
        all->woken = true;
        eventfd_write(all->wake_fd, 1);
    }
}

/* Its calls must wait until the client has read some responses. */
static bool is_backed_up(const struct connection *connection)
{
    return !connection->abandoned &&
           !outbox_has_room_for_response(&connection->outbox, connection->owner->max_queued);
}

static bool may_run(const struct connection *connection)
{
    return connection->calls != NULL && !is_backed_up(connection) && !connection->owner->closed;
}

static bool is_stalled(const struct connection *connection, int64_t patience_ms)
{
    return is_backed_up(connection) &&
           clock_now_ms() - connection->outbox.last_read_ms > patience_ms;
}

static bool is_over_limit(const struct connection *connection)
{
    /* What arrives while stopping is all carried out. It has an end: see valve_end_input. */
    return connection->queued > connection->owner->max_queued && connection->owner->stop_ms == 0;
}

/*
 * A client that does not read may be blocked in sending, and would wait for us as we wait for it.
 * So it is not held back: its further calls are taken in, and refused.
 */
static bool is_overflowing(const struct connection *connection)
{
    return is_over_limit(connection) && is_stalled(connection, PATIENCE_MS);
}

static void set_held_back(struct connection *connection, bool held_back)
{
    struct connections *all = connection->owner;
    if (!held_back && !connection->held_back) {
        return;
    }
    connection->held_back = held_back;
    if (door_answers(connection->door)) {
        (held_back ? valve_shut : valve_open)(connection->fd, connection);
    } else {
        all->door_is_held[connection->door] = held_back;
        wake(all);
    }
}

/* Holds the client back, and no other, for as long as too many of its calls wait. */
static void regulate(struct connection *connection)
{
    set_held_back(connection, is_over_limit(connection) && !is_overflowing(connection));
}

static void run_calls(void *argument);

/* Starts its next call if it can, and forgets the connection if it has nothing left. */
static void attend(struct connection *connection)
{
    struct connections *all = connection->owner;
    if (connection->running) {
        return;
    }
    if (may_run(connection)) {
        connection->running = true;
        pool_submit_as(all->pool, triage_work_kind(connection->calls), run_calls, connection);
    } else if (connection->calls == NULL && !connection->delivering && connection->reserved == 0) {
        *find(all, connection->door, buffer_slice(&connection->identity)) =
            connection->next_in_bucket;
        connection_free(connection);
    }
}

static struct call *take_call(struct connection *connection)
{
    struct call *call = connection->calls;
    connection->calls = call->next;
    if (connection->calls == NULL) {
        connection->calls_end = &connection->calls;
    }
    connection->queued -= call_size(call);
    connection->refused -= call->refusal == CALL_QUEUE_FULL ? call_size(call) : 0;
    regulate(connection);
    return call;
}

static void run_calls(void *argument)
{
    struct connection *connection = argument;
    struct connections *all = connection->owner;
    pthread_mutex_lock(&all->lock);
    for (int i = 0; i < FAIR_SHARE && may_run(connection); i++) {
        if (!pool_continue_as(all->pool, triage_work_kind(connection->calls))) {
            break;
        }
        struct call *call = take_call(connection);
        bool is_pointless = connection->abandoned && triage_only_reads(call);
        pthread_mutex_unlock(&all->lock);
        if (!is_pointless) {
            all->dispatcher.run(all->dispatcher.context, call);
        }
        /* Freeing large frames is slow, so it is not done under the lock. */
        message_fini(&call->message);
        pthread_mutex_lock(&all->lock);
        all->calls--;
        renewals_remove(call);
        call_free(call);
    }
    connection->running = false;
    attend(connection);
    if (all->calls == 0) {
        pthread_cond_broadcast(&all->idle);
    }
    pthread_mutex_unlock(&all->lock);
}

/* Refusals take memory too. A client that has earned a limit's worth of them gets no more. */
static bool admit(struct connection *connection, struct call *call)
{
    if (connection->held_back || !is_overflowing(connection)) {
        return true;
    }
    if (connection->refused <= connection->owner->max_queued + connection->largest) {
        call_refuse(call, CALL_QUEUE_FULL);
        connection->refused += call_size(call);
        return true;
    }
    if (!connection->dropped_calls) {
        connection->dropped_calls = true;
        log_write(LOG_WARNING, "a client keeps sending without reading; its requests are dropped");
    }
    return false;
}

static void post(struct connection *connection, struct reply *reply)
{
    struct connections *all = connection->owner;
    if (connection->abandoned) {
        reply_free(reply);
        return;
    }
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
    post(find_or_add(all, &reply->route), reply);
    wake(all);
    pthread_mutex_unlock(&all->lock);
}

bool connections_reserve(struct connections *all, const struct route *route, size_t size)
{
    pthread_mutex_lock(&all->lock);
    struct connection *connection = find_or_add(all, route);
    bool room = connection->reserved < MAX_RESERVED_BYTES;
    connection->reserved += room ? size : 0;
    pthread_mutex_unlock(&all->lock);
    return room;
}

void connections_unreserve(struct connections *all, const struct route *route, size_t size)
{
    pthread_mutex_lock(&all->lock);
    struct connection *connection = find_or_add(all, route);
    connection->reserved -= size;
    attend(connection);
    pthread_mutex_unlock(&all->lock);
}

bool connections_may_push(struct connections *all, const struct route *route)
{
    pthread_mutex_lock(&all->lock);
    const struct connection *connection = *find(all, route->door, route_identity(route));
    bool room = connection == NULL || outbox_has_room_for_chunk(&connection->outbox);
    pthread_mutex_unlock(&all->lock);
    return room;
}

/* On a thread of libzmq. The connection is still there, because its outbox is not empty. */
static void end_transit(struct connection *connection, enum traffic traffic, size_t size)
{
    struct connections *all = connection->owner;
    pthread_mutex_lock(&all->lock);
    if (is_backed_up(connection)) {
        wake(all);
    }
    outbox_end_transit(&connection->outbox, traffic, size);
    pthread_mutex_unlock(&all->lock);
}

static void end_transit_of_response(void *connection, size_t size)
{
    end_transit(connection, TRAFFIC_RESPONSES, size);
}

static void end_transit_of_chunk(void *connection, size_t size)
{
    end_transit(connection, TRAFFIC_PUSHED, size);
}

/*
 * Sends the first reply, unless libzmq has no room for it. Lets go of the lock meanwhile, which is
 * safe because only the socket thread takes replies out of an outbox.
 */
static bool deliver_first(struct connection *connection, void *socket)
{
    struct outbox *outbox = &connection->outbox;
    struct reply *reply = outbox->first;
    enum traffic traffic = outbox_traffic_of(reply);
    size_t size = reply_size(reply);
    size_t watched = size >= TRANSIT_MIN_BYTES ? size : 0;
    transit_callback *done =
        traffic == TRAFFIC_PUSHED ? end_transit_of_chunk : end_transit_of_response;
    /* Counted first, since its transit may end before this has the lock again. */
    outbox->in_transit[traffic] += watched;

    pthread_mutex_unlock(&connection->owner->lock);
    enum delivery delivery = reply_deliver(reply, socket, watched > 0 ? done : NULL, connection);
    if (delivery != PEER_IS_FULL) {
        message_fini(&reply->body);
    }
    pthread_mutex_lock(&connection->owner->lock);

    if (delivery != DELIVERED) {
        outbox->in_transit[traffic] -= watched;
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
            wake(connection->owner);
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
    if (stop_ms == 0 || connection->calls == NULL || !is_backed_up(connection)) {
        return false;
    }
    int64_t waited_ms = clock_now_ms() - stop_ms;
    return waited_ms > MAX_STOP_WAIT_MS ||
           (waited_ms > STOP_PATIENCE_MS && is_stalled(connection, STOP_PATIENCE_MS));
}

void connections_deliver(struct connections *all, const struct sockets *sockets)
{
    pthread_mutex_lock(&all->lock);
    all->woken = false;
    struct connection *batch = all->to_deliver;
    all->to_deliver = NULL;
    for (struct connection *connection = batch, *next; connection != NULL; connection = next) {
        next = connection->next_to_deliver;
        deliver(connection, sockets->at[connection->door]);
        if (holds_up_the_stop(connection)) {
            connection->abandoned = true;
            log_write(LOG_WARNING, "a client does not read; its last requests get no responses");
        }
        regulate(connection);
        connection->delivering = !outbox_is_empty(&connection->outbox);
        if (connection->delivering) {
            connection->next_to_deliver = all->to_deliver;
            all->to_deliver = connection;
        }
        attend(connection);
    }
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
            !is_backed_up(connection) && !connection->abandoned);
}

/* Spares a call two trips between threads, if nothing of its connection is ahead of it. */
static bool answer_at_once(struct connections *all, const struct call *call, void *socket)
{
    pthread_mutex_lock(&all->lock);
    bool is_first = !all->closed &&
                    has_nothing_ahead(*find(all, call->route.door, route_identity(&call->route)));
    pthread_mutex_unlock(&all->lock);
    struct reply *reply =
        is_first ? all->dispatcher.try_at_once(all->dispatcher.context, call) : NULL;
    if (reply == NULL) {
        return false;
    }
    if (reply_size(reply) < TRANSIT_MIN_BYTES &&
        reply_deliver(reply, socket, NULL, NULL) != PEER_IS_FULL) {
        reply_free(reply);
        return true;
    }
    pthread_mutex_lock(&all->lock);
    struct connection *connection = find_or_add(all, &reply->route);
    post(connection, reply);
    deliver(connection, socket);
    pthread_mutex_unlock(&all->lock);
    return true;
}

void connections_accept(struct connections *all, struct call *call, void *socket)
{
    call->connections = all;
    if (answer_at_once(all, call, socket)) {
        call_free(call);
        return;
    }
    pthread_mutex_lock(&all->lock);
    struct connection *connection = find_or_add(all, &call->route);
    if (door_answers(connection->door) && call->fd != connection->fd) {
        /* A client that chooses its own identity can come back on another descriptor. */
        set_held_back(connection, false);
        connection->fd = call->fd;
    }
    if (admit(connection, call)) {
        if (connection->calls != NULL) {
            call_compact(call);
        }
        *connection->calls_end = call;
        connection->calls_end = &call->next;
        all->calls++;
        renewals_add(&all->renewals, call);
        connection->queued += call_size(call);
        connection->largest = MAX(connection->largest, call_size(call));
        regulate(connection);
        attend(connection);
    } else {
        call_free(call);
    }
    pthread_mutex_unlock(&all->lock);
}

bool connections_have_room(struct connections *all, enum door door)
{
    if (door_answers(door)) {
        return true;
    }
    pthread_mutex_lock(&all->lock);
    bool room = !all->door_is_held[door];
    pthread_mutex_unlock(&all->lock);
    return room;
}

bool connections_will_renew(struct connections *all, uint64_t apid, const char *submitter,
                            int64_t lease_ms)
{
    pthread_mutex_lock(&all->lock);
    bool found = false;
    const struct call *call = NULL;
    while (!found && (call = renewals_next(&all->renewals, apid, call)) != NULL) {
        const struct caller *caller = &call->caller;
        found = (caller->role == ROLE_ADMIN || strcmp(caller->key.text, submitter) == 0) &&
                !is_stalled(find_or_add(all, &call->route), MAX(lease_ms, PATIENCE_MS));
    }
    pthread_mutex_unlock(&all->lock);
    return found;
}

void connections_begin_stop(struct connections *all)
{
    pthread_mutex_lock(&all->lock);
    all->stop_ms = clock_now_ms();
    memset(all->door_is_held, 0, sizeof all->door_is_held);
    pthread_mutex_unlock(&all->lock);
}

void connections_close(struct connections *all)
{
    pthread_mutex_lock(&all->lock);
    while (all->calls > 0) {
        pthread_cond_wait(&all->idle, &all->lock);
    }
    all->closed = true;
    pthread_mutex_unlock(&all->lock);
}
