/* Where emits go: the aggregator, the number list or the collector, and from there to the daemon as
 * sorted runs. */
#pragma once

#include "api/common/records/change.h"
#include "jit/combine/row_aggregator.h"
#include "jit/runtime/runtime.h"

void output_init(const struct runtime_module *module, const struct load_order *order,
                 const struct schema *declared);
/* Opens the output for the map phase or the reduce phase. All before must have been flushed. */
void output_start(bool reducing);
/* Sends all that is collected. Not from within the mapper, because it may call yak_combine. */
void output_flush(void);

/* Between two records or keys: flushes if the output is over its budget. */
void output_end_call(void);

/* For holdback.c: these take what has been checked, and hold nothing back. */
void output_store(enum change_kind kind, struct slice key, struct slice value);
void output_store_slot(const struct aggregator_slot *slot);
void output_drain_numbers(void);

/* What yak_emit_record has packed. */
void output_parcel(struct slice key, struct slice value);

/* Declared rows go to the aggregator if they can, and else to output_row. */
struct row_output {
    /* Rows may be emitted now, and the aggregator suits them. */
    bool aggregates;
    struct row_aggregator aggregator;
};

struct row_output *output_for_rows(void);
void output_drain_rows(void);
/* `has_fraction` says that a time in the value may have its longer form. */
void output_row(struct slice key, struct slice value, bool has_fraction);
