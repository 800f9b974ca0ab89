/* The ledger as it is at one moment, which can be saved while others go on writing to it. */
#pragma once

#include "storage/ledger/ledger.h"

struct ledger_copy;

/* Quick, unless the ledger had to be opened for this process alone. */
struct ledger_copy *ledger_copy_new(struct ledger *ledger, struct error *error);
/* Durably writes it as the ledger of the data directory `folder`. */
bool ledger_copy_save(struct ledger_copy *copy, const char *folder, struct error *error);
/* NULL is allowed. */
void ledger_copy_free(struct ledger_copy *copy);
