/* Turns a wave's writes into as few requests as it can, and their responses into outcomes. */
#include "api/gateway/batch/key_set.h"
#include "api/gateway/batch/wave.h"
#include "api/gateway/index/writes.h"

struct writing {
    struct wave *wave;
    struct pipeline pipeline;
    /* For each request, the end of the operations that it covers. */
    size_t *ends;
};

/* An empty key is not there, so deleting it takes no request. */
static bool is_sent(const struct operation *operation)
{
    return operation_writes(operation) && operation->key.len > 0;
}

/* One request for operations that are of one kind, or on distinct keys. */
static void add_blind(struct writing *writing, size_t first, size_t end)
{
    const struct target *target = &writing->wave->target;
    struct chunk_builder puts;
    struct chunk_builder deletes;
    chunk_builder_init(&puts);
    chunk_builder_init(&deletes);
    bool sync = false;
    for (size_t i = first; i < end; i++) {
        const struct operation *operation = writing->wave->items[i];
        if (!is_sent(operation)) {
            continue;
        }
        sync |= operation->sync;
        if (operation->new_value.exists) {
            chunk_builder_add(&puts, operation_target(operation), operation->new_value.bytes);
        }
        if (!operation->new_value.exists || operation->new_key.len > 0) {
            chunk_builder_add(&deletes, operation->key, slice_of(NULL, 0));
        }
    }
    pipeline_add_changes(&writing->pipeline, target->store, target->number, &deletes, &puts, sync);
    chunk_builder_fini(&puts);
    chunk_builder_fini(&deletes);
}

/* A large value goes by itself, so that its refusal is not that of its neighbours. */
static size_t end_of_run(const struct wave *wave, size_t first)
{
    size_t size = 0;
    size_t end = first;
    for (; end < wave->count; end++) {
        const struct operation *next = wave->items[end];
        if (is_sent(next)) {
            size += next->key.len + next->new_value.bytes.len;
            if (end > first && (next->kind != wave->items[first]->kind || size > MIB / 2 ||
                                key_set_has(wave->prefixes, next->key))) {
                break;
            }
        }
    }
    return end;
}

/* Puts that are refused together go again one by one, so the wave ends before their keys recur. */
static void note_puts(const struct wave *wave, size_t first, size_t end)
{
    bool may_recur =
        wave->items[first]->kind == OPERATION_PUT && end > first + 1 && end < wave->count;
    for (size_t i = first; may_recur && i < end; i++) {
        key_set_add(wave->prefixes, wave->items[i]->key);
    }
}

static void add_requests(struct writing *writing)
{
    struct wave *wave = writing->wave;
    if (!wave->is_atomic) {
        key_set_clear(wave->prefixes);
    }
    for (size_t first = 0, end; first < wave->count; first = end) {
        const struct operation *operation = wave->items[first];
        end = first + 1;
        if (!is_sent(operation)) {
            continue;
        }
        if (!wave->is_atomic && key_set_has(wave->prefixes, operation->key)) {
            wave->count = first;
            break;
        }
        /* A swap also guards an update that turned out not to move its record. */
        bool compares = !wave->is_atomic || (operation->may_move && operation->new_key.len == 0);
        if (compares && operation->kind == OPERATION_UPDATE) {
            pipeline_add_swap(&writing->pipeline, wave->target.store, wave->target.number,
                              operation->key, operation->old, operation->new_value,
                              operation->sync);
        } else {
            end = wave->is_atomic ? wave->count : end_of_run(wave, first);
            add_blind(writing, first, end);
            note_puts(wave, first, end);
        }
        writing->ends[writing->pipeline.count - 1] = end;
    }
}

static bool has_swapped(const struct message *response)
{
    return message_frame(response, 0).data[2] != YAKJOB_COMPARE_AND_SWAP ||
           (response->count > 1 && slice_is(message_frame(response, 1), "\x01"));
}

static void note_sizes(const struct wave *wave)
{
    size_t count = 0;
    size_t bytes = 0;
    for (size_t i = 0; i < wave->count; i++) {
        if (is_sent(wave->items[i]) && wave->items[i]->new_value.exists) {
            count++;
            bytes += wave->items[i]->new_value.bytes.len;
        }
    }
    table_note_write(wave->target.table, count, bytes);
}

void wave_write(struct wave *wave)
{
    struct writing writing = {wave, .ends = memory_new(wave->count, sizeof *writing.ends)};
    add_requests(&writing);
    size_t requests = writing.pipeline.count;
    bool asks_stamp = requests > 0 && wave->target.table->index != NULL;
    if (asks_stamp) {
        index_ask_stamp(&wave->target, &writing.pipeline);
    }
    struct error error;
    pipeline_run(&writing.pipeline, wave->target.store, &error);
    wave->kept_stamp =
        !asks_stamp ||
        index_kept_stamp(&wave->target, &writing.pipeline.items[requests], wave->stamp);
    for (size_t i = 0, at = 0; i < requests; i++) {
        const struct exchange *exchange = &writing.pipeline.items[i];
        enum outcome outcome = OUTCOME_FAILED;
        const char *cause = NULL;
        bool is_misfit = exchange->kind == ERROR_MISFIT;
        if (exchange->cause == NULL) {
            outcome = has_swapped(&exchange->response) ? OUTCOME_DONE : OUTCOME_RACED;
        } else if (is_misfit && !wave->is_atomic && writing.ends[i] > at + 1) {
            outcome = OUTCOME_RACED;
        } else {
            cause = results_keep(wave->results, slice_of_text(exchange->cause)).data;
        }
        for (; at < writing.ends[i]; at++) {
            if (is_sent(wave->items[at])) {
                wave->items[at]->outcome = outcome;
                wave->items[at]->cause = cause;
                wave->items[at]->is_misfit = is_misfit;
            }
        }
    }
    note_sizes(wave);
    pipeline_fini(&writing.pipeline);
    free(writing.ends);
}
