/* Copies a live data directory to a folder that is itself a data directory. */
#pragma once

#include "storage/ledger/ledger.h"
#include "storage/tables/store.h"

/* Flushes the open tables, so that the backup has little left to do while writes wait for it. */
void backup_prepare(struct store *store);

/*
 * The caller keeps writes and commits out meanwhile. `folder` must not exist; it appears whole or
 * not at all. On the data's file system, the tables' files are hard links.
 */
bool backup_write(struct store *store, struct ledger *ledger, const char *folder,
                  struct error *error);
