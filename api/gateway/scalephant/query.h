/*
 * A box or time query, whose result goes out over several turns, with no lock held between them.
 *
 * A box query first takes the keys that the index has for its box, all as of one moment. It then
 * reads their records in key order, and sends those that still match. So a tuple that moves
 * meanwhile is neither missed nor sent twice. Other queries, and a box query whose keys would take
 * too much memory, go through the whole table in key order, to the same effect.
 */
#pragma once

#include "api/gateway/protocol/protocol.h"
#include "api/gateway/scalephant/stored.h"

/* The memory for keys: what each query may take, and how much it and all may borrow on top. */
#define QUERY_OWN_SIZE (256 * KIB)
#define QUERY_MAX_LOAN (16 * MIB)
#define QUERY_MAX_LOANS (256 * MIB)

struct query;

/* `loans` counts what all queries have borrowed. */
struct query *query_new(atomic_size_t *loans);
/* Takes NULL too. */
void query_free(struct query *query);

/* Appends the next part of the result, and sets `is_done` with the last. */
bool query_run(struct query *query, struct turn *turn, const struct scalephant_request *request,
               struct tuple_table *table, bool *is_done, struct error *error);
