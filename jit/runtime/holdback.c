#include "jit/runtime/holdback.h"

#include "jit/runtime/callback.h"
#include "jit/runtime/output.h"
#include "jit/sandbox/port.h"

#define MAX_HELD_BYTES (256 * KIB)

enum {
    /* A record's first row drains a queue that has this many, which leaves room for its others. */
    ROWS_TO_DRAIN = AGGREGATOR_QUEUE * 3 / 4
};

/* In the buffer, this precedes a slot of the queue of numbers, or else a key and a value. */
struct held_item {
    bool is_slot;
    enum change_kind kind;
    uint32_t key_len;
    uint32_t value_len;
};

static struct {
    const struct runtime_module *module;
    bool is_on;
    /* The record's output can no longer be taken back. */
    bool has_let_go;
    /* All of it was emitted before what the queue of numbers has behind its mark. */
    struct buffer items;
    /* The call that last queued a row, and how many rows were queued before it. */
    uint64_t rows_call;
    size_t rows_mark;
    /* Of holdback_reject, or empty. */
    struct buffer cause;
} held;

void holdback_init(const struct runtime_module *module, bool allows_bad_records)
{
    held.module = module;
    held.is_on = allows_bad_records;
}

static bool is_holding(void)
{
    return held.is_on && !held.has_let_go && callback_current() == CALLBACK_MAP;
}

static void add_item(struct held_item item, struct slice key, struct slice value)
{
    item.key_len = (uint32_t)key.len;
    item.value_len = (uint32_t)value.len;
    buffer_append(&held.items, slice_of(&item, sizeof item));
    buffer_append(&held.items, key);
    buffer_append(&held.items, value);
}

/* Moves the record's part of the queue to the buffer, so that the order of emits is kept. */
static void take_queue(void)
{
    struct runtime_state *state = held.module->state;
    for (unsigned i = state->queue_mark; i < state->queue.count; i++) {
        add_item((struct held_item){.is_slot = true}, slice_of(NULL, 0),
                 slice_of(&state->queue.items[i], sizeof state->queue.items[i]));
    }
    state->queue.count = state->queue_mark;
    state->wants_call = true;
}

static void let_go(void)
{
    take_queue();
    held.has_let_go = true;
    for (struct slice rest = buffer_slice(&held.items); rest.len > 0;) {
        struct held_item item;
        memcpy(&item, rest.data, sizeof item);
        struct slice key = slice_of(rest.data + sizeof item, item.key_len);
        struct slice value = slice_of(key.data + key.len, item.value_len);
        rest = slice_after(rest, sizeof item + key.len + value.len);
        if (item.is_slot) {
            struct aggregator_slot slot;
            memcpy(&slot, value.data, sizeof slot);
            output_store_slot(&slot);
        } else {
            output_store((struct change){item.kind, key, value});
        }
    }
    held.items.len = 0;
}

bool holdback_take(struct change change)
{
    if (!is_holding()) {
        return false;
    }
    if (held.items.len + change.key.len + change.value.len > MAX_HELD_BYTES) {
        let_go();
        return false;
    }
    take_queue();
    add_item((struct held_item){.kind = change.kind}, change.key, change.value);
    return true;
}

bool holdback_drain(void)
{
    if (!is_holding()) {
        return false;
    }
    struct runtime_state *state = held.module->state;
    struct aggregator_queue *queue = &state->queue;
    unsigned mark = state->queue_mark;
    if (mark > 0) {
        unsigned own = queue->count - mark;
        queue->count = mark;
        output_drain_numbers();
        memmove(queue->items, queue->items + mark, own * sizeof *queue->items);
        queue->count = own;
        state->queue_mark = 0;
    } else if (held.items.len > MAX_HELD_BYTES) {
        let_go();
    } else {
        take_queue();
    }
    return true;
}

bool holdback_admits_row(void)
{
    if (!is_holding()) {
        return true;
    }
    const struct row_aggregator *aggregator = &output_for_rows()->aggregator;
    if (held.rows_call != callback_serial()) {
        if (aggregator->queued >= ROWS_TO_DRAIN) {
            output_drain_rows();
        }
        held.rows_call = callback_serial();
        held.rows_mark = aggregator->queued;
    }
    return aggregator->queued + 1 < AGGREGATOR_QUEUE;
}

/* A mapper with yak_finish would go on to add the record to its globals, and emit it there. */
void holdback_reject(const char *cause)
{
    if (!is_holding() || held.module->finish != NULL) {
        port_fail_record("%s", cause);
    }
    if (held.cause.len == 0) {
        buffer_set(&held.cause, slice_of(cause, strnlen(cause, MAX_FAILURE_TEXT)));
    }
    held.module->state->wants_call = true;
}

static void drop(void)
{
    struct runtime_state *state = held.module->state;
    state->queue.count = state->queue_mark;
    held.items.len = 0;
    if (held.rows_call == callback_serial()) {
        output_for_rows()->aggregator.queued = held.rows_mark;
    }
}

static void reject(uint32_t record, int result)
{
    if (held.cause.len == 0) {
        buffer_printf(&held.cause, "returned %d", result);
    }
    if (held.has_let_go) {
        port_fail_record("%s", buffer_text(&held.cause));
    }
    if (held.is_on) {
        drop();
    }
    struct slice parts[] = {slice_of(&record, sizeof record), buffer_slice(&held.cause)};
    port_send(REPORT_REJECTED, parts, COUNT_OF(parts));
    held.cause.len = 0;
}

void holdback_end_record(uint32_t record, int result)
{
    if (result != 0 || held.cause.len > 0) {
        reject(record, result);
    } else if (held.items.len > 0) {
        let_go();
    }
    held.has_let_go = false;
}
