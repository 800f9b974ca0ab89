/*
 * Which users of this machine a server without a login lets in: its own, root, and the members of
 * one group. It judges a peer on a Unix socket, or with a loopback address at either end, and
 * passes any other: only an endpoint that was opened to other machines has those. A peer whose user
 * the kernel does not name is refused. Any thread may ask, and refusals are logged.
 */
#pragma once

#include <sys/socket.h>

#include "api/common/base/error.h"

struct admission;

/* `group` is a name, a number, "*" for every user, or NULL. It is borrowed. */
struct admission *admission_new(const char *group, struct error *error);
/* NULL is allowed. */
void admission_free(struct admission *admission);

/*
 * For a server that is to listen on loopback with IPPROTO_TCP or IPPROTO_UDP: fails if it would
 * have to refuse everybody. `mend` is that server's own way out, or NULL.
 */
bool admission_check_kernel(struct admission *admission, int protocol, const char *mend,
                            struct error *error);

/* Takes an accepted socket. */
bool admission_check_connection(struct admission *admission, int fd, struct error *error);
/* `own` is the address to which the receiving socket is bound. */
bool admission_check_datagram(struct admission *admission, const struct sockaddr *own,
                              const struct sockaddr *sender, struct error *error);
