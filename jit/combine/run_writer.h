/* Sends one sorted run after another to the daemon, in blocks. */
#pragma once

#include "api/common/records/change.h"

void run_writer_add(struct change change);
/* Does nothing if no change was added since the last end. */
void run_writer_end(void);
