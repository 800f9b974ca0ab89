/* Selects by any index and any number of keys, and ranges. */
#pragma once

#include "api/gateway/tarantool/one_key.h"

bool tnt_select(const struct tnt_task *task, struct store *store, struct tnt_reply *reply,
                struct tnt_refusal *refusal);
