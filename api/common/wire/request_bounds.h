/* Each type of request gives its bounds in its own way. */
#pragma once

#include "api/common/records/bounds.h"
#include "api/common/wire/request.h"

/* Borrows the request's frames. `exclusive_ends` is the server's setting of that name. */
struct bounds request_bounds(const struct request *request, bool exclusive_ends);
