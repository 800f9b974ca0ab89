#include "jobd/net/connections.h"

#include <sys/eventfd.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "api/common/base/clock.h"
#include "api/common/base/locks.h"
#include "api/common/transport/log.h"
#include "jobd/net/classify.h"
#include "jobd/net/connections_private.h"
#include "jobd/sockets/backpressure.h"

/* What one connection may have waiting while all together have too much. */
#define CROWDED_QUEUE_BYTES MIB
enum {
    MIN_RENEWAL_PATIENCE_MS = 1000
};

struct connections *connections_new(struct pool *pool, struct dispatcher dispatcher,
                                    const struct config *config, int wake_fd)
{
    struct connections *all = memory_new(1, sizeof *all);
    all->pool = pool;
    all->dispatcher = dispatcher;
    all->max_queued = config->max_queued_mb * MIB;
    all->plan = memory_plan_of(config);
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

/* The functions below expect the lock to be held, unless they take it themselves. */

struct connection **connection_find(struct connections *all, enum listener listener,
                                    struct slice identity)
{
    assert(mutex_is_mine(&all->lock));
    struct connection **link = &all->buckets[XXH3_64bits(identity.data, identity.len) % BUCKETS];
    while (*link != NULL && ((*link)->listener != listener ||
                             !slice_equal(buffer_slice(&(*link)->identity), identity))) {
        link = &(*link)->next_in_bucket;
    }
    return link;
}

struct connection *connection_find_or_add(struct connections *all, const struct route *route)
{
    struct connection **link = connection_find(all, route->listener, route_identity(route));
    if (*link == NULL) {
        struct connection *connection = memory_new(1, sizeof *connection);
        connection->owner = all;
        connection->listener = route->listener;
        buffer_set(&connection->identity, route_identity(route));
        connection->calls_end = &connection->calls;
        outbox_init(&connection->outbox);
        *link = connection;
    }
    return *link;
}

void connections_wake(struct connections *all)
{
    assert(mutex_is_mine(&all->lock));
    if (!all->woken) {
        all->woken = true;
        eventfd_write(all->wake_fd, 1);
    }
}

bool connection_is_backed_up(const struct connection *connection)
{
    assert(mutex_is_mine(&connection->owner->lock));
    const struct connections *all = connection->owner;
    size_t limit =
        all->unread.total > all->plan.unread_responses ? CROWDED_QUEUE_BYTES : all->max_queued;
    return !connection->abandoned && !outbox_has_room_for_response(&connection->outbox, limit);
}

static bool may_run(const struct connection *connection)
{
    return connection->calls != NULL && !connection_is_backed_up(connection) &&
           !connection->owner->closed;
}

bool connection_is_stalled(const struct connection *connection, int64_t patience_ms)
{
    return connection_is_backed_up(connection) &&
           clock_now_ms() - connection->outbox.last_read_ms > patience_ms;
}

static bool is_over_limit(const struct connection *connection)
{
    const struct connections *all = connection->owner;
    size_t limit = all->queued > all->plan.queued_requests ? CROWDED_QUEUE_BYTES : all->max_queued;
    /* No limit applies while stopping: backpressure_end_input bounds what can still arrive. */
    return connection->queued > limit && all->stop_ms == 0;
}

/*
 * A client that does not read may be blocked in sending, and would wait for us as we wait for it.
 * So it is not held back: its further calls are taken in, and refused.
 */
static bool is_overflowing(const struct connection *connection)
{
    return is_over_limit(connection) && connection_is_stalled(connection, PATIENCE_MS);
}

/*
 * This resumes a peer, but never pauses one. That is done only as a call arrives, because later its
 * descriptor may belong to another peer.
 */
static void set_held_back(struct connection *connection, bool held_back)
{
    struct connections *all = connection->owner;
    if (!held_back && !connection->held_back) {
        return;
    }
    connection->held_back = held_back;
    if (!listener_answers(connection->listener)) {
        all->listener_is_held[connection->listener] = held_back;
        connections_wake(all);
    } else if (!held_back) {
        backpressure_resume(connection->fd, connection);
    }
}

void connection_regulate(struct connection *connection)
{
    assert(mutex_is_mine(&connection->owner->lock));
    set_held_back(connection, is_over_limit(connection) && !is_overflowing(connection));
}

static void run_calls(void *argument);

void connection_attend(struct connection *connection)
{
    assert(mutex_is_mine(&connection->owner->lock));
    struct connections *all = connection->owner;
    if (connection->running) {
        return;
    }
    if (may_run(connection)) {
        connection->running = true;
        pool_submit_as(all->pool, classify_work_kind(connection->calls), run_calls, connection);
    } else if (connection->calls == NULL && !connection->delivering && connection->reserved == 0) {
        *connection_find(all, connection->listener, buffer_slice(&connection->identity)) =
            connection->next_in_bucket;
        connection_free(connection);
    }
}

static struct call *take_call(struct connection *connection)
{
    assert(mutex_is_mine(&connection->owner->lock));
    struct call *call = connection->calls;
    connection->calls = call->next;
    if (connection->calls == NULL) {
        connection->calls_end = &connection->calls;
    }
    connection->queued -= call_size(call);
    connection->owner->queued -= call_size(call);
    connection->refused -= call->refusal == CALL_QUEUE_FULL ? call_size(call) : 0;
    connection_regulate(connection);
    return call;
}

static void run_calls(void *argument)
{
    struct connection *connection = argument;
    struct connections *all = connection->owner;
    pthread_mutex_lock(&all->lock);
    for (int i = 0; i < FAIR_SHARE && may_run(connection); i++) {
        if (!pool_continue_as(all->pool, classify_work_kind(connection->calls))) {
            break;
        }
        struct call *call = take_call(connection);
        bool is_pointless = connection->abandoned && classify_only_reads(call);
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
    connection_attend(connection);
    if (all->calls == 0) {
        pthread_cond_broadcast(&all->idle);
    }
    pthread_mutex_unlock(&all->lock);
}

/*
 * False if the call must be dropped unanswered. A client that sends without reading has its calls
 * refused, but each refusal waits in memory too, so those have a limit of their own.
 */
static bool admit(struct connection *connection, struct call *call)
{
    assert(mutex_is_mine(&connection->owner->lock));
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

void connections_accept(struct connections *all, struct call *call, void *socket)
{
    call->connections = all;
    if (delivery_answer_at_once(all, call, socket)) {
        call_free(call);
        return;
    }
    pthread_mutex_lock(&all->lock);
    struct connection *connection = connection_find_or_add(all, &call->route);
    if (listener_answers(connection->listener) && call->fd != connection->fd) {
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
        all->queued += call_size(call);
        connection->largest = MAX(connection->largest, call_size(call));
        connection_regulate(connection);
        if (connection->held_back && listener_answers(connection->listener)) {
            backpressure_pause(connection->fd, connection);
        }
        connection_attend(connection);
    } else {
        call_free(call);
    }
    pthread_mutex_unlock(&all->lock);
}

bool connections_have_room(struct connections *all, enum listener listener)
{
    if (listener_answers(listener)) {
        return true;
    }
    pthread_mutex_lock(&all->lock);
    bool room = !all->listener_is_held[listener];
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
                !connection_is_stalled(connection_find_or_add(all, &call->route),
                                       MAX(lease_ms, MIN_RENEWAL_PATIENCE_MS));
    }
    pthread_mutex_unlock(&all->lock);
    return found;
}

void connections_begin_stop(struct connections *all)
{
    pthread_mutex_lock(&all->lock);
    all->stop_ms = clock_now_ms();
    memset(all->listener_is_held, 0, sizeof all->listener_is_held);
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
