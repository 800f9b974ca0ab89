/* The requests that are one operation on one key: every write, and the commonest selects. */
#pragma once

#include "api/gateway/tarantool/space.h"
#include "api/gateway/tarantool/wire/codec.h"

/* A request, with what it acts on. */
struct tnt_task {
    struct tnt_request request;
    struct tnt_space *space;
    /* The largest reply. */
    size_t most;
};

bool tnt_is_one_key(const struct tnt_task *task);
/* Fills a zeroed operation in, with a copy of the task. */
bool tnt_plan(const struct tnt_task *task, struct store *store, struct operation *operation,
              struct tnt_refusal *refusal);
const struct tnt_task *tnt_task_of(const struct operation *operation);
/* Adds what came of the operation to the reply. */
bool tnt_report(const struct operation *operation, struct tnt_reply *reply,
                struct tnt_refusal *refusal);
