/* Puts what went wrong in a worker into words: which callback, on which key, and at which line. */
#pragma once

#include "jobd/jobs/map/executor.h"

/* For a dead worker: whether it was in yak_map, and with which record of executor->input. */
bool diagnose_current_record(const struct executor *executor, uint32_t *record);

/* For a dead worker whose work will not be done again. Returns false. */
bool diagnose_worker(struct executor *executor, struct error *error);

/* These list a bad record that has been counted, and fail if it is one too many. */
bool diagnose_crash(struct executor *executor, struct slice key, struct error *error);
bool diagnose_rejection(struct executor *executor, struct slice key, struct slice cause,
                        struct error *error);
