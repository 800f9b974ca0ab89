/*
 * A space in the daemon: the table tarantool.N, whose records are a primary key and its tuple.
 *
 * A tuple under any other key would silently not be found. So all keys are checked once whenever
 * the primary key's definition is new or a job has written the table, and tarantool.checked notes
 * what they were checked for.
 */
#pragma once

#include "api/gateway/batch/batch.h"
#include "api/gateway/tarantool/wire/keys.h"

struct tnt_space {
    const struct tnt_schema *schema;
    struct served_table table;
    /* Shared by all spaces. */
    struct served_table *checked;
    /* Held by box.auto_increment. */
    pthread_mutex_t numbering;

    /* Guards the rest, which only tnt_space_prepare uses. */
    pthread_mutex_t lock;
    _Atomic int64_t fresh_until_ms;
    atomic_bool may_have_old_index;
    /* What the keys were last checked for, and the key where that check stopped, if it did. */
    struct buffer subject;
    struct buffer stopped_at;
    bool is_sound;
};

void tnt_space_init(struct tnt_space *space, const struct tnt_schema *schema,
                    struct served_table *checked, const struct daemon *daemon);
void tnt_space_fini(struct tnt_space *space, struct store *store);

/* Call it before each use of the table. */
bool tnt_space_prepare(struct tnt_space *space, struct store *store, bool to_write,
                       struct tnt_refusal *refusal);
/* Refuses a record that is no tuple, or is not under its tuple's key. */
bool tnt_space_tuple(const struct tnt_space *space, struct slice key, struct slice value,
                     struct tnt_tuple *tuple, struct tnt_refusal *refusal);
