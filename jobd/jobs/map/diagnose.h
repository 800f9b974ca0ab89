/* Puts what went wrong in a worker into words: which callback, on which key, and at which line. */
#pragma once

#include "jobd/jobs/map/executor.h"

/* For a dead worker: whether it was in yak_map, and with which record of lane->input. */
bool blame_record_in_hand(const struct lane *lane, size_t *record);

/* For a dead worker whose work will not be done again. Returns false. */
bool blame_worker(struct lane *lane, struct error *error);

/* These list a bad record that has been counted, and fail if it is one too many. */
bool blame_crash(struct lane *lane, struct slice key, struct error *error);
bool blame_rejection(struct lane *lane, struct slice key, int result, struct error *error);
