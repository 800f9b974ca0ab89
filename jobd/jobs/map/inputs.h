/* The tables that a map job reads: its inputs with their splits, and its look-up tables. */
#pragma once

#include "jobd/jobs/job.h"
#include "jobd/jobs/lookup/lookups.h"

struct input {
    struct snapshot *snapshot;
    struct schema columns;
    /* The job's bounds, by this table's type of key. inputs_cut applies the limit, and cuts it. */
    struct range range;
    struct slice_list cuts;
};

/* A zeroed one has none. */
struct inputs {
    /* In the order in which they are mapped. */
    struct input *items;
    size_t count;
    /* yak.only-input: the one that is mapped, counted from 1; or 0 for all. */
    size_t only;
    /* All that the mapper may ask about, as ORDER_LOAD lists it. */
    struct buffer table_list;
};

/* Takes a snapshot of each table that the request names. */
bool inputs_take(struct inputs *inputs, struct lookups *lookups, const struct request *request,
                 struct error *error);
void inputs_fini(struct inputs *inputs);

/* Cuts the first `limit` records of each input's range into splits, and counts them all. */
bool inputs_cut(struct inputs *inputs, uint64_t limit, size_t workers, const atomic_bool *stop,
                size_t *splits, struct error *error);
/* Splits are numbered through all the inputs. Returns the place of this one's input. */
uint32_t inputs_find_split(const struct inputs *inputs, size_t split, struct range *range);
