/* Turns a wave's writes into as few requests as it can, and their responses into outcomes. */
#include "api/gateway/batch/wave.h"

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

static struct message *add_request(struct writing *writing, uint8_t type, bool sync, uint8_t flags)
{
    const struct target *target = &writing->wave->target;
    struct message *request = pipeline_add(&writing->pipeline, target->store, type,
                                           sync ? YAKJOB_WRITE_FULLSYNC : 0, flags);
    if (type != YAKJOB_WRITE_TABLES) {
        message_add(request, slice_of(&target->number, 4));
    }
    return request;
}

static void add_swap(struct writing *writing, const struct operation *operation)
{
    uint8_t flags = (operation->old.exists ? 0 : YAKJOB_SWAP_EXPECT_ABSENT) |
                    (operation->new_value.exists ? 0 : YAKJOB_SWAP_DELETE);
    struct message *request = add_request(writing, YAKJOB_COMPARE_AND_SWAP, operation->sync, flags);
    message_add(request, operation->key);
    message_add(request, operation->old.bytes);
    message_add(request,
                operation->new_value.exists ? operation->new_value.bytes : slice_of(NULL, 0));
}

static void add_group(struct message *request, uint32_t table, const struct chunk_builder *records,
                      enum yakjob_group_type type)
{
    if (records->count > 0) {
        struct buffer header = {0};
        buffer_append_u32(&header, table);
        buffer_append_u32(&header, records->count);
        buffer_append_byte(&header, (uint8_t)type);
        message_add(request, buffer_slice(&header));
        buffer_fini(&header);
        struct chunk chunk = chunk_builder_view(records);
        message_add_records(request, &chunk, type == YAKJOB_GROUP_DELETE);
    }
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
        const struct operation *operation = &writing->wave->items[i];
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
    if (deletes.count == 0) {
        pipeline_add_puts(&writing->pipeline, target->store, target->number, &puts, sync);
    } else {
        struct message *request = add_request(writing, YAKJOB_WRITE_TABLES, sync, 0);
        add_group(request, target->number, &deletes, YAKJOB_GROUP_DELETE);
        add_group(request, target->number, &puts, YAKJOB_GROUP_PUT);
    }
    chunk_builder_fini(&puts);
    chunk_builder_fini(&deletes);
}

/* A large value goes by itself, so that its refusal is not that of its neighbours. */
static size_t end_of_run(const struct wave *wave, size_t first)
{
    size_t size = 0;
    size_t end = first;
    for (; end < wave->count; end++) {
        const struct operation *next = &wave->items[end];
        if (is_sent(next)) {
            size += next->key.len + next->new_value.bytes.len;
            if (end > first && (next->kind != wave->items[first].kind || size > MIB / 2)) {
                break;
            }
        }
    }
    return end;
}

static void add_requests(struct writing *writing)
{
    const struct wave *wave = writing->wave;
    for (size_t first = 0, end; first < wave->count; first = end) {
        const struct operation *operation = &wave->items[first];
        end = first + 1;
        if (!is_sent(operation)) {
            continue;
        }
        /* A swap also guards an update that turned out not to move its record. */
        bool compares = !wave->is_atomic || (operation->may_move && operation->new_key.len == 0);
        if (compares && operation_updates(operation)) {
            add_swap(writing, operation);
        } else {
            end = wave->is_atomic ? wave->count : end_of_run(wave, first);
            add_blind(writing, first, end);
        }
        writing->ends[writing->pipeline.count - 1] = end;
    }
}

static bool has_swapped(const struct message *response)
{
    return message_frame(response, 0).data[2] != YAKJOB_COMPARE_AND_SWAP ||
           (response->count > 1 && slice_is(message_frame(response, 1), "\x01"));
}

void wave_write(struct wave *wave)
{
    struct writing writing = {wave, .ends = memory_new(wave->count, sizeof *writing.ends)};
    add_requests(&writing);
    struct error error;
    pipeline_run(&writing.pipeline, wave->target.store, &error);
    for (size_t i = 0, at = 0; i < writing.pipeline.count; i++) {
        const struct exchange *exchange = &writing.pipeline.items[i];
        enum outcome outcome = OUTCOME_FAILED;
        const char *cause = NULL;
        if (exchange->cause == NULL) {
            outcome = has_swapped(&exchange->response) ? OUTCOME_DONE : OUTCOME_RACED;
        } else {
            cause = results_keep(wave->results, slice_of_text(exchange->cause)).data;
        }
        for (; at < writing.ends[i]; at++) {
            if (is_sent(&wave->items[at])) {
                wave->items[at].outcome = outcome;
                wave->items[at].cause = cause;
            }
        }
    }
    pipeline_fini(&writing.pipeline);
    free(writing.ends);
}
