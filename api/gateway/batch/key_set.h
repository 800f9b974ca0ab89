/* A small set of keys that is quick to clear. It may claim a key that it lacks, never the reverse.
 */
#pragma once

#include "api/common/base/slice.h"

struct key_set;

/* To be freed with free(). */
struct key_set *key_set_new(void);
void key_set_clear(struct key_set *set);
void key_set_add(struct key_set *set, struct slice key);
bool key_set_has(const struct key_set *set, struct slice key);
