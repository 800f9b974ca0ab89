/* Parameters, counters, the log and yak_fail. */
#pragma once

#include "api/common/base/slice.h"

/* Sized names and values, in turn. */
void services_set_parameters(struct slice sized);
/* Whether yak_param gives this very address. */
bool services_is_parameter(const char *text);
/* Ends the current order, with what the counters have gained since the last one. */
void services_report_done(void);
