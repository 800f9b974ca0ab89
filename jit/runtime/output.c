#include "jit/runtime/output.h"

#include <yakjob/mapper.h>

#include "jit/combine/aggregator.h"
#include "jit/combine/collector.h"
#include "jit/combine/number_list.h"
#include "jit/combine/run_writer.h"
#include "jit/runtime/callback.h"
#include "jit/runtime/values.h"
#include "jit/sandbox/port.h"

static struct {
    const struct runtime_module *module;
    /* For the collector. Past it, a flush follows the current record. */
    size_t budget;
    bool may_aggregate;
    struct aggregator aggregator;
    /* The queue goes to the list, not to the aggregator. */
    bool lists;
    struct number_list list;
    struct collector collector;
    struct slice combined_key;
} output;

void output_init(const struct runtime_module *module, const struct load_order *order)
{
    enum merge_operator op = (enum merge_operator)order->merge;
    output.module = module;
    output.collector.op = op;
    /* The aggregator does not keep the order of an emit and a delete. */
    output.may_aggregate = merge_is_numeric(op) && !order->deletes;
    output.budget = output.may_aggregate ? order->budget / 3 : order->budget * 2 / 3;
    output.list.budget = order->budget - output.budget;
    aggregator_init(&output.aggregator, &module->state->queue, op, order->budget * 2 / 3);
}

void output_start(bool reducing)
{
    const struct runtime_module *module = output.module;
    output.collector.for_reducer = module->reduce != NULL && !reducing;
    output.lists = output.collector.for_reducer && module->combine == NULL;
    if (reducing) {
        number_list_fini(&output.list);
    }
    bool aggregates = output.may_aggregate && !output.collector.for_reducer;
    module->state->queue.max_key = aggregates || output.lists ? AGGREGATOR_MAX_KEY : 0;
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
    callback_enter(CALLBACK_COMBINE);
    callback_require_success(output.module->combine(key.data, key.len));
    callback_enter(CALLBACK_NONE);
}

void output_flush(void)
{
    enum callback interrupted = callback_enter(CALLBACK_NONE);
    flush_queue();
    bool combines = output.collector.for_reducer && output.module->combine != NULL;
    collector_flush(&output.collector, combines ? combine : NULL);
    output.module->state->wants_flush = false;
    callback_enter(interrupted);
}

void yakrt_drain(void)
{
    if (!(output.lists ? number_list_drain(&output.list, &output.module->state->queue)
                       : aggregator_drain(&output.aggregator))) {
        callback_pause();
        flush_queue();
        callback_resume();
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
        output.module->state->queue.max_key = 0;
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
        output.module->state->wants_flush = !must_flush;
        if (must_flush) {
            collector_flush(&output.collector, NULL);
        }
    }
}

void yakrt_emit(const void *key_data, size_t key_len, const void *value_data, size_t value_len)
{
    struct slice key = checked_key("yak_emit", key_data, key_len);
    struct slice value = slice_of(value_data, value_len);
    if (value_len > CHANGE_MAX_VALUE_SIZE) {
        port_fail("yak_emit was given a value of %zu bytes; the limit is %zu", value_len,
                  CHANGE_MAX_VALUE_SIZE);
    }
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
    stop_listing(key);
    collector_emit(&output.collector, key, value);
    keep_to_budget();
}

void yak_delete(const void *key_data, size_t key_len)
{
    struct slice key = checked_key("yak_delete", key_data, key_len);
    if (callback_current() == CALLBACK_COMBINE) {
        port_fail("yak_delete may not be called from yak_combine");
    }
    stop_listing(key);
    collector_delete(&output.collector, key);
    keep_to_budget();
}
