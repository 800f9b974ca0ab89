/* Reads what an alter is to add, drop, rename and retype. */
#pragma once

#include "api/common/records/schema.h"

/* What the steps ask for one of the table's columns. */
struct fate {
    bool is_dropped;
    bool is_renamed;
    bool is_retyped;
    struct buffer name;
    struct column type;
};

struct steps {
    const struct schema *from;
    struct fate *fates;
    struct schema added;
};

/* Borrows the columns. `given` has names and values. It needs steps_fini even if it fails. */
bool steps_init(struct steps *steps, const struct schema *from, const struct slice_list *given,
                struct error *error);
void steps_fini(struct steps *steps);

/* With or without a zone, which store their cells alike. */
static inline bool steps_are_times(const struct column *from, const struct column *to)
{
    return (from->type == COLUMN_TIME || from->type == COLUMN_LOCALTIME) &&
           (to->type == COLUMN_TIME || to->type == COLUMN_LOCALTIME);
}
