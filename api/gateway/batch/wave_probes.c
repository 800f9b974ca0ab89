/* A wave of probes, which collect their records. */
#include "api/gateway/batch/wave.h"
#include "api/gateway/index/probes.h"
#include "api/gateway/store/scan.h"

/* A probe's operation, with the bytes of the values that it has. */
struct collector {
    struct operation *operation;
    size_t size;
};

static bool collect(void *context, struct slice key, struct slice value)
{
    struct collector *collector = context;
    struct operation *operation = collector->operation;
    buffer_append_sized(&operation->records, key);
    buffer_append_sized(&operation->records, value);
    collector->size += value.len;
    return ++operation->record_count < operation->probe.limit &&
           collector->size <= operation->probe.max_size;
}

void wave_probe(struct wave *wave)
{
    struct collector *collectors = memory_new(wave->count, sizeof *collectors);
    struct probe *items = memory_new(wave->count, sizeof *items);
    for (size_t i = 0; i < wave->count; i++) {
        struct operation *operation = collectors[i].operation = wave->items[i];
        items[i] = (struct probe){operation->key, operation->probe.is_unique,
                                  scan_expected(operation->probe.limit), &collectors[i]};
    }
    struct probes probes = {items, wave->count, collect, 0};
    struct error error;
    if (index_probe(&probes, wave->target.store, wave->target.table, &error)) {
        wave->count = probes.done;
    } else {
        /* A refusal may be for that probe alone. */
        wave->count = store_was_refused(wave->target.store) ? probes.done + 1 : wave->count;
        wave_fail(wave, probes.done, &error);
    }
    for (size_t i = 0; i < wave->count; i++) {
        wave->results->size += wave->items[i]->records.len;
    }
    free(items);
    free(collectors);
}
