#include "jobd/sockets/sockets.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>
#include <zmq.h>

#include "api/common/transport/address.h"
#include "api/common/transport/log.h"
#include "api/common/transport/message.h"
#include "jobd/sockets/accept.h"

/*
 * libzmq's high-water marks count messages of any size, so they are kept low. The daemon's own
 * queues, which are bounded in bytes, do the buffering.
 */
enum {
    HIGH_WATER_MARK = 64,
    LOG_HIGH_WATER_MARK = 10000,
    LINGER_MS = 1000,
    BACKLOG = 1024
};

static const struct {
    const char *name;
    int type;
    enum role role;
    size_t endpoints;
} listeners[LISTENERS] = {
    [LISTENER_MAIN] = {"main", ZMQ_ROUTER, ROLE_READ, offsetof(struct config, listen)},
    [LISTENER_JOBS] = {"jobs", ZMQ_ROUTER, ROLE_READ, offsetof(struct config, listen_jobs)},
    [LISTENER_PULL] = {"pull", ZMQ_PULL, ROLE_WRITE, offsetof(struct config, listen_pull)},
    [LISTENER_SUB] = {"sub", ZMQ_SUB, ROLE_WRITE, offsetof(struct config, listen_sub)},
    [LISTENER_LOG] = {"log", ZMQ_PUB, ROLE_ADMIN, offsetof(struct config, listen_log)},
};

static bool set_options(void *socket, enum listener listener, const struct config *config)
{
    int64_t max_frame = (int64_t)(config->max_frame_mb * MIB);
    return socket_set(socket, ZMQ_LINGER, LINGER_MS) && socket_set(socket, ZMQ_BACKLOG, BACKLOG) &&
           socket_set(socket, ZMQ_TCP_KEEPALIVE, 1) &&
           socket_set(socket, ZMQ_SNDHWM,
                      listener == LISTENER_LOG ? LOG_HIGH_WATER_MARK : HIGH_WATER_MARK) &&
           socket_set(socket, ZMQ_RCVHWM, HIGH_WATER_MARK) &&
           zmq_setsockopt(socket, ZMQ_MAXMSGSIZE, &max_frame, sizeof max_frame) == 0 &&
           /* Without it, a ROUTER drops what a slow client has no room for. */
           (!listener_answers(listener) || socket_set(socket, ZMQ_ROUTER_MANDATORY, 1)) &&
           (listener != LISTENER_SUB || zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "", 0) == 0);
}

/* libzmq unlinks whatever is at an ipc path, be it a file or another daemon's socket. */
static bool check_ipc_path(const char *path, struct error *error)
{
    struct stat status;
    if (lstat(path, &status) != 0) {
        return true;
    }
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
    int probe = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    bool stale = probe >= 0 && S_ISSOCK(status.st_mode) &&
                 connect(probe, (struct sockaddr *)&address, sizeof address) != 0 &&
                 errno == ECONNREFUSED;
    if (probe >= 0) {
        close(probe);
    }
    return stale || fail(error, "cannot listen on ipc://%s: the path is in use", path);
}

/* The daemon need not be in the group, so it cannot give it the file. accept.c keeps others out. */
static bool share_ipc_path(const char *endpoint, struct error *error)
{
    return strncmp(endpoint, "ipc://", 6) != 0 || endpoint[6] == '@' ||
           fchmodat(AT_FDCWD, endpoint + 6, 0666, AT_SYMLINK_NOFOLLOW) == 0 ||
           fail_errno(error, ERROR_GENERAL, "cannot open %s to --allow-group", endpoint);
}

