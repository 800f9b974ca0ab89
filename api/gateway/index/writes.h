/*
 * Puts entries and removes them. They are given as chunks: each entry's key, with its record's key
 * as the value.
 *
 * One gateway may remove an entry just as another gives it to a record again. So the first, after
 * the removal, changes the index's stamp and then reads the record; and the second, after writing
 * the record, reads the stamp. One of them sees the other's write, and puts the entry back.
 */
#pragma once

#include "api/gateway/index/index.h"

bool index_put(const struct target *target, const struct chunk_builder *entries,
               struct error *error);
/*
 * Removes entries, unless their records have them again. Those in `sole`, unless that is NULL, are
 * known to have their keys to themselves, which is quicker.
 */
bool index_retire(const struct target *target, const struct chunk_builder *entries,
                  const struct chunk_builder *sole, struct error *error);
/* Changes the stamp and, unless `state` is empty, sets the state in the same step. */
bool index_stamp(const struct target *target, struct slice state, struct error *error);

/* Adds a read of the stamp, to follow the writes of records. */
void index_ask_stamp(const struct target *target, struct pipeline *pipeline);
/*
 * Takes that read, and says whether it still gave `known`: the index's `stamp` from before the
 * records were read. If not, call index_follow and put all their entries again.
 */
bool index_kept_stamp(const struct target *target, const struct exchange *read, uint64_t known);
