/* Turns the addresses of a crash into text, from the debug information in the object code. */
#pragma once

#include "api/common/base/slice.h"

/* Carries out ORDER_EXPLAIN: reports the functions and source lines of a crash. */
void explain_crash(struct slice order);
