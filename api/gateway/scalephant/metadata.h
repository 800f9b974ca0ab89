/* The YAML file that describes an SSTable. */
#pragma once

#include "api/common/base/error.h"
#include "api/common/base/slice.h"

/* What the file leaves out is set so that any table agrees with it. Only `tuples` must be there. */
struct sstable_metadata {
    int64_t tuples;
    int64_t oldest;
    int64_t newest;
    /* 0 if no tuple has a box. */
    int64_t dimensions;
};

bool metadata_parse(struct sstable_metadata *metadata, struct slice text, struct error *error);
