/* Checks what a worker sends. No I/O. The blocks of runs are checked in storage/sort/runs.c. */
#pragma once

#include "api/common/base/buffer.h"
#include "jit/protocol/messages.h"

/* Whether a worker that is carrying out `order` may send this. */
bool report_is_allowed(enum message_type order, struct message_header header);

/* Takes one counter off a REPORT_DONE. False at the end; `rest` is then empty unless malformed. */
bool report_take_counter(struct slice *rest, struct slice *name, int64_t *amount);
