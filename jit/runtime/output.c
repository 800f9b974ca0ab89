#include "jit/runtime/output.h"

#include <yakjob/mapper.h>

#include "jit/combine/aggregator.h"
#include "jit/combine/collector.h"
#include "jit/combine/number_list.h"
#include "jit/combine/run_writer.h"
#include "jit/runtime/callback.h"
#include "jit/runtime/holdback.h"
#include "jit/runtime/lanes.h"
#include "jit/runtime/values.h"
#include "jit/sandbox/port.h"

static struct {
    const struct runtime_module *module;
    /* For the collector. Past it, a flush follows the current record. */
    size_t budget;
    bool wants_flush;
    bool allows_bad_records;
    bool may_aggregate;
    struct aggregator aggregator;
    /* The queue goes to the list, not to the aggregator. */
    bool lists;
    struct number_list list;
    struct collector collector;
    struct slice combined_key;
    /* The output takes only rows, and the reducer only whole records. */
    bool has_columns;
    bool emits_records;
    struct row_output rows;
} output;

static bool has_string_value(const struct schema *schema)
{
    for (size_t i = 0; i < schema->count; i++) {
        if (column_type_is_string(schema->columns[i].type) && !column_is_key(&schema->columns[i])) {
            return true;
        }
    }
    return false;
}

void output_init(const struct runtime_module *module, const struct load_order *order,
                 const struct schema *declared)
{
    enum merge_operator op = (enum merge_operator)order->merge;
    output.module = module;
    output.allows_bad_records = order->allows_bad_records;
    output.collector.op = op;
    /* The aggregator does not keep the order of an emit and a delete. */
    output.may_aggregate = merge_is_numeric(op) && !order->deletes;
    output.has_columns = declared->count > 0;
    output.collector.has_numeric_rows = output.has_columns && !has_string_value(declared);
    output.emits_records = order->emits_records;
    if (output.has_columns && !order->deletes) {
        row_aggregator_init(&output.rows.aggregator, declared, order->budget * 2 / 3);
    }
    bool has_aggregator = output.may_aggregate || output.rows.aggregator.width > 0;
    output.budget = has_aggregator ? order->budget / 3 : order->budget * 2 / 3;
    output.list.budget = order->budget - output.budget;
    aggregator_init(&output.aggregator, &module->state->queue, op, order->budget * 2 / 3);
}

/* The operator would take the bits of one kind of number for the other. */
static bool suits_operator(enum emit_kind kind)
{
    enum merge_operator op = output.collector.op;
    return output.collector.for_reducer || !merge_is_numeric(op) ||
           kind != (op == MERGE_INT64ADD ? EMIT_F64 : EMIT_I64);
}

static void set_queueing(bool queues)
{
    for (enum emit_kind kind = 0; kind < EMIT_KINDS; kind++) {
        output.module->state->queue.max_key[kind] =
            queues && suits_operator(kind) ? AGGREGATOR_MAX_KEY : 0;
    }
}

void output_start(bool reducing)
{
    const struct runtime_module *module = output.module;
    output.collector.for_reducer = module->reduce != NULL && !reducing;
    output.lists = output.collector.for_reducer && module->combine == NULL && !output.emits_records;
    if (reducing) {
        number_list_fini(&output.list);
    }
    bool aggregates = output.may_aggregate && !output.collector.for_reducer;
    set_queueing(aggregates || output.lists);
    output.rows.aggregates = output.rows.aggregator.width > 0 && !output.collector.for_reducer;
}

static void flush_queue(void)
{
    if (output.lists) {
        number_list_flush(&output.list, &output.module->state->queue);
    } else {
        aggregator_flush(&output.aggregator);
    }
}

static void combine(struct slice key, struct value_list values)
{
    output.combined_key = key;
    values_from_list(values);
    callback_note_key(key);
    /* This may come between two rows of a stripe, and its fields are not theirs. */
    bool had_row = yakrt_block.has_row;
    lanes_leave_block();
    callback_enter(CALLBACK_COMBINE);
    callback_require_success(output.module->combine(key.data, key.len));
    callback_enter(CALLBACK_NONE);
    yakrt_block.has_row = had_row;
}

void output_flush(void)
{
    enum callback interrupted = callback_enter(CALLBACK_NONE);
    flush_queue();
    row_aggregator_flush(&output.rows.aggregator);
    bool combines = output.collector.for_reducer && output.module->combine != NULL;
    collector_flush(&output.collector, combines ? combine : NULL);
    output.wants_flush = false;
    callback_enter(interrupted);
}

void output_end_call(void)
{
    output.module->state->wants_call = false;
    if (output.wants_flush) {
        output_flush();
    }
}

void output_drain_numbers(void)
{
    if (!(output.lists ? number_list_drain(&output.list, &output.module->state->queue)
                       : aggregator_drain(&output.aggregator))) {
        callback_pause();
        flush_queue();
        callback_resume();
    }
}

void yakrt_drain(void)
{
    if (!holdback_drain()) {
        output_drain_numbers();
    }
}

/*
 * Before the collector takes a key that the list may have too. A key's values must stay in order,
 * so the list is sent as an earlier run, and is not used again.
 */
static void stop_listing(struct slice key)
{
    if (output.lists && key.len <= AGGREGATOR_MAX_KEY) {
        callback_pause();
        flush_queue();
        callback_resume();
        number_list_fini(&output.list);
        output.lists = false;
        set_queueing(false);
    }
}

