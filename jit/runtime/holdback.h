/*
 * Keeps the output of the record in hand apart until yak_map returns, so that a bad record leaves
 * none. Only a job that allows bad records needs that; any other fails at the first.
 *
 * What goes to an aggregator's queue is held there, behind a mark. The rest is held in a buffer of
 * limited size. A record that outgrows it lets its output go, and if it then turns out bad, it
 * ends the worker as a crash does: the daemon drops the worker's output and has it made again.
 */
#pragma once

#include "api/common/records/change.h"
#include "jit/runtime/runtime.h"

void holdback_init(const struct runtime_module *module, bool allows_bad_records);

/* False if the change is not held, and the caller must store it. */
bool holdback_take(enum change_kind kind, struct slice key, struct slice value);
/* For a full queue of numbers. False if nothing is held, and the caller must drain it. */
bool holdback_drain(void);
/* Whether the next row may join the queue of rows. If not, it goes to holdback_take. */
bool holdback_admits_row(void);

/* Makes the record a bad one, as port_fail_record does, but returns if the worker can go on. */
void holdback_reject(const char *cause);
/* After yak_map: stores what is held, or drops it and reports a bad record. */
void holdback_end_record(uint32_t record, int result);
