/* Declared rows without a key are a total, which has its one row even if nothing was emitted. */
#pragma once

#include "jobd/jobs/map/map.h"

/* If `runs`, the job's output, is such a total and is empty, adds a row of nulls to it. */
bool empty_total_add(struct map *map, struct run_set *runs, struct error *error);
