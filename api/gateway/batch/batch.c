#include "api/gateway/batch/batch.h"

#include "api/gateway/batch/key_set.h"

enum {
    MAX_WAVE = 1024
};

struct operation *batch_add(struct batch *batch)
{
    batch->items =
        memory_reserve(batch->items, &batch->capacity, batch->count + 1, sizeof *batch->items);
    batch->items[batch->count] = (struct operation){0};
    return &batch->items[batch->count++];
}

void batch_drop_last(struct batch *batch)
{
    struct operation *last = &batch->items[--batch->count];
    for (size_t i = 0; i < COUNT_OF(last->room); i++) {
        buffer_fini(&last->room[i]);
    }
}

/* A wave reads before it writes, and an update may have to be done again after its wave. */
static size_t wave_length(struct key_set *written, const struct operation *items, size_t count)
{
    key_set_clear(written);
    bool has_updates = false;
    size_t length = 0;
    for (; length < count; length++) {
        const struct operation *next = &items[length];
        has_updates |= operation_updates(next);
        bool must_follow = has_updates || next->kind == OPERATION_GET;
        if (length > 0 && (next->table != items->table || next->may_move || items->may_move ||
                           (must_follow && key_set_has(written, next->key)))) {
            break;
        }
        if (next->kind != OPERATION_GET) {
            key_set_add(written, next->key);
        }
    }
    return length;
}

static struct wave wave_of(struct batch *batch, struct store *store, size_t first, size_t count)
{
    return (struct wave){.target = {.store = store, .table = batch->items[first].table},
                         .items = batch->items + first,
                         .count = count,
                         .results = &batch->results,
                         .prefixes = batch->touched};
}

size_t batch_run(struct batch *batch, struct store *store)
{
    if (batch->touched == NULL) {
        batch->touched = key_set_new();
    }
    size_t done = 0;
    size_t most = MAX_WAVE;
    while (done < batch->count && batch->results.size < TABLE_READ_SIZE) {
        size_t length =
            wave_length(batch->touched, batch->items + done, MIN(most, batch->count - done));
        struct wave wave = wave_of(batch, store, done, length);
        wave.is_alone = wave.is_atomic = wave.items->may_move;
        wave_run(&wave);
        /* A wave that is cut short has read its other keys in vain. */
        most = MIN(MAX_WAVE, 2 * (wave.count < length ? wave.count : most));
        for (size_t end = done + wave.count; done < end; done++) {
            /* Alone, it can lose the race again only to a writer outside this gateway. */
            while (batch->items[done].outcome == OUTCOME_RACED) {
                struct wave again = wave_of(batch, store, done, 1);
                again.is_alone = true;
                again.is_atomic = again.items->may_move;
                wave_run(&again);
            }
        }
    }
    return done;
}

bool batch_run_atomically(struct batch *batch, struct store *store, struct error *error)
{
    if (batch->count == 0) {
        return true;
    }
    struct wave wave = wave_of(batch, store, 0, batch->count);
    wave.is_alone = wave.is_atomic = true;
    wave.prefixes = NULL;
    for (size_t i = 0; i < batch->count; i++) {
        if (batch->items[i].key.len == 0) {
            return fail(error, EMPTY_KEY_CAUSE);
        }
        batch->items[i].sync = true;
    }
    wave_run(&wave);
    for (size_t i = 0; i < batch->count; i++) {
        if (batch->items[i].outcome == OUTCOME_FAILED) {
            return fail(error, "%s", batch->items[i].cause);
        }
    }
    return true;
}

void batch_clear(struct batch *batch)
{
    while (batch->count > 0) {
        batch_drop_last(batch);
    }
    results_fini(&batch->results);
    if (batch->capacity > 2 * (size_t)MAX_WAVE) {
        free(batch->items);
        batch->items = NULL;
        batch->capacity = 0;
    }
}

void batch_fini(struct batch *batch)
{
    batch_clear(batch);
    free(batch->items);
    free(batch->touched);
    *batch = (struct batch){0};
}
