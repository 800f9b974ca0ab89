#include "jobd/net/net.h"

#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "api/system/clock.h"

enum {
    CALLS_PER_TURN = 64,
    RETRY_MS = 10,
    LAST_CALL_MS = 200
};

enum phase {
    SERVING,
    DEAF,
    CLOSING
};

struct net {
    struct sockets sockets;
    struct connections *connections;
    size_t max_request;
    int wake_fd;
    pthread_t thread;
    bool started;
    _Atomic enum phase phase;
    sem_t deaf;
};

struct net *net_new(const struct config *config, struct pool *pool, struct dispatcher dispatcher,
                    struct error *error)
{
    struct net *net = memory_new(1, sizeof *net);
    net->max_request = config->max_request_mb * MIB;
    net->wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    net->connections = connections_new(pool, dispatcher, config->max_queued_mb * MIB, net->wake_fd);
    sem_init(&net->deaf, 0, 0);
    if (!sockets_init(&net->sockets, config, error)) {
        net_free(net);
        return NULL;
    }
    return net;
}

enum intake {
    DRAINED,
    MORE_TO_READ,
    HELD_BACK
};

static enum intake receive(struct net *net, enum door door)
{
    for (int i = 0; i < CALLS_PER_TURN; i++) {
        if (!connections_have_room(net->connections, door)) {
            return HELD_BACK;
        }
        struct call *call = call_receive(&net->sockets, door, net->max_request);
        if (call == NULL) {
            return DRAINED;
        }
        connections_accept(net->connections, call, net->sockets.at[door]);
    }
    return MORE_TO_READ;
}

/*
 * One turn: send, receive, and sleep if there is nothing more. A socket's descriptor signals only
 * a change, and any use of the socket may swallow that; so receiving comes last and goes on until
 * the socket is empty, and whatever else is outstanding is retried on a timer.
 */
static bool turn(struct net *net, bool receives, bool may_sleep)
{
    connections_deliver(net->connections, &net->sockets);
    int timeout = -1;
    struct pollfd fds[1 + DOORS] = {{net->wake_fd, POLLIN, 0}};
    nfds_t count = 1;
    bool busy = false;
    for (enum door door = 0; receives && door < DOOR_LOG; door++) {
        if (net->sockets.at[door] == NULL) {
            continue;
        }
        enum intake intake = receive(net, door);
        busy |= intake != DRAINED;
        if (intake == DRAINED) {
            fds[count++] = (struct pollfd){net->sockets.fd[door], POLLIN, 0};
        } else if (timeout != 0) {
            timeout = intake == MORE_TO_READ ? 0 : RETRY_MS;
        }
    }
    if (timeout < 0 && connections_have_unread(net->connections)) {
        timeout = RETRY_MS;
    }
    if (timeout != 0 && (may_sleep || busy) && poll(fds, count, timeout) > 0 && fds[0].revents) {
        eventfd_read(net->wake_fd, &(eventfd_t){0});
    }
    return busy;
}

static void *run(void *argument)
{
    struct net *net = argument;
    pthread_setname_np(pthread_self(), "sockets");
    while (net->phase == SERVING) {
        turn(net, true, true);
    }
    int64_t deadline = clock_now_ms() + LAST_CALL_MS;
    while (turn(net, true, false) && clock_now_ms() < deadline) {
    }
    sem_post(&net->deaf);
    while (net->phase != CLOSING) {
        turn(net, false, true);
    }
    deadline = clock_now_ms() + LAST_CALL_MS;
    while (connections_have_unread(net->connections) && clock_now_ms() < deadline) {
        connections_deliver(net->connections, &net->sockets);
        poll(NULL, 0, 1);
    }
    return NULL;
}

bool net_start(struct net *net, struct error *error)
{
    errno = net->wake_fd >= 0 ? pthread_create(&net->thread, NULL, run, net) : EMFILE;
    net->started = errno == 0;
    return net->started || fail_errno(error, ERROR_GENERAL, "cannot start the socket thread");
}

struct connections *net_connections(const struct net *net)
{
    return net->connections;
}

static void enter_phase(struct net *net, enum phase phase)
{
    net->phase = phase;
    eventfd_write(net->wake_fd, 1);
}

void net_stop_receiving(struct net *net)
{
    if (net->started) {
        enter_phase(net, DEAF);
        sem_wait(&net->deaf);
    }
}

void net_await_idle(struct net *net)
{
    connections_close(net->connections);
}

void net_free(struct net *net)
{
    if (net == NULL) {
        return;
    }
    if (net->started) {
        enter_phase(net, CLOSING);
        pthread_join(net->thread, NULL);
    }
    sockets_fini(&net->sockets);
    connections_free(net->connections);
    close(net->wake_fd);
    free(net);
}
