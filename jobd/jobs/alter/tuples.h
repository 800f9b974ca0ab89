/* Plans for the gateway's tuples, whose columns say how to read bytes that never change. */
#pragma once

#include "jobd/jobs/alter/plan.h"

bool tuples_have_layout(const struct slice_list *steps);
/* As plan_make, for steps with a layout, which replace all the columns. */
bool tuples_plan_layout(struct plan *plan, const struct slice_list *steps, struct error *error);
/* Completes a plan that changes some of them. */
bool tuples_weigh(struct plan *plan, struct error *error);
