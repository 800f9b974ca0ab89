/* Cuts a range into parts that hold about as much data each. */
#pragma once

#include "api/common/records/range.h"
#include "storage/read/snapshot.h"

struct split_goal {
    size_t parts;
    /* Unless 0, asks for more parts where that keeps them under this stored size. */
    uint64_t max_part_bytes;
};

/* Appends rising keys inside the range: one fewer than the parts, or fewer if the data is short. */
bool splits_find(const struct snapshot *snapshot, const struct range *range, struct split_goal goal,
                 struct slice_list *cuts, struct error *error);
/* About how much the range takes in files, and would take if its memtables were flushed. */
bool splits_estimate_bytes(const struct snapshot *snapshot, const struct range *range,
                           uint64_t *bytes, struct error *error);
