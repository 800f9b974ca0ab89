/* A daemon of the command's own, on a scratch directory. It does not outlive the command. */
#pragma once

#include <sys/types.h>

#include "api/cli/common/cli.h"

struct private_server {
    char *folder;
    pid_t pid;
};

/* Points cli->client at it. Call private_server_stop whether or not this succeeds. */
bool private_server_start(struct private_server *server, struct cli *cli);
void private_server_stop(struct private_server *server);
