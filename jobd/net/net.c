#include "jobd/net/net.h"

#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "api/common/base/clock.h"
#include "api/common/base/priority.h"
#include "jobd/sockets/backpressure.h"

enum {
    CALLS_PER_TURN = 64,
    RETRY_MS = 10,
    /* While stopping: the most time to take in what has arrived, and to send what is left. */
    MAX_LAST_CALL_MS = 10000,
    MAX_MULTICAST_LAST_CALL_MS = 200,
    MAX_FLUSH_MS = 30000,
    /* Sending is given up once no client has taken anything for this long. */
    FLUSH_PATIENCE_MS = 2000
};

enum phase {
    SERVING,
    STOPPING,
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

    /* The socket thread's own, for stopping. */
    int64_t stop_ms;
    size_t pending_output;
    int64_t output_moved_ms;
};

struct net *net_new(const struct config *config, struct pool *pool, struct dispatcher dispatcher,
                    struct error *error)
{
    struct net *net = memory_new(1, sizeof *net);
    net->max_request = config->max_request_mb * MIB;
    net->wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    net->connections = connections_new(pool, dispatcher, config, net->wake_fd);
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

static enum intake receive(struct net *net, enum listener listener)
{
    for (int i = 0; i < CALLS_PER_TURN; i++) {
        if (!connections_have_room(net->connections, listener)) {
            return HELD_BACK;
        }
        struct call *call = call_receive(&net->sockets, listener, net->max_request);
        if (call == NULL) {
            return DRAINED;
        }
        connections_accept(net->connections, call, net->sockets.at[listener]);
    }
    return MORE_TO_READ;
}

/* backpressure_end_input cannot end multicast, which has no peers, so it is cut off here. */
static bool is_listening(const struct net *net, enum listener listener)
{
    bool is_cut_off = listener == LISTENER_SUB && net->sockets.takes_multicast &&
                      net->stop_ms != 0 &&
                      clock_now_ms() - net->stop_ms > MAX_MULTICAST_LAST_CALL_MS;
    return net->sockets.at[listener] != NULL && !is_cut_off;
}

/* `timeout` is poll's. False if nothing happened. */
static bool await_events(struct pollfd *fds, nfds_t count, int timeout)
{
    struct timespec nap = {.tv_nsec = priority_nap_ns()};
    return (nap.tv_nsec > 0 && ppoll(fds, count, &nap, NULL) > 0) || poll(fds, count, timeout) > 0;
}

/*
 * One turn: send, receive, and sleep if there is nothing more. A socket's descriptor signals only
 * a change, and any use of the socket may swallow that; so receiving comes last and goes on until
 * the socket is empty, and whatever else is outstanding is retried on a timer.
 *
 * `timeout` is poll's. True if it left the sockets empty.
 */
static bool turn(struct net *net, int timeout)
{
    priority_serve();
    connections_deliver(net->connections, &net->sockets);
    struct pollfd fds[1 + LISTENERS] = {{net->wake_fd, POLLIN, 0}};
    nfds_t count = 1;
    bool quiet = true;
    for (enum listener listener = 0; listener < LISTENER_LOG; listener++) {
        if (!is_listening(net, listener)) {
            continue;
        }
        enum intake intake = receive(net, listener);
        quiet &= intake == DRAINED;
        if (intake == DRAINED) {
            fds[count++] = (struct pollfd){net->sockets.fd[listener], POLLIN, 0};
        } else if (timeout != 0) {
            timeout = intake == MORE_TO_READ ? 0 : RETRY_MS;
        }
    }
    if (timeout < 0 && connections_have_unread(net->connections)) {
        timeout = RETRY_MS;
    }
    if (timeout != 0 && await_events(fds, count, timeout) && fds[0].revents) {
        eventfd_read(net->wake_fd, &(eventfd_t){0});
    }
    return quiet;
}

/* Takes in every request that has reached this machine, held back or not, and no later one. */
static void take_last_calls(struct net *net)
{
    net->stop_ms = net->output_moved_ms = clock_now_ms();
    backpressure_end_input();
    connections_begin_stop(net->connections);
    /* libzmq hands over a request a moment after it has read it, so the quiet must last a while. */
    int64_t busy_ms = net->stop_ms;
    int64_t now = net->stop_ms;
    while (now - busy_ms < RETRY_MS && now - net->stop_ms < MAX_LAST_CALL_MS) {
        bool drained = backpressure_input_is_drained();
        bool quiet = turn(net, 1) && drained;
        now = clock_now_ms();
        busy_ms = quiet ? busy_ms : now;
    }
}

/* Notes whether the clients are taking their responses. True if they have not taken them all. */
static bool watch_output(struct net *net)
{
    size_t pending = backpressure_pending_output();
    int64_t read_ms = connections_last_read_ms(net->connections);
    net->output_moved_ms =
        pending != net->pending_output ? clock_now_ms() : MAX(net->output_moved_ms, read_ms);
    net->pending_output = pending;
    return pending > 0 || connections_have_unread(net->connections);
}

static void flush(struct net *net)
{
    int64_t deadline = clock_now_ms() + MAX_FLUSH_MS;
    do {
        turn(net, 1);
    } while (watch_output(net) &&
             clock_now_ms() < MIN(deadline, net->output_moved_ms + FLUSH_PATIENCE_MS));
}

static void *run(void *argument)
{
    struct net *net = argument;
    pthread_setname_np(pthread_self(), "sockets");
    while (net->phase == SERVING) {
        turn(net, -1);
    }
    take_last_calls(net);
    sem_post(&net->deaf);
    for (int64_t watched_ms = 0; net->phase != CLOSING;) {
        turn(net, RETRY_MS);
        if (clock_now_ms() - watched_ms >= RETRY_MS) {
            watch_output(net);
            watched_ms = clock_now_ms();
        }
    }
    flush(net);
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
        enter_phase(net, STOPPING);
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
