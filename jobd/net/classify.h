/* What the queues need to know of a call before it is decoded, told from its first frames. */
#pragma once

#include "jobd/core/pool.h"
#include "jobd/net/call.h"

enum work_kind classify_work_kind(const struct call *call);
/* The APID of the job whose lease the call asks to renew, or 0. */
uint64_t classify_renewed_job(const struct call *call);
/* Whether the response is all that comes of it, and making that may be costly. */
bool classify_only_reads(const struct call *call);
