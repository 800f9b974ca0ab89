#include "jit/runtime/session.h"

#include "jit/fields/scratch.h"
#include "jit/lookup/lookups.h"
#include "jit/runtime/callback.h"
#include "jit/runtime/holdback.h"
#include "jit/runtime/output.h"
#include "jit/runtime/record.h"
#include "jit/runtime/rows.h"
#include "jit/runtime/services.h"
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

static void map(uint32_t place)
{
    struct chunk chunk = port_input();
    record_set_input(&chunk, place);
    port_status->record = 0;
    callback_enter(CALLBACK_MAP);
    for (uint32_t first = 0, end; first < chunk.count; first = end) {
        end = lookups_prepare(&chunk, first);
        mapper->map_records(&chunk, first, end, &port_status->record);
    }
    lookups_prepare(NULL, 0);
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
            map(load_u32(payload.data));
            continue;
        }
        if (type == ORDER_REDUCE) {
            reduce();
        } else if (type == ORDER_FINISH) {
            call_if_defined(CALLBACK_FINISH, module->finish);
        }
        output_flush();
    }
}
