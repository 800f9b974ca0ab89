/* Who may connect, and as what: the server's CURVE key, the allow-list, and the ZAP handler. */
#pragma once

#include "api/common/transport/keys.h"
#include "jobd/core/config.h"

/* Each may do all that the ones before it may. */
enum role {
    ROLE_NONE,
    ROLE_READ,
    ROLE_WRITE,
    ROLE_ADMIN,
    ROLES
};

const char *role_name(enum role role);

struct caller {
    enum role role;
    /* Empty on a server without keys. */
    struct key key;
};

struct access;

/* Answers for the sockets of `context`. */
struct access *access_new(const struct config *config, void *context, struct error *error);
/* After the context has been shut down and before it is ended. NULL is allowed. */
void access_free(struct access *access);

/* Makes a socket demand a listed key of at least this role. Before it is bound. */
bool access_guard(const struct access *access, void *socket, enum role role);
/* From the User-Id property of a message, which may be NULL. */
struct caller access_identify(const struct access *access, const char *user_id);
