/* Decides, from the commit markers, what became of the jobs that a crash cut short. */
#pragma once

#include "storage/interface/store.h"

/* At start-up: gives an outcome to each job that the last daemon left unfinished. */
bool recovery_run(struct ledger *ledger, struct store *store, struct error *error);
