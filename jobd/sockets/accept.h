/* The door of all the daemon's listening sockets. A refused user never gets as far as libzmq. */
#pragma once

#include "jobd/core/config.h"

/* Before any socket listens. Where there are keys, they alone decide about libzmq's peers. */
bool accept_init(const struct config *config, bool has_keys, struct error *error);
/* Once none listens any more. */
void accept_fini(void);

/* Lets everybody connect to the job page's listener, which calls accept_admits for each page. */
void accept_exempt(int listener);
bool accept_admits(int fd, struct error *error);