static bool bind_endpoint(void *socket, enum listener listener, const char *endpoint,
                          bool is_shared, struct error *error)
{
    if (strncmp(endpoint, "ipc://", 6) == 0 && !check_ipc_path(endpoint + 6, error)) {
        return false;
    }
    /* libzmq binds to addresses and interfaces, not to host names. */
    char *literal = strncmp(endpoint, "tcp://localhost:", 16) == 0
                        ? memory_format("tcp://127.0.0.1:%s", endpoint + 16)
                        : memory_format("%s", endpoint);
    bool ok = (socket_set(socket, ZMQ_IPV6, strchr(literal, '[') != NULL) &&
               zmq_bind(socket, literal) == 0) ||
              fail(error, "cannot listen on %s: %s", endpoint, zmq_strerror(errno));
    free(literal);
    char bound[256];
    if (ok && zmq_getsockopt(socket, ZMQ_LAST_ENDPOINT, bound, &(size_t){sizeof bound}) == 0) {
        log_write(LOG_INFO, "%s socket listening on %s", listeners[listener].name, bound);
        ok = !is_shared || share_ipc_path(bound, error);
    }
    return ok;
}

/* Only tcp and ipc have the handshake that checks a key. */
static bool check_exposure(struct sockets *sockets, enum listener listener,
                           const struct slice_list *endpoints, const struct config *config,
                           struct error *error)
{
    sockets->local[listener] = true;
    for (size_t i = 0; i < endpoints->count; i++) {
        const char *endpoint = endpoints->items[i].data;
        bool local = address_endpoint_is_local(endpoint);
        bool is_tcp = strncmp(endpoint, "tcp://", 6) == 0;
        bool has_handshake = local || is_tcp;
        if (!local && !(has_handshake && sockets->access != NULL) && !config->insecure) {
            return fail(error,
                        "%s can be reached from other machines, and whoever connects can "
                        "change data and run code; %s, or pass --insecure",
                        endpoint,
                        has_handshake ? "set --key and --clients"
                                      : "it cannot check keys, so use tcp");
        }
        if (local && is_tcp && sockets->access == NULL &&
            !accept_check_kernel("ipc:// endpoints and keys need neither", error)) {
            return false;
        }
        sockets->local[listener] &= local;
        sockets->takes_multicast |= listener == LISTENER_SUB && !has_handshake;
    }
    return true;
}

static bool open_listener(struct sockets *sockets, enum listener listener,
                          const struct config *config, struct error *error)
{
    const struct slice_list *endpoints =
        (const void *)((const char *)config + listeners[listener].endpoints);
    if (endpoints->count == 0) {
        return true;
    }
    if (!check_exposure(sockets, listener, endpoints, config, error)) {
        return false;
    }
    void *socket = sockets->at[listener] = zmq_socket(sockets->context, listeners[listener].type);
    if (socket == NULL || !set_options(socket, listener, config) ||
        (sockets->access != NULL &&
         !access_guard(sockets->access, socket, listeners[listener].role)) ||
        zmq_getsockopt(socket, ZMQ_FD, &sockets->fd[listener], &(size_t){sizeof(int)}) != 0) {
        return fail(error, "cannot make the %s socket: %s", listeners[listener].name,
                    zmq_strerror(errno));
    }
    for (size_t i = 0; i < endpoints->count; i++) {
        if (!bind_endpoint(socket, listener, endpoints->items[i].data, config->allow_group != NULL,
                           error)) {
            return false;
        }
    }
    return true;
}

bool sockets_init(struct sockets *sockets, const struct config *config, struct error *error)
{
    *sockets = (struct sockets){.context = zmq_ctx_new()};
    if ((config->key != NULL || config->clients != NULL) &&
        (sockets->access = access_new(config, sockets->context, error)) == NULL) {
        return false;
    }
    if (!accept_init(config, sockets->access != NULL, error)) {
        return false;
    }
    bool hears = false;
    for (enum listener listener = 0; listener < LISTENERS; listener++) {
        if (!open_listener(sockets, listener, config, error)) {
            return false;
        }
        hears |= listener != LISTENER_LOG && sockets->at[listener] != NULL;
    }
    log_publish_on(sockets->at[LISTENER_LOG]);
    return hears || fail(error, "no socket takes requests; give --listen an endpoint");
}

void sockets_fini(struct sockets *sockets)
{
    log_publish_on(NULL);
    for (enum listener listener = 0; listener < LISTENERS; listener++) {
        if (sockets->at[listener] != NULL) {
            zmq_close(sockets->at[listener]);
        }
    }
    zmq_ctx_shutdown(sockets->context);
    access_free(sockets->access);
    zmq_ctx_term(sockets->context);
    accept_fini();
}
