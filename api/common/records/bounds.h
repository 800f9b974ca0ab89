/* The bounds of a range as a request gives them, and the range that they mean on a table. */
#pragma once

#include "api/common/records/key_type.h"
#include "api/common/records/range.h"

/* Each slice may be empty, for none. The start comes first in the table's order. */
struct bounds {
    struct slice start;
    struct slice end;
    struct slice prefix;
    bool excludes_start;
    bool includes_end;
    /* They are compared with the stored keys as they are, whatever the table's type. */
    bool are_bytes;
    /* The range is to be deleted, so what is doubtful is refused or left out. */
    bool deletes;
    /* A limit is to take the records next to a bound, or to choose those that are deleted. */
    bool limit_needs_order;
};

/* Whether their range can depend on the table's type of key. */
static inline bool bounds_need_type(const struct bounds *bounds)
{
    size_t given = bounds->start.len + bounds->end.len + bounds->prefix.len;
    return !bounds->are_bytes && (given > 0 || bounds->limit_needs_order);
}

/* The range must be finished even if this fails. The message goes on from "table 7 ". */
bool bounds_find_range(const struct bounds *bounds, const struct key_type *type,
                       struct range *range, struct error *error);
