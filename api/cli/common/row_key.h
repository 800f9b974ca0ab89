/* Keys of declared rows, given as the values of the key columns in cli->columns. */
#pragma once

#include "api/cli/common/cli.h"

size_t row_key_width(const struct schema *columns);
/* Not with --raw or --keys, nor for a word that starts as such a key's escaped bytes do. */
bool row_key_applies(const struct cli *cli, const char *word);

/* What the keys with these values in their first `count` key columns start with. */
bool row_key_parse(struct cli *cli, const char *const *words, size_t count,
                   struct yakjob_bytes *key);
/* The same for keys whose first column starts with this text, or is this number or time. */
bool row_key_parse_prefix(struct cli *cli, const char *word, struct yakjob_bytes *prefix);
