#include "jit/runtime/holdback.h"

#include "jit/runtime/callback.h"
#include "jit/runtime/output.h"
#include "jit/sandbox/port.h"

#define MAX_HELD_BYTES (256 * KIB)

enum {
    /* A record's first row drains a queue that has this many, which leaves room for its others. */
    ROWS_TO_DRAIN = AGGREGATOR_QUEUE * 3 / 4
};

/* Its bytes are a slot of the queue of numbers, or else a key and a value. */
struct held_item {
    bool is_slot;
    enum change_kind kind;
    uint32_t key_len;
    uint32_t value_len;
    char bytes[];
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

static size_t size_of(const struct held_item *item)
{
    return sizeof *item + roundup((size_t)item->key_len + item->value_len, sizeof(uint64_t));
}

static inline void add_item(bool is_slot, struct change change)
{
    struct held_item item = {is_slot, change.kind, (uint32_t)change.key.len,
                             (uint32_t)change.value.len};
    struct held_item *stored = (struct held_item *)buffer_extend(&held.items, size_of(&item));
    *stored = item;
    if (change.key.len > 0) {
        memcpy(stored->bytes, change.key.data, change.key.len);
    }
    if (change.value.len > 0) {
        memcpy(stored->bytes + change.key.len, change.value.data, change.value.len);
    }
}

/* Moves the record's part of the queue to the buffer, so that the order of emits is kept. */
static inline void take_queue(void)
{
    struct runtime_state *state = held.module->state;
    for (unsigned i = state->queue_mark; i < state->queue.count; i++) {
        const struct aggregator_slot *slot = &state->queue.items[i];
        add_item(true, (struct change){.value = slice_of(slot, sizeof *slot)});
    }
    state->queue.count = state->queue_mark;
    state->wants_call = true;
}

static void let_go(void)
{
    take_queue();
    held.has_let_go = true;
    for (size_t at = 0; at < held.items.len;) {
        const struct held_item *item = (const struct held_item *)(held.items.data + at);
        at += size_of(item);
        if (item->is_slot) {
            output_store_slot((const struct aggregator_slot *)item->bytes);
        } else {
            output_store(item->kind, slice_of(item->bytes, item->key_len),
                         slice_of(item->bytes + item->key_len, item->value_len));
        }
    }
    held.items.len = 0;
}

bool holdback_take(enum change_kind kind, struct slice key, struct slice value)
{
    if (!is_holding()) {
        return false;
    }
    if (held.items.len + key.len + value.len > MAX_HELD_BYTES) {
        let_go();
        return false;
    }
    take_queue();
    add_item(false, (struct change){kind, key, value});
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
