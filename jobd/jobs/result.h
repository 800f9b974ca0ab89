/*
 * The output of a map job that has no target: numbered chunks for its client to fetch. They are in
 * memory or in a file without a name, so nothing of them outlasts the daemon. The job keeps them
 * past its end, until its client cancels it or its lease runs out (job.h).
 */
#pragma once

#include "api/common/records/schema.h"
#include "api/common/transport/message.h"
#include "jobd/core/server.h"

struct result;

/* Fails if the server has too many. */
struct result *result_new(const struct server *server, struct error *error);
/* NULL is allowed. */
void result_free(struct result *result);

/* It is written in parts that cover rising, disjoint key ranges; each may have a thread. */
void result_start(struct result *result, const struct schema *columns, size_t parts);
bool result_add(struct result *result, size_t part, struct slice key, struct slice value,
                struct error *error);
bool result_finish_part(struct result *result, size_t part, struct error *error);
/* Gives the columns that the records have turned out to have. From now on it does not change. */
const struct schema *result_finish(struct result *result);

/* Any number of threads may call these two at once. */
size_t result_count_chunks(const struct result *result);
bool result_add_chunk(const struct result *result, size_t number, bool as_batch,
                      struct message *message, struct error *error);
