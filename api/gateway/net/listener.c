#include "api/gateway/net/listener.h"

#include <sys/socket.h>
#include <unistd.h>

#include "api/common/base/text.h"
#include "api/common/transport/address.h"
#include "api/common/transport/log.h"
#include "api/common/transport/socket_owner.h"

enum {
    PORT_ATTEMPTS = 16
};

static bool parse_host(struct slice host, int port, struct sockaddr_storage *address)
{
    bool is_ipv6 = host.len > 2 && host.data[0] == '[' && host.data[host.len - 1] == ']';
    char *text = memory_copy(is_ipv6 ? slice_of(host.data + 1, host.len - 2) : host);
    const char *ipv4 = text;
    if (slice_is(host, "localhost") || slice_is(host, "*")) {
        ipv4 = text[0] == '*' ? "0.0.0.0" : "127.0.0.1";
    }
    int status = is_ipv6 ? uv_ip6_addr(text, port, (struct sockaddr_in6 *)address)
                         : uv_ip4_addr(ipv4, port, (struct sockaddr_in *)address);
    free(text);
    return status == 0;
}

bool listener_init(struct listener *listener, const struct protocol *protocol, const char *address,
                   bool is_insecure, struct error *error)
{
    *listener = (struct listener){.service.protocol = protocol};
    const char *colon = strrchr(address, ':');
    struct slice host = slice_of(address, colon != NULL ? (size_t)(colon - address) : 0);
    uint64_t port = 0;
    if (colon == NULL ||
        !(strcmp(colon, ":*") == 0 ||
          text_parse_u64(slice_of_text(colon + 1), UINT16_MAX, &port)) ||
        !parse_host(host, (int)port, &listener->address)) {
        return fail(error,
                    "--%s is \"%s\"; it must be an IP address and a port, like 127.0.0.1:9000",
                    protocol->name, text_show(slice_of_text(address)).text);
    }
    return is_insecure || address_is_loopback(host) ||
           fail(error,
                "--%s %s is not on loopback, and the protocol has no login; listen on loopback, "
                "or pass --insecure",
                protocol->name, address);
}

/* It is at the same place in both families' addresses. */
static in_port_t *port_of(struct sockaddr_storage *address)
{
    return &((struct sockaddr_in *)address)->sin_port;
}

static struct shown show(struct sockaddr_storage *address)
{
    char host[INET6_ADDRSTRLEN] = "";
    uv_ip_name((struct sockaddr *)address, host, sizeof host);
    struct shown shown;
    bool is_ipv6 = address->ss_family == AF_INET6;
    snprintf(shown.text, sizeof shown.text, "%s%s%s:%d", is_ipv6 ? "[" : "", host,
             is_ipv6 ? "]" : "", ntohs(*port_of(address)));
    return shown;
}

static void on_connection(uv_stream_t *socket, int status)
{
    struct listener *listener = socket->data;
    if (status == 0) {
        connections_accept(listener->connections, socket, &listener->service);
    }
}

/* Binds a new socket, and sets the address's port if that was 0. -1 on failure. */
static int bind_socket(struct sockaddr_storage *address, int type)
{
    int fd = socket(address->ss_family, type | SOCK_CLOEXEC, 0);
    socklen_t size = sizeof *address;
    if (fd >= 0 && (bind(fd, (struct sockaddr *)address, size) != 0 ||
                    getsockname(fd, (struct sockaddr *)address, &size) != 0)) {
        close(fd);
        return -1;
    }
    return fd;
}

/* A port that the kernel picks for TCP may be taken for UDP. */
static void pick_port_for_both(struct sockaddr_storage *address)
{
    for (int i = 0; i < PORT_ATTEMPTS && *port_of(address) == 0; i++) {
        struct sockaddr_storage candidate = *address;
        int stream = bind_socket(&candidate, SOCK_STREAM);
        if (stream >= 0) {
            int datagram = bind_socket(&candidate, SOCK_DGRAM);
            if (datagram >= 0) {
                *address = candidate;
                close(datagram);
            }
            close(stream);
        }
    }
}

static bool check_kernel(struct admission *admission, const struct sockaddr *address, bool has_udp,
                         struct error *error)
{
    struct socket_end own = socket_end_of(address);
    return !socket_end_is_loopback(&own) ||
           (admission_check_kernel(admission, IPPROTO_TCP, NULL, error) &&
            (!has_udp || admission_check_kernel(admission, IPPROTO_UDP,
                                                "--no-udp does without that module", error)));
}

bool listener_start(struct listener *listener, uv_loop_t *loop, struct connections *connections,
                    struct error *error)
{
    const struct protocol *protocol = listener->service.protocol;
    struct sockaddr *address = (struct sockaddr *)&listener->address;
    bool has_udp = protocol->has_datagrams && !connections->settings->no_udp;
    if (!check_kernel(connections->admission, address, has_udp, error)) {
        return false;
    }
    if (has_udp) {
        pick_port_for_both(&listener->address);
    }
    listener->connections = connections;
    listener->has_socket = true;
    uv_tcp_init(loop, &listener->socket);
    listener->socket.data = listener;
    int status = uv_tcp_bind(&listener->socket, address, 0);
    if (status == 0) {
        status = uv_listen((uv_stream_t *)&listener->socket, SOMAXCONN, on_connection);
    }
    if (status == 0) {
        status = uv_tcp_getsockname(&listener->socket, address, &(int){sizeof listener->address});
    }
    if (status == 0 && has_udp) {
        listener->has_datagrams = true;
        status = datagrams_start(&listener->datagrams, loop, address, connections->dispatcher,
                                 connections->admission, &listener->service);
    }
    if (status != 0) {
        return fail(error, "cannot listen on %s for --%s: %s", show(&listener->address).text,
                    protocol->name, uv_strerror(status));
    }
    log_write(LOG_INFO, "%s listening on %s", protocol->name, show(&listener->address).text);
    return true;
}

void listener_stop(struct listener *listener)
{
    if (listener->has_socket) {
        uv_close((uv_handle_t *)&listener->socket, NULL);
    }
    if (listener->has_datagrams) {
        datagrams_stop(&listener->datagrams);
    }
    listener->has_socket = listener->has_datagrams = false;
}
