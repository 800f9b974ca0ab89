/* box.auto_increment. */
#pragma once

#include "api/gateway/tarantool/one_key.h"

/* Inserts the task's fields after a number that is one above the greatest primary key. */
bool tnt_auto_increment(const struct tnt_task *task, struct store *store, struct tnt_reply *reply,
                        struct tnt_refusal *refusal);
