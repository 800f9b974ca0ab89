/* Which of the mapper's functions is running, for the runtime's checks and the daemon's watch. */
#pragma once

#include "api/common/base/slice.h"
#include "jit/protocol/messages.h"

/* Starts the daemon's clock afresh. Returns the one that was running. */
enum callback callback_enter(enum callback callback);
/*
 * Around work that any call may set off, on behalf of the calls before it. The call's clock stands
 * still the first time. After that the work is its own doing, and counts as its time.
 */
void callback_pause(void);
void callback_resume(void);
enum callback callback_current(void);
/* Changes with each call of a callback. */
uint64_t callback_serial(void);
/* For yak_combine and yak_reduce: the key that a crash or a hang is reported with. */
void callback_note_key(struct slice key);
/* Fails the job unless the running callback returned 0. */
void callback_require_success(int result);
