/*
 * Lays a segment's other sources over a stripe. Each of their keys costs a look-up among the
 * stripe's keys, and no block of the stripe's own file is read.
 *
 * The newest entry of a key decides it if that is a value or a delete, and is plainly newer or
 * older than the stripe's rows. Any other key is left to RocksDB's get.
 */
#pragma once

#include "api/common/records/portion.h"
#include "storage/columns/stripe.h"
#include "storage/read/direct_scan.h"

struct overlay {
    /* Each a `struct portion_step`. */
    struct buffer steps;
    struct chunk_builder records;
    /* What the keys have cost, counted in look-ups. */
    uint64_t work;

    struct buffer key;
    struct buffer value;
};

void overlay_init(struct overlay *overlay);
void overlay_fini(struct overlay *overlay);

/*
 * For a range within both the segment and the stripe, whose file is the segment's source `base`.
 * False if the range is better left to a cursor: it has too many other keys, or cannot be read.
 */
bool overlay_lay(struct overlay *overlay, struct stripe *stripe, const struct snapshot *snapshot,
                 const struct segment *segment, const struct source *base,
                 const struct range *range);
