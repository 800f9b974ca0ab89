#include "api/common/transport/address.h"

#include <arpa/inet.h>
#include <stdio.h>

bool address_is_loopback(struct slice host)
{
    if (host.len >= 2 && host.data[0] == '[' && host.data[host.len - 1] == ']') {
        host = slice_of(host.data + 1, host.len - 2);
    }
    char text[INET6_ADDRSTRLEN];
    if (host.len == 0 || host.len >= sizeof text) {
        return false;
    }
    snprintf(text, sizeof text, "%.*s", (int)host.len, host.data);
    struct in6_addr address;
    if (inet_pton(AF_INET, text, &address) == 1) {
        return address.s6_addr[0] == IN_LOOPBACKNET;
    }
    if (inet_pton(AF_INET6, text, &address) == 1) {
        return IN6_IS_ADDR_LOOPBACK(&address) ||
               (IN6_IS_ADDR_V4MAPPED(&address) && address.s6_addr[12] == IN_LOOPBACKNET);
    }
    return slice_is(host, "localhost");
}

bool address_endpoint_is_local(const char *endpoint)
{
    if (strncmp(endpoint, "tcp://", 6) != 0) {
        return strncmp(endpoint, "ipc://", 6) == 0 || strncmp(endpoint, "inproc://", 9) == 0;
    }
    const char *port = strrchr(endpoint + 6, ':');
    struct slice host = slice_of(endpoint + 6, port ? (size_t)(port - endpoint) - 6 : 0);
    return address_is_loopback(host) || slice_is(host, "lo");
}

/* A peer on an ipc socket is "localhost:UID:GID:PID". */
bool address_peer_is_local(const char *peer)
{
    return strncmp(peer, "localhost:", 10) == 0 || address_is_loopback(slice_of_text(peer));
}
