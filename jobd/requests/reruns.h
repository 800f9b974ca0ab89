/* Runs a job again from the ledger's copy of its request: when asked to, or after a restart. */
#pragma once

#include "jobd/core/server.h"

/*
 * Before the first request: starts the interrupted jobs that asked for it. Each keeps its APID, so
 * its table's marker proves its commit however often it is interrupted. It fails only if the ledger
 * cannot be read.
 */
bool reruns_restart_interrupted(struct server *server, struct error *error);
