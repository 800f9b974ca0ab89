/* Asks the kernel, through sock_diag, whose socket is at the other end of TCP or UDP. */
#pragma once

#include <netinet/in.h>

#include "api/common/base/error.h"

/* One end. An IPv4 address is in its mapped form. */
struct socket_end {
    struct in6_addr host;
    in_port_t port;
};

/* `address` is of AF_INET or AF_INET6. */
struct socket_end socket_end_of(const struct sockaddr *address);
bool socket_end_is_loopback(const struct socket_end *end);
bool socket_end_is_wildcard(const struct socket_end *end);

/* The descriptor to ask on, for one thread at a time; or the negative of an errno. */
int socket_owner_open(void);
/* Whether the kernel answers at all. `protocol` is IPPROTO_TCP or IPPROTO_UDP. */
bool socket_owner_check_kernel(int diag, int protocol, struct error *error);
/* `root_is_zero` is false in a user namespace, which may show the machine's root as anybody. */
bool socket_owner_find(int diag, int protocol, const struct socket_end *own,
                       const struct socket_end *peer, bool root_is_zero, uid_t *user,
                       struct error *error);
