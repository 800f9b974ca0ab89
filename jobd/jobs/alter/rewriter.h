/* Turns a table's records into those that a plan asks for. For one thread; it may not move. */
#pragma once

#include "api/common/records/change.h"
#include "api/common/records/decoder.h"
#include "api/common/records/encoder.h"
#include "jobd/jobs/alter/plan.h"

struct rewriter {
    const struct plan *plan;
    /* The old key columns, and a cell for each. */
    struct schema keys;
    struct cell *key_cells;
    /* The old columns, with the types under which their text is read as it was written.
     * For a plan that only checks, the new ones. */
    struct schema as_written;
    struct decoder decoder;
    /* The old cells of a declared row. */
    struct slice *stored;
    /* One for each new column. */
    struct cell *cells;
    struct encoder encoder;
    struct arena room;
    struct buffer scratch;
    struct buffer key;
};

/* Borrows the plan. */
void rewriter_init(struct rewriter *rewriter, const struct plan *plan);
void rewriter_fini(struct rewriter *rewriter);

/*
 * Takes a whole value or a delete; what it gives lasts until the next call. A new key depends on
 * nothing but the old key.
 */
bool rewriter_convert(struct rewriter *rewriter, struct change *change, struct error *error);
