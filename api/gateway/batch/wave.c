#include "api/gateway/batch/wave.h"

#include "api/transport/log.h"

struct slice results_keep(struct results *results, struct slice bytes)
{
    slice_list_add(&results->texts, bytes);
    return results->texts.items[results->texts.count - 1];
}

static struct fetch *add_fetch(struct results *results)
{
    results->fetches = memory_reserve(results->fetches, &results->capacity, results->count + 1,
                                      sizeof *results->fetches);
    results->fetches[results->count] = (struct fetch){0};
    return &results->fetches[results->count++];
}

void results_fini(struct results *results)
{
    for (size_t i = 0; i < results->count; i++) {
        fetch_fini(&results->fetches[i]);
    }
    free(results->fetches);
    slice_list_fini(&results->texts);
    *results = (struct results){0};
}

static bool reads(const struct operation *operation)
{
    return operation->key.len > 0 &&
           (operation->kind == OPERATION_GET || operation_updates(operation));
}

/* Ends the wave before the first key that is past the budget, or that cannot be read. */
static bool read_keys(struct wave *wave, struct error *error)
{
    const struct target *target = &wave->target;
    struct fetch *fetch = add_fetch(wave->results);
    for (size_t i = 0; i < wave->count; i++) {
        if (reads(&wave->items[i])) {
            fetch_add(fetch, wave->items[i].key);
        }
    }
    size_t budget = wave->is_atomic ? SIZE_MAX : TABLE_READ_SIZE;
    if (!fetch_run(fetch, target->store, target->table, target->number, budget, error)) {
        if (wave->is_atomic || !store_was_refused(target->store)) {
            return false;
        }
        if (fetch->done == 0 && reads(wave->items)) {
            wave->count = 1;
            return false;
        }
    }
    for (size_t i = 0, at = 0; i < wave->count; i++) {
        if (reads(&wave->items[i]) && at == fetch->done) {
            wave->count = i;
        } else if (reads(&wave->items[i])) {
            wave->items[i].old = fetch->items[at++].value;
            wave->results->size += wave->items[i].old.bytes.len;
        }
    }
    return true;
}

static void decide(struct operation *operation)
{
    if (operation->kind == OPERATION_UPDATE && !operation->decide(operation)) {
        operation->outcome = OUTCOME_DECLINED;
    } else if (operation->kind == OPERATION_DELETE) {
        operation->new_value = (struct value){0};
    }
    if (operation_writes(operation) && operation->key.len == 0 && operation->new_value.exists) {
        operation->outcome = OUTCOME_FAILED;
        operation->cause = EMPTY_KEY_CAUSE;
    }
    if (slice_equal(operation->new_key, operation->key)) {
        operation->new_key.len = 0;
    }
}

/* An operation that may move is its wave's only one. */
static bool check_move(struct wave *wave, struct error *error)
{
    const struct target *target = &wave->target;
    struct operation *operation = wave->items;
    struct fetch fetch = {0};
    bool ok = true;
    if (operation_writes(operation) && operation->new_key.len > 0) {
        fetch_add(&fetch, operation->new_key);
        ok = fetch_run(&fetch, target->store, target->table, target->number, SIZE_MAX, error);
        if (ok && fetch.items[0].value.exists) {
            operation->outcome = OUTCOME_DUPLICATE;
        }
    }
    fetch_fini(&fetch);
    return ok;
}

static bool read_and_write(struct wave *wave, struct error *error)
{
    if (!read_keys(wave, error)) {
        return false;
    }
    for (size_t i = 0; i < wave->count; i++) {
        decide(&wave->items[i]);
    }
    bool has_index = wave->target.table->index != NULL;
    if (!check_move(wave, error) || (has_index && !wave_claim_entries(wave, error))) {
        return false;
    }
    wave_write(wave);
    /* The records are written, and what is left undone here changes no answer. */
    if (has_index && !wave_settle_entries(wave, error)) {
        log_write(LOG_DEBUG, "cannot tidy %s: %s", wave->target.table->index->table.name,
                  error->message);
    }
    return true;
}

static bool run(struct wave *wave, bool has_writes, struct error *error)
{
    struct target *target = &wave->target;
    struct table *table = target->table;
    struct place place;
    bool is_located = has_writes && table->index != NULL
                          ? index_prepare(target, true, &place, error)
                          : table_locate(table, target->store, has_writes, &place, error);
    if (!is_located) {
        return false;
    }
    target->number = place.number;
    if (!has_writes) {
        return !place.is_found || read_keys(wave, error);
    }
    if (wave->is_alone || table->index != NULL) {
        pthread_rwlock_wrlock(&table->writing);
    } else {
        pthread_rwlock_rdlock(&table->writing);
    }
    bool ok = read_and_write(wave, error);
    pthread_rwlock_unlock(&table->writing);
    return ok;
}

/* Returns the number of reads that come before the first write. */
static size_t reset(struct wave *wave)
{
    size_t first_write = wave->count;
    for (size_t i = wave->count; i-- > 0;) {
        struct operation *operation = &wave->items[i];
        operation->outcome = OUTCOME_DONE;
        operation->old = (struct value){0};
        operation->new_key = operation->taken = slice_of(NULL, 0);
        first_write = operation->kind != OPERATION_GET ? i : first_write;
    }
    return first_write;
}

/* A run that fails has sent no write of a record, so another repeats none. */
void wave_run(struct wave *wave)
{
    struct error error;
    for (;;) {
        size_t first_write = reset(wave);
        bool has_writes = first_write < wave->count;
        if (run(wave, has_writes, &error)) {
            return;
        }
        if (has_writes && index_may_retry(&wave->target)) {
            continue;
        }
        if (!has_writes || wave->count == 1 || wave->is_atomic ||
            !store_was_refused(wave->target.store)) {
            break;
        }
        /* Reads can work where writes are refused, and the refusal may be a later write's. */
        wave->count = MIN(wave->count, MAX(1, first_write));
    }
    const char *cause = results_keep(wave->results, slice_of_text(error.message)).data;
    for (size_t i = 0; i < wave->count; i++) {
        wave->items[i].outcome = OUTCOME_FAILED;
        wave->items[i].cause = cause;
    }
}
