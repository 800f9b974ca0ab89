/*
 * Keeps a key that gets many operands cheap to read, by writing its whole value now and then.
 *
 * One operand in 64 is noted, at random, and a key that is noted twice in a short while is hot. So
 * a read of a counter folds some dozens of operands, and keys that are seldom written cost nothing.
 * RocksDB's max_successive_merges would search the memtable for every operand, and would store what
 * its Get finds, which can be wrong (storage/rocks/straddling_keys.h).
 */
#pragma once

#include "storage/tables/table.h"

/* For each operand that is to be written. Adds the key to `hot` if it is time to fold it. */
void hot_keys_note(struct table *table, struct slice key, struct slice_list *hot);
/* The caller has the write lock alone. It changes no value, so a failure concerns nobody. */
void hot_keys_fold(struct table *table, struct slice_list *hot);
