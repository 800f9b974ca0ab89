#include "api/gateway/batch/wave.h"

#include "api/common/transport/log.h"
#include "api/gateway/index/state.h"

enum {
    /* How often a wave follows its table's name to another table. */
    MAX_FOLLOWS = 4
};

struct slice results_keep(struct results *results, struct slice bytes)
{
    slice_list_add(&results->texts, bytes);
    return results->texts.items[results->texts.count - 1];
}

/* Takes what the fetch holds. */
static void keep_fetch(struct results *results, struct fetch *fetch)
{
    for (size_t i = 0; i < fetch->done; i++) {
        results->size += fetch->items[i].value.bytes.len;
    }
    results->fetches = memory_reserve(results->fetches, &results->capacity, results->count + 1,
                                      sizeof *results->fetches);
    results->fetches[results->count++] = *fetch;
    *fetch = (struct fetch){0};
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

/* An insert that has taken an empty value for none loses its swap, and comes again alone. */
static bool may_take_empty_for_missing(const struct wave *wave, const struct operation *operation)
{
    return !operation_keeps_result(operation) && !wave->is_alone;
}

/*
 * Reads the keys of the operations from `first` on, and gives the end of those that it has: before
 * the first key that is past the budget, or that cannot be read.
 */
static bool read_keys(struct wave *wave, size_t first, size_t *end, struct error *error)
{
    const struct target *target = &wave->target;
    struct fetch *fetch = &wave->fetch;
    fetch_fini(fetch);
    for (size_t i = first; i < wave->count && fetch->count < FETCH_MAX_KEYS; i++) {
        if (reads(wave->items[i])) {
            fetch_add(fetch, wave->items[i]->key)->may_take_empty_for_missing =
                may_take_empty_for_missing(wave, wave->items[i]);
        }
    }
    if (!fetch_run(fetch, target->store, target->table, target->number, TABLE_READ_SIZE, error)) {
        if (wave->is_atomic || !store_was_refused(target->store)) {
            return false;
        }
        if (fetch->done == 0 && reads(wave->items[0])) {
            wave->count = 1;
            return false;
        }
    }
    size_t at = 0;
    for (*end = first; *end < wave->count; ++*end) {
        if (reads(wave->items[*end]) && at == fetch->done) {
            break;
        }
        if (reads(wave->items[*end])) {
            wave->items[*end]->old = fetch->items[at++].value;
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
    struct operation *operation = wave->items[0];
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

/* An atomic wave cannot be cut short. It goes on, and lets go of what it has read. */
static bool read_and_decide(struct wave *wave, struct error *error)
{
    size_t first = 0;
    do {
        size_t end;
        if (!read_keys(wave, first, &end, error)) {
            return false;
        }
        for (; first < end; first++) {
            decide(wave->items[first]);
            wave_note_entries(wave, first);
        }
    } while (wave->is_atomic && first < wave->count);
    wave->count = first;
    return true;
}

/* It was located before the wait for its lock and its index, and a load's reads take seconds. */
static bool check_table(struct wave *wave, struct error *error)
{
    const struct target *target = &wave->target;
    struct place place;
    if (!table_locate(target->table, target->store, true, &place, error)) {
        return false;
    }
    wave->was_replaced = place.number != target->number;
    return !wave->was_replaced ||
           fail(error, "table %s was dropped or renamed meanwhile; nothing was written",
                target->table->name);
}

static bool read_and_write(struct wave *wave, struct error *error)
{
    bool has_index = wave->target.table->index != NULL;
    wave->stamp = has_index ? wave->target.table->index->stamp : 0;
    if (!read_and_decide(wave, error) || !check_move(wave, error) ||
        (has_index && !wave_claim_entries(wave, error)) || !check_table(wave, error)) {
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
    struct served_table *table = target->table;
    struct place place;
    bool is_located = has_writes && table->index != NULL
                          ? index_prepare(target, true, &place, error)
                          : table_locate(table, target->store, has_writes, &place, error);
    if (!is_located) {
        return false;
    }
    target->number = place.number;
    if (!has_writes) {
        return !place.is_found || read_and_decide(wave, error);
    }
    if (wave->is_alone || table->index != NULL) {
        fair_lock_hold_alone(&table->writing);
    } else {
        fair_lock_share(&table->writing);
    }
    bool ok = read_and_write(wave, error);
    fair_lock_release(&table->writing);
    return ok;
}

/* Returns the number of reads that come before the first write. */
static size_t reset(struct wave *wave)
{
    chunk_builder_clear(&wave->shifts.entries);
    wave->was_replaced = false;
    size_t first_write = wave->count;
    for (size_t i = wave->count; i-- > 0;) {
        struct operation *operation = wave->items[i];
        operation->outcome = OUTCOME_DONE;
        operation->old = (struct value){0};
        operation->new_key = operation->taken = slice_of(NULL, 0);
        first_write = operation_is_write(operation) ? i : first_write;
    }
    return first_write;
}

void wave_fail(struct wave *wave, size_t first, const struct error *error)
{
    const char *cause = results_keep(wave->results, slice_of_text(error->message)).data;
    for (size_t i = first; i < wave->count; i++) {
        wave->items[i]->outcome = OUTCOME_FAILED;
        wave->items[i]->cause = cause;
    }
}

/* A run that fails has sent no write of a record, so another repeats none. */
static void run_on_keys(struct wave *wave)
{
    struct error error;
    unsigned follows = 0;
    for (;;) {
        size_t first_write = reset(wave);
        bool has_writes = first_write < wave->count;
        if (run(wave, has_writes, &error)) {
            return;
        }
        if (wave->was_replaced ? ++follows <= MAX_FOLLOWS
                               : has_writes && index_may_retry(&wave->target)) {
            continue;
        }
        if (!has_writes || wave->count == 1 || wave->is_atomic ||
            !store_was_refused(wave->target.store)) {
            break;
        }
        /* Reads can work where writes are refused, and the refusal may be a later write's. */
        wave->count = MIN(wave->count, MAX(1, first_write));
    }
    wave_fail(wave, 0, &error);
}

void wave_run(struct wave *wave)
{
    if (wave->items[0]->kind == OPERATION_PROBE) {
        wave_probe(wave);
        return;
    }
    chunk_builder_init(&wave->shifts.entries);
    run_on_keys(wave);
    bool keeps_result = false;
    for (size_t i = 0; i < wave->count; i++) {
        keeps_result |= operation_keeps_result(wave->items[i]);
    }
    if (keeps_result) {
        keep_fetch(wave->results, &wave->fetch);
    }
    fetch_fini(&wave->fetch);
    chunk_builder_fini(&wave->shifts.entries);
    free(wave->shifts.items);
    entries_fini(&wave->shifts.old);
    entries_fini(&wave->shifts.new);
}
