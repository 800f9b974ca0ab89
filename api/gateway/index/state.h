/*
 * Whether an index can be trusted, and filling it if not. Its state record is "filling", "open" or
 * "closed", then what it is true for: the table's number, its last job and the definition.
 *
 * "filling" has a random token after it, and only a fill that began under that token may open the
 * index. So none does that was emptied half way, even if another gateway has begun again by then.
 */
#pragma once

#include "api/gateway/index/index.h"

/* Gives the table an index. `definition` is text that differs whenever `list` would. */
void index_attach(struct served_table *table, const char *definition, index_function *list,
                  const void *context);
/* Before table_fini. Syncs an index that was used, so that the next start need not fill it. */
void index_detach(struct served_table *table, struct store *store);
/* As table_drop, with the index. Neither of these drops a user's table that has the index's name.
 */
bool index_drop(struct served_table *table, struct store *store, struct error *error);
/* Drops the index that a table without one may have had before. */
bool index_drop_unused(const struct served_table *table, struct store *store, struct error *error);

/*
 * As table_locate, and makes the index true for a table that is found. Call it without the table's
 * `writing`.
 */
bool index_prepare(struct target *target, bool to_write, struct place *place, struct error *error);
/*
 * Prepares the index and, if the table `is_found`, calls `read` with its `writing` shared. It
 * starts again if the index was emptied.
 */
bool index_read(struct store *store, struct served_table *table,
                bool (*read)(void *context, struct target *target, struct error *error),
                void *context, bool *is_found, struct error *error);
/*
 * Points the target at the table that is the index by now, which another gateway may have made and
 * filled since index_prepare. If there is none, the next fill will see what has been written.
 */
bool index_follow(struct target *target, bool *exists, struct error *error);
/* Takes the value of INDEX_STATE_KEY, which was read with some entries or after them. */
bool index_check_whole(struct target *target, struct slice state, struct error *error);
/* After a failed write: if the index has been dropped, that counts as emptied. Returns false. */
bool index_fail_if_dropped(struct target *target, struct error *error);
/* After a failure: whether to start again from index_prepare. */
bool index_may_retry(const struct target *target);
