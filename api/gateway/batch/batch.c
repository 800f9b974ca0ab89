#include "api/gateway/batch/batch.h"

#include "api/gateway/batch/key_set.h"

enum {
    MAX_WAVE = 1024
};

/* Up to this, a batch that is full still catches up with the reads that have gone ahead. */
#define MAX_RESULTS (4 * TABLE_READ_SIZE)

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
    buffer_fini(&last->records);
}

/* A wave reads before it writes, and an update may have to be done again after its wave. */
static bool may_join(const struct operation *first, const struct operation *next, bool has_updates,
                     const struct key_set *written)
{
    bool must_follow = has_updates || next->kind == OPERATION_GET;
    return !next->may_move && !first->may_move && !(must_follow && key_set_has(written, next->key));
}

/*
 * Gathers the operation at `from`, and those before `end` that can share its wave. It passes over
 * those of other tables. But a batch must get as far as its last write, so a write overtakes
 * nothing whose result would have to be kept.
 */
static size_t gather(struct batch *batch, size_t from, size_t end, size_t most)
{
    const struct operation *first = &batch->items[from];
    key_set_clear(batch->touched);
    bool has_updates = false;
    bool may_write = true;
    size_t count = 0;
    for (size_t i = from; i < end && count < most; i++) {
        struct operation *next = &batch->items[i];
        if (next->has_run) {
            continue;
        }
        if (next->table != first->table ||
            (next->kind == OPERATION_PROBE) != (first->kind == OPERATION_PROBE)) {
            if (next->table == first->table && operation_is_write(next)) {
                break;
            }
            may_write &= !operation_keeps_result(next);
            continue;
        }
        has_updates |= operation_updates(next);
        if (count > 0 && (!may_join(first, next, has_updates, batch->touched) ||
                          (operation_is_write(next) && !may_write))) {
            break;
        }
        if (operation_is_write(next)) {
            key_set_add(batch->touched, next->key);
        }
        batch->gathered[count++] = next;
    }
    return count;
}

static struct wave wave_of(struct batch *batch, struct store *store, struct operation **items,
                           size_t count)
{
    return (struct wave){.target = {.store = store, .table = items[0]->table},
                         .items = items,
                         .count = count,
                         .is_alone = items[0]->may_move,
                         .is_atomic = items[0]->may_move,
                         .results = &batch->results,
                         .prefixes = batch->touched};
}

/* Returns how many of the gathered operations it has carried out. */
static size_t run_gathered(struct batch *batch, struct store *store, size_t count)
{
    struct wave wave = wave_of(batch, store, batch->gathered, count);
    wave_run(&wave);
    for (size_t i = 0; i < wave.count; i++) {
        /* Alone, it can lose the race again only to a writer outside this gateway. */
        while (wave.items[i]->outcome == OUTCOME_RACED) {
            struct wave again = wave_of(batch, store, &wave.items[i], 1);
            again.is_alone = true;
            wave_run(&again);
        }
        wave.items[i]->has_run = true;
    }
    return wave.count;
}

/* The ends of the operations that have all run, of any that have, and of the writes that have. */
struct progress {
    size_t all;
    size_t any;
    size_t writes;
};

static void note_progress(struct progress *progress, const struct batch *batch, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        size_t end = (size_t)(batch->gathered[i] - batch->items) + 1;
        progress->any = MAX(progress->any, end);
        if (operation_is_write(batch->gathered[i])) {
            progress->writes = MAX(progress->writes, end);
        }
    }
    while (progress->all < batch->count && batch->items[progress->all].has_run) {
        progress->all++;
    }
}

static size_t end_in_reach(const struct progress *progress, const struct batch *batch)
{
    if (batch->results.size < TABLE_READ_SIZE) {
        return batch->count;
    }
    return batch->results.size < MAX_RESULTS ? progress->any : progress->writes;
}

size_t batch_run(struct batch *batch, struct store *store)
{
    if (batch->touched == NULL) {
        batch->touched = key_set_new();
        batch->gathered = memory_new(MAX_WAVE, sizeof(struct operation *));
    }
    struct progress progress = {0};
    size_t most = MAX_WAVE;
    while (progress.all < end_in_reach(&progress, batch)) {
        size_t count = gather(batch, progress.all, end_in_reach(&progress, batch), most);
        size_t done = run_gathered(batch, store, count);
        note_progress(&progress, batch, done);
        /* A wave that is cut short has read its other keys in vain. */
        most = MIN(MAX_WAVE, 2 * (done < count ? done : most));
    }
    return progress.all;
}

bool batch_run_atomically(struct batch *batch, struct store *store, struct error *error)
{
    if (batch->count == 0) {
        return true;
    }
    struct operation **items = memory_new(batch->count, sizeof(struct operation *));
    bool ok = true;
    for (size_t i = 0; i < batch->count; i++) {
        items[i] = &batch->items[i];
        items[i]->sync = true;
        ok = ok && (items[i]->key.len > 0 || fail(error, EMPTY_KEY_CAUSE));
    }
    struct wave wave = wave_of(batch, store, items, batch->count);
    wave.is_alone = wave.is_atomic = true;
    wave.prefixes = NULL;
    if (ok) {
        wave_run(&wave);
    }
    for (size_t i = 0; ok && i < batch->count; i++) {
        ok = items[i]->outcome != OUTCOME_FAILED || fail(error, "%s", items[i]->cause);
    }
    free(items);
    return ok;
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
    free(batch->gathered);
    *batch = (struct batch){0};
}
