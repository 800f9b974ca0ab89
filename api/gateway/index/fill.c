#include "api/gateway/index/fill.h"

#include <inttypes.h>

#include "api/common/transport/log.h"
#include "api/gateway/index/writes.h"
#include "api/gateway/store/scan.h"

struct filling {
    const struct target *target;
    struct entries entries;
    struct chunk_builder pending;
    uint64_t records;
    bool ok;
    struct error *error;
};

static bool add_record(void *context, struct slice key, struct slice value)
{
    struct filling *filling = context;
    index_list(filling->target->table->index, key, value_of(value), &filling->entries);
    for (size_t i = 0; i < filling->entries.count; i++) {
        chunk_builder_add(&filling->pending, entries_key(&filling->entries, i), key);
    }
    filling->records++;
    if (filling->target->store->daemon->is_stopping) {
        filling->ok = fail(filling->error, "the gateway is stopping");
    } else if (chunk_builder_size(&filling->pending) >= MIB) {
        filling->ok = index_put(filling->target, &filling->pending, filling->error);
        chunk_builder_clear(&filling->pending);
    }
    return filling->ok;
}

bool index_fill(const struct target *target, struct error *error)
{
    struct filling filling = {.target = target, .ok = true, .error = error};
    chunk_builder_init(&filling.pending);
    struct range all;
    range_init(&all, slice_of(NULL, 0), slice_of(NULL, 0));
    struct scan scan = {.range = &all, .visit = add_record, .context = &filling};
    fair_lock_hold_alone(&target->table->writing);
    bool ok = scan_table(&scan, target->store, target->table, error) && filling.ok &&
              index_put(target, &filling.pending, error);
    fair_lock_release(&target->table->writing);
    if (ok && filling.records > 0) {
        log_write(LOG_INFO, "indexed the %" PRIu64 " records of %s", filling.records,
                  target->table->name);
    }
    range_fini(&all);
    chunk_builder_fini(&filling.pending);
    entries_fini(&filling.entries);
    return ok;
}
