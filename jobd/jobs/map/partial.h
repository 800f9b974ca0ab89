/*
 * Partial output: sorted runs kept as an ordinary table, so that a job can stop between two phases
 * and another, on another server, go on from there. docs/cluster.md gives the format.
 */
#pragma once

#include "jobd/jobs/map/map.h"

enum {
    PARTIAL_RANKS = 65536
};

/*
 * In the reduce stage's runs, the value of a delete that came from yak_map. Such a delete must
 * precede the output of every shard's reducers, so it is written with rank 0.
 */
#define PARTIAL_BY_MAP "m"

/* A fold_writer: stages a key range of the runs as partial output of rank fold->rank. */
bool partial_write(const struct fold *fold, struct merger *merger, size_t part,
                   struct error *error);
/* Reads the job's input, which is partial output, into runs. */
bool partial_read(struct map *map, struct run_set *runs, struct error *error);
