/*
 * An open table's columns and what is known of its keys, kept from one change of them to the next
 * so that no request has to read them. storage/catalog/keys.h fills and uses it.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "api/common/records/key_type.h"

struct table;

/* Shared by reference count. */
struct known_keys {
    _Atomic size_t references;
    /* That of the cache when the table was read. */
    uint64_t serial;
    struct schema columns;
    struct key_type type;
    /* See struct key_evidence. */
    unsigned key_forms;

    /* Guards the rest. */
    pthread_mutex_t lock;
    bool has_searched;
    /* The keys of KEY_TEXT that key_value_encode would spell otherwise, by value. */
    struct slice_list odd_spellings;
    bool has_too_many;
};

struct known_keys *known_keys_new(uint64_t serial);
/* NULL is allowed. */
void known_keys_release(struct known_keys *known);

struct key_cache {
    /*
     * A write shares it from when it reads its keys until it is applied, and a commit has it
     * alone. It comes before the table's write lock.
     */
    pthread_rwlock_t commits;
    /* Rises as a commit starts and as it ends, so it is odd during one. */
    _Atomic uint64_t serial;
    /* Guards `known`, and is held to change `serial`. */
    pthread_mutex_t lock;
    struct known_keys *known;
};

/* A serial under which nothing is ever kept. */
#define KEY_CACHE_UNSURE UINT64_C(1)

void key_cache_init(struct key_cache *cache);
/* For a table that closes, or is freed. */
void key_cache_clear(struct key_cache *cache);

/* A reference for the caller to release, or NULL. */
struct known_keys *key_cache_find(struct key_cache *cache, uint64_t serial);
/* Takes a reference of its own, unless a commit has come since the table was read. */
void key_cache_keep(struct key_cache *cache, struct known_keys *known);

/* These go round any write that can change the table's columns, or add keys without a check. */
void table_keys_begin_change(struct table *table);
void table_keys_end_change(struct table *table);
/* The same for a write that only widens them. It shares `commits`, and has the write lock alone. */
void table_keys_begin_widening(struct table *table);
void table_keys_end_widening(struct table *table);
