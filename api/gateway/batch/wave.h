/*
 * Operations on one table, of which none needs another's result. They share their round trips:
 *
 *   read the keys -> decide -> check and put new index entries -> write -> tidy the index
 */
#pragma once

#include "api/gateway/batch/operation.h"
#include "api/gateway/store/index.h"

#define EMPTY_KEY_CAUSE "a key cannot be empty"

/* Holds the bytes that operations' results point to. A zeroed one is empty. */
struct results {
    struct fetch *fetches;
    size_t count;
    size_t capacity;
    struct slice_list texts;
    /* The bytes that were read. */
    size_t size;
};

struct slice results_keep(struct results *results, struct slice bytes);
void results_fini(struct results *results);

struct wave {
    struct target target;
    struct operation *items;
    /* wave_run may lower it, but not to 0. The operations past it have then had no effect. */
    size_t count;
    /* Keeps the gateway's other writers of the table out. */
    bool is_alone;
    /* All writes are one request, which compares nothing. */
    bool is_atomic;
    struct results *results;
    /* To use as it likes. NULL if it is not to check unique prefixes. */
    struct key_set *prefixes;
};

void wave_run(struct wave *wave);

/* Whether it is a write that depends on what it finds. */
static inline bool operation_updates(const struct operation *operation)
{
    return operation->kind == OPERATION_UPDATE ||
           (operation->kind != OPERATION_GET && operation->table->index != NULL);
}

/* Whether it is a write that nothing has stopped so far. */
static inline bool operation_writes(const struct operation *operation)
{
    return operation->kind != OPERATION_GET && operation->outcome == OUTCOME_DONE;
}

/* Where its new value goes. */
static inline struct slice operation_target(const struct operation *operation)
{
    return operation->new_key.len > 0 ? operation->new_key : operation->key;
}

/* The steps that have files of their own. */

/* wave_writes.c: sets the outcome of each write. */
void wave_write(struct wave *wave);
/* wave_index.c: refuses duplicates, and puts the entries that the writes will need. */
bool wave_claim_entries(struct wave *wave, struct error *error);
bool wave_settle_entries(struct wave *wave, struct error *error);
