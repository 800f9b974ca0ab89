/* Whether a command sees a table as columns or as records, and what its keys then look like. */
#pragma once

#include "api/cli/common/table.h"

/*
 * Puts the table's columns into cli->columns, and decides cli->shows_columns from them, the options
 * and the exporter's format.
 */
bool view_choose(struct cli *cli, const struct given_table *table);
/* Only the first of those, which is enough to read keys and bounds. */
bool view_take_columns(struct cli *cli, const struct given_table *table);
/* view_choose for the result of a job whose entry has these columns. */
bool view_choose_for_result(struct cli *cli, const char *columns);
/* Finds the table of the first argument, and chooses the forms and the format for it. */
bool view_records(struct cli *cli, struct given_table *table);
/* The same for a write, whose table may be a new number. */
bool view_target(struct cli *cli, struct given_table *table);
/* view_records, then view_choose and the range. */
bool view_table(struct cli *cli, struct given_table *table, struct yakjob_range *range);

/* Whether --null makes this argument stand for a null. */
bool view_is_null_word(const struct cli *cli, struct slice text);
/* Takes one key off the arguments from `at` on. In declared rows that is a word a key column. */
bool view_take_key(struct cli *cli, size_t *at, struct yakjob_bytes *key);
/* The same from the values of an option, of which there may be fewer. Without any, no change. */
bool view_take_bound(struct cli *cli, enum option_id option, struct yakjob_bytes *bound);
/* Replaces a key that view_take_key gave with the bytes that the table stores for it. */
bool view_find_stored_key(struct cli *cli, struct yakjob_bytes *key);
