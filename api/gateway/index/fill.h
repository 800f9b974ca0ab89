/* Puts the entries of all of a table's records. */
#pragma once

#include "api/gateway/index/index.h"

/* Takes the table's `writing` alone, and gives up if the gateway stops. */
bool index_fill(const struct target *target, struct error *error);
