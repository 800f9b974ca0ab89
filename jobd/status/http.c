#include "jobd/status/http.h"

#include <inttypes.h>
#include <microhttpd.h>
#include <netdb.h>
#include <stdatomic.h>
#include <unistd.h>

#include "api/common/base/text.h"
#include "api/common/transport/address.h"
#include "api/common/transport/log.h"
#include "jobd/jobs/lifecycle.h"
#include "jobd/sockets/accept.h"
#include "jobd/status/pages.h"
#include "storage/interface/store.h"

enum {
    /* Users who are not admitted get in, to ask for /healthz, only while fewer are open. */
    PUBLIC_CONNECTIONS = 32,
    MAX_CONNECTIONS = PUBLIC_CONNECTIONS + 64,
    IDLE_SECONDS = 20
};

#define PLAIN "text/plain; charset=utf-8"

static atomic_int open_connections;

struct answer {
    unsigned status;
    const char *type;
    struct buffer body;
};

/* "host:port", "[address]:port" or either without its port. */
static struct slice host_of(const char *authority)
{
    const char *colon = strrchr(authority, ':');
    bool has_port = colon != NULL && strchr(colon, ']') == NULL;
    return slice_of(authority, has_port ? (size_t)(colon - authority) : strlen(authority));
}

/* Otherwise any web site could read the page, by pointing a name of its own at this address. */
static bool is_our_host(const struct config *config, const char *authority)
{
    if (authority == NULL) {
        return false;
    }
    bool listed = address_is_loopback(host_of(authority));
    for (size_t i = 0; i < config->http_hosts.count; i++) {
        listed |= text_equal_nocase(config->http_hosts.items[i], host_of(authority));
    }
    return listed;
}

static void refuse(struct answer *answer, unsigned status, const char *message)
{
    answer->status = status;
    answer->type = PLAIN;
    answer->body.len = 0;
    buffer_printf(&answer->body, "%s\n", message);
}

static bool is_healthy(struct server *server, struct error *error)
{
    bool ok = ledger_check(server->ledger, error) && lifecycle_save_outcomes(server, error) &&
              health_check(error);
    return ok && (!server->stopping || fail(error, "the server is stopping"));
}

static bool read_query(struct server *server, struct MHD_Connection *connection,
                       struct job_query *query, struct error *error)
{
    *query = (struct job_query){0};
    for (int i = 0; i < QUERY_FIELDS; i++) {
        const char *value =
            MHD_lookup_connection_value(connection, MHD_GET_ARGUMENT_KIND, job_query_names[i]);
        query->fields[i] = slice_of_text(value != NULL ? value : "");
    }
    return job_query_parse(query, &server->catalog, error);
}

static void route(struct server *server, struct MHD_Connection *connection, const char *path,
                  struct answer *answer)
{
    struct error error;
    uint64_t number = 0;
    bool ok = true;
    bool found = true;
    if (strcmp(path, "/") == 0) {
        struct job_query query;
        if (!read_query(server, connection, &query, &error)) {
            refuse(answer, MHD_HTTP_NOT_FOUND, error.message);
            return;
        }
        ok = page_overview(server, &query, &answer->body, &error);
    } else if (strncmp(path, "/jobs/", 6) == 0 &&
               text_parse_u64(slice_of_text(path + 6), UINT64_MAX, &number)) {
        ok = page_job(server, number, &answer->body, &found, &error);
    } else if (strcmp(path, "/metrics") == 0) {
        answer->type = "text/plain; version=0.0.4; charset=utf-8";
        ok = page_metrics(server, &answer->body, &error);
    } else if (strcmp(path, "/healthz") == 0) {
        answer->type = PLAIN;
        buffer_append_text(&answer->body, "ok\n");
        ok = is_healthy(server, &error);
    } else {
        found = false;
    }
    if (!ok) {
        refuse(answer, MHD_HTTP_SERVICE_UNAVAILABLE, error.message);
    } else if (!found) {
        refuse(answer, MHD_HTTP_NOT_FOUND, "not found");
    }
}

/* Anybody may learn whether the server is well, but not what is wrong: a cause can name files. */
static void route_by_user(struct server *server, struct MHD_Connection *connection,
                          const char *path, struct answer *answer)
{
    int fd = MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
    struct error error;
    if (strcmp(path, "/healthz") == 0) {
        route(server, connection, path, answer);
        if (answer->status != MHD_HTTP_OK && !accept_admits(fd, &error)) {
            refuse(answer, answer->status, "unhealthy");
        }
    } else if (accept_admits(fd, &error)) {
        route(server, connection, path, answer);
    } else {
        refuse(answer, MHD_HTTP_FORBIDDEN, error.message);
    }
}

static enum MHD_Result send_answer(struct MHD_Connection *connection, struct answer *answer)
{
    static const char *const headers[][2] = {
        {"Content-Security-Policy",
         "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'"},
        {"X-Content-Type-Options", "nosniff"},
        {"Cache-Control", "no-store"},
        {"Allow", "GET, HEAD"},
    };
    struct MHD_Response *response =
        MHD_create_response_from_buffer(answer->body.len, answer->body.data, MHD_RESPMEM_MUST_COPY);
    buffer_fini(&answer->body);
    if (response == NULL) {
        return MHD_NO;
    }
    MHD_add_response_header(response, "Content-Type", answer->type);
    for (size_t i = 0; i < COUNT_OF(headers); i++) {
        MHD_add_response_header(response, headers[i][0], headers[i][1]);
    }
    enum MHD_Result result = MHD_queue_response(connection, answer->status, response);
    MHD_destroy_response(response);
    return result;
}

