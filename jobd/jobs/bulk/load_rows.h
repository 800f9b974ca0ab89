/*
 * Decides into which columns a load's rows go, if they are batches or records of another layout
 * than their table's. docs/protocol.md has the rules.
 */
#pragma once

#include "api/common/wire/options.h"
#include "jobd/jobs/incoming.h"

/* It may not move. */
struct load_rows {
    bool takes_batches;
    bool replaces;
    /* The option `key`. */
    struct buffer key;
    struct keys keys;
    /* Its columns are blank unless the rows are to be recoded. */
    struct incoming incoming;
    /* Those columns are the table's present ones, so its operator stays too. */
    bool keeps_columns;
};

/* `given` is the option `columns`. It needs load_rows_fini even if it fails. */
bool load_rows_init(struct load_rows *rows, struct table *table, const struct options *options,
                    const struct schema *given, struct error *error);
/* A zeroed one is allowed. */
void load_rows_fini(struct load_rows *rows);
/* Once: with the columns of the first batch, or of the records, or none if no batch came. */
bool load_rows_choose(struct load_rows *rows, const struct schema *from, struct error *error);

static inline bool load_rows_recodes(const struct load_rows *rows)
{
    return rows->incoming.columns.layout != SCHEMA_NONE;
}