static struct slice checked_key(const char *function, const void *key, size_t len)
{
    if (len == 0) {
        port_fail("%s was given an empty key; keys have at least one byte", function);
    }
    if (len > CHANGE_MAX_KEY_SIZE) {
        port_fail("%s was given a key of %zu bytes; the limit is %zu", function, len,
                  CHANGE_MAX_KEY_SIZE);
    }
    if (callback_current() == CALLBACK_INIT) {
        port_fail("%s may not be called from yak_init or a constructor", function);
    }
    return slice_of(key, len);
}

/*
 * One record may emit without end. Its flush cannot call yak_combine, since the mapper is mid-call,
 * and counts as the call's time, since the call has emitted at least a fifth of what is flushed.
 */
static void keep_to_budget(void)
{
    size_t size = collector_size(&output.collector);
    if (size > output.budget) {
        bool must_flush = size > output.budget + output.budget / 4;
        output.wants_flush = !must_flush;
        output.module->state->wants_call = true;
        if (must_flush) {
            collector_flush(&output.collector, NULL);
        }
    }
}

static struct slice checked_value(const char *function, const void *value, size_t len)
{
    if (len > CHANGE_MAX_VALUE_SIZE) {
        port_fail("%s was given a value of %zu bytes; the limit is %zu", function, len,
                  CHANGE_MAX_VALUE_SIZE);
    }
    return slice_of(value, len);
}

__attribute__((always_inline)) static inline void store(struct change change)
{
    stop_listing(change.key);
    if (change.kind == CHANGE_DELETE) {
        collector_delete(&output.collector, change.key);
    } else {
        collector_emit(&output.collector, change.key, change.value);
    }
    keep_to_budget();
}

void output_store(enum change_kind kind, struct slice key, struct slice value)
{
    store((struct change){kind, key, value});
}

/* The queue may have closed since it took the slot; see stop_listing. */
void output_store_slot(const struct aggregator_slot *slot)
{
    struct aggregator_queue *queue = &output.module->state->queue;
    if (queue->max_key[EMIT_BYTES] == 0) {
        store((struct change){CHANGE_EMIT, slice_of(slot->key, slot->key[1] >> 56),
                              slice_of(&slot->number, sizeof slot->number)});
        return;
    }
    queue->items[queue->count] = *slot;
    if (++queue->count == AGGREGATOR_QUEUE) {
        output_drain_numbers();
    }
}

__attribute__((always_inline)) static inline void add_change(struct change change)
{
    if (!output.allows_bad_records || !holdback_take(change.kind, change.key, change.value)) {
        store(change);
    }
}

static void collect(const char *function, struct slice key, struct slice value)
{
    add_change((struct change){CHANGE_EMIT, checked_key(function, key.data, key.len),
                               checked_value(function, value.data, value.len)});
}

void output_parcel(struct slice key, struct slice value)
{
    collect("yak_emit_record", key, value);
}

struct row_output *output_for_rows(void)
{
    return &output.rows;
}

void output_drain_rows(void)
{
    if (!row_aggregator_drain(&output.rows.aggregator)) {
        callback_pause();
        row_aggregator_flush(&output.rows.aggregator);
        callback_resume();
    }
}

void output_row(struct slice key, struct slice value, bool has_fraction)
{
    if (output.collector.for_reducer) {
        port_fail("this mapper has a reducer, so yak_row belongs in yak_reduce; send data there "
                  "with yak_emit_record or yak_emit");
    }
    output.collector.has_numeric_rows &= !has_fraction;
    collect("yak_row", key, value);
}

void yakrt_emit(const void *key_data, size_t key_len, const void *value_data, size_t value_len)
{
    if (output.has_columns && !output.collector.for_reducer &&
        callback_current() != CALLBACK_INIT) {
        port_fail("this mapper has YAK_COLUMNS, so its output takes yak_row, and not yak_emit");
    }
    if (output.emits_records && output.collector.for_reducer) {
        port_fail("this mapper calls yak_emit_record, so its reducer takes nothing from yak_emit");
    }
    struct slice key = checked_key("yak_emit", key_data, key_len);
    struct slice value = checked_value("yak_emit", value_data, value_len);
    if (callback_current() == CALLBACK_COMBINE) {
        if (!slice_equal(key, output.combined_key)) {
            port_fail("yak_combine may emit only the key that it was given");
        }
        run_writer_add((struct change){CHANGE_EMIT, key, value});
        return;
    }
    struct error error;
    if (!output.collector.for_reducer &&
        !merge_check_operand(output.collector.op, key, value, &error)) {
        port_fail("%s", error.message);
    }
    add_change((struct change){CHANGE_EMIT, key, value});
}

void yakrt_emit_number(const void *key, size_t key_len, uint64_t number, enum emit_kind kind)
{
    if (!suits_operator(kind) && callback_current() != CALLBACK_INIT) {
        bool is_real = kind == EMIT_F64;
        port_fail("%s emits %s, and the output's merge operator %s takes %s; call %s, or use "
                  "YAK_MERGE(\"%s\")",
                  is_real ? "yak_emit_f64" : "yak_emit_i64", is_real ? "a double" : "an integer",
                  merge_name(output.collector.op), is_real ? "integers" : "doubles",
                  is_real ? "yak_emit_i64" : "yak_emit_f64", is_real ? "DADD" : "INT64ADD");
    }
    yakrt_emit(key, key_len, &number, sizeof number);
}

void yak_delete(const void *key_data, size_t key_len)
{
    struct slice key = checked_key("yak_delete", key_data, key_len);
    if (callback_current() == CALLBACK_COMBINE) {
        port_fail("yak_delete may not be called from yak_combine");
    }
    add_change((struct change){.kind = CHANGE_DELETE, .key = key});
}