/* NOLINTBEGIN(readability-non-const-parameter): libmicrohttpd fixes the signature. */
static enum MHD_Result on_request(void *context, struct MHD_Connection *connection,
                                  const char *path, const char *method, const char *version,
                                  const char *upload, size_t *upload_size, void **state)
/* NOLINTEND(readability-non-const-parameter) */
{
    struct server *server = context;
    struct answer answer = {MHD_HTTP_OK, "text/html; charset=utf-8", {0}};
    if (!is_our_host(&server->config,
                     MHD_lookup_connection_value(connection, MHD_HEADER_KIND, "Host"))) {
        refuse(&answer, MHD_HTTP_FORBIDDEN,
               "this host name is not among the server's --http-hosts");
    } else if (strcmp(method, "GET") != 0 && strcmp(method, "HEAD") != 0) {
        refuse(&answer, MHD_HTTP_METHOD_NOT_ALLOWED, "these pages are read-only");
    } else {
        route_by_user(server, connection, path, &answer);
    }
    return send_answer(connection, &answer);
}

static void on_connection(void *context, struct MHD_Connection *connection, void **state,
                          enum MHD_ConnectionNotificationCode event)
{
    open_connections += event == MHD_CONNECTION_NOTIFY_STARTED ? 1 : -1;
}

static bool has_room_for_anybody(void)
{
    return open_connections < PUBLIC_CONNECTIONS;
}

static int listen_on(const char *authority, struct error *error)
{
    struct slice host = host_of(authority);
    const char *port = authority + host.len + (authority[host.len] == ':');
    bool bracketed = host.len >= 2 && host.data[0] == '[';
    char *name = memory_copy(bracketed ? slice_of(host.data + 1, host.len - 2) : host);
    struct addrinfo hints = {.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV,
                             .ai_socktype = SOCK_STREAM};
    struct addrinfo *address = NULL;
    uint64_t number;
    bool understood = text_parse_u64(slice_of_text(port), UINT16_MAX, &number) &&
                      getaddrinfo(strcmp(name, "localhost") == 0 ? "127.0.0.1" : name, port, &hints,
                                  &address) == 0;
    free(name);
    if (!understood) {
        error_set(error, ERROR_GENERAL,
                  "listen-http is \"%s\"; it must be ADDRESS:PORT, as in 127.0.0.1:7180",
                  authority);
        return -1;
    }
    int fd = socket(address->ai_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) != 0 ||
        bind(fd, address->ai_addr, address->ai_addrlen) != 0 || listen(fd, MAX_CONNECTIONS) != 0) {
        error_set_errno(error, ERROR_GENERAL, "cannot listen on %s", authority);
        if (fd >= 0) {
            close(fd);
        }
        fd = -1;
    }
    freeaddrinfo(address);
    return fd;
}

struct http *http_start(struct server *server, struct error *error)
{
    const char *authority = server->config.listen_http;
    struct slice host = host_of(authority);
    if (host.len < strlen(authority) && !address_is_loopback(host) && !server->config.insecure) {
        error_set(error, ERROR_GENERAL,
                  "%s can be reached from other machines, and the job page has no "
                  "keys; listen on loopback, or pass --insecure",
                  authority);
        return NULL;
    }
    if (address_is_loopback(host) && !accept_check_kernel("--listen-http needs both", error)) {
        return NULL;
    }
    int fd = listen_on(authority, error);
    if (fd < 0) {
        return NULL;
    }
    accept_exempt(fd, has_room_for_anybody);
    /* A page may wait for the disk. With a thread for each connection, no other waits with it. */
    unsigned flags = MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_THREAD_PER_CONNECTION | MHD_USE_ITC;
    struct MHD_Daemon *daemon = MHD_start_daemon(
        flags, 0, NULL, NULL, on_request, server, MHD_OPTION_LISTEN_SOCKET, fd,
        MHD_OPTION_CONNECTION_LIMIT, (unsigned)MAX_CONNECTIONS, MHD_OPTION_NOTIFY_CONNECTION,
        on_connection, NULL, MHD_OPTION_CONNECTION_TIMEOUT, (unsigned)IDLE_SECONDS, MHD_OPTION_END);
    if (daemon == NULL) {
        error_set(error, ERROR_GENERAL, "cannot serve HTTP on %s", authority);
        return NULL;
    }
    log_write(LOG_INFO, "http socket listening on http://%.*s:%" PRIu16 "/", (int)host.len,
              host.data, MHD_get_daemon_info(daemon, MHD_DAEMON_INFO_BIND_PORT)->port);
    return (struct http *)daemon;
}

void http_stop(struct http *http)
{
    if (http != NULL) {
        MHD_stop_daemon((struct MHD_Daemon *)http);
    }
}
