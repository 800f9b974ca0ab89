/* The thread that takes back memory: from idle readers, from caches, and from malloc. */
#pragma once

#include "jobd/core/server.h"

struct memory_keeper;

/* Before any other thread starts. */
void memory_keeper_limit_malloc(const struct config *config);

struct memory_keeper *memory_keeper_start(struct server *server, struct error *error);
/* NULL is allowed. */
void memory_keeper_stop(struct memory_keeper *keeper);
/* The daemon's resident memory, apart from its program and other files; 0 if it cannot be told. */
size_t memory_keeper_resident_bytes(void);
