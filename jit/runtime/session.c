#include "jit/runtime/session.h"

#include "jit/fields/scratch.h"
#include "jit/lookup/lookups.h"
#include "jit/runtime/callback.h"
#include "jit/runtime/grid.h"
#include "jit/runtime/holdback.h"
#include "jit/runtime/lanes.h"
#include "jit/runtime/output.h"
#include "jit/runtime/record.h"
#include "jit/runtime/rows.h"
#include "jit/runtime/services.h"
#include "jit/runtime/tally.h"
#include "jit/runtime/values.h"
#include "jit/sandbox/port.h"

static const struct runtime_module *mapper;

static void call_if_defined(enum callback callback, int (*function)(void))
{
    callback_enter(callback);
    callback_require_success(function != NULL ? function() : 0);
    callback_enter(CALLBACK_NONE);
}

void yakrt_after_record(uint32_t record, int result)
{
    holdback_end_record(record, result);
    output_end_call();
}

static void map_chunk(const struct chunk *chunk)
{
    for (uint32_t first = 0, end; first < chunk->count; first = end) {
        end = lookups_prepare(chunk, first);
        mapper->map_records(chunk, first, end, &port_status->record);
    }
    lookups_prepare(NULL, 0);
}

/* The time that it takes is no record's. */
static void end_block(void)
{
    callback_enter(CALLBACK_NONE);
    tally_end_block();
    callback_enter(CALLBACK_MAP);
}

static void map_portion(const struct portion *portion)
{
    uint32_t record = portion->stripe_rows;
    uint32_t block_end = 0;
    for (size_t i = 0; i < portion->step_count; i++) {
        struct portion_step step = portion->steps[i];
        for (uint32_t row = step.first; row < step.end; row = MIN(step.end, block_end)) {
            if (row >= block_end) {
                port_status->record = row;
                end_block();
                block_end = row - row % VECTOR_BLOCK + VECTOR_BLOCK;
            }
            lanes_enter_block(row);
            mapper->map_records(NULL, row, MIN(step.end, block_end), &port_status->record);
        }
        lanes_leave_block();
        mapper->map_records(NULL, record, record + step.records, &port_status->record);
        record += step.records;
    }
    end_block();
}

static void map(struct slice payload)
{
    struct map_order order;
    memcpy(&order, payload.data, sizeof order);
    struct portion portion = order.stripe_rows > 0 ? lanes_open(order, grid_let_go)
                                                   : (struct portion){.records = port_input()};
    record_set_input(&portion, order.place);
    port_status->record = 0;
    callback_enter(CALLBACK_MAP);
    if (portion.stripe_rows > 0) {
        map_portion(&portion);
    } else {
        map_chunk(&portion.records);
    }
    callback_enter(CALLBACK_NONE);
}

/* Takes every ORDER_REDUCE of one key range, and the ORDER_FLUSH after them. */
static void reduce(void)
{
    output_start(true);
    values_open_stream();
    for (struct slice key; values_next_key(&key);) {
        callback_note_key(key);
        callback_enter(CALLBACK_REDUCE);
        callback_require_success(mapper->reduce(key.data, key.len));
        callback_enter(CALLBACK_NONE);
        if (mapper->state->wants_call) {
            output_end_call();
        }
    }
}

void session_run(const struct runtime_module *module, const struct load_order *order,
                 struct slice columns, struct slice parameters)
{
    static struct schema declared;
    struct error error;
    if (!schema_parse(&declared, columns, &error)) {
        port_fail("YAK_COLUMNS: %s", error.message);
    }
    mapper = module;
    services_set_parameters(parameters);
    lookups_init(&module->state->lookups);
    output_init(module, order, &declared);
    holdback_init(module, order->allows_bad_records);
    rows_init(&declared, order->allows_bad_records);
    tally_init(&declared);
    values_init(order->emits_records);
    if (order->emits_records) {
        scratch_track_origins();
    }
    callback_enter(CALLBACK_INIT);
    module->construct();
    call_if_defined(CALLBACK_INIT, module->init);
    output_start(false);

    struct buffer payload = {0};
    for (;;) {
        services_report_done();
        enum message_type type = port_receive(&payload);
        if (type == ORDER_MAP) {
            map(buffer_slice(&payload));
            continue;
        }
        grid_flush();
        if (type == ORDER_REDUCE) {
            reduce();
        } else if (type == ORDER_FINISH) {
            call_if_defined(CALLBACK_FINISH, module->finish);
        }
        output_flush();
    }
}
