/* Copies a live data directory to a folder that is itself a data directory. */
#pragma once

#include "storage/ledger/ledger.h"
#include "storage/tables/store.h"

/*
 * All tables and the ledger are of one moment, and writes go on meanwhile. `folder` must not exist;
 * it appears whole or not at all. On the data's file system, the SST files are hard links.
 */
bool backup_write(struct store *store, struct ledger *ledger, const char *folder,
                  struct error *error);
