/*
 * Operations on one table, of which none needs another's result. They share their round trips:
 *
 *   read the keys -> decide -> check and put new index entries -> write -> tidy the index
 *
 * Probes have waves of their own.
 */
#pragma once

#include "api/gateway/batch/operation.h"
#include "api/gateway/index/index.h"

#define EMPTY_KEY_CAUSE "a key cannot be empty"

/* Holds the bytes that operations' results point to. A zeroed one is empty. */
struct results {
    struct fetch *fetches;
    size_t count;
    size_t capacity;
    struct slice_list texts;
    /* The bytes of all results. */
    size_t size;
};

struct slice results_keep(struct results *results, struct slice bytes);
void results_fini(struct results *results);

/* An entry of the index, and what a write means for it. */
struct shift {
    /* The number of that write. */
    uint32_t owner;
    enum {
        SHIFT_ADDED,
        SHIFT_KEPT,
        SHIFT_ENDED
    } kind;
    bool is_unique;
};

struct shifts {
    /* For each, the entry's key, with its record's key as the value. */
    struct chunk_builder entries;
    struct shift *items;
    size_t capacity;
    /* Those of the operation in hand. */
    struct entries old;
    struct entries new;
};

struct wave {
    struct target target;
    struct operation **items;
    /* wave_run may lower it, but not to 0. The operations past it have then had no effect. */
    size_t count;
    /* Keeps the gateway's other writers of the table out. */
    bool is_alone;
    /* All writes are one request, which compares nothing. */
    bool is_atomic;
    struct results *results;
    /* To use as it likes. An atomic wave may have NULL, and then checks no unique prefixes. */
    struct key_set *prefixes;

    /* The rest is for wave_run. */
    struct fetch fetch;
    struct shifts shifts;
    /* The index's from before the keys were read, and whether it still was after the writes. */
    uint64_t stamp;
    bool kept_stamp;
    /* Whether the last failure was that the table's name had come to mean another. */
    bool was_replaced;
};

void wave_run(struct wave *wave);
/* Fails its operations from `first` on. */
void wave_fail(struct wave *wave, size_t first, const struct error *error);

static inline bool operation_is_write(const struct operation *operation)
{
    return operation->kind != OPERATION_GET && operation->kind != OPERATION_PROBE;
}

/* Whether what it reads is needed after its wave. */
static inline bool operation_keeps_result(const struct operation *operation)
{
    return !operation_is_write(operation) ||
           (operation->kind == OPERATION_UPDATE && !operation->is_insert);
}

/* Whether it is a write that first reads its key. */
static inline bool operation_updates(const struct operation *operation)
{
    return operation->kind == OPERATION_UPDATE ||
           (operation_is_write(operation) && operation->table->index != NULL);
}

/* Whether it is a write that nothing has stopped so far. */
static inline bool operation_writes(const struct operation *operation)
{
    return operation_is_write(operation) && operation->outcome == OUTCOME_DONE;
}

/* Where its new value goes. */
static inline struct slice operation_target(const struct operation *operation)
{
    return operation->new_key.len > 0 ? operation->new_key : operation->key;
}

/* The steps that have files of their own. */

/* wave_writes.c: sets the outcome of each write. */
void wave_write(struct wave *wave);
/* wave_probes.c */
void wave_probe(struct wave *wave);
/* wave_index.c: notes the shifts of an operation that has been decided. */
void wave_note_entries(struct wave *wave, size_t owner);
/* Refuses duplicates, and puts the entries that the writes will need. */
bool wave_claim_entries(struct wave *wave, struct error *error);
bool wave_settle_entries(struct wave *wave, struct error *error);
