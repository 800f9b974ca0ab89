/* Where emits go: the aggregator, the number list or the collector, and from there to the daemon as
 * sorted runs. */
#pragma once

#include "jit/runtime/runtime.h"

void output_init(const struct runtime_module *module, const struct load_order *order);
/* Opens the output for the map phase or the reduce phase. All before must have been flushed. */
void output_start(bool reducing);
/* Sends all that is collected. Not from within the mapper, because it may call yak_combine. */
void output_flush(void);
