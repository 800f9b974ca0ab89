/* What the user has said of the cells of all files: their notation, and what stands for null. */
#pragma once

#include "api/cli/formats/import/notation.h"
#include "api/common/records/padding.h"

/* The lists are borrowed, and none is NULL. */
struct conversion {
    struct notation notation;
    const struct slice_list *nulls;
    /* Columns by name or number: the only ones to convert, unless there are none; and ones not to.
     */
    const struct slice_list *only;
    const struct slice_list *as_is;

    /* Importers fill these in: whether a file had columns, and which of those names it had. */
    bool is_used;
    struct slice_list found;
};

/* `conversion` may be NULL. */
static inline bool conversion_is_null(const struct conversion *conversion, struct slice cell)
{
    for (size_t i = 0; conversion != NULL && i < conversion->nulls->count; i++) {
        if (slice_equal(padding_strip(cell), padding_strip(conversion->nulls->items[i]))) {
            return true;
        }
    }
    return false;
}
