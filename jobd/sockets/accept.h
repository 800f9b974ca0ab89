/* The door of all the daemon's listening sockets. A refused user never gets as far as libzmq. */
#pragma once

#include "jobd/core/config.h"

/* Before any socket listens. Where there are keys, they alone decide about libzmq's peers. */
bool accept_init(const struct config *config, bool has_keys, struct error *error);
/* Before one listens on loopback TCP, unless keys decide there. `mend` may be NULL. */
bool accept_check_kernel(const char *mend, struct error *error);
/* Once none listens any more. */
void accept_fini(void);

/*
 * Lets everybody connect to the job page's listener while `has_room` is true, and after that only
 * those who are admitted. The page calls accept_admits for each request.
 */
void accept_exempt(int listener, bool (*has_room)(void));
bool accept_admits(int fd, struct error *error);
