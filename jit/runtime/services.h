/* Parameters, counters, the log and yak_fail. */
#pragma once

#include "api/common/base/slice.h"

/* Sized names and values, in turn. */
void services_set_parameters(struct slice sized);
/* Ends the current order, with what the counters have gained since the last one. */
void services_report_done(void);
